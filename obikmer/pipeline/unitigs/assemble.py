"""From the stored paths to maximal unitigs, in three kinds of phase.

1. Cut the paths into fragments, and send each to the owner of its junctions.
2. There, split the fragments at branches, and join those that are alone at a junction.
3. A k-mer with junctions in two places is now the end of two fragments. In each round, every open fragment
   goes to the owner of one such end, and is joined to the neighbours that it meets. A round joins a third of
   the ends or more, and all of them once they fit one task.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from obikmer.errors import DamagedIndexError
from obikmer.index.layers.interface import Span
from obikmer.index.layers.registry import scanner_of
from obikmer.index.prefix import bits_for
from obikmer.index.view import IndexView
from obikmer.kernels import put
from obikmer.kernels.dictionary.junctions import StretchGraph
from obikmer.kernels.graph.fragments import (
    FRAGMENTS,
    JUNCTION,
    SHARED,
    SLACK,
    WORDS,
    WORDS_IF_SPLIT,
    count_fragments,
)
from obikmer.kernels.graph.joining import Joining, join_fragments, split_fragments
from obikmer.kernels.graph.paths import Cutting, Paths, cut_paths, spell_paths
from obikmer.kernels.graph.values import DEPTH_COLUMNS, append_depths
from obikmer.kernels.jit import KmerArray, U64Array, U64View
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.rows import Rows
from obikmer.kernels.superkmers.orders import STIRRED
from obikmer.kernels.superkmers.scanner import Routing
from obikmer.kernels.work import WorkArrays
from obikmer.pipeline.binned.blocks import Bins, delete_blocks
from obikmer.pipeline.unitigs.exchange import Exchange, FragmentWriter, sorted_by_key, words_in
from obikmer.runtime.executor import Executor
from obikmer.runtime.progress import advance
from obikmer.store.arrays import WORD

# What goes through the kernels together, and stays in cache.
_KMERS_AT_ONCE = 1 << 15
_VALUES_AT_ONCE = 1 << 17
_WORDS_AT_ONCE = 1 << 14
_MOST_COUNTER_WORDS = 1 << 20
# Short minimizers make long fragments. The luckiest has some thousands of k-mers at this ratio.
_KMERS_PER_MMER = 256
# Chance alone would need more rounds only for a unitig of 10^35 k-mers.
_MOST_ROUNDS = 200


@dataclass(frozen=True)
class Assembly:
    """What the tasks share. With no samples, values are left out; with `presence`, each counts as 1.

    With `depths`, further columns carry the sum of the counts of all the samples.
    """

    exchange: Exchange
    k: int
    n_samples: int
    presence: bool
    depths: bool = False

    @property
    def n_columns(self) -> int:
        return self.n_samples + DEPTH_COLUMNS * self.depths


class Joined(NamedTuple):
    still_open: list[Bins]
    unitigs: list[Bins]


PathReader: TypeAlias = Callable[[Any], Iterator[tuple[KmerArray, Rows]]]
"""Gives the k-mers of a batch and their rows, as `Scanner.paths` does."""


class PathSource(Protocol):
    """The k-mers to assemble, each once. `name` is that of the index that they come from."""

    name: str
    n_kmers: int

    def batches(self, size: int) -> Sequence[Any]:
        """What each task reads: about `size` k-mers."""

    def reader(self) -> PathReader:
        """What reads the batches of one phase. Its work arrays go with it: the next have no room for them."""


class IndexPaths:
    """All that a view shows."""

    def __init__(self, view: IndexView) -> None:
        self._view, self.name, self.n_kmers = view, view.reader.store.name, view.reader.catalog.n_kmers

    def batches(self, size: int) -> list[list[Span]]:
        return scanner_of(self._view.reader).span_batches(size)

    def reader(self) -> PathReader:
        return functools.partial(_paths_in, self._view.through(self._view.reader))


def _paths_in(view: IndexView, spans: list[Span]) -> Iterator[tuple[KmerArray, Rows]]:
    for span in spans:
        yield from view.paths(span)


def assemble(source: PathSource, job: Assembly, executor: Executor) -> list[Bins]:
    """Blocks of the maximal unitigs, whose loads count them."""
    exchange, unitigs = job.exchange, []

    def each(task: Callable[[Bins], Joined], parts: list[Bins], phase: str) -> list[Bins]:
        still_open = []
        for joined in executor.map(task, parts, phase, WORD * words_in(parts)):
            still_open += joined.still_open
            unitigs.extend(joined.unitigs)
        return still_open

    still_open, crowded = [], np.empty(0, np.uint64)
    for _ in range(2):
        blocks = _cut_all(source, job, crowded, executor)
        fitting, large, regrouped = exchange.divide(blocks, WORDS_IF_SPLIT, executor)
        # The junctions of a minimizer that is too much for a task are sent again, each by its own hash.
        still_open += each(functools.partial(compact, job), fitting + large * bool(crowded.size), "compact")
        delete_blocks(exchange.scratch, (block for bins in blocks + regrouped for block in bins.blocks))
        crowded = np.array(sorted(part.keys.start for part in large), np.uint64)
        if not crowded.size:
            break
    for number in range(1, _MOST_ROUNDS):
        if not (blocks := still_open):
            return unitigs
        fitting, large, regrouped = exchange.divide(blocks, WORDS, executor)
        still_open = each(functools.partial(join, job, number), fitting + large, "join")
        delete_blocks(exchange.scratch, (block for bins in blocks + regrouped for block in bins.blocks))
    raise DamagedIndexError(f"{source.name}: the index holds some k-mers twice. Run `obikmer verify`.")


def _cut_all(source: PathSource, job: Assembly, crowded: U64Array, executor: Executor) -> list[Bins]:
    batches = source.batches(job.exchange.task_size(source.n_kmers))
    m = min(max((bits_for(source.n_kmers / _KMERS_PER_MMER) + 1) // 2, 7), job.k - 2)
    task = functools.partial(cut, source.reader(), job, Routing(job.k - 1, m, STIRRED), crowded)
    return [block for blocks in executor.map(task, batches, "cut paths") for block in blocks]


def cut(read: PathReader, job: Assembly, routing: Routing, crowded: U64Array, batch: Any) -> list[Bins]:
    writer, work = FragmentWriter(job.exchange, WORDS_IF_SPLIT), WorkArrays()
    for whole in read(batch):
        for kmers, rows in _portions(*whole, job):
            work.reset()
            paths = Paths(work.u8((job.k + 1) * kmers.size + put.SLACK), work.u32(kmers.size))
            size = spell_paths(kmers, job.k, rows, job.n_columns, paths)
            strands, stretches = routing.scan(paths.letters[:size], work)
            out = work.u64(10 * kmers.size + 4 * int(rows.starts[-1] - rows.starts[0]) + SLACK)
            given = Cutting(job.k, job.n_columns, paths, strands.forward, rows)
            writer.add(out[: cut_paths(kmers, given, stretches, crowded, out)])
            advance()
    return writer.finish()


def _portions(kmers: KmerArray, rows: Rows, job: Assembly) -> Iterator[tuple[KmerArray, Rows]]:
    if job.depths:
        room = DEPTH_COLUMNS * kmers.size + (int(rows.starts[-1] - rows.starts[0]) if job.n_samples else 0)
        counts, rows = rows, Rows(np.empty_like(rows.starts), *np.empty((2, room), np.uint32))
        append_depths(counts, job.n_samples, job.presence, rows)
    elif not job.n_samples:
        rows = Rows(np.zeros(1, np.int64), *np.empty((2, 0), np.uint32))
    elif job.presence:
        rows = rows._replace(values=np.ones_like(rows.values))
    n_values = int(rows.starts[-1] - rows.starts[0])
    step = max(1, min(_KMERS_AT_ONCE, kmers.size * _VALUES_AT_ONCE // (n_values + 1)))
    for first in range(0, kmers.size, step):
        starts = rows.starts[first : first + step + 1] if job.n_columns else rows.starts
        yield kmers[first : first + step], rows._replace(starts=starts)


def compact(job: Assembly, given: Bins) -> Joined:
    """Split and join at the junctions of some keys."""
    words = job.exchange.read(given)
    _, words, sums = sorted_by_key(words, given.keys, bits_for(words.size / _WORDS_AT_ONCE))
    joiner, like = _Joiner(job, JUNCTION, 0), np.empty(0, kmer_dtype(job.k))
    for start, (size, _, size_if_split) in zip(sums[WORDS].tolist(), np.diff(sums).T.tolist(), strict=False):
        work = joiner.work
        work.reset()
        out = work.u64(size_if_split + SLACK)
        with work.scope():
            # A fragment has three words or more, and one junction more than k-mers.
            most = size_if_split * 2 // 3
            seen, counters = work.table(min(most // 2, _MOST_COUNTER_WORDS)), work.u32(most)
            size, n_fragments = split_fragments(like, words[start : start + size], job.k, seen, counters, out)
        joiner.add(out[:size], n_fragments)
    return joiner.finish()


def join(job: Assembly, number: int, given: Bins) -> Joined:
    """Join the fragments of some keys that share a k-mer, in round `number`."""
    words, joiner = job.exchange.read(given), _Joiner(job, SHARED, number)
    joiner.add(words, count_fragments(words))
    return joiner.finish()


class _Joiner:
    """Joins the ends that are in one state, and writes what results."""

    def __init__(self, job: Assembly, state: int, seed: int) -> None:
        self.work = WorkArrays()
        self._k, self._state, self._seed = job.k, state, seed
        self._changes = np.zeros(job.n_columns, np.int64)
        self._writers = FragmentWriter(job.exchange, WORDS), FragmentWriter(job.exchange, FRAGMENTS)

    def add(self, words: U64View, n_fragments: int) -> None:
        outputs = self.work.u64(words.size + SLACK), self.work.u64(words.size + SLACK)
        graph = graph_for(n_fragments, self._k, self.work)
        sizes = join_fragments(
            words, Joining(self._k, self._state, self._seed, graph, self._changes), *outputs
        )
        for writer, out, size in zip(self._writers, outputs, sizes, strict=True):
            writer.add(out[:size])

    def finish(self) -> Joined:
        self.work = WorkArrays()
        return Joined(*(writer.finish() for writer in self._writers))


def graph_for(n_fragments: int, k: int, work: WorkArrays) -> StretchGraph:
    n, junctions = n_fragments, work.empty(2 * n_fragments, kmer_dtype(k))
    return StretchGraph(
        work.u32(n), work.u32(2 * n), work.table(4 * n), junctions, work.u32(4 * n), work.u8(0)
    )
