"""What it costs to show progress and to keep a report."""

import shlex

from benchmarks.harness import Bench, Contender, obikmer, ratio


def progress(bench: Bench) -> None:
    """A build that is quiet, one that draws bars on a terminal, and one that also keeps a report."""
    inputs = bench.files("genomes")

    def on_terminal(name: str, options: str) -> Contender:
        words = obikmer(f"build -o index {options}", *inputs)
        return Contender(
            name, [["script", "-qec", shlex.join(map(str, ["env", "TERM=xterm", *words])), "/dev/null"]]
        )

    bench.once(obikmer("build -o index", *inputs))  # Compiles.
    quiet, bars, report = bench.race(
        on_terminal("quiet", "--quiet"), on_terminal("bars", ""), on_terminal("report", "--report r.html")
    )
    ratio(bars, quiet, most=1.02)
    ratio(report, quiet)


BENCHMARKS = [progress]
