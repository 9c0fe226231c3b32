"""`estimate build`: its options, and the forecast as text."""

import math
from typing import Annotated, Any

import typer

import obikmer
from obikmer.api.output import write_text
from obikmer.cli import options as o
from obikmer.cli.commands.writing import parsed_min_count
from obikmer.cli.reports import Facts, as_json, counted, size

Place = Annotated[
    str | None,
    typer.Option(
        "-o",
        "--output",
        metavar="INDEX",
        help="Where the index would go.  [default: a bucket with --threads, or else a folder]",
    ),
]
Bases = Annotated[
    str | None,
    typer.Option(
        "--bases", metavar="SIZE", help="In place of inputs, so many bases of short reads, such as 10T."
    ),
]
Threads = Annotated[
    int | None,
    typer.Option("--threads", metavar="N", help="The threads of a whole cluster.  [default: this machine]"),
]
ThreadMemory = Annotated[
    str | None,
    typer.Option(
        "--memory-per-thread", metavar="SIZE", help="The memory of each.  [default: 2G with --threads]"
    ),
]
# So that a command line of `build` can be given as it is.
Unused = Annotated[bool, typer.Option("--force", "--keep-intermediate", hidden=True)]

_ORIGINS = {"sketched": "from a sketch", "ntcard": "from the histogram", "assumed": "a guess; give --ntcard"}


def build(
    inputs: o.SampleInputs = None,
    output: Place = None,
    bases: Bases = None,
    threads: Threads = None,
    memory_per_thread: ThreadMemory = None,
    wants_json: o.Json = False,
    samples: o.Samples = None,
    label: o.Label = None,
    group: o.Group = "pair",
    k: o.K = 31,
    m: o.M = None,
    theta: o.Theta = 0.7,
    level_max: o.LevelMax = 6,
    min_count: o.MinCount = "1",
    max_count: o.MaxCount = None,
    payload: o.Payload = "counts",
    layout: o.Layout = None,
    evidence: o.Evidence = "exact",
    b: o.B = None,
    z: o.Z = None,
    block_bits: o.BlockBits = None,
    partition_bits: o.PartitionBits = None,
    abundances: o.Abundances = False,
    ntcard: o.Ntcard = None,
    unused: Unused = False,
    **compute: Any,
) -> None:
    """Forecast what a build would take, and what limits it.

    Give it the arguments of `build`, or --bases. It writes nothing.
    """
    cluster: dict[str, Any] = {"bases": bases, "threads": threads, "memory_per_thread": memory_per_thread}
    reading: dict[str, Any] = {"samples": samples, "label": label, "group": group, "ntcard": ntcard}
    filters: dict[str, Any] = {
        "theta": theta,
        "level_max": level_max,
        "abundances": abundances,
        "min_count": parsed_min_count(min_count),
        "max_count": max_count,
    }
    shape: dict[str, Any] = {
        "k": k,
        "m": m,
        "payload": payload,
        "layout": layout,
        "partition_bits": partition_bits,
    }
    proof: dict[str, Any] = {"evidence": evidence, "b": b, "z": z, "block_bits": block_bits}
    facts = obikmer.estimate_build(
        inputs, output, **cluster, **reading, **filters, **shape, **proof, **compute
    )
    write_text(as_json(facts) if wants_json else _as_text(facts), None)


def _as_text(facts: Facts) -> str:
    kmers = f"{facts['distinct_kmers']:,} distinct, {facts['kept_kmers']:,} kept"
    threads = f"{counted(facts['threads'], 'thread')} of {size(facts['memory_per_thread'])}"
    shape = f"{facts['layout']}, m = {facts['m']}, {counted(facts['partitions'], 'partition')}"
    passes = f"{facts['passes'] or 'no'} regrouping pass{'es' * (facts['passes'] > 1)}"
    lines = [
        ("Input", f"about {counted(facts['bases'], 'base')}, {counted(facts['samples'], 'sample')}"),
        ("K-mers", f"{kmers} ({_ORIGINS[facts['kmers_from']]})"),
        ("Runs on", f"{threads}, into a {facts['store']}"),
        ("Index", f"about {size(facts['index_bytes'])}: {shape}"),
        ("Scratch", f"up to {size(facts['scratch_bytes'])}: {counted(facts['blocks'], 'block')}, {passes}"),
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
            return counted(round(seconds / length), unit)
    return counted(max(math.ceil(seconds), 1), "second")
