"""What the headings of a sample sheet mean: those of this program, and those of common pipelines."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from obikmer.seqio.formats import parse_name

OWN_PATHS = ("path", "fastq1", "fastq2")
# Where a sheet has several of these, the first is the label.
_LABELS = (
    *("sample", "sampleid", "samplename", "samples", "sampleids", "samplenames", "id", "name", "label"),
    *("runaccession", "run", "sampleaccession", "samplealias", "accession", "alias", "specimen"),
    *("isolate", "strain", "library", "libraryid", "libraryname", "group", "barcode"),
    *("entity:sampleid", "rgsm", "biosample", "biosampleaccession", "experiment", "experimentaccession"),
    *("subject", "subjectid", "patient", "patientid", "individual", "species", "organism"),
)
_RANKS = {key: rank for rank, key in enumerate(_LABELS)}
_FILE = r"(fastq|fq)?((absolute)?(file)?(path|name)?s?|urls?|uri)"
_DIRECTION = "forward|reverse|fwd|rev|left|right|unpaired|single(ton)?s?|orphans?"
# A row's files are in the first of these kinds of column where it has any.
_KINDS = [
    re.compile(pattern)
    for pattern in (
        rf"(short|illumina)?(reads?|fastq|fq|file(name|path)?|path|mate|pair|pe)?_?r?[12]{_FILE}"
        rf"|(reads?|fastq|fq)?({_DIRECTION})(reads?)?{_FILE}|fastq(ftp|url|http)",
        rf"((short|illumina)?reads?|input|sequences?|data)?{_FILE}|(fastq|fq)?(dir|directory|folder)|location",
        rf"u?bam{_FILE}|submittedftp",
        rf"(fasta|fna|assembly|genome|contigs|scaffolds|genbank){_FILE}",
    )
]
_ALSO_READ = re.compile(rf"(long|nanopore|ont|pacbio|hifi)(reads?)?{_FILE}|fastq[3-9]")
_ALWAYS_PATHS = re.compile(r".*(path|dir|directory|folder)s?")
_NOT_READABLE = re.compile(r"(?i).+\.(sam|cram|sra)")
_NO_FILE = re.compile(r"(?i)#?n/?a|nan|null|none|<na>")


def key_of(heading: str) -> str:
    """What is left of a heading without case, spaces and punctuation."""
    return re.sub(r"[\s_#\"-]", "", heading).casefold()


def label_rank(key: str) -> int | None:
    return _RANKS.get(key.replace(".", ""))


def may_hold_paths(key: str) -> bool:
    key = key.replace(".", "")
    return bool(key) and any(pattern.fullmatch(key) for pattern in (*_KINDS, _ALSO_READ))


def is_sequence_name(text: str) -> bool:
    return "." in text and parse_name(text.partition("?")[0] if "://" in text else text).format is not None


def is_no_file(text: str) -> bool:
    return bool(_NO_FILE.fullmatch(text))


def paths_in(text: str) -> list[str]:
    """The files of an entry, which may list several."""
    if not any(mark in text for mark in ";,| "):
        return [text]
    for separator in (r"\s*[;,|]\s*", r"\s+"):
        paths = [path for path in re.split(separator, text) if path]
        if paths and all(map(is_sequence_name, paths)):
            return paths
    return [text]


def names_sequences(text: str) -> bool:
    return is_sequence_name(paths_in(text)[0])


def mentioned_files(text: str) -> list[str]:
    """Whatever in a text is named like a sequence file, even of a format that is not read."""
    if "." not in text:
        return []
    words = paths_in(text) if names_sequences(text) else re.findall(r"[^\s,;|\"()#]+", text)
    return [word for word in words if is_sequence_name(word) or _NOT_READABLE.fullmatch(word)]


class Roles(NamedTuple):
    """The positions of a sheet's columns, by what they are read for."""

    label: int | None
    own: list[int]
    alternatives: list[list[int]]
    also: list[int]

    @classmethod
    def of(cls, keys: list[str], rows: Sequence[list[str]]) -> "Roles":
        ranked = [(rank, i) for i, key in enumerate(keys) if (rank := label_rank(key)) is not None]
        label = min(ranked)[1] if ranked else None
        own = [keys.index(key) for key in OWN_PATHS if key in keys]
        # `forward` may as well hold primers, and `reads` their number.
        others = {
            i: key.replace(".", "")
            for i, key in enumerate(keys)
            if i not in own and may_hold_paths(key)
            if _ALWAYS_PATHS.fullmatch(key) or any(i < len(row) and names_sequences(row[i]) for row in rows)
        }
        also = [i for i, key in others.items() if _ALSO_READ.fullmatch(key)]
        alternatives = [[i for i, key in others.items() if kind.fullmatch(key)] for kind in _KINDS]
        # Of the mates `reads` and `reads2`, the first has no number.
        numbered = {keys[i] for i in own + alternatives[0]}
        also += [i for i in alternatives[1] if f"{keys[i]}2" in numbered and f"{keys[i]}1" not in numbered]
        alternatives[1] = [i for i in alternatives[1] if i not in also]
        if not (own or others):
            alternatives = [_only_reads(keys, rows[:100], label)]
        return cls(label, own, alternatives, also)

    @property
    def has_paths(self) -> bool:
        return bool(self.own or self.also or any(self.alternatives))

    def read_in(self, filled: dict[int, str]) -> list[int]:
        """The columns whose files are read, in a row that has these entries."""

        def having(columns: list[int]) -> list[int]:
            return [i for i in columns if i in filled and not is_no_file(filled[i])]

        also = having(self.also)
        # A BAM or FASTA file beside reads is made from them, or is their reference.
        kinds = [self.own, *(self.alternatives[:2] if also else self.alternatives)]
        chosen = next(filter(None, map(having, kinds)), []) + also
        # A dash beside a file marks an empty cell, and alone it is standard input.
        chosen = [i for i in chosen if filled[i] != "-"] or chosen
        return chosen or [i for i in self.own[:1] if i in filled]  # a folder may be called NA


def _only_reads(keys: list[str], rows: Sequence[list[str]], label: int | None) -> list[int]:
    """Whatever its heading, the one column of FASTQ files, or the two that are numbered as mates."""
    found = {
        i for row in rows for i, entry in enumerate(row[: len(keys)]) if parse_name(entry).format == "FASTQ"
    }
    found.discard(label)
    return sorted(found) if len({keys[i].replace("2", "1") for i in found}) == 1 and len(found) <= 2 else []
