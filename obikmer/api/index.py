"""`Index`, and the verbs that check or change one. Those that read it are in the files of its bases."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, Self, Unpack

from obikmer.api.arguments import Inputs, Location, Sheet, check_known_labels_choice
from obikmer.api.choices import Aggregate, EvidenceKind, Grouping, LayoutName
from obikmer.api.methods.associations import AssociationVerbs
from obikmer.api.methods.collection import CollectionVerbs
from obikmer.api.methods.exports import ExportVerbs
from obikmer.api.methods.queries import QueryVerbs
from obikmer.api.methods.screening import ScreenVerbs
from obikmer.api.methods.statistics import StatisticsVerbs
from obikmer.errors import UsageError
from obikmer.index import settings
from obikmer.index.naming import Names, name_list
from obikmer.index.reader import IndexReader
from obikmer.runtime.resources import ComputeOptions, check_options
from obikmer.store.store import open_store
from obikmer.type_checks import checks_types


@checks_types
class Index(CollectionVerbs, QueryVerbs, ScreenVerbs, ExportVerbs, StatisticsVerbs, AssociationVerbs):
    """A k-mer index, from `obikmer.open`, `obikmer.build` or `obikmer.merge`; its constructor is private.

    It reads the state that it was opened in. A verb that changes the index starts from the latest state,
    and leaves this object on the new one.
    """

    def verify(self, **compute: Unpack[ComputeOptions]) -> None:
        """Check every checksum and invariant of the latest state. DamagedIndexError names what is wrong.

        Args:
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Example:
            >>> obikmer.open("study.idx").verify()
        """
        from obikmer.pipeline.verify import verify

        folder = self._reader.cache.folder
        verify(IndexReader(self._reader.store, folder=folder and folder.refreshing()), compute)

    def add(
        self,
        inputs: Inputs | None = None,
        *,
        samples: Sheet | None = None,
        label: str | None = None,
        group: Grouping = "pair",
        replace: bool = False,
        skip_existing: bool = False,
        min_count: int | Literal["auto"] | None = None,
        max_count: int | None = None,
        abundances: bool = False,
        ntcard: Location | None = None,
        keep_intermediate: bool = False,
        **compute: Unpack[ComputeOptions],
    ) -> Self:
        """Add samples: new columns, and a layer of their unseen k-mers.

        Args:
            inputs: Sequence files, folders of them or URLs. None with a sheet.
            samples: A sheet or DataFrame of samples, their files and any metadata, or a list of paths.
            label: Pool all the inputs as one sample of this name.
            group: Which files make a sample: a "pair" of mates, each "file", a "library" with its lanes and
                chunks, or a "folder".
            replace: Count a sample whose label is known again, from the files given. It keeps its column and
                its metadata, and the index is written again as by `compact`.
            skip_existing: Leave out the samples whose labels are known. If that is all, nothing is written.
            min_count: Drop what a sample has fewer times, or "auto". Default: the index's.
            max_count: Drop what a sample has more times. Default: the index's.
            abundances: Count a record as often as its header says, as in `build`.
            ntcard: An ntCard histogram of the inputs, to size the work from.
            keep_intermediate: Keep the blocks of super-k-mers.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Returns:
            This object, now on the new state.

        Example:
            >>> obikmer.open("study.idx").add("genes.fa", label="markers").labels
            ['gut1', 'gut2', 'soil1', 'markers']
        """
        from obikmer.api.histogram import GivenHistogram
        from obikmer.pipeline.build import NewSamples, index_samples
        from obikmer.pipeline.small_layers import advise_compacting
        from obikmer.seqio.samples.gather import gather_samples

        check_known_labels_choice(replace, skip_existing)
        base, target = self._in_place("add --replace" if replace else "add", compute, keep_intermediate)
        bounds = settings.abundance_bounds(
            base.catalog.min_count if min_count is None else min_count,
            base.catalog.max_count if max_count is None else max_count,
        )
        given = gather_samples(
            inputs,
            label=label,
            sheet=samples,
            group=group,
            storage_options=self._storage_options,
            skipped=set(base.catalog.labels) if skip_existing else (),
        )
        if not given:
            self._reader, self.summary = base, None
            return self
        histogram = GivenHistogram(ntcard, base.catalog.k)
        intake = NewSamples(
            given, *bounds, histogram=histogram.spectrum, abundances=abundances, replaces=replace
        )
        self._reader, self.summary = index_samples(intake, base.catalog, target)
        histogram.check(self._reader, self.summary, [sample.label for sample in given], bounds[0] == "auto")
        advise_compacting(self._reader.catalog)
        return self

    def compact(
        self,
        *,
        small: bool = False,
        partition_bits: int | None = None,
        layout: LayoutName | None = None,
        m: int | None = None,
        **compute: Unpack[ComputeOptions],
    ) -> Self:
        """Rewrite all layers as one, since a query probes each.

        Args:
            small: Join only the latest additions that are each less than half of the largest.
            partition_bits: Make 2 ** partition_bits partitions. Default: they stay.
            layout: Change to this layout. "dense" migrates an index of format 1.
            m: Change to minimizers of this length. Default: it stays, or is that of a new layout.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Returns:
            This object, now on the new state.

        Example:
            >>> obikmer.open("study.idx").compact().n_layers
            1
        """
        from obikmer.pipeline.rewrite import Rewriting, rewrite_indexes
        from obikmer.pipeline.small_layers import join_small_layers

        base, target = self._in_place("compact --small" if small else "compact", compute)
        if small:
            if (partition_bits, layout, m) != (None, None, None):
                raise UsageError(
                    "--small leaves large layers in place, so it cannot change partitions, layout or m."
                )
            self._reader, self.summary = join_small_layers(base, target)
            return self
        bits = settings.chosen_partition_bits(
            base.catalog.partition_bits if partition_bits is None else partition_bits
        )
        self._reader, self.summary = rewrite_indexes(
            Rewriting([base], partition_bits=bits, layout=layout, m=m), target
        )
        return self

    def reindex(
        self,
        *,
        evidence: EvidenceKind | None = None,
        b: int | None = None,
        z: int | None = None,
        block_bits: int | None = None,
        **compute: Unpack[ComputeOptions],
    ) -> Self:
        """Replace the evidence, and nothing else. What is not given stays as it is.

        A dense index that is asked for fingerprints or `block_bits` is rewritten in the "mphf" layout.

        Args:
            evidence: "exact", or "approx" for fingerprints, which have false positives in queries.
            b: For "approx", the bits of a fingerprint, 1 to 32. Default: 8.
            z: For "approx", how many consecutive k-mers make a hit. Default: 1.
            block_bits: For "exact", index one unitig chunk in 2 ** block_bits: smaller, but slower.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Returns:
            This object, now on the new state.

        Example:
            >>> obikmer.open("study.idx").reindex(evidence="approx", b=12).evidence
            'approx'
        """
        from obikmer.pipeline.reindex import replace_evidence

        if (evidence, b, z, block_bits) == (None, None, None, None):
            raise UsageError("Say what to change: --evidence, -b, -z or --block-bits.")
        base, target = self._in_place("reindex", compute)
        chosen = base.catalog.evidence.changed(evidence, b, z, block_bits)
        self._reader, self.summary = replace_evidence(base, chosen, target)
        return self

    def annotate(self, sheet: Sheet | None = None, *, unset: str | Iterable[str] = ()) -> Self:
        """Set the metadata of samples. Other keys stay, and an empty field changes nothing.

        Args:
            sheet: A CSV, TSV or DataFrame with a column `sample`, and a column for each key.
            unset: Keys to delete from every sample, before the sheet sets any.

        Returns:
            This object, now on the new state.

        Example:
            >>> obikmer.open("study.idx").annotate("sites.csv").metadata["soil1"]
            {'site': 'soil'}
        """
        from obikmer.pipeline.annotate import annotate
        from obikmer.seqio.samples.frames import sheet_name
        from obikmer.seqio.samples.sheets import read_metadata

        latest, keys = self._latest_to_change(), name_list(unset)
        if sheet is None and not keys:
            raise UsageError("Give a sheet of metadata to set, or a key to delete with --unset.")
        metadata = {} if sheet is None else read_metadata(sheet, self._storage_options, latest.catalog.labels)
        name = None if sheet is None else sheet_name(sheet)
        self._reader = annotate(latest, metadata, name, keys)
        self.summary = None
        return self

    def rename(self, old: str, new: str) -> Self:
        """Give a sample another label. Only the manifest is written.

        Args:
            old: The label that it has.
            new: A label that no other sample has.

        Returns:
            This object, now on the new state.

        Example:
            >>> obikmer.open("study.idx").rename("soil1", "garden").labels
            ['gut1', 'gut2', 'garden']
        """
        from obikmer.pipeline.annotate import rename

        self._reader, self.summary = rename(self._latest_to_change(), old, new), None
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
        min_samples: int | None = None,
        max_samples: int | None = None,
        min_total: int | None = None,
        max_total: int | None = None,
        group_by: str | None = None,
        aggregate: Aggregate | None = None,
        force: bool = False,
        **compute: Unpack[ComputeOptions],
    ) -> Index:
        """Write a new index of chosen samples and k-mers.

        Samples are named by label, by KEY=VALUE, KEY=A|B or KEY!=VALUE, alone or in a list.

        Args:
            output: The folder or URL of the new index.
            keep: The samples to keep. Default: all.
            drop: The samples to leave out.
            ingroup: The samples that must hold a k-mer.
            outgroup: The samples that must lack it.
            min_ingroup: How many of the ingroup must hold it. Default: all.
            max_outgroup: How many of the outgroup may hold it.
            min_samples: Keep the k-mers that at least this many of the kept samples hold.
            max_samples: Keep those that at most this many hold.
            min_total: Keep the k-mers whose values in the kept samples add up to at least this.
            max_total: Keep those whose values add up to at most this.
            group_by: A key of the metadata. Last of all, the samples of each value become one column.
            aggregate: What that column has: the "sum" of their values (the default), the "min" or the "max".
            force: Replace an index at `output`, once the new one is complete.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Example:
            >>> index = obikmer.open("study.idx")
            >>> markers = index.filter("markers.idx", ingroup="site=gut", outgroup="site=soil")
            >>> index.filter("sites.idx", min_samples=2, group_by="site").labels
            ['gut', 'soil']
        """
        from obikmer.index.selection import select
        from obikmer.pipeline.common.change import Target
        from obikmer.pipeline.rewrite import Rewriting, rewrite_indexes

        check_options(compute)
        target = Target("filter", open_store(output, self._storage_options), compute, None, force)
        selection = select(
            self._reader.catalog,
            keep=keep,
            drop=drop,
            ingroup=ingroup,
            outgroup=outgroup,
            min_ingroup=min_ingroup,
            max_outgroup=max_outgroup,
            min_samples=min_samples,
            max_samples=max_samples,
            min_total=min_total,
            max_total=max_total,
            group_by=group_by,
            aggregate=aggregate,
        )
        reader, summary = rewrite_indexes(Rewriting([self._reader], selection=selection), target)
        return Index(reader, self._storage_options, summary)
