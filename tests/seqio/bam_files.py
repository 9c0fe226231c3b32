"""Writing BAM files byte by byte, so that they can also be wrong."""

import struct

from tests.seqio.reading import bgzf_blocks

CODES = "=ACMGRSVTWYHKDBN"
HEADER = b"BAM\1" + struct.pack("<I", 3) + b"@CO" + struct.pack("<II", 1, 2) + b"c\0" + struct.pack("<I", 99)


def bam_record(name, letters, flag=4, tags=b""):
    codes = [CODES.index(letter) for letter in letters + "="]
    packed = bytes(high << 4 | low for high, low in zip(codes[:-1:2], codes[1::2], strict=True))
    fixed = struct.pack("<iiBBHHHIiii", -1, -1, len(name) + 1, 0, 4680, 0, flag, len(letters), -1, -1, 0)
    body = fixed + name.encode() + b"\0" + packed + b"\x1e" * len(letters) + tags
    return struct.pack("<I", len(body)) + body


def bam(records, block_size=65280):
    return b"".join(bgzf_blocks(HEADER + b"".join(records), block_size))
