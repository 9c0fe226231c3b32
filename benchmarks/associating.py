"""`associate` on wide cohorts, against a `filter` that reads and keeps everything."""

import random
import shutil
from pathlib import Path

from benchmarks.harness import Bench, Contender, figure, info, obikmer, ratio

_LIMITS = "--memory 1G"


def _annotated(bench: Bench, built: Path) -> Path:
    """A copy of an index whose samples have a random group and age."""
    folder, rng = bench.folder(), random.Random(1)
    index, sheet = shutil.copytree(built, folder / "index"), folder / "sheet.csv"
    rows = [f"{one['label']},{rng.choice('ab')},{rng.randrange(90)}\n" for one in info(index)["samples"]]
    sheet.write_text("".join(["sample,arm,age\n", *rows]))
    bench.once(obikmer("annotate", index, sheet))
    return index


def _race(bench: Bench, index: Path, studies: list[str]) -> None:
    copying, *results = bench.race(
        Contender("filter", [obikmer(f"filter -o copy {_LIMITS}", index)]),
        *(Contender(line, [obikmer(f"associate -o found {line} {_LIMITS}", index)]) for line in studies),
    )
    for result in results:
        ratio(result, copying, most=3)
        figure("peak GB", result.peak_bytes / 1e9, most=1)
        figure("significant k-mers", result.number(r"Significant: ([\d,]+)"))


def associate(bench: Bench) -> None:
    """Random groups of `survey` and `strains`; and lineages of `strains`, which much sequence goes with."""
    studies = ["--by arm --case a", "--by arm --case a --covariate age"]
    _race(bench, _annotated(bench, bench.index("", bench.files("survey"))), studies)
    index = _annotated(bench, bench.index("--payload presence", bench.files("strains")))
    axes = obikmer("distance --metric mash --coordinates axes.tsv -o mash.tsv", index)
    bench.once(axes, obikmer("annotate", index, "axes.tsv"))
    _race(bench, index, [*studies, "--by PC1"])


BENCHMARKS = [associate]
