"""Inputs on a web server that may lack ranges, fail and drop connections."""

import gzip
import re
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from obikmer.errors import InputError
from obikmer.remote import retries
from obikmer.seqio.samples.gather import gather_samples
from obikmer.seqio.splits import split, whole
from obikmer.seqio.streams import read
from tests import oracle
from tests.seqio.reading import K, count_pages, count_split, count_whole, dna, fasta, source_of

TEXT = fasta([dna(3000)]).encode()
COUNTS = oracle.count([dna(3000)], K)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append(self.headers)
        mishap = server.mishaps.pop(0) if server.mishaps else None
        body = content = server.files.get(self.path.partition("?")[0])
        if content is None or isinstance(mishap, int):
            return self.send_error(mishap or 404)
        span = re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")) if server.ranges else None
        if span and not content:
            return self.send_error(416)
        self.send_response(206 if span else 200)
        if span:
            body = content[int(span[1]) : int(span[2]) + 1]
            self.send_header("Content-Range", f"bytes {span[1]}-{span[2]}/{len(content)}")
        if server.lengths:
            self.send_header("Content-Length", str(len(body)))
        tag, modified = server.version(len(server.requests), content)
        self.send_header("ETag", f'"{tag}"')
        if modified:
            self.send_header("Last-Modified", modified)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if mishap == "drop" else body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(retries, "PAUSES", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.mishaps, server.requests = {"/a.fa": TEXT}, [], []
        server.ranges = server.lengths = True
        server.version = lambda n, content: (zlib.crc32(content), None)
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(("ranges", "lengths"), [(True, True), (False, True), (False, False)])
def test_a_file_is_split_only_where_ranges_are_served(server, ranges, lengths):
    server.ranges, server.lengths = ranges, lengths
    server.files["/empty.fa"] = b""
    source = source_of(f"{server.url}/a.fa")
    source.check_visible()
    assert not source.is_stream
    assert len(split(source, 1000)) == (3 if ranges else 1)
    assert count_split(source, 1000) == COUNTS
    assert not count_whole(f"{server.url}/empty.fa")


@pytest.mark.parametrize("ranges", [True, False])
def test_errors_are_retried_and_dropped_connections_resumed(server, ranges):
    server.ranges, server.files["/a.gz"] = ranges, gzip.compress(TEXT)
    server.mishaps = [503, None, "drop", 429, "drop"]
    assert count_whole(f"{server.url}/a.gz") == COUNTS
    assert not server.mishaps


def test_lasting_errors_are_reported(server):
    with pytest.raises(InputError, match=r"b\.fa: .*404"):
        source_of(f"{server.url}/b.fa")
    assert len(server.requests) == 1
    source = source_of(f"{server.url}/a.fa")
    server.mishaps = [500] * 9
    with pytest.raises(InputError, match=r"a\.fa: .*500"):
        count_pages(split(source, 10**6)[0])


def test_a_replaced_file_is_noticed(server):
    source = source_of(f"{server.url}/a.fa")
    server.files["/a.fa"] = TEXT.lower()
    assert source_of(f"{server.url}/a.fa").stamp != source.stamp
    with pytest.raises(InputError, match="changed while"):
        count_pages(whole(source))


def test_credentials_are_sent_but_never_shown(server):
    server.files["/my%20reads.fa"] = TEXT
    url = server.url.replace("//", "//me:hidden@") + "/my%20reads.fa?signature=hidden"
    [sample] = gather_samples(url, storage_options={"headers": {"X-Token": "hidden"}, "secret": "for S3"})
    assert sample.label == "my reads"
    assert "hidden" not in f"{sample} {sample.sources[0].stamp} {whole(sample.sources[0])}"
    assert server.requests[0]["Authorization"] == "Basic bWU6aGlkZGVu"
    assert server.requests[0]["X-Token"] == "hidden"
    with pytest.raises(InputError) as caught:
        source_of(url.replace("reads", "other"))
    assert "hidden" not in str(caught.value)


def test_a_sheet_has_paths_relative_to_its_address(server):
    server.files["/study/sheet.csv"] = b"sample,path\nx,../a.fa\n"
    [sample] = gather_samples([], sheet=f"{server.url}/study/sheet.csv")
    assert count_pages(whole(sample.sources[0]))[0] == COUNTS


LONG = fasta([dna(60_000)]).encode()
EARLY, LATER = "Mon, 01 Jan 2024 00:00:00 GMT", "Tue, 02 Jan 2024 00:00:00 GMT"


def edited(at):
    return LONG[:at] + LONG[at : at + 50].swapcase() + LONG[at + 50 :]


def in_turn(n_mirrors, times=(None,)):
    return lambda n, content: (f"{zlib.crc32(content)}-{n % n_mirrors}", times[n % len(times)])


def content_of(source):
    halves = []
    for start, stop in ((0, 1000), (1000, None)):
        with source.open(start, stop) as stream:
            halves.append(read(stream, len(LONG)))
    return b"".join(halves)


MIRRORS = {
    "two take turns": in_turn(2),
    "three take turns, copied at different times": in_turn(3, (EARLY, LATER, LATER)),
    "a new tag in each answer": in_turn(10**6),
    "only the client reached the first": lambda n, content: (n > 2, EARLY if content == LONG else LATER),
}


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("mirrors", MIRRORS)
def test_mirrors_may_tag_the_same_bytes_differently(server, mirrors, ranges):
    server.files["/a.fa"], server.version, server.ranges = LONG, MIRRORS[mirrors], ranges
    source = source_of(f"{server.url}/a.fa")
    server.mishaps = ["drop"]
    assert content_of(source) == LONG


@pytest.mark.parametrize("at", [100, len(LONG) // 2, len(LONG) - 100])
@pytest.mark.parametrize("mirrors", [*MIRRORS, "one"])
def test_a_file_that_changes_on_its_mirrors_is_still_noticed(server, mirrors, at):
    server.files["/a.fa"], server.version = LONG, MIRRORS.get(mirrors, in_turn(1))
    if at == len(LONG) // 2 and mirrors.startswith(("three", "a new tag")):  # Only the time can show it.
        server.version = lambda n, content: (
            MIRRORS[mirrors](n, content)[0],
            EARLY if content == LONG else LATER,
        )
    source = source_of(f"{server.url}/a.fa")
    server.files["/a.fa"] = edited(at)
    with pytest.raises(InputError, match="changed while"):
        content_of(source)
    assert source_of(f"{server.url}/a.fa").stamp != source.stamp
