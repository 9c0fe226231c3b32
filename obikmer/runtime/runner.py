"""The choice of an executor."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from obikmer.runtime.executor import Executor
from obikmer.runtime.local.processes import Processes
from obikmer.runtime.local.threads import Threads
from obikmer.runtime.resources import ComputeOptions, check_options
from obikmer.runtime.watching.watch import watching

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)


def current_client() -> Client | None:
    """Return the caller's Dask client. There can be none unless they have imported Dask themselves."""
    if "distributed" not in sys.modules:
        return None
    from distributed import Client

    try:
        client = Client.current()
    except ValueError:
        return None
    return client if client.status == "running" else None


def wants_cluster(options: ComputeOptions) -> bool:
    """Say whether a scheduler is named or the caller has a Dask client."""
    return bool(options.get("scheduler") or options.get("scheduler_file")) or current_client() is not None


@contextmanager
def runner(
    options: ComputeOptions, *, least_task_memory: int = 1, is_long: bool = False
) -> Iterator[Executor]:
    """Yield an executor on which every task can have `least_task_memory` bytes.

    It is the cluster that the caller wants, or else this process: its threads, or for the sake of the
    dashboard an embedded cluster. A command that `is_long` is told how to get one, and on a large machine
    has child processes.
    """
    check_options(options)
    with watching(options) as watch:
        if wants_cluster(options):
            from obikmer.runtime.cluster import external_cluster

            with external_cluster(options, current_client(), least_task_memory, watch) as cluster:
                yield cluster
        elif options.get("dashboard"):
            from obikmer.runtime.cluster import embedded_cluster

            with embedded_cluster(options, least_task_memory, watch) as cluster:
                yield cluster
        elif is_long:
            with Processes(options, least_task_memory, watch) as processes:
                log.info("Dashboard: off. Add --dashboard 8787 to watch at http://127.0.0.1:8787/status")
                yield processes
        else:
            yield Threads(options, least_task_memory, watch)
