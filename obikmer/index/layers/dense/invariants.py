"""What must hold inside a `dense` partition whose checksums are right."""

from collections.abc import Callable, Iterator

import numpy as np

from obikmer.index.catalog import DenseLayer, RunColumns
from obikmer.index.layers.dense.partition_pack import PartitionPack, start_of
from obikmer.index.layers.dense.probing import ProbeBatch, anchor_kmers, make_probes, rule_of
from obikmer.index.layers.dense.scan import BucketBatch, DenseScanner
from obikmer.index.layers.interface import Inspector
from obikmer.index.prefix import Prefix
from obikmer.index.reader import IndexReader
from obikmer.kernels.dense import checking
from obikmer.kernels.dense.piece import BODIES_AND_CROWD, FIRST_AND_VALUES, SHAPE, SIZES, START
from obikmer.kernels.jit import I64Array
from obikmer.kernels.packed_ints import Pieces
from obikmer.kernels.rows import add_column_sums
from obikmer.kernels.runs.checking import sections_are_sound
from obikmer.kernels.runs.reading import count_values
from obikmer.kernels.work import WorkArrays

_PARTS = {
    checking.BAD_HEADER: "its header does not describe it",
    checking.BAD_CELLS: "its cells do not cover its super-k-mers",
    checking.BAD_SUPERKMERS: "the lengths of its super-k-mers do not agree",
    checking.BAD_CROWD: "its second level does not cover its crowded cells",
}


class _UnsoundError(Exception):
    """A piece that no kernel may read."""


