"""The sums from which the digest of an index is made. docs/reference/format.md defines them."""

from obikmer.kernels.bits import GOLDEN, splitmix
from obikmer.kernels.jit import KmerView, U32View, U64Array, U64View, kernel, u64
from obikmer.kernels.kmers import canonical, fold, load
from obikmer.kernels.rows import Rows


@kernel
def add_up_hashes(kmers: KmerView, k: int, sums: U64Array) -> None:
    """Make `sums[i]` the sum of the hashes of the first i k-mers, which may be on either strand."""
    total = sums[0] = u64(0)
    for i in range(kmers.size):
        # An odd hash times a change of a count is never 0.
        total += splitmix(fold(canonical(load(kmers, i), k), u64(0)) + GOLDEN) | u64(1)
        sums[i + 1] = total


@kernel
def add_weighted_values(
    rows: Rows, firsts: U32View, lengths: U32View, hash_sums: U64View, by_sample: U64Array
) -> None:
    """Add each value times its k-mer's hash. Row i holds for `lengths[i]` k-mers from `firsts[i]` on."""
    for row in range(firsts.size):
        first = u64(firsts[row])
        weight = hash_sums[first + u64(lengths[row])] - hash_sums[first]
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            by_sample[rows.samples[u64(entry)]] += weight * u64(rows.values[u64(entry)])
