"""The commands that make or change an index. `compute` holds the options of `options.COMPUTE`."""

import logging
from typing import Any

import obikmer
from obikmer.api.output import write_text
from obikmer.cli import options as o
from obikmer.cli import reports
from obikmer.errors import UsageError

log = logging.getLogger(__name__)


def build(
    output: o.BuiltIndex = None,
    inputs: o.SampleInputs = None,
    samples: o.Samples = None,
    label: o.Label = None,
    group: o.Group = "pair",
    dry_run: o.DryRun = False,
    k: o.K = 31,
    m: o.M = None,
    theta: o.Theta = 0.7,
    level_max: o.LevelMax = 6,
    min_count: o.MinCount = "1",
    max_count: o.MaxCount = None,
    payload: o.Payload = "counts",
    layout: o.Layout = None,
    evidence: o.Evidence = "exact",
    b: o.B = None,
    z: o.Z = None,
    block_bits: o.BlockBits = None,
    partition_bits: o.PartitionBits = None,
    abundances: o.Abundances = False,
    ntcard: o.Ntcard = None,
    keep_intermediate: o.KeepIntermediate = False,
    force: o.Force = False,
    **compute: Any,
) -> None:
    """Make an index of sequence files.

    Each file is a sample, and FASTQ mates such as X_R1 and X_R2 are one. --dry-run shows them.
    """
    if dry_run:
        return _print_samples(inputs, samples, label=label, group=group)
    if output is None:
        raise UsageError("Name the new index with -o (--output).")
    index = obikmer.build(
        _required(inputs, samples),
        output,
        samples=samples,
        label=label,
        group=group,
        k=k,
        m=m,
        theta=theta,
        level_max=level_max,
        min_count=parsed_min_count(min_count),
        max_count=max_count,
        payload=payload,
        layout=layout,
        evidence=evidence,
        b=b,
        z=z,
        block_bits=block_bits,
        partition_bits=partition_bits,
        abundances=abundances,
        ntcard=ntcard,
        keep_intermediate=keep_intermediate,
        force=force,
        **compute,
    )
    _summarise(index)


def add(
    index: o.Index,
    inputs: o.SampleInputs = None,
    samples: o.Samples = None,
    label: o.Label = None,
    group: o.Group = "pair",
    replace: o.Replace = False,
    skip_existing: o.SkipExisting = False,
    dry_run: o.DryRun = False,
    min_count: o.MinCount = None,
    max_count: o.MaxCount = None,
    abundances: o.Abundances = False,
    ntcard: o.Ntcard = None,
    keep_intermediate: o.KeepIntermediate = False,
    **compute: Any,
) -> None:
    """Add samples to an index.

    They get new columns, and their unseen k-mers a new layer. The filters default to the index's.
    """
    grouping: dict[str, Any] = {
        "label": label,
        "group": group,
        "replace": replace,
        "skip_existing": skip_existing,
    }
    if dry_run:
        return _print_samples(inputs, samples, add_to=obikmer.open(index), **grouping)
    grown = obikmer.open(index).add(
        _required(inputs, samples),
        samples=samples,
        **grouping,
        min_count=parsed_min_count(min_count),
        max_count=max_count,
        abundances=abundances,
        ntcard=ntcard,
        keep_intermediate=keep_intermediate,
        **compute,
    )
    _summarise(grown)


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


def merge(
    indexes: o.Indexes,
    output: o.NewIndex,
    payload: o.NewPayload = None,
    layout: o.NewLayout = None,
    m: o.NewM = None,
    partition_bits: o.PartitionBits = None,
    force: o.Force = False,
    cache: o.Cache = None,
    cache_size: o.CacheSize = None,
    **compute: Any,
) -> None:
    """Join indexes into a new one.

    They must have the same k and entropy settings. --payload may step down from theirs.
    """
    _summarise(
        obikmer.merge(
            indexes,
            output,
            payload=payload,
            layout=layout,
            m=m,
            partition_bits=partition_bits,
            force=force,
            cache=cache,
            cache_size=cache_size,
            **compute,
        )
    )


def filter_(
    index: o.Index,
    output: o.NewIndex,
    choices: dict[str, Any],
    force: o.Force = False,
    cache: o.Cache = None,
    cache_size: o.CacheSize = None,
    **compute: Any,
) -> None:
    """Make an index of chosen samples and k-mers.

    With groups, it keeps by default the k-mers that all of the ingroup have and none of the outgroup.
    """
    chosen = obikmer.open(index, cache=cache, cache_size=cache_size).filter(
        output, force=force, **choices, **compute
    )
    _summarise(chosen)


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
    log.info("Deleted %s, %s.", reports.counted(objects, "object"), reports.size(size))


def _print_samples(inputs: list[str] | None, sheet: str | None, **choices: Any) -> None:
    write_text(obikmer.sample_sheet(_required(inputs, sheet), samples=sheet, **choices), None)


def _required(inputs: list[str] | None, sheet: str | None) -> list[str]:
    if not inputs and sheet is None:
        raise UsageError("There is no input. Name sequence files or folders, or a sheet with --samples.")
    return inputs or []


def parsed_min_count(text: str | None) -> Any:
    if text is None or text == "auto":
        return text
    try:
        return int(text)
    except ValueError:
        raise UsageError(f"--min-count is a whole number or auto, not {text!r}.") from None


def _summarise(index: "obikmer.Index") -> None:
    if index.summary:
        log.info("%s", reports.summary(index.summary, len(index.labels), index.n_layers))
