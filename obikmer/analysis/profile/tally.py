"""All that a profile needs of two indexes, as sums over the k-mers of the references.

The sums are integers, so they do not depend on how the k-mers were divided among tasks.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from obikmer.kernels.jit import I64Array, KmerArray, U8Array, U32Array, U64Array
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.profile import classes as kernels
from obikmer.kernels.profile.classes import CLASS_SHIFT, SAMPLE_SHIFT, Distinct, References
from obikmer.kernels.row_moves import take_rows
from obikmer.kernels.rows import Rows
from obikmer.kernels.search.totals import SampleValues
from obikmer.kernels.work import WorkArrays

# The rows of `ClassTally.sizes`.
KMERS, UNIQUE_KMERS, COMPLEX_KMERS = range(3)
_LEVEL_MASK = (1 << SAMPLE_SHIFT) - 1
# Parts are added up once they hold this many more values than their first.
_MOST_WAITING = 1 << 21


class FittedClasses(NamedTuple):
    """The classes that the fit uses, by ascending key: their k-mers, and a row of references for each."""

    keys: U64Array
    sizes: I64Array
    members: sparse.csr_array


class Histograms(NamedTuple):
    """`kmers[i]` k-mers of the class `keys[i]` have a count of `levels[i]` in a sample. Sorted by sample."""

    samples: U32Array
    keys: U64Array
    levels: NDArray[np.uint16]
    kmers: I64Array


class ClassTally(NamedTuple):
    """A column is a reference, or after those a group of them."""

    classes: FittedClasses
    histograms: Histograms
    found: sparse.csr_array
    """For each sample and column, the k-mers that both hold."""
    unique_found: sparse.csr_array
    sizes: NDArray[np.int64]
    """For each column: its k-mers, those that no other has, and those that the samples' filter keeps."""
    signatures: U64Array
    """Equal for references that have the same k-mers."""
    explained: NDArray[np.int64]
    """For each sample: its k-mers that any reference holds, and in a second row the sum of their counts."""


def reference_hashes(n_references: int) -> U64Array:
    """The key of a class is the sum of these over its references."""
    return np.random.Generator(np.random.PCG64(0)).bit_generator.random_raw(n_references)


