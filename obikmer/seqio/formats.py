"""What a file holds, judged by its first bytes, and what its name suggests."""

import codecs
import re
from typing import Literal, NamedTuple

Format = Literal["FASTA", "FASTQ", "GenBank", "BAM"]
BAM_MAGIC = b"BAM\x01"


class Malformed(Exception):
    """The content is not what it should be. Whoever catches this knows the file and the place."""


class BadLine(Malformed):
    """The fault is in this line of a sheet or a list."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


class NotSequences(Malformed):
    """The content is of another kind altogether."""


class NeedsConversion(NotSequences):
    """The content is sequences, in a format that is not read. `advice` names it, and says what to do."""

    def __init__(self, advice: str) -> None:
        super().__init__(advice)
        self.advice = advice

    def __str__(self) -> str:
        return f"this seems to be {self.advice}"


class FileName(NamedTuple):
    """A file's name without its format and compression extensions, and what those suggest."""

    stem: str
    format: Format | None
    compressed: bool


_EXTENSIONS: dict[str, Format] = {
    **dict.fromkeys(["fa", "fasta", "fna", "fas", "fsa", "ffn", "frn", "mfa", "fsa_nt"], "FASTA"),
    **dict.fromkeys(["fq", "fastq", "fastqsanger"], "FASTQ"),
    **dict.fromkeys(["gb", "gbk", "gbff", "gbf", "genbank"], "GenBank"),
    **dict.fromkeys(["bam", "ubam"], "BAM"),
}
_COMPRESSION_SUFFIXES = {
    **dict.fromkeys(["gz", "gzip"], "gzip"),
    **dict.fromkeys(["bgz", "bgzf"], "BGZF"),
    **dict.fromkeys(["bz2", "bzip2"], "bzip2"),
    **dict.fromkeys(["zst", "zstd"], "zstd"),
    "xz": "xz",
}
_NAME = re.compile(
    rf"(.+?)(?:\.({'|'.join(_EXTENSIONS)}|seq))?(?:\.txt)?((?:\.(?:{'|'.join(_COMPRESSION_SUFFIXES)}))*)",
    re.IGNORECASE | re.DOTALL,
)

BGZF_HEADER = re.compile(rb"\x1f\x8b\x08\x04.{6}\x06\x00BC\x02\x00(..)", re.DOTALL)
_COMPRESSIONS = {
    "BGZF": BGZF_HEADER.pattern,
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_ANY_COMPRESSION = re.compile(
    b"|".join(b"(?P<%b>%b)" % (name.encode(), magic) for name, magic in _COMPRESSIONS.items()), re.DOTALL
)

_SAMTOOLS = "Convert it with `samtools fastq`."
_UNPACK = "Unpack it and give the files or their folder."
_CONVERT = "Convert its sequences to FASTA."
_OTHER_SEQUENCES = {
    rb"CRAM[\x01-\x04]": f"a CRAM file. {_SAMTOOLS}",
    rb"@(HD\tVN|SQ\t[A-Z]{2}|RG\tID|PG\tID):": f"a SAM file. {_SAMTOOLS}",
    rb"[^\s>@]+\t\d+\t\S+\t\d+\t\d+\t(\*|(\d+[MIDNSHP=X])+)\t": f"a SAM file. {_SAMTOOLS}",
    rb"NCBI\.sra|NCBInenc": "an SRA archive. Convert it with `fasterq-dump`.",
    rb"\x43\x27\x41\x1a|\x1a\x41\x27\x43": "a 2bit file. Convert it with `twoBitToFa`.",
    rb"ID   \S": f"an EMBL or UniProt file. {_CONVERT}",
    rb"H\tVN:Z:|S\t\S+\t": f"a GFA graph. {_CONVERT}",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with `git lfs pull`.",
}
_OTHER_KINDS = {
    rb".{257}ustar(\x00|  \x00)": f"a tar archive. {_UNPACK}",
    rb"PK(\x03\x04|\x05\x06|\x07\x08)": f"a zip archive. {_UNPACK}",
    rb"7z\xbc\xaf|Rar!\x1a": f"a 7-Zip or RAR archive. {_UNPACK}",
    rb"\x1f\x9d|\x04\x22\x4d\x18": "compressed with `compress` or LZ4. Decompress it first.",
    rb"\x89HDF|\x8bPOD": "raw signal or other HDF5 or POD5 data. Give the called bases as FASTQ.",
    rb"(?i)\s*<(!doctype|!--|html|head|body|title|h1|\?xml|error)": (
        "an HTML or XML page, such as a server's error page. Check the address and download it again."
    ),
    rb"LOCUS [^\r\n]* \d+ aa\b": "protein sequences (GenPept). Give nucleotide sequences.",
    rb"##gff": f"a GFF file. {_CONVERT}",
    rb"##fileformat=VCF|BCF\x02": "a variant file. Give the reads or the assembly.",
    rb"(?i)[ACGTUN]{11,}\s*([\r\n]|\Z)": "sequence without a header. Put a line such as `>name` before it.",
}
_PREAMBLE = re.compile(rb"(?:[\s\x1a]+|\xef\xbb\xbf|;[^\r\n\x00]*)*+")
_GENBANK = re.compile(rb"(?:\A|[\r\n])LOCUS[ \t]|\A[^\r\n]*Genetic Sequence Data Bank")


def parse_name(name: str) -> FileName:
    match = _NAME.fullmatch(name)
    if match is None:
        return FileName(name, None, False)
    return FileName(match[1], _EXTENSIONS.get((match[2] or "").lower()), bool(match[3]))


def split_compression(name: str) -> tuple[str, str | None]:
    """A name without its suffix of compression, and the compression that this stands for."""
    rest, dot, suffix = name.rpartition(".")
    compression = _COMPRESSION_SUFFIXES.get(suffix.lower()) if dot else None
    return rest if compression else name, compression


def detect_compression(head: bytes) -> str | None:
    match = _ANY_COMPRESSION.match(head)
    return match.lastgroup if match else None


def detect_wide_encoding(head: bytes) -> str | None:
    """The codec of UTF-16 or UTF-32 text, with or without a byte-order mark."""
    if head.isascii() and 0 not in head:
        return None
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if re.match(rb"([\t-~]\x00){2}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\x00[\t-~]){2}", head) else None


def preamble_size(head: bytes) -> int:
    """How many bytes of blank lines, comments and byte-order marks come first."""
    preamble = _PREAMBLE.match(head)
    return preamble.end() if preamble else 0


def detect_format(head: bytes) -> Format | None:
    """The format of text that starts with `head`; None if that is all blank lines and comments."""
    if head.startswith(BAM_MAGIC):
        return "BAM"
    content = head[preamble_size(head) :]
    if not content:
        return None
    for magic, advice in _OTHER_SEQUENCES.items():
        if re.match(magic, content, re.DOTALL):
            raise NeedsConversion(advice)
    for magic, kind in _OTHER_KINDS.items():
        if re.match(magic, content, re.DOTALL):
            raise NotSequences(f"this seems to be {kind}")
    if content.startswith((b">", b"@")):
        return "FASTA" if content.startswith(b">") else "FASTQ"
    if b"\0" in content:
        raise NotSequences("this is binary data from its first bytes, not FASTA, FASTQ, GenBank or BAM.")
    if _GENBANK.search(content):
        return "GenBank"
    start = content.splitlines()[0][:40].decode("utf-8", "replace")
    raise NotSequences(f"this is not FASTA (>), FASTQ (@) or GenBank (LOCUS): it starts with {start!r}.")
