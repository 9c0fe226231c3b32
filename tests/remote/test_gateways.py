"""S3 servers that differ from Amazon's, each imitated by a proxy in front of a real one."""

import base64
import bisect
import hashlib
import re
from urllib.parse import parse_qs, unquote, urlsplit

import boto3
import fsspec.config
import pytest

import obikmer
from obikmer.errors import ConflictError, InputError, ObikmerError, StoreError
from obikmer.remote.s3.listings import objects_under
from obikmer.store.manifest import read_manifest
from obikmer.store.store import digest, open_store
from tests import oracle
from tests.faults.scene import leftovers
from tests.seqio.reading import dna, source_of
from tests.store.samples import change, numbers_in, paths_in
from tests.store.servers import Handler, serving
from tests.support import dumped, write_fasta

READS = [dna(300)]


@pytest.mark.parametrize(("status", "code"), [(412, "PreconditionFailed"), (400, "InvalidArgument")])
def test_a_gateway_that_wants_a_bare_etag(proxy, status, code):
    def meddle(request):
        if (tag := request.headers.get("If-Match")) is None:
            return False
        request.headers.replace_header("If-Match", f'"{tag}"')
        return '"' in tag and request.refuse(status, code)

    proxy.meddle = meddle
    first = change(proxy.store, [1])
    change(proxy.store, [2], base=first)
    assert numbers_in(proxy.store) == [1, 2]
    with pytest.raises(ConflictError):
        proxy.store.swap("zarr.json", first.identity, b"stale")


def test_a_change_between_the_check_and_the_write_is_a_conflict(proxy, s3):
    def meddle(request):
        if "If-Match" in request.headers:
            open_store(f"{s3}/index").write("x", b"theirs")

    proxy.store.write("x", b"old")
    proxy.meddle = meddle
    with pytest.raises(ConflictError):
        proxy.store.swap("x", digest(b"old"), b"ours")
    assert proxy.store.read("x") == b"theirs"


@pytest.mark.parametrize("quirk", ["wants Content-MD5", "deletes only one at a time"])
def test_a_gateway_that_is_particular_about_deletes(proxy, quirk):
    def meddle(request):
        if not request.path.endswith("?delete"):
            return False
        if quirk == "deletes only one at a time":
            return request.refuse(501, "NotImplemented")
        md5 = base64.b64encode(hashlib.md5(request.body).digest()).decode()
        return request.headers["Content-MD5"] != md5 and request.refuse(400, "MissingContentMD5")

    proxy.meddle = meddle
    change(proxy.store, [1, 2])
    assert paths_in(proxy.store) == read_manifest(proxy.store).objects()
    assert any(method == "DELETE" for method, _ in proxy.requests) == (quirk != "wants Content-MD5")


def test_options_for_the_web_neither_break_a_bucket_nor_reach_it(proxy, s3):
    seen = []
    proxy.meddle = lambda request: seen.append(str(request.headers))
    web = {"headers": {"X-Api-Key": "hunter2"}, "cookies": {"id": "hunter2"}}
    store = open_store(f"{s3}/index", {"endpoint_url": proxy.url, "client_kwargs": web, **web})
    change(store, [1])
    assert numbers_in(store) == [1]
    assert "hunter2" not in "".join(seen)


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        ("AccessDenied", r"key may also be mistyped.*FSSPEC_S3_REQUESTER_PAYS"),
        ("InvalidAccessKeyId", "access key or its secret may be mistyped"),
    ],
)
def test_a_403_says_what_may_be_mistyped(proxy, code, advice):
    proxy.meddle = lambda request: request.refuse(403, code)
    with pytest.raises(StoreError, match=advice):
        read_manifest(proxy.store)


def test_a_requester_pays_bucket(proxy, s3, monkeypatch):
    def meddle(request):
        return request.headers["x-amz-request-payer"] != "requester" and request.refuse(403, "AccessDenied")

    proxy.meddle = meddle
    settings = {}
    fsspec.config.set_conf_env(settings, {"FSSPEC_S3_REQUESTER_PAYS": "true"})
    monkeypatch.setattr(fsspec.config, "conf", settings)
    store = open_store(f"{s3}/index", {"endpoint_url": proxy.url})
    change(store, [1, 2])
    assert numbers_in(store) == [1, 2]


