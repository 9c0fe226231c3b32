"""Sample sheets, as people and spreadsheets write them."""

import csv
import itertools
import logging
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from obikmer.errors import InputError
from obikmer.seqio.formats import Malformed
from obikmer.seqio.samples import MAX_SAMPLES
from obikmer.seqio.samples.labels import label_fault
from obikmer.seqio.sources import Finder, Location, Source, StorageOptions
from obikmer.seqio.streams import read
from obikmer.seqio.text import refusal, unwrap

log = logging.getLogger(__name__)

MAX_SHEET_BYTES = 64 << 20
MAX_COLUMNS = 16_384
PATH_COLUMNS = ("path", "fastq1", "fastq2")
_MAX_LINE = 1 << 20
_HEADER_WITHIN = 100  # lines
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_DELIMITERS = "\t,;|"
_FILLED_LINE = re.compile(rf'[^\s"{_DELIMITERS}][^\r\n]*')


class Row(NamedTuple):
    line: int
    label: str
    paths: list[str]
    metadata: dict[str, str]  # without empty cells


def read_metadata(sheet: Location, storage_options: StorageOptions = None) -> dict[str, dict[str, str]]:
    """Each label's metadata. The sheet needs no path column."""
    source = Finder(storage_options).locate(sheet)
    return pool_metadata(read_rows(source, need_paths=False), source.name)


def pool_metadata(rows: Iterable[Row], sheet_name: str) -> dict[str, dict[str, str]]:
    """Each label's metadata, in order. Where its rows differ, as lanes do, their values are joined."""
    values: dict[str, dict[str, dict[str, None]]] = {}
    for row in rows:
        columns = values.setdefault(row.label, {})
        for column, value in row.metadata.items():
            columns.setdefault(column, {})[value] = None
    mixed = {c: label for label, columns in values.items() for c in columns if len(columns[c]) > 1}
    for column, label in mixed.items():
        log.warning(
            "%s: the rows of sample %r differ in %r; the values are joined.", sheet_name, label, column
        )
    return {label: {c: ", ".join(columns[c]) for c in columns} for label, columns in values.items()}


def read_rows(sheet: Source, *, need_paths: bool) -> list[Row]:
    try:
        rows = list(_parse(_read_text(sheet), need_paths))
        if not rows:
            raise Malformed("the sheet has a header but no sample.")
    except _BadLine as fault:
        raise refusal(sheet.name, fault, f"line {fault.line:,}") from None
    except Malformed as fault:
        raise refusal(sheet.name, fault) from None
    return rows


class _BadLine(Malformed):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


def _read_text(sheet: Source) -> str:
    if sheet.entry.is_folder:
        raise InputError(f"{sheet.name}: this is a folder, not a sample sheet.")
    too_large = Malformed(f"a sample sheet is limited to {MAX_SHEET_BYTES >> 20} MiB.")
    if (sheet.size or 0) > MAX_SHEET_BYTES:
        raise too_large
    content = bytearray()
    with sheet.open() as stored:
        stream, _ = unwrap(stored)
        while block := read(stream, 1 << 20):
            content += block
            if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise Malformed("this seems to be a spreadsheet workbook. Save it as CSV (UTF-8).")
            if len(content) > MAX_SHEET_BYTES:
                raise too_large
    content = content.rstrip(b"\0\x1a")
    if b"\0" in content:
        raise Malformed("this is binary data, not a CSV or TSV sample sheet.")
    try:
        return content.decode().replace("\ufeff", "")
    except UnicodeDecodeError as error:
        line = len(content[: error.end].splitlines())
    log.warning(
        "%s, line %d: not UTF-8, so read as Windows-1252. If letters look wrong, save it as UTF-8.",
        sheet.name,
        line,
    )
    # Only the offending bytes change, since rows may have been pasted from files of either kind.
    return content.decode("utf-8-sig", "surrogateescape").translate(_WINDOWS_1252)


def _key(heading: str) -> str:
    """What is left of a heading without case, spaces and punctuation."""
    return re.sub(r"[\s_#\"-]", "", heading).casefold()


