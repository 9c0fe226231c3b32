"""The verbs that do not start from an open index."""

import os
from collections.abc import Iterable
from typing import Any, Literal, Unpack

from obikmer.api.arguments import Inputs, Location, Output, StorageOptions, histogram, listed, opened
from obikmer.api.index import Index
from obikmer.errors import UsageError
from obikmer.index import settings
from obikmer.index.catalog import Catalog
from obikmer.index.reader import IndexReader
from obikmer.runtime.resources import ComputeOptions, check_options
from obikmer.store.store import open_store


def open(url: Location, *, storage_options: StorageOptions = None) -> Index:
    """Open the index at a path or an fsspec URL. Only its manifest is read."""
    return Index(IndexReader(open_store(url, storage_options)), storage_options)


def build(
    inputs: Inputs | None = None,
    output: Location = "",
    *,
    samples: Location | None = None,
    label: str | None = None,
    k: int = 31,
    m: int | None = None,
    theta: float = 0.7,
    level_max: int = 6,
    min_count: int | Literal["auto"] = 1,
    max_count: int | None = None,
    payload: str = "counts",
    evidence: str = "exact",
    b: int | None = None,
    z: int | None = None,
    block_bits: int | None = None,
    partition_bits: int | None = None,
    ntcard: Location | None = None,
    keep_intermediate: bool = False,
    force: bool = False,
    storage_options: StorageOptions = None,
    **compute: Unpack[ComputeOptions],
) -> Index:
    """Index sequence files, folders or URLs at `output`, in one layer.

    Each file, or pair of FASTQ mates, is a sample, unless `label` pools them or a `samples` sheet lists
    them. The options are those of the command. The result's `summary` says what was read and dropped.
    """
    from obikmer.pipeline.build import NewSamples, index_samples
    from obikmer.pipeline.change import Target
    from obikmer.seqio.samples.gather import gather_samples

    check_options(compute)
    target = Target(open_store(output, storage_options), compute, None, force, keep_intermediate)
    bounds = settings.abundance_bounds(min_count, max_count)
    catalog = Catalog(
        *settings.word_sizes(k, m),
        *settings.entropy_settings(theta, level_max),
        settings.one_of("--payload", payload, settings.PAYLOADS),
        *bounds,
        settings.Evidence().changed(evidence, b, z, block_bits),
    )
    sizes = settings.chosen_partition_bits(partition_bits), histogram(ntcard, catalog.k)
    given = gather_samples(inputs, label=label, sheet=samples, storage_options=storage_options)
    reader, summary = index_samples(NewSamples(given, *bounds, *sizes), catalog, target)
    return Index(reader, storage_options, summary)


def merge(
    indexes: Iterable[Index | Location],
    output: Location,
    *,
    payload: str | None = None,
    partition_bits: int | None = None,
    force: bool = False,
    storage_options: StorageOptions = None,
    **compute: Unpack[ComputeOptions],
) -> Index:
    """Join indexes of equal k, m and entropy settings into one layer at `output`.

    Samples keep their order. The evidence and the default filters are those of the first index.
    """
    from obikmer.pipeline.change import Target
    from obikmer.pipeline.rewrite import Rewriting, rewrite_indexes

    check_options(compute)
    target = Target(open_store(output, storage_options), compute, None, force)
    given = [indexes] if isinstance(indexes, Index | str | os.PathLike) else list(indexes)
    if not given:
        raise UsageError("There is no index to merge.")
    readers = [
        (one if isinstance(one, Index) else open(one, storage_options=storage_options))._reader
        for one in given
    ]
    rewriting = Rewriting(readers, payload, settings.chosen_partition_bits(partition_bits))
    reader, summary = rewrite_indexes(rewriting, target)
    return Index(reader, storage_options, summary)


def clean(url: Location, *, storage_options: StorageOptions = None) -> tuple[int, int]:
    """Delete what abandoned runs left at `url`, and return the numbers of objects and of bytes."""
    from obikmer.store import transaction as runs

    return runs.clean(open_store(url, storage_options))


def superkmers(
    inputs: Inputs,
    file: Output,
    *,
    k: int = 31,
    m: int | None = None,
    dereplicate: bool = False,
    min_count: int | None = None,
    theta: float = 0.7,
    level_max: int = 6,
    storage_options: StorageOptions = None,
    **compute: Unpack[ComputeOptions],
) -> None:
    """Write the super-k-mers of the inputs as FASTA, without the k-mers that the entropy filter drops.

    `dereplicate` merges identical ones. `min_count` does too, after cutting out the rarer k-mers.
    """
    from obikmer.pipeline.superkmers import Cutter, write_dereplicated, write_in_order
    from obikmer.seqio.inputs import gather_sources

    check_options(compute)
    least = 1 if min_count is None else settings.whole_number("--min-count", min_count, 1, settings.MAX_COUNT)
    cutter = Cutter(*settings.word_sizes(k, m), *settings.entropy_settings(theta, level_max), least)
    names = listed(inputs)
    sources = gather_sources(names, storage_options)
    with opened(file, names, storage_options) as stream:
        if dereplicate or min_count is not None:
            write_dereplicated(sources, stream, cutter, compute)
        else:
            write_in_order(sources, stream, cutter)


def estimate_spectrum(
    inputs: Inputs, *, k: int = 31, storage_options: StorageOptions = None, **compute: Unpack[ComputeOptions]
) -> dict[str, Any]:
    """Estimate the spectrum of all the inputs together, in one pass and fixed memory, before any filter."""
    from obikmer.pipeline import estimate

    return estimate.estimate_spectrum(inputs, k, storage_options, compute)
