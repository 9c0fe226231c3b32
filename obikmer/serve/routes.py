"""The routes of the server, and how a failure becomes a reply."""

import asyncio
import logging
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import IO, Annotated, Any

from fastapi import APIRouter, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, StreamingResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from obikmer.errors import InputError, UsageError, explain
from obikmer.serve import answers
from obikmer.serve.bodies import DepthBody, QueryBody, described, parse
from obikmer.serve.guards import error_response, json_response
from obikmer.serve.indexes import Result, ServedIndex, Snapshot
from obikmer.serve.limits import REPLY_BYTES_IN_MEMORY, RefusalError, RequestLimits
from obikmer.version import __version__

log = logging.getLogger(__name__)

_PAGE = Path(__file__).with_name("page")
_REVISION = "Obikmer-Revision"
_JSON = "application/json"
_DESCRIPTION = (
    'An error is `{"detail": "its cause"}`. If the server has a token, send it to the routes under /api as '
    f"`Authorization: Bearer TOKEN`. The header `{_REVISION}` names the state of the index that answered."
)
_FAILURES: dict[int | str, dict[str, Any]] = {
    "4XX": {"description": "The request is refused, and `detail` says why."},
    503: {"description": "The server is busy, or cannot read the index."},
}


def application(indexes: Mapping[str, ServedIndex], limits: RequestLimits, searches: Executor) -> FastAPI:
    """It must run behind a `Guard`. FastAPI's own pages are off, since they load scripts from elsewhere."""
    app = FastAPI(
        title="obikmer", version=__version__, description=_DESCRIPTION, docs_url=None, redoc_url=None
    )
    app.include_router(_api(indexes, limits, searches))
    app.mount("/page", StaticFiles(directory=_PAGE))
    for kind in (RefusalError, HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _refused)

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_PAGE / "index.html")

    @app.get("/healthz")
    async def health() -> dict[str, str]:
        """The server listens only once its indexes are open and its kernels are loaded."""
        return {"status": "ready"}

    return app


def _api(indexes: Mapping[str, ServedIndex], limits: RequestLimits, searches: Executor) -> APIRouter:
    api = APIRouter(prefix="/api/indexes", responses=_FAILURES)

    def named(name: str) -> ServedIndex:
        if name not in indexes:
            raise RefusalError(404, "There is no index of that name. /api/indexes lists them.")
        return indexes[name]

    async def search(name: str, work: Callable[[Snapshot], Result]) -> tuple[Result, dict[str, str]]:
        try:
            result, revision = await asyncio.wrap_future(searches.submit(named(name).answer, work))
        except Exception as error:
            raise _as_refusal(error) from None
        return result, {_REVISION: revision}

    @api.get("")
    def list_indexes() -> Response:
        """Each index's `name`, `k`, `n_kmers` and `n_samples`, and what a request to it may hold."""
        most = {"max_body": limits.max_body, "max_records": limits.max_records}
        return json_response(
            [{"name": name, **one.current().facts(), **most} for name, one in indexes.items()]
        )

    @api.get("/{name}/samples")
    def samples(
        name: str,
        offset: Annotated[int, Query(ge=0)] = 0,
        limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
    ) -> Response:
        """A page of `samples`, each with its `label` and `metadata`, and their `total`."""
        snapshot = named(name).current()
        page = {"total": len(snapshot.samples), "offset": offset, "limit": limit}
        chosen = snapshot.samples[offset : offset + limit]
        return json_response({**page, "samples": chosen}, headers={_REVISION: snapshot.index.revision})

    @api.post("/{name}/query", openapi_extra=described(QueryBody))
    async def query(name: str, request: Request) -> Response:
        """`records`, each as `obikmer query --format jsonl` writes it."""

        def work(snapshot: Snapshot) -> IO[bytes]:
            asked = parse(request.scope["body"], QueryBody, limits.max_records)
            return answers.records(snapshot, asked, limits.max_reply)

        reply, headers = await search(name, work)
        size = reply.tell()
        reply.seek(0)
        if size > REPLY_BYTES_IN_MEMORY:
            return StreamingResponse(_parts(reply), 200, headers | {"Content-Length": str(size)}, _JSON)
        with reply:
            return Response(reply.read(), 200, headers, _JSON)

    @api.post("/{name}/depth", openapi_extra=described(DepthBody))
    async def depth(name: str, request: Request) -> Response:
        """`depths`: a sample's mean count in each stretch of `step` positions, in at most 1,000 stretches."""
        content, headers = await search(
            name,
            lambda state: answers.depth(state, parse(request.scope["body"], DepthBody, limits.max_records)),
        )
        return json_response(content, headers=headers)

    @api.get("/{name}/example")
    async def example(name: str) -> Response:
        """A `sequence` that the index holds. It is empty if none was found."""
        letters, headers = await search(name, answers.example)
        return json_response({"sequence": letters}, headers=headers)

    return api


def _parts(reply: IO[bytes]) -> Iterator[bytes]:
    with reply:
        while part := reply.read(REPLY_BYTES_IN_MEMORY // 2):
            yield part


def _as_refusal(error: Exception) -> RefusalError:
    """Only what is wrong with the request is told to the client. Other messages may name a path."""
    if isinstance(error, RefusalError):
        return error
    if isinstance(error, InputError):
        return RefusalError(422, str(error))
    if isinstance(error, UsageError) and "--memory" in str(error):
        return RefusalError(413, "The server has too little memory for this answer (--memory).")
    if isinstance(error, UsageError):
        return RefusalError(422, re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), str(error)))
    log.error("%s", explain(error))
    return RefusalError(
        503 if isinstance(error, OSError | MemoryError) else 500,
        "The search failed. The server's log says why.",
    )


async def _refused(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        return error_response(422, " ".join(f"{one['loc'][-1]}: {one['msg']}." for one in error.errors()))
    if isinstance(error, HTTPException):
        return error_response(error.status_code, f"{error.detail}. /openapi.json lists the routes.")
    assert isinstance(error, RefusalError)
    return error_response(error.status, str(error))
