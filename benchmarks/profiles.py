"""`profile`: how near it comes to the true depths, and what it costs."""

import csv
import gzip
import random
import statistics
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from benchmarks.harness import Bench, Contender, figure, obikmer, ratio, within_memory
from benchmarks.hosting import web_host
from benchmarks.mutants import mutated, short_reads

Shares = dict[str, dict[str, float]]
_IDENTITIES = (96, 98, 99, 99.9, 100)


def _label(path: Path) -> str:
    return path.name.removesuffix(".gz").removesuffix(".fa")


def _cohort_depths(genomes: Sequence[Path]) -> Shares:
    """Sample n of `cohort` was simulated at these log-normal depths, up to a factor."""
    draws = {f"S{n:02}": random.Random(10 + n) for n in range(1, 13)}
    return {name: {_label(g): rng.lognormvariate(0, 1) for g in genomes} for name, rng in draws.items()}


def _rows(text: str) -> list[list[str]]:
    return [line.split("\t") for line in text.splitlines() if "\t" in line]


def _errors(text: str, truth: Shares, groups: Mapping[str, str] | None = None) -> list[float]:
    """For each sample, the sum of absolute differences between relative abundances."""
    gaps: dict[str, Counter[str]] = {sample: Counter() for sample in truth}
    name = groups.__getitem__ if groups else str
    for sample, depths in truth.items():
        for reference, depth in depths.items():
            gaps[sample].update({name(reference): depth / sum(depths.values())})
    for sample, reference, share, *_ in _rows(text):
        if sample in gaps:
            gaps[sample].subtract({name(reference): float(share)})
    return [sum(map(abs, own.values())) for own in gaps.values()]


def _profile(bench: Bench, *paths: object) -> str:
    return bench.once(obikmer("profile --no-header", *paths)).stdout


def _sylph(genomes: Sequence[Path], reads: Sequence[Path]) -> list[object]:
    return [sys.executable, Path(__file__).with_name("sylph.py"), *genomes, "--", *reads]


def profile_cohort(bench: Bench) -> None:
    """The errors of `cohort` against `genomes`, and against one genome a species, beside sylph's."""
    genomes, reads = bench.files("genomes"), bench.files("cohort")
    species = dict(csv.reader((bench.data / "genomes/species.csv").read_text().splitlines()))
    truth, known, cohort = _cohort_depths(genomes), bench.index("", genomes), bench.index("", reads)
    ours, theirs = _profile(bench, known, cohort), bench.once(_sylph(genomes, reads)).stdout
    figure("worst error", max(_errors(ours, truth)), most=0.04)
    figure("worst error of sylph", max(_errors(theirs, truth)))
    figure("worst error by species", max(_errors(ours, truth, species)), most=0.01)
    figure("worst error of sylph by species", max(_errors(theirs, truth, species)))
    solid = _profile(bench, known, bench.index("--min-count 2", reads))
    figure("worst error with --min-count 2", max(_errors(solid, truth)), most=0.06)
    few = sorted({species[_label(path)]: path for path in reversed(genomes)}.values())
    ours, theirs = _profile(bench, bench.index("", few), cohort), bench.once(_sylph(few, reads)).stdout
    figure(
        "one genome a species, mean error of sylph", most := statistics.mean(_errors(theirs, truth, species))
    )
    figure("one genome a species, mean error", statistics.mean(_errors(ours, truth, species)), most=most)
    bench.agree("rows of bee and soil", _profile(bench, known, *bench.files("bee"), *bench.files("soil")), "")


def _letters(path: Path) -> np.ndarray:
    text = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    contigs = (record.partition(b"\n")[2].replace(b"\n", b"") for record in text.split(b">")[1:])
    return np.frombuffer(b"N".join(contigs), np.uint8)


def _mixtures(files: Sequence[Path], n_present: int, depths: Mapping[str, float]) -> Shares:
    rng = random.Random(1)
    return {
        name: {_label(path): depth * rng.uniform(0.5, 1.5) for path in rng.sample(files, n_present)}
        for name, depth in depths.items()
    }


def _sequence_mixtures(folder: Path, files: Sequence[Path], truth: Shares) -> None:
    paths, rng = {_label(path): path for path in files}, np.random.default_rng(1)
    for sample, depths in truth.items():
        reads = (short_reads(_letters(paths[name]), depth, rng) for name, depth in depths.items())
        (folder / f"{sample}.fa").write_bytes(b"".join(reads))


