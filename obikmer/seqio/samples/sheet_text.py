"""The text of a sheet, its lines and its entries, however a spreadsheet saved them."""

import csv
import io
import itertools
import logging
import re
from collections.abc import Iterator

from obikmer.errors import InputError
from obikmer.seqio.formats import BadLine, Malformed
from obikmer.seqio.sources import Source
from obikmer.seqio.streams import read
from obikmer.seqio.text import unwrap

log = logging.getLogger(__name__)

MAX_SHEET_BYTES = 64 << 20
_MAX_LINE = 1 << 20
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_text(sheet: Source) -> str:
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


def lines_of(text: str) -> Iterator[str]:
    """The lines with their ends, which may be LF, CRLF or CR."""
    for number, line in enumerate(io.StringIO(text, newline=""), 1):
        if len(line) > _MAX_LINE:
            raise BadLine(number, f"the line is longer than the limit of {_MAX_LINE >> 20} MiB.")
        yield line


def entries_of(text: str, skipped: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and trimmed entries of each row that is not empty."""
    space_after_quote = re.compile(rf'(?<=") +(?=[{delimiter.strip()}\r\n]|\Z)')
    lines = (space_after_quote.sub("", line) for line in itertools.islice(lines_of(text), skipped, None))
    # Unless it is strict, the reader lets an unclosed quote swallow the rows below.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = skipped + 1
    try:
        for entries in reader:
            if any(entries := [entry.strip() for entry in entries]):
                yield line, entries
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise BadLine(
            line, f"a quote is not closed or is misplaced, or a cell is too long ({error})."
        ) from None
