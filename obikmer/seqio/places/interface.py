"""What each kind of place does for the inputs that it holds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from obikmer.seqio.streams import Stream


class FileEntry(NamedTuple):
    """What a file system or server says about a location."""

    location: str
    size: int | None = None
    stamp: str | None = None
    identity: str = ""  # the same for all the names of one file
    seekable: bool = False
    is_folder: bool = False
    size_is_exact: bool = True  # if not, only the end of the transfer is the end of the file
    version: Any = None  # by which its place will know it again


class ChangedError(OSError):
    """The file is no longer the one that was described."""

    def __init__(self) -> None:
        super().__init__("it changed while it was being read")


class Place(ABC):
    """A machine or a server, with the settings that reach it. Picklable. Every failure is an `OSError`."""

    @abstractmethod
    def describe(self, location: str) -> FileEntry:
        """Look at a file or a folder."""

    @abstractmethod
    def list_folder(self, location: str) -> dict[str, FileEntry]:
        """The entries of a folder by name. A link that leads nowhere has no size, stamp or identity."""

    @abstractmethod
    def open_range(self, entry: FileEntry, start: int, stop: int | None) -> AbstractContextManager[Stream]:
        """The bytes of a file from `start`, at least up to `stop`, or with None to its end."""
