"""Sample sheets with a header, as people, spreadsheets and pipelines write them."""

import contextlib
import itertools
import logging
import posixpath
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from obikmer.seqio.formats import BadLine, Malformed
from obikmer.seqio.samples import MAX_SAMPLES, columns
from obikmer.seqio.samples.columns import OWN_PATHS, Roles, key_of
from obikmer.seqio.samples.drafts import listed
from obikmer.seqio.samples.frames import Sheet, locate_sheet
from obikmer.seqio.samples.labels import label_fault
from obikmer.seqio.samples.sheet_text import entries_of, lines_of, read_text
from obikmer.seqio.sources import Finder, StorageOptions
from obikmer.seqio.text import refusing

log = logging.getLogger(__name__)

MAX_COLUMNS = 16_384
_HEADER_WITHIN = 100  # lines
_DELIMITERS = "\t,;| "
_FILLED_LINE = re.compile(rf'[^\s"{_DELIMITERS}][^\r\n]*')


class SheetRow(NamedTuple):
    line: int
    label: str | None  # None: the names of the files decide
    paths: list[str]
    metadata: dict[str, str]  # without empty entries


class SheetHeader(NamedTuple):
    lacks_paths: bool
    lines_above: int
    delimiter: str


def read_metadata(
    sheet: Sheet, storage_options: StorageOptions = None, labels: Collection[str] = ()
) -> dict[str, dict[str, str]]:
    """Each label's metadata. No path column is needed, nor a usual heading for that of `labels`."""
    source, known = locate_sheet(sheet, Finder(storage_options)), frozenset(labels)
    with refusing(source.name):
        text = read_text(source)
        if (header := find_header(text) or _header_above(known, text)) is None:
            raise no_header(text)
        rows = read_table(source.name, text, header, need_paths=False, labels=known)
    return pool_metadata(rows, source.name)


def _header_above(labels: frozenset[str], text: str) -> SheetHeader | None:
    """The header of a table in which these labels appear, whatever its headings."""
    for delimiter in _DELIMITERS:
        with contextlib.suppress(BadLine):
            rows = list(entries_of(text, 0, delimiter))
            first = next((i for i, (_, entries) in enumerate(rows) if not labels.isdisjoint(entries)), 0)
            if first and (width := len(rows[first][1])) > 1:
                # Unlike a title, it is as wide as the rows, or lacks just the heading of their names.
                is_quoted = text.lstrip().startswith('"')
                ranks = (
                    (bool(entries[0]), not is_quoted and sum(map(bool, entries)) < width, line)
                    for line, entries in rows[:first]
                    if len(entries) >= width - 1
                )
                if best := min(ranks, default=None):
                    return SheetHeader(True, best[-1] - 1, delimiter)
    return None


def pool_metadata(rows: Iterable[SheetRow], sheet_name: str) -> dict[str, dict[str, str]]:
    """Each label's metadata, in order. Where its rows differ, as lanes do, their values are joined."""
    values: dict[str, dict[str, dict[str, None]]] = {}
    for row in rows:
        by_column = values.setdefault(row.label or "", {})
        for column, value in row.metadata.items():
            by_column.setdefault(column, {})[value] = None
    mixed = {c: label for label, by_column in values.items() for c in by_column if len(by_column[c]) > 1}
    for column, label in mixed.items():
        log.warning(
            "%s: the rows of sample %r differ in %r; the values are joined.", sheet_name, label, column
        )
    return {label: {c: ", ".join(by_column[c]) for c in by_column} for label, by_column in values.items()}


def find_header(text: str) -> SheetHeader | None:
    """The most likely line with a heading of labels, if there is one."""
    candidates = []
    for index, line in enumerate(itertools.islice(lines_of(text), _HEADER_WITHIN)):
        for delimiter in _DELIMITERS:
            entries = line.split(delimiter)
            keys = {key_of(entry) for entry in entries} - {""}
            if not any(columns.label_rank(key) is not None for key in keys):
                continue
            has_paths, is_own = any(map(columns.may_hold_paths, keys)), "sample" in keys
            if delimiter == " " and not all(
                columns.label_rank(key_of(entry)) is not None or columns.may_hold_paths(key_of(entry))
                for entry in line.split()
                if not entry.startswith('"')
            ):
                continue  # a sentence
            if keys.isdisjoint(OWN_PATHS) and any(columns.names_sequences(e.strip()) for e in entries):
                continue
            # A title may well be "Sample", but has no other heading beside it.
            odds = (not (is_own and keys & {*OWN_PATHS}), not has_paths, len(keys) < 2, not is_own)
            order = (delimiter == " ", index, -len(keys))
            candidates.append((odds, order, SheetHeader(not has_paths, index, delimiter)))
    return min(candidates)[-1] if candidates else None


