"""The HTTP routes. All of them only read."""

import ipaddress
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from importlib.resources import files
from typing import TypeAlias

import msgspec
from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest

from cierre.board.health import Metrics, liveness_problems, readiness_problems
from cierre.board.market_view import MarketView
from cierre.errors import CierreError
from cierre.streaming.worker import Worker

_Handler: TypeAlias = Callable[[web.Request], Awaitable[web.StreamResponse]]
_STATIC = {
    "/": ("index.html", "text/html"),
    "/board.js": ("board.js", "text/javascript"),
    "/board.css": ("board.css", "text/css"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def _json(value: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), status=status, content_type="application/json")


def _application(worker: Worker, view: MarketView, loopback: bool) -> web.Application:
    registry = CollectorRegistry()
    registry.register(Metrics(worker))
    ProcessCollector(registry=registry)

    @web.middleware
    async def guard(request: web.Request, handler: _Handler) -> web.StreamResponse:
        # Another site can point its own name at 127.0.0.1, and read the board through the user's browser.
        if loopback and request.path.startswith("/api/") and not _is_loopback(request.url.host):
            raise web.HTTPForbidden(text="Open the board as 127.0.0.1 or localhost.")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def static(request: web.Request) -> web.Response:
        name, kind = _STATIC[request.path]
        return web.Response(text=files("cierre.board").joinpath("static", name).read_text("utf-8"), content_type=kind)

    async def health(request: web.Request) -> web.Response:
        problems = (liveness_problems if request.path == "/healthz" else readiness_problems)(worker)
        return _json({"ok": not problems, "problems": problems}, 503 if problems else 200)

    async def metrics(request: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def board(request: web.Request) -> web.Response:
        return _json(await view.page(request.query.get("underlying"), request.query.get("date")))

    async def working(request: web.Request) -> web.Response:
        steps = view.working(*(request.query.get(name, "") for name in ("underlying", "date", "symbol")))
        return _json(steps or ["That price is no longer on the board."], 200 if steps else 404)

    routes: dict[str, _Handler] = {"/healthz": health, "/readyz": health, "/metrics": metrics}
    routes |= {"/api/board": board, "/api/working": working, **dict.fromkeys(_STATIC, static)}
    application = web.Application(middlewares=[guard])
    application.add_routes(web.get(path, handler) for path, handler in routes.items())
    return application


@asynccontextmanager
async def serving(worker: Worker, host: str, port: int, show_accounts: bool) -> AsyncIterator[None]:
    view = MarketView(worker, show_accounts)
    runner = web.AppRunner(_application(worker, view, _is_loopback(host)), access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise CierreError(f"Cannot serve on {host}:{port}: {error.strerror}. Choose another with --http.") from None
        yield
    finally:
        await runner.cleanup()
        await view.close()
