"""Give assembled contigs the medians of their k-mers, and put them in order.

The assembler can carry only sums. So each k-mer is sent to the owner of its hash twice, once with its test
and once with the number of its contig. The two meet there, and go on together to the owner of the contig.
They travel as records that have the header of a fragment, through the assembler's own exchange.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.kernels.association.contigs import list_kmers, list_unitigs, rekey_unitigs
from obikmer.kernels.bits import GOLDEN
from obikmer.kernels.graph.fragments import FRAGMENTS, SLACK, WORDS
from obikmer.kernels.jit import F64Array, I64Array, KmerArray, U64Array, U64Matrix
from obikmer.kernels.kmers import kmer_dtype
from obikmer.kernels.search.superkmers import canonicalise
from obikmer.pipeline.association.candidates import CandidateRuns, in_batches
from obikmer.pipeline.binned.blocks import Bins, delete_blocks, runs_of
from obikmer.pipeline.unitigs.assemble import Assembly
from obikmer.pipeline.unitigs.exchange import FragmentWriter, sorted_by_key, words_in
from obikmer.runtime.executor import Executor
from obikmer.store.arrays import WORD

# The words of a record. One from a test has zero for its contig, and one from a contig for its test.
_HEADER, _CONTIG, _EFFECT, _SCORE, _KMER = range(5)
_KEY_BITS = 32
_KMERS_AT_ONCE = 1 << 17


class Medians(NamedTuple):
    """Of some contigs. `numbers` count all the unitigs, the short ones too, in the order of their blocks."""

    numbers: I64Array
    n_kmers: I64Array
    effects: F64Array
    lower_scores: F64Array
    upper_scores: F64Array
    """The two middle scores, which are the same for an odd number of k-mers."""
    fingerprints: U64Array
    """The least hash of a contig's k-mers, which orders equal contigs whatever the tasks were."""

    @classmethod
    def joined(cls, *parts: "Medians") -> "Medians":
        none = (np.empty(0, dtype) for dtype in "qqdddQ")
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))


def contig_medians(
    job: Assembly,
    unitigs: list[Bins],
    min_length: int,
    candidates: list[Bins],
    threshold: float,
    executor: Executor,
) -> Medians:
    """Those of the unitigs of `min_length` or more. Their k-mers are the candidates from `threshold` up."""
    exchange, firsts = job.exchange, _first_numbers(unitigs)
    numbered = list(zip(unitigs, firsts, strict=False))
    sent = _gathered(functools.partial(send_contig_kmers, job, min_length), numbered, "list k-mers", executor)
    if not sent:
        return Medians.joined()
    batches = in_batches(candidates, exchange.task_size(words_in(candidates)))
    sent += _gathered(functools.partial(send_tests, job, threshold), batches, "send tests", executor)
    pair = functools.partial(pair_up, job, _key_shift(firsts[-1]))
    paired = list(itertools.chain(*_by_key(job, pair, sent, "pair tests", executor)))
    return Medians.joined(*_by_key(job, functools.partial(take_medians, job), paired, "medians", executor))


def in_order(job: Assembly, unitigs: list[Bins], numbers: I64Array, executor: Executor) -> list[Bins]:
    """Blocks like the assembler's, with only the unitigs of these `numbers`, in that order."""
    firsts, shift = _first_numbers(unitigs), _key_shift(numbers.size)
    keys = np.full(firsts[-1], -1)
    keys[numbers] = np.arange(numbers.size) << shift
    keyed = [
        (block, own)
        for block, own in zip(unitigs, np.split(keys, firsts[1:]), strict=False)
        if own.max() >= 0
    ]
    sent = _gathered(functools.partial(send_contigs, job), keyed, "rank", executor)
    return list(
        itertools.chain(*_by_key(job, functools.partial(sort_contigs, job, shift), sent, "sort", executor))
    )


def _first_numbers(unitigs: list[Bins]) -> list[int]:
    """The number of each block's first unitig, and then how many there are in all."""
    return [0, *itertools.accumulate(int(block.loads[0, -1]) for block in unitigs)]


def _key_shift(n_contigs: int) -> int:
    """The shift that spreads the numbers of contigs over all the keys."""
    return _KEY_BITS - n_contigs.bit_length()


def _gathered(
    task: Callable[[Any], list[Bins]], items: list[Any], phase: str, executor: Executor
) -> list[Bins]:
    return list(itertools.chain(*executor.map(task, items, phase)))


def _by_key(
    job: Assembly, task: Callable[[Bins], Any], blocks: list[Bins], phase: str, executor: Executor
) -> list[Any]:
    """The result of `task` for each range of keys, in their order. The blocks are then deleted."""
    fitting, large, regrouped = job.exchange.divide(blocks, WORDS, executor)
    parts = sorted(fitting + large, key=lambda part: part.keys.start)
    results = executor.map(task, parts, phase, WORD * words_in(parts))
    delete_blocks(job.exchange.scratch, (block for bins in blocks + regrouped for block in bins.blocks))
    return results


