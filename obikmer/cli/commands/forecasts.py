"""`estimate build`: its options, and the forecast as text."""

import math
from typing import Annotated, Any

import typer

import obikmer
from obikmer.api.output import write_text
from obikmer.cli import options as o
from obikmer.cli.commands.writing import with_parsed_min_count
from obikmer.cli.reports import Facts, as_json, size
from obikmer.runtime.watching.display import count_text

_Place = Annotated[
    str | None,
    o.option(
        "-o --output",
        "INDEX",
        "Where the index would go.  [default: a bucket with --threads, or else a folder]",
    ),
]
# So that a command line of `build` can be given as it is.
_Unused = Annotated[bool, typer.Option("--force", "--keep-intermediate", hidden=True)]

_ORIGINS = {"sketched": "from a sketch", "ntcard": "from the histogram", "assumed": "a guess; give --ntcard"}


class _Scale(o.OptionGroup):
    bases: str | None = o.member(
        "--bases", "SIZE", "In place of inputs, so many bases of short reads, such as 10T."
    )
    threads: int | None = o.member(
        "--threads", "N", "The threads of a whole cluster.  [default: this machine]"
    )
    memory_per_thread: str | None = o.member(
        "--memory-per-thread", "SIZE", "The memory of each.  [default: 2G with --threads]"
    )


def build(
    inputs: o.SampleInputs = None,
    output: _Place = None,
    *,
    scale: _Scale,
    wants_json: o.Json = False,
    sampling: o.Sampling,
    building: o.Building,
    unused: _Unused = False,
    **compute: Any,
) -> None:
    """Forecast what a build would take, and what limits it.

    Give it the arguments of `build`, or --bases. It writes nothing.
    """
    facts = obikmer.estimate_build(
        inputs, output, **scale, **sampling, **with_parsed_min_count(building), **compute
    )
    write_text(as_json(facts) if wants_json else _as_text(facts), None)


def _as_text(facts: Facts) -> str:
    kmers = f"{facts['distinct_kmers']:,} distinct, {facts['kept_kmers']:,} kept"
    threads = f"{count_text(facts['threads'], 'thread')} of {size(facts['memory_per_thread'])}"
    shape = f"{facts['layout']}, m = {facts['m']}, {count_text(facts['partitions'], 'partition')}"
    passes = f"{facts['passes'] or 'no'} regrouping pass{'es' * (facts['passes'] > 1)}"
    lines = [
        ("Input", f"about {count_text(facts['bases'], 'base')}, {count_text(facts['samples'], 'sample')}"),
        ("K-mers", f"{kmers} ({_ORIGINS[facts['kmers_from']]})"),
        ("Runs on", f"{threads}, into a {facts['store']}"),
        ("Index", f"about {size(facts['index_bytes'])}: {shape}"),
        (
            "Scratch",
            f"up to {size(facts['scratch_bytes'])}: {count_text(facts['blocks'], 'block')}, {passes}",
        ),
        ("Tasks", f"{facts['tasks']:,} ({_by_phase(facts['phases'], 'tasks')})"),
        ("Requests", f"{facts['requests']:,} ({_by_phase(facts['phases'], 'requests')})"),
        ("Time", f"about {_duration(facts['seconds'])}, as a projection"),
        ("Limit", f"{facts['limit'].capitalize()}. {facts['advice']}"),
    ]
    lines += [
        ("Format", text) for text in facts["format_limits"] or ["No limit is near, even after 100 adds."]
    ]
    return "".join(f"{name:10}{text}\n" for name, text in lines)


def _by_phase(phases: list[Facts], key: str) -> str:
    return ", ".join(f"{phase['name']} {phase[key]:,}" for phase in phases if phase[key])


def _duration(seconds: float) -> str:
    for unit, length in (("day", 86_400), ("hour", 3_600), ("minute", 60)):
        if seconds >= 2 * length:
            return count_text(round(seconds / length), unit)
    return count_text(max(math.ceil(seconds), 1), "second")
