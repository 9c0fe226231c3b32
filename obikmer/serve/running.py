"""Starting a server: its checks, its socket, and uvicorn."""

import contextlib
import importlib.util
import logging
import os
import re
import socket
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

from obikmer.api import verbs
from obikmer.api.arguments import Location, StorageOptions
from obikmer.api.index import Index
from obikmer.errors import ObikmerError, UsageError
from obikmer.index.naming import name_list
from obikmer.index.settings import whole_number
from obikmer.runtime.resources import parse_size
from obikmer.serve.indexes import ServedIndex, Snapshot
from obikmer.serve.limits import RequestLimits, plan_memory

log = logging.getLogger(__name__)

_SHUTDOWN_SECONDS = 20
_ANY_SEQUENCE = "GATTACACCGTAGCTTGACGGATCCATGCAATCGGTTAACGCATGCCTAGGATTCAGCTAAGTCCGATAGCTGGTACATTGC"


def run_server(
    indexes: Index | Location | Iterable[Index | Location],
    *,
    listen: str | int = 8000,
    public: bool = False,
    allow_host: str | Iterable[str] = (),
    max_body: int | str = "8M",
    max_records: int = 1000,
    max_reply: int | str = "256M",
    max_requests: int = 64,
    refresh: float = 2.0,
    workers: int | None = None,
    memory: int | str | None = None,
    cache: Location | None = None,
    cache_size: int | str | None = None,
    storage_options: StorageOptions = None,
) -> None:
    """Answer searches over HTTP, and serve a page for them, until interrupted. It needs the extra `serve`.

    With OBIKMER_TOKEN set, the routes under /api need it as a bearer token.

    Args:
        indexes: Open indexes, folders or URLs. Each is named by the last part of its path.
        listen: A port on loopback, or "HOST:PORT". Port 0 takes a free one.
        public: Listen beyond loopback even with no token.
        allow_host: On loopback, other names that the Host header may have, such as that of a proxy.
        max_body: The most that a request may hold, in bytes or as "8M".
        max_records: The most sequences in a request.
        max_reply: The most that an answer may hold.
        max_requests: The most requests in flight. Others get a 503.
        refresh: The seconds for which an index is taken to be unchanged.
        workers: Searches at once. Default: the cores allowed, up to 4.
        memory: A cap on the whole server, in bytes or as "2G".
        cache: A folder that keeps what is fetched of a remote index, for later runs.
        cache_size: The most that `cache` may hold, in bytes or as "50G". Default: 10G.
        storage_options: fsspec's options for URLs, such as an endpoint or keys.

    Example:
        >>> obikmer.run_server("study.idx", listen=8000)  # doctest: +SKIP
    """
    if not all(map(importlib.util.find_spec, ("fastapi", "uvicorn"))):
        raise UsageError("The server needs FastAPI and uvicorn: pip install 'obikmer[serve]'.")
    import uvicorn

    from obikmer.serve.guards import Access, Guard, is_loopback
    from obikmer.serve.routes import application

    given = [indexes] if isinstance(indexes, Index | str | os.PathLike) else list(indexes)
    if not given:
        raise UsageError("There is no index to serve.")
    if not refresh >= 0:
        raise UsageError(f"--refresh must be a number of seconds, not {refresh!r}.")
    limits = RequestLimits(
        parse_size(max_body, "--max-body"),
        whole_number("--max-records", max_records, 1, 1 << 31),
        parse_size(max_reply, "--max-reply"),
        whole_number("--max-requests", max_requests, 1, 1 << 16),
    )
    plan = plan_memory({"workers": workers, "memory": memory}, len(given), limits)
    host, family, address = _resolved(str(listen))
    token, is_private = os.environ.get("OBIKMER_TOKEN", "").strip() or None, is_loopback(address[0])
    if not (is_private or token or public):
        raise UsageError(
            f"--listen {listen} would let other machines search the index. "
            "Set OBIKMER_TOKEN to a secret that they must send, or add --public."
        )
    hosts = {name.lower() for name in [host, *name_list(allow_host)]}

    served: dict[str, ServedIndex] = {}
    for one in given:
        if not isinstance(one, Index):
            one = verbs.open(one, cache=cache, cache_size=cache_size, storage_options=storage_options)
        index = ServedIndex(one, plan.compute, refresh)
        if served.setdefault(index.name, index) is not index:
            raise UsageError(f"Two indexes would be named {index.name!r}, by the last part of their paths.")
    del one  # It would keep the first state of an index, and its cache, for good.

    with _bound(family, address, str(listen)) as listener, ThreadPoolExecutor(plan.workers) as searches:
        for index in served.values():
            index.answer(_load_kernels)
        access = Access(token, hosts if is_private else None)
        config = uvicorn.Config(
            Guard(application(served, limits, searches), access, limits, plan.body_bytes),
            lifespan="off",
            ws="none",
            log_config=None,
            log_level="error",
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        listener.listen()
        shown = f"[{host}]" if ":" in host else host
        log.info("Serving %s at http://%s:%d/", ", ".join(served), shown, listener.getsockname()[1])
        # uvicorn finishes the requests in flight, and then raises the signal again.
        with contextlib.suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])
        searches.shutdown(wait=False, cancel_futures=True)


def _resolved(listen: str) -> tuple[str, socket.AddressFamily, tuple]:
    """The host as it was named, and the socket's family and address. IPv4 is preferred."""
    match = re.fullmatch(r"(?:\[?(.*?)\]?:)?([0-9]{1,5})", listen)
    if match is None or int(match[2]) > 65535:
        raise UsageError(f"--listen must be PORT or HOST:PORT, not {listen!r}.")
    host = match[1] or "127.0.0.1"
    try:
        family, *_, address = min(socket.getaddrinfo(host, int(match[2]), type=socket.SOCK_STREAM))
    except (OSError, UnicodeError):
        raise UsageError(f"--listen {listen}: there is no such host.") from None
    return host, family, address


def _bound(family: socket.AddressFamily, address: tuple, listen: str) -> socket.socket:
    # Unless the protocol is named, asyncio leaves Nagle's algorithm on, which delays each reply by 40 ms.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise ObikmerError(f"--listen {listen}: {error.strerror}.") from None
    return listener


def _load_kernels(snapshot: Snapshot) -> None:
    """Search once, so that the first client does not wait for the kernels."""
    with open(os.devnull, "wb") as nowhere:
        snapshot.index.write_query({"": _ANY_SEQUENCE * 4}, nowhere, format="jsonl", **snapshot.compute)
