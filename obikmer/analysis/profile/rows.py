"""From the sums of some samples to their rows of a profile."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from obikmer.analysis.profile.depths import Depths, ReferenceClasses, SampleCounts, fit_depths
from obikmer.analysis.profile.result import ProfileRow
from obikmer.analysis.profile.tally import (
    COMPLEX_KMERS,
    KMERS,
    UNIQUE_KMERS,
    ClassTally,
    Histograms,
    counts_of,
)
from obikmer.kernels.jit import I64Array

# A stricter --min-ani only hides rows: the fit must still account for their k-mers.
_FITTED_ANI = 0.95


class RowChoice(NamedTuple):
    """The names of the references and then of their groups, and which rows to give."""

    names: list[str]
    groups: I64Array
    """The group of each reference, or nothing."""
    min_ani: float
    min_abundance: float


class SampleSums(NamedTuple):
    """The part of a `ClassTally` that is about some samples, the first of which is sample `first`."""

    first: int
    labels: Sequence[str]
    min_counts: Sequence[int]
    histograms: Histograms
    found: sparse.csr_array
    unique_found: sparse.csr_array

    @classmethod
    def of(
        cls, tally: ClassTally, labels: Sequence[str], min_counts: Sequence[int], own: slice
    ) -> "SampleSums":
        cells = slice(*np.searchsorted(tally.histograms.samples, [own.start, own.stop]))
        histograms = Histograms._make(column[cells] for column in tally.histograms)
        return cls(
            own.start, labels[own], min_counts[own], histograms, tally.found[own], tally.unique_found[own]
        )


@dataclass(frozen=True)
class Profiler:
    """The task that fits some samples."""

    known: ReferenceClasses
    keys: np.ndarray
    sizes: np.ndarray
    twins: dict[int, list[int]]
    """Each set of references that have the same k-mers, under its first, which is fitted for all."""
    is_fitted: np.ndarray
    choice: RowChoice

    @classmethod
    def of(cls, k: int, tally: ClassTally, choice: RowChoice) -> "Profiler":
        alike, is_fitted = defaultdict(list), np.zeros(len(choice.names), bool)
        for reference, signature in enumerate(tally.signatures.tolist()):
            alike[signature].append(reference)
        is_fitted[[same[0] for same in alike.values()]] = True
        twins = {same[0]: same for same in alike.values() if len(same) > 1}
        known = ReferenceClasses.of(k, tally.classes, tally.sizes[COMPLEX_KMERS, : tally.signatures.size])
        return cls(known, tally.classes.keys, tally.sizes, twins, is_fitted, choice)

    def __call__(self, sums: SampleSums) -> list[ProfileRow]:
        samples, keys, levels, kmers = sums.histograms
        bounds = np.searchsorted(samples, sums.first + np.arange(len(sums.labels) + 1))
        classes, rows = np.searchsorted(self.keys, keys), list[ProfileRow]()
        for number, (label, least) in enumerate(zip(sums.labels, sums.min_counts, strict=True)):
            own, found = slice(*bounds[number : number + 2]), _row(sums.found, number)
            counts = SampleCounts(classes[own], counts_of(levels[own]), kmers[own].astype(float), least)
            references = np.array(sorted(one for one in found if self.is_fitted[one]), np.int64)
            held = np.array([found[one] for one in references.tolist()], np.int64)
            fitted = fit_depths(self.known, counts, references, held, min(self.choice.min_ani, _FITTED_ANI))
            rows += self._rows(label, fitted, found, _row(sums.unique_found, number))
        return rows

    def _rows(
        self, label: str, fitted: Depths, found: dict[int, int], unique: dict[int, int]
    ) -> Iterator[ProfileRow]:
        names, groups, min_ani, min_abundance = self.choice
        # For each column, the depth and the identity of its references, and the other columns that equal it.
        parts: dict[int, list[tuple[float, float | None]]] = defaultdict(list)
        same_as: dict[int, int] = {}
        for first, depth, ani, is_told in zip(*(column.tolist() for column in fitted), strict=True):
            same = self.twins.get(first, [first]) if ani >= min_ani else []
            columns = [self.known.kmers.size + int(groups[one]) for one in same] if groups.size else same
            for column in columns:
                parts[column].append((depth / len(same), ani if is_told else None))
                if (other := next((one for one in columns if one != column), None)) is not None:
                    same_as[column] = other
        depths = {column: sum(depth for depth, _ in own) for column, own in parts.items()}
        least = min_abundance * sum(depths.values())
        shown = sorted((one for one in depths if depths[one] >= least), key=lambda one: (-depths[one], one))
        total = sum(depths[column] for column in shown)
        for column in shown:
            told = [(depth, ani) for depth, ani in parts[column] if ani is not None]
            yield ProfileRow(
                label,
                names[column],
                depths[column] / total,
                depths[column],
                sum(depth * ani for depth, ani in told) / sum(depth for depth, _ in told) if told else None,
                int(self.sizes[KMERS, column]),
                found[column],
                int(self.sizes[UNIQUE_KMERS, column]),
                unique.get(column, 0),
                names[same_as[column]] if column in same_as else "",
            )


def _row(matrix: sparse.csr_array, number: int) -> dict[int, int]:
    own = slice(*matrix.indptr[number : number + 2])
    return dict(zip(matrix.indices[own].tolist(), matrix.data[own].tolist(), strict=True))
