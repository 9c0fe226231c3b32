"""Dask clients: of a cluster embedded in this process, or of a scheduler elsewhere."""

from __future__ import annotations

import importlib.util
import json
import logging
import os
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import dask
from dask.utils import parse_timedelta
from distributed import Client, LocalCluster
from distributed.comm import inproc

from obikmer.errors import ObikmerError, UsageError
from obikmer.runtime.resources import ComputeOptions

logger = logging.getLogger(__name__)

_LOOPBACK = "127.0.0.1"
_DASHBOARD_PORT = 8787
# The graphs of 10 Tbp take some 15 MB, of which Dask would warn.
LARGE_GRAPHS = {"distributed.admin.large-graph-warning-threshold": "1GB"}
_EMBEDDED = {
    # The memory plan sizes the work, and a lone worker that paused would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.comm.require-encryption": False,
    "distributed.worker.http.routes": [],
    # Pages to look at, and none that acts or forwards.
    "distributed.scheduler.http.routes": ["distributed.http.scheduler.info", "distributed.http.statics"],
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # A suspended laptop is not a dead worker.
    "distributed.scheduler.worker-ttl": None,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def dashboard_address(option: str | bool | None) -> str:
    """Return where to serve the dashboard: on loopback, unless the option names another host."""
    text = str(_DASHBOARD_PORT if option is True else option)
    match = re.fullmatch(r"(?:(.*):)?(\d{1,5})", text)
    if match is None or int(match[2]) > 65535:
        raise UsageError(f"--dashboard must be PORT or HOST:PORT, not {text!r}.")
    if importlib.util.find_spec("bokeh") is None:
        raise UsageError("The dashboard needs Bokeh: pip install 'obikmer[dashboard]'.")
    return f"{match[1] or _LOOPBACK}:{match[2]}"


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Silence Dask's log: every failure reaches the caller as an exception."""
    # Tornado logs a traceback when a browser leaves a dashboard that is still loading.
    names = ("distributed", "distributed.client", "tornado.application")
    loggers = [logging.getLogger(name) for name in names]
    levels = [each.level for each in loggers]
    for each in loggers:
        each.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for each, level in zip(loggers, levels, strict=True):
            each.setLevel(level)


@contextmanager
def embedded_client(threads: int, dashboard: str) -> Iterator[Client]:
    """Run a scheduler and one worker of `threads` threads in this process.

    They talk through queues in memory: anyone who could reach a port of theirs could run code here.
    """
    # Dask would look up the machine's outward address, only to name the queues. It has no setting for this,
    # so where this private name is gone, it does the look-up.
    with suppress(AttributeError):
        inproc.global_manager._ip = inproc.global_manager._ip or _LOOPBACK
    with (
        _quiet_dask(),
        tempfile.TemporaryDirectory(prefix="obikmer-", ignore_cleanup_errors=True) as folder,
        dask.config.set({**_EMBEDDED, "temporary-directory": folder}),
        LocalCluster(
            n_workers=1,
            threads_per_worker=threads,
            processes=False,
            protocol="inproc://",
            dashboard_address=dashboard,
            worker_dashboard_address=f"{_LOOPBACK}:0",
            memory_limit=0,
            silence_logs=False,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        logger.info("Dashboard: %s", client.dashboard_link)
        yield client


@contextmanager
def scheduler_client(options: ComputeOptions) -> Iterator[Client]:
    """Connect to the scheduler that the options name. TLS and the time-out are Dask's settings."""
    address = options.get("scheduler") or _address_in(os.fspath(options.get("scheduler_file") or ""))
    logger.info("Connecting to %s.", address)
    try:
        client = Client(address, set_as_default=False)
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        cause = str(error.__cause__ or error).rpartition(">: ")[2].rstrip(".")
        raise ObikmerError(
            f"Cannot connect to the Dask scheduler at {address}: {cause}. Is it running, and do the TLS "
            "settings agree?"
        ) from None
    with client:
        yield client


def _address_in(file: str) -> str:
    """Read a scheduler file, which a scheduler that is starting may not have written yet."""
    deadline = time.monotonic() + parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    said = False
    while True:
        try:
            with open(file, "rb") as stream:
                text = stream.read(1 << 24)
            return str(json.loads(text)["address"])
        except FileNotFoundError:
            cause, hopeless = "there is no such file. Has the scheduler started?", False
        except OSError as error:
            cause, hopeless = f"{error.strerror}.", True
        except (ValueError, LookupError, TypeError):
            cause, hopeless = "this is not a Dask scheduler file.", text.strip()[:1] not in (b"", b"{")
        if hopeless or time.monotonic() > deadline:
            raise ObikmerError(f"{file}: {cause}")
        if not said:
            logger.info("Waiting for the scheduler to write %s.", file)
            said = True
        time.sleep(0.2)
