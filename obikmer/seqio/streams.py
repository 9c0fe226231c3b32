"""Byte streams that stack: looking ahead, decompression and transcoding."""

import bz2
import codecs
import functools
import io
import lzma
import sys
from collections.abc import Callable, Iterator
from typing import Any

from isal import igzip, isal_zlib

from obikmer.files.interface import Stream
from obikmer.seqio.formats import Malformed

_STORED_BLOCK = 1 << 18
# Each read of a gzip stream goes through several layers of Python, which hold the GIL.
_GZIP_BLOCK = 2 << 20
_TEXT_BLOCK = 1 << 20


def fill(stream: Stream, buffer: memoryview) -> int:
    """Read until `buffer` is full or the stream ends."""
    filled = 0
    while filled < len(buffer) and (count := stream.readinto(buffer[filled:])):
        filled += count
    return filled


def read(stream: Stream, size: int) -> bytes:
    buffer = memoryview(bytearray(size))
    return bytes(buffer[: fill(stream, buffer)])


class Blocks:
    """A stream of the byte strings that an iterator yields."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = filter(None, blocks)
        self._rest = memoryview(b"")

    def readinto(self, buffer: memoryview) -> int:
        rest = self._rest or memoryview(next(self._blocks, b""))
        count = min(len(buffer), len(rest))
        buffer[:count], self._rest = rest[:count], rest[count:]
        return count


class Peekable:
    """A stream whose first bytes can be looked at before they are read."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._head = b""

    def peek(self, size: int) -> bytes:
        self._head += read(self._stream, max(size - len(self._head), 0))
        return self._head[:size]

    def readinto(self, buffer: memoryview) -> int:
        if not self._head:
            return self._stream.readinto(buffer)
        count = min(len(buffer), len(self._head))
        buffer[:count], self._head = self._head[:count], self._head[count:]
        return count


class Decompressed:
    """The content of all the members of a compressed stream. Nothing else may follow them but zeros."""

    def __init__(self, stream: Stream, compression: str) -> None:
        self._compression = compression
        self._content: Stream
        self._faults: tuple[type[Exception], ...]
        if compression in ("gzip", "BGZF"):
            self._content = _gzip_reader(_File(stream))
            self._faults = (OSError, isal_zlib.IsalError, OverflowError)  # type: ignore[assignment]
        else:
            new_decompressor, fault = _codec(compression)
            self._content = Blocks(_members(stream, new_decompressor))
            self._faults = (fault,)

    def readinto(self, buffer: memoryview) -> int:
        try:
            return self._content.readinto(buffer)
        except EOFError:
            cause = "ends early. Is the download complete?"
        except self._faults as error:
            cause = f"is corrupt ({error}). Download or compress it again."
        raise Malformed(f"the {self._compression} stream {cause}")


class _File(io.RawIOBase):
    def __init__(self, stream: Stream) -> None:
        self._stream = stream

    def readinto(self, buffer: Any) -> int:
        return self._stream.readinto(buffer)


def _gzip_reader(file: _File) -> Stream:
    """isal's private reader inflates straight into the caller's buffer. Its public one makes a copy."""
    try:
        return isal_zlib._GzipReader(file, _GZIP_BLOCK)  # type: ignore[arg-type]
    except (AttributeError, TypeError):
        return igzip.IGzipFile(mode="rb", fileobj=file)


def _codec(compression: str) -> tuple[Callable[[], Any], type[Exception]]:
    if compression == "bzip2":
        return bz2.BZ2Decompressor, OSError
    if compression == "xz":
        return functools.partial(lzma.LZMADecompressor, lzma.FORMAT_XZ), lzma.LZMAError
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    long_windows: dict[int, int] = {zstd.DecompressionParameter.window_log_max: 31}
    return functools.partial(zstd.ZstdDecompressor, options=long_windows), zstd.ZstdError


def _members(stream: Stream, new_decompressor: Callable[[], Any]) -> Iterator[bytes]:
    # The standard file classes take a damaged later member for trailing junk, and drop it in silence.
    stored = b""
    while stored := stored or read(stream, _STORED_BLOCK):
        if not (stored := stored.lstrip(b"\0")):
            continue
        member = new_decompressor()
        while not member.eof:
            if member.needs_input and not (stored := stored or read(stream, _STORED_BLOCK)):
                raise EOFError
            yield member.decompress(stored, _TEXT_BLOCK)
            stored = b""
        stored = member.unused_data


def transcoded(stream: Stream, encoding: str) -> Stream:
    """UTF-16 or UTF-32 text as UTF-8."""

    def blocks() -> Iterator[bytes]:
        try:
            for text in codecs.iterdecode(iter(lambda: read(stream, _STORED_BLOCK), b""), encoding):
                yield text.encode()
        except UnicodeError:
            raise Malformed(f"the {encoding.upper()} text is damaged or cut short.") from None

    return Blocks(blocks())
