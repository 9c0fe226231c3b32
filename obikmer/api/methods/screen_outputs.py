"""Where screened reads go: a file for each input, which appears only when complete and replaces no input."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, TypeAlias, cast

from obikmer.api.arguments import Output, StorageOptions, opened
from obikmer.api.output import result_path
from obikmer.errors import UsageError
from obikmer.remote.urls import plain, public_name, scheme
from obikmer.seqio.formats import parse_name
from obikmer.seqio.sources import Source
from obikmer.store.store import open_store

_Opener: TypeAlias = Callable[[Source], contextlib.AbstractContextManager[BinaryIO]]


def outputs_at(
    output: Output, sources: Sequence[Source], index: str, storage_options: StorageOptions
) -> contextlib.AbstractContextManager[_Opener]:
    """What opens the output of a source. Any refusal comes before the first is opened."""
    if not isinstance(output, str | os.PathLike) or (folder := plain(output)) in ("-", "/dev/stdout"):
        if len(sources) > 1:
            raise UsageError(
                f"There are {len(sources):,} inputs, and each gives a file. Name a folder with -o."
            )
        return contextlib.nullcontext(lambda _: opened(output, [], storage_options))
    names: dict[str, Source] = {}
    for source in sources:
        if (other := names.setdefault(source.file_name, source)) is not source:
            raise UsageError(
                f"{other.name} and {source.name} would both be written as {source.file_name}. "
                "Screen them into two folders."
            )
    if not folder or os.path.isfile(folder) or (parse_name(folder).format and not os.path.isdir(folder)):
        raise UsageError(
            f"-o {public_name(folder)}: name a folder. Each input gives a file of its own name there."
        )
    if scheme(folder):
        return contextlib.nullcontext(_in_bucket(folder.rstrip("/"), sources, storage_options))
    return _in_folder(Path(folder), sources, index)


def _in_bucket(folder: str, sources: Sequence[Source], storage_options: StorageOptions) -> _Opener:
    """Objects are uploaded as they are made, so that they need no room on this machine."""
    inputs = {source.entry.location for source in sources}
    for source in sources:
        if f"{folder}/{source.file_name}" in inputs:
            raise UsageError(f"{source.name}: this is an input, which the result would overwrite.")
    store = open_store(folder, storage_options)
    return lambda source: cast(contextlib.AbstractContextManager[BinaryIO], store.writing(source.file_name))


@contextlib.contextmanager
def _in_folder(folder: Path, sources: Sequence[Source], index: str) -> Iterator[_Opener]:
    """All the files appear together at the end, and a failure leaves not even the folder."""
    inputs = {(s.st_dev, s.st_ino) for source in sources if (s := _status(source.entry.location))}
    for path in (folder / source.file_name for source in sources):
        if (status := _status(str(path))) and (status.st_dev, status.st_ino) in inputs:
            raise UsageError(f"{path}: this is an input, which the result would overwrite.")
    new_folders = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with contextlib.ExitStack() as stack:
            drafts = {
                s: stack.enter_context(result_path(str(folder / s.file_name), [index])) for s in sources
            }
            yield lambda source: drafts[source].open("wb")
    except BaseException:
        with contextlib.suppress(OSError):
            for path in new_folders:
                path.rmdir()
        raise


def _status(location: str) -> os.stat_result | None:
    try:
        return os.stat(0 if location == "-" else location)
    except OSError:
        return None
