"""The reads of a BAM file as FASTA text, so that all that reads FASTA reads BAM."""

from collections.abc import Iterator
from typing import cast

import numpy as np
from numpy.typing import NDArray

from obikmer.kernels.parse import bam as kernels
from obikmer.seqio.formats import BAM_MAGIC, Malformed
from obikmer.seqio.streams import Blocks, Stream, fill, read

BUFFER_SIZE = 1 << 20
_ENDS_EARLY = "the BAM file ends in {}. Is it complete?"


class BamReads(Blocks):
    """A stream of FASTA text, from the decompressed content of a BAM file. It holds one record at least."""

    def __init__(self, content: Stream) -> None:
        self._content = content
        self._cursor = np.zeros(1, kernels.CURSOR)[0]
        super().__init__(self._convert())

    @property
    def repeats(self) -> int:
        """Primary records left out so far, for having the name and mate number of the one before."""
        return int(self._cursor["repeats"])

    @property
    def duplex_parents(self) -> int:
        """Simplex reads so far that are also part of a duplex read."""
        return int(self._cursor["duplex_parents"])

    def _convert(self) -> Iterator[bytes]:
        self._skip_header()
        cursor, last_name = self._cursor, np.zeros(kernels.MAX_NAME, np.uint8)
        data, text = np.empty(BUFFER_SIZE, np.uint8), np.empty(BUFFER_SIZE, np.uint8)
        while True:
            outcome = kernels.bam_to_fasta(cursor, data, last_name, text)
            if cursor["written"]:
                yield cast(bytes, text.data[: cursor["written"]])
                cursor["written"] = 0
            if outcome == kernels.BAD_RECORD:
                if data[cursor["at"] :][:4].tobytes() == BAM_MAGIC:
                    raise Malformed("another BAM file starts here. Join BAM files with `samtools cat`.")
                raise Malformed("the sizes in a BAM record contradict each other. Is the file damaged?")
            if outcome == kernels.NEEDS_ROOM:
                if cursor["wanted"] > text.size:
                    text = np.empty(2 * cursor["wanted"], np.uint8)
                continue
            data = self._with_room(data)
            if not (count := fill(self._content, data.data[cursor["end"] :])):
                if cursor["end"]:
                    raise Malformed(_ENDS_EARLY.format("mid-record"))
                return
            cursor["end"] += count

    def _with_room(self, data: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """A buffer that starts with the unread bytes. It grows as data comes, not by what a record claims."""
        cursor = self._cursor
        unread = data[cursor["at"] : cursor["end"]]
        if unread.size == data.size:
            data = np.empty(2 * data.size, np.uint8)
        data[: unread.size] = unread
        cursor["at"], cursor["end"] = 0, unread.size
        return data

    def _skip_header(self) -> None:
        self._skip(len(BAM_MAGIC))
        self._skip(self._number())
        for _ in range(self._number()):
            self._skip(self._number() + 4)  # the name and length of a reference

    def _number(self) -> int:
        return int.from_bytes(self._take(4), "little")

    def _skip(self, size: int) -> None:
        while size:
            size -= len(self._take(min(size, BUFFER_SIZE)))

    def _take(self, size: int) -> bytes:
        if len(taken := read(self._content, size)) < size:
            raise Malformed(_ENDS_EARLY.format("its header"))
        return taken
