"""Records that span several batches: their totals are added up, and their text waits in a spool."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obikmer.kernels.jit import U8Array, U64Matrix
from obikmer.kernels.put import Strings
from obikmer.kernels.search.columns import FIRST_SAMPLE, FOUND
from obikmer.kernels.text.answers import FOUND_AT, VALUES_AT, Records, column_text
from obikmer.pipeline.query.formats import Formatter
from obikmer.pipeline.search.text_spool import TextSpool


class RecordPart(NamedTuple):
    """The answer for one part of a long record."""

    ids: Strings
    totals: U64Matrix
    n_positions: int
    is_last: bool
    letters: U8Array
    """Those that no earlier part had, if the format shows them."""
    detail: dict[int, U8Array]
    """If it is asked for, the text of the values at the positions: for FOUND, and for each sample hit."""

    @classmethod
    def of(cls, record: Records, formatter: Formatter, continued: bool, unfinished: bool) -> "RecordPart":
        (start, stop), overlap = record.sequences.starts.tolist(), formatter.spec.window - 1
        n_positions, detail = max(stop - start - overlap - (not unfinished), 0), {}
        first_shown = start + overlap * continued if formatter.settings.format == "fasta" else stop
        if formatter.settings.detail:
            positions = record.positions[start : start + n_positions]
            text = np.empty(n_positions * len(",4294967295"), np.uint8)
            for column in [FOUND, *FIRST_SAMPLE + np.flatnonzero(record.totals[0, FIRST_SAMPLE:])]:
                detail[column] = text[: column_text(text, positions, column)].copy()
        letters = record.sequences.text[first_shown:stop].copy()
        return cls(record.ids, record.totals.copy(), n_positions, not unfinished, letters, detail)


class LongRecord:
    """Takes the parts of one record, of which the text waits in `spool`."""

    def __init__(self, formatter: Formatter, spool: TextSpool) -> None:
        self._formatter, self._spool = formatter, spool
        self._totals = np.zeros((1, formatter.spec.width), np.uint64)
        nothing = Strings(np.empty(0, np.uint8), np.zeros(2, np.int64))
        self.record = Records(nothing, nothing, self._totals, self._totals[:0])
        """Its id and its totals so far, without its letters."""
        self._letters: list[range] = []
        self._details: list[tuple[int, dict[int, range]]] = []
        spool.clear()

    def add(self, part: RecordPart) -> None:
        self.record = self.record._replace(ids=part.ids)
        self._totals += part.totals
        self._letters.append(self._spool.keep(part.letters))
        self._details.append((part.n_positions, {c: self._spool.keep(t) for c, t in part.detail.items()}))

    def text(self) -> Iterator[bytes]:
        if not (line := self._formatter.format(self.record, detail=False).tobytes()):
            return
        if self._formatter.settings.detail:
            yield line.removesuffix(b"}\n") + FOUND_AT
            yield from self._values(FOUND)
            yield VALUES_AT
            keys, starts = self._formatter.keys
            for n, sample in enumerate(np.flatnonzero(self._totals[0, FIRST_SAMPLE:]).tolist()):
                yield (b"," if n else b"") + keys[starts[sample] : starts[sample + 1]].tobytes()
                yield from self._values(FIRST_SAMPLE + sample)
            line = b"}}\n"
        yield line
        yield from map(self._spool.read, self._letters)

    def _values(self, column: int) -> Iterator[bytes]:
        """A column's values at all positions, as a JSON list."""
        yield b"["
        for n, (n_positions, places) in enumerate(self._details):
            values = self._spool.read(places[column]) if column in places else b",0" * n_positions
            yield values if n else values.removeprefix(b",")
        yield b"]"
