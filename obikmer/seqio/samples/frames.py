"""A pandas DataFrame in place of a sheet. It is read as the CSV that it would be saved as."""

import contextlib
import csv
import io
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from obikmer.errors import InputError
from obikmer.files.interface import FileEntry
from obikmer.remote.urls import public_name
from obikmer.seqio.samples import columns
from obikmer.seqio.sources import Finder, Location, Source
from obikmer.type_checks import DataFrame

_FRAME_NAME = "The DataFrame"


Sheet: TypeAlias = Location | DataFrame


@dataclass(frozen=True)
class _TextSource(Source):
    """Like a pipe, it is in no folder, so its relative paths start from the working directory."""

    text: bytes = field(default=b"", repr=False)

    @contextlib.contextmanager
    def open(self, start: int = 0, stop: int | None = None) -> Iterator[Any]:
        yield io.BytesIO(self.text[start:stop])


def sheet_name(sheet: Sheet) -> str:
    return _FRAME_NAME if isinstance(sheet, DataFrame) else public_name(os.fspath(sheet))


def locate_sheet(sheet: Sheet, finder: Finder) -> Source:
    if not isinstance(sheet, DataFrame):
        return finder.locate(sheet)
    text = _as_csv(sheet).encode("utf-8", "surrogateescape")
    return _TextSource(_FRAME_NAME, FileEntry(_FRAME_NAME, len(text), None), text=text)


def _as_csv(frame: Any) -> str:
    """The labels are a column, or the index. A list of paths in a cell becomes a row for each."""
    if frame.columns.nlevels > 1:
        raise InputError(
            f"{_FRAME_NAME} has {frame.columns.nlevels} levels of headings, and a sheet has one."
        )
    keys = [columns.key_of(str(heading)) for heading in frame.columns]
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    elif all(columns.label_rank(key) is None for key in keys):
        if frame.index.inferred_type != "string":
            raise InputError(f"{_FRAME_NAME} needs a column `sample`, or the labels as its index.")
        frame = frame.rename_axis("sample").reset_index()
    if frame.columns.is_unique:
        frame = _one_path_per_row(frame)
    # Whole numbers beside a missing value are floats, and would gain ".0".
    return str(frame.convert_dtypes().to_csv(index=False, quoting=csv.QUOTE_ALL))


def _one_path_per_row(frame: Any) -> Any:
    """The lists of a row are read side by side, as the lanes of `fastq_1` and `fastq_2` are."""
    from pandas.api.types import is_list_like

    headings = [heading for heading in frame.columns if columns.may_hold_paths(columns.key_of(str(heading)))]
    if not (headings := [heading for heading in headings if any(map(is_list_like, frame[heading]))]):
        return frame
    positions, rows = [], []
    for position, row in enumerate(frame[headings].to_dict("records")):
        lists = {name: list(cell) or [None] for name, cell in row.items() if is_list_like(cell)}
        if len(lengths := {len(paths) for paths in lists.values() if paths != [None]} or {1}) > 1:
            raise InputError(f"{_FRAME_NAME}: the lists in {list(lists)} of one row differ in length.")
        for i in range(lengths.pop()):
            positions.append(position)
            rows.append(row | {name: paths[i % len(paths)] for name, paths in lists.items()})
    return frame.iloc[positions].assign(**{name: [row[name] for row in rows] for name in headings})
