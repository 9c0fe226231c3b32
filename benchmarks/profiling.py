"""Where the time goes, by py-spy."""

import re
import statistics
from collections import Counter

from benchmarks.building import POOLED, SOLID
from benchmarks.harness import Bench, Words, figure, obikmer

_SAMPLING_RATE = 200
_FUNCTIONS_SHOWN = 12
_OUR_FUNCTION = re.compile(r"(\w+) \((?:[^;]*/)?obikmer/([^;:]+)")
_STARTING = re.compile("importlib|compile_or_load")


def _seconds_by_stack(bench: Bench, command: Words, options: str = "") -> dict[str, float]:
    spy = f"py-spy record {options} --nonblocking --format raw --rate {_SAMPLING_RATE} -o stacks --".split()
    lines = (bench.once([*spy, *command]).folder / "stacks").read_text().splitlines()
    return {stack: int(n) / _SAMPLING_RATE for stack, _, n in (line.rpartition(" ") for line in lines)}


def hot_spots(bench: Bench) -> None:
    """The functions in which `build`, `query` and `distance` spend most, with the kernels that they call."""
    cohort, genomes = bench.files("cohort"), bench.index("--payload counts", bench.files("genomes"))
    commands = {
        "build soil": obikmer(f"build -o index {POOLED}", *bench.files("soil")),
        "build chrx": obikmer("build -o index", *bench.files("chrx")),
        "query": obikmer("query -o /dev/null", genomes, *cohort[:8]),
        "distance": obikmer("distance --metric all -o matrices/", bench.index("", cohort)),
    }
    for name, command in commands.items():
        bench.once(command)  # The kernels are compiled.
        plain = bench.once(command)
        figure(f"{name}, CPU seconds", plain.cpu_seconds)
        figure(f"{name}, seconds of two cores left idle", 2 * plain.seconds - plain.cpu_seconds)
        places: Counter[str] = Counter()
        for stack, seconds in _seconds_by_stack(bench, command, "--full-filenames").items():
            ours = [f"{function} in {file}" for function, file in _OUR_FUNCTION.findall(stack)]
            place = "importing and loading" if _STARTING.search(stack) else ours[-1] if ours else "libraries"
            places[place] += round(1000 * seconds)
        for place, milliseconds in places.most_common(_FUNCTIONS_SHOWN):
            print(f"  {milliseconds / places.total():6.1%}  {place}")


def gil(bench: Bench) -> None:
    """The share of the CPU time of building `metagenome` that holds the GIL."""
    command = obikmer(f"build -o index {POOLED} {SOLID}", *bench.files("metagenome"))
    bench.once(command)  # The kernels are compiled.
    shares = []
    for _ in range(bench.runs):
        total, stacks = bench.once(command).cpu_seconds, _seconds_by_stack(bench, command, "--gil")
        held = sum(stacks.values())
        starting = sum(seconds for stack, seconds in stacks.items() if _STARTING.search(stack))
        shares.append((100 * held / total, 100 * (held - starting) / (total - starting)))
    with_start, without = map(statistics.median, zip(*shares, strict=True))
    figure("percent under the GIL, with importing and loading kernels", with_start)
    figure("percent under the GIL, without", without, most=4)


BENCHMARKS = [hot_spots, gil]
