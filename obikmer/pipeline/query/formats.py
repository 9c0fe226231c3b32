"""Writing the answers of a query: the settings, and the room that the text kernels need."""

import json
import numbers
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.tables import tsv_field
from obikmer.errors import UsageError
from obikmer.index.catalog import Catalog
from obikmer.index.layers.searcher import SearchSpec
from obikmer.index.settings import one_of, whole_number
from obikmer.index.table import digits, header_line
from obikmer.kernels.jit import U8Array, U64Matrix
from obikmer.kernels.put import SLACK
from obikmer.kernels.search.columns import FIRST_SAMPLE, FOUND, POSSIBLE
from obikmer.kernels.text.answers import RECORD_FRAME, Records, Style, hit_records, hit_rows, table_lines
from obikmer.pipeline.query.ranking import hits_of, keep_best
from obikmer.pipeline.search.records import as_strings

_COUNT = len(",4294967295")
_DECIMALS = len(".000000")
_LONG_ROW = 192  # the places of a hit, and room for a usual id and its k-mers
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

    def __post_init__(self) -> None:
        one_of("--format", self.format, ("tsv", "long", "jsonl", "fasta"))
        one_of("--value", self.value, ("count", "fraction", "mean"))
        if not isinstance(self.min_fraction, numbers.Real) or not 0 <= self.min_fraction <= 1:
            raise UsageError(f"--min-fraction must be from 0 to 1, not {self.min_fraction!r}.")
        if self.top is not None:
            whole_number("--top", self.top, 1, 1 << 31)
        if self.detail and self.format in ("tsv", "long"):
            raise UsageError("--detail does not fit in a table: add --format jsonl or --format fasta.")

    @property
    def ratios(self) -> bool:
        """Whether the samples' totals are divided by the record's k-mers."""
        return self.value != "count"

    def choose(self, totals: U64Matrix) -> NDArray[np.int64]:
        """The records that are reported. With `top`, this clears the totals of their other samples."""
        if self.top:
            keep_best(totals, self.top)
        if not self.min_fraction:
            return np.arange(len(totals))
        return np.flatnonzero(totals[:, FOUND] / np.maximum(totals[:, POSSIBLE], 1) >= self.min_fraction)


class Formatter:
    """Turns records and their answers into text. It is picklable, and threads may share it."""

    def __init__(self, catalog: Catalog, settings: QuerySettings) -> None:
        if settings.value == "mean" and catalog.payload != "counts":
            raise UsageError(
                f"--value mean needs counts, and the payload of this index is {catalog.payload}. "
                "Use --value fraction."
            )
        if catalog.payload == "set" and (settings.top or settings.format == "long"):
            raise UsageError(
                "A set does not record which samples hold a k-mer, as --format long and --top need."
            )
        self.settings = settings
        self.spec = SearchSpec.of(
            catalog, values=True, summed=settings.value == "mean", detail=settings.detail
        )
        if settings.format == "long":
            headings = ["id", "sample", "kmers", "value"]
            keys = [tsv_field(label).encode() for label in catalog.columns]
        else:
            headings = ["id", "kmers", "found", *catalog.columns]
            keys = [json.dumps(label).encode() + b":" for label in catalog.columns]
        self.header = header_line(headings) if settings.header and settings.format in ("tsv", "long") else b""
        self.keys = as_strings(keys)

    @property
    def bytes_per_record(self) -> int:
        """The most that a record's totals take as text."""
        values = self.spec.width * (_COUNT + _DECIMALS)
        if self.settings.format == "long":
            values += min(self.spec.width, self.settings.top or self.spec.width) * _LONG_ROW
        return values if self.settings.format == "tsv" else values + RECORD_FRAME + 2 * self.keys.text.size

    @property
    def bytes_per_letter(self) -> int:
        """The most that the values at one position take as text."""
        return self.spec.width * _COUNT * self.settings.detail

    def format(self, records: Records, *, detail: bool = True) -> U8Array:
        """The text of the records that are reported. Without `detail`, it has none even if asked for."""
        settings, chosen = self.settings, self.settings.choose(records.totals)
        detail = detail and settings.detail
        cell = 1 + digits(records.totals) + _DECIMALS * settings.ratios
        id_bytes = records.ids.text.size
        if settings.format == "tsv":
            out = np.empty(2 * id_bytes + chosen.size * (3 + cell * self.spec.width) + SLACK, np.uint8)
            return out[: table_lines(records.ids, records.totals, chosen, settings.ratios, out)]
        if settings.format == "long":
            rows, columns = hits_of(records.totals, chosen, ranked=bool(settings.top))
            names = 2 * np.diff(records.ids.starts)[rows].sum() + np.diff(self.keys.starts)[columns].sum()
            out = np.empty(names + rows.size * (4 + 2 * cell) + SLACK, np.uint8)
            return out[
                : hit_rows(records.ids, self.keys, records.totals, rows, columns, settings.ratios, out)
            ]
        hits = np.count_nonzero(records.totals[:, FIRST_SAMPLE:], axis=0)
        samples = int(hits @ (np.diff(self.keys.starts) + cell))
        room = 6 * id_bytes + chosen.size * RECORD_FRAME + samples + records.sequences.text.size
        out = np.empty(room + (samples + _detail_room(records.positions) if detail else 0), np.uint8)
        style = Style(self.keys, self.spec.window, settings.ratios, settings.format == "fasta", detail)
        return out[: hit_records(records, chosen, style, out)]


def _detail_room(positions: U64Matrix) -> int:
    """The most text that the values at these positions take."""
    return len(positions) * _NULL + positions.size * (1 + digits(positions))
