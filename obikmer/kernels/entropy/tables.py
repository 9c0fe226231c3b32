"""The entropy filter's tables and limits, derived from k, theta and the largest word size.

With n words, of which f fall in a class of s members, H = ln n - cost / n, where

    cost = sum over classes of f ln(f / s)

so a score above theta is a cost under a limit. Costs are integers, whose sum has no order.

The screen counts words by group, a group being a union of classes. Let F words fall in a group whose
smallest class has S members. Merging classes only raises the cost, and so does Jensen's inequality:

    cost <= sum over groups of F ln(F / S) <= n ln(crowding / n), where crowding = sum of F^2 / S

A crowding under its limit therefore proves a cost under its own. A larger one proves nothing.

The root of the crowding is a norm of the counts, and the next k-mer has only one new word. A root that is
under the limit's by 1 / sqrt(S), for the least S, therefore proves the k-mers on both sides too.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obikmer.kernels.jit import I64Array, U32Array, U32Matrix

LARGEST_WORD = 10
SIZE_BITS = 5
# The columns of `EntropyTables.screen`: 1 / S for each kind of group, the limit of the crowding, and the
# limit that also proves a k-mer's neighbours.
PERIODIC, EVEN_GC, ODD_GC, LIMIT, SHARED_LIMIT = range(5)
WEIGHT_UNIT = 3 << 10

_COST_UNIT = 1 << 48
# A score this close to theta is theta, however it was rounded.
_TOLERANCE = 1e-9


class EntropyTables(NamedTuple):
    """`screen` and `cost_limits` are indexed by word size; sizes past `level_max` always pass."""

    k: int
    level_max: int
    screen: U32Matrix
    cost_limits: I64Array
    logs: I64Array  # ln i
    f_log_f: I64Array  # i ln i
    classes: U32Array  # at 4^w + word: the least word of its class << SIZE_BITS | the size of the class


@functools.lru_cache(maxsize=16)
def entropy_tables(k: int, theta: float, level_max: int) -> EntropyTables:
    """The tables of one filter. They are shared, and nothing writes to them."""
    screen = np.zeros((LARGEST_WORD + 1, 5), np.uint32)
    screen[:, LIMIT:] = np.iinfo(np.int32).max
    cost_limits = np.full(LARGEST_WORD + 1, np.iinfo(np.int64).max)
    for size in range(1, level_max + 1):
        n = k - size + 1
        least_entropy = (theta + _TOLERANCE) * _even_entropy(n, 4**size)
        cost_limits[size] = round(n * (math.log(n) - least_entropy) * _COST_UNIT)
        # Weights are rounded up and this limit down, by far more than a cost is ever rounded.
        screen[size, LIMIT] = max(0, math.floor(n * n * math.exp(-least_entropy) * WEIGHT_UNIT) - 1)
        screen[size, :LIMIT] = [math.ceil(WEIGHT_UNIT / members) for members in _smallest_classes(size)]
        margin = math.sqrt(screen[size, LIMIT]) - math.sqrt(screen[size, :LIMIT].max())
        screen[size, SHARED_LIMIT] = max(0, math.floor(max(margin, 0) ** 2) - 1)
    logs = np.array([round(math.log(max(i, 1)) * _COST_UNIT) for i in range(64)])
    return EntropyTables(
        k, level_max, screen, cost_limits, logs, logs * np.arange(logs.size), _class_table(level_max)
    )


def _even_entropy(n: int, words: int) -> float:
    """The Shannon entropy of n observations spread as evenly as possible over `words` words."""
    share, extra = divmod(n, words)
    spread = ((share + 1, extra), (share, words - extra))
    return -sum(many * f / n * math.log(f / n) for f, many in spread if f)


@functools.cache
def _class_table(level_max: int) -> NDArray[np.uint32]:
    table = np.zeros(2 * 4**level_max, np.uint32)
    for size in range(1, level_max + 1):
        least, members = _classes(size)
        table[4**size : 2 * 4**size] = least << SIZE_BITS | members
    return table


@functools.cache
def _smallest_classes(size: int) -> tuple[int, int, int]:
    """The fewest members of a class: of periodic words, and of the others by the parity of G + C.

    Periodic words have period 2 if `size` is even, and period 1 if it is odd.
    """
    words = np.arange(4**size, dtype=np.uint32)
    members = _classes(size)[1]
    shift = 2 * (2 - size % 2)
    periodic = words >> shift == words & (4**size - 1) >> shift
    odd = np.bitwise_count((words ^ words >> 1) & 0x55555555) % 2 == 1
    groups = (periodic, ~periodic & ~odd, ~periodic & odd)
    first, second, third = (int(members[group].min(initial=2 * size)) for group in groups)
    return first, second, third


def _classes(size: int) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """For each word, the least member of its class and the number of members."""
    words = np.arange(4**size, dtype=np.uint32)
    reverse = np.zeros_like(words)
    for position in range(size):
        reverse = reverse << 2 | ~words >> 2 * position & 3
    least = words
    for turned in (words, reverse):
        for _ in range(size):
            turned = turned >> 2 | (turned & 3) << 2 * (size - 1)
            least = np.minimum(least, turned)
    return least, np.bincount(least).astype(np.uint32)[least]
