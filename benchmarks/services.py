"""Real servers on loopback, for benchmarks and tests: SeaweedFS, Dask workers, and a relay that counts."""

import contextlib
import json
import os
import re
import socket
import socketserver
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

LOOPBACK = "127.0.0.1"
BUCKET = "kmers"
INDEX_URL = f"s3://{BUCKET}/index"
_KEY, _SECRET = "made-up-key", "made-up-secret"
# As deploy/ sets them.
_DASK_SETTINGS = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
}
_REQUEST = re.compile(rb"(GET|HEAD|PUT|POST|DELETE) /")


def free_ports(number: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(number)]
        return [listener.getsockname()[1] for listener in listeners]


def wait_for(condition: Callable[[], object], what: str, seconds: float = 90) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what} after {seconds} s")
        time.sleep(0.05)


def listening(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex((LOOPBACK, port)) == 0


@contextlib.contextmanager
def running(
    command: Sequence[object], log: Path, environment: Mapping[str, str] | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """A process that is killed afterwards, with its children. It works in the folder of its log."""
    with open(log, "wb") as file:
        words, env = [str(word) for word in command], {**os.environ, **(environment or {})}
        process = subprocess.Popen(words, cwd=log.parent, env=env, stdout=file, stderr=file)
    try:
        yield process
    finally:
        if process.poll() is None:
            parent = psutil.Process(process.pid)
            for member in [parent, *parent.children(recursive=True)]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()


def s3_environment(port: int) -> dict[str, str]:
    return {
        "AWS_ENDPOINT_URL": f"http://{LOOPBACK}:{port}",
        "AWS_ACCESS_KEY_ID": _KEY,
        "AWS_SECRET_ACCESS_KEY": _SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


def on_s3(port: int, command: Sequence[object]) -> Sequence[object]:
    return ["env", *(f"{name}={value}" for name, value in s3_environment(port).items()), *command]


def s3_client(port: int) -> Any:
    import s3fs

    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    endpoint = s3_environment(port)["AWS_ENDPOINT_URL"]
    return s3fs.S3FileSystem(key=_KEY, secret=_SECRET, endpoint_url=endpoint, use_listings_cache=False)


@contextlib.contextmanager
def seaweedfs(folder: Path) -> Iterator[int]:
    """The port of an S3 server that checks credentials and has the empty bucket BUCKET."""
    identity = {
        "name": "obikmer",
        "credentials": [{"accessKey": _KEY, "secretKey": _SECRET}],
        "actions": ["Admin", "Read", "Write", "List", "Tagging"],
    }
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    names = [f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    # Left to its defaults, it reports telemetry and listens on a public address.
    flags = (
        f"-ip={LOOPBACK} -ip.bind={LOOPBACK} -master.telemetry=false -master.peers=none "
        "-master.volumeSizeLimitMB=1024 -volume.max=64 -s3 -s3.config=s3.json"
    )
    # Its catalogues take fixed ports, and which of them exist depends on the version.
    usage = subprocess.run(["weed", "server", "-h"], capture_output=True, text=True).stderr
    ports |= {name: 0 for name in ("s3.port.iceberg", "s3.port.lance") if f"-{name} " in usage}
    command = ["weed", "server", f"-dir={folder}", *flags.split()]
    with running([*command, *(f"-{name}={port}" for name, port in ports.items())], folder / "weed.log"):
        port = ports["s3.port"]
        wait_for(lambda: listening(port), "SeaweedFS")
        s3_client(port).mkdir(BUCKET)
        yield port


@contextlib.contextmanager
def dask_workers(number: int, folder: Path, memory: str = "2GB") -> Iterator[str]:
    """The address of a scheduler with `number` worker processes of one thread, on as many cores.

    A worker borrows the idle cores that it is allowed, to read a file that cannot be split.
    """
    cores = ",".join(map(str, sorted(os.sched_getaffinity(0))[:number]))
    (port,) = free_ports(1)
    dask, address = [sys.executable, "-m", "dask"], f"tcp://{LOOPBACK}:{port}"
    local = f"--host {LOOPBACK} --no-dashboard --dashboard-address {LOOPBACK}:0".split()
    worker = ["worker", address, *local, "--nthreads", 1, "--nworkers", number, "--memory-limit", memory]
    log = folder / "workers.log"
    with (
        running([*dask, "scheduler", *local, "--port", port], folder / "scheduler.log", _DASK_SETTINGS),
        running(["taskset", "--cpu-list", cores, *dask, *worker], log, _DASK_SETTINGS),
    ):
        wait_for(lambda: log.read_text().count("Registered to") == number, "Dask workers")
        yield address


@dataclass
class Traffic:
    port: int = 0
    requests: int = 0
    bytes_received: int = 0


@contextlib.contextmanager
def counting_relay(server_port: int, delay: float = 0.0) -> Iterator[Traffic]:
    """Stand in front of an HTTP server, and count the requests and the bytes of the answers.

    Each request is held up for `delay` seconds.
    """
    traffic, lock = Traffic(), threading.Lock()

    def forward(source: socket.socket, target: socket.socket, answers: bool) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                is_request = not answers and bool(_REQUEST.match(data))
                with lock:
                    traffic.bytes_received += len(data) if answers else 0
                    traffic.requests += is_request
                if is_request and delay:
                    time.sleep(delay)
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    class Connection(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with socket.create_connection((LOOPBACK, server_port)) as server:
                threading.Thread(target=forward, args=(server, self.request, True), daemon=True).start()
                forward(self.request, server, False)

    with socketserver.ThreadingTCPServer((LOOPBACK, 0), Connection) as relay:
        relay.daemon_threads = True
        traffic.port = relay.server_address[1]
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        try:
            yield traffic
        finally:
            relay.shutdown()
