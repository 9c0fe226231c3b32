"""Keep the failure of one TLS connection from closing the others.

With OpenSSL 3.4 or later, Python leaves a failed system call in its thread's queue of TLS errors, and then
blames it on each healthy connection that has to wait (https://github.com/python/cpython/issues/148594).
Dask has all its connections on one thread, so a worker that died would cut off the rest of the cluster.
"""

import functools
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from tornado.iostream import SSLIOStream


@functools.cache
def isolate_tls_failures() -> None:
    """Make the streams of this process clear that queue when they fail."""
    for name in ("read_from_fd", "write_to_fd"):
        setattr(SSLIOStream, name, _clearing(vars(SSLIOStream)[name]))


def _clearing(transfer: Callable[[SSLIOStream, Any], Any]) -> Callable[[SSLIOStream, Any], Any]:
    @functools.wraps(transfer)
    def call(stream: SSLIOStream, buffer: Any) -> Any:
        try:
            return transfer(stream, buffer)
        except OSError:
            # The ssl module has no function for it, but it empties the queue when it refuses a cipher.
            with suppress(ssl.SSLError):
                ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("no-such-cipher")
            raise
        finally:
            del buffer  # A traceback must not hold a view of the stream's own buffer.

    return call
