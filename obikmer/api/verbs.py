"""The verbs that make, open or clean an index."""

import os
from collections.abc import Iterable
from typing import Literal, Unpack

from obikmer.api.arguments import (
    Inputs,
    Location,
    Sheet,
    StorageOptions,
    cache_folder,
    check_known_labels_choice,
)
from obikmer.api.catalogs import new_catalog, with_default_m
from obikmer.api.choices import EvidenceKind, Grouping, LayoutName, Payload
from obikmer.api.index import Index
from obikmer.errors import UsageError
from obikmer.index import settings
from obikmer.index.reader import IndexReader
from obikmer.runtime.resources import ComputeOptions, check_options
from obikmer.store.store import open_store


def open(
    url: Location,
    *,
    cache: Location | None = None,
    cache_size: int | str | None = None,
    storage_options: StorageOptions = None,
) -> Index:
    """Open an index. Only its manifest is read.

    Args:
        url: A folder, or an fsspec URL such as "s3://bucket/index".
        cache: A folder that keeps what is fetched of a remote index, for later runs.
        cache_size: The most that `cache` may hold, in bytes or as "50G". Default: 10G.
        storage_options: fsspec's options for URLs, such as an endpoint or keys.

    Example:
        >>> index = obikmer.open("study.idx")
        >>> index.k, index.labels
        (31, ['gut1', 'gut2', 'soil1'])
    """
    store = open_store(url, storage_options)
    return Index(IndexReader(store, folder=cache_folder(store, cache, cache_size)), storage_options)


def build(
    inputs: Inputs | None = None,
    output: Location = "",
    *,
    samples: Sheet | None = None,
    label: str | None = None,
    group: Grouping = "pair",
    k: int = 31,
    m: int | None = None,
    theta: float = 0.7,
    level_max: int = 6,
    min_count: int | Literal["auto"] = 1,
    max_count: int | None = None,
    payload: Payload = "counts",
    layout: LayoutName | None = None,
    evidence: EvidenceKind = "exact",
    b: int | None = None,
    z: int | None = None,
    block_bits: int | None = None,
    partition_bits: int | None = None,
    abundances: bool = False,
    ntcard: Location | None = None,
    keep_intermediate: bool = False,
    force: bool = False,
    storage_options: StorageOptions = None,
    **compute: Unpack[ComputeOptions],
) -> Index:
    """Index sequence files in one layer. Each file, or pair of FASTQ mates, is a sample.

    Args:
        inputs: Sequence files, folders of them or URLs. None with a sheet.
        output: The folder or URL of the new index.
        samples: A sheet or DataFrame of samples, their files and any metadata, or a list of paths.
        label: Pool all the inputs as one sample of this name.
        group: Which files make a sample: a "pair" of mates, each "file", a "library" with its lanes and
            chunks, or a "folder".
        k: The length of k-mers.
        m: The length of minimizers, 5 to k - 1. It changes no answer. Default: for "dense", 15 at
            k = 31 and more for large inputs; for "mphf", 11.
        theta: Drop the k-mers whose entropy score is at most this. 0 keeps all.
        level_max: The longest word of the entropy score.
        min_count: Drop what a sample has fewer times. "auto" takes each sample's error valley.
        max_count: Drop what a sample has more times.
        payload: What is kept of a k-mer: its "counts", its "presence" in each sample, or only the "set".
        layout: "dense", the default, or "mphf", which is three times as large but can hold fingerprints.
            Approximate `evidence` and `block_bits` choose "mphf".
        evidence: "exact", or "approx" for fingerprints, which have false positives in queries.
        b: For "approx", the bits of a fingerprint, 1 to 32. Default: 8.
        z: For "approx", how many consecutive k-mers make a hit. Default: 1.
        block_bits: For "exact", index one unitig chunk in 2 ** block_bits: smaller, but slower.
        partition_bits: Make 2 ** partition_bits partitions. Default: from the data.
        abundances: Count a record as often as its header says, with `ka:f:`, `km:f:`, `KC:i:` or `;size=`.
            This is for unitigs and dereplicated amplicons. A record without one is an error.
        ntcard: An ntCard histogram of the inputs, to size the work from.
        keep_intermediate: Keep the blocks of super-k-mers.
        force: Replace an index at `output`, once the new one is complete.
        storage_options: fsspec's options for URLs, such as an endpoint or keys.
        **compute: Where to compute and within what limits: see `ComputeOptions`.

    Returns:
        The index, whose `summary` says what was read and dropped.

    Example:
        >>> index = obikmer.build("reads/", "new.idx", k=21, min_count=2)
        >>> index.labels
        ['gut1', 'gut2', 'soil1']
    """
    from obikmer.api.histogram import GivenHistogram
    from obikmer.pipeline.build import NewSamples, index_samples
    from obikmer.pipeline.common.change import Target
    from obikmer.seqio.samples.gather import gather_samples
    from obikmer.seqio.splits import whole

    check_options(compute)
    target = Target("build", open_store(output, storage_options), compute, None, force, keep_intermediate)
    choices = layout, evidence, b, z, block_bits
    catalog = new_catalog((k, m), (theta, level_max), (min_count, max_count), payload, choices)
    histogram = GivenHistogram(ntcard, catalog.k)
    sizes = settings.chosen_partition_bits(partition_bits), histogram.spectrum
    given = gather_samples(inputs, label=label, sheet=samples, group=group, storage_options=storage_options)
    if m is None:
        bases = sum(whole(source).weight for sample in given for source in sample.sources)
        catalog = with_default_m(catalog, bases, histogram.spectrum)
    bounds = catalog.min_count, catalog.max_count
    reader, summary = index_samples(NewSamples(given, *bounds, *sizes, abundances), catalog, target)
    histogram.check(reader, summary, reader.catalog.labels, min_count == "auto")
    return Index(reader, storage_options, summary)


