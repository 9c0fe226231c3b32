"""`digest`: one line that identifies the content of an index. It is made of sums, so no order matters."""

import functools
import hashlib

import numpy as np

from obikmer.index.catalog import Catalog
from obikmer.index.layers.registry import scanner_of
from obikmer.index.reader import IndexReader
from obikmer.kernels.jit import U64Array
from obikmer.kernels.runs.digest import add_up_hashes, add_weighted_values
from obikmer.pipeline.common.readers import workers_for
from obikmer.runtime.progress import advance
from obikmer.runtime.resources import ComputeOptions

_LEAST_MEMORY = 48 << 20
_SPAN_KMERS = 1 << 22


def content_sums(reader: IndexReader, options: ComputeOptions) -> U64Array:
    """For each column, the sum of its values times the hashes of their k-mers. Last, that of the hashes."""
    with workers_for(reader, options, _LEAST_MEMORY, whole_partitions=True) as workers:
        task = functools.partial(partition_sums, workers.reader)
        return workers.executor.map_reduce(task, range(reader.catalog.n_partitions), _added, "digest")


def partition_sums(reader: IndexReader, partition: int) -> U64Array:
    scanner, sums = scanner_of(reader), np.zeros(len(reader.catalog.columns) + 1, np.uint64)
    for span in scanner.partition_spans(partition, _SPAN_KMERS):
        for kmers, runs in scanner.runs(span):
            hash_sums = np.empty(kmers.size + 1, np.uint64)
            add_up_hashes(kmers, reader.catalog.k, hash_sums)
            sums[-1:] += hash_sums[-1:]
            add_weighted_values(*runs, hash_sums, sums)
            advance()
    return sums


def _added(*parts: U64Array) -> U64Array:
    return functools.reduce(np.add, parts)


def digest_of(catalog: Catalog, sums: U64Array) -> str:
    """The digest, from the `content_sums`. This definition is a promise: it may never change."""
    *by_column, of_kmers = sums.tolist()
    # With the entropy filter off, its word sizes do not matter.
    settings = f"{catalog.k} {abs(catalog.theta):.9f} {catalog.level_max if catalog.theta else 0}"
    totals = by_column or [0] * len(catalog.labels)
    labels = (label.encode(errors="surrogateescape") for label in catalog.labels)
    lines = [b"%b\t%d\n" % pair for pair in sorted(zip(labels, totals, strict=True))]
    text = f"obikmer1 {settings} {catalog.n_kmers} {of_kmers}\n".encode() + b"".join(lines)
    return f"obikmer1:{hashlib.sha256(text).hexdigest()[:32]}"
