"""Writes the partitions of a `dense` layer, and the values of new samples in all the layers."""

import numpy as np

from obikmer.errors import UsageError
from obikmer.index.layers.dense.partition_pack import PartitionPack, start_of
from obikmer.index.layers.dense.probing import Found, ProbeBatch, anchor_kmers, make_probes, rule_of
from obikmer.index.layers.interface import LayerPlan, PartitionWriter, Written
from obikmer.index.payloads.row_runs import RowRuns
from obikmer.index.prefix import Prefix
from obikmer.kernels.dense.chaining import Fragments
from obikmer.kernels.dense.piece import Segments
from obikmer.kernels.dense.probes import DenseProbes
from obikmer.kernels.dense.writing import Numbering, Placing, join_pieces, write_superkmers
from obikmer.kernels.jit import I64Array
from obikmer.kernels.packed_ints import NewPieces
from obikmer.kernels.rows import Buckets
from obikmer.kernels.runs.grouping import group_matches
from obikmer.kernels.work import WorkArrays
from obikmer.store.packs import PackWriter
from obikmer.store.transactions.workspace import Workspace

_MOST_SUPERKMERS = 2**32 - 1


def _joined(layers: list[Segments]) -> Segments:
    """The buckets of each layer in turn."""
    if len(layers) == 1:
        return layers[0]
    bounds, numbers, firsts, rows = [np.zeros(1, np.int64)], [], [np.zeros(1, np.uint32)], []
    n_segments = n_slots = 0
    for layer in layers:
        n = int(layer.bounds[-1])
        bounds.append(layer.bounds[1:] + n_segments)
        numbers.append(layer.numbers[:n])
        firsts.append(layer.firsts[1 : n + 1] + np.uint32(n_slots))
        rows.append(layer.rows[: layer.firsts[n]])
        n_segments, n_slots = n_segments + n, n_slots + rows[-1].size
    return Segments(
        np.concatenate(bounds), np.concatenate(numbers), np.concatenate(firsts), np.concatenate(rows)
    )


class DenseWriter(PartitionWriter):
    def __init__(self, plan: LayerPlan, workspace: Workspace, partition: int, work: WorkArrays) -> None:
        super().__init__()
        self._plan, self._catalog, self._rule = plan, plan.catalog, rule_of(plan.catalog)
        self._older = (
            [PartitionPack(plan.base, layer, partition) for layer in plan.catalog.layers] if plan.base else []
        )
        self._pack = self.enter_context(PackWriter(workspace.store, workspace.path(f"part_{partition:05}")))
        self._encoding = RowRuns(0, plan.n_samples, plan.catalog.payload == "counts")
        self._work = work
        # Each batch, with the bits of its buckets.
        self._batches: list[tuple[Prefix, int]] = []
        self._n_kmers = self._n_superkmers = self._n_words = 0

    def add(self, batch: Prefix, buckets: Buckets) -> None:
        (kmers, kmer_bounds, entries), work = buckets, self._work
        work.reset()
        more_bits = (kmer_bounds.size - 1).bit_length() - 1
        first = Prefix(batch.value << more_bits, batch.bits + more_bits)
        anchored = anchor_kmers(kmers, kmer_bounds, self._rule, work)
        bounds = np.searchsorted(anchored.superkmers[1::2], kmer_bounds.astype(np.uint64) << np.uint64(32))
        sought = ProbeBatch(make_probes(anchored, self._rule, 1, work), self._rule, self._older)
        if sought.origins is not None:
            bounds = np.searchsorted(sought.origins, bounds)
        found = sought.find(self._older, kmers.size, work) if self._older else None
        stored, segments = self._add_layer(sought.probes, bounds, kmer_bounds, first)
        sections = NewPieces(stored.words[:0], stored.starts[:1])
        if self._catalog.payload != "set":
            if self._catalog.payload == "presence":
                entries.values[:] = 1
            known = (
                [self._known(sought.probes, bounds, found, n) for n in range(len(self._older))]
                if found
                else []
            )
            sections = self._encoding.encode(buckets, _joined([*known, segments]), work)
        self._store(stored, sections)
        self._batches.append((batch, first.bits))

    def finish(self) -> Written:
        if any(bits != self._plan.bits.bucket for _, bits in self._batches):
            starts = [start_of(bucket) for batch, bits in self._batches for bucket in batch.at(bits)]
            self._pack.add(np.array(starts, np.uint64))
        return {"n_kmers": self._n_kmers, "n_bytes": 8 * self._n_words, "pack": self._pack.close()}

    def _add_layer(
        self, probes: DenseProbes, bounds: I64Array, kmer_bounds: I64Array, first: Prefix
    ) -> tuple[NewPieces, Segments]:
        """The super-k-mers of the k-mers that no older layer holds, and the k-mers of each."""
        work, size, n = self._work, int(kmer_bounds[-1]), int(np.diff(kmer_bounds).max()) + 64
        segments = Segments(np.empty_like(bounds), work.u32(size), work.u32(size + 1), work.u32(size + 32))
        out = NewPieces(work.u64(5 * size + 32 * bounds.size), np.zeros_like(bounds))
        with work.scope():
            most, least, continues = work.u8(3 * n).reshape(3, n)
            owners, following, firsts = work.u32(3 * n).reshape(3, n)
            junctions = work.empty(n, probes.lefts.dtype)
            fragments = Fragments(
                junctions, owners, most, least, following, continues, firsts, work.u32(4 * n)
            )
            numbering = Numbering(np.uint64(start_of(first)), first.bits, self._n_superkmers)
            placing = Placing(*work.u32(6 * n).reshape(6, n))
            write_superkmers(probes, bounds, self._rule, numbering, fragments, placing, segments, out)
        self._n_superkmers += int(segments.bounds[-1])
        self._n_kmers += int(segments.firsts[segments.bounds[-1]])
        self._n_words += int(out.starts[-1])
        if self._n_superkmers > _MOST_SUPERKMERS:
            raise UsageError(
                f"A partition can hold {_MOST_SUPERKMERS:,} super-k-mers. Raise --partition-bits."
            )
        return out, segments

    def _known(self, probes: DenseProbes, bounds: I64Array, found: Found, layer: int) -> Segments:
        """The super-k-mers of an older layer that hold some of the k-mers."""
        matches, work = found.between(layer, layer + 1), self._work
        keys = np.repeat(np.arange(bounds.size - 1) << 32, np.diff(bounds))[matches.probes] | matches.numbers
        order = np.argsort(keys)
        n_kmers = int((matches.extents >> np.uint32(24)).sum())
        segments = Segments(
            np.empty_like(bounds), work.u32(order.size), work.u32(order.size + 1), work.u32(n_kmers)
        )
        group_matches(
            probes, matches, order, np.searchsorted(keys[order], np.arange(bounds.size) << 32), segments
        )
        return segments

    def _store(self, stored: NewPieces, sections: NewPieces) -> None:
        """`sections` has those of every bucket in the first layer, then in the second, and so on."""
        size = int(stored.starts[-1] + sections.starts[-1]) + sections.starts.size + stored.starts.size
        out = NewPieces(self._work.u64(size), np.empty_like(stored.starts))
        join_pieces(stored, sections, out)
        self._pack.add_all(out.words, out.starts.tolist())
