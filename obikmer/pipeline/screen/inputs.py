"""Which inputs are screened together, and whether each can be written back."""

import logging
from typing import NamedTuple

from obikmer.errors import UsageError
from obikmer.seqio.compression import compression_of
from obikmer.seqio.folders import FoundFile
from obikmer.seqio.samples import mates, names
from obikmer.seqio.samples.drafts import InputFile, look_inside, named, tell
from obikmer.seqio.samples.read_ids import Agreement, FirstReads, agreement, looks_interleaved
from obikmer.seqio.sources import Source, concurrently
from obikmer.seqio.text import refusing

log = logging.getLogger(__name__)

_MOST_WARNINGS = 10


class PartedMates:
    """Warns of inputs that are screened alone, although their first reads show that they hold mates."""

    def __init__(self) -> None:
        self._by_first_id: dict[bytes, tuple[str, FirstReads]] = {}
        self._n_warnings = 0

    def check(self, name: str, reads: FirstReads) -> None:
        if looks_interleaved(reads):
            self._warn(f"{name} seems to hold interleaved mates. To keep them together, use --interleaved.")
        if not reads.ids:
            return
        earlier, its_reads = self._by_first_id.setdefault(reads.ids[0].fragment, (name, reads))
        if its_reads is not reads and agreement(its_reads, reads) == Agreement.MATES:
            self._warn(
                f"{earlier} and {name} start with the same read, but are screened apart. "
                "For mates, use --paired."
            )

    def _warn(self, message: str) -> None:
        self._n_warnings += 1
        if self._n_warnings <= _MOST_WARNINGS:
            log.warning("%s%s", message, " Further cases go unsaid." * (self._n_warnings == _MOST_WARNINGS))


class ReadSet(NamedTuple):
    """One file, or the files of paired-end reads."""

    sources: tuple[Source, ...]
    interleaved: bool = False
    parted_mates: PartedMates | None = None
    """For a lone pipe, which cannot be looked into beforehand: what checks its first reads as they come."""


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
    groups = _with_index_reads(_mates([InputFile(position, file) for position, file in enumerate(found)]))
    together = [group for group in groups if len(group) > 1]
    tell([f"{named(group)} are screened together, as mates." for group in together], logging.INFO, 2)
    parted, sets = PartedMates(), []
    for first, *others in sorted(groups, key=lambda group: group[0].position):
        if not others:
            parted.check(first.source.name, first.reads)
        is_lone_pipe = first.source.is_stream and not others
        sets.append(
            ReadSet(tuple(f.source for f in (first, *others)), False, parted if is_lone_pipe else None)
        )
    return sets


def _check_writable(source: Source) -> None:
    """A pipe is checked when it is opened."""
    if not source.is_stream:
        with refusing(source.name):
            compression_of(source.name, source.form())


def _mates(files: list[InputFile]) -> list[list[InputFile]]:
    """The mates that `build` finds, and those that it only warns of: parting true mates does more harm."""
    drafts = mates.find_mates(files)
    orphans = {file for draft in drafts for each in draft.orphans for file in each.files}
    groups = {each.files[0]: each.files for draft in drafts for each in (draft, *draft.orphans)}
    singles = [file for file, group in groups.items() if len(group) == 1]
    look_inside(singles)
    # If the first kind are out of step from the first read on, that is an error, and no reason to part them.
    for one, other in mates.named_as_mates(singles) + [
        pair for pair in mates.named_as_mates(singles, names.Clarity.BARE) if _are_fasta_mates(*pair)
    ]:
        if groups.get(one) == [one] and groups.get(other) == [other]:
            groups[one] = [one, *groups.pop(other)]
    parted = [groups.pop(file) for file in list(groups) if _are_orphans(groups[file], file in orphans)]
    return [*groups.values(), *([file] for group in parted for file in group)]


def _are_fasta_mates(one: InputFile, other: InputFile) -> bool:
    """Assemblies too may start with the same id, but not with several short records."""
    verdict = agreement(one.reads, other.reads)
    are_short = all(len(file.reads.ids or ()) > 1 for file in (one, other))
    agree = verdict == Agreement.MATES or (are_short and verdict in (Agreement.EQUAL, Agreement.PLAIN))
    return agree and not (one.reads.is_fastq or other.reads.is_fastq)


def _are_orphans(group: list[InputFile], lie_beside_pairs: bool) -> bool:
    """Trimmers number the two files of reads that lost their mates as if they were mates themselves."""
    if len(group) != 2:
        return False
    verdict = agreement(group[0].reads, group[1].reads)
    if names.says_orphans(group[0].stem):
        return verdict not in (Agreement.MATES, Agreement.EQUAL)
    return lie_beside_pairs and verdict == Agreement.DIFFERENT


def _with_index_reads(groups: list[list[InputFile]]) -> list[list[InputFile]]:
    """The files of barcodes, I1 and I2, join their R1, since later tools need them in step."""
    by_name = {(file.folder, file.stem): group for group in groups for file in group}
    kept, warnings = [], []
    for group in groups:
        first = group[0]
        reads = by_name.get((first.folder, names.index_as_first_read(first.stem)), group)
        if reads is group:
            kept.append(group)
        elif agreement(first.reads, reads[0].reads) != Agreement.DIFFERENT:
            reads += group
        else:
            kept.append(group)
            warnings.append(
                f"{named(group)}: named as the index reads of {named(reads)}, but screened apart, since the "
                "first ids differ."
            )
    tell(warnings)
    return kept
