"""Which splits of the inputs each scatter task reads, and which finished tasks can stand for some of them.

A task's receipt says what it read. It serves any later command that still has those files unchanged, so
mending, removing or adding one file costs only the tasks that held it.
"""

import collections
import itertools
import json
import math
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from obikmer.pipeline.binned.blocks import StoredBlock
from obikmer.pipeline.shuffle.grouping import grouped
from obikmer.seqio.sources import Source
from obikmer.seqio.splits import Seam, Split, seams_agree, split, whole
from obikmer.store.store import REQUESTS_AT_ONCE, concurrently, digest


class Input(NamedTuple):
    """A source of a sample. `key` changes with its content, and tells apart two mentions of it."""

    key: str
    sample: int
    source: Source


@dataclass(frozen=True)
class InputSplit:
    key: str
    sample: int
    split: Split


class SplitReport(NamedTuple):
    """What came of a split. `sample` counts from the first of its task. `size` is None for a whole source."""

    key: str
    sample: int
    start: int
    size: int | None
    n_kmers: int
    seam: Seam
    ignored_abundance: bool = False
    """Whether the file begins with a header whose abundance was not used."""


class ScatterReceipt(NamedTuple):
    """What a task read and wrote, and the memory that it had. Samples count from the first of the task."""

    reports: list[SplitReport]
    blocks: list[StoredBlock]
    memory: int


def keyed(sources: Iterable[tuple[int, Source]]) -> dict[str, Input]:
    """Sources with the number of their sample, by key, in order."""
    mentions: collections.Counter[str] = collections.Counter()
    inputs = {}
    for sample, source in sources:
        mentions[source.name] += 1
        key = digest(json.dumps([source.name, source.stamp, mentions[source.name]]).encode())
        inputs[key] = Input(key, sample, source)
    return inputs


def extent(given: InputSplit) -> tuple[int, int | None]:
    """The start and the size, as a report has them."""
    return given.split.start, None if given.split.form is None else given.split.size


def batch_name(batch: list[InputSplit]) -> str:
    described = [(given.key, given.sample - batch[0].sample, *extent(given)) for given in batch]
    return f"block_{digest(json.dumps(described).encode())}"


class Coverage:
    """The `receipts` that fit `inputs` and overlap no earlier one, in the order of the inputs.

    The inputs of `keep_whole` must not be read in parts.
    """

    def __init__(
        self, inputs: dict[str, Input], receipts: Iterable[ScatterReceipt], keep_whole: Container[str]
    ) -> None:
        self._inputs, self._keep_whole = inputs, keep_whole
        self._reports: dict[str, list[SplitReport]] = {key: [] for key in inputs}
        self.receipts = [receipt for receipt in receipts if self._adopt(receipt)]
        places = {key: place for place, key in enumerate(inputs)}
        self.receipts.sort(key=lambda receipt: (places[receipt.reports[0].key], receipt.reports[0].start))
        for reports in self._reports.values():
            reports.sort(key=lambda report: report.start)

    def _adopt(self, receipt: ScatterReceipt) -> bool:
        if not all(report.key in self._inputs and self._is_free(report) for report in receipt.reports):
            return False
        if len({self._inputs[report.key].sample - report.sample for report in receipt.reports}) > 1:
            return False
        for report in receipt.reports:
            self._reports[report.key].append(report)
        return True

    def _is_free(self, new: SplitReport) -> bool:
        if new.size is None:
            return not self._reports[new.key]
        return new.key not in self._keep_whole and all(
            old.size is not None and (old.start + old.size <= new.start or new.start + new.size <= old.start)
            for old in self._reports[new.key]
        )

    def blocks(self) -> list[StoredBlock]:
        """The blocks of the receipts, with the numbers that their samples have now."""
        return [
            block._replace(
                notes=(block.notes[0] + self._inputs[receipt.reports[0].key].sample, block.notes[1])
            )
            for receipt in self.receipts
            for block in receipt.blocks
        ]

    def occurrences(self, n_samples: int) -> list[int]:
        """The k-mers read for each sample."""
        totals = [0] * n_samples
        for key, reports in self._reports.items():
            totals[self._inputs[key].sample] += sum(report.n_kmers for report in reports)
        return totals

    def with_ignored_abundances(self) -> list[Source]:
        return [
            self._inputs[key].source for key, own in self._reports.items() if own and own[0].ignored_abundance
        ]

    def wrongly_split(self) -> set[str]:
        """The inputs, once all are covered, whose parts did not read what one parser would have."""
        return {key for key, own in self._reports.items() if own and not seams_agree(r.seam for r in own)}

    def batches(self, bases: int, file_bases: int) -> list[list[InputSplit]]:
        """What is left of the files. Large ones are split and small ones joined, to about `bases`."""
        files = [given for given in self._inputs.values() if not given.source.is_stream]
        # Splitting reads the head of each large file.
        at_once = REQUESTS_AT_ONCE if any(given.source.is_remote for given in files) else 1
        cuts = concurrently(lambda given: self._unread(given, bases), files, at_once)
        splits = (InputSplit(f.key, f.sample, one) for f, own in zip(files, cuts, strict=True) for one in own)
        return list(grouped(splits, lambda given: given.split.weight, bases, file_bases))

    def _unread(self, given: Input, bases: int) -> list[Split]:
        source, reports = given.source, self._reports[given.key]
        if not reports:
            return [whole(source)] if given.key in self._keep_whole else split(source, bases)
        if reports[0].size is None:
            return []
        everything = whole(source)
        edges = [0, *(edge for r in reports for edge in (r.start, r.start + (r.size or 0))), everything.size]
        gaps = [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]
        density, form, splits = everything.weight / everything.size, gaps and source.form(), []
        for start, stop in gaps:
            count = min(max(round((stop - start) * density / bases), 1), stop - start)
            cuts = itertools.pairwise(start + (stop - start) * n // count for n in range(count + 1))
            splits += [Split(source, b - a, math.ceil((b - a) * density), a, form or None) for a, b in cuts]
        return splits
