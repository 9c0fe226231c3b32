"""`annotate` and `rename`: commits that change only what the manifest says of samples."""

import logging
from collections.abc import Callable
from dataclasses import replace

from obikmer.analysis.metadata import some
from obikmer.errors import InputError, UsageError
from obikmer.index import history
from obikmer.index.catalog import Catalog, SampleEntry
from obikmer.index.reader import IndexReader
from obikmer.seqio.samples.labels import label_fault
from obikmer.store.manifest import Manifest
from obikmer.store.transactions.garbage import Spare
from obikmer.store.transactions.transaction import Revision, Transaction

log = logging.getLogger(__name__)


def annotate(
    reader: IndexReader, metadata: dict[str, dict[str, str]], sheet: str | None, unset: list[str]
) -> IndexReader:
    """Delete the keys `unset` from all samples, then set those that the `sheet` gives. Other keys stay."""
    catalog, doomed = reader.catalog, {key.strip().casefold() for key in unset}
    keys = {key.casefold() for sample in catalog.samples for key in sample.metadata}
    for key in sorted(doomed - keys):
        raise UsageError(f"--unset {key}: no sample has that key{f', only {some(keys)}' if keys else ''}.")
    if sheet is not None:
        unknown = set(metadata) - set(catalog.labels)
        if len(unknown) == len(metadata):
            raise InputError(
                f"{sheet}: none of its samples ({some(unknown)}) is in the index, "
                f"which has {catalog.labels[0]}."
            )
        if unknown:
            log.warning("%s: skipped, as not in the index: %s", sheet, some(unknown))
        log.info(
            "The sheet describes %d of the %d samples.", len(metadata) - len(unknown), len(catalog.labels)
        )

    def annotated(sample: SampleEntry) -> SampleEntry:
        left = {key: value for key, value in sample.metadata.items() if key.casefold() not in doomed}
        return replace(sample, metadata=left).with_metadata(metadata.get(sample.label, {}))

    return _commit(reader, "annotate", lambda latest: list(map(annotated, latest.samples)))


def rename(reader: IndexReader, old: str, new: str) -> IndexReader:
    """Give a sample another label. Its column and its metadata stay."""

    def renamed(latest: Catalog) -> list[SampleEntry]:
        _check_renaming(latest.labels, old, new, reader.store.name)
        return [replace(sample, label=new) if sample.label == old else sample for sample in latest.samples]

    _check_renaming(reader.catalog.labels, old, new, reader.store.name)
    return reader if new == old else _commit(reader, "rename", renamed)


def _check_renaming(labels: list[str], old: str, new: str, index: str) -> None:
    if old not in labels:
        raise UsageError(f"There is no sample {old!r}. {index} has {some(labels)}.")
    if fault := label_fault(new) if isinstance(new, str) else f"a label is text, not {new!r}":
        raise UsageError(f"Cannot rename {old}: {fault}.")
    if new != new.strip():
        raise UsageError(
            f"Cannot rename {old}: {new!r} begins or ends with a space, so no sheet could name it."
        )
    if new != old and new in labels:
        raise UsageError(f"{index} already has a sample {new!r}. `filter --group-by` pools samples.")


def _commit(reader: IndexReader, command: str, edit: Callable[[Catalog], list[SampleEntry]]) -> IndexReader:
    """Edit the samples of whatever state is the latest. The work of other commands is left alone."""

    def revise(latest: Manifest | None) -> Revision:
        assert latest is not None
        before = Catalog.from_json(latest.content, reader.store.name)
        after = replace(before, samples=edit(before))
        pairs = enumerate(zip(before.samples, after.samples, strict=True))
        notes = {
            n: {"was": old.label} if old.label != new.label else {} for n, (old, new) in pairs if old != new
        }
        return Revision(after.to_json(), history.new_entry(command, after, notes))

    with Transaction(reader.store, base=reader.manifest, recipe=None, only_edits=True) as transaction:
        return IndexReader(reader.store, transaction.commit(revise, (), spare=Spare.UNFINISHED))
