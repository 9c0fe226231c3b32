"""The files that are being grouped, the samples proposed for them, and messages about both."""

import functools
import logging
import os
import posixpath
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from obikmer.remote.urls import public_name
from obikmer.seqio.folders import FoundFile
from obikmer.seqio.formats import parse_name
from obikmer.seqio.samples import names
from obikmer.seqio.samples.read_ids import FirstReads, first_reads
from obikmer.seqio.sources import concurrently

log = logging.getLogger(__name__)

_MOST_OF_A_KIND = 10
_MOST_NAMES = 4


class InputFile:
    """One of the files to group, and its place in their order."""

    def __init__(self, position: int, found: FoundFile) -> None:
        self.position = position
        self.source, self.is_nested = found.source, bool(found.subfolder)
        name = parse_name(self.source.file_name)
        self.stem = as_text(name.stem)
        self.may_be_reads = name.format not in ("FASTA", "GenBank")
        location = self.source.entry.location
        if self.source.is_remote:
            self.folder = posixpath.dirname(public_name(location))
        else:
            self.folder = as_text(os.path.normpath(os.path.dirname(location)))
        self._format = name.format
        self._reads: FirstReads | None = None

    @functools.cached_property
    def mate_numbers(self) -> list[names.MateNumber]:
        return names.mate_numbers(self.stem)

    @property
    def reads(self) -> FirstReads:
        if self._reads is None:
            self._reads = first_reads(self.source, self._format)
        return self._reads


def as_text(file_name: str) -> str:
    """A file's name, whatever the encoding of its bytes."""
    try:
        return os.fsencode(file_name).decode()
    except UnicodeDecodeError:
        return os.fsencode(file_name).decode("latin-1")


def look_inside(files: Iterable[InputFile]) -> None:
    """Fetch the first reads of the remote files in parallel, so that `reads` need not wait for each."""
    remote = [file for file in dict.fromkeys(files) if file.source.is_remote]
    concurrently(lambda file: file.reads, remote, True)


@dataclass(eq=False)
class DraftSample:
    label: str
    files: list[InputFile]
    # The rest of the name after the mate number; None if the files are not known to be mates.
    after: str | None = None
    # Labels to fall back on, in order, if another sample has this one.
    other_labels: list[str] = field(default_factory=list)
    # Why the files may not belong together.
    doubt: str | None = None
    orphans: list["DraftSample"] = field(default_factory=list)

    @property
    def all_files(self) -> list[InputFile]:
        return [file for draft in (self, *self.orphans) for file in draft.files]


def listed(items: Sequence[str]) -> str:
    if len(items) > _MOST_NAMES:
        return f"{', '.join(items[: _MOST_NAMES - 1])} and {len(items) - _MOST_NAMES + 1:,} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def named(files: Sequence[InputFile]) -> str:
    return listed([file.source.name for file in files])


def tell(messages: Sequence[str], level: int = logging.WARNING, most: int = _MOST_OF_A_KIND) -> None:
    """Log the first few messages of one kind, and how many more there are."""
    for message in messages[:most]:
        log.log(level, "%s", message)
    if (more := len(messages) - most) > 0:
        log.log(
            level,
            "The same holds in %s more cases. `build --dry-run` lists each sample's files.",
            f"{more:,}",
        )
