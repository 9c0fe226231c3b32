"""The watch on a command: it keeps the journal, shows progress, and rewrites the report."""

import logging
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from obikmer.runtime.watching.display import display_for, erase_bar
from obikmer.runtime.watching.journal import Journal, LogTap
from obikmer.runtime.watching.phase import Phase

REPORT_SECONDS = 2.0
_TICK_SECONDS = 0.25


class Watch(LogTap):
    """Has a thread of its own, if there is anything to show or to write."""

    def __init__(self, options: Mapping[str, Any], journal: Journal) -> None:
        super().__init__()
        self.journal = journal
        self._display = display_for(bool(options.get("progress")))
        self._report = None
        if (path := options.get("report")) is not None:
            from obikmer.runtime.watching.report import ReportFile

            self._report = ReportFile(path, journal)
        self._running: list[Phase] = []
        self._showing = threading.Lock()
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._tick, name="obikmer-watch", daemon=True)
        if options.get("progress") or self._report:
            self._thread.start()

    @contextmanager
    def following(self, phase: Phase) -> Iterator[Phase]:
        """Show `phase` while the block runs."""
        with self._showing:
            self.journal.phases.append(phase)
            self._running.append(phase)
            self._display.begin(phase)
        status = "stopped"
        try:
            yield phase
            status = "done"
        finally:
            with self._showing:
                phase.end(status)
                self._running.remove(phase)
                self._display.end(phase)

    def emit(self, record: logging.LogRecord) -> None:
        erase_bar()
        if record.levelno >= logging.WARNING:
            self.journal.warnings.extend([record.getMessage()])

    def finish(self, error: BaseException | None) -> None:
        self._over.set()
        if self._thread.is_alive():
            self._thread.join()
        self.journal.end(error)
        if self._report:
            self._report.write()

    def _tick(self) -> None:
        written = time.monotonic()
        while not self._over.wait(_TICK_SECONDS):
            with self._showing:
                for phase in self._running:
                    phase.mark()
                if self._running:
                    self._display.update(self._running[-1], self.journal.waiting)
            if self._report:
                self.journal.take_reading()
                if time.monotonic() - written >= REPORT_SECONDS:
                    self._report.write()
                    written = time.monotonic()


_current: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watching(
    options: Mapping[str, Any], command: str | None = None, arguments: Mapping[str, Any] | None = None
) -> Iterator[Watch]:
    """Watch the block as the options `progress` and `report` ask, unless its caller is being watched."""
    if (outer := _current.get()) is not None:
        yield outer
        return
    watch = Watch(options, Journal(command, arguments or options))
    package, failure = logging.getLogger("obikmer"), None
    package.addHandler(watch)
    _current.set(watch)
    try:
        yield watch
    except BaseException as error:
        failure = error
        raise
    finally:
        _current.set(None)
        package.removeHandler(watch)
        watch.finish(failure)