def counts_of(levels: NDArray[Any]) -> NDArray[np.float64]:
    """The middle of the counts that each level stands for."""
    dropped = np.maximum(levels.astype(np.int64) // 16 - 1, 0)
    return np.asarray((levels - 16 * dropped + 0.5) * 2.0**dropped - 0.5)


def add_tallies(*parts: ClassTally) -> ClassTally:
    classes, histograms, *others = zip(*parts, strict=True)
    return ClassTally(
        _add_classes(classes), _add_histograms(histograms), *(sum(one[1:], one[0]) for one in others)
    )


def _add_classes(parts: Sequence[FittedClasses]) -> FittedClasses:
    keys, firsts, places = np.unique(np.concatenate([one.keys for one in parts]), True, True)
    sizes = np.zeros(keys.size, np.int64)
    np.add.at(sizes, places, np.concatenate([one.sizes for one in parts]))
    return FittedClasses(keys, sizes, sparse.vstack([one.members for one in parts], "csr")[firsts])


def _add_histograms(parts: Sequence[Histograms]) -> Histograms:
    *columns, kmers = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort(columns[::-1])
    samples, keys, levels = (column[order] for column in columns)
    is_first = np.ones(order.size, bool)
    is_first[1:] = (samples[1:] != samples[:-1]) | (keys[1:] != keys[:-1]) | (levels[1:] != levels[:-1])
    firsts = np.flatnonzero(is_first)
    return Histograms(samples[firsts], keys[firsts], levels[firsts], np.add.reduceat(kmers[order], firsts))


def _summed(parts: Sequence[sparse.coo_array]) -> sparse.csr_array:
    rows, columns, values = map(np.concatenate, zip(*((p.row, p.col, p.data) for p in parts), strict=True))
    return sparse.csr_array((values, (rows, columns)), parts[0].shape)


class _BlockSums(NamedTuple):
    """What grows with each block, and so waits to be added up."""

    classes: FittedClasses
    histograms: Histograms
    found: sparse.coo_array
    unique_found: sparse.coo_array

    @property
    def size(self) -> int:
        return int(self.classes.members.nnz + self.histograms.keys.size + self.found.nnz)


class ClassCounter:
    """One task's sums. `groups` has the group of each reference, or is empty."""

    def __init__(self, k: int, counts_copies: U8Array, groups: I64Array, n_samples: int) -> None:
        n_references = counts_copies.size
        self._k, self._references = k, References(reference_hashes(n_references), counts_copies.copy())
        self._groups = sparse.csr_array(
            (np.ones(groups.size, np.int64), (np.arange(groups.size), groups)),
            (n_references, int(groups.max(initial=-1)) + 1),
        )
        self._sizes = np.zeros((3, n_references + self._groups.shape[1]), np.int64)
        self._signatures = np.zeros(n_references, np.uint64)
        self._explained = np.zeros((2, n_samples), np.int64)
        self._work, self._waiting = WorkArrays(), 0
        self._parts: list[_BlockSums] = []

    def add(self, kmers: KmerArray, rows: Rows, is_complex: U8Array, counts: SampleValues) -> None:
        """Take some k-mers, the references that hold each, and its counts in the samples."""
        self._work.reset()
        numbers, firsts, seen = self._work.u32(kmers.size), self._work.i64(kmers.size), self._room(kmers.size)
        n = kernels.number_classes(kmers, self._k, rows, self._references, is_complex, seen, numbers, firsts)
        keys, sizes, members = seen.keys[:n], seen.times[:n], self._members(rows, firsts[:n])
        cells = self._room(int(counts.starts[-1]))
        n_cells = kernels.count_cells(numbers, counts, cells, self._explained)
        words, times = cells.keys[:n_cells], cells.times[:n_cells]
        classes = (words >> np.uint64(CLASS_SHIFT)).astype(np.int64)
        samples = words.astype(np.uint32) >> np.uint32(SAMPLE_SHIFT)

        kinds = keys & np.uint64(kernels.KIND_MASK)
        np.add.at(
            self._signatures,
            members.indices,
            np.repeat((keys - kinds) * sizes.view(np.uint64), np.diff(members.indptr)),
        )
        columns, unique = self._columns(members)
        self._sizes += [sizes @ columns, sizes @ unique, (sizes * (kinds != kernels.FILTERED)) @ columns]
        held = sparse.csr_array((times, (samples, classes)), (self._explained.shape[1], n))
        fitted, chosen = np.flatnonzero(kinds == kernels.FITTED), kinds[classes] == kernels.FITTED
        levels = (words[chosen] & np.uint64(_LEVEL_MASK)).astype(np.uint16)
        part = _BlockSums(
            FittedClasses(keys[fitted], sizes[fitted], members[fitted]),
            Histograms(samples[chosen], keys[classes[chosen]], levels, times[chosen]),
            (held @ columns).tocoo(),
            (held @ unique).tocoo(),
        )
        self._parts.append(part)
        self._waiting += part.size
        if self._waiting > _MOST_WAITING + 2 * self._parts[0].size:
            whole = self.finish()
            self._parts = [_BlockSums(*whole[:2], whole.found.tocoo(), whole.unique_found.tocoo())]
            self._waiting = self._parts[0].size

    def finish(self) -> ClassTally:
        if not self._parts:
            none = Rows(np.zeros(1, np.int64), *np.empty((2, 0), np.uint32))
            self.add(
                np.empty(0, kmer_dtype(self._k)),
                none,
                np.empty(0, np.uint8),
                SampleValues(*none[:2], np.empty(0, np.uint64)),
            )
        classes, histograms, found, unique_found = zip(*self._parts, strict=True)
        added = _add_classes(classes), _add_histograms(histograms), _summed(found), _summed(unique_found)
        return ClassTally(*added, self._sizes, self._signatures, self._explained)

    def _room(self, most: int) -> Distinct:
        return Distinct(
            self._work.u64(most + 1), self._work.i64(most + 1), self._work.table(most * 5 // 4 + 1)
        )

    def _members(self, rows: Rows, chosen: I64Array) -> sparse.csr_array:
        """The references of some k-mers, as a matrix of ones."""
        size = int((rows.starts[chosen + 1] - rows.starts[chosen]).sum())
        taken = Rows(np.empty(chosen.size + 1, np.int64), np.empty(size, np.uint32), self._work.u32(size))
        take_rows(rows, chosen, taken)
        parts = np.ones(size, np.int8), taken.samples.view(np.int32), taken.starts.astype(np.int32)
        return sparse.csr_array(parts, (chosen.size, self._signatures.size))

    def _columns(self, members: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The columns that hold each class, and the same for the classes that no other column shares."""
        kinds = [members, (members @ self._groups).sign()] if self._groups.nnz else [members]
        alone = [_single_rows(one) for one in kinds]
        return (
            (members, alone[0])
            if len(kinds) == 1
            else (sparse.hstack(kinds, "csr"), sparse.hstack(alone, "csr"))
        )


def _single_rows(matrix: sparse.csr_array) -> sparse.csr_array:
    """The matrix with only its rows of one value."""
    is_single = np.diff(matrix.indptr) == 1
    at = matrix.indptr[:-1][is_single]
    return sparse.csr_array(
        (matrix.data[at], matrix.indices[at], np.append(0, np.cumsum(is_single))), matrix.shape
    )
