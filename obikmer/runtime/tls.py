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
    clear_errors_of(SSLIOStream)


def clear_errors_of(stream_class: type) -> None:
    """Wrap the methods by which a Tornado stream reads and writes. Any that it lacks is left alone."""
    for name in {"read_from_fd", "write_to_fd"} & vars(stream_class).keys():
        setattr(stream_class, name, _clearing(vars(stream_class)[name]))


def _clearing(transfer: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(transfer)
    def call(*arguments: Any, **options: Any) -> Any:
        try:
            return transfer(*arguments, **options)
        except OSError:
            # The ssl module has no function for it, but it empties the queue when it refuses a cipher.
            with suppress(ssl.SSLError):
                ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("no-such-cipher")
            raise
        finally:
            del arguments, options  # A traceback must not hold a view of the stream's own buffer.

    return call
