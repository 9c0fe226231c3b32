"""A static web server on loopback that counts what it serves, and can be as slow to answer as a far one."""

import contextlib
import re
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit


@dataclass
class WebHost:
    url: str = ""
    latency: float = 0.0
    """Seconds before each answer."""
    paths: list[str] = field(default_factory=list)
    bytes: int = 0

    @property
    def requests(self) -> int:
        return len(self.paths)

    def reset(self) -> None:
        self.paths, self.bytes = [], 0


@contextlib.contextmanager
def web_host(folder: Path) -> Iterator[WebHost]:
    """Serve the files of a folder, whole or by range."""
    host, lock = WebHost(), threading.Lock()

    class Files(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def log_message(self, *_: object) -> None:
            pass

        def do_GET(self) -> None:
            time.sleep(host.latency)
            path = unquote(urlsplit(self.path).path).lstrip("/")
            exists = ".." not in path.split("/") and (folder / path).is_file()
            size = (folder / path).stat().st_size if exists else 0
            span = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
            start, stop = (int(span[1]), min(int(span[2] or size) + 1, size)) if span else (0, size)
            length = max(stop - start, 0)
            with lock:
                host.paths.append(path)
                host.bytes += length
            self.send_response(404 if not exists else 200 if not span else 206 if length else 416)
            if span and length:
                self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{size}")
            self.send_header("Content-Length", str(length))
            self.end_headers()
            if length:
                with (folder / path).open("rb") as file:
                    self.connection.sendfile(file, start, length)

    with ThreadingHTTPServer(("127.0.0.1", 0), Files) as server:
        server.socket.listen(256)
        host.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield host
        finally:
            server.shutdown()
