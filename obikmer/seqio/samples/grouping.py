"""From files to labelled samples, by the rule that `--group` names."""

from collections import Counter

from obikmer.errors import InputError
from obikmer.seqio.folders import FoundFile
from obikmer.seqio.samples import Grouping, Sample, mates, pools
from obikmer.seqio.samples.drafts import DraftSample, InputFile, named, tell
from obikmer.seqio.samples.labels import label_fault
from obikmer.seqio.sources import refuse_repeats

_RENAME = "Name the samples in a sheet (--samples), or pool them with --label."


def group_files(found: list[FoundFile], grouping: Grouping) -> list[Sample]:
    """Each sample stands where its first file was given."""
    files = [InputFile(position, file) for position, file in enumerate(found)]
    if grouping == "file":
        drafts = [DraftSample(file.stem, [file]) for file in files]
    elif grouping == "folder":
        drafts = pools.by_folder(files)
    else:
        drafts = _by_names(files, pool_libraries=grouping == "library")
    drafts.sort(key=lambda draft: min(file.position for file in draft.all_files))
    _refuse_bad_labels(drafts)
    return [Sample(draft.label, tuple(file.source for file in draft.all_files)) for draft in drafts]


def _by_names(files: list[InputFile], *, pool_libraries: bool) -> list[DraftSample]:
    customary = pools.by_convention(files)
    taken = {file for draft in customary for file in draft.files}
    drafts = mates.find_mates([file for file in files if file not in taken])
    if pool_libraries:
        drafts = pools.pool_libraries(drafts)
    # Libraries are recognised by the labels as they are before any is lengthened.
    libraries = [] if pool_libraries else pools.libraries(drafts)
    _avoid_equal_labels(customary + drafts)
    mates.warn_of_doubts(drafts)
    pools.warn_of_libraries(libraries)
    return customary + drafts


def _avoid_equal_labels(drafts: list[DraftSample]) -> None:
    first_choices = {draft: draft.label for draft in drafts}
    for step in range(2):
        counts = Counter(draft.label for draft in drafts)
        for draft in drafts:
            if counts[draft.label] > 1 and step < len(draft.other_labels):
                draft.label = draft.other_labels[step]
    counts = Counter(draft.label for draft in drafts)
    tell(
        [
            f"{named(draft.files)} make the sample {draft.label!r}, since others would be {label!r} too."
            for draft, label in first_choices.items()
            if draft.label != label and counts[draft.label] == 1
        ]
    )


def _refuse_bad_labels(drafts: list[DraftSample]) -> None:
    owners: dict[str, InputFile] = {}
    for draft in drafts:
        file = draft.files[0]
        if fault := label_fault(draft.label):
            raise InputError(f"{file.source.name}: {fault}. {_RENAME}")
        if (other := owners.setdefault(draft.label, file)) is not file:
            refuse_repeats([other.source, file.source], f"so two samples would be labelled {draft.label!r}")
            hint = " If each folder is a sample, use --group folder." * (other.folder != file.folder)
            raise InputError(
                f"{named([other, file])}: two samples would be labelled {draft.label!r}. {_RENAME}{hint}"
            )
