"""What must hold inside a partition whose checksums are right."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from obikmer.index.layer import Placed, make_evidence
from obikmer.index.prefix import Prefix
from obikmer.index.reader import IndexReader
from obikmer.index.stored import Scanner
from obikmer.kernels.bits import NONE
from obikmer.kernels.evidence import Probes
from obikmer.kernels.minimizers import ROUTE_BITS, route_kmers
from obikmer.kernels.pilots import is_permutation
from obikmer.kernels.rows import add_column_sums


class Inspector:
    """Checks buckets, and adds up their k-mers by layer and their values by sample."""

    def __init__(self, reader: IndexReader) -> None:
        self._reader, self._catalog = reader, reader.catalog
        self._scanner, self._older = Scanner(reader), Scanner(reader)
        self.layer_kmers = np.zeros(self._catalog.n_layers, np.int64)
        self.column_sums: NDArray[np.int64] = np.zeros((2, len(self._catalog.columns)), np.int64)

    def problems(self, layer: int, bucket: Prefix) -> Iterator[str]:
        """A message for each invariant that a bucket breaks."""
        record, partition = self._catalog.layers[layer], bucket.split(self._catalog.partition_bits)[0]

        def message(paths: list[str], cause: str) -> str:
            return f"{self._reader.store.describe(paths[partition])}: in bucket {bucket.value}, {cause}."

        unitigs, _, placed = self._scanner.expand(layer, bucket)
        self.layer_kmers[layer] += placed.kmers.size
        routes = np.empty(placed.kmers.size, np.uint32)
        route_kmers(placed.kmers, self._catalog.k, self._catalog.m, routes)
        if (routes >> ROUTE_BITS - bucket.bits != bucket.value).any():
            yield message(record.unitigs, "some k-mers belong to another bucket")
        if any(self._shared(older, bucket, placed) for older in range(layer)):
            yield message(record.unitigs, "some k-mers are also in an older layer")
        if not is_permutation(placed.slots, np.empty(placed.slots.size + 1, np.uint8)):
            yield message(record.mphf, "the k-mers do not each have a slot of their own")
            return
        expected = make_evidence(
            unitigs, placed, self._catalog.k, self._catalog.evidence, self._scanner.buffers
        )
        if not np.array_equal(expected, self._reader.piece(record.evidence, bucket)):
            yield message(record.evidence, "the evidence is not that of the unitigs")
        if self._catalog.columns and not self._add_rows(layer, bucket, placed.slots.size):
            yield message(record.unitigs, "some k-mers have no value in any sample")

    def _shared(self, older: int, bucket: Prefix, placed: Placed) -> bool:
        [home] = bucket.at(self._catalog.layers[older].bucket_bits)
        probes = Probes(placed.kmers, np.array([0, placed.kmers.size]))
        slots = self._older.exact_finder(older, home).find(probes, self._catalog.k, self._older.buffers)
        return bool((slots != NONE).any())

    def _add_rows(self, layer: int, bucket: Prefix, n_slots: int) -> bool:
        """Add to the column sums, and return whether every row has a value."""
        all_held = True
        for _, rows in self._scanner.row_blocks(layer, bucket, range(n_slots)):
            add_column_sums(self.column_sums, rows.samples, rows.values)
            all_held &= bool(np.diff(rows.starts).all())
        return all_held
