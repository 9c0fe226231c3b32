"""K-mers as strings and as integers.

Users see k-mers of over 32 bases as rows of two words. Kernels take the same bytes as items of `kmer_dtype`.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obikmer.errors import UsageError
from obikmer.index.settings import MAX_K
from obikmer.kernels.jit import KmerArray
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.put import FOUR_LETTERS

Kmers: TypeAlias = str | Iterable[str] | ArrayLike

_CODES = np.full(256, 4, np.uint8)
_CODES[list(b"ACGTUacgtu")] = [0, 1, 2, 3, 3] * 2


def encode(kmers: str | Iterable[str], k: int | None = None) -> NDArray[np.uint64]:
    """K-mers of one length as integers: 2 bits a base, the first base most significant.

    Args:
        kmers: Strings. Case is ignored and U is T. The strand is kept.
        k: Their length, up to 63. Default: that of the first.

    Returns:
        uint64[n] up to k = 32. Above, uint64[n, 2], with the high word first.

    Example:
        >>> obikmer.encode(["AAC", "TTT"]).tolist()
        [1, 63]
        >>> obikmer.encode("G" + "A" * 31 + "C").tolist()
        [[2, 1]]
    """
    words = _as_list(kmers)
    if not words:
        return as_words(np.empty(0, kmer_dtype(1 if k is None else _checked_length(k))))
    try:
        letters = np.frombuffer("".join(words).encode("ascii", "replace"), np.uint8)
    except TypeError:
        raise UsageError("K-mers are given either all as strings or all as integers.") from None
    k = _checked_length(len(words[0]) if k is None else k)
    if (wrong := np.flatnonzero(np.fromiter(map(len, words), np.int64, len(words)) != k)).size:
        word = words[wrong[0]]
        raise UsageError(f"The k-mer {_shown(word)} has {len(word)} letters, where k is {k}.")
    codes = _CODES[letters]
    if codes.max() > 3:
        row, place = divmod(int(codes.argmax()), k)
        word = words[row]
        raise UsageError(f"Letter {place + 1} of the k-mer {word!r} is {word[place]!r}, not A, C, G, T or U.")
    padded = np.zeros((len(words), 4 * kmer_dtype(k).itemsize), np.uint8)
    padded[:, -k:] = codes.reshape(-1, k)
    # The product gathers the four codes of a word in its top byte, the first one highest.
    packed = (padded.view("<u4") * np.uint32(0x40100401) >> 24).astype(np.uint8)
    return as_words(packed.view(">u8").ravel().astype(np.uint64).view(kmer_dtype(k)))


def decode(kmers: ArrayLike, k: int) -> NDArray[np.str_]:
    """The upper-case strings of encoded k-mers.

    Args:
        kmers: Integers, in the shape that `encode` gives.
        k: Their length, up to 63.

    Example:
        >>> obikmer.decode([1, 63], 3).tolist()
        ['AAC', 'TTT']
    """
    k = _checked_length(k)
    items = _as_items(kmers, k)
    packed = items.view(np.uint64).astype(">u8").view(np.uint8)
    letters = FOUR_LETTERS[packed].view(np.uint8).reshape(-1, 4 * items.itemsize)[:, -k:]
    return letters.astype(np.uint32, order="C").view(f"U{k}").ravel()


def as_words(kmers: KmerArray) -> NDArray[np.uint64]:
    """The k-mers of kernels as users see them, without a copy."""
    return kmers if kmers.itemsize == 8 else kmers.view(np.uint64).reshape(-1, 2)


def read_kmers(kmers: Kmers, k: int) -> tuple[KmerArray, list[str]]:
    """The k-mers as kernels take them, and as the strings that they were given as, if they were."""
    if isinstance(kmers, np.ndarray) and kmers.dtype.kind in "iu":
        return _as_items(kmers, k), []
    items = _as_list(kmers)
    if items and isinstance(items[0], str):
        return encode(items, k).ravel().view(kmer_dtype(k)), items
    return _as_items(items, k), []


def _as_list(kmers: Any) -> list[Any]:
    if isinstance(kmers, np.ndarray):
        return list(np.atleast_1d(kmers.astype(str) if kmers.dtype.kind == "S" else kmers).tolist())
    if isinstance(kmers, bytes):
        return [kmers.decode("latin-1")]
    return [kmers] if isinstance(kmers, str) or not isinstance(kmers, Iterable) else list(kmers)


def _as_items(kmers: Any, k: int) -> KmerArray:
    if not (isinstance(kmers, np.ndarray) and kmers.dtype.kind in "iu"):
        # Left to itself, NumPy would read a list that has both small and very large integers as floats.
        kmers = np.array(_as_list(kmers), object)
    kmers, dtype = np.atleast_1d(kmers), kmer_dtype(k)
    if not len(kmers):
        return np.empty(0, dtype)
    kinds = set(map(type, kmers.flat)) if kmers.dtype == object else {int}
    if not all(issubclass(kind, int | np.integer) and kind is not bool for kind in kinds):
        raise UsageError("K-mers are given either all as strings or all as integers.")
    if k <= 32:
        if kmers.ndim != 1:
            raise UsageError(f"Encoded {k}-mers are one flat sequence, of shape (n,), not {kmers.shape}.")
        _check_range(kmers, k, f"an encoded {k}-mer")
    else:
        if kmers.shape[1:] != (2,):
            raise UsageError(
                f"Encoded {k}-mers have shape (n, 2), with the high word first, not {kmers.shape}."
            )
        _check_range(kmers[:, 0], k - 32, f"the high word of an encoded {k}-mer")
        _check_range(kmers[:, 1], 32, f"the low word of an encoded {k}-mer")
    return np.array(kmers, np.uint64, order="C").ravel().view(dtype)


def _check_range(numbers: NDArray[Any], n_bases: int, what: str) -> None:
    for number in (numbers.min(), numbers.max()):
        if not 0 <= int(number) < 4**n_bases:
            raise UsageError(f"{number} is not {what}: those run from 0 to 4^{n_bases} - 1.")


def _checked_length(k: int) -> int:
    if not isinstance(k, int | np.integer) or not 1 <= k <= MAX_K:
        raise UsageError(f"An encoded k-mer has 1 to {MAX_K} bases, not {k}.")
    return int(k)


def _shown(word: str) -> str:
    return repr(word if len(word) <= 70 else word[:70] + "...")
