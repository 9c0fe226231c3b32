"""Temporary keys are renewed where their source allows, and every request is signed as botocore would."""

import json
import pickle
import re

import pytest
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from obikmer.errors import InputError, StoreError
from obikmer.remote.s3 import client
from obikmer.seqio.sources import Finder
from obikmer.seqio.streams import read
from obikmer.store.store import open_store


def is_signed(request, keys):
    """Check a request's signature as a server would."""
    found = re.search(r"/([^/]*)/s3/aws4_request, SignedHeaders=(\S+), Signature=(\w+)", str(request.headers))
    headers = {name: request.headers[name] for name in found[2].split(";")}
    copy = AWSRequest(request.command, f"http://{headers['host']}{request.path}", headers)
    copy.context["timestamp"] = headers["x-amz-date"]
    signer = S3SigV4Auth(keys, "s3", found[1])
    signature = signer.signature(signer.string_to_sign(copy, signer.canonical_request(copy)), copy)
    return signature == found[3] and headers.get("x-amz-security-token") == keys.token


@pytest.fixture(params=["file", "variables", "process"])
def issue(request, proxy, tmp_path, monkeypatch):
    """`issue(n)` makes the n-th keys the only valid ones, and unless `told` is false hands them over."""
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.url)
    file = tmp_path / "keys"
    if request.param == "file":
        monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(file))
    elif request.param == "process":
        (tmp_path / "config").write_text(f"[default]\ncredential_process = cat {file}\n")
        monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))

    def issue(number, told=True):
        keys = Credentials(f"made-up-key{number}", f"made-up-secret{number}", f"made-up-token{number}")
        proxy.meddle = lambda request: not is_signed(request, keys) and request.refuse(400, "ExpiredToken")
        names = ("aws_access_key_id", "aws_secret_access_key", "aws_session_token")
        values = keys.access_key, keys.secret_key, keys.token
        if told and request.param == "variables":
            for name, value in zip(names, values, strict=True):
                monkeypatch.setenv(name.upper(), value)
        elif told and request.param == "file":
            file.write_text("[default]\n" + "".join(map("{} = {}\n".format, names, values)))
        elif told:
            names = ("AccessKeyId", "SecretAccessKey", "SessionToken")
            file.write_text(json.dumps({"Version": 1, **dict(zip(names, values, strict=True))}))

    return issue


def test_keys_that_expire_are_renewed_from_their_source(issue, s3, monkeypatch):
    def content():
        with source.open() as stream:
            return read(stream, 10)

    issue(1)
    store = open_store(s3)
    store.write("a b.fa", b"1")
    source = Finder(None).locate(f"{s3}/a b.fa")
    assert (content(), store.read("a b.fa")) == (b"1", b"1")
    issue(2)
    assert content() == b"1"
    issue(3)
    store.write("large", bytes(2 << 20))
    store.delete(["large"])
    monkeypatch.setattr(client, "_connections", {})  # As on a worker that joins late, with the first keys.
    assert pickle.loads(pickle.dumps(store)).read("a b.fa") == b"1"

    issue(4, told=False)
    for error, action in ((InputError, content), (StoreError, store.list)):
        with pytest.raises(error, match=r"credentials have expired.*run the same command again") as raised:
            action()
        assert "made-up" not in str(raised.value)


def test_a_session_that_was_made_for_s3fs_gives_its_keys(proxy, s3):
    sessions = pytest.importorskip("aiobotocore.session")

    keys, session = Credentials("made-up-own", "made-up-own-secret"), sessions.AioSession()
    session.set_credentials(keys.access_key, keys.secret_key)
    proxy.meddle = lambda request: not is_signed(request, keys) and request.refuse(403, "AccessDenied")
    store = open_store(s3, {"session": session, "client_kwargs": {"endpoint_url": proxy.url}})
    store.write("x", b"1")
    assert store.read("x") == b"1"


def test_only_the_first_read_of_a_bucket_goes_through_botocore(proxy):
    agents, ports = [], set()
    for name in "xy":
        proxy.store.write(name, b"0123456789")

    def watch(request):
        agents.append(request.headers["User-Agent"].partition("/")[0])
        ports.add(request.client_address[1])

    proxy.meddle = watch
    out = memoryview(bytearray(4))
    for name, offset in zip("xyxy", (0, 2, 4, 8), strict=True):
        assert out[: proxy.store.read_into(name, offset, out)] == b"0123456789"[offset:][:4]
    assert proxy.store.read_if_present("z") is None
    assert (agents, len(ports)) == (["Botocore", *["obikmer"] * 4], 2)
