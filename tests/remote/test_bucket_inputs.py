"""Inputs and sheets in a real S3 server."""

import gzip
import shutil
import socket

import boto3
import fsspec
import pytest

from obikmer.errors import InputError
from obikmer.remote import retries
from obikmer.remote.s3 import server as buckets
from obikmer.seqio.samples.gather import gather_samples
from obikmer.seqio.splits import split, whole
from obikmer.store.store import open_store
from tests import oracle
from tests.seqio.reading import K, bgzf_blocks, count_pages, count_split, count_whole, dna, fastq, source_of
from tests.store.samples import change, numbers_in

READS = [dna(100, seed) for seed in range(40)]
TEXT = fastq(READS, "@").encode()
COUNTS = oracle.count(READS, K)


@pytest.fixture
def put(s3, monkeypatch):
    monkeypatch.setattr(retries, "PAUSES", (0, 0))
    client = boto3.client("s3")

    def put(key, content, **options):
        client.put_object(Bucket=s3.removeprefix("s3://"), Key=key, Body=content, **options)
        return f"{s3}/{key}"

    return put


def test_plain_and_bgzf_objects_are_read_in_ranges_and_split(put, monkeypatch):
    monkeypatch.setattr(buckets, "FIRST_RANGE", 1000)
    monkeypatch.setattr(buckets, "LATER_RANGES", 2000)
    for url in (put("a [1]*.fq", TEXT), put("b.gz", b"".join(bgzf_blocks(TEXT, 900)))):
        assert count_whole(url, read_ahead=True) == COUNTS
        assert len(split(source_of(url), 1500)) > 1
        assert count_split(source_of(url), 1500) == COUNTS
    assert not count_whole(put("empty.fq", b""))


def test_a_prefix_is_a_folder(put, s3, caplog):
    files = {
        "": b"",
        "x_R1.fq.gz": gzip.compress(TEXT),
        "x_R2.fq": TEXT,
        "y": TEXT,
        "log": b"ok",
        "d/z.fq": TEXT,
    }
    for name, content in files.items():
        put(f"run/{name}", content)
    for folder in (f"{s3}/run", f"{s3}/run/"):
        x, y = gather_samples(folder)
        assert [(x.label, len(x.sources)), (y.label, len(y.sources))] == [("x", 2), ("y", 1)]
    assert "d/, log" in caplog.text
    assert y.sources[0].stamp == source_of(f"{s3}/run/y").stamp
    assert count_pages(whole(y.sources[0]))[0] == COUNTS


def test_a_sheet_has_paths_relative_to_its_key(put):
    urls = [put("reads/a.fq", TEXT), put("study/b.fq", TEXT)]
    sheet = put("study/sheet.csv", b"sample,path\nx,../reads/a.fq\ny,b.fq\n")
    assert [sample.sources[0].name for sample in gather_samples([], sheet=sheet)] == urls


def test_a_source_carries_its_settings_and_never_shows_them(put, monkeypatch):
    source = source_of(put("a.fq", TEXT))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    source.check_visible()
    assert count_pages(whole(source))[0] == COUNTS
    assert "made-up" not in f"{whole(source)} {source.stamp} {vars(source.place)}"


def test_public_objects_need_no_credentials(put, monkeypatch):
    public, private = put("a.fq", TEXT, ACL="public-read"), put("b.fq", TEXT)
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert count_whole(public) == COUNTS
    with pytest.raises(InputError, match=r"b\.fq: .*denied.*No credentials"):
        count_whole(private)


def test_missing_and_replaced_objects_are_reported(put, s3):
    with pytest.raises(InputError, match=r"a\.fq: there is no such file"):
        source_of(f"{s3}/a.fq")
    source = source_of(put("a.fq", TEXT))
    assert source_of(put("a.fq", TEXT.replace(b"A", b"C"))).stamp != source.stamp
    with pytest.raises(InputError, match="changed while"):
        count_pages(whole(source))


def test_credentials_in_the_url_are_refused_unseen(s3):
    with pytest.raises(InputError, match="AWS settings") as caught:
        source_of(s3.replace("//", "//me:hidden@") + "/a.fq")
    assert "hidden" not in str(caught.value)


def test_an_unreachable_server_is_retried_and_then_reported(put, s3, monkeypatch):
    pauses = []
    monkeypatch.setattr(retries, "sleep", pauses.append)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"a\.fq: cannot be read: the server refuses connections"):
            source_of(f"{s3}/a.fq", endpoint_url=f"http://127.0.0.1:{unused.getsockname()[1]}")
    assert len(pauses) == 2


def test_other_protocols_of_fsspec():
    fsspec.filesystem("memory").pipe_file("/seqio/a.fq", TEXT)
    assert count_split(source_of("memory://seqio"), 1500) == COUNTS
    fsspec.filesystem("memory").rm("/seqio", recursive=True)
    with pytest.raises(InputError, match="Protocol not known"):
        source_of("unheard://a/b.fq")


def test_an_input_and_an_index_in_a_zip_archive(tmp_path):
    (tmp_path / "all").mkdir()
    (tmp_path / "all" / "a.fq").write_bytes(TEXT)
    change(open_store(tmp_path / "all" / "index"), [1, 2])
    archive = shutil.make_archive(tmp_path / "all", "zip", tmp_path / "all")
    assert count_whole(f"zip://a.fq::file://{archive}") == COUNTS
    assert numbers_in(open_store(f"zip://index::file://{archive}")) == [1, 2]
