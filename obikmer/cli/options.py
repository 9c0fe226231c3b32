"""Every argument and option, each defined once. Their values are checked by the API."""

from typing import Annotated, Any, Literal

import typer

from obikmer.api import choices


def _argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def _option(flags: str, metavar: str | None, text: str) -> Any:
    return typer.Option(*flags.split(), metavar=metavar, help=text)


def _flag(flags: str, text: str) -> Any:
    return typer.Option(*flags.split(), help=text, show_default=False)


# What is read and written
_INPUTS = _argument("INPUT", "FASTA, FASTQ, BAM or GenBank files, folders or URLs; - is standard input.")
Inputs = Annotated[list[str], _INPUTS]
SampleInputs = Annotated[list[str] | None, _INPUTS]
Index = Annotated[str, _argument("INDEX", "The folder or URL of an index.")]
Indexes = Annotated[list[str], _argument("INDEX", "The folders or URLs of the indexes.")]
Kmers = Annotated[
    list[str], _argument("KMER", "K-mers on either strand, or files that list them; - is standard input.")
]
Leaving = Annotated[
    list[str], _argument("SAMPLE", "Labels, or KEY=VALUE for all samples with that metadata.")
]
Sheet = Annotated[
    str | None, _argument("SHEET", "A CSV or TSV with a column `sample` and columns of metadata.")
]
OldLabel = Annotated[str, _argument("OLD", "The label of a sample.")]
NewLabel = Annotated[str, _argument("NEW", "Its new label.")]
NewIndex = Annotated[str, _option("-o --output", "INDEX", "The folder or URL of the new index.")]
BuiltIndex = Annotated[
    str | None, _option("-o --output", "INDEX", "The folder or URL of the new index.  [required]")
]
Output = Annotated[str | None, _option("-o --output", "FILE", "Write here, not to standard output.")]
Force = Annotated[bool, _flag("--force", "Replace an index at the output, once the new one is complete.")]
NoHeader = Annotated[bool, _flag("--no-header", "Leave out the header line.")]
Json = Annotated[bool, _flag("--json", "Write JSON.")]
Plot = Annotated[str | None, _option("--plot", "FILE", "Also draw a picture: .png, .svg or .pdf.")]
Cache = Annotated[
    str | None, _option("--cache", "FOLDER", "Keep what is fetched of a remote index here, for later runs.")
]
CacheSize = Annotated[
    str | None, _option("--cache-size", "SIZE", "The most that --cache holds.  [default: 10G]")
]

# Samples
Samples = Annotated[
    str | None,
    _option("--samples", "SHEET", "A CSV or TSV of samples, files and metadata, or a list of paths."),
]
Label = Annotated[str | None, _option("--label", "NAME", "Pool all inputs as one sample.")]
Group = Annotated[
    choices.Grouping,
    _option("--group", None, "What makes a sample. A library is mates with their lanes and chunks."),
]
Replace = Annotated[bool, _flag("--replace", "Count a known sample again, from the files given.")]
SkipExisting = Annotated[bool, _flag("--skip-existing", "Leave out the samples whose labels are known.")]
Unset = Annotated[
    list[str] | None, _option("--unset", "KEY", "Delete this key from every sample. Repeatable.")
]
Undo = Annotated[bool, _flag("--undo", "Allow changes again.")]
DryRun = Annotated[bool, _flag("--dry-run", "Print the samples and their files as a sheet, and stop.")]

# Which k-mers are kept
K = Annotated[int, _option("-k", "N", "K-mer length, 11 to 63.")]
M = Annotated[
    int | None,
    _option("-m", "N", "Minimizer length, 5 to min(k - 1, 31).  [default: dense 15 or more, else 11]"),
]
Theta = Annotated[float, _option("--theta", "X", "Drop k-mers of at most this entropy; 0 keeps all.")]
LevelMax = Annotated[int, _option("--level-max", "N", "The longest word of the entropy score.")]
MinCount = Annotated[
    str | None,
    _option("--min-count", "N|auto", "Drop what a sample has fewer times; auto finds the error valley."),
]
MaxCount = Annotated[int | None, _option("--max-count", "N", "Drop what a sample has more times.")]

