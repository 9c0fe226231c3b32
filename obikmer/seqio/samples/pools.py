"""Pooling more than mates: the lanes and chunks of a library, and the files of a folder."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

from obikmer.seqio import conventions
from obikmer.seqio.samples import names
from obikmer.seqio.samples.drafts import DraftSample, InputFile, listed, named, tell
from obikmer.seqio.samples.names import Clarity, LibraryPart


def by_folder(files: list[InputFile]) -> list[DraftSample]:
    """A sample for each folder. A pipe has no folder, and stays a sample of its own."""
    folders, pipes = defaultdict(list), []
    for file in files:
        if file.source.is_stream:
            pipes.append(DraftSample(file.stem, [file]))
        else:
            folders[file.folder].append(file)
    return pipes + _with_distinct_labels(
        [DraftSample(f.rpartition("/")[2], each) for f, each in folders.items()]
    )


def by_convention(files: list[InputFile]) -> list[DraftSample]:
    """Of the files found in subfolders, the chunks of a barcode and the chromosomes of an assembly."""
    groups = defaultdict(list)
    for file in files:
        if file.is_nested and (
            label := conventions.sample_of_folder(file.folder, file.stem, holds_reads=file.may_be_reads)
        ):
            groups[file.folder, label].append(file)
    drafts, messages = [], []
    for (_, label), members in groups.items():
        if members[0].may_be_reads and len({re.sub(r"\d+", "", file.stem) for file in members}) > 1:
            # Someone has put a joined or filtered copy beside the chunks.
            if others := [file for file in members if not conventions.NANOPORE_CHUNK.fullmatch(file.stem)]:
                messages.append(
                    f"{named(others)}: not named as chunks of {label!r}, so not pooled as that sample. "
                    "--group folder pools all the files of a folder."
                )
            members = [file for file in members if conventions.NANOPORE_CHUNK.fullmatch(file.stem)]
        if members:
            drafts.append(DraftSample(label, members))
    tell(messages)
    return _with_distinct_labels(drafts)


def _with_distinct_labels(drafts: list[DraftSample]) -> list[DraftSample]:
    """Where folders have one name, their labels start with the folders above them that differ."""
    namesakes = defaultdict(list)
    for draft in drafts:
        namesakes[draft.label].append(draft)
    for label, group in namesakes.items():
        if len(group) > 1:
            paths = [draft.files[0].folder.split("/") for draft in group]
            start = _n_shared(paths)
            same_end = _n_shared([path[start:][::-1] for path in paths])
            for draft, path in zip(group, paths, strict=True):
                draft.label = "_".join([*path[start : len(path) - same_end], label])
    return drafts


def _n_shared(paths: list[list[str]]) -> int:
    """How many of their first names all the paths have in common."""
    differing = (i for i, level in enumerate(zip(*paths, strict=False)) if len(set(level)) > 1)
    return next(differing, min(map(len, paths)))


class Library(NamedTuple):
    part: LibraryPart
    drafts: list[DraftSample]
    is_series: bool  # numbered, but not as chunks are


def pool_libraries(drafts: list[DraftSample]) -> list[DraftSample]:
    pooled: dict[DraftSample, DraftSample] = {}
    guesses, series = [], []
    for part, members, is_series in libraries(drafts):
        files = [file for draft in members for file in draft.all_files]
        if is_series:
            if len(members) > 1:
                series.append(
                    f"{named(files)} are not pooled, since their numbers may be those of replicates. "
                    "To pool them, use --group folder, --label or a sheet."
                )
        elif len(members) > 1 or part.is_sure:
            library = DraftSample(part.before, files, other_labels=[part.before + part.after])
            # Being two chunks explains why supposed mates disagree; being two ends of one chunk does not.
            doubted = [d for d in members if d.doubt and len(set(map(_part_of_file, d.files))) == 1]
            library.doubt = doubted[0].doubt if doubted else None
            pooled.update(dict.fromkeys(members, library))
            if not part.is_sure:
                guesses.append(
                    f"{named(files)} are pooled as the sample {part.before!r}. "
                    "If their numbers are not those of lanes or chunks, use --group pair or a sheet."
                )
    tell(guesses)
    tell(series)
    return list(dict.fromkeys(pooled.get(draft, draft) for draft in drafts))


def warn_of_libraries(found: list[Library]) -> None:
    tell(
        [
            f"The samples {listed([draft.label for draft in members])} look like lanes or chunks of one "
            f"library. To pool them as {part.before!r}, use --group library."
            for part, members, is_series in found
            if len(members) > 1 and not is_series
        ]
    )


def libraries(drafts: list[DraftSample]) -> list[Library]:
    """The sets of drafts whose names differ only in lanes and chunks."""
    groups: dict[tuple[str, str], list[tuple[LibraryPart, DraftSample]]] = defaultdict(list)
    for draft in drafts:
        if (part := _part_of(draft)) and (part.is_sure or draft.files[0].may_be_reads):
            groups[part.before, part.after].append((part, draft))
    found = []
    for group in groups.values():
        # Lanes may come in a folder each, but one name in two folders is two samples.
        repeats = max(Counter(draft.files[0].stem for _, draft in group).values()) > 1
        subgroups = defaultdict(list)
        for part, draft in group:
            subgroups[draft.files[0].folder if repeats or not part.is_sure else ""].append((part, draft))
        for members in subgroups.values():
            parts = [part for part, _ in members]
            if len(members) == 1 or len({part.parts for part in parts}) > 1 or members[0][1].doubt:
                least_sure = min(parts, key=lambda part: part.is_sure)
                same = [draft for _, draft in members]
                found.append(Library(least_sure, same, least_sure.number != "" and _is_series(same)))
    return found


def _is_series(drafts: list[DraftSample]) -> bool:
    """Chunks are numbered without a gap, from 0 or else from 001."""
    numbers = [
        part.number for d in drafts for file in d.files if (part := _part_of_file(file)) and part.number
    ]
    values = sorted(map(int, numbers))
    if not values or values != list(range(values[0], values[0] + len(values))):
        return True
    return values[0] != 0 and not (values[0] == 1 and min(map(len, numbers)) > 2)


def _part_of(draft: DraftSample) -> LibraryPart | None:
    if len(draft.files) == 1:
        return _part_of_file(draft.files[0])
    if draft.doubt:  # x_1 and x_2 may be two chunks
        one, other = map(_part_of_file, draft.files[:2])
        if one and other and one[:2] == other[:2]:
            return one
    return None if draft.after is None else names.library_part(draft.label, draft.after)


def _part_of_file(file: InputFile) -> LibraryPart | None:
    for way in file.mate_numbers[:1]:
        if way.clarity == Clarity.MARKED and way.number <= 2 and way.before:
            return names.library_part(way.before, way.after)
    return names.library_part(file.stem, None)
