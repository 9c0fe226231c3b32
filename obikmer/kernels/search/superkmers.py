"""The super-k-mers of a query, sorted by the start of their routes."""

from typing import NamedTuple

from obikmer.kernels.bits import bases_at
from obikmer.kernels.jit import I64Array, I64View, KmerArray, KmerView, U64Array, U64View, kernel, u64
from obikmer.kernels.kmers import bits_of, canonical, load, store
from obikmer.kernels.superkmers.minimizers import superkmer_length, superkmer_start


class SortedSuperkmers(NamedTuple):
    """Bucket b has the super-k-mers `superkmers[b]` to `superkmers[b + 1]`, and likewise the k-mers."""

    # For each: its bases, in a word more than a k-mer takes, then its target times 64 plus its length.
    words: U64Array
    superkmers: I64Array
    kmers: I64Array


@kernel
def sort_superkmers(
    like: KmerView,
    forward: U64View,
    found: U64View,
    bucket_bits: int,
    records: I64View,
    gap: int,
    out: SortedSuperkmers,
) -> None:
    """Sort stably by bucket. The target is the record, if `records` has their starts, or the position.

    The last `gap` places of each bucket are left as they are.
    """
    shift, n_words = u64(63 - bucket_bits), 1 + bits_of(like) // 64
    out.superkmers[:] = 0
    out.kmers[:] = 0
    cursors, sizes = out.superkmers[1:], out.kmers[1:]
    for i in range(found.size):
        bucket = found[i] >> u64(1) >> shift
        cursors[bucket] += 1
        sizes[bucket] += superkmer_length(found[i])
    total = 0
    for b in range(cursors.size):
        cursors[b], total = total, total + cursors[b] + gap
        out.kmers[b + 1] += out.kmers[b]
    record = u64(0)
    for i in range(found.size):
        start, bucket = superkmer_start(found[i]), found[i] >> u64(1) >> shift
        while records.size and records[record + u64(1)] <= start:
            record += u64(1)
        at, target = (n_words + 1) * cursors[bucket], record if records.size else u64(start)
        cursors[bucket] += 1
        for word in range(n_words):
            out.words[u64(at + word)] = bases_at(forward, word, start)
        out.words[u64(at + n_words)] = target << u64(6) | u64(superkmer_length(found[i]))
    for b in range(cursors.size):
        cursors[b] += gap


@kernel
def canonicalise(kmers: KmerView, k: int, out: KmerArray) -> None:
    for i in range(kmers.size):
        store(out, i, canonical(load(kmers, i), k))