def sample_sheet(
    inputs: Inputs | None = None,
    *,
    samples: Sheet | None = None,
    label: str | None = None,
    group: Grouping = "pair",
    add_to: Index | None = None,
    replace: bool = False,
    skip_existing: bool = False,
    storage_options: StorageOptions = None,
) -> str:
    """The samples that `build` or `add` would make, as `--dry-run` prints them. Nothing is written.

    Args:
        inputs: Sequence files, folders of them or URLs. None with a sheet.
        samples: A sheet or DataFrame of samples, their files and any metadata, or a list of paths.
        label: Pool all the inputs as one sample of this name.
        group: Which files make a sample: a "pair" of mates, each "file", a "library" with its lanes and
            chunks, or a "folder".
        add_to: Refuse the labels that this index already has.
        replace: Accept them instead.
        skip_existing: Leave their samples out instead.
        storage_options: fsspec's options for URLs, such as an endpoint or keys.

    Returns:
        The text of a TSV sheet that `samples` accepts, with a row for each file.

    Example:
        >>> [line.split()[0] for line in obikmer.sample_sheet("reads/").splitlines()]
        ['sample', 'gut1', 'gut2', 'soil1']
    """
    from obikmer.seqio.samples.gather import gather_samples
    from obikmer.seqio.samples.sheet_files import as_sheet

    check_known_labels_choice(replace, skip_existing)
    skipped = set(add_to.labels) if add_to is not None and skip_existing else ()
    given = gather_samples(
        inputs, label=label, sheet=samples, group=group, storage_options=storage_options, skipped=skipped
    )
    if add_to is not None and not replace:
        from obikmer.pipeline.common.change import check_labels

        check_labels([*add_to.labels, *(sample.label for sample in given)])
    return as_sheet(given)


def merge(
    indexes: Iterable[Index | Location],
    output: Location,
    *,
    payload: Payload | None = None,
    layout: LayoutName | None = None,
    m: int | None = None,
    partition_bits: int | None = None,
    force: bool = False,
    cache: Location | None = None,
    cache_size: int | str | None = None,
    storage_options: StorageOptions = None,
    **compute: Unpack[ComputeOptions],
) -> Index:
    """Join indexes of equal k and entropy settings into one layer, whatever their m, layout and format.

    Samples keep their order. The evidence and the default filters are those of the first index.

    Args:
        indexes: Open indexes, folders or URLs.
        output: The folder or URL of the new index.
        payload: The payload of the result, which may step down from theirs.
        layout: The layout of the result. Default: that of the first index.
        m: The length of its minimizers. Default: that of the first index of that layout. Indexes of
            another m or layout take as long to join as to build.
        partition_bits: Make 2 ** partition_bits partitions. Default: from the data.
        force: Replace an index at `output`, once the new one is complete.
        cache: A folder that keeps what is fetched of a remote index, for later runs.
        cache_size: The most that `cache` may hold, in bytes or as "50G". Default: 10G.
        storage_options: fsspec's options for URLs, such as an endpoint or keys.
        **compute: Where to compute and within what limits: see `ComputeOptions`.

    Example:
        >>> obikmer.merge(["study.idx", "genes.idx"], "both.idx").labels
        ['gut1', 'gut2', 'soil1', 'genes']
    """
    from obikmer.pipeline.common.change import Target
    from obikmer.pipeline.rewrite import Rewriting, rewrite_indexes

    check_options(compute)
    target = Target("merge", open_store(output, storage_options), compute, None, force)
    given = [indexes] if isinstance(indexes, Index | str | os.PathLike) else list(indexes)
    if not given:
        raise UsageError("There is no index to merge.")
    readers = [
        (
            one
            if isinstance(one, Index)
            else open(one, cache=cache, cache_size=cache_size, storage_options=storage_options)
        )._reader
        for one in given
    ]
    rewriting = Rewriting(
        readers, payload, settings.chosen_partition_bits(partition_bits), layout=layout, m=m
    )
    reader, summary = rewrite_indexes(rewriting, target)
    return Index(reader, storage_options, summary)


def clean(url: Location, *, storage_options: StorageOptions = None) -> tuple[int, int]:
    """Delete what abandoned commands left behind. Those in progress are safe.

    Args:
        url: The folder or URL of an index.
        storage_options: fsspec's options for URLs, such as an endpoint or keys.

    Returns:
        The numbers of objects and of bytes deleted.

    Example:
        >>> obikmer.clean("study.idx")
        (0, 0)
    """
    from obikmer.store.transactions import transaction as runs

    return runs.clean(open_store(url, storage_options))
