"""`annotate` and `rename`: commits that change only what the manifest says of samples."""

import logging
from dataclasses import replace

from obikmer.analysis.metadata import some
from obikmer.errors import InputError, UsageError
from obikmer.index.catalog import SampleEntry
from obikmer.index.reader import IndexReader
from obikmer.seqio.samples.labels import label_fault
from obikmer.store.transactions.transaction import Transaction

log = logging.getLogger(__name__)


def annotate(reader: IndexReader, metadata: dict[str, dict[str, str]], sheet: str) -> IndexReader:
    """Set the given keys of the given samples. Other keys stay."""
    catalog = reader.catalog
    unknown = set(metadata) - set(catalog.labels)
    if len(unknown) == len(metadata):
        raise InputError(
            f"{sheet}: none of its samples ({some(unknown)}) is in the index, which has {catalog.labels[0]}."
        )
    if unknown:
        log.warning("%s: skipped, as not in the index: %s", sheet, some(unknown))
    samples = [replace(s, metadata=_merged(s.metadata, metadata.get(s.label, {}))) for s in catalog.samples]
    log.info("The sheet describes %d of the %d samples.", len(metadata) - len(unknown), len(samples))
    return _commit(reader, samples)


def rename(reader: IndexReader, old: str, new: str) -> IndexReader:
    """Give a sample another label. Its column and its metadata stay."""
    labels = reader.catalog.labels
    if old not in labels:
        raise UsageError(f"There is no sample {old!r}. {reader.store.name} has {some(labels)}.")
    if fault := label_fault(new) if isinstance(new, str) else f"a label is text, not {new!r}":
        raise UsageError(f"Cannot rename {old}: {fault}.")
    if new != new.strip():
        raise UsageError(
            f"Cannot rename {old}: {new!r} begins or ends with a space, so no sheet could name it."
        )
    if new == old:
        return reader
    if new in labels:
        raise UsageError(
            f"{reader.store.name} already has a sample {new!r}. `filter --group-by` pools samples."
        )
    return _commit(reader, [replace(s, label=new) if s.label == old else s for s in reader.catalog.samples])


def _commit(reader: IndexReader, samples: list[SampleEntry]) -> IndexReader:
    with Transaction(reader.store, base=reader.manifest, recipe=None) as transaction:
        content = replace(reader.catalog, samples=samples).to_json()
        return IndexReader(reader.store, transaction.commit(content, reader.manifest.stored))


def _merged(old: dict[str, str], new: dict[str, str]) -> dict[str, str]:
    """Keys that differ only in case are one key."""
    return dict({key.casefold(): (key, value) for key, value in (*old.items(), *new.items())}.values())
