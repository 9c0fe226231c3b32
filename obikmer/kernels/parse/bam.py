"""From the binary records of a BAM file to FASTA text: the reads that `samtools fastq` gives."""

from typing import Annotated, Any, TypeAlias

import numba
import numpy as np

from obikmer.kernels.jit import U8Array, i64, inline, kernel, u64

# Outcomes. With NEEDS_DATA, `wanted` is the size of the record at `at`; with NEEDS_ROOM, that of its text.
NEEDS_DATA, NEEDS_ROOM, BAD_RECORD = range(3)
MAX_NAME = 256

CURSOR = np.dtype(
    [
        (name, np.int64)
        for name in (
            "at",
            "end",
            "written",
            "wanted",
            "name_size",  # of the latest primary record
            "mates_seen",  # a bit for each of unpaired, first and second, among the records of that name
            "repeats",  # records left out because the one before had their name and mate number
            "duplex_parents",  # reads that Dorado tags dx:i:-1, having also made a duplex read of them
        )
    ],
    align=True,
)
Cursor: TypeAlias = Annotated[Any, numba.from_dtype(CURSOR)]

# Offsets in a record, its size field included.
_NAME_SIZE, _CIGAR_SIZE, _FLAG, _LENGTH, _NAME = 12, 16, 18, 20, 36
_PAIRED, _REVERSE, _FIRST, _SECOND, _NOT_PRIMARY = 0x1, 0x10, 0x40, 0x80, 0x900
_TEXT_FRAME = len(">/1\n\n") + 1
_HEADER, _SLASH, _ZERO, _LF, _SPACE = b">/0\n "
_D, _X, _ARRAY = b"dxB"
_SIGNED = tuple(b"csi")
_NUMBER_SIZES = np.zeros(256, np.int64)
_NUMBER_SIZES[list(b"AcCsSiIf")] = 1, 1, 1, 2, 2, 4, 4, 4


def _pairs(letters: bytes, order: int) -> Any:
    """The two letters that each byte stands for."""
    return np.array([[letters[byte >> 4], letters[byte & 15]][::order] for byte in range(256)], np.uint8)


# "=" stands for the base of a reference that is not at hand.
_FORWARD = _pairs(b"NACMGRSVTWYHKDBN", 1)
_BACKWARD = _pairs(b"NTGKCYSBAWRDMHVN", -1)


@kernel
def bam_to_fasta(cursor: Cursor, data: U8Array, last_name: U8Array, text: U8Array) -> int:
    """Append the reads of the whole records in `data[at:end]` to `text[:written]`."""
    while True:
        record = data[cursor.at : cursor.end]
        cursor.wanted = _NAME
        if record.size < _NAME:
            return NEEDS_DATA
        size, length = 4 + _number(record, 0, 4), _number(record, _LENGTH, 4)
        name_size, flag = i64(record[_NAME_SIZE]) - 1, _number(record, _FLAG, 2)
        bases = _NAME + name_size + 1 + 4 * _number(record, _CIGAR_SIZE, 2)
        if name_size < 0 or size >> 31 or bases + (length + 1) // 2 + length > size:
            return BAD_RECORD
        cursor.wanted = size
        if record.size < size:
            return NEEDS_DATA
        if record[_NAME + name_size]:
            return BAD_RECORD
        if length and not flag & _NOT_PRIMARY:
            cursor.wanted = name_size + length + _TEXT_FRAME
            if cursor.written + cursor.wanted > text.size:
                return NEEDS_ROOM
            name = record[_NAME : _NAME + name_size]
            mate = _mate_number(flag)
            if _is_repeat(cursor, last_name, name, mate):
                cursor.repeats += 1
            else:
                cursor.written += _put_header(name, mate if flag & _PAIRED else 0, text[cursor.written :])
                _put_letters(record[bases:], length, flag & _REVERSE, text[cursor.written :])
                cursor.written += length + 1
                cursor.duplex_parents += _is_duplex_parent(record[bases + (length + 1) // 2 + length : size])
        cursor.at += size


@inline
def _number(record: U8Array, at: int, size: int) -> int:
    number = 0
    for i in range(size):
        number |= i64(record[u64(at + i)]) << 8 * i
    return number


@inline
def _is_duplex_parent(tags: U8Array) -> bool:
    """Each tag is two letters, a type, and a number, a text that ends in a zero or an array."""
    at = 0
    while at + 4 <= tags.size:
        kind = tags[at + 2]
        if tags[at] == _D and tags[at + 1] == _X:
            return kind in _SIGNED and tags[at + 3] == 255
        at += 3
        if kind == _ARRAY and at + 5 <= tags.size:
            at += 5 + _NUMBER_SIZES[tags[at]] * _number(tags, at + 1, 4)
        elif _NUMBER_SIZES[kind]:
            at += _NUMBER_SIZES[kind]
        else:
            while at < tags.size and tags[u64(at)]:
                at += 1
            at += 1
    return False


@inline
def _mate_number(flag: int) -> int:
    which = flag & (_FIRST | _SECOND)
    return 1 if which == _FIRST else 2 if which == _SECOND else 0


@inline
def _is_repeat(cursor: Cursor, last_name: U8Array, name: U8Array, mate: int) -> bool:
    differences = cursor.name_size ^ name.size
    for i in range(name.size):
        differences |= last_name[i] ^ name[i]
        last_name[i] = name[i]
    seen = 0 if differences else cursor.mates_seen
    cursor.name_size, cursor.mates_seen = name.size, seen | 1 << mate
    return seen >> mate & 1 == 1


@inline
def _put_header(name: U8Array, mate: int, text: U8Array) -> int:
    text[0] = _HEADER
    for i in range(name.size):
        text[u64(i + 1)] = max(name[i], _SPACE)  # a line end in a name must not start a sequence
    size = 1 + name.size
    if mate:
        text[size], text[size + 1] = _SLASH, _ZERO + mate
        size += 2
    text[size] = _LF
    return size + 1


@inline
def _put_letters(packed: U8Array, length: int, reverse: int, text: U8Array) -> None:
    n_bytes, odd = length // 2, length & 1
    if reverse:
        text[0] = _BACKWARD[packed[n_bytes], 1]
        for i in range(n_bytes):
            byte = packed[u64(n_bytes - 1 - i)]
            text[u64(odd + 2 * i)], text[u64(odd + 2 * i + 1)] = _BACKWARD[byte, 0], _BACKWARD[byte, 1]
    else:
        for i in range(n_bytes + odd):
            text[u64(2 * i)], text[u64(2 * i + 1)] = _FORWARD[packed[i], 0], _FORWARD[packed[i], 1]
    text[length] = _LF
