"""Which inputs are screened together, and whether each can be written back."""

import logging
from collections import defaultdict
from typing import NamedTuple

from obikmer.errors import UsageError
from obikmer.seqio.compression import compression_of
from obikmer.seqio.folders import FoundFile
from obikmer.seqio.formats import Malformed
from obikmer.seqio.samples import mates
from obikmer.seqio.samples.drafts import InputFile, look_inside, named, tell
from obikmer.seqio.samples.names import Clarity
from obikmer.seqio.samples.read_ids import Agreement, agreement, looks_interleaved
from obikmer.seqio.sources import Source, concurrently
from obikmer.seqio.text import refusal


class ReadSet(NamedTuple):
    """One file, or the files of paired-end reads."""

    sources: tuple[Source, ...]
    interleaved: bool = False


def read_sets(found: list[FoundFile], *, interleaved: bool, paired: bool, by_names: bool) -> list[ReadSet]:
    sources = [file.source for file in found]
    if interleaved + paired + (not by_names) > 1:
        raise UsageError("Give only one of --interleaved, --paired and --group file.")
    if paired and len(sources) % 2:
        raise UsageError(f"--paired takes the files two by two, and there are {len(sources):,}.")
    concurrently(_check_writable, sources, any(source.is_remote for source in sources))
    if paired:
        return [ReadSet(pair) for pair in zip(sources[::2], sources[1::2], strict=True)]
    if interleaved or not by_names:
        return [ReadSet((source,), interleaved) for source in sources]
    groups = _by_names([InputFile(position, file) for position, file in enumerate(found)])
    return [ReadSet(tuple(file.source for file in group)) for group in groups]


def _check_writable(source: Source) -> None:
    """A pipe is checked when it is opened."""
    try:
        if not source.is_stream:
            compression_of(source.name, source.form())
    except Malformed as fault:
        raise refusal(source.name, fault) from None


def _by_names(files: list[InputFile]) -> list[list[InputFile]]:
    """The mates that `build` finds, and those that it only warns of: parting true mates does more harm."""
    drafts = mates.find_mates(files)
    groups = [draft.files for draft in drafts if len(draft.files) > 1]
    singles = [draft.files[0] for draft in drafts if len(draft.files) == 1]
    orphans = [file for draft in drafts for file in draft.orphans]
    look_inside(singles)
    left = dict.fromkeys(singles + orphans)
    # If the first kind are out of step from the first read on, that is an error, and no reason to part them.
    for one, other in mates.named_as_mates(singles) + [
        pair for pair in mates.named_as_mates(singles, Clarity.BARE) if _are_fasta_mates(*pair)
    ]:
        if one in left and other in left:
            groups.append([one, other])
            del left[one], left[other]
    tell([f"{named(group)} are screened together, as mates." for group in groups], logging.INFO, 2)
    _warn_of_parted_mates(list(left))
    return sorted([*groups, *([file] for file in left)], key=lambda group: group[0].position)


def _are_fasta_mates(one: InputFile, other: InputFile) -> bool:
    """Assemblies too may start with the same id, but not with several short records."""
    verdict = agreement(one.reads, other.reads)
    are_short = all(len(file.reads.ids or ()) > 1 for file in (one, other))
    agree = verdict == Agreement.MATES or (are_short and verdict in (Agreement.EQUAL, Agreement.PLAIN))
    return agree and not (one.reads.is_fastq or other.reads.is_fastq)


def _warn_of_parted_mates(alone: list[InputFile]) -> None:
    by_first_id = defaultdict(list)
    for file in alone:
        if file.reads.ids:
            by_first_id[file.reads.ids[0].text].append(file)
    tell(
        [
            f"{named(files)} start with the same read, but are screened apart. For mates, use --paired."
            for files in by_first_id.values()
            if len(files) == 2 and agreement(files[0].reads, files[1].reads) == Agreement.MATES
        ]
    )
    tell(
        [
            f"{file.source.name} seems to hold interleaved mates. To keep them together, use --interleaved."
            for file in alone
            if looks_interleaved(file.reads)
        ]
    )
