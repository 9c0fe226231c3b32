"""`annotate`: a commit that changes only the metadata of samples."""

import logging
from dataclasses import replace

from obikmer.errors import InputError
from obikmer.index.reader import IndexReader
from obikmer.store.transaction import Transaction

log = logging.getLogger(__name__)
_SHOWN = 5


def annotate(reader: IndexReader, metadata: dict[str, dict[str, str]], sheet: str) -> IndexReader:
    """Set the given keys of the given samples. Other keys stay."""
    catalog = reader.catalog
    unknown = sorted(set(metadata) - set(catalog.labels))
    listing = ", ".join(unknown[:_SHOWN]) + ", ..." * (len(unknown) > _SHOWN)
    if len(unknown) == len(metadata):
        raise InputError(
            f"{sheet}: none of its samples ({listing}) is in the index, which has {catalog.labels[0]}."
        )
    if unknown:
        log.warning("%s: skipped, as not in the index: %s", sheet, listing)
    samples = [replace(s, metadata=_merged(s.metadata, metadata.get(s.label, {}))) for s in catalog.samples]
    log.info("The sheet describes %d of the %d samples.", len(metadata) - len(unknown), len(samples))
    with Transaction(reader.store, base=reader.manifest, recipe=None) as run:
        content = replace(catalog, samples=samples).to_json()
        return IndexReader(reader.store, run.commit(content, reader.manifest.stored))


def _merged(old: dict[str, str], new: dict[str, str]) -> dict[str, str]:
    """Keys that differ only in case are one key."""
    return dict({key.casefold(): (key, value) for key, value in (*old.items(), *new.items())}.values())
