"""What the progress of a very large cluster costs its scheduler."""

import time
from typing import Any

import psutil

from benchmarks import services
from benchmarks.harness import Bench, figure

WORKERS, THREADS = 1000, 8
_SECONDS = 30
_ADVANCE_SECONDS = 0.1


def events(bench: Bench) -> None:
    """The scheduler's CPU while 8,000 simulated threads report, through one real worker's connection."""
    from distributed import Client

    from obikmer.runtime.runner import runner

    with (
        services.dask_workers(1, bench.folder()) as address,
        Client(address) as client,
        runner({}) as executor,
    ):
        scheduler = psutil.Process(client.run_on_scheduler(lambda: __import__("os").getpid()))
        client.run(lambda path: __import__("sys").path.append(path), __file__.rpartition("/benchmarks/")[0])
        shares = []
        for n_workers in (0, WORKERS):
            before = sum(scheduler.cpu_times()[:2])
            [n_events] = executor.map(lambda n: report(n), [n_workers], "scatter")
            shares.append((sum(scheduler.cpu_times()[:2]) - before) / _SECONDS)
    figure("events a second", n_events / _SECONDS)
    figure("percent of the scheduler's core, with no report", 100 * shares[0])
    figure("percent of the scheduler's core, with the reports", 100 * shares[1], most=10)


def report(n_workers: int) -> int:
    """A task that stands for all the threads of `n_workers` workers. Return the events that they sent."""
    from distributed import get_worker
    from distributed.scheduler import heartbeat_interval

    from obikmer.runtime.worker_reporter import NAME, ProgressBatch, event, report_seconds, tag_of

    worker, sent = get_worker(), list[str]()
    tag = tag_of(worker.state.tasks[worker.get_current_task()])
    assert tag is not None
    interval = report_seconds(heartbeat_interval(WORKERS))

    def send(phase: str, reports: Any) -> None:
        worker.log_event(NAME, event(phase, reports))
        sent.append(phase)

    batches: list[ProgressBatch] = []
    began = time.monotonic()
    while (elapsed := time.monotonic() - began) < _SECONDS:
        # Real workers do not start in step.
        while len(batches) < n_workers * min(elapsed / interval, 1):
            batches.append(ProgressBatch(send, lambda: interval))
        for number, batch in enumerate(batches):
            for thread in range(THREADS):
                batch.advance(tag.phase, ("scatter", number * THREADS + thread), 1 << 20)
        time.sleep(_ADVANCE_SECONDS)
    return len(sent)


BENCHMARKS = [events]
