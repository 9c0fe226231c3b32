"""A running `obikmer serve` and its clients, for benchmarks and tests."""

import contextlib
import http.client
import json
import re
import subprocess
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import services
from benchmarks.harness import CommandError


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self) -> Any:
        return json.loads(self.body)


class Server(NamedTuple):
    process: subprocess.Popen[bytes]
    port: int
    log: Path

    def connect(self) -> contextlib.closing[http.client.HTTPConnection]:
        return contextlib.closing(http.client.HTTPConnection(services.LOOPBACK, self.port, timeout=120))

    def ask(self, path: str, body: object = None, **headers: str) -> Reply:
        with self.connect() as connection:
            return ask(connection, path, body, **headers)

    def peak_bytes(self) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def ask(connection: http.client.HTTPConnection, path: str, body: object = None, **headers: str) -> Reply:
    """GET, or POST a body: bytes as they are, and anything else as JSON."""
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    connection.request("GET" if body is None else "POST", path, data, headers)
    response = connection.getresponse()
    return Reply(response.status, response.headers, response.read())


@contextlib.contextmanager
def serving(
    command: Sequence[object], log: Path, environment: Mapping[str, str] | None = None
) -> Iterator[Server]:
    """Run the `command` of a server on a free port of loopback."""
    with services.running([*command, "--listen=0"], log, environment) as process:

        def address() -> re.Match[str] | None:
            return re.search(r"http://127\.0\.0\.1:(\d+)/", log.read_text())

        # With no cache of kernels, it first compiles them.
        services.wait_for(lambda: address() or process.poll() is not None, "the server", 600)
        if not (found := address()):
            raise CommandError(log.read_text())
        yield Server(process, int(found[1]), log)


def under_load(
    server: Server, path: str, bodies: Sequence[object], n_clients: int, meanwhile: Callable[[], object]
) -> Counter[tuple[int, int, str, bytes]]:
    """Post `bodies` over and over until `meanwhile` returns.

    It counts the replies by the number of the body, the status, the revision of the index and their text.
    """
    is_over = threading.Event()

    def client(first: int) -> Counter[tuple[int, int, str, bytes]]:
        replies, number = Counter[tuple[int, int, str, bytes]](), first
        with server.connect() as connection:
            while not is_over.is_set():
                number = (number + 1) % len(bodies)
                status, headers, text = ask(connection, path, bodies[number])
                replies[number, status, headers.get("Obikmer-Revision", ""), text] += 1
        return replies

    with ThreadPoolExecutor(n_clients) as pool:
        clients = [pool.submit(client, first) for first in range(n_clients)]
        try:
            meanwhile()
        finally:
            is_over.set()
        return sum((one.result() for one in clients), Counter())
