"""Writing each compression that is read: as one stream, or as members that are made apart and joined."""

import bz2
import io
import lzma
import struct
import sys
import zlib
from typing import IO, Any

from isal import igzip, isal_zlib

from obikmer.errors import InputError
from obikmer.seqio.text import FileForm

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_GZIP, _RAW = 31, -15  # zlib's names for the formats
_ZSTD: dict[int, int] = {zstd.CompressionParameter.checksum_flag: 1}
_BGZF_TEXT = 65_280
_BGZF_START = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
_BGZF_FRAME = len(_BGZF_START) + 10
_BGZF_END = _BGZF_START + b"\x1b\0\x03" + bytes(9)


def compression_of(name: str, form: FileForm) -> str | None:
    """The one compression of a file. Refuses it if its records cannot be written back as they are."""
    if form.format == "BAM":
        raise InputError(f"{name}: BAM cannot be written back. Convert it with `samtools fastq`.")
    if encodings := [wrapper for wrapper in form.wrappers if wrapper.startswith("utf")]:
        raise InputError(f"{name}: {encodings[0].upper()} text cannot be written back. Save it as UTF-8.")
    if len(form.wrappers) > 1:
        raise InputError(
            f"{name}: this was compressed more than once, and cannot be written back so. Decompress it."
        )
    return form.wrappers[0] if form.wrappers else None


def compress(text: memoryview, compression: str) -> bytes:
    """At quick settings, and without holding the GIL."""
    if compression == "gzip":
        return isal_zlib.compress(text, 1, _GZIP)
    if compression == "BGZF":
        return b"".join(_bgzf_block(text[i : i + _BGZF_TEXT]) for i in range(0, len(text), _BGZF_TEXT))
    if compression == "bzip2":
        return bz2.compress(text)
    if compression == "xz":
        return lzma.compress(text, preset=1)
    return zstd.compress(text, options=_ZSTD)


def ending(compression: str | None, *, is_empty: bool) -> bytes:
    """What follows the last member. A compressed file of no text still needs one."""
    if compression == "BGZF":
        return _BGZF_END
    return compress(memoryview(b""), compression) if compression and is_empty else b""


def compressing(file: IO[bytes], compression: str) -> Any:
    """A file that compresses into `file`. Closing it ends the stream, and leaves `file` open."""
    if compression == "gzip":
        return igzip.IGzipFile("", "wb", fileobj=file, mtime=0)
    if compression == "BGZF":
        return io.BufferedWriter(_BgzfWriter(file), _BGZF_TEXT)
    if compression == "bzip2":
        return bz2.BZ2File(file, "wb")
    if compression == "xz":
        return lzma.LZMAFile(file, "wb", preset=1)
    stream = zstd.ZstdFile(file, "wb", options=_ZSTD)
    stream.write(b"")  # Without a write it would leave an empty file, which is not valid.
    return stream


class _BgzfWriter(io.RawIOBase):
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._file.write(compress(text := memoryview(data).cast("B"), "BGZF"))
        return len(text)

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._file.write(_BGZF_END)


def _bgzf_block(text: memoryview) -> bytes:
    packed = isal_zlib.compress(text, 1, _RAW)
    if len(packed) + _BGZF_FRAME > 1 << 16:
        packed = zlib.compress(text, 0, _RAW)
    size, checks = len(packed) + _BGZF_FRAME - 1, struct.pack("<II", isal_zlib.crc32(text), len(text))
    return b"".join([_BGZF_START, struct.pack("<H", size), packed, checks])
