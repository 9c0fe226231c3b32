"""`verify`: every checksum, then every invariant."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.errors import DamagedIndexError
from obikmer.index.layers.registry import layout_of
from obikmer.index.reader import IndexReader
from obikmer.pipeline.readers import workers_for
from obikmer.runtime.progress import advance
from obikmer.runtime.resources import ComputeOptions
from obikmer.store.manifest import MANIFEST, verify_groups

_LEAST_MEMORY = 48 << 20


class _Findings(NamedTuple):
    problems: list[str]
    layer_kmers: NDArray[np.int64]
    column_sums: NDArray[np.int64]


def verify(reader: IndexReader, options: ComputeOptions) -> None:
    """Raise DamagedIndexError, with a line for each problem, unless the index is intact."""
    catalog = reader.catalog
    with workers_for(reader, options, _LEAST_MEMORY) as workers:
        checked = workers.stream(
            functools.partial(_check_pack, reader), list(reader.manifest.packs), "checksums"
        )
        _raise_any(
            [*verify_groups(reader.store, reader.manifest), *(line for lines in checked for line in lines)]
        )
        problems, layer_kmers, column_sums = [], 0, 0
        for found in workers.stream(
            functools.partial(_inspect, reader), range(catalog.n_partitions), "invariants"
        ):
            problems += found.problems
            layer_kmers, column_sums = layer_kmers + found.layer_kmers, column_sums + found.column_sums
    manifest, samples = reader.store.describe(MANIFEST), catalog.samples[: len(catalog.columns)]
    if not np.array_equal(layer_kmers, [layer.n_kmers for layer in catalog.layers]):
        problems.append(f"{manifest}: the layers do not hold as many k-mers as it says.")
    if not np.array_equal(column_sums, [[s.kmers for s in samples], [s.total for s in samples]]):
        problems.append(f"{manifest}: the payload does not add up to the totals of the samples.")
    _raise_any(problems)


def _raise_any(problems: list[str]) -> None:
    if problems:
        raise DamagedIndexError("\n".join(problems))


def _check_pack(reader: IndexReader, path: str) -> list[str]:
    return reader.pack(path).verify()


def _inspect(reader: IndexReader, partition: int) -> _Findings:
    inspector = layout_of(reader.catalog).inspector(reader, advance)
    return _Findings(list(inspector.problems(partition)), inspector.layer_kmers, inspector.column_sums)
