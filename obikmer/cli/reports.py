"""Facts as text: the summary of a run, the description of an index, and estimates."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from obikmer.analysis.metadata import some
from obikmer.runtime.watching.display import count_text

Facts = Mapping[str, Any]


def size(n_bytes: int) -> str:
    for power, unit in ((4, "TB"), (3, "GB"), (2, "MB"), (1, "kB")):
        if n_bytes >= 1000**power:
            return f"{n_bytes / 1000**power:.1f} {unit}"
    return count_text(n_bytes, "byte")


def as_json(facts: Facts | Sequence[Facts]) -> str:
    return json.dumps(facts, indent=2, ensure_ascii=False, default=lambda numpy: numpy.tolist()) + "\n"


def as_pairs(facts: Facts, header: bool) -> str:
    """Two columns, with a row for each fact and then one for each count of the histogram."""
    rows = [(name, value) for name, value in facts.items() if name != "histogram"]
    rows += facts.get("histogram", [])
    return "".join(f"{name}\t{value}\n" for name, value in [("name", "value")] * header + rows)


def summary(run: Facts, n_samples: int, n_layers: int) -> str:
    """What a writing command read, dropped and made."""
    lines = dict(_counting(run)) if "occurrences" in run else {}
    if "removed" in run:
        lines["Removed"] = f"{count_text(len(run['removed']), 'sample')}: {some(run['removed'])}"
    held = count_text(run["n_kmers"], "k-mer"), count_text(n_samples, "sample"), count_text(n_layers, "layer")
    lines["Index"] = f"{', '.join(held)}; {size(run['bytes'])}"
    if run["n_kmers"]:
        lines["Index"] += f", {8 * run['bytes'] / run['n_kmers']:.1f} bits per k-mer"
    phases = ", ".join(f"{phase} {seconds:.2f}" for phase, seconds in run["phases"].items())
    lines["Time"] = f"{run['seconds']:.1f} s ({phases})" if phases else f"{run['seconds']:.1f} s"
    return "\n".join(f"{name:9}{text}" for name, text in lines.items())


def _counting(run: Facts) -> Iterator[tuple[str, str]]:
    def share(name: str) -> str:
        return f"{run[name]:,} ({run[name] / run['distinct']:.1%})" if run[name] else "0"

    yield (
        "Read",
        f"{count_text(run['occurrences'], 'k-mer')}, {run['distinct']:,} distinct within their sample",
    )
    occurrences = count_text(run["dropped_entropy_occurrences"], "occurrence")
    yield (
        "Dropped",
        f"{share('dropped_entropy')} by entropy, with {occurrences}; "
        f"{share('dropped_min_count')} by --min-count; {share('dropped_max_count')} by --max-count",
    )
    yield "Kept", f"{share('kept')}, which made {count_text(run['new_kmers'], 'new k-mer')}"


def info(index: Facts) -> str:
    """An index's parameters, then tables of its samples, layers and components."""
    entropy = f"above {index['theta']:g}, in words of up to {index['level_max']}" if index["theta"] else "any"
    parameters = {
        "Format": f"version {index['format_version']}",
        "K-mers": f"{index['n_kmers']:,}",
        "k, m": f"{index['k']}, {index['m']}",
        "Entropy": entropy,
        "Abundance": _bounds(index),
        "Payload": index["payload"],
        "Evidence": _evidence(index["evidence"], index["k"]),
        "Layout": ", ".join(
            [
                index["layout"],
                count_text(index["n_partitions"], "partition"),
                count_text(index["n_layers"], "layer"),
            ]
        ),
        "Samples": f"{len(index['samples']):,}",
    }
    if frozen := index["frozen"]:
        parameters |= {"Frozen": frozen["time"], "Digest": frozen["digest"]}
    samples = [
        [s["label"], s["kmers"], s["total"], _bounds(s), ", ".join(map("=".join, s["metadata"].items()))]
        for s in index["samples"]
    ]
    layers = [[str(number), layer["n_kmers"]] for number, layer in enumerate(index["layers"], 1)]
    parts = [
        [part, n_bytes, index["bits_per_kmer"][part]] for part, n_bytes in index["bytes"].items() if n_bytes
    ]
    sections = [
        "".join(f"{name:11}{value}\n" for name, value in parameters.items()),
        _table(["Sample", "K-mers", "Total", "Abundance", "Metadata"], samples),
        _table(["Layer", "K-mers"], layers),
        _table(["Component", "Bytes", "Bits per k-mer"], sorted(parts, key=lambda row: row[0] == "total")),
    ]
    return "\n".join(filter(None, sections))


def _bounds(owner: Facts) -> str:
    least, most = owner["min_count"], owner["max_count"]
    return f"{least} or more" if most is None else f"{least} to {most}"


def _evidence(evidence: Facts, k: int) -> str:
    if evidence["kind"] == "exact":
        return "exact" if evidence["block_bits"] is None else f"exact, block bits {evidence['block_bits']}"
    return f"approx, b = {evidence['b']}, z = {evidence['z']} (effective k {k + evidence['z'] - 1})"


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Aligned columns: text to the left, numbers to the right."""
    if not rows:
        return ""
    cells = [header, *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = [str.ljust if isinstance(value, str) else str.rjust for value in rows[0]]
    lines = (zip(sides, row, widths, strict=True) for row in cells)
    return "".join("  ".join(pad(cell, width) for pad, cell, width in line).rstrip() + "\n" for line in lines)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}"
    return f"{value:,}" if isinstance(value, int) else "-" if value is None else str(value)
