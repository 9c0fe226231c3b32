"""The sequence files of a folder: its own, or if it has none those of all the folders below it."""

import itertools
import logging
import posixpath
import re
from collections.abc import Iterable
from typing import NamedTuple

from obikmer.errors import InputError
from obikmer.seqio import conventions
from obikmer.seqio.formats import Format, Malformed, NeedsConversion, NotSequences, parse_name
from obikmer.seqio.sources import Source, concurrently
from obikmer.seqio.text import refusal

log = logging.getLogger(__name__)

_SKIPPED_SHOWN = 50
# Skipped without a look inside, since some of them do start like FASTA or FASTQ.
_COMPANION = re.compile(
    r"\..*|.*\.(fai|gzi|dict|bai|csi|pbi|md5(sum)?|sha\d+(sum)?|md|html?|jsonl?|pdf|qual|faa|gpff"
    r"|pod5|fast5|part|crdownload)(\.gz)?"
    r"|(readme|licen[cs]e|(md5|sha\d+|check)sums?)([._-](?!.*\.(fa|fasta|fna|fq|fastq|bam)\b).*)?",
    re.IGNORECASE | re.DOTALL,
)
_NOT_SEQUENCES = "not nucleotide sequence files"
_TO_CONVERT = "not read until converted"
_ZARR_GROUP = "zarr.json"  # marks an index or an export


class FoundFile(NamedTuple):
    source: Source
    subfolder: str = ""  # its folder, below the folder that was given


def sequence_files(top: Source) -> list[FoundFile]:
    """In the order of their paths. What is passed over is listed in warnings."""
    search = _Search(top)
    contents = top.contents()
    own = search.take([contents], nested=False)
    if own:
        search.skip(_NOT_SEQUENCES, (source for source in contents.values() if source.entry.is_folder))
    found = own or search.descend(contents)
    if not found:
        skipped = [name for names in search.skipped.values() for name in names]
        content = f"It holds only {_listing(skipped)}." if skipped else "It is empty."
        content += "".join(f" Some are {why}." for why in search.skipped if why.startswith(_TO_CONVERT))
        raise InputError(f"{top.name}: no FASTA, FASTQ, GenBank or BAM file is in it or below it. {content}")
    for reason, names in search.skipped.items():
        log.warning("%s: skipped, as %s: %s", top.name, reason, _listing(names))
    if derived := [source.file_name for source in own if conventions.is_cut_from_genome(source.file_name)]:
        log.warning("%s: taken, though NCBI cut them out of a genome: %s", top.name, _listing(derived))
    return [FoundFile(source, posixpath.dirname(search.below_top(source))) for source in found]


class _Search:
    """One level of folders at a time, so that the requests of a level can wait together."""

    def __init__(self, top: Source) -> None:
        self._top = top
        self._visited = {top.entry.identity}
        self.skipped: dict[str, list[str]] = {}

    def below_top(self, source: Source) -> str:
        return source.name.removeprefix(self._top.name).lstrip("/")

    def skip(self, reason: str, sources: Iterable[Source]) -> None:
        for source in sources:
            self.skipped.setdefault(reason, []).append(self.below_top(source) + "/" * source.entry.is_folder)

    def descend(self, contents: dict[str, Source]) -> list[Source]:
        found: list[Source] = []
        level = [contents]
        while folders := [folder for contents in level for folder in self._subfolders(contents)]:
            level = []
            for folder, contents in zip(
                folders, concurrently(Source.contents, folders, self._top.is_remote), strict=True
            ):
                if _ZARR_GROUP in contents:
                    self.skip(_NOT_SEQUENCES, [folder])
                else:
                    level.append(contents)
            found += self.take(level, nested=True)
        return sorted(found, key=lambda source: source.name.split("/"))

    def take(self, folders: list[dict[str, Source]], *, nested: bool) -> list[Source]:
        """The files of these folders that are to be read."""
        files = [[source for source in each.values() if not source.entry.is_folder] for each in folders]
        formats = iter(concurrently(_format_of, list(itertools.chain(*files)), self._top.is_remote))
        taken = []
        for sources in files:
            kinds = {source: next(formats) for source in sources}
            readable = {}
            for source, kind in kinds.items():
                if not isinstance(kind, _Skipped):
                    readable[source] = kind
                else:
                    self.skip(kind.reason, [source])
            kept = self._without_copies(readable)
            rejected = conventions.rejected_by_pacbio([source.file_name for source in kept])
            self.skip("reads that PacBio's software rejected", (s for s in kept if s.file_name in rejected))
            kept = [source for source in kept if source.file_name not in rejected]
            if nested:
                derived = conventions.derived_by_ncbi([source.name for source in kept])
                self.skip("derived from a genome by NCBI", (s for s in kept if s.name in derived))
                kept = [source for source in kept if source.name not in derived]
            taken += kept
        return taken

    def _subfolders(self, contents: dict[str, Source]) -> Iterable[Source]:
        for name, source in contents.items():
            if not source.entry.is_folder:
                continue
            if name.startswith(".") or name == "__MACOSX":
                self.skip(_NOT_SEQUENCES, [source])
            elif source.entry.identity in self._visited:
                self.skip("links to folders that are already searched", [source])
            elif reason := conventions.why_not_entered(name, contents):
                self.skip(reason, [source])
            else:
                self._visited.add(source.entry.identity)
                yield source

    def _without_copies(self, formats: dict[Source, Format]) -> list[Source]:
        """A BAM file named after FASTQ files beside it holds their reads again."""
        bams = [source for source, kind in formats.items() if kind == "BAM"]
        if len(bams) in (0, len(formats)):
            return list(formats)
        stems = (parse_name(source.file_name).stem for source, kind in formats.items() if kind == "FASTQ")
        reads = {name for stem in stems for name in (stem, conventions.without_read_suffix(stem))}
        copies = dict.fromkeys(bam for bam in bams if not reads.isdisjoint(_prefixes(bam.file_name)))
        self.skip("BAM files named after the FASTQ files beside them", copies)
        if others := [bam.name for bam in bams if bam not in copies]:
            log.warning(
                "BAM files are read too, beside the other files of their folder: %s", _listing(others)
            )
        return [source for source in formats if source not in copies]


def _prefixes(name: str) -> Iterable[str]:
    return (name[: separator.start()] for separator in re.finditer(r"[._-]|$", name))


class _Skipped(NamedTuple):
    reason: str = _NOT_SEQUENCES


def _format_of(source: Source) -> Format | _Skipped:
    if _COMPANION.fullmatch(source.file_name):
        return _Skipped()
    if by_name := parse_name(source.file_name).format:  # if it is something else, reading will refuse it
        if not source.entry.identity:
            raise InputError(f"{source.name}: this is a link to a file that does not exist.")
        return by_name
    try:
        return (source.form().format if source.size else None) or _Skipped()
    except NeedsConversion as fault:
        return _Skipped(f"{_TO_CONVERT} ({fault.advice.rstrip('.')})")
    except NotSequences:
        return _Skipped()
    except Malformed as fault:
        raise refusal(source.name, fault) from None


def _listing(names: list[str]) -> str:
    more = f" and {len(names) - _SKIPPED_SHOWN:,} more" if len(names) > _SKIPPED_SHOWN else ""
    return ", ".join(sorted(names)[:_SKIPPED_SHOWN]) + more
