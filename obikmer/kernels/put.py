"""Writing text into byte arrays. Each `put_` function writes at `at` and returns where it stopped.

None checks for room: callers allocate an upper bound, and `SLACK` bytes for whole-word writes.
"""

from typing import NamedTuple

import numpy as np

from obikmer.kernels.intrinsics import store_word
from obikmer.kernels.jit import U64, I64Array, U8Array, U8View, i64, inline, routine, u64
from obikmer.kernels.kmers import Kmer, bits_of, to_top, top_word

SLACK = 64
TAB, NEWLINE, QUOTE, APOSTROPHE, BACKSLASH, COMMA, POINT, ZERO = b"\t\n\"'\\,.0"
_EQUALS, _PLUS, _MINUS, _AT = b"=+-@"
_MILLION = u64(1_000_000)


def literal(text: bytes) -> U8View:
    """Text that a kernel can use as a constant."""
    return np.frombuffer(text, np.uint8).copy()


_HEXADECIMAL = literal(b"0123456789abcdef")
_ESCAPE = literal(b"\\u00")
# The four letters that each byte of a k-mer stands for, as a little-endian word.
FOUR_LETTERS = literal(b"ACGT")[(np.arange(256)[:, None] >> [6, 4, 2, 0]) & 3].copy().view("<u4").ravel()


class Strings(NamedTuple):
    """String i is `text[starts[i]:starts[i + 1]]`."""

    text: U8Array
    starts: I64Array


@inline
def put_byte(out: U8Array, at: int, byte: int) -> int:
    out[u64(at)] = byte
    return at + 1


@routine
def put_text(out: U8Array, at: int, text: U8View) -> int:
    for i in range(text.size):
        out[u64(at + i)] = text[i]
    return at + text.size


@inline
def put_string(out: U8Array, at: int, strings: Strings, index: int) -> int:
    return put_text(out, at, strings.text[strings.starts[index] : strings.starts[index + 1]])


@inline
def put_kmer(out: U8Array, at: int, kmer: Kmer, k: int) -> int:
    """Spell a k-mer, eight bases at a time. It writes 32 bytes for each word, whatever k is."""
    bases = to_top(kmer, k)
    for offset in range(0, bits_of(kmer) // 2, 8):
        word = top_word(bases)
        first, second = FOUR_LETTERS[word >> u64(56)], FOUR_LETTERS[(word >> u64(48)) & u64(255)]
        store_word(out, at + offset, u64(first) | (u64(second) << u64(32)))
        bases <<= u64(16)
    return at + k


@inline
def _put_digits(out: U8Array, at: int, number: U64, digits: int) -> int:
    for i in range(digits - 1, -1, -1):
        out[u64(at + i)] = u64(ZERO) + number % u64(10)
        number //= u64(10)
    return at + digits


@routine
def _put_long_number(out: U8Array, at: int, number: U64) -> int:
    digits, rest = 2, number // u64(100)
    while rest:
        digits, rest = digits + 1, rest // u64(10)
    return _put_digits(out, at, number, digits)


@inline
def put_number(out: U8Array, at: int, number: U64) -> int:
    if number < u64(10):
        return put_byte(out, at, ZERO + i64(number))
    return _put_long_number(out, at, number)


@routine
def put_ratio(out: U8Array, at: int, numerator: U64, denominator: U64) -> int:
    """A quotient with six decimals, a tie rounded to even. Nothing over nothing is 0."""
    whole, millionths = u64(0), u64(0)
    if numerator and denominator:
        whole, scaled = numerator // denominator, numerator % denominator * _MILLION
        millionths = scaled // denominator
        millionths += u64(u64(2) * (scaled % denominator) + (millionths & u64(1)) > denominator)
        whole += u64(millionths == _MILLION)
    at = put_byte(out, put_number(out, at, whole), POINT)
    return _put_digits(out, at, millionths, 6)


@routine
def put_field(out: U8Array, at: int, strings: Strings, index: int) -> int:
    """A TSV field that is read back as text, in at most twice its length and 2 bytes."""
    text = strings.text[strings.starts[index] : strings.starts[index + 1]]
    first = text[0] if text.size else 0
    if first == QUOTE:
        at = put_byte(out, at, QUOTE)
        for byte in text:
            at = put_byte(out, at, byte)
            if byte == QUOTE:
                at = put_byte(out, at, QUOTE)
        return put_byte(out, at, QUOTE)
    if first in (_EQUALS, _PLUS, _MINUS, _AT):
        at = put_byte(out, at, APOSTROPHE)
    return put_text(out, at, text)


@routine
def _utf8_length(text: U8View, i: int) -> int:
    """The length of the well-formed multi-byte character at `text[i]`, or 0."""
    lead = text[i]
    length = 2 if lead < 0xE0 else 3 if lead < 0xF0 else 4
    if lead < 0xC2 or lead > 0xF4 or i + length > text.size:
        return 0
    for j in range(i + 1, i + length):
        if text[j] & 0xC0 != 0x80:
            return 0
    # The second byte rules out overlong forms, surrogates and what lies past U+10FFFF.
    least = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
    most = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
    return length if least <= text[i + 1] <= most else 0


@routine
def put_json_string(out: U8Array, at: int, strings: Strings, index: int) -> int:
    """A JSON string, in at most six times its length and 2 bytes. What is not UTF-8 is read as Latin-1."""
    text = strings.text[strings.starts[index] : strings.starts[index + 1]]
    at, i = put_byte(out, at, QUOTE), 0
    while i < text.size:
        byte = i64(text[i])
        length = i64(byte >= 0x20) if byte < 0x80 else _utf8_length(text, i)
        if length == 0:
            at = put_byte(out, put_text(out, at, _ESCAPE), _HEXADECIMAL[byte >> 4])
            at = put_byte(out, at, _HEXADECIMAL[byte & 15])
        elif byte in (QUOTE, BACKSLASH):
            at = put_byte(out, at, BACKSLASH)
        for j in range(i, i + length):
            at = put_byte(out, at, text[j])
        i += max(length, 1)
    return put_byte(out, at, QUOTE)
