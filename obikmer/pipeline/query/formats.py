"""Writing the answers of a query: the settings, and the room that the text kernels need."""

import functools
import json
import math
import numbers
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.tables import tsv_field
from obikmer.errors import UsageError
from obikmer.index.catalog import Catalog
from obikmer.index.layers.adding import empty_rows, rows_of_values, trimmed
from obikmer.index.layers.searcher import SearchSpec
from obikmer.index.settings import one_of, whole_number
from obikmer.index.table import digits, header_line
from obikmer.kernels.jit import U8Array
from obikmer.kernels.put import SLACK, Strings
from obikmer.kernels.search.answers import Answers, keep_best
from obikmer.kernels.search.columns import FOUND, POSSIBLE
from obikmer.kernels.text.answers import (
    RECORD_FRAME,
    Records,
    Style,
    Zeros,
    hit_records,
    hit_rows,
    table_lines,
)
from obikmer.pipeline.search.records import as_strings

_COUNT = len(",4294967295")
_DECIMALS = len(".000000")
_HIT = 96  # the text of a usual hit: a label and a value, and in the long format an id and its k-mers
_NULL = len(",null")


@dataclass(frozen=True)
class QuerySettings:
    """What a query reports, and in which form."""

    format: str = "tsv"
    value: str = "count"
    min_fraction: float = 0.0
    detail: bool = False
    header: bool = True
    top: int | None = None
    min_value: float = 0.0
    by: str = "record"

    def __post_init__(self) -> None:
        one_of("--format", self.format, ("tsv", "long", "jsonl", "fasta"))
        one_of("--value", self.value, ("count", "fraction", "mean"))
        if not isinstance(self.min_fraction, numbers.Real) or not 0 <= self.min_fraction <= 1:
            raise UsageError(f"--min-fraction must be from 0 to 1, not {self.min_fraction!r}.")
        if self.top is not None:
            whole_number("--top", self.top, 1, 1 << 31)
        most = 1 if self.value == "fraction" else math.inf
        if not isinstance(self.min_value, numbers.Real) or not 0 <= self.min_value <= most:
            bounds = "from 0 to 1 with --value fraction" if most == 1 else "a number of at least 0"
            raise UsageError(f"--min-value must be {bounds}, not {self.min_value!r}.")
        if one_of("--by", self.by, ("record", "file")) == "file" and (self.detail or self.format == "fasta"):
            raise UsageError(
                "--by file adds up the records of a file, so it has no --detail or --format fasta."
            )
        if self.detail and self.format in ("tsv", "long"):
            raise UsageError("--detail does not fit in a table: add --format jsonl or --format fasta.")

    @property
    def ratios(self) -> bool:
        """Whether the samples' totals are divided by the record's k-mers."""
        return self.value != "count"

    def choose(self, answers: Answers) -> tuple[Answers, NDArray[np.int64]]:
        """The answers with only the samples that are reported, and the records that are."""
        totals, rows = answers.totals, answers.values
        kmers, is_chosen = np.maximum(totals[:, POSSIBLE], 1), np.ones(len(totals), np.bool_)
        if self.top or self.min_value:
            given, rows = rows, empty_rows(len(totals), rows.values.size)
            divisors = kmers if self.ratios else np.ones_like(kmers)
            keep_best(given, divisors, float(self.min_value), int(self.top or given.values.size), rows)
        if self.min_value:
            is_chosen &= np.diff(rows.starts) > 0
        if self.min_fraction:
            is_chosen &= totals[:, FOUND] / kmers >= self.min_fraction
        return answers._replace(values=trimmed(rows)), np.flatnonzero(is_chosen)


