"""Finding the files of paired-end reads: by their names, confirmed by their read ids."""

import logging
from collections import defaultdict

from obikmer.seqio.samples import names
from obikmer.seqio.samples.drafts import DraftSample, InputFile, look_inside, named, tell
from obikmer.seqio.samples.names import Clarity, MateNumber
from obikmer.seqio.samples.orphans import join_orphans
from obikmer.seqio.samples.read_ids import Agreement, agreement

_MOST_MATES = 4  # with the barcode reads that SRA and 10x number among them
_SURE = (Agreement.MATES, Agreement.EQUAL)
# The less clearly two names say that the files are mates, the more their read ids must show it.
_ENOUGH = {
    Clarity.MARKED: (*_SURE, Agreement.PLAIN, Agreement.SAME_MATE, Agreement.EMPTY),
    Clarity.BARE: (*_SURE, Agreement.PLAIN),
    Clarity.ATTACHED: (Agreement.MATES,),
}
_DOUBTS = {
    Agreement.DIFFERENT: "their first read ids differ",
    Agreement.SAME_MATE: "their first reads are marked as the same end",
    Agreement.PLAIN: "their read ids are too plain to confirm it",
}
_APART = "they are in different folders"

_Candidates = list[tuple[InputFile, MateNumber]]


def find_mates(files: list[InputFile]) -> list[DraftSample]:
    """A draft for each set of mates with its orphans, and one for each other file."""
    classic, candidates = _classic_names(files), _candidates(files)
    look_inside([file for pair in classic for file in pair.files])
    look_inside(file for group in candidates for file, way in group if way.number <= _MOST_MATES)
    owners: dict[InputFile, DraftSample] = {}
    for pair in classic:
        one, other = pair.files
        if one.reads.is_fastq and other.reads.is_fastq:
            doubt = _doubt(agreement(one.reads, other.reads), one.stem[len(pair.label) + 1] == "R")
            pair.doubt = " and ".join(filter(None, [_APART * (one.folder != other.folder), doubt]))
            owners[one] = owners[other] = pair
    for group in candidates:
        _pair_by_ids(group, owners)
    drafts = list(dict.fromkeys(owners.get(file) or DraftSample(file.stem, [file]) for file in files))
    by_ids = [draft for draft in drafts if draft.other_labels or len(draft.files) > 2]
    tell([f"{named(draft.files)} are mates, by their read ids." for draft in by_ids], logging.INFO, 2)
    return join_orphans(drafts)


def _classic_names(files: list[InputFile]) -> list[DraftSample]:
    groups = defaultdict(list)
    for file in files:
        if mate := names.CLASSIC_MATE.fullmatch(file.stem):
            groups[mate.group("sample", "r", "chunk")].append(file)
    return [
        DraftSample(label, group, chunk or "")
        for (label, _, chunk), group in groups.items()
        if len(group) == 2 and group[0].stem != group[1].stem
    ]


def _doubt(verdict: Agreement, is_marked: bool) -> str | None:
    return None if is_marked and verdict == Agreement.PLAIN else _DOUBTS.get(verdict)


def _candidates(files: list[InputFile]) -> list[_Candidates]:
    """The sets of files of one folder whose names differ only in a number, the most likely mates first."""
    groups: dict[tuple[str, str], _Candidates] = defaultdict(list)
    for file in files:
        if file.may_be_reads:
            for way in file.mate_numbers:
                groups[file.folder, way.pattern].append((file, way))
    distinct = [group for group in groups.values() if 1 < len(group) == len({way.number for _, way in group})]
    return sorted(distinct, key=lambda group: (group[0][1].clarity, -len(group[0][1].before)))


def _pair_by_ids(group: _Candidates, owners: dict[InputFile, DraftSample]) -> None:
    way = group[0][1]
    # In a longer series, the numbers are more likely those of samples.
    enough = _ENOUGH[way.clarity] if len(group) == 2 else (Agreement.MATES,)
    members = [file for file, way in group if way.number <= _MOST_MATES]
    for first in members:
        free = [file for file in members if file is not first and file not in owners]
        draft = owners.get(first)
        if not (free and first.reads.is_fastq) or (
            draft and (draft.doubt or not set(draft.files) <= set(members))
        ):
            continue
        verdicts = {file: agreement(first.reads, file.reads) for file in free}
        if not (mates := [file for file in free if verdicts[file] in enough and file.reads.is_fastq]):
            continue
        if draft is None:
            draft = _new_pair(first, way)
            draft.doubt = _doubt(verdicts[mates[0]], way.clarity == Clarity.MARKED)
        draft.files += mates
        owners.update(dict.fromkeys(draft.files, draft))


def _new_pair(first: InputFile, way: MateNumber) -> DraftSample:
    label = way.before or way.after.strip(names.SEPARATORS) or first.folder.rpartition("/")[2] or first.stem
    gap = "_" if way.after[:1].isalnum() else ""
    longer = way.before + gap + way.after if way.before else label
    return DraftSample(label, [first], way.after, [longer, first.stem])


def warn_of_doubts(drafts: list[DraftSample]) -> None:
    tell(
        [
            f"{named(draft.files)} are taken for mates, as the sample {draft.label!r}, but {draft.doubt}. "
            "If they are separate samples, use --group file or a sheet."
            for draft in drafts
            if draft.doubt
        ]
    )
    _warn_of_near_misses([draft.files[0] for draft in drafts if len(draft.all_files) == 1])
    labels = {draft.label for draft in drafts}
    tell(
        [
            f"{named(draft.files)} seems to hold index reads, yet makes the sample {draft.label!r}. "
            "To leave it out, name the other files."
            for draft in drafts
            if (index := names.INDEX_READS.fullmatch(draft.files[0].stem)) and index["sample"] in labels
        ]
    )


def named_as_mates(
    singles: list[InputFile], clarity: Clarity = Clarity.MARKED
) -> list[tuple[InputFile, InputFile]]:
    """The pairs of files with mate numbers 1 and 2 of this clarity, whatever their format, folder and ids."""
    groups: dict[str, dict[int, InputFile]] = defaultdict(dict)
    for file in singles:
        for way in file.mate_numbers:
            if way.clarity == clarity:
                groups[way.pattern][way.number] = file
    return list(dict.fromkeys((group[1], group[2]) for group in groups.values() if {1, 2} <= group.keys()))


def _warn_of_near_misses(singles: list[InputFile]) -> None:
    pairs = named_as_mates(singles)
    look_inside(file for pair in pairs for file in pair)
    messages = []
    for one, other in pairs:
        if not (one.reads.is_fastq and other.reads.is_fastq):
            reason = "they are not both FASTQ"
        elif one.folder != other.folder:
            reason = _APART
        else:
            reason = _DOUBTS.get(agreement(one.reads, other.reads), "their read ids do not confirm it")
        messages.append(
            f"{named([one, other])} are named like mates, but make two samples, since {reason}. "
            "If they are one, name them in a sheet."
        )
    tell(messages)
