"""Records that span several batches: their totals are added up, and their text waits in a spool."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.errors import ObikmerError
from obikmer.kernels.jit import U8Array, U64Matrix
from obikmer.kernels.put import Strings
from obikmer.kernels.search.hits import FIRST_SAMPLE, FOUND
from obikmer.kernels.text.answers import FOUND_AT, VALUES_AT, Records, detail_columns
from obikmer.pipeline.query.batches import Batch
from obikmer.pipeline.query.formats import Formatter, detail_room

_KEPT_IN_MEMORY = 1 << 22
_OFFSET = np.dtype(np.int64).itemsize


class Part(NamedTuple):
    """The answer for one part of a long record."""

    ids: Strings
    totals: U64Matrix
    n_positions: int
    is_last: bool
    # The letters that no earlier part had, if the format shows them.
    letters: U8Array
    # The text of each column's values at the positions, if the detail is asked for.
    detail: Strings

    @classmethod
    def of(cls, batch: Batch, records: Records, formatter: Formatter) -> "Part":
        settings, letters = formatter.settings, batch.sequences.text
        overlap = formatter.question.window - 1
        n_positions = max(letters.size - overlap - (not batch.unfinished), 0)
        shown = letters[overlap * batch.continued :] if settings.format == "fasta" else letters[:0].copy()
        detail = Strings(np.empty(0, np.uint8), np.empty(0, np.int64))
        if settings.detail:
            positions, totals = records.positions[:n_positions], records.totals[0]
            text, starts = np.empty(detail_room(positions), np.uint8), np.empty(totals.size + 1, np.int64)
            detail = Strings(text[: detail_columns(positions, totals, starts, text)], starts)
        return cls(batch.ids, records.totals, n_positions, not batch.unfinished, shown, detail)


class _Spooled(NamedTuple):
    """Where a part lies in the spool: the starts of its columns, their text, and its letters."""

    starts: int
    text: int
    letters: int
    end: int
    n_positions: int


class LongRecord:
    """Takes the parts of one record after another, and writes each record when its last part has come."""

    def __init__(self, formatter: Formatter, file: BinaryIO) -> None:
        self._formatter, self._file = formatter, file
        self._totals = np.zeros((1, formatter.question.width), np.uint64)
        self._parts: list[_Spooled] = []
        self._spool = tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY, prefix="obikmer-")  # noqa: SIM115

    def close(self) -> None:
        # Closing flushes, which fails again if the disk was full.
        with contextlib.suppress(OSError):
            self._spool.close()

    def add(self, part: Part) -> None:
        self._totals += part.totals
        offsets = [self._spool.seek(0, os.SEEK_END)]
        for array in (part.detail.starts, part.detail.text, part.letters):
            offsets.append(offsets[-1] + self._keep(array))
        starts, text, letters, end = offsets
        self._parts.append(_Spooled(starts, text, letters, end, part.n_positions))
        if part.is_last:
            if self._formatter.settings.choose(self._totals).size:
                self._file.writelines(self._text(part.ids))
            self._totals[:] = 0
            self._parts.clear()
            self._spool.truncate(0)

    def _keep(self, array: NDArray[np.integer]) -> int:
        try:
            self._spool.write(array.data)
            self._spool.flush()
        except OSError as error:
            raise ObikmerError(
                f"{tempfile.gettempdir()}: the text of a long record cannot wait here: {error.strerror}. "
                "Set TMPDIR to a folder with more room."
            ) from None
        return array.nbytes

    def _text(self, ids: Strings) -> Iterator[bytes]:
        no_letters = Strings(np.empty(0, np.uint8), np.zeros(2, np.int64))
        records = Records(ids, no_letters, self._totals, self._totals[:0])
        line = self._formatter.format(records, detail=False).tobytes()
        if self._formatter.settings.detail:
            yield line.removesuffix(b"}\n") + FOUND_AT
            yield from self._values(FOUND)
            yield VALUES_AT
            for n, sample in enumerate(np.flatnonzero(self._totals[0, FIRST_SAMPLE:]).tolist()):
                yield (b"," if n else b"") + self._key(sample)
                yield from self._values(FIRST_SAMPLE + sample)
            yield b"}}\n"
        else:
            yield line
        for part in self._parts:
            yield self._read(part.letters, part.end)

    def _key(self, sample: int) -> bytes:
        keys = self._formatter.keys
        return keys.text[keys.starts[sample] : keys.starts[sample + 1]].tobytes()

    def _values(self, column: int) -> Iterator[bytes]:
        """A column's values at all positions, as a JSON list."""
        yield b"["
        for n, part in enumerate(self._parts):
            entry = part.starts + column * _OFFSET
            start, stop = np.frombuffer(self._read(entry, entry + 2 * _OFFSET), np.int64).tolist()
            values = self._read(part.text + start, part.text + stop) or b",0" * part.n_positions
            yield values if n else values.removeprefix(b",")
        yield b"]"

    def _read(self, start: int, stop: int) -> bytes:
        self._spool.seek(start)
        return self._spool.read(stop - start)
