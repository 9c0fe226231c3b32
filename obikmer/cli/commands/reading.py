"""The commands that write results. `compute` holds the options of `options.COMPUTE`."""

import logging
from typing import Any, Literal

import obikmer
from obikmer.analysis.tables import tsv_field
from obikmer.api import choices
from obikmer.api.output import OutputPlaces, result_file, result_path, write_text
from obikmer.cli import kmer_arguments, reports
from obikmer.cli import options as o
from obikmer.errors import UsageError
from obikmer.runtime.watching.display import count_text

log = logging.getLogger(__name__)


def info(index: o.Index, as_json: o.Json = False, output: o.Output = None, *, caching: o.Caching) -> None:
    """Describe an index: parameters, samples, layers, size."""
    facts = obikmer.open(index, **caching).info()
    write_text(reports.as_json(facts) if as_json else reports.info(facts), output, [index])


class _Querying(o.OptionGroup):
    format: choices.HitFormat = o.member(
        "--format", None, "All but tsv list only the samples hit.", default="tsv"
    )
    value: choices.HitValue = o.member(
        "--value", None, "Per sample: positions held, their fraction, or their mean count.", default="count"
    )
    min_fraction: float = o.member(
        "--min-fraction", "X", "Leave out records with a smaller share of k-mers found.", default=0.0
    )
    min_value: float = o.member(
        "--min-value", "X", "Leave out samples with a smaller value, and records left with none.", default=0.0
    )
    top: int | None = o.member("--top", "N", "Keep only each record's best N samples.")
    by: Literal["record", "file"] = o.member(
        "--by", None, "One row for each record, or for each file.", default="record"
    )
    detail: bool = o.member(
        "--detail", None, "Add the value at each position, with jsonl or fasta.", default=False
    )


def query(
    index: o.Index,
    inputs: o.SampleInputs = None,
    sequence: o.GivenSequences = None,
    *,
    querying: _Querying,
    output: o.Output = None,
    no_header: o.NoHeader = False,
    caching: o.Caching,
    **compute: Any,
) -> None:
    """Find the k-mers of each record in each sample.

    One row per record, in input order: id, kmers (the positions that the index could hold), found, and
    a column per sample. --format long has a row per sample hit instead.
    """
    if not (inputs or sequence):
        raise UsageError("Missing argument 'INPUT...': give sequence files, or --sequence.")
    sequences = {f"sequence{n}": letters for n, letters in enumerate(sequence or (), 1)}
    with result_file(output, [index, *(inputs or ())]) as file:
        opened = obikmer.open(index, **caching)
        for n, given in enumerate(each for each in (sequences, inputs) if each):
            opened.write_query(given, file, header=not (n or no_header), **querying, **compute)


def lookup(
    index: o.Index,
    kmers: o.Kmers,
    output: o.Output = None,
    no_header: o.NoHeader = False,
    *,
    caching: o.Caching,
) -> None:
    """Give the values of single k-mers."""
    opened = obikmer.open(index, **caching)
    with result_file(output, [index, *filter(kmer_arguments.is_list, kmers)]) as file:
        for n, batch in enumerate(kmer_arguments.batches(kmers, opened.k)):
            opened.write_lookup(batch, file, header=not (n or no_header))


def spectrum(
    index: o.Index,
    sample: o.Sample = None,
    histo: o.Histo = False,
    plot: o.Plot = None,
    output: o.Output = None,
    no_header: o.NoHeader = False,
    *,
    caching: o.Caching,
) -> None:
    """Give each sample's number of k-mers at each count."""
    opened = obikmer.open(index, **caching)
    if histo and sample is None and len(opened.labels) != 1:
        raise UsageError("--histo writes one sample: name it with --sample.")
    OutputPlaces.check_plot(output, plot)
    spectra = opened.spectrum(sample)
    with result_file(output, [index]) as file:
        if plot is not None:
            with result_path(plot, [index]) as picture:
                opened.plot_spectrum(picture, sample)
        if not (histo or no_header):
            file.write(b"sample\tcount\tkmers\n")
        for label, (counts, kmers) in spectra.items():
            start, gap = ("", " ") if histo else (f"{tsv_field(label)}\t", "\t")
            pairs = zip(counts.tolist(), kmers.tolist(), strict=True)
            file.write("".join(f"{start}{count}{gap}{n}\n" for count, n in pairs).encode())


def dump(
    index: o.Index,
    in_order: o.Sorted = False,
    format: o.DumpFormat = "tsv",
    output: o.Output = None,
    no_header: o.NoHeader = False,
    *,
    caching: o.Caching,
    choosing: o.Choosing,
    **compute: Any,
) -> None:
    """Write every k-mer and its values, in no set order unless --sorted."""
    with result_file(output, [index]) as file:
        obikmer.open(index, **caching).dump(
            file, header=not no_header, sorted=in_order, format=format, **choosing, **compute
        )


class _UnitigForm(o.OptionGroup):
    maximal: bool = o.member(
        "--maximal", None, "Assemble the maximal unitigs of the whole de Bruijn graph.", default=False
    )
    format: choices.GraphFormat = o.member(
        "--format", None, "gfa adds the links between maximal unitigs.", default="fasta"
    )
    matrix: str | None = o.member("--matrix", "FILE", "Also write maximal unitigs x samples, as TSV.")
    value: choices.UnitigValue = o.member(
        "--value",
        None,
        "In --matrix: the share of k-mers that a sample has, or their mean count.",
        default="fraction",
    )
    matrix_format: o.UnitigMatrixFormat = "tsv"


def unitigs(
    index: o.Index,
    form: _UnitigForm,
    output: o.Output = None,
    *,
    caching: o.Caching,
    choosing: o.Choosing,
    **compute: Any,
) -> None:
    """Write every k-mer once, as sequences: those stored, or the maximal unitigs."""
    obikmer.open(index, **caching).unitigs("-" if output is None else output, **form, **choosing, **compute)


def export(
    index: o.Index,
    output: o.NewExport,
    force: o.ForceExport = False,
    sparse: o.Sparse = False,
    *,
    caching: o.Caching,
    choosing: o.Choosing,
    **compute: Any,
) -> None:
    """Write the matrix of k-mers by samples as Zarr."""
    obikmer.open(index, **caching).export(output, force=force, sparse=sparse, **choosing, **compute)


def verify(index: o.Index, caching: o.Caching, **compute: Any) -> None:
    """Check every checksum and invariant, and name any damage."""
    opened = obikmer.open(index, **caching)
    opened.verify(**compute)
    log.info("The index is intact: %s.", count_text(opened.n_kmers, "k-mer"))


class _Cutting(o.OptionGroup):
    k: o.K = 31
    m: o.M = None
    theta: o.Theta = 0.7
    level_max: o.LevelMax = 6
    dereplicate: o.Dereplicate = False
    min_count: o.CompactedMinCount = None


def superkmers(inputs: o.Inputs, cutting: _Cutting, output: o.Output = None, **compute: Any) -> None:
    """Cut sequences into super-k-mers, as FASTA."""
    with result_file(output, inputs) as file:
        obikmer.superkmers(inputs, file, **cutting, **compute)
