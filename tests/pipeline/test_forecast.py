"""A build takes what `estimate build` said that it would."""

import gzip
import json
import random

import pytest
from distributed import get_task_stream

import obikmer
from obikmer.cli.app import run
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.remote.traffic import traffic
from tests.support import random_bases, write_fasta


def genome(folder, rng):
    return [write_fasta(folder / "a.fa", [random_bases(rng, 20_000) for _ in range(15)])]


def gzipped_reads(folder, rng):
    source, files = random_bases(rng, 30_000), [folder / f"s{n}.fq.gz" for n in range(3)]
    for file in files:
        reads = [source[start : start + 150] for start in rng.choices(range(29_850), k=500)]
        records = [f"@r\n{read}\n+\n{random_bases(rng, 150, 'FFFF:,')}\n" for read in reads]
        file.write_bytes(gzip.compress("".join(records).encode()))
    return files


@pytest.mark.parametrize(
    ("inputs", "options", "n_passes"),
    [
        (genome, {"partition_bits": 5, "layout": "dense"}, 1),
        (genome, {"layout": "mphf"}, 0),
        (gzipped_reads, {"min_count": "auto", "partition_bits": 2, "layout": "dense"}, 0),
    ],
)
def test_a_build_keeps_to_its_forecast(tmp_path, s3, client, inputs, options, n_passes):
    options = options | {"_sizes": TaskSizes(task_bases=40_000, range_bits=(2,) if n_passes else None)}
    files, url = inputs(tmp_path, random.Random(1)), f"{s3}/index"
    facts = obikmer.estimate_build(files, url, threads=2, memory_per_thread="1.4G", **options)
    before = traffic()
    with get_task_stream(client) as stream:
        index = obikmer.build(files, url, **options)
    assert (facts["passes"], "regroup" in index.summary["phases"]) == (n_passes, bool(n_passes))
    assert facts["partitions"] == index.info()["n_partitions"]
    assert facts["tasks"] == len(stream.data)
    assert facts["requests"] == pytest.approx((traffic() - before).requests, rel=0.25)


def test_the_bytes_of_a_genome_are_foreseen(tmp_path):
    files = genome(tmp_path, random.Random(2))
    for layout in ("dense", "mphf"):
        facts = obikmer.estimate_build(files, tmp_path / layout, layout=layout, payload="set")
        assert not (tmp_path / layout).exists()
        index = obikmer.build(files, tmp_path / layout, layout=layout, payload="set", keep_intermediate=True)
        scratch = sum(file.stat().st_size for file in tmp_path.glob(f"{layout}/_work/*/scratch/*/c.0"))
        assert facts["scratch_bytes"] == pytest.approx(scratch, rel=0.1)
        assert facts["index_bytes"] == pytest.approx(index.summary["bytes"], rel=0.15)


def test_the_repeats_that_merge_in_the_blocks_of_one_sample_are_foreseen(tmp_path):
    rng = random.Random(3)
    source = random_bases(rng, 400_000)
    reads = (source[start : start + 150] for start in rng.choices(range(399_850), k=15_000))
    (file := tmp_path / "a.fq").write_text("".join(f"@r\n{read}\n+\n{'F' * 150}\n" for read in reads))
    options = {"partition_bits": 1, "_sizes": TaskSizes(range_bits=(1,))}
    facts = obikmer.estimate_build(file, tmp_path / "i", **options)
    obikmer.build(file, tmp_path / "i", keep_intermediate=True, **options)
    scratch = sum(block.stat().st_size for block in tmp_path.glob("i/_work/*/scratch/*/c.0"))
    assert facts["scratch_bytes"] == pytest.approx(scratch, rel=0.2)


def test_ten_terabases_are_within_reach(capfd):
    line = "estimate build --bases 10T --threads 8000 --memory-per-thread 3G -o s3://no-such-bucket/index"
    assert run([*line.split(), "--layout", "dense", "--json"]) == 0
    facts = json.loads(capfd.readouterr().out)
    assert facts["requests"] <= 30_000_000
    assert facts["format_limits"] == []
    assert facts["manifest_bytes_after_100_adds"] < 1_000_000
    assert run([*line.split(), "--layout", "mphf", "--force"]) == 0
    assert "would share one minimizer" in capfd.readouterr().out


@pytest.mark.parametrize(
    ("options", "limit", "option"),
    [
        ({"threads": 2, "output": "folder"}, "processors", "more workers"),
        ({"threads": 500, "partition_bits": 2}, "partitions", "--partition-bits 10"),
        ({"threads": 500, "partition_bits": 16, "bases": "1G"}, "requests", "lower --partition-bits"),
        ({"threads": 8000, "bases": "10T"}, "requests", "--scratch"),
    ],
)
def test_it_names_the_limit_and_what_helps(options, limit, option):
    facts = obikmer.estimate_build(**{"bases": "100G", "layout": "dense"} | options)
    assert facts["limit"] == limit
    assert option in facts["advice"]


def test_one_large_gzip_file_is_the_limit(tmp_path):
    with (tmp_path / "a.fq.gz").open("wb") as sparse:
        sparse.write(gzip.compress(b"@r\nACGT\n+\nFFFF\n" * 100_000, compresslevel=0))
        sparse.truncate(3 * 10**9)
    facts = obikmer.estimate_build(tmp_path / "a.fq.gz", tmp_path / "index", threads=64)
    assert (facts["limit"], facts["kmers_from"]) == ("input", "assumed")
    assert "bgzip" in facts["advice"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"inputs": "a.fa", "bases": 5},
        {"bases": "lots"},
        {"bases": 5, "threads": 0},
        {"bases": 5, "memory_per_thread": "1M"},
        {"bases": 5, "scheduler": "tcp://127.0.0.1:1"},
        {"bases": 5, "k": 5},
    ],
)
def test_impossible_options_are_refused(options):
    with pytest.raises(obikmer.UsageError):
        obikmer.estimate_build(**options)
