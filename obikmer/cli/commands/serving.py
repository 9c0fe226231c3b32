"""The command that serves indexes over HTTP."""

import gc
import logging
import signal
from typing import Annotated

import typer

import obikmer
from obikmer.cli import options as o

_Listen = Annotated[str, typer.Option(metavar="[HOST:]PORT", help="Where to listen. A port is on loopback.")]
_Public = Annotated[bool, typer.Option("--public", help="Listen beyond loopback even with no token.")]
_AllowHost = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="On loopback, accept this Host too, as of a proxy.")
]
_MaxBody = Annotated[str, typer.Option(metavar="SIZE", help="The largest request.")]
_MaxRecords = Annotated[int, typer.Option(metavar="N", help="The most sequences in a request.")]
_MaxReply = Annotated[str, typer.Option(metavar="SIZE", help="The largest answer.")]
_MaxRequests = Annotated[int, typer.Option(metavar="N", help="The most requests in flight.")]
_Refresh = Annotated[float, typer.Option(metavar="SECONDS", help="How often to look for a changed index.")]
_Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Searches at once.  [default: the cores allowed, up to 4]")
]
_Memory = Annotated[str | None, typer.Option(metavar="SIZE", help="A cap on the whole server, such as 2G.")]


def serve(
    indexes: o.Indexes,
    listen: _Listen = "8000",
    public: _Public = False,
    allow_host: _AllowHost = None,
    max_body: _MaxBody = "8M",
    max_records: _MaxRecords = 1000,
    max_reply: _MaxReply = "256M",
    max_requests: _MaxRequests = 64,
    refresh: _Refresh = 2.0,
    workers: _Workers = None,
    memory: _Memory = None,
    cache: o.Cache = None,
    cache_size: o.CacheSize = None,
) -> None:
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
    obikmer.run_server(
        indexes,
        listen=listen,
        public=public,
        allow_host=allow_host or (),
        max_body=max_body,
        max_records=max_records,
        max_reply=max_reply,
        max_requests=max_requests,
        refresh=refresh,
        workers=workers,
        memory=memory,
        cache=cache,
        cache_size=cache_size,
    )
