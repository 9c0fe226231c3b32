"""Work arrays that are reused from call to call, since the first touch of fresh memory is dear."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Owner = TypeVar("Owner")
_LINE = 64


def _aligned(size: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """An array that starts on a cache line, so that a vector of that size is one load and not two."""
    memory = np.empty(size * dtype.itemsize + _LINE, np.uint8)
    return memory[-memory.ctypes.data % _LINE :][: size * dtype.itemsize].view(dtype)


class Reused:
    """One array that its owner asks for again and again, and that grows on demand."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._array: NDArray[Any] = np.empty(0, dtype)

    def take(self, size: int, keep: int = 0) -> NDArray[Any]:
        """Its first `size` items. If it has to grow it keeps only the first `keep`; otherwise, all."""
        if self._array.size < size:
            grown = _aligned(size + size // 2, self._array.dtype)
            grown[:keep] = self._array[:keep]
            self._array = grown
        return self._array[:size]


class WorkArrays:
    """One owner's stack of arrays, which come uninitialised.

    An array is valid until the scope in which it was made ends, and no two valid arrays overlap. The next
    scope gets the same memory, which is still in cache. A generator needs a stack of its own.
    """

    def __init__(self) -> None:
        self._stack: list[NDArray[np.uint8]] = []
        self._height = 0

    @contextmanager
    def scope(self) -> Iterator[None]:
        height = self._height
        try:
            yield
        finally:
            self._height = height

    def reset(self) -> None:
        """End the outermost scope: for an owner whose results are valid until its next call."""
        self._height = 0

    def empty(self, size: int, dtype: DTypeLike) -> NDArray[Any]:
        height, self._height = self._height, self._height + 1
        try:
            return np.ndarray(size, dtype, self._stack[height])
        except (IndexError, TypeError):  # There is no such buffer yet, or it is too small.
            n_bytes = size * np.dtype(dtype).itemsize
            self._stack[height : height + 1] = [_aligned(n_bytes + n_bytes // 2, np.dtype(np.uint8))]
            return np.ndarray(size, dtype, self._stack[height])

    def u8(self, size: int) -> NDArray[np.uint8]:
        return self.empty(size, np.uint8)

    def u32(self, size: int) -> NDArray[np.uint32]:
        return self.empty(size, np.uint32)

    def u64(self, size: int) -> NDArray[np.uint64]:
        return self.empty(size, np.uint64)

    def i64(self, size: int) -> NDArray[np.int64]:
        return self.empty(size, np.int64)

    def table(self, least: int) -> NDArray[np.uint32]:
        """Room for a hash table: a power of two, of `least` slots or more."""
        return self.u32(1 << max(least - 1, 1).bit_length())


class Spares(Generic[Owner]):
    """Owners of work arrays, which the tasks of a process pass on to one another. A pickled copy has none."""

    def __init__(self, make: Callable[[], Owner]) -> None:
        self._make = make
        self._idle: list[Owner] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._make,)

    @contextmanager
    def borrowed(self) -> Iterator[Owner]:
        try:
            owner = self._idle.pop()
        except IndexError:
            owner = self._make()
        yield owner
        self._idle.append(owner)
