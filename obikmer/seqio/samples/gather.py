"""From the inputs of a command to its labelled samples."""

import logging
from collections.abc import Container
from typing import get_args

from obikmer.errors import InputError, UsageError
from obikmer.seqio.inputs import find_files, gather_sources
from obikmer.seqio.samples import MAX_SAMPLES, Grouping, Sample
from obikmer.seqio.samples.drafts import tell
from obikmer.seqio.samples.frames import Sheet
from obikmer.seqio.samples.grouping import group_files
from obikmer.seqio.samples.labels import label_fault
from obikmer.seqio.samples.sheet_files import samples_of_sheet
from obikmer.seqio.sources import Finder, Inputs, StorageOptions, refuse_repeats

log = logging.getLogger(__name__)


def gather_samples(
    inputs: Inputs | None,
    *,
    label: str | None = None,
    sheet: Sheet | None = None,
    group: Grouping = "pair",
    storage_options: StorageOptions = None,
    skipped: Container[str] = (),
) -> list[Sample]:
    """The samples in the order given: those that `group` makes, one called `label`, or a sheet's.

    Those whose labels are `skipped` are left out.
    """
    if group not in get_args(Grouping):
        raise UsageError(f"--group is one of {', '.join(get_args(Grouping))}, not {group!r}.")
    if sheet is not None:
        if inputs or label is not None:
            raise UsageError("A sample sheet names every sample and file: give no other input and no label.")
        samples = samples_of_sheet(sheet, group, Finder(storage_options), skipped)
    elif label is not None:
        if group != "pair":
            raise UsageError("--label pools all the inputs as one sample, so it takes no --group.")
        if fault := label_fault(label):
            raise UsageError(f"--label: {fault}.")
        samples = [Sample(label, tuple(gather_sources(inputs or [], storage_options)))]
    else:
        samples = group_files(find_files(inputs or [], storage_options), group)
    if not (samples := [sample for sample in samples if sample.label not in skipped]):
        log.info("Every sample is already in the index.")
        return []
    if len(samples) > MAX_SAMPLES:
        raise InputError(f"The inputs make {len(samples):,} samples; the limit is {MAX_SAMPLES:,}.")
    _check_repeats(samples)
    n_files = sum(len(sample.sources) for sample in samples)
    files = "1 file makes" if n_files == 1 else f"{n_files:,} files make"
    log.info(
        "%s %s %ssample%s.", files, f"{len(samples):,}", "new " * bool(skipped), "s" * (len(samples) > 1)
    )
    return samples


def _check_repeats(samples: list[Sample]) -> None:
    owners: dict[str, Sample] = {}
    shared = []
    for sample in samples:
        refuse_repeats(sample.sources, f"for sample {sample.label!r}, and would be counted twice")
        for source in sample.sources:
            if (other := owners.setdefault(source.entry.identity, sample)) is not sample:
                shared.append(f"{source.name} is in two samples, {other.label!r} and {sample.label!r}.")
    tell(shared)
