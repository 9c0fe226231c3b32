"""Take assembled unitigs apart into their k-mers, and put them in a new order."""

from obikmer.kernels.graph.fragments import (
    HEADER,
    bases_of,
    copy_bases,
    fragment_at,
    outwards,
    write_header,
)
from obikmer.kernels.jit import I64Array, I64View, KmerArray, KmerView, U64Array, U64View, kernel
from obikmer.kernels.kmers import canonical, revcomp, store


@kernel
def list_unitigs(words: U64View, k: int, starts: I64Array, n_kmers: I64Array) -> None:
    """Write where each unitig begins in `words`, and how many k-mers it has."""
    at = 0
    for number in range(starts.size):
        unitig = fragment_at(words, at, k)
        starts[number], n_kmers[number], at = at, unitig.n_kmers, unitig.stop


@kernel
def list_kmers(words: U64View, k: int, starts: I64View, out: KmerArray) -> None:
    """Write the canonical k-mers of the unitigs that begin at `starts`, one unitig after another."""
    at = 0
    for start in starts:
        unitig = fragment_at(words, start, k)
        for position in range(unitig.n_kmers):
            store(out, at + position, canonical(bases_of(out, words, unitig, position, k), k))
        at += unitig.n_kmers


@kernel
def rekey_unitigs(like: KmerView, words: U64View, k: int, keys: I64View, out: U64Array) -> int:
    """Copy each unitig with its new key, on the strand that begins with the lesser k-mer. Return the words.

    Those whose key is negative are left out.
    """
    start = at = 0
    for key in keys:
        unitig = fragment_at(words, start, k)
        if key >= 0:
            first = bases_of(like, words, unitig, 0, k)
            backwards = revcomp(outwards(like, words, unitig, k, 1, k), k) < first
            out[at + HEADER] = 0
            copy_bases(words, 32 * unitig.bases, unitig.n_kmers + k - 1, backwards, out, 64 * (at + HEADER))
            for step in range(unitig.steps, unitig.stop):
                out[at + step - start] = words[step]
            write_header(out, at, at + unitig.stop - start, key, unitig.n_kmers, (unitig.left, unitig.right))
            at += unitig.stop - start
        start = unitig.stop
    return at
