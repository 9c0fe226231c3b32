"""Input files wherever they are: on this machine, in a pipe, in a bucket or on a web server."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias
from urllib.parse import unquote

from obikmer.errors import InputError, UsageError
from obikmer.files import interface
from obikmer.files.interface import ChangedError, FileEntry, FileSystem, Item, Result, Stream
from obikmer.files.local import STANDARD_INPUT, LocalFiles
from obikmer.remote import urls as locations
from obikmer.remote.opening import open_server
from obikmer.remote.urls import public_name
from obikmer.seqio.text import FileForm, open_sequences

Location: TypeAlias = str | os.PathLike[str]
Inputs: TypeAlias = Location | Iterable[Location]
StorageOptions: TypeAlias = Mapping[str, Any] | None

_CONCURRENT_REQUESTS = 16


@dataclass(frozen=True)
class Source:
    """One input file. It holds no descriptor, and can be sent to a worker."""

    name: str  # for messages: as the user gave it, without credentials
    entry: FileEntry = field(repr=False)
    place: FileSystem = field(default_factory=LocalFiles, repr=False, compare=False)

    @property
    def size(self) -> int | None:
        """Stored bytes; None for a pipe, or if a server does not say."""
        return self.entry.size

    @property
    def stamp(self) -> str | None:
        """Changes whenever the content may have; None for a pipe."""
        return self.entry.stamp

    @property
    def is_stream(self) -> bool:
        """Whether only this process can read it, and only once."""
        return self.entry.stamp is None

    @property
    def is_remote(self) -> bool:
        return bool(locations.scheme(self.entry.location))

    @property
    def file_name(self) -> str:
        if self.entry.location == STANDARD_INPUT:
            return "stdin"
        if locations.scheme(self.name) in ("http", "https", "ftp"):
            return unquote(public_name(self.entry.location).rpartition("/")[2])
        return self.name.rpartition("/")[2]

    def check_visible(self) -> None:
        """Raise InputError unless this process, a worker perhaps, sees the file that the client saw."""
        if self.is_stream:
            return
        with _reporting(self.name):
            size = self.place.describe(self.entry.location).size
        if size != self.size:
            raise InputError(f"{self.name}: the file here is not the one that was given: its size differs.")

    @contextlib.contextmanager
    def open(self, start: int = 0, stop: int | None = None) -> Iterator[Stream]:
        """The stored bytes from `start` to `stop`. Any failure to get them all is an InputError."""
        if stop in (None, self.size):
            stop = self.size if self.entry.size_is_exact else None
        with _reporting(self.name), self.place.open_range(self.entry, start, stop) as stream:
            yield _Exactly(stream, None if stop is None else stop - start, self.name)

    def contents(self) -> dict[str, "Source"]:
        """The files and folders directly in this folder, in the order of their names."""
        with _reporting(self.name):
            entries = self.place.list_folder(self.entry.location)
        return {n: Source(os.path.join(self.name, n), entries[n], self.place) for n in sorted(entries)}

    def form(self) -> FileForm:
        """How it holds its sequences, from its first bytes. Raises Malformed."""
        with self.open() as stored:
            return open_sequences(stored)[1]


class Finder:
    """Looks up paths and URLs, in which nothing is a pattern. Reads each server's settings only once."""

    def __init__(self, storage_options: StorageOptions) -> None:
        self._given = storage_options or {}
        self._places: dict[str, FileSystem] = {"": LocalFiles()}

    def locate(self, location: Location) -> Source:
        """A file, a pipe or a folder."""
        text = locations.plain(location)
        name = "standard input" if text == STANDARD_INPUT else public_name(text)
        protocol = locations.scheme(text)
        server = protocol and "/".join(text.split("/")[:3])
        with _reporting(name):
            if (place := self._places.get(server)) is None:
                try:
                    place = self._places[server] = open_server(text, self._given)
                except UsageError as error:
                    raise InputError(f"{name}: {error}") from None
            return Source(name, place.describe(text), place)


def refuse_repeats(sources: Iterable[Source], reason: str) -> None:
    first_names: dict[str, str] = {}
    for source in sources:
        if (first := first_names.get(source.entry.identity)) is not None:
            also = f" (also as {first})" if first != source.name else ""
            raise InputError(f"{source.name}: the same file is given twice{also}, {reason}.")
        first_names[source.entry.identity] = source.name


def concurrently(work: Callable[[Item], Result], items: Sequence[Item], remote: bool) -> list[Result]:
    """`work` on each item, in order; several at a time if it waits for `remote` servers."""
    if not remote or len(items) < 2:
        return [work(item) for item in items]
    first = work(items[0])  # connects, and meets a wrong password, only once
    return [first, *interface.concurrently(work, items[1:], _CONCURRENT_REQUESTS, wait=False)]


@contextlib.contextmanager
def _reporting(name: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        hint = " Patterns are not expanded: give the folder." if "*" in name else ""
        said = f" ({error.strerror})" if locations.is_web(name) else ""
        raise InputError(f"{name}: there is no such file or folder{said}.{hint}") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror or error}.") from None


class _Exactly:
    """The next `size` bytes of a stream, or all of it for None."""

    def __init__(self, stream: Stream, size: int | None, name: str) -> None:
        self._stream, self._left, self._name = stream, size, name

    def readinto(self, buffer: memoryview) -> int:
        if not (buffer := buffer[: self._left]):
            return 0
        with _reporting(self._name):
            count = self._stream.readinto(buffer)
            if self._left is not None:
                if not count:
                    raise ChangedError
                self._left -= count
        return count
