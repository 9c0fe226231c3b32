"""Split fragments where the graph may branch, and join those whose ends are alone together."""

from typing import Any, NamedTuple

from obikmer.kernels.bits import GOLDEN, NONE, splitmix, table_size, table_slot
from obikmer.kernels.dictionary.junctions import (
    StretchGraph,
    far_end,
    is_met_again,
    meet,
    number_junction,
    pair_ends,
    take_side,
)
from obikmer.kernels.graph.fragments import (
    CLOSED,
    HEADER,
    JUNCTION,
    SAMPLE_BITS,
    SHARED,
    Fragment,
    bases_of,
    copy_bases,
    fragment_at,
    outwards,
    read_step,
    step_of,
    steps_start,
    write_header,
)
from obikmer.kernels.jit import (
    I64Array,
    KmerView,
    U32Array,
    U64Array,
    U64View,
    i64,
    inline,
    kernel,
    routine,
    u64,
)
from obikmer.kernels.kmers import canonical, fold, lesser, revcomp

_LARGEST_CHANGE = (1 << 63 - SAMPLE_BITS) - 1


@kernel
def split_fragments(
    like: KmerView, words: U64View, k: int, seen: U32Array, counters: U32Array, out: U64Array
) -> tuple[int, int]:
    """Split at each junction that may be met again, and multiply the steps by the k-mers.

    Return the words and the fragments. `seen` is a filter whose size is a power of two: its false alarms
    only split what is then joined again. `counters` has an item for each junction.
    """
    seen[:] = 0
    at = n_met = 0
    while at < words.size:
        whole = fragment_at(words, at, k)
        for position in range(whole.left == SHARED, whole.n_kmers + (whole.right != SHARED)):
            forward = bases_of(like, words, whole, position, k - 1)
            reverse = revcomp(forward, k - 1)
            counter = table_slot(fold(lesser(forward, reverse), u64(0)), 16 * seen.size)
            meet(seen, counter)
            if forward == reverse:
                meet(seen, counter)
            counters[u64(n_met + position)] = counter
        at, n_met = whole.stop, n_met + whole.n_kmers + 1
    at = n_met = size = n_parts = 0
    while at < words.size:
        whole, first = fragment_at(words, at, k), 0
        for position in range(1, whole.n_kmers + 1):
            if position == whole.n_kmers or is_met_again(seen, u64(counters[u64(n_met + position)])):
                size = _write_part(words, whole, (first, position), k, out, size)
                first, n_parts = position, n_parts + 1
        at, n_met = whole.stop, n_met + whole.n_kmers + 1
    return size, n_parts


@inline
def _write_part(
    words: U64View, whole: Fragment, part: tuple[int, int], k: int, out: U64Array, at: int
) -> int:
    n_kmers = part[1] - part[0]
    ends = JUNCTION if part[0] else whole.left, JUNCTION if part[1] < whole.n_kmers else whole.right
    out[u64(at + HEADER)] = 0
    copy_bases(words, 32 * whole.bases + part[0], n_kmers + k - 1, False, out, 64 * (at + HEADER))
    # A shared k-mer counts in the first of its two fragments.
    end, weight = steps_start(at, n_kmers + k - 1), n_kmers - (ends[0] == SHARED)
    for i in range(whole.steps, whole.stop if weight else 0):
        sample, change = read_step(words[i])
        out[end], end = step_of(sample, change * weight), end + 1
    write_header(out, at, end, 0, n_kmers, ends)
    return end


class Joining(NamedTuple):
    """Which ends are joined, JUNCTION or SHARED, and the seed of the keys of what stays open."""

    k: int
    state: int
    seed: int
    # Its stretches are fragments. `flags` is not used.
    graph: StretchGraph
    # An item for each sample; all zero between fragments.
    changes: I64Array


@routine
def find_sides(words: U64View, k: int, state: int, graph: StretchGraph) -> int:
    """Give each end in `state` its side of a junction, or of a shared k-mer. Return the fragments."""
    table, length = graph.table[: table_size(4 * graph.firsts.size)], k - (state != SHARED)
    table[:] = NONE
    at, end, n_junctions = 0, 0, u64(0)
    while at < words.size:
        fragment, graph.firsts[u64(end >> 1)] = fragment_at(words, at, k), at
        for right in range(2):
            graph.links[u64(end)] = NONE
            if (fragment.right if right else fragment.left) == state:
                leaving = outwards(graph.junctions, words, fragment, k, right, length)
                junction = canonical(leaving, length)
                number = number_junction(graph, table, junction, n_junctions)
                # The two ends that share a k-mer face each other, even if it is a palindrome.
                second = number < n_junctions if state == SHARED else leaving != junction
                take_side(graph, end, u64(2) * number + u64(second))
                n_junctions += u64(number == n_junctions)
            end += 1
        at = fragment.stop
    return end >> 1


