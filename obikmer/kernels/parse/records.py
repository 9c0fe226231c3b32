"""Whole records as they stand in their file: copying some, and comparing the ids of mates."""

from obikmer.kernels.jit import I64View, U8Array, U8View, i64, inline, kernel, u64
from obikmer.kernels.put import Strings

_SLASH, _ONE, _FOUR = b"/14"
_BEFORE_UMI = tuple(b":_#+|")


@kernel
def copy_ranges(text: U8View, starts: I64View, stops: I64View, out: U8Array) -> int:
    """Write what `text` has of each range, which may reach past its ends. Returns the bytes written."""
    written = 0
    for i in range(starts.size):
        part, rest = text[max(starts[i], 0) : max(stops[i], 0)], out[written:]
        for j in range(part.size):
            rest[j] = part[j]
        written += part.size
    return written


@kernel
def count_in_step(ones: Strings, others: Strings, stride: int, suffixes: Strings) -> int:
    """How many ids agree before the first pair that does not, taking every `stride`-th of each side.

    They may differ in /1 and /2, or in the two `suffixes`. The same UMI may follow these in both.
    """
    first, second = suffixes.text[: suffixes.starts[1]], suffixes.text[suffixes.starts[1] :]
    count = 0
    for i in range(0, others.starts.size - 1, stride):
        one = ones.text[ones.starts[i] : ones.starts[i + 1]]
        other = others.text[others.starts[i] : others.starts[i + 1]]
        if not _equal(one[: _before_slash(one)], other[: _before_slash(other)]):
            umi = _common_umi(one, other)
            one, other = one[: one.size - umi], other[: other.size - umi]
            cut, other_cut = max(one.size - first.size, 0), max(other.size - second.size, 0)
            has_suffixes = _equal(one[cut:], first) and _equal(other[other_cut:], second)
            if not has_suffixes or not first.size:
                cut, other_cut = _before_slash(one), _before_slash(other)
            if not _equal(one[:cut], other[:other_cut]):
                break
        count += 1
    return count


@inline
def _common_umi(one: U8Array, other: U8Array) -> int:
    """The size of the ending that two ids share, if it starts with a separator."""
    size = 0
    while size < min(one.size, other.size) and one[one.size - 1 - size] == other[other.size - 1 - size]:
        size += 1
    return size if size and i64(one[one.size - size]) in _BEFORE_UMI else 0


@inline
def _before_slash(name: U8Array) -> int:
    """The size of an id without its /1."""
    has_one = name.size > 2 and name[name.size - 2] == _SLASH and _ONE <= name[name.size - 1] <= _FOUR
    return name.size - 2 * has_one


@inline
def _equal(one: U8Array, other: U8Array) -> bool:
    differences = one.size ^ other.size
    for i in range(min(one.size, other.size)):
        differences |= one[u64(i)] ^ other[u64(i)]
    return differences == 0
