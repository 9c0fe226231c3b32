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
        self.send_header("ETag", f'"{zlib.crc32(content)}"')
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
