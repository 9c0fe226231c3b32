"""The depth and the identity of each reference in one sample.

The mean count of a class is the sum of the depths of its references, which divides shared k-mers among them.
The shape of the counts then corrects for the k-mers that the sample's own strains lack.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from obikmer.analysis.profile.least_squares import fit_nonnegative, gram, significant
from obikmer.analysis.profile.poisson import KMERS_PER_READ, Floats, mean_from_seen, seen_share, shape_of
from obikmer.analysis.profile.tally import FittedClasses, reference_hashes
from obikmer.kernels.jit import I64Array
from obikmer.kernels.profile.classes import WIDEST

_ROUNDS = 4
# A reference needs the evidence of this many reads, on the k-mers that tell it from the others.
_LEAST_READS = 4
# Errors in the reads of its relatives give an absent reference up to this share of their depth.
_ERROR_SHARE = 0.005
# A count under the mean of its class divided by this is a sequencing error.
_ERROR_RATIO = 20
# A reference's core is its k-mers of at least this share of the depth that a tenth of them reach.
_CORE_SHARE = 0.85
# If the few of its own k-mers that are seen are this much deeper than its fit, they are another strain's.
_MOST_PATCHY = 20
# An identity is given if it is known to within this.
_ANI_PRECISION = 0.01


class ReferenceClasses(NamedTuple):
    """What the fits of all samples share."""

    k: int
    members: sparse.csc_array
    sizes: Floats
    """The fitted k-mers of each class."""
    full_sizes: Floats
    """The k-mers that they stand for."""
    hashes: NDArray[np.uint64]
    kmers: I64Array
    """The k-mers of each reference that a sample could hold."""

    @classmethod
    def of(cls, k: int, classes: FittedClasses, kmers: I64Array) -> "ReferenceClasses":
        sizes, widths = classes.sizes.astype(float), np.diff(classes.members.indptr)
        full_sizes = sizes * np.maximum(widths / WIDEST, 1)
        return cls(k, classes.members.tocsc(), sizes, full_sizes, reference_hashes(kmers.size), kmers)


class SampleCounts(NamedTuple):
    """`kmers[i]` k-mers of class `classes[i]` have the count `counts[i]`. Those under `least` are unseen."""

    classes: I64Array
    counts: Floats
    kmers: Floats
    least: int


class Depths(NamedTuple):
    """The references that a sample holds. Where `is_told` is False, `ani` is only a lower bound."""

    references: I64Array
    depths: Floats
    ani: Floats
    is_told: NDArray[np.bool_]


def fit_depths(
    known: ReferenceClasses, counts: SampleCounts, references: I64Array, found: I64Array, min_ani: float
) -> Depths:
    """Choose among `references`, of which the sample holds `found` k-mers each."""
    containments = found / known.kmers[references]
    # A depth too low to give any k-mer twice could hide this much more of a reference, and no more.
    hidden = np.maximum(found / KMERS_PER_READ, 1) ** min(counts.least, 8)
    kept = containments * hidden >= min_ani**known.k
    while kept.any():
        references, containments = references[kept], containments[kept]
        fit = _Fit(known, counts, references)
        if not (kept := fit.needed(known.k)).all():
            continue
        depths, ani, is_told = fit.corrected(containments, known.k)
        if (kept := (ani >= min_ani) & (depths > 0)).all():
            return Depths(references, depths, ani, is_told)
    return Depths(references[:0], np.empty(0), np.empty(0), np.empty(0, bool))


class _Fit:
    """The depths of some references, if the sample holds no other."""

    def __init__(self, known: ReferenceClasses, counts: SampleCounts, references: I64Array) -> None:
        # Classes that differ only in other references become one.
        columns = known.members[:, references]
        rows, row_of_entry = np.unique(columns.indices, return_inverse=True)
        keys = np.zeros(rows.size, np.uint64)
        np.add.at(keys, row_of_entry, np.repeat(known.hashes[references], np.diff(columns.indptr)))
        _, firsts, merged = np.unique(keys, True, True)
        ones = np.ones(row_of_entry.size)
        self._members = sparse.csc_array((ones, row_of_entry, columns.indptr), (rows.size, references.size))[
            firsts
        ]
        self._sizes, self._full_sizes = (
            np.bincount(merged, one[rows]) for one in (known.sizes, known.full_sizes)
        )
        places = np.searchsorted(rows, counts.classes)
        is_ours = np.append(rows, -1)[places] == counts.classes
        self._counts = SampleCounts(
            merged[places[is_ours]], counts.counts[is_ours], counts.kmers[is_ours], counts.least
        )
        self._depths = np.zeros(references.size)
        if is_ours.any():
            self._fit()

    def _fit(self) -> None:
        """Least squares, weighted as Poisson counts by the means of the round before."""
        classes, counts, kmers, least = self._counts
        usual, self._means = self._usual_counts(), np.zeros(self._sizes.size)
        for number in range(_ROUNDS):
            # Far above the usual count lie repeats, and mobile elements that other genomes have too.
            level = np.maximum(usual, self._means)
            is_high = counts > (3 * level + 5 * np.sqrt(level) + 3)[classes]
            self._trusted_sizes = self._sizes - self._by_class(kmers * is_high)
            sums = self._by_class(kmers * counts * ~is_high)
            observed = mean_from_seen(sums / np.maximum(self._trusted_sizes, 1), least)
            floor = _ERROR_SHARE * usual + (least - 1) / 2
            variances = (self._means if number else np.maximum(observed, usual)) + floor
            self._weights = np.maximum(self._trusted_sizes, 1e-6) / variances
            self._depths = fit_nonnegative(self._members, observed, self._weights, self._depths)
            self._means, self._is_high = self._members @ self._depths, is_high
            if self._sizes.size == 1 and number:
                break

    def _by_class(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._counts.classes, values, self._sizes.size))

    def _usual_counts(self) -> Floats:
        """For each class, the greatest of its references' median counts, among the k-mers that were seen."""
        values, levels = np.unique(self._counts.counts, return_inverse=True)
        shape = self._sizes.size, values.size
        by_class = sparse.csr_array((self._counts.kmers, (self._counts.classes, levels)), shape)
        below = np.cumsum((self._members.T @ by_class).toarray(), axis=1)
        medians = values[(2 * below >= below[:, -1:]).argmax(axis=1)]
        usual = np.zeros(self._sizes.size)
        np.maximum.at(usual, self._members.indices, np.repeat(medians, np.diff(self._members.indptr)))
        return usual

    def needed(self, k: int) -> NDArray[np.bool_]:
        """Which references explain something that the others, and their sequencing errors, do not."""
        kept = self._depths > 0
        if kept.any():
            members = self._members if kept.all() else self._members[:, kept]
            levels = ((self._full_sizes * self._means) @ members) / (self._full_sizes @ members)
            # A read that spans a variant gives k of its k-mers.
            score = _LEAST_READS * k
            kept[kept] = significant(
                gram(members, self._weights), self._depths[kept], score, _ERROR_SHARE * levels
            )
        return kept

    def corrected(self, containments: Floats, k: int) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Each reference's depth, its identity, and whether that is known. If not, it is a lower bound."""
        classes, counts, kmers, _ = self._counts
        is_error = counts * _ERROR_RATIO < self._means[classes]
        trusted = kmers * ~(is_error | self._is_high)
        seen, sums = self._by_class(trusted), self._by_class(trusted * counts)
        errors, held = (self._by_class(one) @ self._members for one in (kmers * is_error, kmers))
        containments = containments * (1 - errors / np.maximum(held, 1))
        each = np.split(self._members.indices, self._members.indptr[1:-1])
        factors, best, worst = np.transpose([self._corrections(own, seen, sums) for own in each])
        best, worst = np.minimum(containments / np.array([best, worst]), 1) ** (1 / k)
        is_told = best - worst <= _ANI_PRECISION
        return self._depths * factors, np.asarray(np.where(is_told, best, worst)), is_told

    def _corrections(self, own: I64Array, seen: Floats, sums: Floats) -> tuple[float, float, float]:
        """From the classes of one reference: the factor of its depth, or 0 if it is not really there.

        Then the share of its k-mers that would be seen if it were there itself: likeliest, and at most.
        """
        means, sizes, least = self._means[own], self._full_sizes[own], self._counts.least
        # The k-mers of the greatest depth are those of all its strains, so they show the whole of it.
        is_core = means >= _CORE_SHARE * np.quantile(means, 0.9, weights=sizes, method="inverted_cdf")
        shapes, expected = [], np.zeros(2)
        for part in (own[is_core], own[~is_core]):
            shapes.append(
                shape_of(self._means[part], self._trusted_sizes[part], seen[part], sums[part], least)
            )
            expected += seen_share(np.outer(shapes[-1], self._means[part]), least) @ self._full_sizes[part]
        core, rest = shapes
        likeliest, most = np.maximum(expected / sizes.sum(), 1e-300)
        return core.factor * (rest.factor < _MOST_PATCHY * core.factor), likeliest, most
