"""What every writing command shares: a transaction in the store, an executor, and the commit."""

import contextlib
import functools
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from obikmer.errors import InputError
from obikmer.index import history
from obikmer.index.catalog import Catalog
from obikmer.index.reader import IndexReader, Spectrum
from obikmer.pipeline.common.budget import LEAST_TASK_MEMORY, TaskBudget
from obikmer.pipeline.common.scratch import warn_if_in_memory
from obikmer.pipeline.common.sizes import TaskSizes
from obikmer.runtime.executor import Executor
from obikmer.runtime.resources import ComputeOptions
from obikmer.runtime.runner import runner
from obikmer.seqio.samples import MAX_SAMPLES
from obikmer.store.manifest import Manifest, SetRef
from obikmer.store.packs import PackRef, PackWriter
from obikmer.store.sets import PackSet
from obikmer.store.store import Store, open_beside
from obikmer.store.transactions.garbage import Spare
from obikmer.store.transactions.transaction import Revision, Stored, Transaction

Summary = dict[str, Any]


@dataclass(frozen=True)
class Target:
    """Where a command writes: over the state that `base` reads, or else to a new index."""

    command: str
    """As the log names it."""
    store: Store
    options: ComputeOptions
    base: IndexReader | None = None
    force: bool = False
    keep_intermediate: bool = False
    started: float = field(default_factory=time.perf_counter)


class Change:
    """A change in progress. Nothing of it shows before `commit`."""

    def __init__(self, target: Target, run: Transaction, executor: Executor) -> None:
        self.workspace, self.executor = run.workspace, executor
        self.sizes, self.keeps_intermediate = TaskSizes.of(target.options), target.keep_intermediate
        self._target, self._run = target, run
        self._packs = dict(target.base.manifest.packs) if target.base else {}

    @property
    def budget(self) -> TaskBudget:
        """That of the smallest worker. On a cluster that has none yet, this waits for one."""
        return TaskBudget(self.executor.task_memory)

    def add_spectra(self, catalog: Catalog, spectra: Iterable[Spectrum]) -> Catalog:
        """Store the spectra of the samples that `catalog` has none for."""
        with PackWriter(self.workspace.store, self.workspace.path("spectra")) as pack:
            for spectrum in spectra:
                pack.add(np.concatenate(spectrum).astype(np.uint64))
            ref = pack.close()
        self._packs[ref.path] = ref
        return replace(catalog, spectra=[*catalog.spectra, ref.path])

    @contextlib.contextmanager
    def stage(self, name: str, depends_on: Any) -> Iterator[None]:
        """Within the block, packs get other names, and receipts also depend on the base and on this JSON."""
        first, base = self.workspace, self._target.base
        self.workspace = first.for_stage(name, [base and base.manifest.data_identity, depends_on])
        yield
        self.workspace = first

    def draft(self, catalog: Catalog, written: Iterable[PackRef | PackSet]) -> IndexReader:
        """Read what `commit` would make of these, without committing it."""
        manifest = self._run.draft(catalog.to_json(), self._live(catalog, written), catalog.format_version)
        return IndexReader(self._target.store, manifest)

    def commit(
        self,
        catalog: Catalog,
        written: Iterable[PackRef | PackSet],
        notes: history.SampleNotes | None = None,
        columns: list[int] | None = None,
    ) -> tuple[IndexReader, Summary]:
        """Make `catalog` the index. The packs that it does not name, old or just `written`, are deleted.

        `notes` are for the log. `columns` has the new column of each sample of the base, if any has left: -1.
        """
        base, command = self._target.base, self._target.command

        def revise(latest: Manifest | None) -> Revision:
            revised = catalog
            if base and latest and latest.identity != base.manifest.identity:
                revised = _with_edits(
                    catalog, base, Catalog.from_json(latest.content, base.store.name), columns
                )
            amend = functools.partial(history.renumbered, columns) if columns else None
            return Revision(revised.to_json(), history.new_entry(command, revised, notes or {}), amend)

        # Work that waits to be run again may hold k-mers of the samples that have left.
        spare = Spare.RUNNING if columns else Spare.WAITING
        with self.executor.here("commit"):
            manifest = self._run.commit(
                revise, self._live(catalog, written), catalog.format_version, spare=spare
            )
        summary = {
            "n_kmers": catalog.n_kmers,
            "bytes": manifest.size + manifest.pack_bytes,
            "seconds": time.perf_counter() - self._target.started,
            "phases": self.executor.phases,
        }
        journal = self.executor.journal
        journal.result = {
            "index": self._target.store.name,
            "k-mers": catalog.n_kmers,
            "bytes": summary["bytes"],
        }
        journal.samples.extend(catalog.labels)
        return IndexReader(self._target.store, manifest), summary

    def _live(self, catalog: Catalog, written: Iterable[PackRef | PackSet]) -> list[Stored]:
        base, packs = self._target.base, dict(self._packs)
        sets: dict[str, SetRef | PackSet] = {**base.manifest.sets} if base else {}
        for entry in written:
            if isinstance(entry, PackSet):
                sets[entry.name] = entry
            else:
                packs[entry.path] = entry
        return [*(packs[path] for _, path in catalog.packs()), *(sets[name] for name in catalog.pack_sets())]


def _with_edits(catalog: Catalog, base: IndexReader, edited: Catalog, columns: list[int] | None) -> Catalog:
    """`catalog`, which was made from `base`, with what other commands have since `edited` in the manifest."""
    before, samples = base.catalog, list(catalog.samples)
    moves = columns or range(len(before.samples))
    for old, new, column in zip(before.samples, edited.samples, moves, strict=True):
        if column >= 0 and new != old:
            sample = samples[column]
            own = {key: value for key, value in sample.metadata.items() if old.metadata.get(key) != value}
            samples[column] = replace(sample, label=new.label, metadata=new.metadata).with_metadata(own)
    check_labels([sample.label for sample in samples])
    if edited.evidence == before.evidence:
        return replace(catalog, samples=samples)
    if (catalog.evidence, catalog.layout) != (before.evidence, before.layout):
        raise base.store.conflict()
    return replace(catalog, samples=samples, evidence=edited.evidence)


@contextlib.contextmanager
def changing(
    target: Target, recipe: Any, sources: Iterable[Any] = (), stores: Iterable[Store] = ()
) -> Iterator[Change]:
    """Begin a change whose result `recipe` determines, and which reads `sources` and `stores`."""
    scratch = target.options.get("scratch")
    transaction = Transaction(
        target.store,
        base=target.base.manifest if target.base else None,
        recipe=recipe,
        replace=target.force,
        scratch=open_beside(target.store, scratch) if scratch else None,
        keep_intermediate=target.keep_intermediate,
    )
    with (
        transaction as run,
        runner(target.options, least_task_memory=LEAST_TASK_MEMORY, is_long=True) as executor,
    ):
        executor.check_visible(sources, [target.store, run.workspace.scratch, *stores])
        warn_if_in_memory(run.workspace.scratch.location, target.options)
        yield Change(target, run, executor)


def check_labels(labels: list[str]) -> None:
    """Refuse the samples of a new state of an index if they are too many, or two have one label."""
    if len(labels) > MAX_SAMPLES:
        raise InputError(f"The index would have {len(labels):,} samples; the limit is {MAX_SAMPLES:,}.")
    for label in (label for label, times in Counter(labels).items() if times > 1):
        raise InputError(
            f"Two samples would have the label {label!r}: it is already in the index. "
            "`add --skip-existing` leaves such samples alone, and `add --replace` counts them again."
        )
