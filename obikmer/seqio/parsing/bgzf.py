"""The blocks of a BGZF file: where they start, and whether the last one is there."""

from obikmer.seqio.formats import BGZF_HEADER, Malformed
from obikmer.seqio.sources import Source
from obikmer.seqio.streams import read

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


def last_block_text(tail: bytes) -> int:
    """The bytes of text in the block that ends `tail`. A complete file ends with an empty one."""
    for header in BGZF_HEADER.finditer(tail):
        if header.start() + int.from_bytes(header[1], "little") + 1 == len(tail):
            return int.from_bytes(tail[-4:], "little")
    return 0