@kernel
def join_fragments(words: U64View, how: Joining, still_open: U64Array, closed: U64Array) -> tuple[int, int]:
    """Write the joined fragments, which take no more words, and return the words of each output."""
    n_fragments, links = find_sides(words, how.k, how.state, how.graph), how.graph.links
    pair_ends(how.graph, 2 * n_fragments)
    visited = how.graph.sides[:n_fragments]
    visited[:] = 0
    n_open = n_closed = 0
    for seed in range(n_fragments):
        if visited[seed]:
            continue
        first = far_end(links, u64(2 * seed))
        last = far_end(links, u64(2 * seed + 1)) if links[first] == NONE else u64(links[first])
        ends = _state_after(words, how, first), _state_after(words, how, last)
        if ends[0] == ends[1] == CLOSED:
            n_closed = _write_chain(words, how, (first, last), ends, closed, n_closed)
        else:
            n_open = _write_chain(words, how, (first, last), ends, still_open, n_open)
    return n_open, n_closed


@inline
def _state_after(words: U64View, how: Joining, end: Any) -> int:
    """That of a chain's outer end. One that is joined belongs to a cycle, which is opened there."""
    fragment = fragment_at(words, how.graph.firsts[end >> u64(1)], how.k)
    state = fragment.right if end & u64(1) else fragment.left
    return SHARED if state == SHARED and how.graph.links[end] == NONE else CLOSED


@routine
def _write_chain(
    words: U64View, how: Joining, outer: tuple[Any, Any], ends: tuple[int, int], out: U64Array, at: int
) -> int:
    k, graph, (first, last) = how.k, how.graph, outer
    out[u64(at + HEADER)] = 0
    bits, end, overlap, n_steps = 64 * (at + HEADER), first, 0, 0
    while True:
        graph.sides[end >> u64(1)] = 1
        # Entered by its right end, a fragment is read backwards on its other strand.
        fragment, backwards = fragment_at(words, graph.firsts[end >> u64(1)], k), end & u64(1) != 0
        start = 32 * fragment.bases + (0 if backwards else overlap)
        bits = copy_bases(words, start, fragment.n_kmers + k - 1 - overlap, backwards, out, bits)
        for i in range(fragment.steps, fragment.stop):
            sample, change = read_step(words[i])
            how.changes[sample] += change
        n_steps += fragment.stop - fragment.steps
        if end ^ u64(1) == last:
            break
        end, overlap = u64(graph.links[end ^ u64(1)]), k - (how.state != SHARED)
    # A cycle that closes at a shared k-mer has it twice.
    n_bases = (bits >> 1) - 32 * (at + HEADER) - (how.state == SHARED and graph.links[first] != NONE)
    stop = steps_start(at, n_bases)
    if n_steps:
        stop = _write_changes(words, how, outer, out, stop)
    joined = Fragment(n_bases - k + 1, ends[0], ends[1], at + HEADER, stop, stop)
    write_header(out, at, stop, _key(out, how, joined), joined.n_kmers, ends)
    return stop


@inline
def _write_changes(words: U64View, how: Joining, outer: tuple[Any, Any], out: U64Array, at: int) -> int:
    """Move `how.changes` to steps. Only the samples of the chain's own steps can have one."""
    end = outer[0]
    while True:
        fragment = fragment_at(words, how.graph.firsts[end >> u64(1)], how.k)
        for i in range(fragment.steps, fragment.stop):
            sample = read_step(words[i])[0]
            while how.changes[sample]:
                change = max(min(how.changes[sample], _LARGEST_CHANGE), -_LARGEST_CHANGE)
                out[at], at = step_of(sample, change), at + 1
                how.changes[sample] -= change
        if end ^ u64(1) == outer[1]:
            return at
        end = u64(how.graph.links[end ^ u64(1)])


@inline
def _key(words: U64View, how: Joining, fragment: Fragment) -> int:
    """The lesser hash of its shared k-mers. Two neighbours agree on a key a third of the time, or more."""
    key = 1 << 32
    for right in range(2):
        own, other = (fragment.right, fragment.left) if right else (fragment.left, fragment.right)
        if own == SHARED or other == CLOSED:
            kmer = canonical(outwards(how.graph.junctions, words, fragment, how.k, right, how.k), how.k)
            key = min(key, i64(splitmix(fold(kmer, u64(how.seed)) + u64(how.seed) * GOLDEN) >> u64(32)))
    return key
