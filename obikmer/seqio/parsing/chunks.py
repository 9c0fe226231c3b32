"""The text of a stream in reused buffers, read on demand or ahead in a thread."""

import queue
import threading
import weakref
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.kernels.parse.vectors import WIDTH
from obikmer.seqio.streams import Stream, fill

# Large, since the Python between two chunks holds the GIL, but less than what NumPy puts on huge pages.
CHUNK_SIZE = 3 << 20
_BUFFERS_AHEAD = 4  # enough for the thread to work through a pause of the consumer


class Chunk(NamedTuple):
    """`size` bytes of text in a buffer that has a vector's width to spare. Reused for a later chunk,
    unless the reader was asked to `keep` them.
    """

    buffer: NDArray[np.uint8]
    size: int


class _Buffers:
    """Uses the memory of a buffer again once no view of it is left, since fresh memory is slow to touch."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._free: list[memoryview] = []

    def take(self) -> NDArray[np.uint8]:
        memory = self._free.pop() if self._free else np.empty(self._size + WIDTH, np.uint8).data
        buffer = np.frombuffer(memory, np.uint8)
        weakref.finalize(buffer, self._free.append, memory)
        return buffer


def _fill(text: Stream, buffer: NDArray[np.uint8]) -> int:
    return fill(text, buffer.data[:-WIDTH])


def read_chunks(text: Stream, size: int = CHUNK_SIZE, *, keep: bool = False) -> Generator[Chunk, None, None]:
    buffers = _Buffers(size)
    buffer = buffers.take()
    while filled := _fill(text, buffer):
        yield Chunk(buffer, filled)
        if keep:
            buffer = buffers.take()


def read_chunks_ahead(
    text: Stream, size: int, *, may_block: bool, keep: bool = False
) -> Generator[Chunk, None, None]:
    """Closing the generator ends the thread, and waits for it unless a read `may_block` for ever."""
    empty: queue.SimpleQueue[NDArray[np.uint8] | None] = queue.SimpleQueue()
    full: queue.SimpleQueue[Chunk | BaseException] = queue.SimpleQueue()
    closed, buffers = threading.Event(), _Buffers(size)

    def produce() -> None:
        try:
            while (buffer := empty.get()) is not None and not closed.is_set():
                full.put(chunk := Chunk(buffer, _fill(text, buffer)))
                if not chunk.size:
                    return
        except BaseException as error:
            full.put(error)

    for _ in range(_BUFFERS_AHEAD):
        empty.put(buffers.take())
    thread = threading.Thread(target=produce, name="obikmer-read-ahead", daemon=True)
    thread.start()
    try:
        while isinstance(item := full.get(), Chunk):
            if not item.size:
                return
            yield item
            empty.put(buffers.take() if keep else item.buffer)
        raise item
    finally:
        closed.set()
        empty.put(None)
        if not may_block:
            thread.join()
