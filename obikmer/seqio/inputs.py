"""The files that the inputs of a command stand for."""

import os
from collections.abc import Sequence

from obikmer.errors import UsageError
from obikmer.remote import urls as locations
from obikmer.seqio.folders import FoundFile, sequence_files
from obikmer.seqio.pipes import read_together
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
    return with_pipes_together(files)


def with_pipes_together(files: list[FoundFile], sheets: Sequence[Source] = ()) -> list[FoundFile]:
    """The inputs of one command, such that one program can feed several of them."""
    sources = [file.source for file in files]
    refuse_repeats([s for s in (*sheets, *sources) if s.is_stream], "but a pipe can be read only once")
    return [file._replace(source=source) for file, source in zip(files, read_together(sources), strict=True)]


def gather_sources(inputs: Inputs, storage_options: StorageOptions = None) -> list[Source]:
    return [file.source for file in find_files(inputs, storage_options)]