# How an index is laid out
_PAYLOAD = _option("--payload", None, "What is kept of each k-mer and sample.")
Payload = Annotated[choices.Payload, _PAYLOAD]
NewPayload = Annotated[choices.Payload | None, _PAYLOAD]
Layout = Annotated[
    choices.LayoutName | None,
    _option("--layout", None, "dense is small and exact; mphf can hold fingerprints.  [default: dense]"),
]
NewLayout = Annotated[
    choices.LayoutName | None,
    _option("--layout", None, "The layout of the result.  [default: that of the (first) index]"),
]
NewM = Annotated[
    int | None, _option("-m", "N", "Its minimizer length.  [default: as it is, or as its layout has it]")
]
_EVIDENCE = _option("--evidence", None, "approx is smaller, and has false positives.")
Evidence = Annotated[choices.EvidenceKind, _EVIDENCE]
NewEvidence = Annotated[choices.EvidenceKind | None, _EVIDENCE]
B = Annotated[int | None, _option("-b", "BITS", "Fingerprint size for approx, 1 to 32.  [default: 8]")]
Z = Annotated[int | None, _option("-z", "N", "Consecutive k-mers that make a hit for approx.  [default: 1]")]
BlockBits = Annotated[
    int | None, _option("--block-bits", "N", "Index one unitig chunk in 2^N: smaller, but slower.")
]
PartitionBits = Annotated[
    int | None, _option("--partition-bits", "N", "Make 2^N partitions.  [default: from the data]")
]
Abundances = Annotated[
    bool, _flag("--abundances", "Count a record as often as its header says: ka:f:, km:f:, KC:i: or ;size=.")
]
Ntcard = Annotated[str | None, _option("--ntcard", "HIST", "Size the work from this ntCard histogram.")]
Small = Annotated[bool, _flag("--small", "Join only the latest small layers, and leave the large ones.")]
KeepIntermediate = Annotated[bool, _flag("--keep-intermediate", "Keep the super-k-mer blocks.")]

# Of `filter` and the commands that give k-mers, under their names in the API, with their defaults
CHOICES = {
    "keep": (
        Annotated[
            list[str] | None,
            _option("--keep", "SAMPLE", "Keep only these samples: a label, or KEY=A|B. Repeatable."),
        ],
        None,
    ),
    "drop": (
        Annotated[list[str] | None, _option("--drop", "SAMPLE", "Leave out these samples. Repeatable.")],
        None,
    ),
    "ingroup": (
        Annotated[
            list[str] | None,
            _option("--ingroup", "KEY=VALUE", "The samples that must hold a k-mer. Repeatable."),
        ],
        None,
    ),
    "outgroup": (
        Annotated[
            list[str] | None, _option("--outgroup", "KEY=VALUE", "The samples that must lack it. Repeatable.")
        ],
        None,
    ),
    "min_ingroup": (
        Annotated[
            int | None, _option("--min-ingroup", "N", "How many of the ingroup must hold it.  [default: all]")
        ],
        None,
    ),
    "max_outgroup": (
        Annotated[int, _option("--max-outgroup", "N", "How many of the outgroup may hold it.")],
        0,
    ),
    "min_samples": (
        Annotated[int | None, _option("--min-samples", "N", "How many kept samples must hold it.")],
        None,
    ),
    "max_samples": (
        Annotated[int | None, _option("--max-samples", "N", "How many kept samples may hold it.")],
        None,
    ),
    "min_total": (
        Annotated[
            int | None, _option("--min-total", "N", "The least sum of its counts in the kept samples.")
        ],
        None,
    ),
    "max_total": (Annotated[int | None, _option("--max-total", "N", "The greatest sum of them.")], None),
    "group_by": (
        Annotated[
            str | None, _option("--group-by", "KEY", "Make one column of each value of this metadata.")
        ],
        None,
    ),
    "aggregate": (
        Annotated[
            choices.Aggregate | None, _option("--aggregate", None, "What that column has.  [default: sum]")
        ],
        None,
    ),
}

# dump and export
Sorted = Annotated[bool, _flag("--sorted", "In the order of the k-mers, by way of a temporary file.")]
DumpFormat = Annotated[
    choices.MatrixFormat, _option("--format", None, "long has a row for each value that is not zero.")
]
Sparse = Annotated[bool, _flag("--sparse", "Write compressed sparse rows, for SciPy and anndata.")]
NewExport = Annotated[str, _option("-o --output", "OUT.zarr", "The folder or URL of the Zarr group.")]
ForceExport = Annotated[bool, _flag("--force", "Replace an export at the output.")]

# unitigs
Maximal = Annotated[bool, _flag("--maximal", "Assemble the maximal unitigs of the whole de Bruijn graph.")]
GraphFormat = Annotated[
    choices.GraphFormat, _option("--format", None, "gfa adds the links between maximal unitigs.")
]
UnitigMatrix = Annotated[
    str | None, _option("--matrix", "FILE", "Also write maximal unitigs x samples, as TSV.")
]
UnitigMatrixFormat = Annotated[
    choices.MatrixFormat, _option("--matrix-format", None, "long has a row for each value that is not zero.")
]
UnitigValue = Annotated[
    choices.UnitigValue,
    _option("--value", None, "In --matrix: the share of k-mers that a sample has, or their mean count."),
]

# query
QueryFormat = Annotated[
    choices.HitFormat, _option("--format", None, "All but tsv list only the samples hit.")
]
Value = Annotated[
    choices.HitValue,
    _option("--value", None, "Per sample: positions held, their fraction, or their mean count."),
]
MinFraction = Annotated[
    float, _option("--min-fraction", "X", "Leave out records with a smaller share of k-mers found.")
]
MinValue = Annotated[
    float, _option("--min-value", "X", "Leave out samples with a smaller value, and records left with none.")
]
RowsBy = Annotated[
    Literal["record", "file"], _option("--by", None, "One row for each record, or for each file.")
]
GivenSequences = Annotated[
    list[str] | None, _option("--sequence", "LETTERS", "A sequence to query, in place of a file. Repeatable.")
]
Detail = Annotated[bool, _flag("--detail", "Add the value at each position, with jsonl or fasta.")]
Top = Annotated[int | None, _option("--top", "N", "Keep only each record's best N samples.")]

