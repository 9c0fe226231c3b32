"""The inputs of the frozen indexes of the current format version.

A case gives the options of `build`, and the steps: a build, and then adds.
"""

from typing import NamedTuple

from tests import oracle
from tests.format.readers.minimizers import rank_and_key
from tests.support import awkward_reads, mutated, random_bases


class Step(NamedTuple):
    """The reads of each sample, and what makes so little data take the shape of much more."""

    samples: dict[str, list[str]]
    bucket_bits: int | None = None
    crowded_kmers: int | None = None


def least_mmer(mmers):
    """One that will be the minimizer of nearly every k-mer that has it."""
    return min(mmers, key=rank_and_key)


def tags_around(rng, primer, length, number):
    return [random_bases(rng, length) + primer + random_bases(rng, length) for _ in range(number)]


def counts(rng):
    """The default k and m. The additions touch all, many and few of the older super-k-mers."""
    k, genome = 31, random_bases(rng, 1500)

    def fragments(size, number):
        return [genome[at : at + size] for at in rng.sample(range(len(genome) - size), number)]

    def uneven(reads):
        return [read for read in reads for _ in range(rng.randint(1, 200))]

    shared = [*fragments(k + 20, 2), random_bases(rng, 60)]
    steps = [
        Step({"001": [genome] + [genome[:k]] * 70_000 + [genome[700 : 702 + k]] * 300}, 1),
        Step({"NA": uneven([*fragments(k + 5, 25), random_bases(rng, 150)])}, 3),
        Step({f"most {i}": uneven(rng.sample(shared, 2)) + fragments(k, 1) for i in range(7)}, 1),
        Step({f"few {i}": uneven([*fragments(k + 2, 1), random_bases(rng, k + 2)]) for i in range(14)}, 2),
        # No new k-mer, so a block with no layer.
        Step({"O'Neil (2)": [genome[100:900]], "empty": []}, 2),
    ]
    return {"k": k, "theta": 0, "partition_bits": 1}, steps


def presence(rng):
    """The longest k-mers of one word, with minimizers that reach into the lower half of a key."""
    genome = random_bases(rng, 300)
    steps = [Step({f"s{bits}{i}": [mutated(rng, genome, 0.005)] for i in range(5)}, bits) for bits in (3, 1)]
    return {"k": 32, "m": 19, "theta": 0, "payload": "presence", "partition_bits": 1}, steps


def membership(rng):
    """The longest k-mers and minimizers. One piece has two crowded cells, whose flanks just fit a word."""
    primers = [least_mmer(random_bases(rng, 31) for _ in range(2000)) for _ in range(2)]
    tagged = [read for primer in primers for read in tags_around(rng, primer, 17, 50)]
    steps = [Step({"genome": [random_bases(rng, 400), *tagged]}), Step({"plasmid": [random_bases(rng, 150)]})]
    return {"k": 63, "m": 31, "theta": 0, "payload": "set", "partition_bits": 0}, steps


def ties(rng):
    """An even k and m, every filter, and minimizers that are palindromes or occur twice in a k-mer."""
    genome = random_bases(rng, 150)
    halves = [oracle.decode(number, 3) for number in range(4**3)]
    palindrome = least_mmer(half + oracle.reverse_complement(half) for half in halves)
    around = tags_around(rng, palindrome, 10, 6) + tags_around(rng, palindrome * 2, 8, 3)
    steps = [Step({label: awkward_reads(rng, genome, 25) + around * 2}, 7) for label in "ab"]
    return {"k": 16, "m": 6, "theta": 0.7, "min_count": 2, "max_count": 40, "partition_bits": 2}, steps


def amplicons(rng, k, m, tag, number):
    """Random tags around one primer: a crowded cell, then buckets split by k-mer in two layers."""
    primer = least_mmer(random_bases(rng, m) for _ in range(2000))
    whole, older, newer = (tags_around(rng, primer, tag, number) for _ in range(3))
    steps = [
        Step({"whole": whole}),
        Step({"older": older + whole[::2] * 2}, crowded_kmers=200),
        Step({"newer": newer + older[::2] * 3 + whole[::3]}, crowded_kmers=200),
        Step({"unsplit": newer[::5] + older[::5]}),
    ]
    return {"k": k, "m": m, "theta": 0, "partition_bits": 1}, steps


def crowded(rng):
    return amplicons(rng, k=21, m=11, tag=7, number=70)


def crowded_long(rng):
    """Flanks of more than one word."""
    return amplicons(rng, k=51, m=16, tag=19, number=60)


def table(rng):
    """So many partitions that each pack set has a table."""
    genome = random_bases(rng, 300)
    steps = [Step({"first": [genome]}), Step({"second": [mutated(rng, genome, 0.02)]})]
    return {"k": 33, "theta": 0, "partition_bits": 7}, steps


def mphf_exact(rng):
    genome = random_bases(rng, 400)
    steps = [
        Step({"first": [genome] + [genome[:33]] * 300}, 1),
        Step({"second": [mutated(rng, genome, 0.01)] * 2, "third": [genome[100:150]]}, 2),
    ]
    return {"k": 33, "theta": 0, "layout": "mphf", "partition_bits": 1}, steps


def mphf_approx(rng):
    genome = random_bases(rng, 250)
    steps = [Step({f"s{bits}": [mutated(rng, genome, 0.01)]}, bits) for bits in (0, 2)]
    # Fingerprints so long that the answers have no false positive.
    evidence = {"evidence": "approx", "b": 27, "z": 3}
    return {"k": 63, "theta": 0, "payload": "presence", "partition_bits": 0, **evidence}, steps


def mphf_set(rng):
    """The one k that needs format 2 and fits a word."""
    steps = [Step({"genome": [random_bases(rng, 300)]})]
    return {"k": 32, "theta": 0, "payload": "set", "block_bits": 1, "partition_bits": 0}, steps


CASES = [counts, presence, membership, ties, crowded, crowded_long, table, mphf_exact, mphf_approx, mphf_set]
