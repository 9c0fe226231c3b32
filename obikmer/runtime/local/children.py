"""Child processes that run tasks for the threads of this one, over pairs of sockets that have no address.

Each thread of a child serves one connection. It is sent a pickled call, and answers with messages: progress,
log records and requests for shared values, and at last the result or the error.
"""

import contextlib
import io
import logging
import os
import queue
import subprocess
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from typing import Any

import cloudpickle

from obikmer.errors import ObikmerError
from obikmer.remote import traffic
from obikmer.runtime.graphs import SharedValue
from obikmer.runtime.progress import CancelledError, advance

_SCRIPT = "import sys; from obikmer.runtime.local.serving import serve; serve(*map(int, sys.argv[1:]))"


class Children(contextlib.ExitStack):
    """Processes with `threads` threads in all, each of which may use `memory` bytes. Leaving kills them."""

    def __init__(self, n_processes: int, threads: int, memory: int) -> None:
        super().__init__()
        pipes = [Pipe() for _ in range(threads)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        level = logging.getLogger("obikmer").getEffectiveLevel()
        for number in range(n_processes):
            descriptors = [far.fileno() for _, far in pipes[number::n_processes]]
            command = [sys.executable, "-P", "-c", _SCRIPT, *map(str, (memory, level, *descriptors))]
            child = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, pass_fds=descriptors)
            self.callback(self.enter_context(child).kill)
        self._idle: queue.SimpleQueue[Connection] = queue.SimpleQueue()
        for near, far in pipes:
            far.close()
            self._idle.put(self.enter_context(near))

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(*arguments)` from a child. Its progress and messages are those of this thread."""
        connection, call = self._idle.get(), _CallPickler(data := io.BytesIO())
        try:
            call.dump((function, arguments))
            connection.send_bytes(data.getbuffer())
            while (message := connection.recv())[0] not in ("result", "error"):
                _answer(connection, call.shared, *message)
        except (EOFError, OSError):
            raise ObikmerError(
                "A worker process was killed, most likely for lack of memory. Give --memory a size that this "
                "machine can spare, and run the same command again to resume."
            ) from None
        finally:
            self._idle.put(connection)
        if message[0] == "error":
            raise message[1]
        return message[1]


def _answer(connection: Connection, shared: dict[str, SharedValue], kind: str, content: Any) -> None:
    if kind == "log":
        logging.getLogger("obikmer").log(*content)
    elif kind == "value":
        connection.send_bytes(cloudpickle.dumps(shared[content].value))
    else:
        n_bytes, requests = content
        traffic.count(**requests._asdict())
        try:
            advance(n_bytes)
        except CancelledError:
            connection.send(True)
        else:
            connection.send(False)


class _CallPickler(cloudpickle.Pickler):
    """Leaves out what all the tasks of a phase share, which a child asks for once."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.shared: dict[str, SharedValue] = {}

    def persistent_id(self, value: Any) -> str | None:
        if not isinstance(value, SharedValue):
            return None
        self.shared[value.token] = value
        return value.token
