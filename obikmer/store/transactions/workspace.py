"""What the tasks of a transaction are given: where to write, and the receipts of work already done."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, get_args

import numpy as np

from obikmer.errors import DamagedIndexError, ObikmerError
from obikmer.store.arrays import chunk_path, document_path
from obikmer.store.store import Store, concurrently, digest
from obikmer.store.transactions.garbage import RECEIPTS, fingerprint_of, work_path
from obikmer.version import __version__

Result = TypeVar("Result")
_RECEIPTS_AT_ONCE = 32
_NOTHING = object()

# For each transaction that this process began afresh, the receipts that its own threads have written.
# No other can exist while the tasks run here, so none is looked for.
_written_here: dict[tuple[int, str], set[str]] = {}


class DamagedBlockError(DamagedIndexError):
    """Intermediate arrays are missing or damaged. Its arguments are a message, and then their paths."""

    def __str__(self) -> str:
        return str(self.args[0])

    @property
    def tasks(self) -> set[str]:
        """The names of the receipts of the tasks that wrote them."""
        return tasks_of(self.args[1:])


def tasks_of(paths: Iterable[str]) -> set[str]:
    """The names of the receipts of the tasks that wrote these intermediate arrays."""
    return {path.rpartition("/")[2].partition(".")[0] for path in paths}


class Recipe(NamedTuple):
    """What decides a result, as JSON in parts, so that some work outlives a change to the later ones."""

    family: Any
    """What lasting work depends on, besides what its name says."""
    details: Any
    """The rest of what the command asks for."""
    setting: Any = None
    """What else the receipts depend on. One that depends on the data of the index says so in its name."""


@dataclass(frozen=True)
class Workspace:
    """Where the tasks of one attempt write. Small and picklable."""

    store: Store
    scratch: Store
    attempt: str
    resumed: bool
    """Whether earlier attempts of the same family left receipts."""
    resumable: bool
    details: str = "f" * 16
    """The `digest` of the whole recipe."""
    family: str = "0" * 16
    """The `digest` of the recipe's family."""
    relatives: tuple[str, ...] = ()
    """The fingerprints of the family's other commands that have left lasting receipts."""
    stage: str = ""
    """What the names of its packs begin with."""
    version: str = __version__

    def for_stage(self, name: str, depends_on: Any) -> Workspace:
        """Return the workspace of a further stage, with packs of its own, and receipts for this JSON."""
        details = digest(json.dumps([self.details, name, depends_on]).encode())
        return replace(self, details=details, stage=f"{name}_")

    def open(self) -> None:
        """Note that this process leads the attempt."""
        if not self.resumed:
            _written_here[os.getpid(), self.attempt] = set()

    def close(self) -> None:
        """Undo `open`."""
        _written_here.pop((os.getpid(), self.attempt), None)

    def path(self, name: str) -> str:
        """Return a path of this attempt's own in `store`, for a pack."""
        self._check_version()
        return f"{self.attempt}/{self.stage}{name}"

    def scratch_path(self, name: str) -> str:
        """Return a path of this attempt's own in `scratch`, for an intermediate array.

        Up to its first dot, `name` is that of the receipt of the task that writes the array.
        """
        self._check_version()
        return work_path(self.attempt, f"scratch/{name}")

    def checkpoint(
        self, name: str, work: Callable[[], Result], kind: Any = Any, *, lasting: bool = False
    ) -> Result:
        """Return the result of `work`, or the receipt of whichever attempt or worker finished `name`.

        The result goes through JSON either way, and comes back as the type `kind`: any nesting of lists,
        dictionaries, named tuples, dataclasses and NumPy arrays of a given dtype. Any recipe of the family
        can `recall` a `lasting` receipt, so its name must tell all else that the work depends on.
        """
        self._check_version()
        found = self.find(name, kind, lasting=lasting)
        return _decode(self.record(name, work(), lasting=lasting), kind) if found is _NOTHING else found

    def find(self, name: str, kind: Any, default: Any = _NOTHING, *, lasting: bool = False) -> Any:
        """Return what the receipt `name` holds, as the type `kind`, or `default` if there is none."""
        scope = self.family if lasting else self.details
        path, written = f"{self._folder(scope)}/{name}", _written_here.get((os.getpid(), self.attempt))
        if (written is None or path in written) and (text := self._read(path, scope)) is not None:
            return _decode(text, kind)
        return default

    def record(self, name: str, result: Any, *, lasting: bool = False) -> bytes:
        """Write the receipt `name`, in place of any other. Return `result` as JSON."""
        scope = self.family if lasting else self.details
        path, written = f"{self._folder(scope)}/{name}", _written_here.get((os.getpid(), self.attempt))
        text = json.dumps(result, separators=(",", ":"), default=_as_json).encode()
        # A worker elsewhere may be lost with its results, even if no later attempt can use them.
        if self.resumable or written is None:
            self.store.write(path, _seal(text, scope) + b"\n" + text, durable=False)
            if written is not None:
                written.add(path)
        return text

    def recall(self, kind: Any = Any) -> list[Any]:
        """Return the results of the lasting work of earlier attempts, in the order of their names."""
        if not self.resumed:
            return []
        listed = (entry.path for folder in self._lasting_folders() for entry in self.store.list(folder))
        paths = sorted((path for path in listed if not path.endswith(".partial")), key=os.path.basename)
        at_once = 1 if self.store.is_local else _RECEIPTS_AT_ONCE
        texts = concurrently(lambda path: self._read(path, self.family), paths, at_once)
        return [_decode(text, kind) for text in texts if text is not None]

    def forget(self, names: Iterable[str]) -> None:
        """Delete receipts, so that a later attempt does their work again."""
        folders = [*self._lasting_folders(), self._folder(self.details)]
        self.store.delete(f"{folder}/{name}" for name in names for folder in folders)

    def discard(self, paths: Collection[str]) -> None:
        """Delete intermediate arrays, after the receipts that name them."""
        self.forget(tasks_of(paths))
        self.scratch.delete(name(path) for path in paths for name in (chunk_path, document_path))

    def _folder(self, scope: str) -> str:
        """A command's attempts share their receipts, so one request finds one, however many there were."""
        return receipt_folder(fingerprint_of(self.attempt), scope)

    def _lasting_folders(self) -> list[str]:
        return [receipt_folder(one, self.family) for one in (fingerprint_of(self.attempt), *self.relatives)]

    def _read(self, path: str, scope: str) -> bytes | None:
        raw = self.store.read_if_present(path)
        return raw[17:] if raw is not None and raw[:16] == _seal(raw[17:], scope) else None

    def _check_version(self) -> None:
        if self.version != __version__:
            raise ObikmerError(
                f"A worker on {os.uname().nodename} has obikmer {__version__}, and this run needs "
                f"{self.version}. Install the same version everywhere."
            )


def receipt_folder(fingerprint: str, scope: str) -> str:
    return work_path(f"{fingerprint}-{scope[:8]}", RECEIPTS)


def _as_json(value: Any) -> Any:
    """What JSON has no form for: an array or a number of NumPy, a range, or a dataclass."""
    if isinstance(value, range):
        return value.start, value.stop, value.step
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else vars(value)


def _decode(text: bytes, kind: Any) -> Any:
    import msgspec

    def from_numbers(annotation: Any, numbers: Any) -> Any:
        if annotation is range:
            return range(*numbers)
        return np.array(numbers, get_args(get_args(annotation)[1])[0])

    return msgspec.convert(json.loads(text), kind, dec_hook=from_numbers)


def _seal(text: bytes, scope: str) -> bytes:
    """The checksum covers the whole scope, of which the folder's name has only half."""
    return digest(scope.encode() + text).encode()
