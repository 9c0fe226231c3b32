"""Sheets without a header: a path on each line, or a label and its files, as kmtricks and Simka take them."""

import logging
import re
from collections.abc import Callable

from obikmer.seqio.formats import BadLine, Malformed
from obikmer.seqio.samples import columns
from obikmer.seqio.samples.drafts import listed
from obikmer.seqio.samples.labels import label_fault
from obikmer.seqio.samples.sheet_text import lines_of
from obikmer.seqio.samples.sheets import SheetRow, check_size, no_header

log = logging.getLogger(__name__)

# Not the colon of a URL or of a Windows drive.
_LABELLED = re.compile(r"(?P<label>[^:\t/\\]*?)\s*:(?!//|\\)\s*(?P<paths>[^!]*?)\s*(?P<least>!\s*\d+)?")
_ENTRY = re.compile(r'\s*(?:"((?:[^"]|"")*)"|([^\t,;|]*))\s*(?:[\t,;|]|\Z)')
_EDGES = " \t\r\n\xa0,;"
# What R and pandas call columns that have no name.
_UNNAMED = re.compile(r"x|[VX]?\d")


def read_list(name: str, text: str, exists: Callable[[str], bool]) -> list[SheetRow]:
    """The rows of a list, with labels or without. `exists` tells a path with spaces from several entries."""
    check_size(text, 0)
    if text.lstrip().startswith((">", "@", "LOCUS ")):
        raise Malformed("this is a sequence file, not a sample sheet. Give it without --samples.")
    lines: dict[int, list[str]] = {}
    commented, bounded, headings = [], False, 0
    for number, whole in enumerate(lines_of(text), 1):
        line = whole.strip(_EDGES)
        if not line.strip(_EDGES + '"') or (not lines and line.lower().rstrip("|") == "sep="):
            continue
        if line.lstrip('"').startswith("#"):
            if columns.is_sequence_name(line.strip('"')):
                commented.append(f"line {number:,} ({line[:60]})")
            continue
        entries = _entries(line, exists)
        if not lines and not any(map(columns.is_sequence_name, entries)) and not exists(entries[-1]):
            if all(columns.may_hold_paths(columns.key_of(e)) or _UNNAMED.fullmatch(e) for e in entries):
                headings = len(entries)  # a header without labels
                continue
            if len(entries) > 1 or "/" not in line:
                raise no_header(text)
        bounded |= bool(re.search(r"!\s*\d+\Z", line))
        lines[number] = entries
    if not lines:
        raise no_header(text)
    first = int(_has_row_numbers(list(lines.values()), headings))
    rows = [_row(number, entries[first:], exists) for number, entries in lines.items()]
    if odd := next((row for row in rows if (row.label is None) != (rows[0].label is None)), None):
        raise BadLine(odd.line, "some lines of this list have a label, and some have none.")
    if commented:
        log.warning("%s: left out, as comments that start with #: %s.", name, listed(commented))
    if bounded:
        log.warning("%s: the minimum counts after ! are not applied. Use --min-count.", name)
    return rows


def _has_row_numbers(lines: list[list[str]], headings: int) -> bool:
    """R and pandas number the rows, in a column that has no heading."""
    numbered = all(len(entries) > 1 and entries[0].isdecimal() for entries in lines)
    return bool(headings) and numbered and max(map(len, lines)) == headings + 1


def _entries(line: str, exists: Callable[[str], bool]) -> list[str]:
    if not re.search(r'[\s:,;|"]', line) or exists(line):
        return [line]
    entries = _delimited(line)
    if len(entries) == 1 and exists(entries[0]):
        return entries
    if labelled := _LABELLED.fullmatch(entries[0] if len(entries) == 1 else line):
        return [labelled["label"], *_delimited(labelled["paths"])]
    if len(entries) == 1:
        words = [word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line)]
        if len(words) > 1 and all(map(exists, words[1:])):
            return words
    return entries


def _delimited(line: str) -> list[str]:
    found = (quoted.replace('""', '"') or bare for quoted, bare in _ENTRY.findall(line))
    return [entry.strip() for entry in found if entry.strip()] or [line]


def _row(line: int, entries: list[str], exists: Callable[[str], bool]) -> SheetRow:
    first, *rest = entries
    if not rest or (columns.is_sequence_name(first) and (exists(first) or not exists(rest[0]))):
        return SheetRow(line, None, [first, *(e for e in rest if e != "-" and not columns.is_no_file(e))], {})
    if fault := label_fault(first):
        raise BadLine(line, f"{fault}.")
    paths = [path for entry in rest if not columns.is_no_file(entry) for path in columns.paths_in(entry)]
    if not paths:
        raise BadLine(line, f"sample {first!r} has no path.")
    return SheetRow(line, first, [path for path in paths if path != "-"] or paths, {})
