"""Serves the page, its plotting library and its answers, to the hosts that it knows."""

import re
import socket
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from importlib.metadata import distribution
from pathlib import Path
from threading import Thread

import msgspec
import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Receive, Scope, Send

from .answers import ListQuery, StreamQuery, detail, listing
from .feed import Feed

_PLOTLY = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
_HEADERS = {
    # Plotly writes style sheets of its own.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-cache",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


@contextmanager
def serving(feed: Feed, listener: socket.socket, hosts: Collection[str] = ()) -> Iterator[None]:
    """Answer on this socket, from a thread. `hosts` are its names beside its own address."""
    config = uvicorn.Config(
        _guarded(_application(feed), hosts),
        headers=list(_HEADERS.items()),
        log_config=None,
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    thread = Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(3)


def _application(feed: Feed) -> Starlette:
    settings, board = feed.settings, feed.board
    source = settings.input.topic_pattern or ", ".join(settings.input.topics)

    # As coroutines, the two run on the server's own thread, so that many browsers cannot copy many
    # signals at once.
    async def streams(request: Request) -> Response:
        query = msgspec.convert(dict(request.query_params), ListQuery, strict=False)
        status = {
            "source": f"{source} at {settings.kafka.bootstrap_servers}",
            "pattern": board.pattern,
            "away": feed.away,
            "loading": feed.loading,
            "notices": feed.notices(),
        }
        return _json(listing(board, query) | status)

    async def stream(request: Request) -> Response:
        query = msgspec.convert(dict(request.query_params), StreamQuery, strict=False)
        if not (entry := board.choose(query.name)):
            return _json(None)
        has_states = settings.rules.for_stream(entry.name).detector.max_states > 0
        status = {
            "loading": feed.load_history(entry),
            "profiles": bool(settings.output.profiles),
            "guesses_unsent": has_states and not settings.output.states,
        }
        return _json(detail(board, entry, query) | status)

    routes = [
        Route("/api/streams", streams),
        Route("/api/stream", stream),
        Route("/plotly.min.js", lambda request: FileResponse(_PLOTLY)),
        Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
    ]
    return Starlette(routes=routes, exception_handlers={msgspec.ValidationError: _bad_query})


def _bad_query(request: Request, error: Exception) -> Response:
    return PlainTextResponse(str(error), 400)


def _json(content: object) -> Response:
    return Response(msgspec.json.encode(content), media_type="application/json")


def _guarded(application: ASGIApp, hosts: Collection[str]) -> ASGIApp:
    """Refuse a foreign Host: any site could point its own name at this address, and read on."""
    known = {"localhost", "127.0.0.1", "::1", *map(_bare, hosts)}

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        host = _bare(Headers(scope=scope).get("host", ""))
        if host in known or host == scope["server"][0]:
            await application(scope, receive, send)
        else:
            refusal = "This Host is not allowed. If it is yours, name it with --allow-host."
            await PlainTextResponse(refusal, 403)(scope, receive, send)

    return guard


def _bare(host: str) -> str:
    """Without its port, or the brackets of IPv6."""
    match = re.fullmatch(r"\[(.*)\](?::\d+)?|([^:]*):\d+", host)
    return (match[1] or match[2] or "" if match else host).lower()
