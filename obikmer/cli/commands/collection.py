"""The commands that trace and identify what an index holds."""

from typing import Any

import obikmer
from obikmer.analysis.tables import tsv_field
from obikmer.api.output import write_text
from obikmer.cli import options as o
from obikmer.cli import reports

_LOG_COLUMNS = ("time", "command", "version", "samples", "n_samples")


def log(
    index: o.Index, as_json: o.Json = False, output: o.Output = None, no_header: o.NoHeader = False
) -> None:
    """List the commits that made an index, oldest first.

    Each has the samples that it touched, and the number that it left. --json adds their inputs.
    """
    commits = obikmer.open(index).log()
    if as_json:
        return write_text(reports.as_json(commits), output, [index])
    flat = (commit | {"samples": tsv_field(",".join(commit["samples"]))} for commit in commits)
    rows = [_LOG_COLUMNS] * (not no_header) + [
        tuple(str(commit[name]) for name in _LOG_COLUMNS) for commit in flat
    ]
    write_text("".join("\t".join(row) + "\n" for row in rows), output, [index])


def digest(index: o.Index, output: o.Output = None, *, caching: o.Caching, **compute: Any) -> None:
    """Give one line that identifies the content of an index.

    It covers k, the entropy settings, the labels and all values, however they are ordered or stored.
    """
    opened = obikmer.open(index, **caching)
    write_text(f"{opened.digest(**compute)}\n", output, [index])


def freeze(index: o.Index, undo: o.Undo = False, **compute: Any) -> None:
    """Record and print the digest, and refuse all changes from now on."""
    if mark := obikmer.open(index).freeze(undo=undo, **compute).info()["frozen"]:
        write_text(f"{mark['digest']}\n", None)
