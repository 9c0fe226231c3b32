"""Words, k-mers, hashes and lists: the conventions of docs/reference/format.md."""

from functools import cache

G, M1, M2 = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
WORD, HALF = 2**64, 2**32
COMPLEMENTS, DIGITS = str.maketrans("ACGT", "TGCA"), str.maketrans("ACGT", "0123")


def mix(z):
    z = (z ^ z >> 30) * M1 % WORD
    z = (z ^ z >> 27) * M2 % WORD
    return z ^ z >> 31


def fold(x, seed, k):
    high, low = divmod(x, WORD)
    return x if k <= 32 else low ^ mix((high + (seed + 1) * G) % WORD)


def revcomp(bases):
    return bases.translate(COMPLEMENTS)[::-1]


def canonical(bases):
    return min(bases, revcomp(bases))


def number(bases):
    return int(bases.translate(DIGITS), 4)


def letters(value, length):
    return "".join("ACGT"[value >> 2 * i & 3] for i in reversed(range(length)))


def halves(word):
    """The low half and the high one."""
    return word % HALF, word // HALF


def as_bytes(words):
    return b"".join(word.to_bytes(8, "little") for word in words)


def integers(words, width, n):
    """The first n little-endian integers of `width` bits."""
    assert n * width <= 64 * len(words)
    bits = int.from_bytes(as_bytes(words), "little")
    return [(bits >> i * width) % 2**width for i in range(n)]


def words_for(bits):
    return (bits + 63) // 64


@cache
def lists(words):
    """The lists that fill `words`."""
    found = []
    while words:
        n, width = divmod(words[0], 256)
        assert width <= 32
        end = 1 + words_for(n * width)
        found.append(integers(words[1:end], width, n))
        words = words[end:]
    return found
