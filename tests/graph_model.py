"""The de Bruijn graph of some canonical k-mers, in plain Python."""

from collections import defaultdict

from tests import oracle


def successors(kmer, kmers):
    return [kmer[1:] + base for base in "ACGT" if oracle.canonical(kmer[1:] + base) in kmers]


def only_way_on(kmer, kmers):
    """The next k-mer, unless the graph branches, as it does at a palindrome by way of the other strand."""
    following = successors(kmer, kmers)
    if len(following) != 1 or len(successors(oracle.reverse_complement(following[0]), kmers)) != 1:
        return None
    palindromes = [word for word in (kmer, kmer[1:], following[0]) if word == oracle.reverse_complement(word)]
    return None if palindromes else following[0]


def unitigs(kmers):
    """Each maximal path without a branch, as the sorted list of its canonical k-mers."""
    left, found = set(kmers), []
    while left:
        path = [left.pop()]
        for kmer in (path[0], oracle.reverse_complement(path[0])):
            while (kmer := only_way_on(kmer, kmers)) and oracle.canonical(kmer) in left:
                path.append(oracle.canonical(kmer))
                left.remove(path[-1])
        found.append(sorted(path))
    return sorted(found)


def kmers_of(sequences, k):
    """What sequences are compared by: it is the same on either strand, and wherever a cycle opens."""
    return sorted(sorted(oracle.windows(sequence, k)) for sequence in sequences)


def either_way(link):
    """A link, or the same from the other strand."""
    first, leaving, second, entering = link
    other = {"+": "-", "-": "+"}
    return min(link, (second, other[entering], first, other[leaving]))


def links(sequences, k):
    """Each overlap of k - 1 bases between the ends of named sequences, once."""
    strands = {(name, "+"): bases for name, bases in sequences.items()}
    strands |= {(name, "-"): oracle.reverse_complement(bases) for name, bases in sequences.items()}
    starting = defaultdict(list)
    for strand, bases in strands.items():
        starting[bases[: k - 1]].append(strand)
    return sorted({either_way(a + b) for a, bases in strands.items() for b in starting[bases[1 - k :]]})
