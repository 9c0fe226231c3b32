"""obikmer's part of a Dask scheduler: it follows one command's tasks, and decides which to blame for deaths.

Dask gives up on a task that was on a few workers when they died, though it may only have been waiting there,
and they may only have run out of time. Here a death is forgiven as soon as the work gets further.
"""

import pickle
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, cast

from distributed import Scheduler, SchedulerPlugin

from obikmer.remote.traffic import Traffic
from obikmer.runtime.tls import isolate_tls_failures
from obikmer.runtime.watching.journal import added_traffic
from obikmer.runtime.worker_reporter import NAME, tag_of

# When many workers end together, a task is passed from one to the next, without having run on any.
_HANDOVER_SECONDS = 0.25
_MOST_HANDOVERS = 20
_INTERRUPTIONS_TO_WARN = 3


@dataclass
class PhaseNews:
    """What is new of a phase. A task counts once, however often it has to run."""

    tasks: int = 0
    task_seconds: list[float] = field(default_factory=list)
    n_bytes: int = 0
    stuck: bool = False
    """Whether a task has outlived several workers while nothing got further."""


@dataclass
class News:
    """The workers that there are, and all else that has happened since the command last asked."""

    threads: dict[str, int] = field(default_factory=dict)
    fullest_bytes: int = 0
    lost: list[tuple[str, int]] = field(default_factory=list)
    """The address of each, and how many of the command's tasks it held."""
    retired: int = 0
    phases: defaultdict[str, PhaseNews] = field(default_factory=lambda: defaultdict(PhaseNews))
    traffic: Traffic = field(default_factory=Traffic)
    warnings: list[str] = field(default_factory=list)


@dataclass
class _TaskProgress:
    phase: str
    assigned: float = 0.0
    most_bytes: int = 0
    finished: bool = False


def forget_deaths(task: Any, n_deaths: int | None = None) -> None:
    """Take some or all deaths of workers off the count for which Dask gives up on a task.

    Dask has no public way to do so. Where its counter is gone, its own `allowed-failures` applies unchanged.
    """
    if isinstance(count := getattr(task, "suspicious", None), int):
        task.suspicious = 0 if n_deaths is None else count - n_deaths


class SchedulerMonitor(SchedulerPlugin):
    """The names of the command's phases begin with this plugin's `name`."""

    def __init__(self, name: str, client: str, process: str) -> None:
        self.name, self._client, self._process = name, client, process
        self._news = News()
        self._tasks: dict[Any, _TaskProgress] = {}
        self._interruptions: Counter[Any] = Counter()
        self._handovers: Counter[Any] = Counter()

    async def start(self, scheduler: Scheduler) -> None:
        isolate_tls_failures()
        self._scheduler = scheduler
        scheduler.handlers["obikmer_news"] = lambda name: cast(
            SchedulerMonitor, scheduler.plugins[name]
        ).take_news()

    def take_news(self) -> bytes:
        news, self._news = self._news, News()
        workers = self._scheduler.workers.values()
        news.threads = {
            worker.address: worker.nthreads for worker in workers if not worker.status.name.startswith("clos")
        }
        news.fullest_bytes = max((worker.metrics.get("memory", 0) for worker in workers), default=0)
        return pickle.dumps(news)

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self._client:
            scheduler.remove_plugin(self.name)

    def valid_workers_downscaling(self, scheduler: Scheduler, workers: list[Any]) -> list[Any]:
        """Keep the workers that have tasks of this command.

        The Kubernetes operator counts pending pods as workers, and would have busy ones retired for them.
        """
        return [one for one in workers if not any(task.key in self._tasks for task in one.processing)]

    def transition(self, key: Any, start: str, finish: str, *_: Any, **details: Any) -> None:
        if (task := self._tasks.get(key)) is None:
            tag = tag_of(self._scheduler.tasks.get(key)) if finish == "waiting" else None
            if tag and tag.phase.startswith(self.name):
                self._tasks[key] = _TaskProgress(tag.phase)
                self._news.phases[tag.phase].tasks += 1
        elif finish == "processing":
            task.assigned = time.monotonic()
        elif finish == "memory" and not task.finished:
            task.finished = True
            spans = [span for span in details.get("startstops", ()) if span["action"] == "compute"]
            self._news.phases[task.phase].task_seconds.append(sum(s["stop"] - s["start"] for s in spans))
            self._forgive()
        elif finish == "forgotten":
            del self._tasks[key]

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == NAME and msg["phase"].startswith(self.name):
            self._note_report(msg)
        elif topic == "all" and isinstance(msg, dict) and msg.get("action") == "remove-worker":
            held = [key for key in msg["processing-tasks"] if key in self._tasks]
            if msg["expected"]:
                self._news.retired += 1
            else:
                self._news.lost.append((msg["worker"], len(held)))
            for key in held:
                self._interrupted(key, blamed=not msg["expected"])

    def _note_report(self, message: dict[str, Any]) -> None:
        if message["process"] != self._process:  # The command knows what its own process does.
            self._news.traffic = added_traffic(self._news.traffic, message["traffic"])
            self._news.warnings += [message["warning"]] if "warning" in message else []
        for key, n_bytes, new_bytes in message["tasks"]:
            # A task that runs again counts only where it gets further. One that is forgotten has ended.
            if task := self._tasks.get(key):
                new_bytes = max(n_bytes - task.most_bytes, 0)
                task.most_bytes += new_bytes
            if new_bytes:
                self._news.phases[message["phase"]].n_bytes += new_bytes
                self._forgive()

    def _interrupted(self, key: Any, *, blamed: bool) -> None:
        task = self._tasks[key]
        if time.monotonic() - task.assigned < _HANDOVER_SECONDS and self._handovers[key] < _MOST_HANDOVERS:
            self._handovers[key] += 1
            forget_deaths(self._scheduler.tasks[key], int(blamed))
        else:
            self._interruptions[key] += 1
            self._news.phases[task.phase].stuck |= self._interruptions[key] == _INTERRUPTIONS_TO_WARN

    def _forgive(self) -> None:
        for key in self._interruptions.keys() & self._tasks.keys() if self._interruptions else ():
            forget_deaths(self._scheduler.tasks[key])
        self._interruptions.clear()
        self._handovers.clear()
