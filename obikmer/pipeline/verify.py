"""`verify`: every checksum and every invariant, reading each byte once."""

import functools
import operator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.errors import DamagedIndexError
from obikmer.index.layers.registry import layout_of
from obikmer.index.reader import IndexReader
from obikmer.pipeline.common.readers import workers_for
from obikmer.pipeline.digest import content_sums, digest_of
from obikmer.runtime.progress import advance
from obikmer.runtime.resources import ComputeOptions
from obikmer.store.manifest import MANIFEST, verify_groups
from obikmer.store.packs import PackReader, prefetch_packs
from obikmer.store.store import concurrently
from obikmer.store.transactions.frozen import copy_problems
from obikmer.store.transactions.log import log_reader

_LEAST_MEMORY = 48 << 20


class _Findings(NamedTuple):
    damage: list[str]
    problems: list[str]
    layer_kmers: NDArray[np.int64]
    column_sums: NDArray[np.int64]


def verify(reader: IndexReader, options: ComputeOptions) -> None:
    """Raise DamagedIndexError, with a line for each problem, unless the index is intact."""
    catalog = reader.catalog
    loose = [
        *map(reader.pack, catalog.spectra),
        *(log_reader(reader.store, ref) for ref in reader.manifest.log),
    ]
    damage = verify_groups(reader.store, reader.manifest) + _damage(loose)
    damage += copy_problems(reader.store, reader.manifest)
    # Without its table, the packs of a set cannot be found.
    if lost := _damage([table for name in reader.manifest.sets if (table := reader.pack_set(name).table)]):
        _raise_any(damage + lost)
    with workers_for(reader, options, _LEAST_MEMORY, whole_partitions=True) as workers:
        task = functools.partial(_inspect, workers.reader)
        found = workers.executor.map_reduce(task, range(catalog.n_partitions), _together, "verify")
    _raise_any(damage + found.damage)
    _, problems, layer_kmers, column_sums = found
    manifest, samples = reader.store.describe(MANIFEST), catalog.samples[: len(catalog.columns)]
    if not np.array_equal(layer_kmers, [layer.n_kmers for layer in catalog.layers]):
        problems.append(f"{manifest}: the layers do not hold as many k-mers as it says.")
    if not np.array_equal(column_sums, [[s.kmers for s in samples], [s.total for s in samples]]):
        problems.append(f"{manifest}: the payload does not add up to the totals of the samples.")
    _raise_any(problems)
    if mark := reader.manifest.frozen:
        now = digest_of(catalog, content_sums(reader, options))
        if now != mark.digest:
            raise DamagedIndexError(
                f"{manifest}: the index was frozen with the digest {mark.digest}, but has {now}."
            )


def _together(*parts: _Findings) -> _Findings:
    return _Findings(*(functools.reduce(operator.add, field) for field in zip(*parts, strict=True)))


def _raise_any(problems: list[str]) -> None:
    if problems:
        raise DamagedIndexError("\n".join(dict.fromkeys(problems)))


def _damage(packs: list[PackReader]) -> list[str]:
    return [line for lines in concurrently(PackReader.verify, packs) for line in lines]


def _inspect(reader: IndexReader, partition: int) -> _Findings:
    """The inspector's pieces are checked as it reads them, so only the other bytes are read afterwards."""
    packs, inspector = reader.partition_packs(partition), layout_of(reader.catalog).inspector(reader, advance)
    problems, unreadable = [], []
    try:
        prefetch_packs((pack, None) for pack in packs)
        problems = list(inspector.problems(partition))
    except DamagedIndexError as error:
        unreadable = [str(error)]
    return _Findings(_damage(packs) or unreadable, problems, inspector.layer_kmers, inspector.column_sums)
