"""The spectra of an index's samples, and the distances between them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack

from obikmer.api.arguments import Output
from obikmer.api.choices import Metric
from obikmer.api.state import IndexState
from obikmer.errors import UsageError
from obikmer.index.naming import name_list
from obikmer.index.reader import Spectrum
from obikmer.runtime.resources import ComputeOptions

if TYPE_CHECKING:
    from obikmer.analysis.distances import Distances


class StatisticsVerbs(IndexState):
    """The methods of `Index` that sum up its samples."""

    def spectrum(self, sample: str | None = None) -> dict[str, Spectrum]:
        """Each sample's spectrum, after the entropy filter and before the abundance bounds.

        Args:
            sample: The label of the only sample wanted.

        Returns:
            By label, two int64 arrays of one length: the counts, and the distinct k-mers with each.

        Example:
            >>> counts, kmers = obikmer.open("study.idx").spectrum()["gut1"]
        """
        if sample is not None and sample not in self.labels:
            raise UsageError(f"{self.url} has no sample {sample!r}. `info` lists its samples.")
        return {label: one for label, one in self._reader.spectra().items() if sample in (None, label)}

    def plot_spectrum(self, file: Output | None = None, sample: str | None = None) -> Any:
        """Draw the spectra on logarithmic axes. It needs the extra `plot`.

        Args:
            file: A path, whose extension chooses the format, or a file opened with "wb".
                With none, it returns the Matplotlib figure.
            sample: The label of the only sample wanted.

        Example:
            >>> obikmer.open("study.idx").plot_spectrum("spectra.svg")
        """
        from obikmer.analysis.plots.spectra import plot_spectra

        return plot_spectra(self.spectrum(sample), file)

    def distance(
        self, metric: Metric = "bray-curtis", *, threshold: int = 1, **compute: Unpack[ComputeOptions]
    ) -> Distances:
        """The distances between all samples.

        Args:
            metric: "jaccard", "hamming", "mash" and "containment" need only presence, the others counts.
            threshold: For the metrics of presence, the least count at which a sample holds a k-mer.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Returns:
            `values` is float64[samples, samples].

        Example:
            >>> obikmer.open("study.idx").distance("jaccard").values.shape
            (3, 3)
        """
        return self.distances([metric], threshold=threshold, **compute)[metric]

    def distances(
        self, metrics: Iterable[Metric], *, threshold: int = 1, **compute: Unpack[ComputeOptions]
    ) -> dict[str, Distances]:
        """Several metrics, from one pass over the index.

        Args:
            metrics: Their names, as for `distance`.
            threshold: For the metrics of presence, the least count at which a sample holds a k-mer.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Returns:
            The distances by metric.

        Example:
            >>> both = obikmer.open("study.idx").distances(["bray-curtis", "mash"])
            >>> newick = both["mash"].tree("nj")
        """
        from obikmer.pipeline.distance import distances

        return distances(self._reader, name_list(metrics), threshold, compute)
