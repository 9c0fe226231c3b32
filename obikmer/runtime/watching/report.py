"""`--report`: a command's journal as JSON or as a web page, without any credential."""

import json
import logging
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from obikmer.errors import UsageError
from obikmer.remote.credentials import scrub
from obikmer.remote.urls import plain, public_name, scheme
from obikmer.runtime.watching.journal import MOST_LISTED, Journal, peak_memory
from obikmer.runtime.watching.phase import Phase
from obikmer.runtime.watching.report_page import page
from obikmer.store.temporary import temporary_path
from obikmer.version import __version__

log = logging.getLogger(__name__)

_UNREPORTED = ("self", "storage_options", "progress", "report")


class ReportFile:
    """A file that is replaced whole at each writing, so that a reader never sees a part of it."""

    def __init__(self, name: str | os.PathLike[str], journal: Journal) -> None:
        self._name, self._journal = _checked(name, journal.arguments), journal
        self._path = Path(self._name).resolve()
        self._warned = False
        try:
            self._replace()
        except OSError as error:
            raise UsageError(f"--report {self._name}: {error.strerror}.") from None

    def write(self) -> None:
        """Bring the file up to date. A failure to do so does not stop the command."""
        try:
            self._replace()
        except OSError as error:
            if not self._warned:
                log.warning("%s: the report could not be brought up to date: %s.", self._name, error.strerror)
            self._warned = True

    def _replace(self) -> None:
        facts = _without_credentials(_facts(self._journal))
        text = json.dumps(facts, indent=1) + "\n" if self._name.lower().endswith(".json") else page(facts)
        draft = temporary_path(self._path.parent)
        try:
            draft.write_text(text, "utf-8", "backslashreplace")
            draft.replace(self._path)
        finally:
            with suppress(OSError):
                draft.unlink()


def _checked(given: str | os.PathLike[str], arguments: Mapping[str, Any]) -> str:
    if not isinstance(given, str | os.PathLike):
        raise UsageError(f"--report must name a .json or .html file, not {given!r}.")
    name = plain(given)
    if scheme(name):
        raise UsageError(f"--report must name a file on this machine, not {public_name(name)}.")
    if not name.lower().endswith((".json", ".html", ".htm")):
        raise UsageError(f"--report must name a .json or .html file, not {name!r}.")
    path = Path(name).resolve()
    if any((folder / "zarr.json").exists() for folder in (path.parent, *path.parents[1:3])):
        raise UsageError(f"--report {name}: this lies inside an index. Put the report beside it.")
    for option, other in _paths(arguments):
        if os.path.basename(other) == path.name and Path(other).resolve() == path:
            raise UsageError(f"--report {name}: the command also uses this file, as its {option}.")
        if option == "output" and not other.endswith("/") and Path(other).resolve() == path.parent:
            raise UsageError(f"--report {name}: this lies inside the output. Put the report beside it.")
    return name


def _paths(arguments: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for option, value in arguments.items():
        for each in value if isinstance(value, list | tuple) else [value]:
            if option != "report" and isinstance(each, str | os.PathLike) and each:
                yield option, plain(each)


def _facts(journal: Journal) -> dict[str, Any]:
    arguments = journal.arguments.items()
    return {
        "command": journal.command,
        "version": __version__,
        "status": journal.status,
        "error": journal.error,
        "started": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(journal.started)),
        "updated": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
        "seconds": round(journal.seconds, 3),
        "arguments": {name: _argument(value) for name, value in arguments if name not in _UNREPORTED},
        "inputs": journal.inputs.first,
        "n_inputs": journal.inputs.count,
        "input_bytes": journal.input_bytes,
        "samples": journal.samples.first,
        "n_samples": journal.samples.count,
        "phases": [_phase(phase) for phase in journal.phases],
        "memory": {
            "peak_bytes": peak_memory(),
            "limit_bytes": journal.memory_limit,
            "peak_worker_bytes": journal.peak_worker_bytes or None,
        },
        **journal.traffic._asdict(),
        "scheduler": journal.scheduler,
        "workers": journal.workers,
        "threads": journal.threads,
        "most_threads": journal.most_threads,
        "lost_workers": journal.lost_workers.first,
        "n_lost_workers": journal.lost_workers.count,
        "n_retired_workers": journal.retired_workers,
        "warnings": journal.warnings.first,
        "n_warnings": journal.warnings.count,
        "result": journal.result,
        "readings": [reading._asdict() for reading in journal.readings],
    }


def _phase(phase: Phase) -> dict[str, Any]:
    seconds, durations = phase.seconds, phase.durations
    median = durations.quantile(0.5)
    return {
        "name": phase.name,
        "status": phase.status,
        "fraction": phase.fraction,
        "seconds": round(seconds, 3),
        "seconds_left": phase.seconds_left,
        "bytes": phase.total_bytes,
        "bytes_done": phase.done if phase.in_bytes else None,
        "bytes_per_second": phase.rate if phase.in_bytes else None,
        "tasks": phase.tasks,
        "tasks_done": phase.tasks_done,
        "tasks_per_second": phase.tasks_done / max(seconds, 1e-6),
        "task_seconds": {
            "median": median,
            "p90": durations.quantile(0.9),
            "longest": durations.longest,
            "total": durations.total,
        },
        "skew": durations.longest / median if median else None,
    }


def _argument(value: Any) -> Any:
    """An argument as JSON. Of an object only the type is given, as what it prints might hold a secret."""
    match value:
        case None | bool() | int():
            return value
        case float():
            return value if abs(value) < float("inf") else str(value)
        case str() | os.PathLike():
            text = os.fsdecode(value)
            return public_name(text) if scheme(text) else text
        case list() | tuple():
            more = len(value) - MOST_LISTED
            return [_argument(each) for each in value[:MOST_LISTED]] + [f"and {more:,} more"] * (more > 0)
    return f"({type(value).__name__})"


def _without_credentials(value: Any) -> Any:
    match value:
        case str() if "://" in value:
            return scrub(value, {})
        case dict():
            return {key: _without_credentials(each) for key, each in value.items()}
        case list():
            return [_without_credentials(each) for each in value]
    return value
