"""From the stored bytes of a source to its text, by content."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from obikmer.errors import InputError
from obikmer.seqio import formats
from obikmer.seqio.formats import BadLine, Format, Malformed
from obikmer.seqio.streams import Decompressed, Peekable, Stream, transcoded

_HEAD = 4096
_MAX_PREAMBLE = 16 << 20
_MAX_COMPRESSIONS = 3


class FileForm(NamedTuple):
    """How sequences are stored: the compressions, outermost first, and any wide encoding; then the format."""

    wrappers: tuple[str, ...]
    format: Format | None  # None: there is nothing but blank lines and comments


def unwrap(stored: Stream) -> tuple[Peekable, tuple[str, ...]]:
    """The text of a stream, and what was undone to get it."""
    text = Peekable(stored)
    wrappers: list[str] = []
    while compression := formats.detect_compression(text.peek(32)):
        if len(wrappers) == _MAX_COMPRESSIONS:
            raise Malformed(f"this was compressed more than {_MAX_COMPRESSIONS} times over.")
        wrappers.append(compression)
        text = Peekable(Decompressed(text, compression))
    if encoding := formats.detect_wide_encoding(text.peek(4)):
        wrappers.append(encoding)
        text = Peekable(transcoded(text, encoding))
    return text, tuple(wrappers)


def open_sequences(stored: Stream) -> tuple[Stream, FileForm]:
    """The text of a sequence file, and its form."""
    text, wrappers = unwrap(stored)
    size = _HEAD
    # What is seen of the first line of content must be enough to tell its kind.
    while len(head := text.peek(size)) == size and formats.preamble_size(head) > size - _HEAD // 2:
        if size >= _MAX_PREAMBLE:
            raise Malformed(f"the first {_MAX_PREAMBLE >> 20} MiB are only blank lines and comments.")
        size *= 8
    return text, FileForm(wrappers, formats.detect_format(head))


def refusal(name: str, fault: Malformed, place: str = "") -> InputError:
    return InputError(f"{name}, {place}: {fault}" if place else f"{name}: {fault}")


@contextlib.contextmanager
def refusing(name: str) -> Iterator[None]:
    """Raise malformed content as an InputError that names the file, and the line if that is known."""
    try:
        yield
    except Malformed as fault:
        raise refusal(name, fault, f"line {fault.line:,}" if isinstance(fault, BadLine) else "") from None
