"""`Index`: an open index, and the verbs that read or change it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any, BinaryIO, Literal, Self, Unpack

from obikmer.api.arguments import Inputs, Location, Output, StorageOptions, histogram, listed, opened
from obikmer.errors import UsageError
from obikmer.index import description, settings
from obikmer.index.reader import IndexReader, Spectrum
from obikmer.runtime.resources import ComputeOptions, check_options
from obikmer.store.store import open_store

if TYPE_CHECKING:
    from obikmer.analysis.distances import Distances
    from obikmer.index.codec import Kmers
    from obikmer.index.selection import Names
    from obikmer.index.table import Table
    from obikmer.pipeline.change import Target
    from obikmer.pipeline.query.run import QueryResult


class Index:
    """A k-mer index, from `obikmer.open`, `obikmer.build` or `obikmer.merge`; its constructor is private.

    It reads the state that it was opened in. A verb that changes the index starts from the latest state,
    and leaves this object on the new one.
    """

    def __init__(
        self, reader: IndexReader, storage_options: StorageOptions, summary: dict[str, Any] | None = None
    ) -> None:
        self._reader, self._storage_options = reader, storage_options
        self.summary = summary
        """What the last verb that wrote through this object read, dropped and made, and its times."""

    def __repr__(self) -> str:
        return f"<obikmer.Index {self.url!r}: {self.n_kmers:,} {self.k}-mers, samples: {len(self.labels):,}>"

    def _repr_html_(self) -> str:
        return description.as_html(self._reader)

    @property
    def url(self) -> str:
        """The path or URL, without credentials."""
        return self._reader.store.name

    @property
    def k(self) -> int:
        return self._reader.catalog.k

    @property
    def m(self) -> int:
        return self._reader.catalog.m

    @property
    def payload(self) -> str:
        """One of "counts", "presence" and "set"."""
        return self._reader.catalog.payload

    @property
    def evidence(self) -> str:
        """Either "exact" or "approx"."""
        return self._reader.catalog.evidence.kind

    @property
    def labels(self) -> list[str]:
        """The samples, in the order of the columns."""
        return self._reader.catalog.labels

    @property
    def metadata(self) -> dict[str, dict[str, str]]:
        """A copy of each sample's metadata, by label."""
        return {sample.label: dict(sample.metadata) for sample in self._reader.catalog.samples}

    @property
    def n_kmers(self) -> int:
        return self._reader.catalog.n_kmers

    @property
    def n_layers(self) -> int:
        return self._reader.catalog.n_layers

    @property
    def n_partitions(self) -> int:
        return self._reader.catalog.n_partitions

    def info(self) -> dict[str, Any]:
        """Parameters, samples, layers and size by component, as `info --json` prints them."""
        return description.describe(self._reader)

    def lookup(self, kmers: Kmers) -> Table:
        """The rows of strings or a `uint64` array, on either strand: `values` is uint32[k-mers, samples]."""
        from obikmer.index import table

        return table.lookup(self._reader, kmers)

    def write_lookup(self, kmers: Kmers, file: Output, *, header: bool = True) -> None:
        """Write the row of each k-mer as TSV."""
        from obikmer.index import table

        with self._opened(file) as stream:
            table.write_lookup(self._reader, kmers, stream, header)

    def blocks(self) -> Iterator[Table]:
        """Every k-mer once with its row, in tables of bounded size and in no set order."""
        from obikmer.pipeline import export

        return export.blocks(self._reader)

    def dump(self, file: Output, *, header: bool = True, **compute: Unpack[ComputeOptions]) -> None:
        """Write every k-mer and its row as TSV, in no set order."""
        from obikmer.pipeline import export

        with self._opened(file) as stream:
            export.dump(self._reader, stream, header, compute)

    def unitigs(self, file: Output, **compute: Unpack[ComputeOptions]) -> None:
        """Write the stored unitigs as FASTA: every k-mer exactly once."""
        from obikmer.pipeline import export

        with self._opened(file) as stream:
            export.unitigs(self._reader, stream, compute)

    def query(
        self,
        inputs: Inputs,
        *,
        value: str = "count",
        min_fraction: float = 0.0,
        **compute: Unpack[ComputeOptions],
    ) -> QueryResult:
        """A row for each record of sequence files, all in memory. `write_query` streams them instead."""
        from obikmer.pipeline.query import run as query
        from obikmer.seqio.inputs import gather_sources

        chosen = query.QuerySettings(value=value, min_fraction=min_fraction)
        return query.query(self._reader, gather_sources(inputs, self._storage_options), chosen, compute)

    def write_query(
        self,
        inputs: Inputs,
        file: Output,
        *,
        format: str = "tsv",
        value: str = "count",
        min_fraction: float = 0.0,
        detail: bool = False,
        header: bool = True,
        **compute: Unpack[ComputeOptions],
    ) -> None:
        """Write the answer for each record of sequence files, in input order and bounded memory."""
        from obikmer.pipeline.query import run as query
        from obikmer.seqio.inputs import gather_sources

        chosen = query.QuerySettings(format, value, min_fraction, detail, header)
        names = listed(inputs)
        sources = gather_sources(names, self._storage_options)
        with self._opened(file, *names) as stream:
            query.write_query(self._reader, sources, stream, chosen, compute)

    def spectrum(self, sample: str | None = None) -> dict[str, Spectrum]:
        """Each sample's spectrum, or one, after the entropy filter and before the abundance bounds."""
        if sample is not None and sample not in self.labels:
            raise UsageError(f"{self.url} has no sample {sample!r}. `info` lists its samples.")
        return {label: one for label, one in self._reader.spectra().items() if sample in (None, label)}

    def plot_spectrum(self, file: Output, sample: str | None = None) -> None:
        """Draw the spectra, in the format that the file's extension names."""
        from obikmer.analysis.plots import plot_spectra

        plot_spectra(self.spectrum(sample), file)

    def distance(
        self, metric: str = "bray-curtis", *, threshold: int = 1, **compute: Unpack[ComputeOptions]
    ) -> Distances:
        """The distances between all samples. Present means a count of `threshold` or more."""
        return self.distances([metric], threshold=threshold, **compute)[metric]

    def distances(
        self, metrics: Iterable[str], *, threshold: int = 1, **compute: Unpack[ComputeOptions]
    ) -> dict[str, Distances]:
        """Several metrics, from one pass over the index."""
        from obikmer.pipeline.distance import distances

        return distances(
            self._reader, [metrics] if isinstance(metrics, str) else list(metrics), threshold, compute
        )

    def verify(self, **compute: Unpack[ComputeOptions]) -> None:
        """Check every checksum and invariant of the latest state. DamagedIndexError names what is wrong."""
        from obikmer.pipeline.verify import verify

        verify(IndexReader(self._reader.store), compute)

    def add(
        self,
        inputs: Inputs | None = None,
        *,
        samples: Location | None = None,
        label: str | None = None,
        min_count: int | Literal["auto"] | None = None,
        max_count: int | None = None,
        ntcard: Location | None = None,
        keep_intermediate: bool = False,
        **compute: Unpack[ComputeOptions],
    ) -> Self:
        """Add samples: new columns, and a layer of their unseen k-mers. Bounds default to the index's."""
        from obikmer.pipeline.build import NewSamples, index_samples
        from obikmer.seqio.samples.gather import gather_samples

        base, target = self._in_place(compute, keep_intermediate)
        bounds = settings.abundance_bounds(
            base.catalog.min_count if min_count is None else min_count,
            base.catalog.max_count if max_count is None else max_count,
        )
        given = gather_samples(inputs, label=label, sheet=samples, storage_options=self._storage_options)
        intake = NewSamples(given, *bounds, histogram=histogram(ntcard, base.catalog.k))
        self._reader, self.summary = index_samples(intake, base.catalog, target)
        return self

    def compact(self, *, partition_bits: int | None = None, **compute: Unpack[ComputeOptions]) -> Self:
        """Rewrite all layers as one. The partitions stay, unless `partition_bits` is given."""
        from obikmer.pipeline.rewrite import Rewriting, rewrite_indexes

        base, target = self._in_place(compute)
        bits = settings.chosen_partition_bits(
            base.catalog.partition_bits if partition_bits is None else partition_bits
        )
        self._reader, self.summary = rewrite_indexes(Rewriting([base], partition_bits=bits), target)
        return self

    def reindex(
        self,
        *,
        evidence: str | None = None,
        b: int | None = None,
        z: int | None = None,
        block_bits: int | None = None,
        **compute: Unpack[ComputeOptions],
    ) -> Self:
        """Replace the evidence, and nothing else. What is not given stays as it is."""
        from obikmer.pipeline.reindex import replace_evidence

        if (evidence, b, z, block_bits) == (None, None, None, None):
            raise UsageError("Say what to change: --evidence, -b, -z or --block-bits.")
        base, target = self._in_place(compute)
        chosen = base.catalog.evidence.changed(evidence, b, z, block_bits)
        self._reader, self.summary = replace_evidence(base, chosen, target)
        return self

    def annotate(self, sheet: Location) -> Self:
        """Set the metadata of samples from a sheet with a `sample` column."""
        from obikmer.pipeline.annotate import annotate
        from obikmer.remote.urls import public_name
        from obikmer.seqio.samples.sheets import read_metadata

        metadata = read_metadata(sheet, self._storage_options)
        self._reader = annotate(IndexReader(self._reader.store), metadata, public_name(os.fspath(sheet)))
        self.summary = None
        return self

    def filter(
        self,
        output: Location,
        *,
        keep: Names = (),
        drop: Names = (),
        ingroup: Names = (),
        outgroup: Names = (),
        min_ingroup: int | None = None,
        max_outgroup: int = 0,
        force: bool = False,
        **compute: Unpack[ComputeOptions],
    ) -> Index:
        """Write a new index of chosen samples and k-mers.

        Samples are named by label, KEY=VALUE or KEY!=VALUE. By default a k-mer must be in all of the
        ingroup and in none of the outgroup.
        """
        from obikmer.index.selection import kept_samples, select
        from obikmer.pipeline.change import Target
        from obikmer.pipeline.rewrite import Rewriting, rewrite_indexes

        check_options(compute)
        target = Target(open_store(output, self._storage_options), compute, None, force)
        catalog = self._reader.catalog
        selection = select(
            catalog, kept_samples(catalog, keep, drop), (ingroup, outgroup), min_ingroup, max_outgroup
        )
        reader, summary = rewrite_indexes(Rewriting([self._reader], selection=selection), target)
        return Index(reader, self._storage_options, summary)

    def _opened(self, file: Output, *inputs: str) -> AbstractContextManager[BinaryIO]:
        return opened(file, [self.url, *inputs], self._storage_options)

    def _in_place(
        self, compute: ComputeOptions, keep_intermediate: bool = False
    ) -> tuple[IndexReader, Target]:
        from obikmer.pipeline.change import Target

        check_options(compute)
        base = IndexReader(self._reader.store)
        return base, Target(base.store, compute, base, keep_intermediate=keep_intermediate)
