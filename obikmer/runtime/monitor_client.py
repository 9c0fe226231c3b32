"""The command's side of a `SchedulerMonitor`: it polls for progress and lost workers, and logs them."""

import logging
import pickle
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from distributed import Client

from obikmer.runtime.scheduler_monitor import News, PhaseNews, SchedulerMonitor
from obikmer.runtime.watching.display import count_text
from obikmer.runtime.watching.journal import Journal, process_token
from obikmer.runtime.watching.phase import Phase

log = logging.getLogger(__name__)

_RETRY_NOTICE_SECONDS = 10.0


class MonitorClient:
    """Keeps a journal and its phases up to date with a cluster."""

    def __init__(self, client: Client, journal: Journal) -> None:
        self._client, self._journal = client, journal
        self._name = f"obikmer-{uuid.uuid4().hex}"
        self._phases: dict[str, tuple[Phase, bool]] = {}
        self._task_counts: dict[str, int] = {}
        self._warnings: set[str] = set()
        self._waiting = False
        self._unsaid_retries, self._retries_said = 0, -_RETRY_NOTICE_SECONDS
        client.register_plugin(SchedulerMonitor(self._name, client.id, process_token()))

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(Exception):
                self._client.unregister_scheduler_plugin(self._name)

    @contextmanager
    def following(self, phase: Phase, *, is_graph: bool) -> Iterator[str]:
        """Yield the name for the `Tag` of the phase's tasks. The scheduler counts those of a graph."""
        name = f"{self._name}-{uuid.uuid4().hex[:12]}"
        self._phases[name] = phase, is_graph
        try:
            yield name
        finally:
            del self._phases[name]

    def update(self, *, needs_workers: bool) -> dict[str, int]:
        """Fetch the news, and return the threads of each worker."""
        news: News = pickle.loads(self._client.sync(self._client.scheduler.obikmer_news, name=self._name))
        for name in news.phases.keys() & self._phases.keys():
            self._note_phase(name, news.phases[name])
        self._note_workers(news, needs_workers)
        self._note_requests(news)
        for warning in news.warnings:
            if warning not in self._warnings:  # As when a task has run twice.
                self._warnings.add(warning)
                log.warning("%s", warning)
        return news.threads

    def _note_phase(self, name: str, news: PhaseNews) -> None:
        phase, is_graph = self._phases[name]
        if is_graph and news.tasks:
            phase.tasks = self._task_counts[name] = self._task_counts.get(name, 0) + news.tasks
        phase.add_bytes(news.n_bytes)
        for seconds in news.task_seconds:
            phase.add_task(seconds)
        if news.stuck:
            log.warning(
                "A %s task has outlived several workers, and the work has got no further. Do they have "
                "enough time and memory?",
                phase.name,
            )

    def _note_workers(self, news: News, needs_workers: bool) -> None:
        journal = self._journal
        journal.set_workers(len(news.threads), sum(news.threads.values()), news.fullest_bytes)
        journal.retired_workers += news.retired
        if news.lost:
            seconds = round(journal.seconds, 1)
            journal.lost_workers.extend({"worker": w, "seconds": seconds, "tasks": n} for w, n in news.lost)
            who = f"the worker {news.lost[0][0]}" if len(news.lost) == 1 else f"{len(news.lost):,} workers"
            held = sum(tasks for _, tasks in news.lost)
            log.info("Lost %s.%s", who, f" {count_text(held, 'task')} will run elsewhere." * bool(held))
        if news.threads and self._waiting:
            log.info("Going on with %s.", count_text(len(news.threads), "worker"))
            self._waiting = False
        elif not news.threads and needs_workers and not self._waiting:
            log.info("Waiting for a worker to join %s.", self._client.scheduler.address)
            self._waiting = True

    def _note_requests(self, news: News) -> None:
        self._journal.add_traffic(news.traffic)
        self._unsaid_retries += news.traffic.retries
        if self._unsaid_retries and time.monotonic() - self._retries_said >= _RETRY_NOTICE_SECONDS:
            log.info("Workers have retried %s.", count_text(self._unsaid_retries, "request"))
            self._unsaid_retries, self._retries_said = 0, time.monotonic()
