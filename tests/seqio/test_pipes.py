"""Several pipes that one program feeds."""

import os
import pickle
import random
import threading

import pytest

from obikmer.seqio.inputs import gather_sources
from obikmer.seqio.pipes import read_together
from obikmer.seqio.samples.gather import gather_samples
from obikmer.seqio.sources import Finder
from obikmer.seqio.streams import read

CONTENTS = [random.Random(seed).randbytes(300_000) for seed in range(2)]


@pytest.mark.parametrize("given", ["as inputs", "in a sheet", "with little memory"])
def test_a_writer_may_finish_the_second_pipe_before_it_opens_the_first(tmp_path, given):
    paths = [tmp_path / name for name in "ab"]
    for path in paths:
        os.mkfifo(path)
    (sheet := tmp_path / "sheet").write_text("sample,fastq_1,fastq_2\nx,a,b\n")
    sources = {
        "as inputs": gather_sources(paths),
        "in a sheet": gather_samples(None, sheet=sheet)[0].sources,
        "with little memory": read_together([Finder(None).locate(path) for path in paths], 150_000),
    }[given]
    threading.Thread(target=lambda: [paths[i].write_bytes(CONTENTS[i]) for i in (1, 0)], daemon=True).start()
    for source, content in zip(sources, CONTENTS, strict=True):
        assert pickle.loads(pickle.dumps(source)) == source
        with source.open() as stream:
            assert read(stream, 1 << 20) == content
