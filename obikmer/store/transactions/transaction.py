"""Transactions: one change to an index, from the first check to the commit, resumable if interrupted."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from types import TracebackType
from typing import Any, NamedTuple

from obikmer.errors import ConflictError, DamagedIndexError, StoreError
from obikmer.store.arrays import DOCUMENT, groups_above, write_groups
from obikmer.store.manifest import (
    MANIFEST,
    FrozenMark,
    Manifest,
    PackRef,
    SetRef,
    decode_manifest,
    encode_manifest,
    log_name,
    read_manifest,
    read_root,
)
from obikmer.store.sets import PackSet, write_set
from obikmer.store.store import Store, digest
from obikmer.store.transactions.checks import check_place, make_ready
from obikmer.store.transactions.frozen import FrozenIndexError, refuse_if_frozen
from obikmer.store.transactions.garbage import (
    RECEIPTS,
    WAITING,
    WORK,
    Spare,
    Sweep,
    attempts_among,
    family_of,
    fingerprint_of,
    holds_committed_packs,
    work_path,
)
from obikmer.store.transactions.leases import Lease
from obikmer.store.transactions.log import LogEntry, extend_log
from obikmer.store.transactions.workspace import DamagedBlockError, Recipe, Workspace
from obikmer.version import __version__

__all__ = ["Recipe", "Revision", "Transaction", "Workspace", "clean"]

logger = logging.getLogger(__name__)

_HISTORY = 16
Stored = PackRef | SetRef | PackSet


class Revision(NamedTuple):
    """What a commit says, besides which packs are live."""

    content: Mapping[str, Any]
    entry: LogEntry | None = None
    """Its entry in the log."""
    amend: Callable[[LogEntry], LogEntry] | None = None
    """What becomes of each older entry."""
    frozen: FrozenMark | None = None


class Transaction:
    """One attempt to change an index. Nothing is visible before `commit`, and everything after it.

    `base` is the state being changed, or None for a new index. Other commits may come between it and this one
    if they write no data; or whatever they write, if this one `only_edits` the manifest. `recipe` is JSON for
    everything else that decides the result, or a `Recipe`; None means that no later attempt can resume this
    one. Only an attempt that `thaws` may change a frozen index.
    """

    def __init__(
        self,
        store: Store,
        *,
        base: Manifest | None,
        recipe: Any,
        replace: bool = False,
        scratch: Store | None = None,
        keep_intermediate: bool = False,
        only_edits: bool = False,
        thaws: bool = False,
    ) -> None:
        self.store, self.base = store, base
        self._scratch = scratch if scratch is not None and scratch.location != store.location else store
        self._keep_intermediate, self._only_edits, self._thaws = keep_intermediate, only_edits, thaws
        self._resumable = recipe is not None
        self._outlives_base = base is not None and isinstance(recipe, Recipe)
        self._replaced = None if base else check_place(store, replace)
        self._latest = base and self._read_latest(base)
        elsewhere = "" if self._scratch is store else self._scratch.location
        family, details, setting = recipe if isinstance(recipe, Recipe) else Recipe(recipe, None)
        if only_edits:
            # As one family, edits delete each other's leftovers, and spare those of all other commands.
            family, details = "edit", os.urandom(16).hex()
        elif not self._resumable:
            family = os.urandom(16).hex()
        state = "any" if self._outlives_base or only_edits else base.data_identity if base else self._replaced
        self._family = _digest_of([family, state, elsewhere, __version__])
        self._details = _digest_of([self._family, details, setting])
        self._fingerprint = self._family[:8] + _digest_of(details)[:8]
        self._attempt = f"{self._fingerprint}-{os.urandom(4).hex()}"
        self._marker = f"{elsewhere}\n".encode()
        self._lease = Lease(store, work_path(self._attempt, "lease"))
        self._new_folders = _missing_folders(store)
        self._new_scratch_folders = _missing_folders(self._scratch) if elsewhere else []
        self._committed = False
        self._swap_in_doubt = False
        self._lost_packs = False
        self._drafted: set[str] = set()

    def __enter__(self) -> Transaction:
        marker = work_path(self._attempt, "begun")
        try:
            self._lease.acquire()
            self.store.write(marker, self._marker, durable=False)
            self.store.check_swaps(marker)
            if self._scratch is not self.store:
                self._scratch.write(marker, b"\n", durable=False)
            earlier = self._with_receipts() if self._resumable else set()
        except BaseException:
            if self._lease.release():
                with suppress(StoreError):
                    self.store.delete([marker])
            self.store.prune(f"{WORK}/{self._attempt}")
            self.store.prune(WORK, below=False)
            _remove_empty(self._new_folders)
            raise
        if earlier:
            logger.info("Resuming an interrupted run: the work it finished is kept.")
        recipe = self._details, self._family, tuple(sorted(earlier - {self._fingerprint}))
        self.workspace = Workspace(
            self.store, self._scratch, self._attempt, bool(earlier), self._resumable, *recipe
        )
        self.workspace.open()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.workspace.close()
        if self._committed:
            return
        # The winner's clean-up can make a doomed attempt fail in ways that would only mislead.
        is_misleading = isinstance(error, StoreError) and not isinstance(
            error, ConflictError | FrozenIndexError
        )
        overtaken = is_misleading and not self._swap_in_doubt and self._overtaken()
        lost = overtaken or isinstance(error, ConflictError)
        waits = lost and self._outlives_base and not self._swap_in_doubt and self._ask_to_be_spared()
        # An unanswered swap may yet land, and then its packs must be there.
        if not self._lease.release() or self._swap_in_doubt:
            return
        with suppress(StoreError):
            if isinstance(error, DamagedBlockError):
                self.workspace.forget(error.tasks)
            is_spoilt = not waits if lost else self._spoils_the_work(error)
            if is_spoilt or not self._has_finished_work():
                Sweep(self.store, self._scratch, only=self._fingerprint, base=self._replaced).run()
                _remove_empty(self._new_scratch_folders + self._new_folders)
            else:
                logger.info("The finished work is kept for the next try; `obikmer clean` would delete it.")
        if overtaken:
            raise self.store.conflict() from None

    def draft(self, content: Mapping[str, Any], packs: Iterable[Stored], version: int) -> Manifest:
        """Return a state that only this attempt can read, to make the real one from."""
        stored, new = self._entries(packs, self.workspace.path("draft_set"), may_join=False)
        self._make_ready(new)
        self._drafted = {pack.path for pack in new}
        return decode_manifest(self.store, encode_manifest(content, stored, 0, (), version))

    def commit(
        self,
        revise: Callable[[Manifest | None], Revision],
        packs: Iterable[Stored],
        version: int | None = None,
        *,
        spare: Spare = Spare.WAITING,
    ) -> Manifest:
        """Make a revision and `packs` the whole index, then delete whatever they do not need.

        `revise` is given the state that the commit replaces: the base, or one that came between. An attempt
        that only edits keeps the packs of that state. The format `version` is by default its, or else 1.
        """
        packs = list(packs)
        # Only a layer on top of others is joined: alone, it is what workers divide between them.
        is_added = any(isinstance(entry, SetRef) for entry in packs)
        stored, new = self._entries(packs, self.workspace.path("set"), may_join=is_added)
        while True:
            latest = self._latest
            revision = revise(latest)
            try:
                manifest = self._swap(
                    revision, latest.stored if latest and self._only_edits else stored, new, version
                )
                break
            except ConflictError:
                if latest is None or (newer := self._read_latest(latest)) is latest:
                    raise
                self._latest = newer
        self._committed = True
        self._lease.release()
        try:
            self._tidy(self._settled(manifest), spare if self.base else Spare.RUNNING)
        except StoreError as error:
            logger.warning(
                "The index is complete, but some leftovers remain; `clean` removes them. %s", error
            )
        return manifest

    def _read_latest(self, known: Manifest) -> Manifest:
        """Return the current state, which may be the `known` one, unless this attempt cannot follow it."""
        if (raw := read_root(self.store)) is None:
            raise self.store.conflict()
        latest = known if digest(raw) == known.identity else decode_manifest(self.store, raw)
        if not self._thaws:
            refuse_if_frozen(self.store, latest)
        if latest.data_identity != known.data_identity and not self._only_edits:
            raise self.store.conflict()
        return latest

    def _swap(
        self, revision: Revision, stored: list[PackRef | SetRef], new: list[PackRef], version: int | None
    ) -> Manifest:
        """Write the log, and replace the latest manifest that this attempt knows of."""
        latest = self._latest
        generation, log = (latest.generation + 1, list(latest.log)) if latest else (1, [])
        if revision.entry is not None:
            path = self.workspace.path(log_name(generation))
            log = extend_log(self.store, log, path, revision.entry, revision.amend)
            new = [*new, log[-1]]
        self._make_ready(new)
        history = (*(latest.history if latest else ()), self._attempt)[-_HISTORY:]
        version = version or (latest.version if latest else 1)
        raw = encode_manifest(
            revision.content, [*stored, *log], generation, history, version, revision.frozen
        )
        self._swap_in_doubt = True
        try:
            self.store.swap(MANIFEST, latest.identity if latest else self._replaced, raw)
        except StoreError as error:
            # A request can land and lose its answer. Retried, it may even conflict with its own successor.
            if not self._landed():
                self._swap_in_doubt = not isinstance(error, ConflictError)
                raise
        return decode_manifest(self.store, raw)

    def _make_ready(self, new: list[PackRef]) -> None:
        try:
            make_ready(self.store, new, self.base.groups() if self.base else set())
        except DamagedIndexError:
            self._lost_packs = True
            raise

    def _entries(
        self, packs: Iterable[Stored], prefix: str, *, may_join: bool
    ) -> tuple[list[PackRef | SetRef], list[PackRef]]:
        """Return the manifest's entries for these packs and sets, and the packs that the base lacks."""
        stored: list[PackRef | SetRef] = []
        new = []
        for entry in packs:
            if isinstance(entry, PackSet):
                try:
                    ref, written = write_set(self.store, f"{prefix}_{len(stored)}", entry, may_join=may_join)
                except DamagedIndexError:
                    self._lost_packs = True
                    raise
                new += written
                stored.append(ref)
            elif isinstance(entry, SetRef):
                stored.append(entry)
            else:
                stored.append(pack := PackRef(*entry))
                if self.base is None or pack.path not in self.base.packs:
                    new.append(pack)
        return list(dict.fromkeys(stored)), new

    def _settled(self, manifest: Manifest) -> frozenset[str]:
        """Return the folders of sets in which the commit of `manifest` has left nothing to delete."""
        before = self._latest
        if before is None or not before.sets or not set(manifest.stored).issuperset(before.stored):
            return frozenset()
        # Another attempt may have committed, and been interrupted before it had tidied up.
        if set(map(fingerprint_of, attempts_among(self.store.children(WORK)))) - {self._fingerprint}:
            return frozenset()
        rewritten = {ref.path.partition("/")[0] for ref in before.log if ref not in manifest.log}
        return frozenset(folder for ref in before.sets.values() for folder in ref.folders) - rewritten

    def _tidy(self, settled: frozenset[str], spare: Spare) -> None:
        keep = self._keep_intermediate
        Sweep(
            self.store,
            self._scratch,
            finished=self._fingerprint,
            keep_scratch=keep,
            settled=settled,
            spare=spare,
        ).run()
        if keep:
            ours = f"{WORK}/{self._fingerprint}-"
            paths = [entry.path for entry in self._scratch.list(WORK) if entry.path.startswith(ours)]
            arrays = [path.removesuffix(f"/{DOCUMENT}") for path in paths if path.endswith(DOCUMENT)]
            write_groups(self._scratch, groups_above(arrays))
            logger.info("The intermediate files are in %s.", self._scratch.describe(WORK))
        _remove_empty(self._new_scratch_folders)

    def _landed(self) -> bool:
        with suppress(DamagedIndexError):
            return self._attempt in read_manifest(self.store).history
        return False

    def _spoils_the_work(self, error: BaseException | None) -> bool:
        """Say whether, after this end, no later attempt could use what is finished."""
        # Damage to the blocks of several tasks may be anywhere, and each try would find only some of it.
        if self._lost_packs or (isinstance(error, DamagedBlockError) and len(error.tasks) > 1):
            return True
        if isinstance(error, DamagedIndexError) and any(path in str(error) for path in self._drafted):
            return True
        return error is None or not self._resumable or isinstance(error, FrozenIndexError)

    def _ask_to_be_spared(self) -> bool:
        """Keep later commits off this work, unless it was the very same command that won."""
        with suppress(StoreError):
            winners = set(read_manifest(self.store).history) - set(self.base.history if self.base else ())
            if self._fingerprint not in map(fingerprint_of, winners):
                self.store.write(work_path(self._attempt, WAITING), b"\n", durable=False)
                return True
        return False

    def _with_receipts(self) -> set[str]:
        """Return the fingerprints of the family that have receipts."""
        names = attempts_among(self.store.children(WORK))
        family = (
            name for name in names if family_of(name) == family_of(self._attempt) and name != self._attempt
        )
        return {fingerprint_of(name) for name in family if self.store.holds(work_path(name, RECEIPTS))}

    def _has_finished_work(self) -> bool:
        """Receipts with no pack or intermediate behind them hold only plans, which are quickly made again."""
        names = attempts_among(self.store.children(WORK))
        return self._fingerprint in self._with_receipts() and any(
            self.store.holds(name) or self._scratch.holds(work_path(name, "scratch"))
            for name in names
            if fingerprint_of(name) == self._fingerprint
        )

    def _overtaken(self) -> bool:
        with suppress(StoreError):
            latest = read_manifest(self.store)
            if self.base is None:
                return latest.identity != self._replaced
            return latest.data_identity != self.base.data_identity and not self._only_edits
        return False


def clean(store: Store) -> tuple[int, int]:
    """Delete what abandoned attempts left behind, and return the number of objects and of bytes."""
    raw = read_root(store)
    if raw is not None:
        refuse_if_frozen(store, decode_manifest(store, raw))
    elif holds_committed_packs(store):
        raise DamagedIndexError(
            f"{store.describe(MANIFEST)} is missing, so live data cannot be told from leftovers. "
            "Nothing was deleted."
        )
    elif not (WORK in (names := store.children()) or attempts_among(names)):
        raise StoreError(f"{store.name}: there is no obikmer index here, and nothing that a run left behind.")
    return Sweep(store).run()


def _digest_of(value: Any) -> str:
    return digest(json.dumps(value, sort_keys=True).encode())


def _missing_folders(store: Store) -> list[str]:
    """Return the folders that writing to `store` will create, innermost first."""
    missing = []
    folder = store.location
    while store.is_local and not os.path.lexists(folder):
        missing.append(folder)
        folder = os.path.dirname(folder)
    return missing


def _remove_empty(folders: list[str]) -> None:
    for folder in folders:
        with suppress(OSError):
            os.rmdir(folder)
