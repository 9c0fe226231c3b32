"""What a child process does with the calls that `children` sends it."""

import contextlib
import io
import logging
import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection

import cloudpickle

from obikmer.remote import traffic
from obikmer.runtime.graphs import SharedValue
from obikmer.runtime.progress import working_for
from obikmer.runtime.watching.phase import Phase

_REPORT_SECONDS = 0.2
_this_thread, _lock = threading.local(), threading.Lock()
_latest_shared: dict[str, SharedValue] = {}
_traffic_sent = traffic.Traffic()


def serve(memory: int, log_level: int, *descriptors: int) -> None:
    """What a child does, until its parent ends."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # The parent stops the tasks in order.
        signal.signal(number, signal.SIG_IGN)
    logging.getLogger("obikmer").setLevel(max(log_level, logging.WARNING))
    logging.getLogger("obikmer").addHandler(_ToParent())
    for descriptor in descriptors:
        arguments = Connection(descriptor), memory, len(descriptors)
        threading.Thread(target=_serve_calls, args=arguments, daemon=True).start()
    sys.stdin.buffer.read()
    os._exit(0)


def _serve_calls(connection: Connection, memory: int, threads: int) -> None:
    _this_thread.connection = connection
    with contextlib.suppress(EOFError, OSError):
        while data := connection.recv_bytes():
            try:
                with _ParentsPhase(connection).reporting() as phase, working_for(phase, memory, threads):
                    function, arguments = _CallUnpickler(io.BytesIO(data)).load()
                    outcome = cloudpickle.dumps(("result", function(*arguments)))
            except BaseException as error:
                outcome = _pickled_error(error)
            _send_logs(connection)
            connection.send_bytes(outcome)


def _pickled_error(error: BaseException) -> bytes:
    try:
        pickle.loads(data := cloudpickle.dumps(("error", error)))
    except Exception:
        data = cloudpickle.dumps(("error", RuntimeError(repr(error))))
    return bytes(data)


class _CallUnpickler(pickle.Unpickler):
    def persistent_load(self, token: str) -> SharedValue:
        with _lock:
            if token not in _latest_shared:
                _latest_shared.clear()
                _this_thread.connection.send(("value", token))
                _latest_shared[token] = SharedValue(_this_thread.connection.recv())
            return _latest_shared[token]


class _ParentsPhase(Phase):
    """Stands for the parent's phase: it passes progress on, and learns whether the task is still wanted."""

    def __init__(self, connection: Connection) -> None:
        super().__init__("task", None, None)
        self._connection, self._sent_at = connection, time.monotonic()

    @contextlib.contextmanager
    def reporting(self) -> Iterator["_ParentsPhase"]:
        try:
            yield self
        finally:
            self._report()

    def is_cancelled(self) -> bool:
        if time.monotonic() - self._sent_at >= _REPORT_SECONDS:
            self._report()
        return self.cancelled

    def _report(self) -> None:
        global _traffic_sent
        with _lock:
            before, _traffic_sent = _traffic_sent, traffic.traffic()
            requests = _traffic_sent - before
        _send_logs(self._connection)
        self._connection.send(("progress", (self.bytes_done, requests)))
        self.cancelled, self.bytes_done, self._sent_at = self._connection.recv(), 0, time.monotonic()


_logs: queue.SimpleQueue[tuple[int, str, str]] = queue.SimpleQueue()


class _ToParent(logging.Handler):
    """A record may come from a thread that has no connection, so it waits for the next message of any."""

    def emit(self, record: logging.LogRecord) -> None:
        _logs.put((record.levelno, "%s", record.getMessage()))


def _send_logs(connection: Connection) -> None:
    with contextlib.suppress(queue.Empty):
        while True:
            connection.send(("log", _logs.get_nowait()))
