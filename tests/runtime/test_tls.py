"""A TLS connection that breaks, beside one that is healthy."""

import asyncio
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Security
from tornado.iostream import SSLIOStream

from obikmer.runtime.tls import clear_errors_of, isolate_tls_failures


def connected(security):
    server = security.get_listen_args("scheduler")["ssl_context"]
    client = security.get_connection_args("worker")["ssl_context"]
    near, far = socket.socketpair()
    with ThreadPoolExecutor(1) as pool:
        peer = pool.submit(client.wrap_socket, far)
        return SSLIOStream(server.wrap_socket(near, server_side=True)), peer.result()


def test_a_dead_peer_does_not_close_the_connection_to_another():
    async def converse():
        security = Security.temporary()
        (broken, dead), (healthy, alive) = connected(security), connected(security)
        alive.sendall(b"1")
        assert await healthy.read_bytes(1) == b"1"
        dead.close()
        with pytest.raises((BrokenPipeError, ssl.SSLEOFError)):
            broken.write_to_fd(memoryview(b"anyone there?"))
        waiting = healthy.read_bytes(1)
        alive.sendall(b"2")
        assert await waiting == b"2"
        for end in (broken, healthy, alive):
            end.close()

    isolate_tls_failures()
    asyncio.run(converse())


def test_a_tornado_that_has_changed_still_works():
    class Stream:
        def write_to_fd(self, data, flags=0):
            return len(data) + flags

    clear_errors_of(Stream)
    assert Stream().write_to_fd(b"abc", flags=1) == 4
    assert not hasattr(Stream, "read_from_fd")
