"""The blocks of a BGZF file: where they start, and whether the last one is there."""

import logging

from obikmer.seqio.formats import BGZF_HEADER, Malformed
from obikmer.seqio.sources import Source
from obikmer.seqio.streams import Stream, read
from obikmer.seqio.text import FileForm

log = logging.getLogger(__name__)

MAX_BLOCK = 1 << 16
NEARLY_FULL = 64_000  # bytes of text; writers stop short of MAX_BLOCK, some at a line end


def next_block(source: Source, offset: int) -> int:
    """Where the first block at or after `offset` starts; the size of the file if there is none."""
    assert source.size is not None
    stop = min(offset + MAX_BLOCK + 32, source.size)
    with source.open(offset, stop) as stream:
        header = BGZF_HEADER.search(read(stream, stop - offset))
    if header is None and stop < source.size:
        raise Malformed("the file does not go on as BGZF.")
    return offset + header.start() if header else stop


def check_last_block(source: Source, form: FileForm, tail: bytes) -> None:
    """A BGZF file cut between two blocks is valid gzip: only its missing end marker gives it away."""
    if form.wrappers[:1] != ("BGZF",) or not (size := _last_block_text(tail)):
        return
    # Some FASTQ writers leave the marker out. Their last block is short, and ends with a whole record.
    if form.format != "FASTQ" or size >= NEARLY_FULL:
        raise Malformed(
            "the BGZF stream ends early, without its end marker. Is the download complete? "
            "If it is, compress the file again."
        )
    log.warning("%s has no BGZF end marker: check that it is complete.", source.name)


def _last_block_text(tail: bytes) -> int:
    """The bytes of text in the block that ends `tail`. A complete file ends with an empty one."""
    for header in BGZF_HEADER.finditer(tail):
        if header.start() + int.from_bytes(header[1], "little") + 1 == len(tail):
            return int.from_bytes(tail[-4:], "little")
    return 0


class Tally:
    """Passes a stream on, counting its bytes and keeping the last BGZF block's worth."""

    def __init__(self) -> None:
        self.stream: Stream
        self.count = 0
        self.tail = b""

    def readinto(self, buffer: memoryview) -> int:
        count = self.stream.readinto(buffer)
        self.count += count
        fresh = buffer[max(count - MAX_BLOCK, 0) : count]
        self.tail = self.tail[max(len(self.tail) + count - MAX_BLOCK, 0) :] + fresh
        return count
