"""The files that the inputs of a command stand for."""

import os

from obikmer.errors import UsageError
from obikmer.remote import urls as locations
from obikmer.seqio.folders import FoundFile, sequence_files
from obikmer.seqio.sources import (
    Finder,
    Inputs,
    Location,
    Source,
    StorageOptions,
    concurrently,
    refuse_repeats,
)


def expand(finder: Finder, location: Location) -> list[FoundFile]:
    """A file or a pipe, or the sequence files of a folder."""
    source = finder.locate(location)
    return sequence_files(source) if source.entry.is_folder else [FoundFile(source)]


def find_files(inputs: Inputs, storage_options: StorageOptions = None) -> list[FoundFile]:
    """The files that paths, URLs, folders and `-` stand for, in order."""
    names = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not names:
        raise UsageError("No input was given.")
    finder = Finder(storage_options)
    remote = any(locations.scheme(locations.plain(name)) for name in names)
    files = [
        file for found in concurrently(lambda name: expand(finder, name), names, remote) for file in found
    ]
    refuse_repeats([source for source, _ in files if source.is_stream], "but a pipe can be read only once")
    return files


def gather_sources(inputs: Inputs, storage_options: StorageOptions = None) -> list[Source]:
    return [file.source for file in find_files(inputs, storage_options)]
