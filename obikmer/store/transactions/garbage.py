"""Where attempts keep their files, and the removal of those that nothing needs.

    <attempt>/...                 packs, live once the manifest names them
    _work/<attempt>/begun         there until the attempt commits; names its scratch store
    _work/<attempt>/lease         there while it runs
    _work/<attempt>/waiting       there if it lost to another commit, and kept its work to be run again
    _work/<attempt>/scratch/...   its intermediate arrays, unless it has a scratch store
    _work/<scope>/receipts/...    the work that attempts have finished

An attempt is named `<fingerprint>-<random>`, and a scope `<fingerprint>-<its own digits>`, so that it is kept
or swept as one more attempt. The fingerprint tells the command. Its first half is the family: the commands
that may use each other's work. Nothing outside these folders is ever deleted.
"""

from __future__ import annotations

import enum
import logging
import re
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from obikmer.errors import StoreError
from obikmer.files.drafts import is_draft
from obikmer.files.interface import Entry
from obikmer.store.arrays import document_path
from obikmer.store.manifest import MANIFEST, decode_manifest, read_root
from obikmer.store.sets import live_objects
from obikmer.store.store import Store, digest, open_beside
from obikmer.store.transactions.leases import is_held

logger = logging.getLogger(__name__)

WORK = "_work"
RECEIPTS = "receipts"
WAITING = "waiting"
WAITING_SECONDS = 7 * 24 * 3600.0
_ATTEMPT = re.compile(r"[0-9a-f]{16}-[0-9a-f]{8}")
_OWNED = re.compile(rf"(?:{WORK}/)?({_ATTEMPT.pattern})/")


def work_path(attempt: str, name: str) -> str:
    """Return the path of one of an attempt's working objects."""
    return f"{WORK}/{attempt}/{name}"


def fingerprint_of(attempt: str) -> str:
    """Return what an attempt shares with the others of the same command."""
    return attempt.partition("-")[0]


def family_of(attempt: str) -> str:
    """Return what an attempt, or a fingerprint, shares with those whose lasting work it can use."""
    return attempt[:8]


def attempts_among(names: Sequence[str]) -> list[str]:
    """Return the names that are those of attempts."""
    return [name for name in names if _ATTEMPT.fullmatch(name)]


def foreign_names(store: Store) -> list[str]:
    """Return what the root holds besides a root document and the folders of attempts."""
    names = store.children()
    drafts = [name for name in names if is_draft(name, MANIFEST)]
    foreign = set(names) - {MANIFEST, WORK, "lost+found", *drafts, *attempts_among(names)}
    if WORK in names:
        inside = store.children(WORK)
        foreign |= {f"{WORK}/{name}" for name in set(inside) - {MANIFEST, *attempts_among(inside)}}
    return sorted(foreign)


def holds_committed_packs(store: Store) -> bool:
    """Say whether an attempt committed here, whatever has become of the manifest since."""
    return any(_has_committed(store, attempt) for attempt in attempts_among(store.children()))


def _has_committed(store: Store, attempt: str) -> bool:
    return (
        store.read_if_present(work_path(attempt, "begun")) is None
        and store.read_if_present(document_path(attempt), 1) is not None
    )


def witness(store: Store) -> str | None:
    """Return an object by which another machine can tell that it sees the same store."""
    if store.read_if_present(MANIFEST, 1) is not None:
        return MANIFEST
    markers = (work_path(attempt, "begun") for attempt in attempts_among(store.children(WORK)))
    return next((path for path in markers if store.read_if_present(path, 1) is not None), None)


class Spare(enum.Enum):
    """Whose unfinished work a sweep leaves."""

    RUNNING = enum.auto()
    WAITING = enum.auto()
    """Also that of commands that lost to another commit in the last `WAITING_SECONDS`."""
    UNFINISHED = enum.auto()
    """Also that of every command outside the family that has just finished."""


