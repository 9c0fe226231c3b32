"""The command that serves indexes over HTTP."""

import gc
import logging
import signal

import obikmer
from obikmer.cli import options as o


class _Serving(o.OptionGroup):
    listen: str = o.member(
        "--listen", "[HOST:]PORT", "Where to listen. A port is on loopback.", default="8000"
    )
    public: bool = o.member("--public", None, "Listen beyond loopback even with no token.", default=False)
    allow_host: list[str] | None = o.member(
        "--allow-host", "NAME", "On loopback, accept this Host too, as of a proxy."
    )
    max_body: str = o.member("--max-body", "SIZE", "The largest request.", default="8M")
    max_records: int = o.member("--max-records", "N", "The most sequences in a request.", default=1000)
    max_reply: str = o.member("--max-reply", "SIZE", "The largest answer.", default="256M")
    max_requests: int = o.member("--max-requests", "N", "The most requests in flight.", default=64)
    refresh: float = o.member("--refresh", "SECONDS", "How often to look for a changed index.", default=2.0)
    workers: int | None = o.member(
        "--workers", "N", "Searches at once.  [default: the cores allowed, up to 4]"
    )
    memory: str | None = o.member("--memory", "SIZE", "A cap on the whole server, such as 2G.")


def serve(indexes: o.Indexes, serving: _Serving, caching: o.Caching) -> None:
    """Answer searches over HTTP, with a web page.

    It only reads, and follows each index as it changes. With OBIKMER_TOKEN set, the routes under /api need
    it as a bearer token.
    """
    # Other commands end before their garbage matters.
    gc.set_threshold(10_000)
    # Its warnings are about a client's sequences, and would fill the server's log.
    logging.getLogger("obikmer.pipeline.query").setLevel(logging.ERROR)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        # uvicorn knows only SIGINT and SIGTERM, on which it finishes the requests in flight.
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    obikmer.run_server(indexes, **serving, **caching)
