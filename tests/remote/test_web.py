"""What inputs and indexes on web servers have in common: credentials, redirects, pauses and connections."""

import base64
import gzip
import logging
import re
import time
from contextlib import ExitStack
from email.utils import formatdate
from urllib.parse import urlsplit

import numpy as np
import pytest

from obikmer.errors import InputError, ObikmerError, StoreError
from obikmer.remote import retries
from obikmer.remote.traffic import traffic
from obikmer.seqio.sources import Finder
from obikmer.seqio.streams import read
from obikmer.store.store import open_store
from tests.store.servers import Handler, serving

DATA = np.random.default_rng(0).integers(0, 4, 5000, np.uint8).tobytes()
SECRETS = {"headers": {"X-Api-Key": "hunter2"}, "cookies": {"session": "hunter2"}}
LOGIN = "Basic " + base64.b64encode(b"me:p@ss").decode()


class Site:
    """Serves DATA at every path, unless `meddle(request)` answers."""

    def __init__(self):
        self.requests, self.ports = [], set()
        self.meddle = lambda request: False
        site = self

        class Pages(Handler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def do_GET(self):
                site.requests.append((self.path, self.headers))
                site.ports.add(self.client_address[1])
                if not site.meddle(self):
                    self.answer(*self.part_of(DATA))

            def part_of(self, data, headers=()):
                if not (span := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))):
                    return 200, data, headers
                part = data[int(span[1]) : int(span[2]) + 1]
                given = f"bytes {span[1]}-{int(span[1]) + len(part) - 1}/{len(data)}"
                return (206, part, [("Content-Range", given), *headers]) if part else (416, b"", ())

            def reply(self, status, body=b"", headers=()):
                self.answer(status, body, headers)
                return True

        self.handler = Pages


@pytest.fixture
def new_site():
    with ExitStack() as stack:

        def start():
            site = Site()
            site.url = stack.enter_context(serving(site.handler))
            return site

        yield start


def as_input(url, options=None):
    with Finder(options).locate(f"{url}/x").open() as stream:
        return read(stream, len(DATA) + 1)


def as_index(url, options=None):
    store, rest = open_store(url, options), bytearray(len(DATA) - 100)
    assert store.read_into("x", 100, memoryview(rest)) == len(rest)
    return store.read("x", 100) + rest


both = pytest.mark.parametrize("fetch", [as_input, as_index])


def moved(prefix, target):
    return lambda request: request.path.startswith(prefix) and request.reply(302, b"", [("Location", target)])


def credentials(request):
    return [request[1][name] for name in ("X-Api-Key", "Cookie", "Authorization")]


@both
@pytest.mark.parametrize("absolute", [False, True])
def test_credentials_follow_a_redirect_within_their_origin(new_site, fetch, absolute):
    site = new_site()
    site.meddle = moved("/old", f"{site.url * absolute}/new/x")
    assert fetch(site.url.replace("//", "//me:p%40ss@") + "/old", SECRETS) == DATA
    assert "/new/x" in dict(site.requests)
    assert all(credentials(each) == ["hunter2", "session=hunter2", LOGIN] for each in site.requests)


@both
@pytest.mark.parametrize("options", [SECRETS, {"client_kwargs": SECRETS}, {"auth": ("me", "p@ss")}])
def test_credentials_skip_another_origin_and_return_with_the_request(new_site, fetch, options):
    home, other = new_site(), new_site()
    home.meddle, other.meddle = moved("/old", f"{other.url}/x"), moved("/", f"{home.url}/new/x")
    assert fetch(home.url.replace("//", "//me:p%40ss@") + "/old", options) == DATA
    assert {tuple(credentials(each)) for each in other.requests} == {(None, None, None)}
    assert all(credentials(each)[2] == LOGIN for each in home.requests)


@both
def test_a_refusal_after_a_redirect_says_where_credentials_did_not_go(new_site, fetch):
    home, other = new_site(), new_site()
    home.meddle, other.meddle = moved("/", f"{other.url}/x?token=hunter2"), lambda request: request.reply(401)
    with pytest.raises(ObikmerError, match=f"401.*redirect to {other.url}, where credentials") as raised:
        fetch(home.url, SECRETS)
    assert "hunter2" not in str(raised.value)


@both
@pytest.mark.parametrize(("target", "cause"), [("/x", "in a circle"), ("file:///x", "to file:///x")])
def test_a_redirect_that_leads_nowhere(new_site, fetch, target, cause):
    site = new_site()
    site.meddle = moved("/", target)
    with pytest.raises(ObikmerError, match=f"redirects {cause}"):
        fetch(site.url)


