"""From letters or k-mers to probes, and from probes to what the layers of a partition hold of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from obikmer.index.catalog import Catalog, DenseLayer, RunColumns
from obikmer.index.layers.dense.partition_pack import PartitionPack
from obikmer.kernels.dense import anchoring, finding, probes, spelling
from obikmer.kernels.dense.finding import Candidates, Matches
from obikmer.kernels.dense.probes import DenseProbes
from obikmer.kernels.flags import SPARE
from obikmer.kernels.jit import I64Array, KmerView, U32Array, U64Array
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.superkmers.minimizers import Rule, tile_work
from obikmer.kernels.superkmers.orders import STIRRED
from obikmer.kernels.superkmers.packing import Strands
from obikmer.kernels.superkmers.scanner import strands_for
from obikmer.kernels.work import WorkArrays

PackOpener = Callable[[DenseLayer | RunColumns, int], PartitionPack]


def rule_of(catalog: Catalog) -> Rule:
    return Rule(catalog.k, catalog.m, STIRRED)


class Anchored(NamedTuple):
    """Super-k-mers as `kernels.dense.anchoring` gives them, and the packed bases in which they lie."""

    superkmers: U64Array
    bases: U64Array


def anchor(strands: Strands, n_letters: int, most: int, rule: Rule, work: WorkArrays) -> Anchored:
    out, like = work.u64(2 * most + 2), np.empty(0, kmer_dtype(rule.k))
    with work.scope():
        n = anchoring.anchor_superkmers(like, strands, n_letters, rule, out, tile_work(work))
    return Anchored(out[: 2 * n], strands.forward)


def anchor_kmers(kmers: KmerView, bounds: I64Array, rule: Rule, work: WorkArrays) -> Anchored:
    """The super-k-mers that neighbours in `kmers` make, cut at `bounds`. Their targets number the k-mers."""
    firsts = work.u32(kmers.size + SPARE)
    with work.scope():
        n_paths = spelling.find_paths(kmers, rule.k, bounds, work.u8(kmers.size + SPARE), firsts)
    n_letters = kmers.size + rule.k * n_paths
    strands = strands_for(n_letters, work)
    spelling.spell_paths(kmers, rule.k, firsts[: n_paths + 1], strands)
    anchored = anchor(strands, n_letters, kmers.size, rule, work)
    anchoring.aim_at_kmers(anchored.superkmers)
    return anchored


def make_probes(anchored: Anchored, rule: Rule, step: int, work: WorkArrays) -> DenseProbes:
    n = anchored.superkmers.size // 2
    lefts, rights = work.empty(2 * n, kmer_dtype(rule.k)).reshape(2, n)
    made = DenseProbes(lefts, rights, *work.u64(2 * n).reshape(2, n), *work.i64(2 * n).reshape(2, n))
    probes.make_probes(*anchored, rule, step, made)
    return made


class Found(NamedTuple):
    """Matches by layer: those of layer l are `bounds[l]` to `bounds[l + 1]`."""

    matches: Matches
    bounds: list[int]

    def between(self, first: int, end: int) -> Matches:
        return Matches(*(array[self.bounds[first] : self.bounds[end]] for array in self.matches))


class ProbeBatch:
    """Probes of one partition, and the pieces in which they belong on any of some packs."""

    def __init__(self, given: DenseProbes, bases: U64Array, rule: Rule, packs: list[PartitionPack]) -> None:
        self.probes, self._addresses, self._rule = given, given.keys, rule
        self._homes: dict[int | PartitionPack, tuple[U32Array, I64Array]] = {}
        self.origins: I64Array | None = None
        """If some of the `given` probes had to be taken apart, the one from which each of `probes` came."""
        if routes := [pack.split_routes() for pack in packs if pack.is_split]:
            self._take_apart(np.isin(given.keys >> np.uint64(32), np.concatenate(routes)), bases)

    def _take_apart(self, chosen: np.ndarray, bases: U64Array) -> None:
        """Give each k-mer of the `chosen` probes a probe of its own, since each may be in another piece."""
        if not chosen.any():
            return
        sizes = np.where(chosen, np.bitwise_count(self.probes.wanted), 1).astype(np.int64)
        self.origins = np.repeat(np.arange(sizes.size), sizes)
        self.probes = DenseProbes._make(array[self.origins] for array in self.probes)
        wanted, ranks = (
            self.probes.wanted,
            np.arange(self.origins.size) - (np.cumsum(sizes) - sizes)[self.origins],
        )
        np.copyto(wanted, (wanted & -wanted) << ranks.astype(np.uint64), where=chosen[self.origins])
        self._addresses = np.empty_like(wanted)
        probes.address_probes(self.probes, bases, self._rule.k, self._addresses)

    def homes(self, pack: PartitionPack) -> tuple[U32Array, I64Array]:
        """The piece of each probe, and those pieces, each once."""
        key = pack if pack.is_split else pack.bits
        if key not in self._homes:
            self._homes[key] = pack.homes(self._addresses)
        return self._homes[key]

    def find(self, layers: list[PartitionPack], n_kmers: int, work: WorkArrays) -> Found:
        """Seek the `n_kmers` of the probes in each layer in turn. What is found is not sought again."""
        matches, bounds = Matches(*work.u32(3 * n_kmers + 3).reshape(3, -1)), [0]
        with work.scope():
            tile, listed, numbers = work.u32(3 * finding.ROOM).reshape(3, -1)
            tags, untried = work.u64(2 * finding.TILE).reshape(2, -1)
            firsts, sizes = work.i64(2 * finding.TILE).reshape(2, -1)
            candidates = Candidates(
                tile, tags, firsts, sizes, untried, listed, numbers, work.i64(finding.ROOM)
            )
            for pack in layers:
                (homes, used), n = self.homes(pack), bounds[-1]
                for pieces in pack.views(used) if used.size else ():
                    n = finding.find(
                        pieces, homes, self.probes, self._rule.k - self._rule.m, candidates, matches, n
                    )
                bounds.append(n)
        return Found(matches, bounds)
