"""The process's HTTP connections, kept alive and shared by its threads.

Requests block their thread: that costs less of the GIL than handing each one to an event loop.
"""

from __future__ import annotations

import functools
import os
import re
import socket
import ssl
import urllib.request
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import unquote

import urllib3
from urllib3 import exceptions

from obikmer.remote.bodies import Reply
from obikmer.remote.retries import TRANSIENT_STATUSES, TransientError
from obikmer.remote.traffic import count
from obikmer.version import __version__

CONNECT_SECONDS = 15
SILENCE_SECONDS = 60
KEPT_ALIVE = 128
"""The idle connections that are kept for each server. More are opened when more threads ask."""

_AGENT = f"obikmer/{__version__}"
_PROXY_VARIABLES = ("http_proxy", "https_proxy", "no_proxy", "HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY")


class Transport(NamedTuple):
    """How servers are reached."""

    proxy: str | None = None
    trust_env: bool = True
    """Whether the proxy variables apply."""
    tls: ssl.SSLContext | bool = True
    """False: certificates are not checked."""


def get(
    server: str, target: str, headers: Mapping[str, str], transport: Transport, *, decode: bool = False
) -> Reply:
    """Send one GET for the quoted `target` to `scheme://host:port`. Nothing is retried or followed."""
    count(requests=1)
    try:
        pool, prefix = _pool(server, transport, proxy_variables())
        response = pool.urlopen(
            "GET",
            prefix + target,
            headers={"user-agent": _AGENT, **headers},
            retries=False,
            redirect=False,
            assert_same_host=False,
            preload_content=False,
        )
    except ValueError:
        raise OSError("the address, the proxy or a header is not valid") from None
    except exceptions.HTTPError as error:
        raise failure(error) from None
    read = functools.partial(response.read, decode_content=decode)
    return Reply(response.status, response.reason or "", response.headers, read, response.close)


def proxy_variables() -> tuple[str | None, ...]:
    """Their present values. Connections are kept under them, so that a change to one is obeyed."""
    return tuple(map(os.environ.get, _PROXY_VARIABLES))


def failure(error: BaseException) -> OSError:
    """Say why a request got no answer, by the first cause, as a `TransientError` if that may pass."""
    cause = error
    while not isinstance(cause, ssl.SSLError | socket.gaierror | ConnectionError | TimeoutError):
        inner = (cause.__cause__, cause.__context__, *cause.args)
        if (deeper := next((each for each in inner if isinstance(each, Exception)), None)) is None:
            break
        cause = deeper
    if refused := re.search(r"Tunnel connection failed: (\d+) ?(.*)", str(cause)):
        return proxy_refusal(int(refused[1]), refused[2])
    if isinstance(cause, socket.gaierror):
        kind = TransientError if cause.errno == socket.EAI_AGAIN else OSError
        return kind(f"the server's name cannot be resolved ({cause.strerror})")
    if isinstance(cause, ssl.SSLCertVerificationError):
        return OSError(f"the server's certificate is not trusted ({cause.verify_message})")
    if isinstance(cause, ssl.SSLError) and "WRONG_VERSION" in str(cause):
        return OSError("the server does not speak TLS")
    if isinstance(cause, TimeoutError):
        return TransientError("the connection timed out")
    if isinstance(cause, ConnectionRefusedError):
        return TransientError("the server refuses connections")
    detail = cause.strerror if isinstance(cause, OSError) and cause.strerror else type(cause).__name__
    return TransientError(f"the connection broke ({detail})")


def proxy_refusal(status: int, reason: str) -> OSError:
    """Return the error for a proxy that does not pass a request on."""
    cause = f"the proxy answered {status} {reason}".rstrip()
    if status == 407:
        cause += ". Give it a login, as in https_proxy=http://USER:PASSWORD@HOST:PORT"
    return TransientError(cause) if status in TRANSIENT_STATUSES else OSError(cause)


@functools.lru_cache(maxsize=32)
def _pool(server: str, transport: Transport, _variables: object) -> tuple[urllib3.HTTPConnectionPool, str]:
    """Return the connections that lead to a server, and what a request must put before its path."""
    scheme, _, host = server.partition("://")
    settings: dict[str, Any] = {
        "maxsize": KEPT_ALIVE,
        "timeout": urllib3.Timeout(connect=CONNECT_SECONDS, read=SILENCE_SECONDS),
    }
    if scheme == "https":
        settings |= _tls_settings(transport.tls)
    proxy = transport.proxy
    if proxy is None and transport.trust_env and not urllib.request.proxy_bypass(host):
        proxy = urllib.request.getproxies().get(scheme)
    if not proxy:
        return urllib3.PoolManager(**settings).connection_from_url(server), ""
    address = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
    login = urllib3.make_headers(proxy_basic_auth=address.auth and unquote(address.auth))
    manager = urllib3.ProxyManager(address.url, proxy_headers=login, **settings)
    return manager.connection_from_url(server), server if scheme == "http" else ""


@functools.cache
def _tls_settings(tls: ssl.SSLContext | bool) -> dict[str, Any]:
    if tls is False:
        return {"cert_reqs": "CERT_NONE"}
    # One context for all connections: each would otherwise load every trusted certificate anew.
    context = tls if isinstance(tls, ssl.SSLContext) else ssl.create_default_context()
    return {"ssl_context": context, "cert_reqs": context.verify_mode}


os.register_at_fork(after_in_child=_pool.cache_clear)
