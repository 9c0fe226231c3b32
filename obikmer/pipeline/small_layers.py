"""`compact --small`: the latest additions, if they are small, become what one `add` of them all would be.

Later columns refer to the k-mers of earlier layers by their place. So only a run of additions at the end can
be joined, and whatever came before the last large one stays.
"""

import logging
from dataclasses import replace

from obikmer.index.catalog import Catalog
from obikmer.index.reader import IndexReader
from obikmer.index.selection import ColumnMap
from obikmer.pipeline.common.change import Summary, Target, changing
from obikmer.pipeline.rewrite import JoinRequest, join_buckets

log = logging.getLogger(__name__)
# So many parts make a query noticeably dearer.
_WORTH_JOINING = 8


def _sizes(catalog: Catalog) -> list[int]:
    """What each build or `add` brought: its non-zero values, or for a set its k-mers."""
    if catalog.payload == "set":
        return [layer.n_kmers for layer in catalog.layers]
    groups = (
        catalog.samples[group.first_sample : group.first_sample + group.n_samples] for group in catalog.blocks
    )
    return [sum(sample.kmers for sample in samples) for samples in groups]


def _count_small(sizes: list[int]) -> int:
    """How many at the end are less than half of the largest."""
    half = max(sizes) / 2
    return next(n for n, size in enumerate(reversed(sizes)) if size >= half)


def advise_compacting(catalog: Catalog) -> None:
    """Say so, if there are enough additions for joining them to pay."""
    sizes = _sizes(catalog)
    if (n_small := _count_small(sizes)) >= _WORTH_JOINING:
        log.info(
            "The last %d additions are small, and each slows queries. `obikmer compact --small` joins them.",
            n_small,
        )
    elif len(sizes) - n_small >= 2 * _WORTH_JOINING:
        log.info("Each of the %d additions slows queries. `obikmer compact` joins them.", len(sizes) - 1)


def join_small_layers(base: IndexReader, target: Target) -> tuple[IndexReader, Summary | None]:
    """With fewer than two small additions at the end, nothing is written."""
    catalog, sizes = base.catalog, _sizes(base.catalog)
    n_kept = len(sizes) - _count_small(sizes)
    if len(sizes) - n_kept < 2:
        log.info("There are no small layers to join. Without --small, `compact` joins layers of any size.")
        return base, None
    kept, small = _split(catalog, n_kept)
    shown = IndexReader(base.store, replace(base.manifest, content=small.to_json()))
    # The k-mers of the large layers are read too, and dropped unless a small addition has a value for them.
    choice = None if catalog.payload == "set" else ColumnMap(None)
    request = JoinRequest([shown.copy()], catalog.payload, catalog.partition_bits, choice)
    with changing(target, ["compact --small", n_kept]) as change:
        grown, packs, _ = join_buckets(request, kept, len(small.samples), change, base)
        spectra = catalog.spectra[:n_kept]
        n_described = sum(base.manifest.packs[path].pieces for path in spectra)
        grown = replace(grown, samples=catalog.samples, spectra=spectra)
        return change.commit(change.add_spectra(grown, list(base.spectra().values())[n_described:]), packs)


def _split(catalog: Catalog, n_kept: int) -> tuple[Catalog, Catalog]:
    """The index as it was after `n_kept` builds and additions, and one that has only what came later."""
    if catalog.payload == "set":
        older, newer = catalog.layers[:n_kept], catalog.layers[n_kept:]
        return replace(catalog, layers=older), replace(catalog, layers=newer)
    groups, later = catalog.blocks[:n_kept], catalog.blocks[n_kept:]
    first = later[0].first_sample
    renumbered = [replace(group, first_sample=group.first_sample - first) for group in later]
    layers = catalog.layers[: groups[-1].n_layers]
    kept = replace(catalog, samples=catalog.samples[:first], layers=layers, blocks=groups)
    return kept, replace(catalog, samples=catalog.samples[first:], blocks=renumbered)