def _find_header(text: str, need_paths: bool) -> tuple[int, str]:
    """How many lines come before the header, and the delimiter."""
    candidates = []
    for index, line in enumerate(itertools.islice(_lines(text), _HEADER_WITHIN)):
        for delimiter in _DELIMITERS:
            keys = {_key(cell) for cell in line.split(delimiter)} - {""}
            if "sample" in keys:
                # A title may well be "Sample", but has no other heading beside it.
                candidates.append(
                    (keys.isdisjoint(PATH_COLUMNS), len(keys) < 2, index, -len(keys), delimiter)
                )
    if not candidates:
        first = text.lstrip()[:200].splitlines()[:1]
        found = f"It starts with {first[0][:60]!r}." if first else "It is empty."
        raise Malformed(f"no row of the sheet has the heading `sample`. {found}")
    lacks_paths, _, index, _, delimiter = min(candidates)
    if lacks_paths and need_paths:
        raise _BadLine(index + 1, "the header needs a column `path`, or `fastq_1` and `fastq_2`.")
    return index, delimiter


def _lines(text: str) -> Iterator[str]:
    for number, line in enumerate(re.finditer(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text), 1):
        if line.end() - line.start() > _MAX_LINE:
            raise _BadLine(number, f"the line is longer than the limit of {_MAX_LINE >> 20} MiB.")
        yield line[0]


def _cells(text: str, skipped: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and trimmed cells of each row that is not empty."""
    space_after_quote = re.compile(rf'(?<=") +(?=[{delimiter}\r\n]|\Z)')
    lines = (space_after_quote.sub("", line) for line in itertools.islice(_lines(text), skipped, None))
    # Unless it is strict, the reader lets an unclosed quote swallow the rows below.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = skipped + 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise _BadLine(
            line, f"a quote is not closed or is misplaced, or a cell is too long ({error})."
        ) from None


def _parse(text: str, need_paths: bool) -> Iterator[Row]:
    skipped, delimiter = _find_header(text, need_paths)
    if next(itertools.islice(_FILLED_LINE.finditer(text), skipped + 1 + MAX_SAMPLES, None), None):
        raise Malformed(f"the sheet has more rows than the limit of {MAX_SAMPLES:,} samples or files.")
    table = _cells(text, skipped, delimiter)
    line, headings = next(table)
    keys = [_key(heading) for heading in headings]
    _check_header(line, headings, keys)
    at_label = keys.index("sample")
    at_paths = [keys.index(key) for key in PATH_COLUMNS if key in keys]
    roles = {at_label, *at_paths}
    for line, cells in table:
        filled = {i: cell for i, cell in enumerate(cells) if cell}
        is_comment = cells[0].startswith("#") and filled.keys().isdisjoint(at_paths or range(1, len(keys)))
        if is_comment or cells == headings:
            continue
        # Tables saved with their row numbers have them in a first column without a heading.
        if stray := [cell for i, cell in filled.items() if i >= len(keys) or (i and not headings[i])]:
            raise _BadLine(
                line, f"{stray[0][:60]!r} is in a column without a heading. Does a cell need quotes?"
            )
        label = filled.get(at_label, "")
        if fault := label_fault(label):
            raise _BadLine(line, f"{fault}.")
        paths = [filled[i] for i in at_paths if i in filled]
        if need_paths and not paths:
            raise _BadLine(line, f"sample {label!r} has no path.")
        yield Row(
            line, label, paths, {headings[i]: c for i, c in filled.items() if i not in roles and headings[i]}
        )


def _check_header(line: int, headings: list[str], keys: list[str]) -> None:
    if "sample" not in keys:
        raise _BadLine(line, "the quotes of the header hide its `sample` column.")
    if len(headings) > MAX_COLUMNS:
        raise _BadLine(line, f"there are more columns than the limit of {MAX_COLUMNS:,}.")
    seen = set()
    for heading, key in zip(headings, keys, strict=True):
        name = key if key in ("sample", *PATH_COLUMNS) else heading.casefold()
        if name and name in seen:
            raise _BadLine(line, f"two columns are headed {heading!r}.")
        seen.add(name)
