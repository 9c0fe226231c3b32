"""Warnings that a new sample is one that the index already has, under another label."""

from contextlib import suppress

import numpy as np

from obikmer.errors import DamagedIndexError
from obikmer.index import history
from obikmer.index.catalog import SampleEntry
from obikmer.index.reader import IndexReader, Spectrum
from obikmer.seqio.samples import Sample
from obikmer.seqio.samples.drafts import tell

# Two spectra with this many different counts are not equal by chance.
_TELLING_COUNTS = 8


def warn_of_known_files(base: IndexReader, samples: list[Sample]) -> set[str]:
    """Before any work, by what the log says of files. Return the labels that were warned of."""
    labels, known = base.catalog.labels, {}
    with suppress(DamagedIndexError):
        known = history.known_files(base)
    messages = {}
    for sample in samples:
        for source in sample.sources:
            column = known.get(history.file_key(source) or "")
            if column is not None and labels[column] != sample.label:
                messages[sample.label] = (
                    f"{source.name} is already in the index as {labels[column]!r}, "
                    f"and comes in again as {sample.label!r}."
                )
    tell(list(messages.values()))
    return set(messages)


def warn_of_copies(base: IndexReader, new: list[tuple[SampleEntry, Spectrum]], has_new_kmers: bool) -> None:
    """After counting, by equal spectra. This finds a copied file, or one that is older than the log."""
    by_sums = {(sample.kmers, sample.total): sample.label for sample in base.catalog.samples if sample.kmers}
    alike = [
        (entry.label, other, spectrum)
        for entry, spectrum in new
        if (other := by_sums.get((entry.kmers, entry.total), entry.label)) != entry.label
        and (spectrum.counts.size >= _TELLING_COUNTS or not has_new_kmers)
    ]
    spectra = base.spectra() if alike else {}
    tell(
        [
            f"{label!r} has exactly the spectrum of {other!r}, which is already in the index. "
            "Is it the same file?"
            for label, other, spectrum in alike
            if np.array_equal(spectrum, spectra[other])
        ]
    )
