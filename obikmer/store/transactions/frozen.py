"""Frozen indexes. The manifest has the mark, and a second copy of it lies beside the manifest.

Releases before `freeze` ignore the mark, and leave it out of any manifest that they write. They never touch
the copy, so a copy without a mark shows that one of them has changed the index.
"""

from __future__ import annotations

import json
from contextlib import suppress

from obikmer.errors import StoreError
from obikmer.store.manifest import FROZEN_COPY, FrozenMark, Manifest
from obikmer.store.store import Store

_MOST_BYTES = 4096


class FrozenIndexError(StoreError):
    """A command would change a frozen index."""


def refuse_if_frozen(store: Store, manifest: Manifest | None) -> None:
    if (manifest and manifest.frozen) or read_copy(store) is not None:
        raise FrozenIndexError(
            f"{store.name} is frozen, so nothing may change it. `obikmer freeze --undo` allows changes again."
        )


def write_copy(store: Store, mark: FrozenMark) -> None:
    store.write(FROZEN_COPY, _document(mark))


def delete_copy(store: Store) -> None:
    store.delete([FROZEN_COPY])
    store.prune(FROZEN_COPY.partition("/")[0])


def read_copy(store: Store) -> bytes | None:
    return store.read_if_present(FROZEN_COPY, _MOST_BYTES)


def copy_problems(store: Store, manifest: Manifest) -> list[str]:
    """Return a message if there is a copy, and it is not that of the manifest's mark."""
    copy = None
    # Some servers refuse a request for an object that does not exist, and some answer with a page.
    with suppress(StoreError):
        copy = read_copy(store)
    if copy is None:
        return []
    if manifest.frozen:
        is_intact = copy == _document(manifest.frozen)
        return [] if is_intact else [f"{store.describe(FROZEN_COPY)}: the object is damaged."]
    with suppress(ValueError, LookupError, TypeError):
        mark = FrozenMark(**json.loads(copy)["attributes"])
        return [
            f"{store.name} was frozen with the digest {mark.digest}, and an older obikmer has changed it "
            "since. `obikmer digest` tells if its content is the same, and "
            "`obikmer freeze --undo` accepts the change."
        ]
    return []


def _document(mark: FrozenMark) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": mark._asdict()}).encode() + b"\n"