@dataclass
class Sweep:
    """One removal of everything that is neither live nor of use to a transaction in progress."""

    store: Store
    scratch: Store | None = None
    """A scratch store that is already open, with its credentials."""
    only: str | None = None
    """Touch the attempts of this fingerprint alone, and drop their receipts in any case."""
    base: str | None = None
    """The identity of a manifest that `only` was to replace. Damaged or not, it names none of its packs."""
    finished: str | None = None
    """A fingerprint that has just been committed: its other attempts have nothing left to do."""
    keep_scratch: bool = False
    """Spare the intermediate arrays of `finished`."""
    settled: frozenset[str] = frozenset()
    """Attempts whose folders hold only live packs, and so are not even listed."""
    spare: Spare = Spare.RUNNING
    objects: int = 0
    size: int = 0

    def run(self) -> tuple[int, int]:
        """Delete, and return the number of objects and of bytes removed."""
        listing = self._listing()
        owned: dict[str, list[Entry]] = defaultdict(list)
        for entry in listing:
            match = _OWNED.match(entry.path)
            if match and self.only in (None, fingerprint_of(match[1])):
                owned[match[1]].append(entry)

        if self.only and self.base is None and read_root(self.store) is None:
            # An index of the same family may have lost its manifest, and is not ours to delete.
            owned = {attempt: owned[attempt] for attempt in owned if not _has_committed(self.store, attempt)}

        # An attempt writes its lease before it reads a receipt, and gives it up after its commit. So with
        # the receipts gone first, the leases read next and the manifest last, none can slip in between.
        busy = set() if self.only else self._busy()
        idle = [attempt for attempt in owned if attempt not in busy]
        receipts = {e for a in idle for e in owned[a] if e.path.startswith(work_path(a, f"{RECEIPTS}/"))}
        self._delete(self.store, list(receipts))
        busy = self._busy()
        idle = [attempt for attempt in idle if attempt not in busy]
        live = self._live(idle)

        doomed, markers = [], []
        for attempt in idle:
            spared = self.keep_scratch and fingerprint_of(attempt) == self.finished
            for entry in owned[attempt]:
                if entry.path == work_path(attempt, "begun"):
                    markers.append(entry)
                    if not spared:
                        self._clear_scratch_store(attempt)
                elif not (
                    entry.path in live or entry in receipts or (spared and _is_scratch(entry, attempt))
                ):
                    doomed.append(entry)
        if not (self.only or self.keep_scratch):
            doomed += [entry for entry in listing if entry.path == document_path(WORK)]
        if not (self.only or busy):
            doomed += [entry for entry in listing if is_draft(entry.path, MANIFEST)]
        self._delete(self.store, doomed)
        self._delete(self.store, markers)

        emptied = (*receipts, *doomed, *markers)
        for attempt in {match[1] for entry in emptied if (match := _OWNED.match(entry.path))}:
            self.store.prune(attempt)
            self.store.prune(f"{WORK}/{attempt}")
        self.store.prune(WORK, below=False)
        return self.objects, self.size

    def _listing(self) -> Sequence[Entry]:
        if not self.settled:
            return self.store.list()
        names = self.store.children()
        folders = [name for name in attempts_among(names) if name not in self.settled]
        drafts = [Entry(name, 0, 0) for name in names if is_draft(name, MANIFEST)]
        return [*drafts, *(entry for folder in (*folders, WORK) for entry in self.store.list(folder))]

    def _live(self, attempts: Sequence[str]) -> set[str]:
        raw = read_root(self.store)
        if raw is None or digest(raw) == self.base:
            return set()
        return live_objects(self.store, decode_manifest(self.store, raw), attempts)

    def _busy(self) -> set[str]:
        """Return the unfinished attempts and scopes in the families of the commands to be spared."""
        names = attempts_among(self.store.children(WORK))
        others = [name for name in names if fingerprint_of(name) != self.finished]
        families = {family_of(name) for name in others if self._is_spared(name)}
        return {name for name in others if family_of(name) in families}

    def _is_spared(self, attempt: str) -> bool:
        if self.spare is Spare.UNFINISHED and family_of(attempt) != family_of(self.finished or ""):
            return True
        if (lease := self.store.stat(work_path(attempt, "lease"))) and is_held(self.store, lease):
            return True
        waiting = self.store.stat(work_path(attempt, WAITING)) if self.spare is Spare.WAITING else None
        return waiting is not None and time.time() - waiting.modified < WAITING_SECONDS

    def _clear_scratch_store(self, attempt: str) -> None:
        location = (self.store.read_if_present(work_path(attempt, "begun"), 4096) or b"").decode(
            errors="replace"
        )
        if not location.strip():
            return
        try:
            scratch = self._scratch_store(location.strip())
            self._delete(scratch, scratch.list(f"{WORK}/{attempt}"))
            scratch.prune(f"{WORK}/{attempt}")
            scratch.prune(WORK, below=False)
        except StoreError as error:
            logger.warning(
                "Intermediate files are left in %s/%s/%s. %s", location.strip(), WORK, attempt, error
            )

    def _scratch_store(self, location: str) -> Store:
        if self.scratch is not None and self.scratch.location == location:
            return self.scratch
        return open_beside(self.store, location)

    def _delete(self, store: Store, entries: Sequence[Entry]) -> None:
        store.delete(entry.path for entry in entries)
        self.objects += len(entries)
        self.size += sum(entry.size for entry in entries)


def _is_scratch(entry: Entry, attempt: str) -> bool:
    return entry.path.startswith(work_path(attempt, "scratch/"))
