"""What a transaction makes sure of: before it begins, and before it commits."""

from __future__ import annotations

from contextlib import suppress

from obikmer.errors import DamagedIndexError, StoreError
from obikmer.store.arrays import chunk_path, document_path, groups_above, write_groups
from obikmer.store.manifest import MANIFEST, PackRef, decode_manifest, looks_like_manifest, read_root
from obikmer.store.store import Store, digest
from obikmer.store.transactions.frozen import refuse_if_frozen
from obikmer.store.transactions.garbage import foreign_names, holds_committed_packs


def check_place(store: Store, replace: bool) -> str | None:
    """Refuse a place that a new index may not be written to, and return the identity of what it replaces."""
    foreign, raw, old = foreign_names(store), read_root(store), None
    with suppress(StoreError):
        old = None if raw is None else decode_manifest(store, raw)
    if raw is not None or foreign:
        refuse_if_frozen(store, old)
    if (raw is not None and looks_like_manifest(raw)) or holds_committed_packs(store):
        if not replace:
            raise StoreError(f"{store.name} already holds an index. Use --force to replace it.")
    elif foreign or raw is not None:
        raise StoreError(
            f"{store.name} is not empty and is not an obikmer index: it holds "
            f"{foreign[0] if foreign else MANIFEST!r}. Choose another place"
            f"{'; --force replaces only an index' if replace else ''}."
        )
    return None if raw is None else digest(raw)


def make_ready(store: Store, new: list[PackRef], old_groups: set[str]) -> None:
    """Check that the new packs are all there, and make the paths to them complete and durable."""
    folders = {ref.path.partition("/")[0] for ref in new}
    sizes = {entry.path: entry.size for folder in folders for entry in store.list(folder)}

    def size_of(path: str) -> int:
        """A loss costs all the work, so a listing alone is not believed."""
        if path not in sizes and (entry := store.stat(path)):
            return entry.size
        return sizes.get(path, 0)

    for ref in new:
        if size_of(chunk_path(ref.path)) != ref.size or not size_of(document_path(ref.path)):
            raise DamagedIndexError(
                f"{store.describe(ref.path)} was lost before the commit. Run the command again."
            )
    groups = groups_above(ref.path for ref in new) - old_groups
    write_groups(store, groups)
    nodes = [*(ref.path for ref in new), *groups]
    store.flush([*map(document_path, nodes), *nodes, ""])