class DenseInspector(Inspector):
    def __init__(self, reader: IndexReader, on_batch: Callable[[], None]) -> None:
        super().__init__(reader, on_batch)
        self._scanner, self._rule, self._work = (
            DenseScanner(reader, self._guarded),
            rule_of(reader.catalog),
            WorkArrays(),
        )
        self._n_values = 0

    def problems(self, partition: int) -> Iterator[str]:
        try:
            for layer in range(self._catalog.n_layers):
                yield from self._problems(layer, partition)
        except _UnsoundError as error:
            yield str(error)

    def _problems(self, layer: int, partition: int) -> Iterator[str]:
        packs = [self._scanner.pack(entry, partition) for entry in self._catalog.layers[: layer + 1]]
        name, n_superkmers, self._n_values = self._name(packs[-1]), 0, 0
        for batch in self._scanner.batches(layer, packs[-1].prefix):
            self._on_batch()
            self._work.reset()
            sizes, firsts = (
                batch.pieces.words[batch.pieces.starts + word].astype(np.uint32)
                for word in (SIZES, FIRST_AND_VALUES)
            )
            causes = [*self._wrong_kmers(batch, packs), *self._wrong_values(batch)]
            if not np.array_equal(firsts, n_superkmers + np.cumsum(sizes) - sizes):
                causes.append("the super-k-mers are not numbered in order")
            n_superkmers += int(sizes.sum())
            self.layer_kmers[layer] += batch.n_kmers
            where = f"{name}: from bucket {packs[-1].overlapping(batch.prefix).start} on"
            yield from (f"{where}, {cause}." for cause in causes)
        if self._n_values != sum(
            count_values(pieces, layer) for _, pieces in self._scanner.sources(layer, packs[-1].prefix)
        ):
            yield f"{name}: its k-mers do not have as many values as are stored for them."

    def _wrong_kmers(self, batch: BucketBatch, packs: list[PartitionPack]) -> Iterator[str]:
        """A search must find each k-mer in its place, which tests its minimizer, bucket, cell and tag."""
        work, (_, first, firsts) = self._work, batch.stretch
        # In the second level, a k-mer that is found spares its neighbours the search. So each goes alone.
        words, starts = batch.pieces
        crowded = (words[starts + (words[starts + BODIES_AND_CROWD] >> 32).view(np.int64)] >> 8 > 1).any()
        cuts = np.arange(batch.n_kmers + 1 if crowded else 1)
        anchored = anchor_kmers(self._scanner.unpack(batch, work)[0], cuts, self._rule, work)
        sought = ProbeBatch(make_probes(anchored, self._rule, 1, work), self._rule, packs)
        found = sought.find(packs, batch.n_kmers, work)
        if found.bounds[-2]:
            yield "some k-mers are also in an older layer"
        probes, numbers, extents = (array.astype(np.int64) for array in found.between(-2, -1))
        reach, before = extents & 255, extents >> 16 & 255
        targets = sought.probes.targets[probes] + np.where(sought.probes.places[probes] & 1, reach, -reach)
        places = firsts.take(numbers - first, mode="clip") + before
        if sought.probes.wanted.any():
            yield "some k-mers are not where a search looks for them"
        elif not np.array_equal(targets, places):
            yield "some k-mers are stored twice"

    def _wrong_values(self, batch: BucketBatch) -> set[str]:
        causes = set()
        for stretch in (
            self._scanner.stretches(batch, range(batch.stretch.firsts.size - 1))
            if self._catalog.columns
            else ()
        ):
            with self._work.scope():
                rows = self._scanner.rows_of(stretch, batch.prefix, self._work)
                add_column_sums(self.column_sums, rows.samples, rows.values)
                self._n_values += rows.values.size
                if not np.diff(rows.starts).all():
                    causes.add("some k-mers have no value in any sample")
                elif not np.isin(
                    np.flatnonzero(rows.samples[1:] <= rows.samples[:-1]) + 1, rows.starts, kind="table"
                ).all():
                    causes.add("some k-mers have two values in one sample")
        return causes

    def _name(self, pack: PartitionPack) -> str:
        return self._reader.store.describe(pack.reader.ref.path)

    def _guarded(self, entry: DenseLayer | RunColumns, partition: int) -> PartitionPack:
        """A pack that gives out only the pieces whose structure is sound."""
        pack = PartitionPack(self._reader, entry, partition)
        if pack.is_split and not _tiles(pack):
            raise _UnsoundError(f"{self._name(pack)}: its buckets do not cover the partition.")
        # The last section is for the own layer of the operation, even if that was left out as empty.
        has_layer = any(layer.packs == entry.packs for layer in self._catalog.layers)
        groups = [group for group in self._catalog.blocks if group.packs == entry.packs]
        n_sections, sound = groups[0].n_layers + (not has_layer) if groups else 0, np.zeros(pack.size, bool)

        def check(numbers: I64Array, pieces: Pieces) -> None:
            new = ~sound[numbers]
            for number, start in zip(numbers[new].tolist(), pieces.starts[new].tolist(), strict=True):
                piece, bucket = pieces.words[start : start + pack.reader.sizes()[number]], pack.bucket(number)
                cause = _PARTS.get(checking.check_piece(piece, self._rule))
                if not (cause or sections_are_sound(piece, n_sections)):
                    cause = "its sections of values are not sound"
                if cause or (int(piece[START]), int(piece[SHAPE]) & 255) != (start_of(bucket), bucket.bits):
                    raise _UnsoundError(
                        f"{self._name(pack)}: in bucket {number}, {cause or 'its prefix is wrong'}."
                    )
            sound[numbers] = True

        pack.check = check
        return pack


def _tiles(pack: PartitionPack) -> bool:
    """Whether the starts of a split pack are those of prefixes that make up its partition."""
    starts = pack.starts
    if starts.size != pack.size or not starts.size or int(starts[0]) != start_of(pack.prefix):
        return False
    if (starts[1:] <= starts[:-1]).any() or Prefix(int(starts[-1]), 64).at(pack.prefix.bits) != [pack.prefix]:
        return False
    buckets = [pack.bucket(number) for number in range(pack.size)]
    whole = sum(1 << 64 - bucket.bits for bucket in buckets) == 1 << 64 - pack.prefix.bits
    return whole and list(map(start_of, buckets)) == starts.tolist()
