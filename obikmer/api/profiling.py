"""Which references samples hold, and how much of each."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Literal, Unpack

from obikmer.api.arguments import Location, Sheet, StorageOptions, cache_folder
from obikmer.api.catalogs import new_catalog
from obikmer.api.choices import Grouping
from obikmer.api.index import Index
from obikmer.errors import StoreError, UsageError
from obikmer.index.reader import IndexReader
from obikmer.index.settings import one_of
from obikmer.remote.urls import plain, scheme
from obikmer.runtime.resources import ComputeOptions, check_options
from obikmer.store.manifest import read_root
from obikmer.store.store import open_store

if TYPE_CHECKING:
    from obikmer.analysis.profile.result import Profile
    from obikmer.analysis.profile.rows import RowChoice

log = logging.getLogger(__name__)
Side = Index | Location | Iterable[Index | Location]


def profile(
    references: Side,
    inputs: Side = (),
    *,
    by: Literal["sample", "record"] = "sample",
    group_by: str | None = None,
    min_ani: float = 0.95,
    min_abundance: float = 0.0,
    samples: Sheet | None = None,
    label: str | None = None,
    group: Grouping = "pair",
    k: int | None = None,
    cache: Location | None = None,
    cache_size: int | str | None = None,
    storage_options: StorageOptions = None,
    **compute: Unpack[ComputeOptions],
) -> Profile:
    """Say which references each sample holds, and how much of each, down to the strain.

    Args:
        references: An index, or sequence files as `build` takes them. Each sample is one reference.
        inputs: The samples: indexes with counts, or sequence files, which are indexed temporarily.
        by: With "record", each record of the reference files is a reference, as in a panel of alleles.
        group_by: Sum the references by this key of their metadata, such as a species.
        min_ani: Leave out the references of a lower identity, from 0 to 1.
        min_abundance: Leave out those with a smaller share of the sample's depth.
        samples: A sheet of the samples and their files, as for `build`.
        label: Pool the sample files as one sample of this name.
        group: Which of them make a sample, as for `build`.
        k: The length of k-mers, where both sides are files. Default: 31.
        cache: A folder that keeps what is fetched of a remote index, for later runs.
        cache_size: The most that `cache` may hold, in bytes or as "50G". Default: 10G.
        storage_options: fsspec's options for URLs, such as an endpoint or keys.
        **compute: Where to compute and within what limits: see `ComputeOptions`.

    Example:
        >>> [row[:4] for row in obikmer.profile("genes.fa", "reads/", by="record").rows]
        ... # doctest: +ELLIPSIS
        [('gut1', 'gene1', 1.0, 1.99...), ('gut2', 'gene1', 1.0, 1.99...)]
    """
    from obikmer.analysis.profile.result import Profile
    from obikmer.pipeline.common.change import check_labels
    from obikmer.pipeline.profile import indexes
    from obikmer.pipeline.profile.run import profile_index
    from obikmer.runtime.watching.journal import Listing
    from obikmer.runtime.watching.watch import watching
    from obikmer.seqio.inputs import gather_sources
    from obikmer.seqio.samples.gather import gather_samples

    check_options(compute)
    one_of("--by", by, ("sample", "record"))
    for flag, value in (("--min-ani", min_ani), ("--min-abundance", min_abundance)):
        if not 0 <= value <= 1:
            raise UsageError(f"{flag} is a share from 0 to 1, such as 0.95 for 95%, not {value!r}.")
    opening = cache, cache_size, storage_options
    known, known_files = _indexes_and_files(references, *opening)
    readers, files = _indexes_and_files(inputs, *opening)
    if len(known) + bool(known_files) != 1:
        raise UsageError("The references are one index, or else sequence files. `merge` joins indexes.")
    if known and by == "record":
        raise UsageError(
            "--by record needs the references' files: an index does not keep their records apart."
        )
    if group_by is not None and not known:
        raise UsageError("--group-by needs metadata: `build` an index of the references, and `annotate` it.")
    if not (readers or files or samples is not None):
        raise UsageError(
            "There is no sample. Name indexes, sequence files or folders, or a sheet with --samples."
        )
    if label is not None and not files and samples is None:
        raise UsageError(
            "--label pools sequence files, and the samples are an index. See `filter --group-by`."
        )
    if first := next(iter(known + readers), None):
        like, owner = first.catalog, f"{first.store.name} has"
        if k not in (None, like.k):
            raise UsageError(f"-k is {k}, but {owner} k = {like.k}. Leave -k out.")
    else:
        k, owner = 31 if k is None else k, ""
        like = new_catalog((k, None), (0.7, 6), (1, None), "counts", (None, "exact", None, None, None))
    for reader in known:
        indexes.check_references(reader)
    for reader in readers:
        indexes.check_samples(reader, like.k, owner)
    given = []
    if files or samples is not None:
        given = gather_samples(
            files, label=label, sheet=samples, group=group, storage_options=storage_options
        )
    check_labels([*(name for one in readers for name in one.catalog.labels), *(one.label for one in given)])

    with (
        watching(compute, "profile") as watch,
        indexes.TemporaryIndexes(compute, storage_options) as temporary,
    ):
        if known_files:
            if by == "record":
                each = temporary.records_of(gather_sources(known_files, storage_options))
            else:
                each = gather_samples(known_files, storage_options=storage_options)
            known = [temporary.build(each, like)]
        choice = _row_choice(known[0], group_by, min_ani, min_abundance)
        readers += [temporary.build(given, known[0].catalog)] if given else []
        parts = [profile_index(temporary.routed_like(known[0], one), one, choice, compute) for one in readers]
        rows = [row for part in parts for row in part.rows]
        result = Profile(rows, {name: share for part in parts for name, share in part.explained.items()})
        watch.journal.samples = Listing()  # Not those of the temporary indexes.
        watch.journal.samples.extend(result.explained)
        shares = [{"sample": name, "explained": share} for name, share in result.explained.items()]
        watch.journal.result = {"rows": len(rows), "samples": shares}
    return result


def _indexes_and_files(
    side: Side, cache: Location | None, cache_size: int | str | None, storage_options: StorageOptions
) -> tuple[list[IndexReader], list[str]]:
    """The indexes among some arguments, and the names of the rest."""
    from obikmer.seqio.formats import parse_name

    readers, files = [], []
    for one in side if isinstance(side, Iterable) and not isinstance(side, str) else [side]:
        if isinstance(one, Index):
            readers.append(one._reader)
            continue
        name, store = plain(one), None
        if os.path.isdir(name) or (scheme(name) and not parse_name(name).format):
            with suppress(StoreError):
                store = found if read_root(found := open_store(name, storage_options)) else None
        if store:
            readers.append(IndexReader(store, folder=cache_folder(store, cache, cache_size)))
        else:
            files.append(name)
    return readers, files


def _row_choice(references: IndexReader, key: str | None, min_ani: float, min_abundance: float) -> RowChoice:
    import numpy as np

    from obikmer.analysis.metadata import some
    from obikmer.analysis.profile.rows import RowChoice
    from obikmer.index.naming import metadata_column
    from obikmer.seqio.samples.labels import label_fault

    labels, numbers = references.catalog.labels, dict[str, int]()
    if key is None:
        return RowChoice(labels, np.empty(0, np.int64), min_ani, min_abundance)
    values = dict(zip(labels, metadata_column(references.catalog, key, f"--group-by {key}"), strict=True))
    if lacking := [label for label in labels if values[label] is None]:
        log.warning("Some references have no %s, and each is its own group: %s.", key, some(lacking))
    groups = [numbers.setdefault(values[label] or label, len(numbers)) for label in labels]
    for fault in filter(None, map(label_fault, numbers)):
        raise UsageError(f"--group-by {key}: {fault}. `annotate` changes metadata.")
    return RowChoice([*labels, *numbers], np.array(groups, np.int64), min_ani, min_abundance)
