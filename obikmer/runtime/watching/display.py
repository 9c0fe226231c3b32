"""Progress on standard error: a bar on a terminal, and plain lines anywhere else."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from obikmer.runtime.watching.phase import Phase

LINE_SECONDS = 60.0
_BAR_DELAY = 0.2
_WIDEST_BAR, _NARROWEST_BAR = 30, 5
_ERASE = "\r\x1b[K"


def size_text(n_bytes: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if n_bytes < 999.5 or unit == "TB":
            break
        n_bytes /= 1000
    return f"{n_bytes:,.{int(n_bytes < 99.95 and unit != 'B')}f} {unit}"


def time_text(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest:02} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60:02} min"


def count_text(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def rate_text(rate: float, in_bytes: bool) -> str:
    if in_bytes:
        return f"{size_text(rate)}/s"
    return f"{rate:,.1f} tasks/s" if rate >= 1 else f"{60 * rate:.2g} tasks/min"


def _amount(number: int, phase: Phase) -> str:
    return size_text(number) if phase.in_bytes else count_text(number, "task")


def _facts(phase: Phase, waiting: bool) -> list[str]:
    """What there is to say of a phase beside its percentage."""
    facts = []
    counts = phase.in_bytes or phase.done > 1
    if phase.status == "running" and phase.total:
        facts.append(
            f"{size_text(phase.done) if phase.in_bytes else phase.done} of {_amount(phase.total, phase)}"
        )
    elif counts:
        facts.append(_amount(phase.done, phase))
    if phase.status == "running" and waiting:
        return [*facts, "waiting for workers"]
    if phase.done and (counts or phase.status == "running"):
        facts.append(rate_text(phase.rate, phase.in_bytes))
    if phase.status != "running":
        return [*facts, f"took {time_text(phase.seconds)}"]
    left = phase.seconds_left
    return [*facts, f"{time_text(left)} left" if left else f"{time_text(phase.seconds)} so far"]


def _percentage(phase: Phase) -> str:
    fraction = phase.fraction
    if fraction is None:
        return ""
    return f"{min(int(100 * fraction), 100 if phase.status == 'done' else 99)}%"


class _Screen:
    """Standard error, whose last line may be a bar."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.has_bar = False
        self.taken = 0

    def write(self, text: str, *, is_bar: bool = False) -> None:
        with self.lock, suppress(OSError, ValueError, AttributeError):  # Standard error may be closed.
            erase, self.has_bar = _ERASE * self.has_bar, is_bar
            sys.stderr.write(erase + text)
            sys.stderr.flush()


_screen = _Screen()


def say(line: str) -> None:
    """Print a line on standard error, above the bar if there is one."""
    _screen.write(f"{line}\n")


def erase_bar() -> None:
    """Make room for a message that someone else prints. The bar comes back by itself."""
    if _screen.has_bar:
        _screen.write("")


@contextmanager
def terminal_taken() -> Iterator[None]:
    """Draw no bar in the block, in which results are written to the terminal."""
    with _screen.lock:
        _screen.taken += 1
        erase_bar()
    try:
        yield
    finally:
        with _screen.lock:
            _screen.taken -= 1


class Display:
    """Is told of each phase, and shows nothing."""

    def begin(self, phase: Phase) -> None:
        pass

    def update(self, phase: Phase, waiting: bool) -> None:
        pass

    def end(self, phase: Phase) -> None:
        pass


class LogLines(Display):
    """A line at the start of a phase, one about every minute, and one at its end."""

    def __init__(self) -> None:
        self._said: dict[Phase, float] = {}

    def begin(self, phase: Phase) -> None:
        self._said[phase] = 0.0
        say(f"{phase.name}: started" + (f", {_amount(phase.total, phase)}" if phase.total else ""))

    def update(self, phase: Phase, waiting: bool) -> None:
        if phase.seconds - self._said[phase] >= LINE_SECONDS:
            self._said[phase] = phase.seconds
            say(f"{phase.name}: {', '.join(filter(None, [_percentage(phase), *_facts(phase, waiting)]))}")

    def end(self, phase: Phase) -> None:
        del self._said[phase]
        say(f"{phase.name}: {', '.join([phase.status, *_facts(phase, False)])}")


class Bars(Display):
    """A line that is drawn again and again, and stays once its phase is done."""

    def update(self, phase: Phase, waiting: bool) -> None:
        with _screen.lock:
            if phase.seconds >= _BAR_DELAY and not _screen.taken:
                _screen.write(_bar(phase, waiting), is_bar=True)

    def end(self, phase: Phase) -> None:
        if phase.status == "done" and not _screen.taken:
            say(_bar(phase, False))
        else:
            erase_bar()


def _bar(phase: Phase, waiting: bool) -> str:
    """A line that fits the terminal, since one that wraps cannot be erased."""
    columns, solid = 80, False
    with suppress(OSError, ValueError, AttributeError):
        solid = sys.stderr.encoding.lower().startswith("utf")
        columns = os.get_terminal_size(sys.stderr.fileno()).columns or columns
    name, facts = f"{phase.name:<10}", _facts(phase, waiting)
    if (fraction := phase.fraction) is None:
        return f"{name} {', '.join(facts)}"[: columns - 1]
    width = max(_NARROWEST_BAR, min(_WIDEST_BAR, columns - 68))
    full, empty = "█░" if solid else "#."
    head = f"{name} {(full * int(fraction * width)).ljust(width, empty)} {_percentage(phase):>4}  "
    while len(facts) > 1 and len(head + ", ".join(facts)) >= columns:
        del facts[0]
    return (head + ", ".join(facts))[: columns - 1]


def display_for(progress: bool) -> Display:
    """The display that suits standard error, if `progress` is wanted."""
    if not progress:
        return Display()
    with suppress(ValueError, AttributeError):
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            return Bars()
    return LogLines()
