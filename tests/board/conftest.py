import secrets
import shutil
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect, sync_playwright

from benchmarks import market
from tests.board import desk as scene
from tests.rigs.deployment import Deployment, eventually
from tests.rigs.sizes import unavailable


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        unavailable("the board is tested in Chromium, which is not on PATH")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        expect.set_options(timeout=30_000)
        yield launched
        launched.close()


@pytest.fixture
def page(browser):
    """The test fails if a script does, or if the page asks anything of another site."""
    context, errors, requests = browser.new_context(viewport={"width": 1440, "height": 900}), [], []
    context.on("weberror", lambda error: errors.append(error.error))
    context.on("console", lambda message: "Content Security Policy" in message.text and errors.append(message.text))
    context.on("request", lambda request: requests.append(request.url))
    yield context.new_page()
    context.close()
    assert errors == [] and all(url.startswith("http://127.0.0.1:") for url in requests)


def create_topics(deployment, partitions):
    """In a thread of its own, because Playwright keeps an event loop running in this one."""
    with ThreadPoolExecutor() as pool:
        return pool.submit(deployment.create, partitions).result()


@pytest.fixture
def new_deployment(deployment):
    return create_topics(deployment, 1)


@pytest.fixture
def small(new_deployment):
    """One worker on the built-in classes. `send` returns once it has read the records."""
    worker = new_deployment.worker().ready()

    def send(*records):
        before = worker.metric("cierre_records_total")
        new_deployment.publish(list(records), "--no-end-day")
        eventually(lambda: worker.metric("cierre_records_total") >= before + len(records))

    return SimpleNamespace(deployment=new_deployment, worker=worker, url=worker.url, send=send)


@pytest.fixture(scope="module")
def desk(kafka, redis_server, tmp_path_factory):
    """Four workers and two shards. `idle` has no shard and no browser, so its memory is its one test's."""
    folder = tmp_path_factory.mktemp("desk")
    (config := folder / "market.toml").write_text(market.configuration())
    with Deployment(kafka.address, redis_server.url, f"t{secrets.token_hex(4)}", folder) as deployment:
        create_topics(deployment, 2)
        workers = [deployment.worker("--config", config, *flags) for flags in ((), (), (), ["--show-accounts"])]
        eventually(lambda: sorted(each.ready().metric("cierre_shard_running") for each in workers) == [0, 0, 1, 1])
        records = scene.records()
        deployment.publish(records, "--config", config, "--no-end-day")
        eventually(lambda: sum(each.metric("cierre_records_total") for each in workers) >= len(records))
        eventually(lambda: not any(each.metric("cierre_lag_records") for each in workers))
        idle, browsed, _ = sorted(workers[:3], key=lambda each: each.metric("cierre_shard_running"))
        yield SimpleNamespace(
            deployment=deployment,
            config=config,
            worker=browsed,
            url=browsed.url,
            with_accounts=workers[3],
            idle=idle,
            idle_bytes=idle.metric("process_resident_memory_bytes"),
        )
