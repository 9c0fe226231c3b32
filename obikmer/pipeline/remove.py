"""`remove`: the index is written again without some samples, and all that named them is deleted."""

import logging
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from obikmer.errors import StoreError, UsageError
from obikmer.index.history import commits
from obikmer.index.naming import Names, name_list, named_samples
from obikmer.index.reader import IndexReader
from obikmer.index.selection import ColumnMap
from obikmer.pipeline.common.change import Summary, Target, changing
from obikmer.pipeline.rewrite import rewrite_columns
from obikmer.store.transactions.garbage import WORK
from obikmer.store.transactions.transaction import clean

log = logging.getLogger(__name__)


def remove_samples(base: IndexReader, names: Names, target: Target) -> tuple[IndexReader, Summary]:
    catalog, store = base.catalog, base.store
    if not (names := name_list(names)):
        raise UsageError("Name the samples to remove: by label, or by KEY=VALUE.")
    if catalog.payload == "set":
        raise UsageError("A set does not record which samples hold a k-mer, so none can be removed from it.")
    try:
        kept = ~named_samples(catalog, "remove", names)
    except UsageError:
        _finish_stopped_removal(base)
        raise
    if not kept.any():
        raise UsageError("That would remove every sample. Delete the index instead.")
    if kept.all():
        raise UsageError(f"remove {' '.join(names)}: no sample matches.")
    columns = np.where(kept, np.cumsum(kept) - 1, -1)
    samples, spectra = list(compress(catalog.samples, kept)), compress(base.spectra().values(), kept)
    with changing(target, ["remove", np.flatnonzero(~kept).tolist()]) as change:
        left, packs = rewrite_columns(base, ColumnMap(columns), len(samples), change)
        left = change.add_spectra(replace(left, samples=samples), spectra)
        reader, summary = change.commit(left, packs, columns=columns.tolist())
    if store.holds(WORK):
        log.warning(
            "Files of unfinished commands remain in %s, and may hold k-mers of the removed samples. "
            "Run `obikmer clean` once no command is running.",
            store.name,
        )
    return reader, summary | {"removed": list(compress(catalog.labels, ~kept))}


def _finish_stopped_removal(base: IndexReader) -> None:
    """A `remove` that was stopped just after its commit has left the old packs, and no label to find."""
    with suppress(StoreError):
        is_untidy = any(base.store.holds(f"{WORK}/{attempt}") for attempt in base.manifest.history[-1:])
        # What any other command has left may be wanted, as with --keep-intermediate.
        if is_untidy and any(entry["command"] == "remove" for entry in commits(base)[-1:]):
            clean(base.store)
            log.info("Deleted what the last command had left behind.")
