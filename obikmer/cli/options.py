"""The arguments and options of the commands, each defined once. Their values are checked by the API."""

from typing import Annotated, Any, Literal

import typer

from obikmer.api import choices


class OptionGroup(dict[str, Any]):
    """Options that a command hands to the API together. A subclass lists them, under their names there.

    A command's parameter of such a type stands for them all, and gets the values that are not None.
    """


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def option(flags: str, metavar: str | None, text: str) -> Any:
    return typer.Option(*flags.split(), metavar=metavar, help=text)


def flag(flags: str, text: str) -> Any:
    return typer.Option(*flags.split(), help=text, show_default=False)


def member(name: str, metavar: str | None, text: str, default: Any = None) -> Any:
    """An option that is defined in its `OptionGroup`, since no other place has it."""
    return typer.Option(default, name, metavar=metavar, help=text)


# What is read and written
_INPUTS = argument("INPUT", "FASTA, FASTQ, BAM or GenBank files, folders or URLs; - is standard input.")
Inputs = Annotated[list[str], _INPUTS]
SampleInputs = Annotated[list[str] | None, _INPUTS]
Index = Annotated[str, argument("INDEX", "The folder or URL of an index.")]
Indexes = Annotated[list[str], argument("INDEX", "The folders or URLs of the indexes.")]
Kmers = Annotated[
    list[str], argument("KMER", "K-mers on either strand, or files that list them; - is standard input.")
]
Leaving = Annotated[list[str], argument("SAMPLE", "Labels, or KEY=VALUE for all samples with that metadata.")]
Sheet = Annotated[
    str | None, argument("SHEET", "A CSV or TSV with a column `sample` and columns of metadata.")
]
OldLabel = Annotated[str, argument("OLD", "The label of a sample.")]
NewLabel = Annotated[str, argument("NEW", "Its new label.")]
NewIndex = Annotated[str, option("-o --output", "INDEX", "The folder or URL of the new index.")]
BuiltIndex = Annotated[
    str | None, option("-o --output", "INDEX", "The folder or URL of the new index.  [required]")
]
Output = Annotated[str | None, option("-o --output", "FILE", "Write here, not to standard output.")]
Force = Annotated[bool, flag("--force", "Replace an index at the output, once the new one is complete.")]
NoHeader = Annotated[bool, flag("--no-header", "Leave out the header line.")]
Json = Annotated[bool, flag("--json", "Write JSON.")]
Plot = Annotated[str | None, option("--plot", "FILE", "Also draw a picture: .png, .svg or .pdf.")]


class Caching(OptionGroup):
    """Of every command that may read a remote index."""

    cache: str | None = member(
        "--cache", "FOLDER", "Keep what is fetched of a remote index here, for later runs."
    )
    cache_size: str | None = member("--cache-size", "SIZE", "The most that --cache holds.  [default: 10G]")


class Sampling(OptionGroup):
    """Which files make a sample."""

    samples: str | None = member(
        "--samples", "SHEET", "A CSV or TSV of samples, files and metadata, or a list of paths."
    )
    label: str | None = member("--label", "NAME", "Pool all inputs as one sample.")
    group: choices.Grouping = member(
        "--group",
        None,
        "What makes a sample. A library is mates with their lanes and chunks.",
        default="pair",
    )


# Changing samples
Replace = Annotated[bool, flag("--replace", "Count a known sample again, from the files given.")]
SkipExisting = Annotated[bool, flag("--skip-existing", "Leave out the samples whose labels are known.")]
Unset = Annotated[
    list[str] | None, option("--unset", "KEY", "Delete this key from every sample. Repeatable.")
]
Undo = Annotated[bool, flag("--undo", "Allow changes again.")]
DryRun = Annotated[bool, flag("--dry-run", "Print the samples and their files as a sheet, and stop.")]

# Which k-mers are kept
K = Annotated[int, option("-k", "N", "K-mer length, 11 to 63.")]
M = Annotated[
    int | None,
    option("-m", "N", "Minimizer length, 5 to min(k - 1, 31).  [default: dense 15 or more, else 11]"),
]
Theta = Annotated[float, option("--theta", "X", "Drop k-mers of at most this entropy; 0 keeps all.")]
LevelMax = Annotated[int, option("--level-max", "N", "The longest word of the entropy score.")]
MinCount = Annotated[
    str | None,
    option("--min-count", "N|auto", "Drop what a sample has fewer times; auto finds the error valley."),
]
MaxCount = Annotated[int | None, option("--max-count", "N", "Drop what a sample has more times.")]

