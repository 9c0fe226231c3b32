"""Looking k-mers up in a `dense` index, a super-k-mer at a time.

A probe is one look-up: a super-k-mer of the query, as its minimizer and the bases on each side. It is
compared with the stored super-k-mers of that minimizer in each layer (the k-mers that one `build` or `add`
brought). A pack is a partition's file, and a piece is the part of it that holds one bucket.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from obikmer.index.catalog import Catalog, DenseLayer, RunColumns
from obikmer.index.layers.dense.partition_pack import PartitionPack
from obikmer.kernels.dense import anchoring, chains, finding, probes, unpacking
from obikmer.kernels.dense.finding import Candidates, Matches
from obikmer.kernels.dense.kmer_anchoring import anchor_paths, path_work
from obikmer.kernels.dense.probes import DenseProbes
from obikmer.kernels.jit import I64Array, KmerView, U8View, U32Array, U64Array
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.superkmers.minimizers import Rule, tile_work
from obikmer.kernels.superkmers.orders import STIRRED
from obikmer.kernels.superkmers.scanner import packed
from obikmer.kernels.work import WorkArrays

PackOpener = Callable[[DenseLayer | RunColumns, int], PartitionPack]
# For fewer items, one more call of a kernel costs more than it can save.
_LEAST_KEYED = 512


def rule_of(catalog: Catalog) -> Rule:
    """The k, the m and the hashed order by which this layout chooses minimizers."""
    return Rule(catalog.k, catalog.m, STIRRED)


class Anchored(NamedTuple):
    """Super-k-mers with the place of their minimizer, two words each, and the `source` that they are in.

    Each also has a target: the row of the results to which its k-mers are added.
    """

    superkmers: U64Array
    source: KmerView
    is_text: bool
    """Whether the source is packed bases, and not a list of k-mers."""


def anchor_text(letters: U8View, rule: Rule, work: WorkArrays) -> Anchored:
    """Cut letters into super-k-mers, which have no target yet."""
    strands, out, like = (
        packed(letters, work),
        work.u64(2 * letters.size + 2),
        np.empty(0, kmer_dtype(rule.k)),
    )
    with work.scope():
        n = anchoring.anchor_superkmers(like, strands, letters.size, rule, out, tile_work(work))
    return Anchored(out[: 2 * n], strands.forward, is_text=True)


def anchor_kmers(kmers: KmerView, bounds: I64Array, rule: Rule, work: WorkArrays) -> Anchored:
    """Chain overlapping neighbours of `kmers` into super-k-mers, but never across an index in `bounds`.

    The target of each is the index of its first k-mer.
    """
    out = work.u64(2 * kmers.size)
    with work.scope():
        n = anchor_paths(kmers, bounds, rule, path_work(kmers.size, kmers.dtype, work), out)
    return Anchored(out[: 2 * n], kmers, is_text=False)


def make_probes(anchored: Anchored, rule: Rule, step: int, work: WorkArrays) -> DenseProbes:
    """A probe for each super-k-mer. Its k-mers share a target if `step` is 0, and have their own if 1."""
    n = anchored.superkmers.size // 2
    lefts, rights = work.empty(2 * n, kmer_dtype(rule.k)).reshape(2, n)
    made = DenseProbes(lefts, rights, *work.u64(2 * n).reshape(2, n), *work.i64(2 * n).reshape(2, n))
    make = probes.probe_text if anchored.is_text else probes.probe_kmers
    make(anchored.superkmers, anchored.source, rule, step, made)
    return made


class Found(NamedTuple):
    """Matches by layer: those of layer l are `bounds[l]` to `bounds[l + 1]`."""

    matches: Matches
    bounds: list[int]

    def between(self, first: int, end: int) -> Matches:
        return Matches(*(array[self.bounds[first] : self.bounds[end]] for array in self.matches))


class KeyedItems:
    """Probes or matches, of which a small layer or group of columns picks those that it may hold."""

    def __init__(self, size: int, keys: Callable[[], U64Array] | None, work: WorkArrays) -> None:
        """`keys` gives that of each item, or 0 if nothing needs it. With None, all are always picked."""
        self._all, self._work, self._visits = _numbers(size.bit_length())[:size], work, 0
        self._keys = keys if size >= _LEAST_KEYED else None

    def picked(self, list_keys: Callable[[U64Array], int], end: int) -> U32Array:
        """The items below `end` that may have one of the keys listed; all of them if those are too many."""
        if self._keys is None or (n_keys := list_keys(self._listed)) < 0:
            return self._all[:end]
        slots, nexts, out = self._chains
        self._visits += 1
        return out[: chains.list_chained(self._listed[:n_keys], slots, nexts, self._visits, end, out)]

    @functools.cached_property
    def _listed(self) -> U64Array:
        return self._work.u64(self._all.size)

    @functools.cached_property
    def _chains(self) -> tuple[U64Array, U32Array, U32Array]:
        assert self._keys is not None
        size, work = self._all.size, self._work
        chains.chain_keys(self._keys(), slots := work.u64(2 * size), nexts := work.u32(size))
        return slots, nexts, work.u32(size + 1)


@functools.lru_cache(32)
def _numbers(bits: int) -> U32Array:
    return np.arange(1 << bits, dtype=np.uint32)


class ProbeBatch:
    """Probes of one partition, each with its piece in each of `packs`.

    A crowded bucket is stored split by k-mer, so a probe that falls in one becomes a probe for each k-mer.
    """

    def __init__(self, given: DenseProbes, rule: Rule, packs: list[PartitionPack]) -> None:
        self.probes, self._addresses, self._rule = given, given.keys, rule
        self._homes: dict[int | PartitionPack, tuple[U32Array, I64Array]] = {}
        self.origins: I64Array | None = None
        """If some of the `given` probes had to be taken apart, the one from which each of `probes` came."""
        if routes := [pack.split_routes() for pack in packs if pack.is_split]:
            self._take_apart(np.isin(given.keys >> np.uint64(32), np.concatenate(routes)))

    def _take_apart(self, chosen: np.ndarray) -> None:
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
        probes.address_probes(self.probes, self._rule, self._addresses)

    def homes(self, pack: PartitionPack) -> tuple[U32Array, I64Array]:
        """The piece of `pack` that each probe falls in, and those pieces. Packs of equal buckets agree."""
        key = pack if pack.is_split else pack.bits
        if key not in self._homes:
            self._homes[key] = pack.homes(self._addresses)
        return self._homes[key]

    def find(
        self, layers: list[PartitionPack], n_kmers: int, work: WorkArrays, *, in_order: bool = True
    ) -> Found:
        """Seek the `n_kmers` of the probes in each layer in turn. What is found is not sought again.

        Unless its matches must come `in_order` of the probes, a small layer costs only what it holds.
        """
        matches, bounds = Matches(*work.u32(3 * n_kmers + 3).reshape(3, -1)), [0]
        with work.scope():
            tile, listed, numbers = work.u32(3 * finding.ROOM).reshape(3, -1)
            tags, untried = work.u64(2 * finding.TILE).reshape(2, -1)
            firsts, sizes = work.i64(2 * finding.TILE).reshape(2, -1)
            candidates = Candidates(
                tile, tags, firsts, sizes, untried, listed, numbers, work.i64(finding.ROOM)
            )
            flank, size = self._rule.k - self._rule.m, self.probes.keys.size
            items = KeyedItems(size, None if in_order or len(layers) == 1 else self._routes_sought, work)
            for pack in layers:
                (homes, used), n = self.homes(pack), bounds[-1]
                for pieces in pack.views(used) if used.size else ():
                    if (
                        chosen := items.picked(functools.partial(unpacking.list_routes, *pieces, flank), size)
                    ).size:
                        n = finding.find(pieces, homes, self.probes, chosen, flank, candidates, matches, n)
                bounds.append(n)
        return Found(matches, bounds)

    def _routes_sought(self) -> U64Array:
        """The keys of `unpacking.list_routes`."""
        routes: U64Array = ((self.probes.keys >> np.uint64(32)) + np.uint64(1)) * (self.probes.wanted != 0)
        return routes
