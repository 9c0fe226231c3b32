"""The commands that make or change an index. `compute` holds the options of `options.COMPUTE`."""

import logging
from typing import Any

import obikmer
from obikmer.api.output import write_text
from obikmer.cli import options as o
from obikmer.cli import reports
from obikmer.errors import UsageError
from obikmer.runtime.watching.display import count_text

log = logging.getLogger(__name__)


def build(
    output: o.BuiltIndex = None,
    inputs: o.SampleInputs = None,
    *,
    sampling: o.Sampling,
    dry_run: o.DryRun = False,
    building: o.Building,
    keep_intermediate: o.KeepIntermediate = False,
    force: o.Force = False,
    **compute: Any,
) -> None:
    """Make an index of sequence files.

    Each file is a sample, and FASTQ mates such as X_R1 and X_R2 are one. --dry-run shows them.
    """
    if dry_run:
        return _print_samples(inputs, sampling)
    if output is None:
        raise UsageError("Name the new index with -o (--output).")
    inputs, settings = _required(inputs, sampling), sampling | with_parsed_min_count(building)
    _summarise(
        obikmer.build(inputs, output, keep_intermediate=keep_intermediate, force=force, **settings, **compute)
    )


class _Counting(o.OptionGroup):
    min_count: o.MinCount = None
    max_count: o.MaxCount = None
    abundances: o.Abundances = False
    ntcard: o.Ntcard = None
    keep_intermediate: o.KeepIntermediate = False


def add(
    index: o.Index,
    inputs: o.SampleInputs = None,
    *,
    sampling: o.Sampling,
    replace: o.Replace = False,
    skip_existing: o.SkipExisting = False,
    dry_run: o.DryRun = False,
    counting: _Counting,
    **compute: Any,
) -> None:
    """Add samples to an index.

    They get new columns, and their unseen k-mers a new layer. The filters default to the index's.
    """
    opened = obikmer.open(index)
    chosen: dict[str, Any] = {**sampling, "replace": replace, "skip_existing": skip_existing}
    if dry_run:
        return _print_samples(inputs, chosen | {"add_to": opened})
    _summarise(opened.add(_required(inputs, chosen), **chosen, **with_parsed_min_count(counting), **compute))


def remove(index: o.Index, samples: o.Leaving, **compute: Any) -> None:
    """Take samples out of an index, and leave no trace of them.

    The index is written again, as by compact.
    """
    _summarise(obikmer.open(index).remove(samples, **compute))


def annotate(index: o.Index, sheet: o.Sheet = None, unset: o.Unset = None) -> None:
    """Set the metadata of samples from a sheet, or delete keys."""
    obikmer.open(index).annotate(sheet, unset=unset or ())


def rename(index: o.Index, old: o.OldLabel, new: o.NewLabel) -> None:
    """Give a sample another label."""
    obikmer.open(index).rename(old, new)


class _Merging(o.OptionGroup):
    payload: o.NewPayload = None
    layout: o.NewLayout = None
    m: o.NewM = None
    partition_bits: o.PartitionBits = None
    force: o.Force = False


def merge(
    indexes: o.Indexes, output: o.NewIndex, merging: _Merging, caching: o.Caching, **compute: Any
) -> None:
    """Join indexes into a new one.

    They must have the same k and entropy settings. --payload may step down from theirs.
    """
    _summarise(obikmer.merge(indexes, output, **merging, **caching, **compute))


def filter_(
    index: o.Index,
    output: o.NewIndex,
    force: o.Force = False,
    *,
    caching: o.Caching,
    choosing: o.Choosing,
    **compute: Any,
) -> None:
    """Make an index of chosen samples and k-mers.

    With groups, it keeps by default the k-mers that all of the ingroup have and none of the outgroup.
    """
    _summarise(obikmer.open(index, **caching).filter(output, force=force, **choosing, **compute))


def compact(
    index: o.Index,
    small: o.Small = False,
    partition_bits: o.PartitionBits = None,
    layout: o.NewLayout = None,
    m: o.NewM = None,
    **compute: Any,
) -> None:
    """Rewrite all layers as one, for faster queries.

    --layout dense migrates an index of format 1.
    """
    _summarise(
        obikmer.open(index).compact(small=small, partition_bits=partition_bits, layout=layout, m=m, **compute)
    )


def reindex(
    index: o.Index,
    evidence: o.NewEvidence = None,
    b: o.B = None,
    z: o.Z = None,
    block_bits: o.BlockBits = None,
    **compute: Any,
) -> None:
    """Replace the evidence, and nothing else.

    A dense index that is asked for fingerprints or block bits is rewritten in the mphf layout.
    """
    _summarise(obikmer.open(index).reindex(evidence=evidence, b=b, z=z, block_bits=block_bits, **compute))


def clean(index: o.Index) -> None:
    """Delete what abandoned runs left behind."""
    objects, size = obikmer.clean(index)
    log.info("Deleted %s, %s.", count_text(objects, "object"), reports.size(size))


def _print_samples(inputs: list[str] | None, sampling: dict[str, Any]) -> None:
    write_text(obikmer.sample_sheet(_required(inputs, sampling), **sampling), None)


def _required(inputs: list[str] | None, sampling: dict[str, Any]) -> list[str]:
    if not inputs and "samples" not in sampling:
        raise UsageError("There is no input. Name sequence files or folders, or a sheet with --samples.")
    return inputs or []


def with_parsed_min_count(options: dict[str, Any]) -> dict[str, Any]:
    if (text := options.get("min_count")) in (None, "auto"):
        return options
    try:
        return options | {"min_count": int(text)}
    except ValueError:
        raise UsageError(f"--min-count is a whole number or auto, not {text!r}.") from None


def _summarise(index: "obikmer.Index") -> None:
    if index.summary:
        log.info("%s", reports.summary(index.summary, len(index.labels), index.n_layers))
