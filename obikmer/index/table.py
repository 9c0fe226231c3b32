"""The rows of k-mers, as NumPy arrays or as TSV."""

from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.analysis.tables import data_frame, tsv_field
from obikmer.index.codec import Kmers, as_words, decode, read_kmers
from obikmer.index.layers.adding import in_parts, rows_of_values
from obikmer.index.layers.registry import searcher_of
from obikmer.index.layers.searcher import SearchSpec
from obikmer.index.reader import IndexReader
from obikmer.kernels.jit import KmerArray, U64Matrix
from obikmer.kernels.put import SLACK, Strings
from obikmer.kernels.row_moves import spread_counts
from obikmer.kernels.rows import Rows
from obikmer.kernels.search.columns import FIRST_SAMPLE, FOUND
from obikmer.kernels.search.totals import SampleValues
from obikmer.kernels.text.answers import Zeros, table_lines

# The most values that are made dense at a time.
_DENSE_VALUES = 1 << 22
_SEARCHED_KMERS = 1 << 20


class _TableFields(NamedTuple):
    kmers: NDArray[np.uint64]
    values: NDArray[np.uint32]
    present: NDArray[np.bool_]
    labels: tuple[str, ...]


class Table(_TableFields):
    """K-mers and their rows.

    `kmers` is uint64[n], or above k = 32 uint64[n, 2] with the high word first. `values` is
    uint32[n, len(labels)], and `present` is bool[n]: whether the index holds the k-mer. A set has no
    labels, and no columns in `values`.
    """

    # Not a field, since programs unpack the four. A table that a user made has none.
    _k: int | None = None

    def to_pandas(self) -> Any:
        """A DataFrame by `kmer`, with a column per sample. A set has the one column `present`.

        Example:
            >>> obikmer.open("study.idx").lookup("A" * 31).to_pandas().loc["A" * 31].to_dict()
            {'gut1': 0, 'gut2': 0, 'soil1': 0}
        """
        names = self.kmers.tolist() if self._k is None else decode(self.kmers, self._k)
        values = self.values if self.labels else self.present[:, None]
        return data_frame(values, index=names, columns=self.labels or ["present"]).rename_axis("kmer")


def table_of(k: int | None, *fields: Any) -> Table:
    table = Table(*fields)
    table._k = k
    return table


def lookup(reader: IndexReader, kmers: Kmers) -> Table:
    """The row of each k-mer, in the order given and on either strand; zeros for one that is absent."""
    catalog = reader.catalog
    encoded, _ = read_kmers(kmers, catalog.k)
    values = np.zeros((encoded.size, len(catalog.columns)), np.uint32)
    present = np.empty(encoded.size, np.bool_)
    for part, (totals, rows) in _search(reader, encoded):
        values[part][rows_of_values(rows), rows.samples], present[part] = rows.values, totals[:, FOUND]
    return table_of(catalog.k, as_words(encoded), values, present, tuple(catalog.columns))


def write_lookup(
    reader: IndexReader, kmers: Kmers, file: BinaryIO, header: bool, most_values: int = _DENSE_VALUES
) -> None:
    """Write each k-mer as it was given, and its row, as TSV. A set has the one column `present`."""
    k, labels = reader.catalog.k, reader.catalog.columns
    encoded, words = read_kmers(kmers, k)
    words = words or decode(as_words(encoded), k).tolist()
    letters = np.frombuffer(bytearray("".join(words), "ascii"), np.uint8)
    is_set = reader.catalog.payload == "set"
    if header:
        file.write(header_line(["kmer", *(["present"] if is_set else labels)]))
    zeros = Zeros.of(len(labels), ratios=False)
    for part, (totals, rows) in _search(reader, encoded):
        names = Strings(letters, k * np.arange(part.start, part.stop + 1))
        shown, most_digits = totals[:, FOUND : FOUND + is_set].copy(), digits(rows.values)
        for some in _parts(len(totals), len(labels), most_values):
            n_digits = most_digits * (rows.starts[some.stop] - rows.starts[some.start])
            chosen = np.arange(some.start, some.stop)
            out = np.empty(chosen.size * (k + 3 + 2 * len(labels)) + n_digits + SLACK, np.uint8)
            file.write(out[: table_lines(names, shown, rows, chosen, zeros, out)].data)


def dense_tables(kmers: KmerArray, k: int, rows: Rows, labels: tuple[str, ...]) -> Iterator[Table]:
    """Stored k-mers and their sparse rows, as tables of bounded size that own their arrays."""
    for part in _parts(kmers.size, len(labels), _DENSE_VALUES):
        own = kmers[part].copy()
        values = np.zeros((own.size, len(labels)), np.uint32)
        if labels:
            own_rows = rows._replace(starts=rows.starts[part.start : part.stop + 1])
            spread_counts(own_rows, len(labels), values.ravel())
        yield table_of(k, as_words(own), values, np.ones(own.size, np.bool_), labels)


def header_line(names: Sequence[str]) -> bytes:
    return ("\t".join(map(tsv_field, names)) + "\n").encode("utf-8", "surrogateescape")


def digits(numbers: NDArray[np.unsignedinteger]) -> int:
    """The length of the greatest number in decimal."""
    return len(str(numbers.max(initial=0)))


def _parts(n_rows: int, width: int, most_values: int) -> Iterator[slice]:
    step = max(most_values // (FIRST_SAMPLE + width), 1)
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def _search(reader: IndexReader, kmers: KmerArray) -> Iterator[tuple[slice, tuple[U64Matrix, SampleValues]]]:
    searcher, spec = searcher_of(reader), SearchSpec.of(reader.catalog, values=True, detail=True)
    for start in range(0, kmers.size, _SEARCHED_KMERS):
        stop = min(start + _SEARCHED_KMERS, kmers.size)
        yield from in_parts(lambda part: searcher.lookup(spec, kmers[part]), start, stop)
