"""From the matches of new k-mers in an older layer to the segments that will hold their values."""

from obikmer.kernels.bits import NONE
from obikmer.kernels.dense.finding import Matches, first_target
from obikmer.kernels.dense.piece import Segments, byte_of
from obikmer.kernels.dense.probes import DenseProbes
from obikmer.kernels.jit import I64View, i64, kernel, u64


@kernel
def group_matches(
    probes: DenseProbes, matches: Matches, order: I64View, bounds: I64View, out: Segments
) -> None:
    """`order` sorts the matches by bucket, whose `bounds` it has, and then by their stored super-k-mer."""
    n = out.bounds[0] = out.firsts[0] = 0
    for bucket in range(bounds.size - 1):
        for match in order[bounds[bucket] : bounds[bucket + 1]]:
            extents = u64(matches.extents[u64(match)])
            if n == out.bounds[bucket] or out.numbers[u64(n - 1)] != matches.numbers[u64(match)]:
                out.numbers[u64(n)] = matches.numbers[u64(match)]
                out.firsts[u64(n + 1)] = out.firsts[u64(n)] + byte_of(extents, 3)
                out.rows[out.firsts[u64(n)] : out.firsts[u64(n + 1)]] = NONE
                n += 1
            target, stride = first_target(probes, matches, match, 1)
            slot = i64(out.firsts[u64(n - 1)]) + byte_of(extents, 2)
            for i in range(byte_of(extents, 1)):
                out.rows[u64(slot + i)] = target + i * stride
        out.bounds[bucket + 1] = n
