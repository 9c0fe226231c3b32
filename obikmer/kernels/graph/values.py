"""The values of fragments: the columns that carry their depth, and their steps as sparse rows."""

from obikmer.kernels.graph.fragments import SAMPLE_BITS, fragment_at, read_step
from obikmer.kernels.jit import I64Array, U64Array, U64View, inline, kernel, routine, u32, u64
from obikmer.kernels.rows import Rows

DEPTH_COLUMNS = 2
"""A k-mer's sum over all samples may not fit a value, so it is carried as its low and its high 32 bits."""
_SAMPLE_MASK = u64((1 << SAMPLE_BITS) - 1)


@kernel
def append_depths(rows: Rows, n_samples: int, presence: bool, out: Rows) -> None:
    """Write each row with its sum in the columns from `n_samples` on. With no samples, write only the sum.

    With `presence`, the values of the samples become 1.
    """
    at = out.starts[0] = 0
    for row in range(rows.starts.size - 1):
        total = u64(0)
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            total += u64(rows.values[entry])
            if n_samples:
                out.samples[at] = rows.samples[entry]
                out.values[at] = u32(1) if presence else rows.values[entry]
                at += 1
        for half in range(DEPTH_COLUMNS):
            out.samples[at], out.values[at] = n_samples + half, u32(total >> u64(32 * half))
            at += out.values[at] != 0
        out.starts[row + 1] = at


@kernel
def sum_depths(words: U64View, k: int, n_samples: int, out: I64Array) -> None:
    """Write each fragment's sum of counts, from the columns that `append_depths` made."""
    start = number = 0
    while start < words.size:
        fragment, low, high = fragment_at(words, start, k), 0, 0
        for i in range(fragment.steps, fragment.stop):
            column, change = read_step(words[i])
            low += change * (column <= n_samples)
            high += change
        out[number] = low + (high << 32)
        start, number = fragment.stop, number + 1


@routine
def _sort_by_sample(steps: U64Array) -> None:
    """Shell's sort, which needs no room and is quickest for the few steps that most fragments have."""
    gap = 1
    while 9 * gap < steps.size:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, steps.size):
            moved, place = steps[i], i
            while place >= gap and steps[place - gap] & _SAMPLE_MASK > moved & _SAMPLE_MASK:
                steps[place] = steps[place - gap]
                place -= gap
            steps[place] = moved
        gap //= 3


@inline
def level_end(words: U64View, step: int, stop: int, n_samples: int) -> int:
    """The sample before which the value that a sorted step leads to ends. The steps end at `stop`."""
    return min(read_step(words[step + 1])[0], n_samples) if step + 1 < stop else n_samples


@kernel
def sort_steps(words: U64Array, k: int, n_samples: int) -> int:
    """Put each fragment's steps in the order of their samples. Return how many values are not zero."""
    start = n_values = 0
    while start < words.size:
        fragment, level = fragment_at(words, start, k), 0
        _sort_by_sample(words[fragment.steps : fragment.stop])
        for i in range(fragment.steps, fragment.stop):
            sample, change = read_step(words[i])
            level += change
            if level:
                n_values += max(level_end(words, i, fragment.stop, n_samples) - sample, 0)
        start = fragment.stop
    return n_values
