"""`annotate`: a commit that changes only the metadata of samples."""

import logging
from dataclasses import replace

from obikmer.errors import InputError
from obikmer.index.reader import IndexReader
from obikmer.store.runs import Run

log = logging.getLogger(__name__)
_SHOWN = 5


def annotate(reader: IndexReader, metadata: dict[str, dict[str, str]], sheet: str) -> IndexReader:
    """Set the given keys of the given samples. Other keys stay, and an empty value removes its key."""
    catalog = reader.catalog
    unknown = sorted(set(metadata) - set(catalog.labels))
    listing = ", ".join(unknown[:_SHOWN]) + ", ..." * (len(unknown) > _SHOWN)
    if len(unknown) == len(metadata):
        raise InputError(
            f"{sheet}: none of its samples ({listing}) is in the index, which has {catalog.labels[0]}."
        )
    if unknown:
        log.warning("%s: skipped, as not in the index: %s", sheet, listing)
    merged = [sample.metadata | metadata.get(sample.label, {}) for sample in catalog.samples]
    samples = [
        replace(sample, metadata={key: value for key, value in values.items() if value})
        for sample, values in zip(catalog.samples, merged, strict=True)
    ]
    with Run(reader.store, base=reader.manifest, recipe=None) as run:
        content = replace(catalog, samples=samples).to_json()
        return IndexReader(reader.store, run.commit(content, reader.manifest.packs.values()))
