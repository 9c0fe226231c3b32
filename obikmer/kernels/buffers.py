"""Arrays that are reused from call to call, since the first touch of fresh memory is dear."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Buffers:
    """Named arrays that grow on demand. An array is valid until its name is asked for again."""

    def __init__(self) -> None:
        self._arrays: dict[str, NDArray[Any]] = {}

    def get(self, name: str, size: int, dtype: type, *, keep: int = 0) -> NDArray[Any]:
        """An array of `size` items. One that has to grow keeps only its first `keep`; any other, all."""
        array = self._arrays.get(name)
        if array is None or array.size < size:
            grown: NDArray[Any] = np.empty(size + size // 2, dtype)
            if array is not None:
                grown[:keep] = array[:keep]
            array = self._arrays[name] = grown
        return array[:size]

    def u8(self, name: str, size: int) -> NDArray[np.uint8]:
        return self.get(name, size, np.uint8)

    def u32(self, name: str, size: int) -> NDArray[np.uint32]:
        return self.get(name, size, np.uint32)

    def u64(self, name: str, size: int) -> NDArray[np.uint64]:
        return self.get(name, size, np.uint64)

    def i64(self, name: str, size: int) -> NDArray[np.int64]:
        return self.get(name, size, np.int64)

    def table(self, name: str, least: int) -> NDArray[np.uint32]:
        """Room for a hash table: a power of two, of `least` slots or more."""
        return self.u32(name, 1 << max(least - 1, 1).bit_length())
