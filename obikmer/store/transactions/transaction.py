"""Transactions: one change to an index, from the first check to the commit, resumable if interrupted."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import TracebackType
from typing import Any

from obikmer.errors import ConflictError, DamagedIndexError, StoreError
from obikmer.store.arrays import DOCUMENT, groups_above, write_groups
from obikmer.store.manifest import (
    MANIFEST,
    Manifest,
    PackRef,
    SetRef,
    decode_manifest,
    encode_manifest,
    read_manifest,
    read_root,
)
from obikmer.store.sets import PackSet, write_set
from obikmer.store.store import Store, digest
from obikmer.store.transactions.checks import check_place, make_ready
from obikmer.store.transactions.garbage import (
    RECEIPTS,
    WORK,
    Sweep,
    attempts_among,
    fingerprint_of,
    holds_committed_packs,
    work_path,
)
from obikmer.store.transactions.leases import Lease
from obikmer.store.transactions.workspace import DamagedBlockError, Recipe, Workspace
from obikmer.version import __version__

__all__ = ["Recipe", "Transaction", "Workspace", "clean"]

logger = logging.getLogger(__name__)

_HISTORY = 16


class Transaction:
    """One attempt to change an index. Nothing is visible before `commit`, and everything after it.

    `base` is the state being changed, or None for a new index. `recipe` is JSON for everything else that
    decides the result, or a `Recipe`; None means that no later attempt can resume this one.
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
    ) -> None:
        self.store, self.base = store, base
        self._scratch = scratch if scratch is not None and scratch.location != store.location else store
        self._keep_intermediate = keep_intermediate
        self._resumable = recipe is not None
        self._expected = check_place(store, base, replace)
        elsewhere = "" if self._scratch is store else self._scratch.location
        family, details = recipe if isinstance(recipe, Recipe) else (recipe, None)
        family = family if self._resumable else os.urandom(16).hex()
        self._fingerprint = _digest_of([family, self._expected, elsewhere, __version__])
        self._details = _digest_of(details)
        self._attempt = f"{self._fingerprint}-{os.urandom(4).hex()}"
        self._marker = f"{elsewhere}\n".encode()
        self._lease = Lease(store, work_path(self._attempt, "lease"))
        self._new_folders = _missing_folders(store)
        self._new_scratch_folders = _missing_folders(self._scratch) if elsewhere else []
        self._committed = False
        self._swap_in_doubt = False
        self._lost_packs = False

    def __enter__(self) -> Transaction:
        marker = work_path(self._attempt, "begun")
        try:
            self._lease.acquire()
            self.store.write(marker, self._marker, durable=False)
            self.store.check_swaps(marker)
            if self._scratch is not self.store:
                self._scratch.write(marker, b"\n", durable=False)
            resumed = self._resumable and self._has_receipts(self._family())
        except BaseException:
            if self._lease.release():
                with suppress(StoreError):
                    self.store.delete([marker])
            self.store.prune(f"{WORK}/{self._attempt}")
            self.store.prune(WORK, below=False)
            _remove_empty(self._new_folders)
            raise
        if resumed:
            logger.info("Resuming an interrupted run: the work it finished is kept.")
        self.workspace = Workspace(
            self.store, self._scratch, self._attempt, resumed, self._resumable, self._details
        )
        self.workspace.open()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.workspace.close()
        # An unanswered swap may yet land, and then its packs must be there.
        if self._committed or not self._lease.release() or self._swap_in_doubt:
            return
        # The winner's clean-up can make a doomed attempt fail in ways that would only mislead.
        overtaken = (
            isinstance(error, StoreError) and not isinstance(error, ConflictError) and self._overtaken()
        )
        with suppress(StoreError):
            if isinstance(error, DamagedBlockError):
                self.workspace.forget(error.tasks)
            if overtaken or self._spoils_the_work(error) or not self._has_finished_work():
                Sweep(self.store, self._scratch, only=self._fingerprint, base=self._expected).run()
                _remove_empty(self._new_scratch_folders + self._new_folders)
            else:
                logger.info("The finished work is kept for the next try; `obikmer clean` would delete it.")
        if overtaken:
            raise self.store.conflict() from None

    def commit(
        self,
        content: Mapping[str, Any],
        packs: Iterable[PackRef | SetRef | PackSet],
        version: int | None = None,
    ) -> Manifest:
        """Make `content` and `packs` the whole index, then delete whatever they do not need.

        The format `version` is by default that of the base, or else 1.
        """
        try:
            stored, new = self._entries(packs)
            make_ready(self.store, new, self.base.groups() if self.base else set())
        except DamagedIndexError:
            self._lost_packs = True
            raise
        version = version or (self.base.version if self.base else 1)
        history = (*(self.base.history if self.base else ()), self._attempt)[-_HISTORY:]
        raw = encode_manifest(content, stored, self.base.generation + 1 if self.base else 1, history, version)
        self._swap_in_doubt = True
        try:
            self.store.swap(MANIFEST, self._expected, raw)
        except StoreError as error:
            # A request can land and lose its answer. Retried, it may even conflict with its own successor.
            if not self._landed():
                self._swap_in_doubt = not isinstance(error, ConflictError)
                raise
        self._committed = True
        self._lease.release()
        try:
            self._tidy(self._settled(stored))
        except StoreError as error:
            logger.warning(
                "The index is complete, but some leftovers remain; `clean` removes them. %s", error
            )
        return decode_manifest(self.store, raw)

    def _entries(
        self, packs: Iterable[PackRef | SetRef | PackSet]
    ) -> tuple[list[PackRef | SetRef], list[PackRef]]:
        """Return the manifest's entries for these packs and sets, and the packs that the base lacks."""
        stored: list[PackRef | SetRef] = []
        new, packs = [], list(packs)
        is_added = any(isinstance(entry, SetRef) for entry in packs)
        for entry in packs:
            if isinstance(entry, PackSet):
                # Only a layer on top of others is joined: alone, it is what workers divide between them.
                path = self.workspace.path(f"set_{len(stored)}")
                ref, written = write_set(self.store, path, entry, may_join=is_added)
                new += written
                stored.append(ref)
            elif isinstance(entry, SetRef):
                stored.append(entry)
            else:
                stored.append(pack := PackRef(*entry))
                if self.base is None or pack.path not in self.base.packs:
                    new.append(pack)
        return list(dict.fromkeys(stored)), new

    def _settled(self, stored: list[PackRef | SetRef]) -> frozenset[str]:
        """Return the folders of sets in which a commit of `stored` leaves nothing to delete."""
        if self.base is None or not self.base.sets or not set(stored).issuperset(self.base.stored):
            return frozenset()
        # Another attempt may have committed, and been interrupted before it had tidied up.
        if set(map(fingerprint_of, attempts_among(self.store.children(WORK)))) - {self._fingerprint}:
            return frozenset()
        return frozenset(folder for ref in self.base.sets.values() for folder in ref.folders)

    def _tidy(self, settled: frozenset[str]) -> None:
        keep = self._keep_intermediate
        Sweep(self.store, self._scratch, finished=self._fingerprint, keep_scratch=keep, settled=settled).run()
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
        return error is None or not self._resumable or isinstance(error, ConflictError)

    def _family(self) -> list[str]:
        names = attempts_among(self.store.children(WORK))
        return [name for name in names if fingerprint_of(name) == self._fingerprint]

    def _has_receipts(self, family: list[str]) -> bool:
        return any(self.store.holds(work_path(name, RECEIPTS)) for name in family if name != self._attempt)

    def _has_finished_work(self) -> bool:
        """Receipts with no pack or intermediate behind them hold only plans, which are quickly made again."""
        family = self._family()
        return self._has_receipts(family) and any(
            self.store.holds(name) or self._scratch.holds(work_path(name, "scratch")) for name in family
        )

    def _overtaken(self) -> bool:
        with suppress(StoreError):
            return read_manifest(self.store).identity != self._expected
        return False


def clean(store: Store) -> tuple[int, int]:
    """Delete what abandoned attempts left behind, and return the number of objects and of bytes."""
    raw = read_root(store)
    if raw is not None:
        decode_manifest(store, raw)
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