def no_header(text: str) -> Malformed:
    first = text.lstrip()[:200].splitlines()[:1]
    found = f"It starts with {first[0][:60]!r}." if first else "It is empty."
    return Malformed(f"no row of the sheet has the heading `sample`. {found}")


def check_size(text: str, lines_above: int) -> None:
    if next(itertools.islice(_FILLED_LINE.finditer(text), lines_above + 1 + MAX_SAMPLES, None), None):
        raise Malformed(f"the sheet has more rows than the limit of {MAX_SAMPLES:,} samples or files.")


def read_table(
    name: str, text: str, header: SheetHeader, *, need_paths: bool, labels: frozenset[str] = frozenset()
) -> list[SheetRow]:
    check_size(text, header.lines_above)
    (line, headings), *body = entries_of(text, header.lines_above, header.delimiter)
    body = [(number, entries) for number, entries in body if entries != headings]
    cells = [entries for _, entries in body]
    if _has_unheaded_column(headings, cells, labels):
        headings = ["", *headings]
    keys = [key_of(heading) for heading in headings]
    _check_header(line, headings, keys)
    roles = Roles.of(keys, cells)
    if labels:
        roles = roles._replace(label=_column_with(labels, headings, cells, roles.label))
    if not need_paths:
        roles = roles._replace(alternatives=[], also=[])
    if roles.label is None:
        raise BadLine(line, "the quotes of the header hide its `sample` column.")
    if body and need_paths and not roles.has_paths:
        raise BadLine(line, "the header needs a column `path`, or `fastq_1` and `fastq_2`.")
    table = _Table(headings, roles, need_paths)
    rows = [table.row(number, entries) for number, entries in table.without_comments(body)]
    if not rows:
        raise Malformed("the sheet has a header but no sample.")
    if need_paths:
        table.note_titles(itertools.islice(lines_of(text), header.lines_above))
    for warning in table.warnings():
        log.warning("%s%s", name, warning)
    return rows


def _column_with(
    labels: frozenset[str], headings: list[str], rows: list[list[str]], by_heading: int | None
) -> int | None:
    """The column that its heading suggests, unless it has none of the labels and another has some.

    SRA's Run Selector has a `Sample Name`, but files, and so samples, are named after the `Run`.
    """
    found = {(i, entry) for row in rows for i, entry in enumerate(row[: len(headings)]) if entry in labels}
    counts = Counter(i for i, _ in sorted(found))
    if not counts or by_heading in counts:
        return by_heading
    [(best, _)] = counts.most_common(1)
    if by_heading is not None:
        # Labels that are numbers may match ages or row numbers by chance.
        if all(entry.isdecimal() for _, entry in found):
            return by_heading
        log.info("The samples are found in the column %r, not in %r.", headings[best], headings[by_heading])
    return best


def _has_unheaded_column(headings: list[str], rows: list[list[str]], labels: frozenset[str]) -> bool:
    """R's write.table puts the numbers or names of the rows in a column that the header leaves out."""
    are_names = any(row[0] in labels for row in rows) and columns.label_rank(key_of(headings[0])) is None
    numbered = all(len(row) == len(headings) + 1 and (are_names or row[0].isdecimal()) for row in rows)
    return numbered and any(row[-1] for row in rows) and not any(columns.names_sequences(r[1]) for r in rows)