# How an index is laid out
_PAYLOAD = option("--payload", None, "What is kept of each k-mer and sample.")
NewPayload = Annotated[choices.Payload | None, _PAYLOAD]
NewLayout = Annotated[
    choices.LayoutName | None,
    option("--layout", None, "The layout of the result.  [default: that of the (first) index]"),
]
NewM = Annotated[
    int | None, option("-m", "N", "Its minimizer length.  [default: as it is, or as its layout has it]")
]
_EVIDENCE = option("--evidence", None, "approx is smaller, and has false positives.")
NewEvidence = Annotated[choices.EvidenceKind | None, _EVIDENCE]
B = Annotated[int | None, option("-b", "BITS", "Fingerprint size for approx, 1 to 32.  [default: 8]")]
Z = Annotated[int | None, option("-z", "N", "Consecutive k-mers that make a hit for approx.  [default: 1]")]
BlockBits = Annotated[
    int | None, option("--block-bits", "N", "Index one unitig chunk in 2^N: smaller, but slower.")
]
PartitionBits = Annotated[
    int | None, option("--partition-bits", "N", "Make 2^N partitions.  [default: from the data]")
]
Abundances = Annotated[
    bool, flag("--abundances", "Count a record as often as its header says: ka:f:, km:f:, KC:i: or ;size=.")
]
Ntcard = Annotated[str | None, option("--ntcard", "HIST", "Size the work from this ntCard histogram.")]
Small = Annotated[bool, flag("--small", "Join only the latest small layers, and leave the large ones.")]
KeepIntermediate = Annotated[bool, flag("--keep-intermediate", "Keep the super-k-mer blocks.")]


class Building(OptionGroup):
    """Of `build` and its forecast."""

    k: K = 31
    m: M = None
    theta: Theta = 0.7
    level_max: LevelMax = 6
    min_count: MinCount = "1"
    max_count: MaxCount = None
    payload: Annotated[choices.Payload, _PAYLOAD] = "counts"
    layout: choices.LayoutName | None = member(
        "--layout", None, "dense is small and exact; mphf can hold fingerprints.  [default: dense]"
    )
    evidence: Annotated[choices.EvidenceKind, _EVIDENCE] = "exact"
    b: B = None
    z: Z = None
    block_bits: BlockBits = None
    partition_bits: PartitionBits = None
    abundances: Abundances = False
    ntcard: Ntcard = None


class Choosing(OptionGroup):
    """Of `filter` and the commands that give k-mers."""

    keep: list[str] | None = member(
        "--keep", "SAMPLE", "Keep only these samples: a label, or KEY=A|B. Repeatable."
    )
    drop: list[str] | None = member("--drop", "SAMPLE", "Leave out these samples. Repeatable.")
    ingroup: list[str] | None = member(
        "--ingroup", "KEY=VALUE", "The samples that must hold a k-mer. Repeatable."
    )
    outgroup: list[str] | None = member(
        "--outgroup", "KEY=VALUE", "The samples that must lack it. Repeatable."
    )
    min_ingroup: int | None = member(
        "--min-ingroup", "N", "How many of the ingroup must hold it.  [default: all]"
    )
    max_outgroup: int = member("--max-outgroup", "N", "How many of the outgroup may hold it.", default=0)
    min_samples: int | None = member("--min-samples", "N", "How many kept samples must hold it.")
    max_samples: int | None = member("--max-samples", "N", "How many kept samples may hold it.")
    min_total: int | None = member("--min-total", "N", "The least sum of its counts in the kept samples.")
    max_total: int | None = member("--max-total", "N", "The greatest sum of them.")
    group_by: str | None = member("--group-by", "KEY", "Make one column of each value of this metadata.")
    aggregate: choices.Aggregate | None = member("--aggregate", None, "What that column has.  [default: sum]")


