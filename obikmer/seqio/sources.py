"""Input files wherever they are: on this machine, in a pipe, in a bucket or on a web server."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, TypeAlias, TypeVar
from urllib.parse import unquote

from obikmer.errors import InputError
from obikmer.remote import urls as locations
from obikmer.remote.urls import Entry, public_name
from obikmer.seqio import local
from obikmer.seqio.streams import Stream
from obikmer.seqio.text import Layout, open_sequences

Item = TypeVar("Item")
Result = TypeVar("Result")

Location: TypeAlias = str | os.PathLike[str]
Inputs: TypeAlias = Location | Iterable[Location]
StorageOptions: TypeAlias = Mapping[str, Any] | None

_CONCURRENT_REQUESTS = 16


@dataclass(frozen=True)
class Source:
    """One input file. It holds no descriptor, and can be sent to a worker."""

    name: str  # for messages: as the user gave it, without credentials
    entry: Entry = field(repr=False)
    options: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def size(self) -> int | None:
        """Stored bytes; None for a pipe, or if a web server does not say."""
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
        if self.entry.location == local.STANDARD_INPUT:
            return "stdin"
        name = self.name.rpartition("/")[2]
        return unquote(name) if locations.is_web(self.name) else name

    def check_visible(self) -> None:
        """Raise InputError unless this process, a worker perhaps, sees the file that the client saw."""
        if self.is_stream:
            return
        with _reporting(self.name):
            size = _backend(self.entry.location).describe(self.entry.location, self.options).size
        if size != self.size:
            raise InputError(f"{self.name}: the file here is not the one that was given: its size differs.")

    @contextlib.contextmanager
    def open(self, start: int = 0, stop: int | None = None) -> Iterator[Stream]:
        """The stored bytes from `start` to `stop`. Any failure to get them all is an InputError."""
        stop = self.size if stop is None else stop
        backend = _backend(self.entry.location)
        with _reporting(self.name), backend.open_range(self.entry, self.options, start, stop) as stream:
            yield _Exactly(stream, None if stop is None else stop - start, self.name)

    def contents(self) -> dict[str, "Source"]:
        """The files and folders directly in this folder, in the order of their names."""
        with _reporting(self.name):
            entries = _backend(self.entry.location).list_folder(self.entry.location, self.options)
        return {n: Source(os.path.join(self.name, n), entries[n], self.options) for n in sorted(entries)}

    def layout(self) -> Layout:
        """How it holds its sequences, from its first bytes. Raises Malformed."""
        with self.open() as stored:
            return open_sequences(stored)[1]


class Finder:
    """Looks up paths and URLs, in which nothing is a pattern. Reads each protocol's settings only once."""

    def __init__(self, storage_options: StorageOptions) -> None:
        self._given = storage_options or {}
        self._settled: dict[str, Mapping[str, Any]] = {}

    def locate(self, location: Location) -> Source:
        """A file, a pipe or a folder."""
        text = locations.plain(location)
        name = "standard input" if text == local.STANDARD_INPUT else public_name(text)
        backend, protocol = _backend(text), locations.scheme(text)
        with _reporting(name):
            if (options := self._settled.get(protocol)) is None:
                options = self._settled[protocol] = backend.settle_options(text, self._given)
            return Source(name, backend.describe(text, options), options)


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
    pool = ThreadPoolExecutor(_CONCURRENT_REQUESTS, "obikmer-inputs")
    try:
        return [first, *pool.map(work, items[1:])]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _backend(location: str) -> ModuleType:
    """The module with `settle_options`, `describe`, `open_range` and, if it has folders, `list_folder`."""
    if not locations.scheme(location):
        return local
    if locations.is_web(location):
        from obikmer.seqio import web

        return web
    from obikmer.seqio import buckets

    return buckets


@contextlib.contextmanager
def _reporting(name: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        hint = " Patterns are not expanded: give the folder." if "*" in name else ""
        raise InputError(f"{name}: there is no such file or folder.{hint}") from None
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
                    raise locations.Final(locations.CHANGED)
                self._left -= count
        return count