def _sequence_mutants(folder: Path, genome: Path) -> None:
    rng = np.random.default_rng(2)
    for identity in _IDENTITIES:
        mutant = mutated(_letters(genome), 1 - identity / 100, rng)
        for depth in (0.5, 10):
            (folder / f"{identity}_{depth}.fa").write_bytes(short_reads(mutant, depth, rng))


def profile_strains(bench: Bench) -> None:
    """Eight of `genomes` at low depths, mutants of one, and ten of the 2,000 `strains`."""
    genomes, strains = bench.files("genomes"), bench.files("strains")
    known, truth = bench.index("", genomes), _mixtures(genomes, 8, {"deep": 2, "shallow": 0.1})
    text = _profile(bench, known, bench.cached("eight-strains", _sequence_mixtures, genomes, truth))
    figure("worst error of eight strains", max(_errors(text, truth)), most=0.04)
    absent = [float(share) for sample, name, share, *_ in _rows(text) if name not in truth[sample]]
    figure("greatest share of an absent strain", max(absent, default=0), most=0.002)

    text = _profile(bench, known, bench.cached("mutants", _sequence_mutants, genomes[0]))
    rows = {row[0]: (float(row[3]), float(row[4])) for row in _rows(text) if row[1] == _label(genomes[0])}
    cases = [(rows[f"{one}_{d}"], one / 100, rows[f"100_{d}"][0]) for one in _IDENTITIES for d in (0.5, 10)]
    figure(
        "worst error of ani, in thousandths", max(1000 * abs(row[1] - ani) for row, ani, _ in cases), most=3
    )
    figure("worst relative error of depth", max(abs(row[0] / depth - 1) for row, _, depth in cases), most=0.1)

    truth = _mixtures(strains, 10, {"mixed": 20})
    reads = bench.cached("ten-strains", _sequence_mixtures, strains, truth)
    result = bench.once(obikmer("profile --no-header --memory 2G", bench.index("", strains), reads))
    bench.agree("the first ten", sorted(row[1] for row in _rows(result.stdout)[:10]), sorted(truth["mixed"]))
    figure("rows", len(_rows(result.stdout)))
    figure("error of ten strains", _errors(result.stdout, truth)[0])
    figure("seconds", result.seconds)
    within_memory(result)


def profile_speed(bench: Bench) -> None:
    """`cohort` from its reads beside `query` and sylph, and from its index beside `merge`."""
    genomes, reads = bench.files("genomes"), bench.files("cohort")
    known, cohort = bench.index("", genomes), bench.index("", reads)
    from_reads, query, from_index, merge, sylph = bench.race(
        Contender("profile of reads", [obikmer("profile", known, *reads)]),
        Contender("query", [obikmer("query -o /dev/null", known, *reads)]),
        Contender("profile of an index", [obikmer("profile", known, cohort)]),
        Contender("merge", [obikmer("merge -o merged", known, cohort)]),
        Contender("sylph, on one core, without reading", [_sylph(genomes, reads)], self_timed=True),
    )
    bench.agree("the same from reads and from their index", from_reads.stdout == from_index.stdout, True)
    ratio(from_reads, query, most=1.5)
    ratio(from_index, merge, most=1)
    ratio(from_reads, sylph)


def profile_wide(bench: Bench) -> None:
    """A tenth of `survey` and all of it against some of its samples, and genes against a served `cohort`."""
    survey = bench.files("survey")
    known = bench.index("", survey[::10])
    tenth, whole = bench.race(
        *(
            Contender(f"{n} samples", [obikmer("profile", known, bench.index("", survey[:n]))])
            for n in (500, 5000)
        )
    )
    ratio(whole, tenth, most=10)
    figure("peak memory over that of a tenth", whole.peak_bytes / tenth.peak_bytes, most=10)
    cohort, genome = bench.index("", bench.files("cohort")), _letters(bench.files("genomes")[0])
    (panel := bench.folder() / "panel.fa").write_bytes(b">gene\n%b\n" % genome[100_000:101_000].tobytes())
    with web_host(cohort.parent) as host:
        figure("rows of a gene", len(_rows(_profile(bench, panel, f"{host.url}/index"))))
    figure("share of the index fetched", host.bytes / sum(f.stat().st_size for f in cohort.rglob("c.*")))


BENCHMARKS = [profile_cohort, profile_strains, profile_speed, profile_wide]