class _Table:
    """Reads rows, and notes every sequence file that they name and that is not read."""

    def __init__(self, headings: list[str], roles: Roles, need_paths: bool) -> None:
        self._headings, self._roles, self._need_paths = headings, roles, need_paths
        self._path_columns = {*roles.own, *roles.also, *itertools.chain(*roles.alternatives)}
        self._commented: list[str] = []
        self._unread: dict[int, list[tuple[int, str]]] = {}
        self._read_too: set[int] = set()
        self._above: list[str] = []
        self._dashes: list[str] = []
        self._labels: Counter[str] = Counter()
        keys = [key_of(heading) for heading in headings]
        self._label_key = keys[roles.label or 0]
        # nf-core's older sheets label a sample by its group and replicate.
        self._replicate = (
            keys.index("replicate") if self._label_key == "group" and "replicate" in keys else None
        )

    def without_comments(self, body: list[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
        # Where every row starts with #, that is how the first column is written.
        all_marked = self._roles.label != 0 and all(entries[0].startswith("#") for _, entries in body)
        for line, entries in body:
            if not entries[0].startswith("#"):
                yield line, entries
                continue
            rest = self._path_columns or range(1, len(self._headings))
            first = [entries[0].lstrip("# ")] if columns.names_sequences(entries[0]) else []
            has_content = any(entries[i] for i in rest if 0 < i < len(entries)) or bool(first)
            if entries[0].startswith("#q2:") or not has_content:
                continue
            if all_marked or not self._need_paths:
                yield line, entries
            else:
                self._commented.append(f"line {line:,} ({', '.join(filter(None, entries))[:60]})")

    def note_titles(self, lines: Iterable[str]) -> None:
        self._above = [name for line in lines for name in columns.mentioned_files(line.strip())]

    def row(self, line: int, entries: list[str]) -> SheetRow:
        headings, roles = self._headings, self._roles
        filled = {i: entry for i, entry in enumerate(entries) if entry}
        # Tables saved with their row numbers have them in a first column without a heading.
        if stray := [entry for i, entry in filled.items() if i >= len(headings) or (i and not headings[i])]:
            cause = f"{stray[0][:60]!r} is in a column without a heading. Does a cell need quotes?"
            raise BadLine(line, cause)
        label = filled.pop(roles.label or 0, "")
        if label and self._replicate in filled:
            label += f"_R{filled[self._replicate]}"
        self._labels[label] += 1
        if fault := label_fault(label):
            raise BadLine(line, f"{fault}.")
        read = roles.read_in(filled)
        paths = [path for i in read for path in columns.paths_in(filled.pop(i))]
        if self._need_paths:
            if not paths:
                unread = [headings[i] for i, entry in filled.items() if columns.mentioned_files(entry)]
                hint = f" The column {unread[0]!r} names a file, but is not one of paths." if unread else ""
                raise BadLine(line, f"sample {label!r} has no path.{hint}")
            self._note_unread(line, filled, paths)
            if any(filled.get(i) == "-" for i in roles.own):
                self._dashes.append(f"line {line:,}")
            if read[0] in roles.own:
                self._read_too.update(i for i in read if i not in roles.own)
        metadata = {
            headings[i]: entry
            for i, entry in filled.items()
            if headings[i] and i not in roles.own
            if not (i in self._path_columns and columns.is_no_file(entry))
        }
        return SheetRow(line, label, paths, metadata)

    def _note_unread(self, line: int, entries: dict[int, str], paths: list[str]) -> None:
        for i, entry in entries.items():
            if mentioned := columns.mentioned_files(entry):
                # ENA gives several addresses for one file.
                is_address = key_of(self._headings[i]) in ("fastqaspera", "fastqgalaxy")
                names = {posixpath.basename(path) for path in paths} if is_address else set(paths)
                for path in mentioned:
                    if (posixpath.basename(path) if is_address else path) not in names:
                        self._unread.setdefault(i, []).append((line, path))

    def warnings(self) -> Iterator[str]:
        if self._above:
            yield f": lines above the header name sequence files that are not read: {listed(self._above)}."
        pooled = [label for label, n_rows in self._labels.items() if n_rows > 1]
        if pooled and self._need_paths and not self._label_key.startswith(("sample", "id", "name", "label")):
            heading = self._headings[self._roles.label or 0]
            yield f": with no column `sample`, the rows of one {heading!r} are pooled: {listed(pooled)}."
        if self._dashes:
            yield f": a - beside a file is read as an empty cell, not standard input: {listed(self._dashes)}."
        if self._commented:
            yield f": left out, as comments that start with #: {listed(self._commented)}."
        for i, unread in self._unread.items():
            yield (
                f", line {unread[0][0]:,}: the column {self._headings[i]!r} names sequence files that are "
                f"not read: {listed([path for _, path in unread])}. To read one, give it a row of its own."
            )
        for i in sorted(self._read_too):
            yield f": the files of the column {self._headings[i]!r} are read too, as part of their sample."


def _check_header(line: int, headings: list[str], keys: list[str]) -> None:
    if len(headings) > MAX_COLUMNS:
        raise BadLine(line, f"there are more columns than the limit of {MAX_COLUMNS:,}.")
    seen = set()
    for heading, key in zip(headings, keys, strict=True):
        name = key if key in ("sample", *OWN_PATHS) else heading.casefold()
        if name and name in seen:
            raise BadLine(line, f"two columns are headed {heading!r}.")
        seen.add(name)
