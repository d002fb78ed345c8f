import json
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from cierre.recordings.sample import sample
from cierre_schemas import encode
from tests.rigs import feed
from tests.rigs.deployment import eventually
from tests.rigs.sizes import unavailable

HOSTILE = "<img src=x onerror=document.title='run'>"


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        unavailable("the board is tested in Chromium, which is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        expect.set_options(timeout=30_000)
        yield browser.new_page(viewport={"width": 1440, "height": 900})
        browser.close()


@pytest.fixture
def workers(deployment):
    """Two workers share the market. The second shows accounts."""
    made = deployment.create(4).worker().ready(), deployment.worker("--show-accounts").ready()
    recording = deployment.recording([*map(encode, sample()), feed.position("06-23 18:00", "secret-77", HOSTILE, 1)])
    deployment.publish(recording)
    deployment.assert_published(recording)
    return made


def test_the_board(workers, page, tmp_path):
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.goto(workers[0].url)
    for name, future in (("WALMEX *", "WAL SP25"), ("BIMBO A", "BIM SP25"), ("AMX B", "AXL SP25")):
        page.get_by_role("button", name=name, exact=True).click()
        expect(page.locator("#prices")).to_contain_text(future)
        expect(page.locator("#windows")).to_contain_text(future)
    expect(page.locator("#windows svg").first).to_be_visible()
    expect(page.locator("#smiles figure")).to_have_count(4)
    expect(page.locator("#lag")).to_have_text("Lag: 0 records")
    expect(page.locator("#exercise-notices")).to_contain_text("exercised 30")
    page.get_by_role("button", name="AXL DC25").click()
    expect(page.locator(".working")).to_contain_text("(17.41 x 10 + 17.49 x 30) / (30 + 10) = 17.47")
    page.screenshot(path=tmp_path / "board.png")
    page.get_by_role("button", name="2025-06-20").click()
    expect(page.locator("#prices")).to_contain_text("AXL JN25")

    expect(page.locator("#rejects")).to_contain_text("<img src=x")
    assert page.title() == "Cierre" and page.locator("img").count() == 0
    assert errors == [] and all(url.startswith(workers[0].url) for url in requests)
    for worker, shown in zip(workers, (False, True), strict=True):
        body = worker.get("/api/board?underlying=AMX%20B")[1]
        assert ('"1001"' in body, "secret-77" in body) == (shown, shown)
    assert workers[0].get("/api/board", Host="board.example")[0] == 403
    workers[0].stop()
    expect(page.locator("#problem")).to_contain_text("does not answer")


def test_health_metrics_and_logs(deployment):
    worker = deployment.create(2).worker().ready()
    deployment.publish(
        [
            feed.trade("06-03 14:56", "AXL SP25", "16.00", trade_id="1"),
            feed.trade("06-03 14:57", "AXL SP25", "16.20"),
            feed.cancel("06-03 15:30", "AXL SP25", "1"),
            b"junk",
        ]
    )
    names = ("series_without_price", "revisions_total", "rejects_total", "lag_records", "shard_running")
    eventually(lambda: [worker.metric(f"cierre_{name}") for name in names] == [3, 1, 1, 0, 2])
    assert worker.get("/healthz") == (200, '{"ok":true,"problems":[]}')
    worker.stop()
    assert all(
        {"event", "level", "timestamp"} <= json.loads(line).keys() for line in worker.log_file.read_text().splitlines()
    )
