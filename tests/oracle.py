"""The definitions in plain Python, sharing nothing with the package."""

import math
import re
from collections import Counter
from functools import cache

_COMPLEMENT = str.maketrans("ACGT", "TGCA")
_DIGITS = str.maketrans("ACGT", "0123")
_WORD = 2**64 - 1


def reverse_complement(bases):
    return bases.translate(_COMPLEMENT)[::-1]


def canonical(bases):
    return min(bases, reverse_complement(bases))


def encode(bases):
    return int(bases.translate(_DIGITS), 4)


def decode(number, k):
    return "".join("ACGT"[(int(number) >> 2 * (k - 1 - i)) & 3] for i in range(k))


def windows(sequence, k):
    """The canonical k-mer at each position, or None where a letter is not a base."""
    bases = sequence.upper().replace("U", "T")
    words = (bases[i : i + k] for i in range(len(bases) - k + 1))
    return [canonical(word) if re.fullmatch("[ACGT]+", word) else None for word in words]


def count(sequences, k):
    return Counter(kmer for sequence in sequences for kmer in windows(sequence, k) if kmer)


def splitmix(z):
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & _WORD
    z = (z ^ z >> 27) * 0x94D049BB133111EB & _WORD
    return z ^ z >> 31


@cache
def minimizer_hash(mmer):
    return splitmix(encode(mmer) << 64 - 2 * len(mmer) ^ 0x9E3779B97F4A7C15)


def minimizer(kmer, m):
    return min((canonical(kmer[i : i + m]) for i in range(len(kmer) - m + 1)), key=minimizer_hash)


@cache
def _word_class(word):
    return frozenset(w[i:] + w[:i] for w in (word, reverse_complement(word)) for i in range(len(w)))


@cache
def entropy(kmer, level_max=6):
    scores = []
    for size in range(1, level_max + 1):
        n = len(kmer) - size + 1
        classes = Counter(_word_class(kmer[i : i + size]) for i in range(n))
        observed = math.log(n) - sum(f * math.log(f / len(members)) for members, f in classes.items()) / n
        share, extra = divmod(n, 4**size)
        spread = [(share + 1, extra), (share, 4**size - extra)]
        scores.append(observed / -sum(words * f / n * math.log(f / n) for f, words in spread if f))
    return min(scores)


def is_complex(kmer, theta, level_max=6):
    """Whether the entropy filter keeps a k-mer. A score within rounding of theta is at theta."""
    return theta == 0 or entropy(kmer, level_max) > theta + 1e-9


def sample_counts(sequences, k, theta=0.0, level_max=6):
    """A sample's counts after the entropy filter and before the abundance bounds."""
    return {kmer: n for kmer, n in count(sequences, k).items() if is_complex(kmer, theta, level_max)}


def spectrum(counts):
    return dict(Counter(counts.values()))


def bounded(counts, min_count=1, max_count=None):
    return {kmer: n for kmer, n in counts.items() if min_count <= n <= (max_count or n)}


def table(columns, payload="counts"):
    """Each k-mer's row, from one dictionary of kept counts per sample."""
    value = {"counts": int, "presence": lambda n: int(n > 0)}.get(payload)
    kmers = set().union(*columns)
    return {kmer: tuple(value(c.get(kmer, 0)) for c in columns) if value else () for kmer in kmers}
