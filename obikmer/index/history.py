"""What the log says of each commit. A sample is named by its column too, which no `rename` changes."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from obikmer.index.catalog import Catalog
from obikmer.index.reader import IndexReader
from obikmer.seqio.sources import Source
from obikmer.store.store import digest
from obikmer.store.transactions.log import LogEntry, read_log
from obikmer.version import __version__

SampleNotes = Mapping[int, Mapping[str, Any]]
"""By column, the samples that a commit touched, and of each its `inputs` or the label that it `was`."""


def now() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())


def new_entry(command: str, catalog: Catalog, notes: SampleNotes) -> LogEntry:
    """The entry of a commit that leaves `catalog`. It has no metadata, which could then not be deleted."""
    samples = [{"column": n, "label": catalog.samples[n].label, **notes[n]} for n in sorted(notes)]
    facts = {"time": now(), "command": command, "version": __version__}
    return facts | {"samples": samples, "n_samples": len(catalog.samples)}


def file_notes(sources: Sequence[Source]) -> dict[str, Any]:
    return {"inputs": [{"name": one.name, "size": one.size, "file": file_key(one)} for one in sources]}


def index_notes(reader: IndexReader) -> dict[str, Any]:
    """Of a sample that comes from another index."""
    return {
        "inputs": [{"name": reader.store.name, "size": reader.manifest.size + reader.manifest.pack_bytes}]
    }


def file_key(source: Source) -> str | None:
    """The same for one unchanged file, even under another name on its disk. A pipe has none."""
    if source.stamp is None:
        return None
    # A local stamp ends with the time of the last change of status, which renaming a file updates.
    stamp = source.stamp if source.is_remote else source.stamp.rpartition(":")[0]
    return digest(stamp.encode(errors="surrogateescape"))


def renumbered(columns: Sequence[int], entry: LogEntry) -> LogEntry:
    """An entry in which each sample has its new column, and those with -1 have left no trace."""
    moved = (sample | {"column": columns[sample["column"]]} for sample in entry["samples"])
    return entry | {"samples": [sample for sample in moved if sample["column"] >= 0]}


def known_files(reader: IndexReader) -> dict[str, int]:
    """By `file_key`, the column of each file that a sample was last counted from."""
    samples = (sample for entry in read_log(reader.store, reader.manifest.log) for sample in entry["samples"])
    inputs = {sample["column"]: sample["inputs"] for sample in samples if "inputs" in sample}
    return {one["file"]: column for column, own in inputs.items() for one in own if one.get("file")}


def commits(reader: IndexReader) -> list[dict[str, Any]]:
    """The log as users see it, oldest first."""
    return [_public(entry) for entry in read_log(reader.store, reader.manifest.log)]


def _public(entry: LogEntry) -> dict[str, Any]:
    samples = entry["samples"]
    return entry | {
        "samples": [sample["label"] for sample in samples],
        "inputs": [
            {"sample": sample["label"], "name": one["name"], "size": one["size"]}
            for sample in samples
            for one in sample.get("inputs", ())
        ],
        "renamed": {sample["was"]: sample["label"] for sample in samples if "was" in sample},
    }
