"""Where screened reads go: a file for each input, which appears only when complete and replaces no input."""

import contextlib
import csv
import io
import logging
import os
import posixpath
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, cast

from obikmer.api.arguments import Output, StorageOptions, opened
from obikmer.api.output import OutputPlaces, making_folders, result_path
from obikmer.errors import UsageError
from obikmer.pipeline.screen.run import Opener
from obikmer.remote.urls import plain, public_name, scheme
from obikmer.seqio.folders import FoundFile
from obikmer.seqio.formats import parse_name
from obikmer.seqio.sources import Source
from obikmer.store.store import open_store

log = logging.getLogger(__name__)


class ScreenOutputs(OutputPlaces):
    """The names of the outputs of some inputs, and the folders in which they are opened."""

    def __init__(
        self, found: Sequence[FoundFile], index: str, storage_options: StorageOptions, *, keep_folders: bool
    ) -> None:
        super().__init__()
        self._index, self._storage_options = index, storage_options
        self._names = {
            source: posixpath.join(subfolder * keep_folders, source.file_name) for source, subfolder in found
        }
        self._flattened = [] if keep_folders else [file for file in found if file.subfolder]

    def at(self, output: Output, option: str) -> contextlib.AbstractContextManager[Opener]:
        """What opens the output of a source. Any refusal comes before the first is opened."""
        folder = plain(output) if isinstance(output, str | os.PathLike) else "-"
        if folder == os.devnull:
            return contextlib.nullcontext(lambda _: open(os.devnull, "wb"))
        if folder in ("-", "/dev/stdout"):
            if len(self._names) > 1:
                raise UsageError(
                    f"There are {len(self._names):,} inputs, and each gives a file. "
                    f"Name a folder with {option}."
                )
            self.take(option, output)
            return contextlib.nullcontext(lambda _: opened(output, [], self._storage_options))
        self._check_names()
        if not folder or (
            not os.path.isdir(folder) and (os.path.exists(folder) or parse_name(folder).format)
        ):
            raise UsageError(
                f"{option} {public_name(folder)}: name a folder. "
                "Each input gives a file of its own name there."
            )
        for name in self._names.values():
            self.take(option, f"{folder.rstrip('/')}/{name}")
        if scheme(folder):
            return contextlib.nullcontext(self._in_bucket(folder.rstrip("/")))
        return self._in_folder(Path(folder))

    def _check_names(self) -> None:
        owners: dict[str, Source] = {}
        for source, name in self._names.items():
            if (other := owners.setdefault(name, source)) is not source:
                advice = "Use --keep-folders." if self._flattened else "Screen them into two folders."
                raise UsageError(f"{other.name} and {source.name} would both be written as {name}. {advice}")
        if self._flattened:
            log.warning(
                "The outputs lose their folders, such as %s/, by which `build` may tell samples apart. "
                "To keep them, use --keep-folders.",
                self._flattened[0].subfolder,
            )
            self._flattened = []

    def _in_bucket(self, folder: str) -> Opener:
        """Objects are uploaded as they are made, so that they need no room on this machine."""
        inputs = {source.entry.location for source in self._names}
        for source, name in self._names.items():
            if f"{folder}/{name}" in inputs:
                raise UsageError(f"{source.name}: this is an input, which the result would overwrite.")
        store = open_store(folder, self._storage_options)
        return lambda source: cast(
            contextlib.AbstractContextManager[BinaryIO], store.writing(self._names[source])
        )

    @contextlib.contextmanager
    def _in_folder(self, folder: Path) -> Iterator[Opener]:
        """All the files appear together at the end, and a failure leaves not even their folders."""
        inputs = {(s.st_dev, s.st_ino) for source in self._names if (s := _status(source.entry.location))}
        paths = {source: folder / name for source, name in self._names.items()}
        for path in paths.values():
            if (status := _status(str(path))) and (status.st_dev, status.st_ino) in inputs:
                raise UsageError(f"{path}: this is an input, which the result would overwrite.")
        with making_folders({path.parent for path in paths.values()}), contextlib.ExitStack() as stack:
            drafts = {s: stack.enter_context(result_path(str(p), [self._index])) for s, p in paths.items()}
            # The drafts are empty. A file that was truncated is flushed when it is closed, on ext4.
            yield lambda source: drafts[source].open("ab")


def _status(location: str) -> os.stat_result | None:
    try:
        return os.stat(0 if location == "-" else location)
    except OSError:
        return None


def as_table(files: list[dict[str, Any]]) -> bytes:
    """The TSV of `--summary`. A name that a spreadsheet would take for a formula gets ./ before it."""
    text = io.StringIO()
    writer = csv.DictWriter(text, files[0], delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(
        file | {"input": "./" * (file["input"][0] in "=+-@\t\r") + file["input"]} for file in files
    )
    return text.getvalue().encode("utf-8", "surrogateescape")
