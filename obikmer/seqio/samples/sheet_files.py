"""From the rows of a sheet to samples and their files, and from samples back to a sheet."""

import csv
import io
import logging
import os
import posixpath
import re
from collections.abc import Container

from obikmer.errors import InputError, UsageError
from obikmer.remote.urls import public_name, scheme
from obikmer.seqio.folders import FoundFile
from obikmer.seqio.inputs import expand, with_pipes_together
from obikmer.seqio.samples import Grouping, Sample
from obikmer.seqio.samples.drafts import listed
from obikmer.seqio.samples.frames import Sheet, locate_sheet
from obikmer.seqio.samples.grouping import group_files
from obikmer.seqio.samples.lists import read_list
from obikmer.seqio.samples.sheet_text import read_text
from obikmer.seqio.samples.sheets import SheetRow, find_header, pool_metadata, read_table
from obikmer.seqio.sources import Finder, Source, concurrently
from obikmer.seqio.text import refusing

log = logging.getLogger(__name__)

# ENA's reports leave the protocol out.
_ARCHIVE = re.compile(r"ftp\.(sra\.ebi\.ac\.uk|ebi\.ac\.uk|ncbi\.nlm\.nih\.gov)/")


def samples_of_sheet(
    location: Sheet, grouping: Grouping, finder: Finder, skipped: Container[str] = ()
) -> list[Sample]:
    """The files of rows whose labels are `skipped` are not looked for: they may be long gone."""
    sheet = locate_sheet(location, finder)
    if not (rows := [row for row in _read_rows(sheet) if row.label is None or row.label not in skipped]):
        return []

    def files_of(row: SheetRow) -> list[FoundFile]:
        try:
            return [file for path in row.paths for file in expand(finder, resolve(path, sheet))]
        except InputError as error:
            raise InputError(f"{sheet.name}, line {row.line:,}: {error}") from None

    remote = sheet.is_remote or any(scheme(p) or _ARCHIVE.match(p) for row in rows for p in row.paths)
    found = concurrently(files_of, rows, remote)
    in_order = iter(with_pipes_together([file for files in found for file in files], [sheet]))
    found = [[next(in_order) for _ in files] for files in found]
    if rows[0].label is None:
        samples = group_files([file for files in found for file in files], grouping)
        _warn_of_parted_rows(sheet, samples, [f for row, f in zip(rows, found, strict=True) if row.paths[1:]])
        return samples
    if grouping != "pair":
        raise UsageError(f"{sheet.name} labels its samples, so it takes no --group. A list of paths does.")
    pooled: dict[str, list[Source]] = {}
    for row, files in zip(rows, found, strict=True):
        pooled.setdefault(row.label or "", []).extend(file.source for file in files)
    metadata = pool_metadata(rows, sheet.name)
    return [Sample(label, tuple(sources), metadata[label]) for label, sources in pooled.items()]


def _read_rows(sheet: Source) -> list[SheetRow]:
    def exists(path: str) -> bool:
        place = resolve(path, sheet)
        return not re.search(r"[\s,;|]", path) if scheme(place) else os.path.lexists(place)

    with refusing(sheet.name):
        text = read_text(sheet)
        header = find_header(text)
        if header and not (header.lacks_paths and header.lines_above):
            return read_table(sheet.name, text, header, need_paths=True)
        return read_list(sheet.name, text, exists)


def _warn_of_parted_rows(sheet: Source, samples: list[Sample], rows: list[list[FoundFile]]) -> None:
    labels = {source: sample.label for sample in samples for source in sample.sources} if rows else {}
    if parted := [files[0].source.name for files in rows if len({labels[f.source] for f in files}) > 1]:
        log.warning(
            "%s has no labels, so its files are grouped by name, which parts the lines of %s. "
            "To pool the files of a line, start it with a label.",
            sheet.name,
            listed(parted),
        )


def resolve(path: str, sheet: Source) -> str:
    """Where a sheet's path leads. Other readings are tried only if nothing is where it literally says."""
    if scheme(path) or path == "-":
        return path
    if sheet.is_remote and _ARCHIVE.match(path):
        return f"https://{path}"
    if sheet.is_remote and not os.path.isabs(path):
        server, key = re.split(r"(?<=[^/:])/", sheet.entry.location.partition("?")[0], maxsplit=1)
        key = posixpath.join(posixpath.dirname(key), path.replace("\\", "/"))
        return f"{server}/{posixpath.normpath(key)}"
    folder = "" if sheet.is_stream else os.path.dirname(sheet.name)
    literal = os.path.join(folder, os.path.expanduser(path))
    if os.path.lexists(literal):
        return literal
    if _ARCHIVE.match(path):
        downloaded = os.path.join(folder, posixpath.basename(path))
        return downloaded if os.path.isfile(downloaded) else f"https://{path}"
    # The variable PWD is stale in a process that a program started in another folder.
    path = re.sub(r"\$(PWD\b|\{PWD\})", lambda _: os.getcwd(), path.replace("\\", "/"))
    path = os.path.expanduser(os.path.expandvars(path))
    beside = os.path.join(folder, path)
    if os.path.lexists(beside):
        return beside
    return path if os.path.lexists(path) else literal.replace("\\", "/")


def as_sheet(samples: list[Sample]) -> str:
    """A TSV sheet that gives these samples again, wherever it is saved."""
    keys = list(dict.fromkeys(key for sample in samples for key in sample.metadata))
    # A line that starts with # would be a comment.
    order = -1 if any(sample.label.startswith("#") for sample in samples) else 1
    text, inexact = io.StringIO(), []
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(["sample", "path"][::order] + keys)
    for sample in samples:
        for source in sample.sources:
            location = source.entry.location
            path = public_name(location) if source.is_remote else location.replace("/./", "/")
            if (source.is_remote and path != location) or sample.label != sample.label.strip():
                inexact.append(source.name)
            writer.writerow([sample.label, path][::order] + [sample.metadata.get(key, "") for key in keys])
    if inexact:
        log.warning(
            "The sheet holds no password or query of a URL, and no spaces around a label: see %s.",
            listed(inexact),
        )
    return text.getvalue()
