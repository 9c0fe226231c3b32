"""A phase of a command: how far it is, how fast it goes, and how long its tasks took."""

import math
import threading
import time
from collections import Counter, deque

# The rate is that of about the last minute, so that work found done by a resumed run soon stops counting.
_RATE_SECONDS = 60.0
_BINS_PER_DOUBLING = 16


class Durations:
    """The seconds that any number of tasks took, as a histogram of fixed precision."""

    def __init__(self) -> None:
        self.total = self.longest = 0.0
        self._bins: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._bins[round(_BINS_PER_DOUBLING * math.log2(max(seconds, 1e-6)))] += 1
        self.total += seconds
        self.longest = max(self.longest, seconds)

    def quantile(self, share: float) -> float:
        """The time within which `share` of the tasks ended, to about 2%."""
        bins = sorted(self._bins.copy().items())
        left = share * sum(tasks for _, tasks in bins)
        for place, tasks in bins:
            if (left := left - tasks) <= 0:
                return min(2 ** (place / _BINS_PER_DOUBLING), self.longest)
        return 0.0


class Phase:
    """Progress is measured in bytes if their total is known, and otherwise in tasks."""

    def __init__(self, name: str, tasks: int | None = None, total_bytes: int | None = None) -> None:
        self.name, self.tasks, self.total_bytes = name, tasks, total_bytes or None
        self.tasks_done = self.bytes_done = 0
        self.durations = Durations()
        self.status = "running"
        self.cancelled = False
        """Whether its tasks are to stop."""
        self._began = time.perf_counter()
        self._ended: float | None = None
        self._marks = deque([(0.0, 0)])
        self._lock = threading.Lock()

    def add_bytes(self, n_bytes: int) -> None:
        with self._lock:
            self.bytes_done += int(n_bytes)

    def add_task(self, seconds: float) -> None:
        with self._lock:
            self.tasks_done += 1
            self.durations.add(seconds)

    def is_cancelled(self) -> bool:
        """What a task asks as it goes."""
        return self.cancelled

    def end(self, status: str) -> None:
        self._ended, self.status, self.cancelled = time.perf_counter(), status, True

    @property
    def seconds(self) -> float:
        return (self._ended or time.perf_counter()) - self._began

    @property
    def in_bytes(self) -> bool:
        return bool(self.total_bytes or (self.bytes_done and not self.tasks))

    @property
    def total(self) -> int | None:
        return self.total_bytes or self.tasks

    @property
    def done(self) -> int:
        if self.total and self.status == "done":
            return self.total
        done = self.bytes_done if self.in_bytes else self.tasks_done
        return min(done, self.total or done)

    @property
    def fraction(self) -> float | None:
        if self.status == "done":
            return 1.0
        return self.done / self.total if self.total else None

    @property
    def rate(self) -> float:
        """Bytes or tasks a second: lately, or over the whole phase once it has ended."""
        now, done = max(self.seconds, 1e-6), self.done
        then, before = self._marks[0]
        if self._ended is None and done > before and now > then:
            return (done - before) / (now - then)
        return done / now

    @property
    def seconds_left(self) -> float | None:
        if self._ended is not None:
            return 0.0 if self.status == "done" else None
        rate = self.rate
        return (self.total - self.done) / rate if self.total and rate else None

    def mark(self) -> None:
        """Note how far the phase is now, for `rate`."""
        now = self.seconds
        self._marks.append((now, self.done))
        while self._marks[1][0] < now - _RATE_SECONDS:
            self._marks.popleft()
