"""Loopback servers for the store's tests: a static web server, and a proxy that spoils S3 requests."""

import http.client
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", headers=()):
        self.send_response(status)
        size = dict(headers).get("Content-Length", 0) if self.command == "HEAD" else len(body)
        for name, value in headers:
            if name.lower() not in ("connection", "content-length", "transfer-encoding", "server", "date"):
                self.send_header(name, value)
        self.send_header("Content-Length", str(size))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


@contextmanager
def serving(handler):
    server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
    server.socket.listen(128)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()


def web_server(folder, *, ranges, token=None):
    """Serve the files of a folder, with no listing."""

    class Files(Handler):
        def do_GET(self):
            url = urlsplit(self.path)
            file = folder / url.path.lstrip("/")
            if token and url.query != f"token={token}":
                return self.answer(403)
            if not file.is_file():
                return self.answer(404)
            data = file.read_bytes()
            span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            if not (ranges and span):
                return self.answer(200, data)
            part = data[int(span[1]) : int(span[2]) + 1]
            return self.answer(206 if part else 416, part)

    return serving(Files)


class Proxy:
    """Forwards to an S3 server, counting requests and bytes. `meddle(request)` may answer in its place."""

    def __init__(self, upstream):
        self.requests = []
        self.bytes = 0
        self.meddle = lambda request: False
        proxy = self

        class Forward(Handler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def handle_any(self):
                self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                proxy.requests.append((self.command, self.path))
                if not proxy.meddle(self):
                    self.answer(*self.forward())

            def forward(self):
                connection = http.client.HTTPConnection(urlsplit(upstream).netloc)
                del self.headers["Expect"]
                connection.request(self.command, self.path, self.body, dict(self.headers))
                response = connection.getresponse()
                body = response.read()
                connection.close()
                proxy.bytes += len(body)
                return response.status, body, response.getheaders()

            def refuse(self, status, code):
                self.answer(status, f"<Error><Code>{code}</Code><Message>No</Message></Error>".encode())
                return True

            do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = handle_any

        self.handler = Forward
