"""Paths, folders and pipes."""

import gzip
import os
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

from obikmer.errors import InputError, UsageError
from obikmer.seqio.inputs import gather_sources
from obikmer.seqio.pages import PageReader
from obikmer.seqio.splits import split, whole
from tests import oracle
from tests.seqio.reading import K, count_pages, count_whole, dna, fasta, source_of

TEXT = fasta([dna(300)])
COUNTS = oracle.count([dna(300)], K)


def run_python(script, *arguments, **options):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, check=True, **options)


@pytest.mark.parametrize("name", ["a b.fa", "a[1].fa", "a*.fa", "a?.fa", "été.fa", "a::b.fa", "a%20b.fa"])
def test_names_are_literal(tmp_path, name):
    (tmp_path / name).write_text(TEXT)
    (tmp_path / "a1.fa").write_text(">decoy\n" + "A" * 20)
    assert count_whole(tmp_path / name) == COUNTS
    assert count_whole((tmp_path / name).as_uri()) == COUNTS


def test_missing_inputs_are_refused(tmp_path):
    with pytest.raises(UsageError, match="No input"):
        gather_sources([])
    with pytest.raises(InputError, match=r"\*.fa: there is no such file.*not expanded"):
        gather_sources(tmp_path / "*.fa")
    with pytest.raises(InputError, match="It is empty"):
        gather_sources(tmp_path)
    (tmp_path / "a.fa").symlink_to("nowhere")
    with pytest.raises(InputError, match=r"a\.fa: this is a link"):
        gather_sources(tmp_path)


def test_a_source_outlives_the_working_directory_and_notices_change(tmp_path, monkeypatch):
    (path := tmp_path / "a.fa").write_text(TEXT)
    monkeypatch.chdir(tmp_path)
    source = source_of("a.fa")
    monkeypatch.chdir("/")
    source.check_visible()
    assert count_pages(whole(source))[0] == COUNTS
    assert source_of(path).stamp == source.stamp
    path.write_text(TEXT + "A")
    assert source_of(path).stamp != source.stamp
    with pytest.raises(InputError, match="changed while"):
        count_pages(whole(source))
    with pytest.raises(InputError, match="size differs"):
        source.check_visible()
    path.unlink()
    with pytest.raises(InputError, match="no such file"):
        source.check_visible()


@pytest.mark.parametrize("read_ahead", [False, True])
def test_a_named_pipe_is_opened_only_to_be_read(tmp_path, read_ahead):
    os.mkfifo(path := tmp_path / "pipe")
    source = source_of(path)
    assert (source.is_stream, source.size, source.stamp) == (True, None, None)
    [part] = split(source, 10)
    threading.Thread(target=path.write_bytes, args=[gzip.compress(TEXT.encode())], daemon=True).start()
    assert count_pages(part, read_ahead=read_ahead)[0] == COUNTS


def test_process_substitution():
    reading, writing = os.pipe()
    os.write(writing, TEXT.encode())
    os.close(writing)
    assert count_whole(f"/dev/fd/{reading}") == COUNTS
    os.close(reading)


def test_standard_input():
    script = "from tests.seqio.reading import *; print(count_whole('-', read_ahead=True).total())"
    assert int(run_python(script, input=gzip.compress(TEXT.encode())).stdout) == COUNTS.total()
    with pytest.raises(InputError, match="only once"):
        gather_sources(["-", "/dev/stdin"])


@pytest.mark.parametrize("read_ahead", [False, True])
def test_leaving_a_reader_early_frees_its_descriptor_and_thread(tmp_path, read_ahead):
    (path := tmp_path / "a.fa").write_text(">a\n" + "ACGT" * 5_000_000)
    with PageReader(whole(source_of(path)), overlap=10, read_ahead=read_ahead) as pages:
        next(pages)
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
    assert "obikmer-read-ahead" not in [thread.name for thread in threading.enumerate()]


def test_planning_local_inputs_imports_no_heavy_library(tmp_path):
    (tmp_path / "a.fa").write_text(TEXT)
    script = (
        "import sys; from obikmer.seqio import splits; from obikmer.seqio.samples import gather;"
        "splits.split(gather.gather_samples(sys.argv[1])[0].sources[0], 50);"
        "assert not {'fsspec', 'numba'} & set(sys.modules);"
        "import obikmer.seqio.pages; assert 'fsspec' not in sys.modules"
    )
    run_python(script, tmp_path)
