"""K-mers as strings and as integers."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obikmer.errors import UsageError
from obikmer.kernels.text.put import FOUR_LETTERS

Kmers: TypeAlias = str | Iterable[str] | ArrayLike

_LONGEST = 32
_CODES = np.full(256, 4, np.uint8)
_CODES[list(b"ACGTUacgtu")] = [0, 1, 2, 3, 3] * 2


def encode(kmers: str | Iterable[str], k: int | None = None) -> NDArray[np.uint64]:
    """K-mers of one length as integers: 2 bits a base, the first base most significant.

    Case is ignored and U is T. The strand is kept. The length is `k`, or that of the first k-mer.
    """
    words = _as_list(kmers)
    if not words:
        return np.empty(0, np.uint64)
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
    padded = np.zeros((len(words), _LONGEST), np.uint8)
    padded[:, _LONGEST - k :] = codes.reshape(-1, k)
    # The product gathers the four codes of a word in its top byte, the first one highest.
    packed = (padded.view("<u4") * np.uint32(0x40100401) >> 24).astype(np.uint8)
    return packed.view(">u8").ravel().astype(np.uint64)


def decode(kmers: ArrayLike, k: int) -> NDArray[np.str_]:
    """The upper-case strings of encoded k-mers."""
    k = _checked_length(k)
    packed = _as_integers(kmers, k).astype(">u8").view(np.uint8)
    letters = FOUR_LETTERS[packed].view(np.uint8).reshape(-1, _LONGEST)[:, _LONGEST - k :]
    return letters.astype(np.uint32, order="C").view(f"U{k}").ravel()


def read_kmers(kmers: Kmers, k: int) -> tuple[NDArray[np.uint64], list[str]]:
    """The k-mers as integers, and as the strings that they were given as, if they were."""
    if isinstance(kmers, np.ndarray) and kmers.dtype.kind in "iu":
        return _as_integers(kmers, k), []
    items = _as_list(kmers)
    if items and isinstance(items[0], str):
        return encode(items, k), items
    return _as_integers(items, k), []


def _as_list(kmers: Any) -> list[Any]:
    if isinstance(kmers, np.ndarray):
        return list(np.atleast_1d(kmers.astype(str) if kmers.dtype.kind == "S" else kmers).tolist())
    if isinstance(kmers, bytes):
        return [kmers.decode("latin-1")]
    return [kmers] if isinstance(kmers, str) or not isinstance(kmers, Iterable) else list(kmers)


def _as_integers(kmers: Any, k: int) -> NDArray[np.uint64]:
    # NumPy would read a list that has both small and very large integers as floats.
    kmers = np.atleast_1d(kmers) if isinstance(kmers, np.ndarray) else _as_list(kmers)
    if not len(kmers):
        return np.empty(0, np.uint64)
    if isinstance(kmers, np.ndarray) and kmers.dtype.kind in "iu" and kmers.ndim == 1:
        extremes = kmers.min(), kmers.max()
    elif all(issubclass(kind, int | np.integer) and kind is not bool for kind in set(map(type, kmers))):
        extremes = min(kmers), max(kmers)
    else:
        raise UsageError("K-mers are given as one flat sequence, either all as strings or all as integers.")
    for number in extremes:
        if not 0 <= int(number) < 4**k:
            raise UsageError(f"{number} is not an encoded {k}-mer: those run from 0 to 4^{k} - 1.")
    return np.array(kmers, np.uint64)


def _checked_length(k: int) -> int:
    if not isinstance(k, int | np.integer) or not 1 <= k <= _LONGEST:
        raise UsageError(f"An encoded k-mer has 1 to {_LONGEST} bases, not {k}.")
    return int(k)


def _shown(word: str) -> str:
    return repr(word if len(word) <= 40 else word[:40] + "...")
