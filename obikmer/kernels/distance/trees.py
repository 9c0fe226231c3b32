"""Neighbour joining and UPGMA: both join the closest two clusters until one is left."""

from typing import NamedTuple

from obikmer.kernels.distance.pair_counts import pair_at
from obikmer.kernels.jit import F64Array, F64Matrix, I64Array, I64Matrix, inline, kernel, routine


class Tree(NamedTuple):
    """Nodes 0 to n - 1 are the samples. Node n + i has `children[i]`, on branches of `lengths[i]`."""

    children: I64Matrix
    lengths: F64Matrix


class Clusters(NamedTuple):
    """The clusters left, one for each line of the triangle. They start as the samples."""

    nodes: I64Array
    sizes: F64Array
    heights: F64Array
    sums: F64Array  # of the distances to the others
    offsets: F64Array  # what neighbour joining takes off a distance; zeros for UPGMA


@inline
def _at(first: int, second: int) -> int:
    return pair_at(min(first, second), max(first, second))


@routine
def _closest(triangle: F64Array, offsets: F64Array, left: int) -> tuple[int, int]:
    """The first pair low < high with the least distance less its two offsets."""
    least, low, high = triangle[pair_at(0, 1)] - offsets[0] - offsets[1], 0, 1
    for j in range(2, left):
        line, offset = triangle[j * (j + 1) // 2 :], offsets[j]
        # A count vectorises where a minimum of floats does not, and few lines hold a better pair.
        better = 0
        for i in range(j):
            better += line[i] - offsets[i] - offset < least
        if better:
            for i in range(j):
                if line[i] - offsets[i] - offset < least:
                    least, low, high = line[i] - offsets[i] - offset, i, j
    return low, high


@routine
def _move(triangle: F64Array, clusters: Clusters, source: int, target: int) -> None:
    for i in range(source):
        triangle[_at(target, i)] = triangle[pair_at(i, source)]
    clusters.nodes[target] = clusters.nodes[source]
    clusters.sizes[target] = clusters.sizes[source]
    clusters.heights[target] = clusters.heights[source]
    clusters.sums[target] = clusters.sums[source]


@kernel
def join_clusters(triangle: F64Array, neighbours: bool, clusters: Clusters, tree: Tree) -> None:
    """Fill `tree` by neighbour joining, or else by UPGMA. The triangle of distances is overwritten."""
    nodes, sizes, heights, sums, offsets = clusters
    for step in range(nodes.size - 1):
        left = nodes.size - step
        if neighbours:
            for i in range(left):
                offsets[i] = sums[i] / max(1, left - 2)
        low, high = _closest(triangle, offsets, left)
        gap = triangle[pair_at(low, high)]
        if neighbours:
            share, shortening = 0.5, gap / 2
            # A negative branch becomes 0, and its sister takes up the difference.
            span = max(0.0, gap)
            to_low = min(span, max(0.0, (gap + offsets[low] - offsets[high]) / 2))
            to_high = span - to_low
        else:
            share, shortening = sizes[high] / (sizes[low] + sizes[high]), 0.0
            to_low, to_high = max(0.0, gap / 2 - heights[low]), max(0.0, gap / 2 - heights[high])
        tree.children[step, 0], tree.children[step, 1] = nodes[low], nodes[high]
        tree.lengths[step, 0], tree.lengths[step, 1] = to_low, to_high

        total = 0.0
        for i in range(left):
            if i != low and i != high:
                from_low, from_high = triangle[_at(low, i)], triangle[_at(high, i)]
                joined = from_low + share * (from_high - from_low) - shortening
                triangle[_at(low, i)] = joined
                sums[i] += joined - from_low - from_high
                total += joined
        nodes[low], heights[low], sums[low] = nodes.size + step, gap / 2, total
        sizes[low] += sizes[high]
        _move(triangle, clusters, left - 1, high)
