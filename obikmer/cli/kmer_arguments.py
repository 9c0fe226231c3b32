"""The arguments of `lookup`: k-mers, and lists of them."""

import itertools
import os
import re
from collections.abc import Iterator


def is_list(argument: str) -> bool:
    """Bases are a k-mer even if a file has that name. A word that is neither counts as a bad k-mer."""
    if re.fullmatch("[ACGTUacgtu]+", argument):
        return False
    return argument == "-" or "/" in argument or "." in argument or os.path.exists(argument)


def batches(arguments: list[str], k: int) -> Iterator[list[str]]:
    """All the k-mers in order, in at least one batch."""
    from obikmer.seqio.kmer_lists import read_kmer_list

    def each() -> Iterator[list[str]]:
        for are_lists, same in itertools.groupby(arguments, is_list):
            if are_lists:
                yield from (batch for name in same for batch in read_kmer_list(name, k))
            else:
                yield list(same)

    pending = each()
    yield next(pending, [])
    yield from pending