@both
def test_options_can_be_for_one_origin(new_site, fetch):
    home, other = new_site(), new_site()
    for site in (home, other):
        fetch(site.url, {home.url: SECRETS})
    assert {credentials(each)[0] for each in home.requests} == {"hunter2"}
    assert {credentials(each)[0] for each in other.requests} == {None}


@both
@pytest.mark.parametrize(("entry", "sent"), [("machine 127.0.0.1", LOGIN), ("default", None)])
def test_netrc_gives_a_host_its_own_login(new_site, fetch, tmp_path, monkeypatch, entry, sent):
    (tmp_path / "netrc").write_text(f"{entry} login me password p@ss\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    fetch((site := new_site()).url)
    assert {credentials(each)[2] for each in site.requests} == {sent}


@both
def test_the_proxy_variable_is_obeyed(new_site, fetch, monkeypatch):
    site, gateway = new_site(), new_site()
    assert fetch(site.url) == DATA  # Its connection is kept, but must not be used again.
    site.requests.clear()
    monkeypatch.setenv("http_proxy", gateway.url.replace("//", "//me:p%40ss@"))
    monkeypatch.setenv("no_proxy", "")
    assert fetch(site.url) == DATA
    assert not site.requests
    seen = {(path, each["Host"], each["Proxy-Authorization"]) for path, each in gateway.requests}
    assert seen == {(f"{site.url}/x", urlsplit(site.url).netloc, LOGIN)}


@both
@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(new_site, fetch, pauses, as_date, caplog, monkeypatch):
    site, before = new_site(), traffic()
    after = formatdate(time.time() + 121, usegmt=True) if as_date else "120"
    site.meddle = lambda request: (
        len(site.requests) == 1 and request.reply(429, b"", [("Retry-After", after)])
    )
    monkeypatch.setattr(retries, "_last_line", [-float("inf")])
    with caplog.at_level(logging.INFO):
        assert fetch(site.url) == DATA
    assert pauses == [pytest.approx(110, abs=12)]
    assert re.search(r"429 Too Many Requests\. Trying again in 1\d\d\.\d s", caplog.text)
    spent = traffic() - before
    assert (spent.requests, spent.retries) == (len(site.requests), 1)


@both
def test_a_server_that_asks_for_hours_is_not_waited_for(new_site, fetch, pauses):
    site = new_site()
    site.meddle = lambda request: request.reply(503, b"", [("Retry-After", "7200")])
    with pytest.raises((InputError, StoreError), match=r"503.*asks for a wait of 7,200 s"):
        fetch(site.url)
    assert (pauses, len(site.requests)) == ([], 1)


def test_ranged_reads_share_one_connection_and_are_counted(new_site):
    site, before, out = new_site(), traffic(), memoryview(bytearray(50))
    site.meddle = lambda request: request.path == "/absent" and request.reply(404, b"Not here")
    for offset in range(20):
        store = open_store(site.url)
        store.read_into("x", offset, out)
        assert (out, store.read_if_present("absent")) == (DATA[offset:][:50], None)
    assert len(site.ports) == 1
    assert traffic() - before == (40, 20 * 58, 0, 0)


def encoded(request, how):
    header = [("Content-Encoding", "gzip")]
    if how == "ignores ranges":
        return request.reply(200, gzip.compress(DATA), header)
    if how == "stores it compressed":
        return request.reply(*request.part_of(gzip.compress(DATA), header))
    status, part, headers = request.part_of(DATA, header)
    return request.reply(status, gzip.compress(part), headers)


@pytest.mark.parametrize("how", ["ignores ranges", "stores it compressed", "compresses each range"])
def test_a_host_that_always_sends_gzip_is_read(new_site, how, caplog):
    site = new_site()
    site.meddle = lambda request: encoded(request, how)
    assert as_index(site.url) == DATA
    assert caplog.text.count("always sends `Content-Encoding: gzip`") == 1
    out = memoryview(bytearray(20))
    assert open_store(site.url).read_into("x", len(DATA) - 10, out) == 10
    assert out[:10] == DATA[-10:]
    assert gzip.decompress(as_input(site.url)) == DATA


@pytest.mark.parametrize("encoding", ["gzip", "squeeze"])
def test_an_encoding_that_cannot_be_undone_is_named(new_site, encoding):
    site = new_site()
    site.meddle = lambda request: request.reply(200, DATA, [("Content-Encoding", encoding)])
    with pytest.raises(StoreError, match=f"`Content-Encoding: {encoding}`"):
        as_index(site.url)
