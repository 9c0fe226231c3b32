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
from multiprocessing.connection import Connection

import cloudpickle

from obikmer.runtime.graphs import SharedValue
from obikmer.runtime.progress import working_for
from obikmer.runtime.watching.journal import unreported_traffic
from obikmer.runtime.watching.phase import Phase

_REPORT_SECONDS = 0.2
_this_thread, _lock = threading.local(), threading.Lock()
_latest_shared: dict[str, SharedValue] = {}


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
            phase = _ParentsPhase(connection)
            try:
                with working_for(phase, memory, threads):
                    function, arguments = _CallUnpickler(io.BytesIO(data)).load()
                    outcome = cloudpickle.dumps(("result", function(*arguments)))
            except BaseException as error:
                outcome = _pickled_error(error)
            phase.report()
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

    def is_cancelled(self) -> bool:
        if time.monotonic() - self._sent_at >= _REPORT_SECONDS:
            self.report()
        return self.cancelled

    def report(self) -> None:
        _send_logs(self._connection)
        self._connection.send(("progress", (self.bytes_done, unreported_traffic())))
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
