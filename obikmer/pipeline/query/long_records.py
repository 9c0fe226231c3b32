"""Records that span several batches: their totals are added up, and their text waits in a spool."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obikmer.index.layers.adding import empty_rows
from obikmer.kernels.jit import U8Array, U64Matrix
from obikmer.kernels.put import Strings
from obikmer.kernels.search.answers import Answers
from obikmer.kernels.search.totals import SampleValues
from obikmer.kernels.text.answers import FOUND_AT, VALUES_AT, Records, column_text
from obikmer.pipeline.query.formats import Formatter
from obikmer.pipeline.search.text_spool import TextSpool

# In place of a sample: the list that says which positions are found.
_FOUND = -1
_NO_TEXT = Strings(np.empty(0, np.uint8), np.zeros(2, np.int64))


class RecordPart(NamedTuple):
    """The answer for one part of a long record."""

    ids: Strings
    totals: U64Matrix
    values: SampleValues
    n_positions: int
    is_last: bool
    letters: U8Array
    """Those that no earlier part had, if the format shows them."""
    detail: dict[int, U8Array]
    """If it is asked for, the text of the values at the positions: for `_FOUND`, and each sample hit."""

    @classmethod
    def of(cls, record: Records, formatter: Formatter, continued: bool, unfinished: bool) -> "RecordPart":
        (start, stop), overlap = record.sequences.starts.tolist(), formatter.spec.window - 1
        n_positions, detail = max(stop - start - overlap - (not unfinished), 0), {}
        first_shown = start + overlap * continued if formatter.settings.format == "fasta" else stop
        answers = record.answers
        if formatter.settings.detail:
            text = np.empty(n_positions * len(",4294967295"), np.uint8)
            cursors = answers.position_values.starts.copy()
            for sample in [_FOUND, *answers.values.samples.tolist()]:
                size = column_text(answers, start, start + n_positions, sample, cursors, text)
                detail[sample] = text[:size].copy()
        letters = record.sequences.text[first_shown:stop].copy()
        return cls(record.ids, answers.totals, answers.values, n_positions, not unfinished, letters, detail)


class LongRecord:
    """Takes the parts of one record, of which the text waits in `spool`."""

    def __init__(self, formatter: Formatter, spool: TextSpool) -> None:
        self._formatter, self._spool = formatter, spool
        self._ids, self._totals = _NO_TEXT, np.zeros((1, 2), np.uint64)
        self._samples, self._values = np.empty(0, np.uint32), np.empty(0, np.uint64)
        self._letters: list[range] = []
        self._details: list[tuple[int, dict[int, range]]] = []
        spool.clear()

    def add(self, part: RecordPart) -> None:
        self._ids, self._totals = part.ids, self._totals + part.totals
        amounts = np.append(self._values, part.values.values)
        self._samples, places = np.unique(np.append(self._samples, part.values.samples), return_inverse=True)
        self._values = np.zeros(self._samples.size, np.uint64)
        np.add.at(self._values, places, amounts)
        self._letters.append(self._spool.keep(part.letters))
        self._details.append((part.n_positions, {c: self._spool.keep(t) for c, t in part.detail.items()}))

    @property
    def record(self) -> Records:
        """Its id and its totals, without its letters and its detail."""
        values = SampleValues(np.array([0, self._samples.size]), self._samples, self._values)
        return Records(self._ids, _NO_TEXT, Answers(self._totals, values, self._totals[:0], empty_rows(0, 0)))

    def text(self) -> Iterator[bytes]:
        if not (line := self._formatter.format(self.record, detail=False).tobytes()):
            return
        if self._formatter.settings.detail:
            yield line.removesuffix(b"}\n") + FOUND_AT
            yield from self._list(_FOUND)
            yield VALUES_AT
            keys, starts = self._formatter.keys
            shown = self._formatter.settings.choose(self.record.answers)[0].values.samples
            for n, sample in enumerate(shown.tolist()):
                yield (b"," if n else b"") + keys[starts[sample] : starts[sample + 1]].tobytes()
                yield from self._list(sample)
            line = b"}}\n"
        yield line
        yield from map(self._spool.read, self._letters)

    def _list(self, sample: int) -> Iterator[bytes]:
        """A sample's values at all positions, as a JSON list."""
        yield b"["
        for n, (n_positions, places) in enumerate(self._details):
            values = self._spool.read(places[sample]) if sample in places else b",0" * n_positions
            yield values if n else values.removeprefix(b",")
        yield b"]"
