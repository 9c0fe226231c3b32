"""S3 servers that differ from Amazon's, each imitated by a proxy in front of a real one."""

import base64
import bisect
import hashlib
from urllib.parse import unquote

import fsspec.config
import pytest

from obikmer.errors import ConflictError, StoreError
from obikmer.remote.s3.listings import objects_under
from obikmer.store.manifest import read_manifest
from obikmer.store.store import digest, open_store
from tests.store.samples import change, numbers_in, paths_in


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
