"""What a build would take."""

from dataclasses import replace
from typing import Any, Literal, Unpack

from obikmer.api.arguments import Inputs, Location, Sheet, StorageOptions
from obikmer.api.catalogs import new_catalog, with_default_m
from obikmer.api.choices import EvidenceKind, Grouping, LayoutName, Payload
from obikmer.errors import UsageError
from obikmer.index import settings
from obikmer.runtime.resources import ComputeOptions, check_options, format_size, local_resources, parse_size
from obikmer.store.store import open_store


def estimate_build(
    inputs: Inputs | None = None,
    output: Location | None = None,
    *,
    bases: int | str | None = None,
    threads: int | None = None,
    memory_per_thread: int | str | None = None,
    samples: Sheet | None = None,
    label: str | None = None,
    group: Grouping = "pair",
    k: int = 31,
    m: int | None = None,
    theta: float = 0.7,
    level_max: int = 6,
    min_count: int | Literal["auto"] = 1,
    max_count: int | None = None,
    payload: Payload = "counts",
    layout: LayoutName | None = None,
    evidence: EvidenceKind = "exact",
    b: int | None = None,
    z: int | None = None,
    block_bits: int | None = None,
    partition_bits: int | None = None,
    abundances: bool = False,
    ntcard: Location | None = None,
    storage_options: StorageOptions = None,
    **compute: Unpack[ComputeOptions],
) -> dict[str, Any]:
    """Forecast what `build` would take with the same arguments. Nothing is written.

    Inputs of up to a few Gbp are read once, to sketch their k-mers. Those of larger ones come from
    `ntcard`, or else are guessed.

    Args:
        inputs: Sequence files, folders of them or URLs. None with a sheet, or with `bases`.
        output: Where the index would go, which is not contacted. Default: a bucket if `threads` is given,
            and otherwise a folder.
        bases: In place of inputs, so many bases of short reads, as a number or as "10T".
        threads: The threads of a whole cluster. Default: those of this machine.
        memory_per_thread: What each may use, in bytes or as "3G". Default: its share of this machine, or
            2G in a cluster.
        samples: A sheet or DataFrame of samples, their files and any metadata, or a list of paths.
        label: Pool all the inputs as one sample of this name.
        group: Which files make a sample.
        k: The length of k-mers.
        m: The length of minimizers.
        theta: The threshold of the entropy filter, which the forecast leaves out.
        level_max: The longest word of the entropy score.
        min_count: Drop what a sample has fewer times, or "auto".
        max_count: Drop what a sample has more times, which the forecast leaves out.
        payload: What is kept of a k-mer.
        layout: "dense", the default, or "mphf".
        evidence: "exact", or "approx" for fingerprints.
        b: For "approx", the bits of a fingerprint.
        z: For "approx", how many consecutive k-mers make a hit.
        block_bits: For "exact", index one unitig chunk in 2 ** block_bits.
        partition_bits: Make 2 ** partition_bits partitions. Default: from the data.
        abundances: Whether records carry counts, which take more scratch. The counts are not read.
        ntcard: An ntCard histogram of the inputs.
        storage_options: fsspec's options for URLs, such as an endpoint or keys.
        **compute: Those of the build: see `ComputeOptions`. No scheduler is contacted.

    Returns:
        `partitions`, `tasks`, `requests`, `scratch_bytes`, `index_bytes` and projected `seconds` and
        `cpu_seconds`; the `limit` on that time, with `advice`; any `format_limits` that the index would
        reach; the `phases`; and what was assumed.

    Example:
        >>> obikmer.estimate_build(bases="10T", threads=8000, memory_per_thread="3G")["partitions"]
        65536
    """
    from obikmer.api.histogram import GivenHistogram
    from obikmer.pipeline.common.sizes import TaskSizes
    from obikmer.pipeline.forecast import workload
    from obikmer.pipeline.forecast.counts import Machine, forecast
    from obikmer.pipeline.forecast.limits import describe
    from obikmer.seqio.samples.gather import gather_samples

    check_options(compute)
    if (bases is None) == (not inputs and samples is None):
        raise UsageError("Give either the inputs of the build, or --bases.")
    choices = layout, evidence, b, z, block_bits
    catalog = new_catalog((k, m), (theta, level_max), (min_count, max_count), payload, choices)
    bits, histogram = settings.chosen_partition_bits(partition_bits), GivenHistogram(ntcard, k).spectrum
    resources = _resources(threads, memory_per_thread, compute)
    local = open_store(output, storage_options).is_local if output else threads is None
    scratch = compute.get("scratch")
    machine = Machine(*resources, local, open_store(scratch, storage_options).is_local if scratch else local)
    if bases is None:
        given = gather_samples(
            inputs, label=label, sheet=samples, group=group, storage_options=storage_options
        )
        here: ComputeOptions = compute | {"scheduler": None, "scheduler_file": None, "dashboard": None}
        load = workload.of_samples(given, catalog, histogram, here)
    else:
        load = workload.of_bases(parse_size(bases, "--bases"), catalog, histogram, TaskSizes.of(compute))
    load = replace(load, abundances=abundances)
    if m is None:
        catalog = with_default_m(catalog, load.bases, histogram)
    return describe(load, catalog, machine, forecast(load, catalog, bits, machine, TaskSizes.of(compute)))


def _resources(
    threads: int | None, memory: int | str | None, compute: ComputeOptions
) -> tuple[int, int, bool]:
    """The threads, the memory of each, and whether they are those of this process."""
    from obikmer.pipeline.common.budget import LEAST_TASK_MEMORY

    each = None if memory is None else parse_size(memory, "--memory-per-thread")
    if each is not None and each < LEAST_TASK_MEMORY:
        raise UsageError(f"--memory-per-thread must be at least {format_size(LEAST_TASK_MEMORY)}.")
    if threads is not None:
        return settings.whole_number("--threads", threads, 1, 10**7), each or 2 * 10**9, False
    if compute.get("scheduler") or compute.get("scheduler_file"):
        raise UsageError("The estimate contacts no scheduler: describe the cluster with --threads.")
    own = local_resources(compute, LEAST_TASK_MEMORY)
    return own.threads, each or own.task_memory, True