# dump and export
Sorted = Annotated[bool, flag("--sorted", "In the order of the k-mers, by way of a temporary file.")]
DumpFormat = Annotated[
    choices.MatrixFormat, option("--format", None, "long has a row for each value that is not zero.")
]
Sparse = Annotated[bool, flag("--sparse", "Write compressed sparse rows, for SciPy and anndata.")]
NewExport = Annotated[str, option("-o --output", "OUT.zarr", "The folder or URL of the Zarr group.")]
ForceExport = Annotated[bool, flag("--force", "Replace an export at the output.")]

# unitigs
UnitigMatrixFormat = Annotated[
    choices.MatrixFormat, option("--matrix-format", None, "long has a row for each value that is not zero.")
]

# query
GivenSequences = Annotated[
    list[str] | None, option("--sequence", "LETTERS", "A sequence to query, in place of a file. Repeatable.")
]

# screen
ReadInputs = Annotated[
    list[str], argument("INPUT", "FASTQ or FASTA files, folders or URLs; - is standard input.")
]
ReadsFolder = Annotated[
    str, option("-o --output", "FOLDER", "A folder or URL; - is standard output, for one input.")
]

# superkmers
Dereplicate = Annotated[bool, flag("--dereplicate", "Write each super-k-mer once, with its count.")]
CompactedMinCount = Annotated[
    int | None, option("--min-count", "N", "Keep the k-mers seen this often, and write them compacted.")
]

# spectrum and distance
Sample = Annotated[str | None, option("--sample", "NAME", "Only this sample.")]
Histo = Annotated[bool, flag("--histo", "Write one sample as the two bare columns that GenomeScope reads.")]
Metrics = Annotated[
    list[str] | None,
    option(
        "--metric",
        "NAME",
        "bray-curtis (the default), relfreq-bray-curtis, euclidean, relfreq-euclidean, hellinger, "
        "jensen-shannon, jaccard, hamming, mash, or all of these; or containment. "
        "Repeatable: several take one pass, and need -o FOLDER/ or -o PREFIX.",
    ),
]
Threshold = Annotated[int, option("--threshold", "N", "The least count at which a k-mer is present.")]
DistanceFormat = Annotated[
    Literal["tsv", "phylip", "lsmat"], option("--format", None, "lsmat is for scikit-bio and QIIME 2.")
]
Tree = Annotated[
    Literal["nj", "upgma"] | None, option("--tree", None, "Write a Newick tree, not the matrix.")
]
BareLabels = Annotated[bool, flag("--bare-labels", "Leave a tree's labels unquoted, as R's ape wants them.")]
Pcoa = Annotated[str | None, option("--pcoa", "FILE", "Also draw an ordination: .png, .svg or .pdf.")]
ColorBy = Annotated[str | None, option("--color-by", "KEY", "Colour the ordination by this metadata.")]

# estimate evidence
FalsePositives = Annotated[float | None, option("--fp", "RATE", "False positives per window, 2^-(bz).")]
ReadLength = Annotated[int, option("--read-length", "N", "The length of a query.")]
Layers = Annotated[int, option("--layers", "N", "How many layers a query probes.")]

# Of every command
Quiet = Annotated[bool, flag("-q --quiet", "Print only warnings and errors on standard error.")]

# Of every command that computes, under their names in the API
COMPUTE = {
    "workers": Annotated[
        int | None, option("--workers", "N", "Threads on this machine.  [default: the cores allowed]")
    ],
    "memory": Annotated[str | None, option("--memory", "SIZE", "A cap on the whole local run, such as 2G.")],
    "max_open_files": Annotated[
        int | None, option("--max-open-files", "N", "A cap on file descriptors.  [default: from ulimit]")
    ],
    "scratch": Annotated[
        str | None, option("--scratch", "FOLDER", "Where intermediates go.  [default: the index or TMPDIR]")
    ],
    "scheduler": Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this Dask scheduler.")],
    "scheduler_file": Annotated[
        str | None, option("--scheduler-file", "FILE", "Run on the Dask scheduler that wrote this file.")
    ],
    "dashboard": Annotated[
        str | None, option("--dashboard", "[HOST:]PORT", "Serve Dask's dashboard, by default on loopback.")
    ],
    "report": Annotated[
        str | None, option("--report", "FILE", "Keep a .json or .html report up to date while this runs.")
    ],
}
