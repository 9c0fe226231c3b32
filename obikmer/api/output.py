"""Where results go: standard output, or a file that appears only once it is complete."""

import contextlib
import errno
import io
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, cast

from obikmer.errors import ClosedPipeError, ObikmerError, UsageError
from obikmer.remote.urls import plain, scheme
from obikmer.runtime.watching.display import terminal_taken
from obikmer.seqio.formats import split_compression
from obikmer.store.results import Destination, ResultFile
from obikmer.store.store import open_store
from obikmer.store.temporary import temporary_folder, temporary_path

log = logging.getLogger(__name__)

_MISLEADING_SUFFIXES = {
    ".csv": "will not be CSV: tables have tabs between their columns. Name them .tsv",
    **dict.fromkeys([".xls", ".xlsx", ".ods", ".parquet"], "will be text: name a table .tsv"),
    **dict.fromkeys(
        [".zip", ".7z", ".lz4"], "will be plain text. To compress it, use .gz, .bz2, .xz or .zst"
    ),
}
_STANDARD_OUTPUT = (None, "-", "/dev/stdout")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class OutputPlaces:
    """The files that the options of one command write."""

    def __init__(self) -> None:
        self._options: dict[str, str] = {}

    def take(self, option: str, *files: str | os.PathLike[str] | BinaryIO) -> None:
        """Note that an option writes these files, and refuse it if another does."""
        for file in files:
            name = plain(file) if isinstance(file, str | os.PathLike) else f"open://{id(file)}"
            place = name if scheme(name) else os.path.realpath("/dev/stdout" if name == "-" else name)
            if name != os.devnull and (other := self._options.setdefault(place, option)) != option:
                raise UsageError(f"{option} needs a place of its own: {other} writes there too.")

    @classmethod
    def check_plot(cls, output: str | None, plot: str | None) -> None:
        """Refuse a picture in the place of the table."""
        (places := cls()).take("-o", output or "-")
        places.take("--plot", *filter(None, [plot]))


class _Sink(io.FileIO):
    """A file whose failures say which one it is."""

    shown_as = "standard output"

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            raise ClosedPipeError from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.shown_as) from None


@contextlib.contextmanager
def result_file(
    output: str | None, inputs: Iterable[str] = (), storage_options: Any = None
) -> Iterator[BinaryIO]:
    """Open `output`, or standard output for None. It is compressed as its suffix says."""
    (name, compression), destination = split_compression(output or ""), None
    if misleading := _MISLEADING_SUFFIXES.get(suffix := os.path.splitext(name)[1].lower()):
        log.warning("The output is named %s, but %s.", suffix, misleading)
    with contextlib.ExitStack() as stack:
        if output is None or output in _STANDARD_OUTPUT:
            if sys.stdout is None:
                raise OSError(errno.EBADF, "it is closed", _Sink.shown_as)
            sink = _Sink(1, "w", closefd=False)
        else:
            path, destination = stack.enter_context(_draft(output, inputs, storage_options))
            sink = _Sink(path, "a")
            sink.shown_as = output if "://" not in output else str(sink.name)
        if sink.isatty():
            stack.enter_context(terminal_taken())
        raw: Any = sink
        if compression:
            from obikmer.seqio.compression import compressing

            raw = stack.enter_context(compressing(stack.enter_context(io.BufferedWriter(sink)), compression))
        yield cast(BinaryIO, stack.enter_context(ResultFile(raw, destination)))


def write_text(text: str, output: str | None, inputs: Iterable[str] = ()) -> None:
    with result_file(output, inputs) as file:
        file.write(text.encode("utf-8", "surrogateescape"))


@contextlib.contextmanager
def result_path(output: str, inputs: Iterable[str] = (), storage_options: Any = None) -> Iterator[Path]:
    """A local path to write to, with the extension of `output`, which it becomes if all goes well."""
    with _draft(output, inputs, storage_options) as (path, _):
        yield path


@contextlib.contextmanager
def result_folder(output: str) -> Iterator[str]:
    """A folder or URL for several results. A failure removes the local folders that were made for them."""
    output = output.removeprefix("file://")
    if "://" in output:
        yield output.rstrip("/")
        return
    folder = Path(output)
    if output in ("", *_STANDARD_OUTPUT) or (folder.exists() and not folder.is_dir()):
        raise UsageError(f"-o {output}: the result is several files. Name a folder for them.")
    with making_folders([folder]):
        yield str(folder)


@contextlib.contextmanager
def making_folders(folders: Iterable[Path]) -> Iterator[None]:
    """Make the folders and their parents. A failure removes those that were not there before."""
    wanted = {path for folder in folders for path in (folder, *folder.parents)}
    new_folders = sorted(path for path in wanted if not path.exists())
    try:
        for path in new_folders:
            path.mkdir(exist_ok=True)
        yield
    except BaseException:
        for path in reversed(new_folders):
            with contextlib.suppress(OSError):
                path.rmdir()
        raise


def _draft(
    output: str, inputs: Iterable[str], storage_options: Any
) -> contextlib.AbstractContextManager[tuple[Path, Destination | None]]:
    output = output.removeprefix("file://")
    if "://" in output:
        return _uploading(output, inputs, storage_options)
    path = Path(output)
    if output.endswith("/") or path.is_dir():
        raise UsageError(f"{output}: this is a folder. Name a file for the result.")
    if path.exists():
        _refuse_inputs(path, inputs)
        if not path.is_file() or output == "/dev/stderr" or os.path.samefile(path.parent, "/dev/fd"):
            return contextlib.nullcontext((path, None))  # A device, a pipe or an open descriptor.
        if not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES), output)
    return _replacing(path)


def _refuse_inputs(path: Path, inputs: Iterable[str]) -> None:
    if not path.is_file():
        return
    folders = path.resolve().parents
    for name in inputs:
        with contextlib.suppress(OSError):  # A URL, or a missing input that its reader will report.
            source = os.stat(0 if name == "-" else name.removeprefix("file://"))
            if os.path.samestat(source, path.stat()):
                raise UsageError(f"{path}: this is an input, which the result would overwrite.")
            if any(os.path.samestat(source, folder.stat()) for folder in folders):
                raise UsageError(f"{path}: the result would overwrite a file of the input {name}.")


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[tuple[Path, Destination]]:
    target = path.resolve()
    draft = temporary_path(target.parent, path.suffix[:20])
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        if target.exists():
            shutil.copymode(target, draft)
        yield draft, Destination(open_store(draft.parent), draft.name, split_compression(path.name)[1])
        draft.replace(target)
    except ObikmerError as error:
        error.args = (str(error).replace(str(draft), str(path)),)
        raise
    except OSError as error:
        # A library that was handed the draft reports a full disk with its hidden name, or with none.
        if error.filename == str(draft) or (error.filename is None and error.errno in _NO_ROOM):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _uploading(url: str, inputs: Iterable[str], storage_options: Any) -> Iterator[tuple[Path, Destination]]:
    folder, _, name = url.rpartition("/")
    store = open_store(folder, storage_options)
    if any(url == source or url.startswith(f"{source.rstrip('/')}/") for source in inputs):
        raise UsageError(f"{store.name}/{name}: this is an input, or lies inside one.")
    with temporary_folder(tempfile.gettempdir()) as staging:
        draft, destination = Path(staging, name), Destination(store, name, split_compression(name)[1])
        yield draft, destination
        if not destination.is_written:
            with open(draft, "rb") as local, store.writing(name) as remote:
                shutil.copyfileobj(local, remote)
