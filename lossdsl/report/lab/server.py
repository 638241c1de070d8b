"""The lab's web server. It listens on loopback, answers only its own page, and leaves all solving to workers."""

import asyncio
import json
import os
import re
import socket
import sys
import threading
import webbrowser
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from lossdsl.errors import Error
from lossdsl.report.lab.workers import Worker

Handler = Callable[[Request], Awaitable[Response]]

_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
# Any other name may be a stranger's, made to lead here. The port is free, for a tunnel.
_OWN_HOST = re.compile(r"(?:127\.0\.0\.1|localhost)(?::[0-9]+)?")
_LARGEST_BODY = 2_000_000  # bytes
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def listening(port: int) -> socket.socket:
    """On any free port, if it is 0."""
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        cause = os.strerror(code) if (code := getattr(error, "errno", None)) else "there is no such port"
        raise Error(f"port {port} cannot be used: {cause}\nGive another, or leave out `--port`.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Or each answer waits 40 ms for its body.
    return listener


def open_browser(address: str) -> None:
    """With no screen, Python would start a text browser, which takes over the terminal and cannot show the page."""
    if sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys():
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()


def serve(listener: socket.socket, setup: dict[str, Any], work: Any, longest: float) -> None:
    """Until Ctrl-C. `setup` is what the page starts from, and `work` has `longest` seconds for each question."""
    workers = {name: Worker(work, longest) for name in ("0", "1", "file")}
    config = uvicorn.Config(
        _application(setup, workers),
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=2,
    )

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            self.starts = [asyncio.create_task(workers[str(side)].start()) for side in range(setup["shown"])]

        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            for worker in workers.values():
                await worker.close()
            await super().shutdown(sockets)

    asyncio.run(Server(config).serve([listener]))


def _application(setup: dict[str, Any], workers: dict[str, Worker]) -> Starlette:
    files = {path.name: path for path in _PAGE.iterdir() if path.suffix in _TYPES}

    async def file(request: Request) -> Response:
        if (path := files.get(request.path_params.get("name", "index.html"))) is None:
            return PlainTextResponse("There is no such page.", 404)
        return Response(path.read_bytes(), media_type=_TYPES[path.suffix])

    async def start(request: Request) -> Response:
        return _json(setup)

    async def ask(request: Request) -> Response:
        name, body = request.path_params["worker"], b""
        async for chunk in request.stream():
            if len(body := body + chunk) > _LARGEST_BODY:
                return PlainTextResponse("This text is too long for the lab. Keep its data in a file.", 413)
        if name not in workers or (question := _question(body)) is None:
            return PlainTextResponse("This is not a question of the lab's page.", 400)
        return _json(await workers[name].ask(("save" if name == "file" else "solve", *question)))

    return Starlette(
        routes=[
            Route("/", _guarded(file)),
            Route("/setup", _guarded(start)),
            Route("/ask/{worker}", _guarded(ask), methods=["POST"]),
            Route("/{name}", _guarded(file)),
        ]
    )


def _guarded(handler: Handler) -> Handler:
    async def guard(request: Request) -> Response:
        host = request.headers.get("host", "")
        is_own = _OWN_HOST.fullmatch(host) and request.headers.get("origin") in (None, f"http://{host}")
        # A browser sends JSON to another origin only with its leave, which is never given.
        is_json = request.headers.get("content-type", "").partition(";")[0] == "application/json"
        if is_own and (is_json or request.method != "POST"):
            response = await handler(request)
        else:
            response = PlainTextResponse("The lab answers only its own page, at 127.0.0.1 or localhost.", 403)
        response.headers.update(_HEADERS)
        return response

    return guard


def _question(body: bytes) -> tuple[list[str], dict[str, Any]] | None:
    """The texts of the models, and the positions of the controls."""
    try:
        question = json.loads(body)
    except (ValueError, RecursionError):
        return None
    match question:
        case {"texts": [str()] | [str(), str()] as texts, "positions": dict(positions)}:
            is_flat = not any(isinstance(value, list | dict) for value in positions.values())
            return (texts, positions) if is_flat else None
    return None


def _json(content: Any) -> Response:
    return Response(json.dumps(content, allow_nan=False), media_type="application/json")
