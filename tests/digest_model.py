"""The digest as docs/reference/format.md defines it, from the rows of a dump."""

import hashlib

from tests import oracle

_G, _WORD = 0x9E3779B97F4A7C15, 2**64


def kmer_hash(kmer):
    high, low = divmod(oracle.encode(kmer), _WORD)
    folded = low if len(kmer) <= 32 else low ^ oracle.splitmix((high + _G) % _WORD)
    return oracle.splitmix((folded + _G) % _WORD) | 1


def digest(k, theta, level_max, labels, table):
    hashes = {kmer: kmer_hash(kmer) for kmer in table}
    lines = [
        f"obikmer1 {k} {theta:.9f} {level_max if theta else 0} {len(table)} {sum(hashes.values()) % _WORD}"
    ]
    for label in sorted(labels, key=str.encode):
        column = labels.index(label)
        lines.append(
            f"{label}\t{sum(hashes[kmer] * row[column] for kmer, row in table.items() if row) % _WORD}"
        )
    return "obikmer1:" + hashlib.sha256("".join(f"{line}\n" for line in lines).encode()).hexdigest()[:32]
