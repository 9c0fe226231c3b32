"""How NCBI and sequencers name the files and folders that they write."""

import posixpath
import re
from collections.abc import Container

from obikmer.seqio.formats import parse_name

_ACCESSION = re.compile(r"GC[AF]_\d+\.\d+")
_GENOME = re.compile(r"(?P<assembly>(.*_)?)genomic")
_CUT_FROM_GENOME = re.compile(r"(.*_)?(cds|rna)_from_genomic")
_DERIVED = re.compile(r"(.*_)?((cds|rna)(_from_genomic)?|gene|pseudo_without_product|wgsmaster|[35]p_utr)")
_NAMED_BY_FOLDER = re.compile(r"genomic|chr.*|.*\.scaf")

_BARCODE = re.compile(r"(.*[_-])?barcode_?\d+|unclassified", re.IGNORECASE)
_PASSED = re.compile(r"(fastq_|bam_)?pass")
_FAILED = re.compile(r"(fastq_|bam_)?(fail|skip)")
# MinKNOW: FLOWCELL_pass_BARCODE_RUN_N, without "pass" if nothing is filtered. Guppy: fastq_runid_RUN_N_M.
NANOPORE_CHUNK = re.compile(
    r"(?P<library>.+_(pass|fail)_(.+_)?[0-9a-f]{4,}|.+(_[0-9a-f]{8}){2}|(fastq|bam)_runid_[0-9a-f]+)(_\d+){1,2}",
    re.DOTALL,
)
_PACBIO_GOOD = re.compile(r"\.(hifi_reads|subreads|ccs)\.")
_PACBIO_REJECTED = re.compile(r"\.(fail_reads|scraps)\.")
_READ_SUFFIX = re.compile(r"([._-]S\d+)?([._-]L\d+)?[._-]([Rr]|read)?[12][PU]?([._-].*)?$")


def is_cut_from_genome(file_name: str) -> bool:
    return bool(_CUT_FROM_GENOME.fullmatch(parse_name(file_name).stem))


def derived_by_ncbi(paths: list[str]) -> set[str]:
    """Of the sequence files of one folder, the genes, transcripts and second copies of an NCBI genome."""
    names = {path: parse_name(posixpath.basename(path)) for path in paths}
    derived = {path for path, name in names.items() if _CUT_FROM_GENOME.fullmatch(name.stem)}
    in_download = [path for path in paths if _ACCESSION.search(path) or "ncbi_dataset/" in path]
    genomes = {p: m for p in in_download if p not in derived and (m := _GENOME.fullmatch(names[p].stem))}
    if genomes or any(_NAMED_BY_FOLDER.fullmatch(names[path].stem) for path in in_download):
        derived.update(path for path in in_download if _DERIVED.fullmatch(names[path].stem))
    as_fasta = {
        names[path].stem for path in in_download if path not in derived and names[path].format == "FASTA"
    }
    for path, genome in genomes.items():
        if names[path].format == "GenBank" and (genome[0] in as_fasta if genome["assembly"] else as_fasta):
            derived.add(path)
    return derived


def rejected_by_pacbio(file_names: list[str]) -> set[str]:
    """Of the sequence files of one folder, the scraps and failed reads that lie beside the good ones."""
    if not any(_PACBIO_GOOD.search(name) for name in file_names):
        return set()
    return set(filter(_PACBIO_REJECTED.search, file_names))


def why_not_entered(folder: str, siblings: Container[str]) -> str | None:
    """Why a search leaves a folder out, if it does."""
    if _ACCESSION.match(folder) and folder.endswith("_assembly_structure"):
        return "derived from a genome by NCBI"
    if _FAILED.fullmatch(folder) and any(name in siblings for name in ("pass", "fastq_pass", "bam_pass")):
        return "reads that failed the Nanopore quality filter"
    if folder == "fail_reads" and "hifi_reads" in siblings:
        return "reads that PacBio's software rejected"
    if folder == "bam_pass" and "fastq_pass" in siblings:
        return "another copy of the reads of fastq_pass"
    return None


def sample_of_folder(folder: str, stem: str, *, holds_reads: bool) -> str | None:
    """The label of a file that is one of several parts of a sample by the custom of its folder."""
    above, name = posixpath.split(folder)
    if not holds_reads:
        return name if _ACCESSION.fullmatch(name) and _NAMED_BY_FOLDER.fullmatch(stem) else None
    chunk = NANOPORE_CHUNK.fullmatch(stem)
    if _BARCODE.fullmatch(name):
        return name
    if chunk and f"_{name}_" in stem and not (_PASSED.fullmatch(name) or _FAILED.fullmatch(name)):
        return name  # a barcode with an alias
    if _PASSED.fullmatch(posixpath.basename(above)) and (chunk or above.endswith("_pass")):
        return name
    return chunk["library"] if chunk else None


def without_read_suffix(stem: str) -> str:
    """The name of a FASTQ file without Illumina's sample number, lane and mate number."""
    return _READ_SUFFIX.sub("", stem)