def test_a_key_with_odd_letters_is_the_same_key_however_it_is_read(proxy):
    names = ["first", "a b+c%20é?#&=~/./d"]
    for name in names:
        proxy.store.write(name, name.encode())
    assert [proxy.store.read(name).decode() for name in names] == names
    assert unquote(proxy.requests[-1][1]).endswith(names[1])
    assert proxy.requests[-1][1] == proxy.requests[1][1]


class Listing:
    """Pages of keys, more than a test could put in a server."""

    def __init__(self, keys, *, obeys=True):
        self.keys, self.obeys, self.requests = sorted(keys), obeys, 0

    def pages(self, prefix, StartAfter=""):
        at = bisect.bisect_right(self.keys, StartAfter) if self.obeys else 0
        while True:
            self.requests += 1
            items = [{"Key": key} for key in self.keys[at : at + 1000]]
            at += 1000
            yield {"Contents": items, "IsTruncated": at < len(self.keys)}
            if at >= len(self.keys):
                return


@pytest.mark.parametrize("obeys", [True, False])
@pytest.mark.parametrize(
    "name",
    [lambda n: f"part_{n:05}", lambda n: f"block_{n}", lambda n: digest(b"%d" % n)],
)
def test_a_listing_of_65536_partitions_is_whole_and_takes_few_rounds(name, obeys, monkeypatch):
    rounds = []

    def one_round(function, items, at_once):
        rounds.append(-(-len(items) // at_once))
        return list(map(function, items))

    monkeypatch.setattr("obikmer.remote.s3.listings.concurrently", one_round)
    keys = [f"i/{name(n)}/{leaf}" for n in range(65536) for leaf in ("c.0", "zarr.json")]
    server = Listing([*keys, "i/zarr.json", "i/é"], obeys=obeys)
    assert sorted(item["Key"] for item in objects_under(server, "i/")) == server.keys
    assert server.requests < 3 * len(keys) / 1000
    assert sum(rounds) < 30


def built(tmp_path, url, inputs=None):
    """Build an index of READS and add a sample. Say whether it holds what it should, and nothing else."""
    files = [write_fasta(tmp_path / f"{label}.fa", READS) for label in "ab"]
    obikmer.build(inputs or files[0], url, k=21, theta=0, workers=1).add(files[1], workers=1)
    return dumped(obikmer.open(url)) == oracle.table([oracle.count(READS, 21)] * 2) and not leftovers(url)


def test_a_build_where_a_missing_key_is_denied(proxy, s3, tmp_path, monkeypatch):
    def as_ceph_with_a_prefix_for_each_user(request):
        address = urlsplit(request.path)
        if "list-type" in address.query:
            prefix = parse_qs(address.query).get("prefix", [""])[0]
            return not prefix.startswith("me/") and request.refuse(403, "AccessDenied")
        is_denied = "/me/" not in address.path or "/secret" in address.path
        if request.command in ("GET", "HEAD") and (is_denied or request.forward()[0] == 404):
            return request.refuse(403, "AccessDenied")
        return False

    for path in ("me/reads/a.fa", "me/secret", "theirs/zarr.json"):
        open_store(s3).write(path, f">r\n{READS[0]}\n".encode())
    proxy.meddle = as_ceph_with_a_prefix_for_each_user
    monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.url)
    assert built(tmp_path, f"{s3}/me/index", f"{s3}/me/reads")
    assert open_store(s3).stat("me/absent") is None
    with pytest.raises(InputError, match="no such file"):
        source_of(f"{s3}/me/absent.fa")
    # What is there, or cannot be told, is never taken for missing.
    for path in ("me/secret", "theirs/zarr.json", "theirs/absent"):
        with pytest.raises(StoreError, match="access is denied"):
            open_store(s3).read_if_present(path)


def test_a_build_in_a_bucket_with_object_lock(proxy, s3, tmp_path, monkeypatch):
    def want_a_checksum(request):
        md5 = base64.b64encode(hashlib.md5(request.body).digest()).decode()
        if is_refused := request.command == "PUT" and request.headers["Content-MD5"] != md5:
            refused.append(request.refuse(400, "InvalidRequest"))
        return is_refused

    client, bucket, refused = boto3.client("s3"), s3.removeprefix("s3://") + "-locked", []
    client.create_bucket(Bucket=bucket, ObjectLockEnabledForBucket=True)
    rule = {"ObjectLockEnabled": "Enabled", "Rule": {"DefaultRetention": {"Mode": "GOVERNANCE", "Days": 1}}}
    client.put_object_lock_configuration(Bucket=bucket, ObjectLockConfiguration=rule)
    proxy.meddle = want_a_checksum
    monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.url)
    assert built(tmp_path, f"s3://{bucket}/index")
    with open_store(f"s3://{bucket}").writing("in parts") as file:
        file.write(bytes(17 << 20))
    assert open_store(f"s3://{bucket}").stat("in parts").size == 17 << 20
    assert len(refused) == 1


