"""Fetching from many packs at once, ahead of the views that will need it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from obikmer.store.arrays import WORD
from obikmer.store.fetching import AT_ONCE, FetchedPack, fetch
from obikmer.store.store import concurrently
from obikmer.store.stored import Numbers


def prefetch(wanted: Sequence[tuple[FetchedPack, Numbers]]) -> None:
    """Fetch the directories of packs in one round of requests, and the given pieces in another.

    It stops at what the cache is sure to hold until it is used.
    """
    by_pack: dict[FetchedPack, Numbers] = {}
    for pack, ids in wanted:
        by_pack[pack] = np.append(by_pack[pack], ids) if pack in by_pack else ids
    room = _open(by_pack, wanted[0][0].cache.round_bytes) if wanted else 0
    lacking = [pack for pack, ids in by_pack.items() if pack.loaded and pack.absent(ids).size]
    with ExitStack() as locks:
        for pack in sorted(lacking, key=id):
            locks.enter_context(pack.lock)
        ranges = []
        for pack in lacking:
            numbers = pack.absent(by_pack[pack])
            numbers = numbers[np.cumsum(pack.open().sizes[numbers]) * WORD <= room]
            for pieces in pack.plan(pack.not_in_folder(numbers)):
                if (room := room - pack.bytes_of(pieces)) >= 0:
                    ranges.append((pack, pieces))
        fetch(ranges)


def _open(by_pack: dict[FetchedPack, Numbers], room: int) -> int:
    """Open the packs that fit in `room` bytes, and return what is left of it."""
    unopened = []
    for pack, ids in by_pack.items():
        if pack.loaded is None and (size := pack.opening_bytes(ids.size)) <= room:
            unopened.append(pack)
            room -= size
    concurrently(lambda pack: pack.open(by_pack[pack].size), unopened, AT_ONCE)
    return room
