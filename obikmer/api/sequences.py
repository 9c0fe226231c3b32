"""The verbs that read sequences and need no index."""

from typing import Any, Unpack

from obikmer.api.arguments import Inputs, Output, StorageOptions, listed, opened
from obikmer.index import settings
from obikmer.runtime.resources import ComputeOptions, check_options


def superkmers(
    inputs: Inputs,
    file: Output,
    *,
    k: int = 31,
    m: int | None = None,
    dereplicate: bool = False,
    min_count: int | None = None,
    theta: float = 0.7,
    level_max: int = 6,
    storage_options: StorageOptions = None,
    **compute: Unpack[ComputeOptions],
) -> None:
    """Write the super-k-mers of the inputs as FASTA, without the k-mers that the entropy filter drops.

    Args:
        inputs: Sequence files, folders of them or URLs.
        file: A path, a URL or a file opened with "wb". A suffix such as .gz or .zst compresses it.
        k: The length of k-mers, 11 to 63.
        m: The length of minimizers, 5 to min(k - 1, 31). Default: min(11, k - 4).
        dereplicate: Write identical super-k-mers once, with their count.
        min_count: Cut out the k-mers seen fewer times, and write the others compacted.
        theta: Drop the k-mers whose entropy score is at most this. 0 keeps all.
        level_max: The longest word of the entropy score.
        storage_options: fsspec's options for URLs, such as an endpoint or keys.
        **compute: Where to compute and within what limits: see `ComputeOptions`.

    Example:
        >>> obikmer.superkmers("genes.fa", "superkmers.fa", k=21, m=9)
    """
    from obikmer.pipeline.superkmers import Cutter, write_dereplicated, write_in_order
    from obikmer.seqio.inputs import gather_sources

    check_options(compute)
    least = 1 if min_count is None else settings.whole_number("--min-count", min_count, 1, settings.MAX_COUNT)
    cutter = Cutter(*settings.word_sizes(k, m), *settings.entropy_settings(theta, level_max), least)
    names = listed(inputs)
    sources = gather_sources(names, storage_options)
    with opened(file, names, storage_options) as stream:
        if dereplicate or min_count is not None:
            write_dereplicated(sources, stream, cutter, compute)
        else:
            write_in_order(sources, stream, cutter)


def estimate_spectrum(
    inputs: Inputs, *, k: int = 31, storage_options: StorageOptions = None, **compute: Unpack[ComputeOptions]
) -> dict[str, Any]:
    """Estimate the spectrum of all the inputs together, in one pass and fixed memory, before any filter.

    Args:
        inputs: Sequence files, folders of them or URLs.
        k: The length of k-mers, 11 to 63.
        storage_options: fsspec's options for URLs, such as an endpoint or keys.
        **compute: Where to compute and within what limits: see `ComputeOptions`.

    Returns:
        `f0` (distinct k-mers), `f1` (occurrences), `histogram` (pairs of a count and its k-mers), and
        suggested settings.

    Example:
        >>> obikmer.estimate_spectrum("genes.fa")["f0"]
        140
    """
    from obikmer.pipeline import estimate

    return estimate.estimate_spectrum(inputs, k, storage_options, compute)