# screen
ReadInputs = Annotated[
    list[str], _argument("INPUT", "FASTQ or FASTA files, folders or URLs; - is standard input.")
]
ReadsFolder = Annotated[
    str, _option("-o --output", "FOLDER", "A folder or URL; - is standard output, for one input.")
]
Deplete = Annotated[bool, _flag("--deplete", "Keep the reads that do not match.")]
Sensitive = Annotated[
    bool, _flag("--sensitive", "Match noisy reads too, as host depletion must. It replaces the next two.")
]
RestFolder = Annotated[str | None, _option("--rest", "FOLDER", "Also write the other reads, here.")]
SummaryFile = Annotated[
    str | None, _option("--summary", "FILE", "Write a TSV of each input's reads and bases, in and out.")
]
KeepFolders = Annotated[bool, _flag("--keep-folders", "Outputs keep their paths below the folder given.")]
MinFound = Annotated[int, _option("--min-found", "N", "A match has at least this many k-mers found.")]
MatchFraction = Annotated[
    float, _option("--min-fraction", "X", "A match has at least this share of its k-mers found.")
]
Against = Annotated[
    list[str] | None, _option("--against", "SAMPLES", "Count only what these samples hold. Repeatable.")
]
Interleaved = Annotated[bool, _flag("--interleaved", "Each read is followed by its mate.")]
Paired = Annotated[bool, _flag("--paired", "The inputs are mates two by two, whatever their names.")]
ReadGroup = Annotated[
    Literal["pair", "file"],
    _option("--group", None, "pair finds mates by their names; file screens each alone."),
]

# superkmers
Dereplicate = Annotated[bool, _flag("--dereplicate", "Write each super-k-mer once, with its count.")]
CompactedMinCount = Annotated[
    int | None, _option("--min-count", "N", "Keep the k-mers seen this often, and write them compacted.")
]

# spectrum and distance
Sample = Annotated[str | None, _option("--sample", "NAME", "Only this sample.")]
Histo = Annotated[bool, _flag("--histo", "Write one sample as the two bare columns that GenomeScope reads.")]
Metrics = Annotated[
    list[str] | None,
    _option(
        "--metric",
        "NAME",
        "bray-curtis (the default), relfreq-bray-curtis, euclidean, relfreq-euclidean, hellinger, "
        "jensen-shannon, jaccard, hamming, mash, or all of these; or containment. "
        "Repeatable: several take one pass, and need -o FOLDER/ or -o PREFIX.",
    ),
]
Threshold = Annotated[int, _option("--threshold", "N", "The least count at which a k-mer is present.")]
DistanceFormat = Annotated[
    Literal["tsv", "phylip", "lsmat"], _option("--format", None, "lsmat is for scikit-bio and QIIME 2.")
]
Tree = Annotated[
    Literal["nj", "upgma"] | None, _option("--tree", None, "Write a Newick tree, not the matrix.")
]
BareLabels = Annotated[bool, _flag("--bare-labels", "Leave a tree's labels unquoted, as R's ape wants them.")]
Pcoa = Annotated[str | None, _option("--pcoa", "FILE", "Also draw an ordination: .png, .svg or .pdf.")]
ColorBy = Annotated[str | None, _option("--color-by", "KEY", "Colour the ordination by this metadata.")]

# estimate evidence
FalsePositives = Annotated[float | None, _option("--fp", "RATE", "False positives per window, 2^-(bz).")]
ReadLength = Annotated[int, _option("--read-length", "N", "The length of a query.")]
Layers = Annotated[int, _option("--layers", "N", "How many layers a query probes.")]

# Of every command
Quiet = Annotated[bool, _flag("-q --quiet", "Print only warnings and errors on standard error.")]

# Of every command that computes, under their names in the API
COMPUTE = {
    "workers": Annotated[
        int | None, _option("--workers", "N", "Threads on this machine.  [default: the cores allowed]")
    ],
    "memory": Annotated[str | None, _option("--memory", "SIZE", "A cap on the whole local run, such as 2G.")],
    "max_open_files": Annotated[
        int | None, _option("--max-open-files", "N", "A cap on file descriptors.  [default: from ulimit]")
    ],
    "scratch": Annotated[
        str | None, _option("--scratch", "FOLDER", "Where intermediates go.  [default: the index or TMPDIR]")
    ],
    "scheduler": Annotated[str | None, _option("--scheduler", "ADDRESS", "Run on this Dask scheduler.")],
    "scheduler_file": Annotated[
        str | None, _option("--scheduler-file", "FILE", "Run on the Dask scheduler that wrote this file.")
    ],
    "dashboard": Annotated[
        str | None, _option("--dashboard", "[HOST:]PORT", "Serve Dask's dashboard, by default on loopback.")
    ],
    "report": Annotated[
        str | None, _option("--report", "FILE", "Keep a .json or .html report up to date while this runs.")
    ],
}
