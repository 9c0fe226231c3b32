"""The histogram of `--ntcard`: read before a build, and held against what the build then counted."""

import logging
import os
from collections.abc import Mapping
from typing import Any

from obikmer.analysis.misfit import misfit
from obikmer.analysis.ntcard import read_ntcard
from obikmer.api.arguments import Location
from obikmer.index.reader import IndexReader, Spectrum

log = logging.getLogger(__name__)


class GivenHistogram:
    """The histogram at `path`, if there is one."""

    def __init__(self, path: Location | None, k: int) -> None:
        self._name = "" if path is None else os.fspath(path)
        self._histogram = None if path is None else read_ntcard(path, k)
        self.spectrum = (
            None if self._histogram is None else Spectrum(self._histogram.counts, self._histogram.kmers)
        )

    def check(
        self, reader: IndexReader, summary: Mapping[str, Any], labels: list[str], automatic: bool
    ) -> None:
        """Warn unless it fits the samples of these `labels`, whose minimum count may be `automatic`."""
        if self._histogram is None:
            return
        last = reader.catalog.samples[reader.catalog.labels.index(labels[-1])]
        n_samples, total = len(labels), summary["distinct"]
        decided = automatic and n_samples == 1
        spectrum = reader.spectra()[last.label] if decided else None
        if fault := misfit(
            self._histogram, summary["occurrences"], range(total // n_samples, total + 1), spectrum
        ):
            harm = "It only sized the work, so the index is right."
            if decided:
                harm = f"It set the minimum count to {last.min_count}: index them again without --ntcard."
            log.warning("%s does not fit the inputs: %s. %s", self._name, fault, harm)
