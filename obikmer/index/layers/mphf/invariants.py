"""What must hold inside a partition whose checksums are right."""

from collections.abc import Callable, Iterator

import numpy as np

from obikmer.index.catalog import Component
from obikmer.index.layers.interface import Inspector
from obikmer.index.layers.mphf.pieces import across_buckets, make_evidence
from obikmer.index.layers.mphf.scan import MphfScanner
from obikmer.index.prefix import Prefix
from obikmer.index.reader import IndexReader
from obikmer.kernels.bits import NONE
from obikmer.kernels.dictionary.evidence import Probes
from obikmer.kernels.rows import add_column_sums
from obikmer.kernels.superkmers.scanner import Routing


class MphfInspector(Inspector):
    """Checks buckets, and adds up their k-mers by layer and their values by sample."""

    def __init__(self, reader: IndexReader, on_batch: Callable[[], None]) -> None:
        super().__init__(reader, on_batch)
        self._scanner, self._older = MphfScanner(reader), MphfScanner(reader)

    def problems(self, partition: int) -> Iterator[str]:
        """A message for each invariant that a batch of the partition's buckets breaks."""
        for layer, entry in enumerate(self._catalog.layers):
            for batch in self._scanner.batches(layer, Prefix(partition, self._catalog.partition_bits)):
                self._on_batch()
                for component, cause in self._broken(layer, batch):
                    pack = self._reader.store.describe(entry.components[component][partition])
                    yield f"{pack}: from bucket {batch.values_at(entry.bucket_bits).start} on, {cause}."

    def _broken(self, layer: int, batch: Prefix) -> Iterator[tuple[Component, str]]:
        catalog, scanner, bits = self._catalog, self._scanner, self._catalog.layers[layer].bucket_bits
        unitigs, _, placed = scanner.expand(layer, batch)
        kmers, bounds, _, slots = placed
        self.layer_kmers[layer] += kmers.size
        routes = Routing(catalog.k, catalog.m).routes(kmers)
        if (routes >> 32 - bits != np.repeat(batch.values_at(bits), np.diff(bounds))).any():
            yield "unitigs", "some k-mers belong to another bucket"
        for older in range(layer):
            finder = self._older.exact_finder(older, batch, bounds)
            if (finder.find(Probes(kmers, bounds), catalog.k, self._older.work) != NONE).any():
                yield "unitigs", "some k-mers are also in an older layer"
        if not np.bincount(across_buckets(slots, bounds, bounds, scanner.work), minlength=kmers.size).all():
            yield "mphf", "the k-mers do not each have a slot of their own"
            return
        made = make_evidence(unitigs, placed, catalog.k, catalog.evidence, scanner.work)
        stored = scanner.pieces(layer, "evidence", batch)
        if not np.array_equal(
            made.words[: made.starts[-1]], stored.words[stored.starts[0] :][: made.starts[-1]]
        ):
            yield "evidence", "the evidence is not that of the unitigs"
        for _, rows in scanner.row_blocks(layer, batch, bounds, range(kmers.size if catalog.columns else 0)):
            add_column_sums(self.column_sums, rows.samples, rows.values)
            if not np.diff(rows.starts).all():
                yield "unitigs", "some k-mers have no value in any sample"
