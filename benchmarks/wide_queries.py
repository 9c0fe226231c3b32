"""Queries of many samples that share little, against the same k-mers pooled as one."""

import random
from pathlib import Path

from benchmarks.building import POOLED
from benchmarks.harness import Bench, Contender, figure, info, obikmer, ratio
from benchmarks.hosting import web_host
from obikmer.store.store import digest

_N_READS = 100_000
# Each sample of `survey` starts with reads of its own, of which later samples repeat the first 20.
_PRIVATE = slice(20, 60)
_SMALL_MEMORY = "--memory 450M"


def _private_reads(folder: Path, files: list[Path]) -> None:
    own = [read for file in files for read in file.read_bytes().split()[1::2][_PRIVATE]]
    reads = random.Random(1).choices(own, k=_N_READS)
    (folder / "reads.fa").write_bytes(b"".join(b">r%d\n%b\n" % each for each in enumerate(reads)))


def _many_samples(folder: Path, n_samples: int) -> None:
    """Samples like those of `survey`, but of 60 reads of their own and 5 of a core."""
    rng, letters = random.Random(2), b"ACGT" * 64
    core = rng.randbytes(30_000).translate(letters)
    for number in range(n_samples):
        reads = [rng.randbytes(150).translate(letters) for _ in range(60)]
        reads += [core[start : start + 150] for start in rng.choices(range(len(core) - 150), k=5)]
        (folder / f"s{number:05}.fa").write_bytes(b"".join(b">r%d\n%b\n" % each for each in enumerate(reads)))


def _query(name: str, options: str, index: object, reads: Path) -> Contender:
    return Contender(name, [obikmer(f"query -q --workers 1 -o rows {options}", index, reads)])


def survey_queries(bench: Bench) -> None:
    """Reads private to a sample, and whole samples, against a tenth of `survey` and all of it."""
    every = bench.files("survey")
    for files in (every[: len(every) // 10], every):
        reads = bench.cached(f"private-reads-{len(files)}", _private_reads, files) / "reads.fa"
        separate, pooled = bench.index("", files), bench.index(POOLED, files)
        for options in ("--format long", "--format long --top 1", "--top 1"):
            many = _query(f"{len(files):,} samples, {options}", options, separate, reads)
            ratio(*bench.race(many, _query("pooled", options, pooled, reads)), most=2)
        # A tenth of a sample's reads are of the core, and hit hundreds of samples.
        whole = obikmer(
            "query -q --workers 1 -o rows --by file --format long --top 1", separate, *files[:400]
        )
        [result] = bench.race(Contender("400 whole samples", [whole]))
        rows = [row.split("\t") for row in (result.folder / "rows").read_text().splitlines()[1:]]
        bench.agree(
            "files whose best sample is their own", sum(row[0] == row[1] for row in rows), len(files[:400])
        )


def sharded_survey(bench: Bench, n_samples: int = 20_000) -> None:
    """The same reads against 20,000 samples in too little memory, on disk and on a web server."""
    folder = bench.cached(f"samples-{n_samples}", _many_samples, n_samples)
    reads = (
        bench.cached(f"private-reads-of-{n_samples}", _private_reads, sorted(folder.iterdir())) / "reads.fa"
    )
    separate, pooled = bench.index("", [folder]), bench.index(POOLED, [folder])
    options = f"--format long {_SMALL_MEMORY}"
    [expected] = bench.race(_query("in ample memory", "--format long", separate, reads))
    with web_host(bench.temporary) as host:
        urls = [f"{host.url}/{index.relative_to(bench.temporary)}" for index in (separate, pooled)]
        for where, (many, one) in {"on disk": (separate, pooled), "served": urls}.items():
            results = bench.race(
                _query(f"samples, {where}", options, many, reads), _query("pooled", options, one, reads)
            )
            ratio(*results, most=2)
            figure("peak MB", results[0].peak_bytes / 1e6, most=450)
            bench.agree(
                "rows", *(digest((each.folder / "rows").read_bytes()) for each in (results[0], expected))
            )
        host.reset()
        bench.once(*_query("", options, urls[0], reads).steps)
        figure("times that the index was sent", host.bytes / info(separate)["bytes"]["total"], most=1.3)
        figure("requests", host.requests)


BENCHMARKS = [survey_queries, sharded_survey]