def test_a_listing_goes_on_after_empty_pages(proxy, s3, tmp_path, monkeypatch):
    def begin_with_empty_pages(request):
        if "list-type" not in request.path:
            return False
        blank = re.search(r"&?continuation-token=blank(\d)", request.path)
        if not blank and "continuation-token" in request.path:
            return False
        if (number := int(blank[1]) if blank else 0) == 5:
            request.path = request.path.replace(blank[0], "")
            return False
        page = (
            f"<IsTruncated>true</IsTruncated><NextContinuationToken>blank{number + 1}</NextContinuationToken>"
        )
        request.answer(200, f"<ListBucketResult>{page}</ListBucketResult>".encode())
        return True

    open_store(s3).write("reads/a.fa", f">r\n{READS[0]}\n".encode())
    proxy.meddle = begin_with_empty_pages
    monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.url)
    assert built(tmp_path, f"{s3}/index", f"{s3}/reads")


@pytest.mark.parametrize(
    ("status", "code", "message"),
    [
        (403, "QuotaExceeded", ""),
        (507, "XMinioStorageFull", "Storage backend has reached its minimum free drive threshold"),
        (403, "InvalidObjectState", "The operation is not valid for the object's storage class"),
        (403, "AccessDenied", "User: arn:aws:iam::1:user/me is not authorized to perform: kms:Decrypt"),
        (400, "KMS.DisabledException", "The key is disabled"),
    ],
)
def test_a_refusal_gives_the_servers_own_reason(proxy, s3, status, code, message):
    def refuse(request):
        if "list-type" not in request.path:
            request.answer(status, f"<Error><Code>{code}</Code><Message>{message}</Message></Error>".encode())
        return "list-type" not in request.path

    store = proxy.store
    store.write("a.fa", b"")
    store.read("a.fa")
    proxy.meddle = refuse
    for action in (
        lambda: store.read("a.fa"),
        lambda: store.write("a.fa", b""),
        lambda: store.stat("a.fa"),
        lambda: source_of(f"{s3}/index/a.fa", endpoint_url=proxy.url),
    ):
        with pytest.raises(ObikmerError, match=f"{code}.*{message}") as raised:
            action()
        assert not re.search("credentials|mistyped", str(raised.value))


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("kind", ["bucket", "web server"])
def test_a_proxy_that_wants_a_login_says_so_at_once(s3, s3_endpoint, monkeypatch, pauses, kind, scheme):
    class Gateway(Handler):
        def do_GET(self):
            self.answer(407, b"<html><p>Cache Access Denied.<br></html>")

        do_CONNECT = do_GET

    server = s3_endpoint.replace("http", scheme)
    with serving(Gateway) as gateway:
        monkeypatch.setenv(f"{scheme}_proxy", gateway)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.setenv(name, "")
        store = open_store(s3, {"endpoint_url": server}) if kind == "bucket" else open_store(server)
        with pytest.raises(StoreError, match="the proxy answered 407 Proxy Authentication Required"):
            store.read("x")
    assert not pauses