class Formatter:
    """Turns records and their answers into text. It is picklable, and threads may share it."""

    def __init__(self, catalog: Catalog, settings: QuerySettings) -> None:
        if settings.value == "mean" and catalog.payload != "counts":
            raise UsageError(
                f"--value mean needs counts, and the payload of this index is {catalog.payload}. "
                "Use --value fraction."
            )
        if catalog.payload == "set" and (settings.top or settings.min_value or settings.format == "long"):
            raise UsageError(
                "A set does not record which samples hold a k-mer, "
                "as --format long, --top and --min-value need."
            )
        self.settings, self.labels = settings, tuple(catalog.columns)
        self.spec = SearchSpec.of(
            catalog, values=True, summed=settings.value == "mean", detail=settings.detail
        )

    @property
    def header(self) -> bytes:
        if not self.settings.header or self.settings.format not in ("tsv", "long"):
            return b""
        is_long = self.settings.format == "long"
        return header_line(
            ["id", "sample", "kmers", "value"] if is_long else ["id", "kmers", "found", *self.labels]
        )

    @functools.cached_property
    def keys(self) -> Strings:
        """Each sample's label as the format has it."""
        return _keys(self.labels, as_json=self.settings.format != "long")

    @functools.cached_property
    def _zeros(self) -> Zeros:
        return Zeros.of(len(self.labels), ratios=self.settings.ratios)

    @property
    def bytes_per_record(self) -> int:
        """The text of a record that hits no sample, and with `top` that of its hits."""
        if self.settings.format == "tsv":
            return self._zeros.text.size
        return RECORD_FRAME + _HIT * min(self.settings.top or 0, len(self.labels))

    @property
    def bytes_per_value(self) -> int:
        """What each sample that a record hits adds to that."""
        return 0 if self.settings.top else _COUNT if self.settings.format == "tsv" else _HIT

    @property
    def bytes_per_letter(self) -> int:
        """The text of a position, which is mostly zeros if its record hits many samples."""
        return (2 * _COUNT + 2 * len(self.labels)) * self.settings.detail

    def format(self, records: Records, *, detail: bool = True) -> U8Array:
        """The text of the records that are reported. Without `detail`, it has none even if asked for."""
        settings, (answers, chosen) = self.settings, self.settings.choose(records.answers)
        records, totals, rows = records._replace(answers=answers), answers.totals, answers.values
        cell = 1 + max(digits(totals), digits(rows.values)) + _DECIMALS * settings.ratios
        id_bytes = records.ids.text.size
        if settings.format == "tsv":
            room = (
                2 * id_bytes + chosen.size * (3 + 2 * cell + self._zeros.text.size) + rows.values.size * cell
            )
            out = np.empty(room + SLACK, np.uint8)
            return out[: table_lines(records.ids, totals, rows, chosen, self._zeros, out)]
        n_hits = np.diff(rows.starts)
        hit_bytes = int(np.diff(self.keys.starts)[rows.samples].sum()) + rows.values.size * (cell + 3)
        if settings.format == "long":
            if (settings.top or 1) > 1:
                order = np.lexsort((~rows.values, rows_of_values(rows)))
                rows.samples[:], rows.values[:] = rows.samples[order], rows.values[order]
            out = np.empty(
                hit_bytes + n_hits @ (2 * np.diff(records.ids.starts) + cell + 2) + SLACK, np.uint8
            )
            return out[: hit_rows(records, self.keys, chosen, settings.ratios, out)]
        room = 6 * id_bytes + chosen.size * RECORD_FRAME + hit_bytes + records.sequences.text.size
        if detail := detail and settings.detail:
            at_positions = answers.position_values.values
            room += hit_bytes + int(np.diff(records.sequences.starts) @ (_NULL + 2 * n_hits))
            room += at_positions.size * digits(at_positions)
        style = Style(self.keys, self.spec.window, settings.ratios, settings.format == "fasta", detail)
        out = np.empty(room, np.uint8)
        return out[: hit_records(records, chosen, style, answers.position_values.starts.copy(), out)]


@functools.lru_cache(8)
def _keys(labels: tuple[str, ...], *, as_json: bool) -> Strings:
    """They are kept, since for thousands of samples they take longer to make than a gene to search."""
    return as_strings(
        [(json.dumps(label) + ":" if as_json else tsv_field(label)).encode() for label in labels]
    )