def _hashes(kmers: U64Matrix) -> U64Array:
    """A hash of each row, which holds the words of a k-mer."""
    hashes = np.zeros(len(kmers), np.uint64)
    for words in kmers.T:
        hashes = (hashes ^ words) * GOLDEN
        hashes = (hashes ^ hashes >> np.uint64(29)) * GOLDEN
    return hashes


def _records(kmers: KmerArray, columns: dict[int, NDArray[Any]]) -> U64Array:
    """A record for each canonical k-mer, keyed by its hash."""
    words = kmers.view(np.uint64).reshape(-1, kmers.itemsize // WORD)
    records = np.zeros((kmers.size, _KMER + words.shape[1]), np.uint64)
    records[:, _HEADER] = _headers(_hashes(words) >> np.uint64(_KEY_BITS), records.shape[1])
    records[:, _KMER:] = words
    for column, values in columns.items():
        records[:, column] = values.view(np.uint64)
    return records.ravel()


def _headers(keys: U64Array, size: int) -> U64Array:
    return keys << np.uint64(_KEY_BITS) | np.uint64(size)


def send_contig_kmers(job: Assembly, min_length: int, numbered: tuple[Bins, int]) -> list[Bins]:
    block, first = numbered
    words, writer = job.exchange.read(block), FragmentWriter(job.exchange, WORDS)
    starts, sizes = np.empty((2, int(block.loads[0, -1])), np.int64)
    list_unitigs(words, job.k, starts, sizes)
    kept = np.flatnonzero(sizes + job.k - 1 >= min_length)
    for part in runs_of(sizes[kept].tolist(), _KMERS_AT_ONCE):
        own = kept[part.start : part.stop]
        list_kmers(words, job.k, starts[own], kmers := np.empty(sizes[own].sum(), kmer_dtype(job.k)))
        writer.add(_records(kmers, {_CONTIG: np.repeat(first + own, sizes[own])}))
    return writer.finish()


def send_tests(job: Assembly, threshold: float, candidates: list[Bins]) -> list[Bins]:
    writer = FragmentWriter(job.exchange, WORDS)
    for block in candidates:
        own = CandidateRuns.read(job.exchange, block, job.k, with_rows=False)
        chosen = own.scores >= threshold
        kmers, lengths = own.kmers_of(chosen), own.lengths[chosen]
        canonicalise(kmers, job.k, kmers)
        tests = {
            _EFFECT: np.repeat(own.effects[chosen], lengths),
            _SCORE: np.repeat(own.scores[chosen], lengths),
        }
        writer.add(_records(kmers, tests))
    return writer.finish()


def pair_up(job: Assembly, key_shift: int, given: Bins) -> list[Bins]:
    """Join the two records of each k-mer into one, keyed by its contig. Those of no contig are dropped."""
    records = job.exchange.read(given).reshape(-1, _KMER + kmer_dtype(job.k).itemsize // WORD)
    kmers = records[:, _KMER:]
    order = np.lexsort(kmers.T) if job.k > 32 else np.argsort(kmers[:, 0])
    kmers = kmers[order]
    pairs = np.flatnonzero((kmers[1:] == kmers[:-1]).all(axis=1))
    joined = records[order[pairs], : _KMER + 1] | records[order[pairs + 1], : _KMER + 1]
    joined[:, _HEADER] = _headers(joined[:, _CONTIG] << np.uint64(key_shift), _KMER + 1)
    joined[:, _KMER] = _hashes(kmers[pairs])
    writer = FragmentWriter(job.exchange, WORDS)
    writer.add(joined.ravel())
    return writer.finish()


def take_medians(job: Assembly, given: Bins) -> Medians:
    records = job.exchange.read(given).reshape(-1, _KMER + 1)
    order = np.argsort(records[:, _CONTIG])
    contigs = records[order, _CONTIG].view(np.int64)
    firsts = np.flatnonzero(np.diff(contigs, prepend=-1))
    sizes = np.diff(firsts, append=contigs.size)

    def middles(column: int) -> tuple[F64Array, F64Array]:
        values = records[order, column].view(np.float64)
        values = values[np.lexsort((values, contigs))]
        return values[firsts + (sizes - 1) // 2], values[firsts + sizes // 2]

    fingerprints = np.minimum.reduceat(records[order, _KMER], firsts)
    return Medians(contigs[firsts], sizes, np.mean(middles(_EFFECT), axis=0), *middles(_SCORE), fingerprints)


def send_contigs(job: Assembly, keyed: tuple[Bins, I64Array]) -> list[Bins]:
    block, keys = keyed
    words, writer = job.exchange.read(block), FragmentWriter(job.exchange, WORDS)
    out = np.empty(words.size + SLACK, np.uint64)
    writer.add(out[: rekey_unitigs(np.empty(0, kmer_dtype(job.k)), words, job.k, keys, out)])
    return writer.finish()


def sort_contigs(job: Assembly, key_shift: int, given: Bins) -> list[Bins]:
    # A bin for each contig. The writer's own sort, by the highest byte, keeps their order.
    bits = (given.keys.stop - given.keys.start - 1).bit_length() - key_shift
    writer = FragmentWriter(job.exchange, FRAGMENTS)
    writer.add(sorted_by_key(job.exchange.read(given), given.keys, max(bits, 0))[1])
    return writer.finish()
