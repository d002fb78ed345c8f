"""The HTTP routes. All of them only read."""

import ipaddress
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial
from importlib.resources import files
from typing import TypeAlias

import msgspec
from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.registry import Collector

from cierre.board import feed_health
from cierre.board.answers import Answer
from cierre.board.api import Api, NotFound
from cierre.board.deployment_reader import Unavailable
from cierre.board.health import Metrics, liveness_problems, readiness_problems
from cierre.errors import CierreError
from cierre.gateways.feeding import Feeder
from cierre.streaming.worker import Worker

_Handler: TypeAlias = Callable[[web.Request], Awaitable[web.StreamResponse]]
_CONTENT_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css"}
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


def _static_files() -> dict[str, Answer]:
    return {
        "/" + file.name.removeprefix("index.html"): Answer.of(file.read_bytes(), content_type)
        for file in files("cierre.board").joinpath("static").iterdir()
        if (content_type := _CONTENT_TYPES.get(file.name.rpartition(".")[2]))
    }


def _health_routes(
    collector: Collector, liveness: Callable[[], list[str]], readiness: Callable[[], list[str]]
) -> dict[str, _Handler]:
    (registry := CollectorRegistry()).register(collector)
    ProcessCollector(registry=registry)

    async def health(request: web.Request) -> web.Response:
        problems = liveness() if request.path == "/healthz" else readiness()
        return _json({"ok": not problems, "problems": problems}, 503 if problems else 200)

    async def metrics(request: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST})

    return {"/healthz": health, "/readyz": health, "/metrics": metrics}


def _application(worker: Worker, api: Api, loopback: bool) -> web.Application:
    static_files = _static_files()

    @web.middleware
    async def guard(request: web.Request, handler: _Handler) -> web.StreamResponse:
        # Another site can point its own name at 127.0.0.1, and read the web board through the user's browser.
        if loopback and request.path.startswith("/api/") and not _is_loopback(request.url.host):
            raise web.HTTPForbidden(text="Open the board as 127.0.0.1 or localhost.")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def static(request: web.Request) -> web.Response:
        return static_files[request.path].response(request)

    async def answer(request: web.Request) -> web.Response:
        try:
            return (await api.routes[request.path](request.query)).response(request)
        except NotFound as error:
            return _json([str(error)], 404)
        except Unavailable as error:
            return _json({"problem": str(error)}, 503)

    routes = _health_routes(Metrics(worker), partial(liveness_problems, worker), partial(readiness_problems, worker))
    routes |= dict.fromkeys(api.routes, answer) | dict.fromkeys(static_files, static)
    application = web.Application(middlewares=[guard])
    application.add_routes(web.get(path, handler) for path, handler in routes.items())
    return application


@asynccontextmanager
async def _listening(application: web.Application, host: str, port: int) -> AsyncIterator[None]:
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise CierreError(f"Cannot serve on {host}:{port}: {error.strerror}. Choose another with --http.") from None
        yield
    finally:
        await runner.cleanup()


@asynccontextmanager
async def serving(worker: Worker, host: str, port: int, show_accounts: bool) -> AsyncIterator[None]:
    api = Api(worker, show_accounts)
    try:
        async with _listening(_application(worker, api, _is_loopback(host)), host, port):
            yield
    finally:
        await api.close()


def serving_feed(feeder: Feeder, host: str, port: int) -> AbstractAsyncContextManager[None]:
    checks = partial(feed_health.liveness_problems, feeder), partial(feed_health.readiness_problems, feeder)
    routes = _health_routes(feed_health.Metrics(feeder), *checks)
    (application := web.Application()).add_routes(web.get(path, handler) for path, handler in routes.items())
    return _listening(application, host, port)
