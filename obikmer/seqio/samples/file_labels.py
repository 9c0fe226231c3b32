"""A label for each input file, for results that have a row for each."""

from collections import Counter

from obikmer.seqio.folders import FoundFile
from obikmer.seqio.samples import pools
from obikmer.seqio.samples.drafts import InputFile, as_text, tell
from obikmer.seqio.samples.labels import label_fault


def label_each_file(found: list[FoundFile]) -> list[str]:
    """The labels that `build` gives to files that are samples of their own.

    Files that would share a label, which `build` refuses, go by their names as they were given.
    """
    files = [InputFile(position, file) for position, file in enumerate(found)]
    by_folder = {draft.files[0]: draft.label for draft in pools.by_convention(files) if len(draft.files) == 1}
    labels = [by_folder.get(file, file.stem) for file in files]
    shared = {label for label, count in Counter(labels).items() if count > 1}
    tell(
        [
            f"Several files would be labelled {label!r}, so they go by their paths."
            for label in sorted(shared)
        ][:3]
    )
    return [
        repr(as_text(file.source.name))[1:-1] if label in shared or label_fault(label) else label
        for file, label in zip(files, labels, strict=True)
    ]
