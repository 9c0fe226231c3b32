"""Records that count as often as their header says: unitigs, and dereplicated amplicons."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from obikmer.errors import InputError
from obikmer.kernels.jit import F64Array, U8Array, U32Array
from obikmer.kernels.parse.abundances import read_abundances
from obikmer.seqio.pages import Page

_TAGGED_HEADER = re.compile(rb"[^>@]*[>@][^\r\n]*?(?:[ \t](?:ka:f|km:f|KC:i):|;size=)\d")
_MOST = 2**32 - 1


def has_abundance(head: bytes) -> bool:
    """Whether the first header of a file, in its first bytes, has an abundance."""
    return bool(_TAGGED_HEADER.match(head))


def with_abundances(pages: Iterable[Page], k: int, name: str) -> Iterator[tuple[Page, U32Array]]:
    """The verbatim pages of the file `name`, which overlap by k - 1, and how often each record counts."""
    # The pages that end in a record whose count depends on its length, which is not known yet.
    waiting: list[tuple[Page, U32Array]] = []
    n_records, latest = 0, (0.0, 0, 0)
    for page in pages:
        amounts, is_sum = _amounts(page)
        n_kmers = np.diff(page.starts) - k
        n_kmers[-1] += page.unfinished  # It has no line feed.
        if page.continued:
            amounts[0], is_sum[0], n_kmers[0] = latest[0], latest[1], latest[2] + max(n_kmers[0], 0)
        n_records -= page.continued
        for missing in np.flatnonzero(~(amounts >= 0)):
            label = page.names[page.name_starts[missing] : page.name_starts[missing + 1]].tobytes()[:80]
            raise InputError(
                f"{name}: record {n_records + missing + 1:,} ({label.decode(errors='replace')!r}) has no "
                "abundance in its header. --abundances needs ka:f:, km:f:, KC:i: or ;size= and a number in "
                "every record. Index other files apart, with `add`."
            )
        n_records, latest = n_records + amounts.size, (amounts[-1], is_sum[-1], max(n_kmers[-1], 0))
        means = amounts / np.where(is_sum, np.maximum(n_kmers, 1), 1)
        counts = np.clip(np.floor(means + 0.5), 1, _MOST).astype(np.uint32)
        if counts.size > 1 or not page.unfinished:
            for _, earlier in waiting:
                earlier[-1] = counts[0]
            yield from waiting
            waiting = []
        if page.unfinished and is_sum[-1]:
            waiting.append((page, counts))
        else:
            yield page, counts


def _amounts(page: Page) -> tuple[F64Array, U8Array]:
    text, size = np.concatenate([np.empty(0, np.uint8), *page.text]), page.starts.size - 1
    read_abundances(text, page.text_starts, amounts := np.empty(size), is_sum := np.empty(size, np.uint8))
    return amounts, is_sum
