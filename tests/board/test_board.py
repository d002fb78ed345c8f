"""The board in Chromium, on one deployment of MexDer's size. Only the withheld share's close changes it."""

import csv
import datetime as dt
import json
import re
from decimal import ROUND_HALF_UP, Decimal
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from benchmarks.market import SHARES
from tests.board.browsing import CUT_NUMBERS, cells, downloaded, link
from tests.board.desk import ACCOUNT, HOSTILE, REJECTED_ACCOUNT, SEPTEMBER, SERIES, TODAY, WITHHELD, YESTERDAY, closes
from tests.rigs import feed
from tests.rigs.deployment import eventually


def share_names(page):
    return page.locator("#shares td.name")


def published(desk, underlying, date, count=236):
    """By symbol, as a subscriber has them."""

    def prices():
        values = [value for topic, value in desk.deployment.poll() if topic == "settlement-prices"]
        found = map(json.loads, (value for value in values if underlying.encode() in value))
        latest = {price["symbol"]: price for price in found if price["date"] == date}
        return len(latest) >= count and latest

    return eventually(prices)


def signed(number):
    return f"{number:+}" if number else str(abs(number))


def test_a_withheld_close_is_the_first_thing_seen_until_it_is_sent(desk, page, tmp_path):
    """Of the share's 236 series, one future traded and one was quoted. The rest need the close."""
    page.goto(desk.url)
    expect(page.locator("main :is(h1, h2):visible").first).to_have_text("234 series of WALMEX * have no price")
    expect(page.locator("#attention li").first).to_contain_text(re.compile(r"Act.*Close missing.*WALMEX \*"))
    expect(page.locator("#attention li", has_text="off tick")).to_contain_text(re.compile("× 3.*AMX B.*BIMBO A"))  # noqa: RUF001
    expect(page.locator("#totals")).to_contain_text(f"{SERIES - 234:,} of {SERIES:,} series priced")
    expect(page.locator("#deadline")).to_contain_text(re.compile("The final run, 17:00.*in 1:00:00"))
    expect(page.locator("#lag")).to_have_text("Lag: 0 records")
    rows, today, before = cells(page.locator("#shares tbody tr")), closes(TODAY), closes(YESTERDAY)
    assert [row[0] for row in rows[:2]] == [WITHHELD, "CEMEX CPO"] and len(rows) == 30
    assert rows[0][1:3] + rows[0][7:8] == [str(before[WITHHELD]), "waiting", "234"]
    for name, previous, close, change, move, *_ in rows[1:]:
        percent = (100 * (today[name] / before[name] - 1)).quantize(Decimal("0.01"), ROUND_HALF_UP)
        assert (previous, close) == (str(before[name]), str(today[name]))
        assert (change, move) == (signed(today[name] - before[name]), f"{signed(percent)}%")
    page.screenshot(path=tmp_path / "market.png", full_page=True)

    page.locator("#shares").get_by_role("link", name=WITHHELD).click()
    expect(page.locator("#prices td .waiting")).to_have_count(234)
    waiting, yesterdays = downloaded(page), published(desk, WITHHELD, YESTERDAY)
    assert {row["symbol"]: row["previous_price"] for row in waiting} == {
        symbol: price["price"] for symbol, price in yesterdays.items()
    }
    page.set_viewport_size({"width": 390, "height": 844})
    expect(page.locator("#futures")).to_contain_text(f"prev {yesterdays['WAL JN26']['price']}")
    assert page.evaluate(CUT_NUMBERS)["cut"] == []
    page.screenshot(path=tmp_path / "waiting.png")

    close = feed.close("07-09", str(today[WITHHELD]), WITHHELD, when="07-09 16:01")
    desk.deployment.publish([close], "--config", desk.config, "--no-end-day")
    expect(page.locator("#share-facts")).to_contain_text("236 priced")
    expect(page.locator("#prices td .waiting")).to_have_count(0)
    page.go_back()
    expect(page.locator("#totals")).to_contain_text(f"{SERIES:,} of {SERIES:,} series priced")
    expect(page.locator("#attention")).not_to_contain_text("Close missing")
    expect(share_names(page).first).to_have_text("CEMEX CPO")


def test_a_chain_has_the_published_prices_on_either_side_of_their_strike(desk, page, tmp_path):
    page.goto(link(desk.url, underlying="AMX B"))
    expect(page.locator(".chain")).to_have_count(4)
    prices, before, shown = published(desk, "AMX B", TODAY), published(desk, "AMX B", YESTERDAY), set()
    for chain in page.locator(".chain").all():
        expiry, lines = chain.get_attribute("data-expiry"), chain.locator("tbody tr")
        symbols = lines.evaluate_all("rows => rows.map(row => [6, 8].map(at => row.cells[at].firstChild?.title))")
        for row, (call, put) in zip(cells(lines), symbols, strict=True):
            for kind, symbol, figures in (("call", call, row[6:3:-1]), ("put", put, row[8:11])):
                if symbol:
                    price, previous = prices[symbol], before[symbol]["price"]
                    assert (price["kind"], price["expiry"], price["strike"]) == (kind, expiry, row[7].split()[0])
                    assert figures == [price["price"], signed(Decimal(price["price"]) - Decimal(previous)), previous]
                    shown.add(symbol)
        if expiry == SEPTEMBER:
            assert [(row[7], *pair) for row, pair in zip(cells(lines), symbols, strict=True) if "16.50" in row[7]] == [
                ("16.50", "AX 1650I", "AX 1650U"),
                ("16.50\nEuropean", "AX 1650IE", "AX 1650UE"),
                ("16.50\nsize 104", "AX 1650I-1", None),
            ]
    assert shown == {symbol for symbol, price in prices.items() if price["kind"] != "future"}
    page.screenshot(path=tmp_path / "share.png", full_page=True)


def test_the_gap_to_the_official_price(desk, page):
    page.goto(link(desk.url, underlying="AMX B"))
    expect(page.locator("#futures tbody tr")).to_have_count(4)
    futures = {row[0]: [row[3], *row[5:8]] for row in cells(page.locator("#futures tbody tr"))}
    assert futures["AXL MR26"] == ["17.40", "17.45", "-0.05", "7"]
    assert futures["AXL JN26"] == ["17.47", "17.47", "0.00", "0"]
    assert futures["AXL SP25"][1:3] == ["", ""]
    expect(page.locator("#futures .bad")).to_have_text(["-0.05"])
    gap = Decimal(published(desk, "AMX B", TODAY)["AX 1650I"]["price"]) - Decimal("0.50")
    expect(page.locator("#chains td .bad")).to_have_text([signed(gap)])


def test_the_gaps_of_all_shares_sides_and_expiries_are_one_list(desk, page, tmp_path):
    page.goto(desk.url)
    page.get_by_role("link", name="Gaps").click()
    rows = page.locator("#gaps tbody tr")
    expect(rows).to_have_count(4)
    ours = published(desk, "AMX B", TODAY) | published(desk, "PE&OLES *", TODAY, 205)
    official = {"AXL MR26": "17.45", "AX 1650I": "0.50", "PE 12400I": "1234.56", "PE 12400U": "1234.56"}
    gaps = {symbol: Decimal(ours[symbol]["price"]) - Decimal(price) for symbol, price in official.items()}
    largest_first = [(symbol, signed(gaps[symbol])) for symbol in sorted(gaps, key=lambda each: -abs(gaps[each]))]
    assert [(row[0], row[5]) for row in cells(rows)] == largest_first
    page.screenshot(path=tmp_path / "gaps.png")
    page.get_by_role("button", name="Gap").click()
    page.get_by_role("button", name="Gap").click()
    assert [(row["symbol"], signed(Decimal(row["gap"]))) for row in downloaded(page)] == largest_first[::-1]
    page.get_by_role("button", name="Only official").click()
    assert [(row[0], row[4]) for row in cells(rows)] == [("AX 9900I", "0.01")]

    page.goto(link(desk.url, underlying="AMX B"))
    page.get_by_role("link", name="Gaps").click()
    expect(page.locator("#verdicts button")).to_have_text(["Differ 2", "Only official 1", "Only Cierre 236", "Agree 1"])
    page.get_by_role("link", name="AX 1650I").click()
    expect(page.locator(".working")).to_contain_text("Official 0.50")
    page.goto(link(desk.url, gaps="differs", date=YESTERDAY))
    expect(page.locator("#gaps")).to_have_text("No official price has come for this day.")


def test_a_share_has_its_windows_workings_smiles_notices_and_earlier_days(desk, page):
    page.goto(f"{desk.url}/#underlying=AMX%20B&date={TODAY}")
    expect(page.locator("#windows")).to_contain_text("bid 17.41")
    expect(page.locator("#windows svg").first).to_be_visible()
    expect(page.locator("#smiles figure")).to_have_count(4)
    expect(page.locator("#exercise-notices")).to_contain_text("exercised 30")
    expect(page.locator("#listings")).to_contain_text("AX 1650IE")
    expect(page.locator("#rejects summary")).to_contain_text([re.compile("Off tick . 2")])
    page.get_by_role("button", name="AXL JN26").click()
    expect(page.locator(".working")).to_contain_text("(17.41 x 10 + 17.49 x 30) / (30 + 10) = 17.47")
    page.get_by_role("button", name="8 Jul").click()
    expect(page.locator(".working")).to_contain_text("IV.4.c")
    expect(page.locator("#futures")).to_contain_text(published(desk, "AMX B", YESTERDAY)["AXL JN26"]["price"])
    page.goto(link(desk.url, underlying="CEMEX CPO"))
    expect(page.locator("#alerts summary")).to_contain_text([re.compile("Price challenged . 2")])


def test_an_unknown_share_says_so_and_waits_for_nothing(desk, page):
    page.goto(link(desk.url, underlying="NO SUCH"))
    expect(page.get_by_text("There is no such share")).to_be_visible()
    assert "Loading" not in page.locator("main").inner_text()


def test_a_chain_keeps_its_headings_in_view_and_back_returns_to_the_place(desk, page, tmp_path):
    page.set_viewport_size({"width": 1440, "height": 500})
    page.goto(desk.url)
    page.get_by_role("button", name="Share").click()
    (last := page.locator("#shares").get_by_role("link", name="VOLAR A")).scroll_into_view_if_needed()
    market_place = page.evaluate("scrollY")
    last.click()
    chain = page.locator(".chain").nth(1)
    chain.locator("tbody tr").last.scroll_into_view_if_needed()
    expect(chain.locator("tbody tr").first).not_to_be_in_viewport()
    for heading in (chain.locator("h3"), chain.get_by_text("Puts"), chain.get_by_role("button", name="Strike")):
        expect(heading).to_be_in_viewport(ratio=0.9)
    page.screenshot(path=tmp_path / "headings.png")
    share_place = page.evaluate("scrollY")
    assert 0 < market_place < share_place
    for move, shown, place in (
        (page.go_back, last, market_place),
        (page.go_forward, chain, share_place),
        (page.get_by_role("link", name="Market").click, last, market_place),
    ):
        move()
        expect(shown).to_be_visible()
        eventually(lambda place=place: page.evaluate("scrollY") == place, 5)  # It scrolls once the page is redrawn.
    expect(share_names(page).first).to_have_text("ALFA A")


def test_search_finds_a_share_or_a_series(desk, page):
    page.goto(desk.url)
    search = page.get_by_role("searchbox")
    search.fill("gf")
    expect(share_names(page)).to_have_text(["GFINBUR O", "GFNORTE O"])
    search.fill("walmex v")
    expect(share_names(page)).to_have_text([WITHHELD])
    search.fill(HOSTILE)
    expect(page.locator("#found")).to_contain_text("No share or listed series matches")
    search.fill("pe12400i")
    expect(share_names(page)).to_have_text(["PE&OLES *"])
    search.press("Enter")
    expect(page.locator(".working")).to_contain_text(re.compile("PE 12400I.*the valuation model"))
    expect(page.locator(".working")).to_be_in_viewport()
    search.fill("1240.00")
    expect(page.locator("#chains td.strike")).to_have_count(5)
    search.fill("axl dc")
    page.locator("#found").get_by_role("link", name="AXL DC25").click()
    expect(page.locator("#name")).to_have_text("AMX B")


def test_search_finds_a_strike_and_looks_beyond_the_chosen_expiry(desk, page):
    page.goto(desk.url)
    page.get_by_role("searchbox").fill("1240.00")
    expect(share_names(page)).to_have_text(["PE&OLES *"])
    expect(page.locator("#found")).to_contain_text("PE 12400I")
    page.goto(link(desk.url, underlying="AMX B", expiry=SEPTEMBER))
    page.get_by_role("searchbox").fill("AX 1725X")
    expect(page.locator("#chains").get_by_title("AX 1725X")).to_be_visible()
    page.get_by_role("searchbox").fill("")
    expect(page.locator(".chain")).to_have_attribute("data-expiry", SEPTEMBER)


def test_a_link_and_a_csv_hold_what_is_shown_in_its_order(desk, page):
    today, before = closes(TODAY), closes(YESTERDAY)
    page.goto(desk.url)
    page.get_by_role("searchbox").fill("gf")
    page.get_by_role("button", name="Close").click()
    expect(share_names(page)).to_have_text(["GFNORTE O", "GFINBUR O"])  # As text, 49 would come before 171.
    assert [(row["underlying"], row["close"], row["change"]) for row in downloaded(page)] == [
        (name, str(today[name]), str(today[name] - before[name])) for name in ("GFNORTE O", "GFINBUR O")
    ]
    page.get_by_role("searchbox").fill("")
    page.get_by_role("button", name="Previous").click()
    page.get_by_role("button", name="Previous").click()
    (other := page.context.new_page()).goto(page.url)
    expect(share_names(other)).to_have_text(sorted(before, key=before.get))
    other.close()

    page.locator("#shares").get_by_role("link", name="AMX B").click()
    page.get_by_role("button", name="19 Dec 25").click()
    page.get_by_role("searchbox").fill("AX 17")
    page.get_by_role("button", name="Strike").click()
    page.get_by_role("button", name="Strike").click()
    page.get_by_title("AX 1725X").click()
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.get_by_role("button", name="Copy link").click()
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert f"date={TODAY}" in copied
    (other := page.context.new_page()).goto(copied)
    expect(other.locator("td.strike")).to_have_text(["17.75", "17.50", "17.25", "17.00"])
    expect(other.locator(".working")).to_contain_text("AX 1725X")
    prices = published(desk, "AMX B", TODAY)
    symbols = [f"AX {strike}{letter}" for strike in (1775, 1750, 1725, 1700) for letter in "LX"]
    assert [(row["symbol"], row["price"]) for row in downloaded(other)] == [
        (symbol, prices[symbol]["price"]) for symbol in symbols
    ]


def test_a_csv_cell_is_never_a_formula_but_a_negative_number_stays_one(desk, page):
    page.goto(desk.url)
    texts = ["=1+1", "+1", "@SUM(A1)", "-1+2", "\t=1", "-0.05", 'a,"b"\nc', None]
    written = page.evaluate(
        "async texts => (await import('./csv.js')).csv(['a', 'b'], texts.map(a => ({ a, b: 1 })))", texts
    )
    read = [row["a"] for row in csv.DictReader(written.splitlines(keepends=True))]
    assert read == ["'=1+1", "'+1", "'@SUM(A1)", "'-1+2", "'\t=1", "-0.05", 'a,"b"\nc', ""]


@pytest.mark.parametrize("width", [390, 1000, 1380])
def test_no_number_is_cut(desk, page, width, tmp_path):
    """1000 and 1380 are the least widths of the two wider layouts."""
    page.set_viewport_size({"width": width, "height": 844})
    for number, (choices, last_to_come) in enumerate(
        (
            ({}, [str(closes(TODAY)["PE&OLES *"])]),
            ({"gaps": "only in Cierre", "underlying": "PE&OLES *"}, ["1234.56"]),
            (
                {"underlying": "PE&OLES *", "series": ["PENO MR26", "PE 12400I"]},
                ["Futures terms IV.4.a", "Options terms IV.5", "average"],
            ),
        )
    ):
        page.goto(link(desk.url, **choices))
        for text in last_to_come:
            expect(page.locator("main")).to_contain_text(text, use_inner_text=True)
        found = page.evaluate(CUT_NUMBERS)
        page.screenshot(path=tmp_path / f"{width}-{number}.png")
        assert (found["cut"], found["sideways"]) == ([], False) and found["seen"] > 100
    page.evaluate("document.querySelector('.chain table').style.minWidth = '200vw'")
    assert page.evaluate(CUT_NUMBERS)["cut"]


def test_users_text_is_only_text_and_accounts_are_hidden_unless_asked_for(desk, page):
    page.goto(desk.with_accounts.url)
    expect(page.locator("#strays code")).to_contain_text(HOSTILE)
    expect(page.locator("#attention")).to_contain_text("<img src=x")
    assert page.locator("img").count() == 0
    page.goto(link(desk.with_accounts.url, underlying=HOSTILE))
    expect(page.locator("#name")).to_have_text(HOSTILE)
    assert page.locator("img").count() == 0
    routes = ["market", "events", *(f"{route}?underlying=AMX%20B" for route in ("board", "share", "events", "windows"))]
    for worker, shown in ((desk.worker, False), (desk.with_accounts, True)):
        bodies = "".join(worker.get(f"/api/{route}")[1] for route in routes)
        assert (ACCOUNT in bodies, REJECTED_ACCOUNT in bodies) == (shown, shown)
    assert {desk.worker.get(f"/api/{route}", Host="board.example")[0] for route in routes} == {403}
    assert page.request.post(f"{desk.url}/api/market").status == 405
    assert "default-src 'self'" in page.request.get(desk.url).headers["content-security-policy"]


def test_scripts_get_one_share_in_one_answer(desk):
    status, body = desk.worker.get(f"/api/board?underlying=AMX%20B&date={YESTERDAY}")
    board, prices = json.loads(body), published(desk, "AMX B", YESTERDAY)
    assert (status, board["date"], board["dates"][-1], len(board["underlyings"])) == (200, YESTERDAY, TODAY, 30)
    assert {each["symbol"]: each["id"] for each in board["prices"]} == {key: each["id"] for key, each in prices.items()}
    assert all(board[part] for part in ("windows", "listings", "exercise-notices", "rejects"))
    assert json.loads(desk.worker.get("/api/board?underlying=CEMEX%20CPO")[1])["alerts"][0]["symbol"] == "CXC DC25"
    assert (board["problem"], board["show_accounts"]) == (None, False)
    assert desk.worker.get("/api/board?underlying=x&date=x")[0] == 200
    working = f"/api/working?underlying=AMX%20B&date={TODAY}&symbol="
    assert json.loads(desk.worker.get(f"{working}AXL%20JN26")[1])[-1] == "To the nearest 0.01, ties up: 17.47"
    assert desk.worker.get(f"{working}x")[0] == 404


def test_an_unchanged_page_is_answered_304_and_a_hidden_one_does_not_ask(desk, page):
    statuses = {}
    page.on("response", lambda response: statuses.update({response.url.partition("/api/")[2][:5]: response.status}))
    page.clock.install()
    page.goto(link(desk.url, underlying="AMX B"))

    def all_unchanged():
        page.clock.fast_forward(2000)
        return [statuses.get(route) for route in ("marke", "share", "windo", "event")] == [304] * 4

    eventually(all_unchanged)
    expect(page.locator(".chain")).to_have_count(4)
    page.evaluate("""() => {
      Object.defineProperty(document, "hidden", { value: true, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
      const real = fetch;
      window.asked = 0;
      window.fetch = (...request) => (++window.asked, real(...request));
    }""")
    page.clock.run_for(10_000)
    assert page.evaluate("asked") == 0
    page.evaluate("delete document.hidden; document.dispatchEvent(new Event('visibilitychange'))")
    assert page.evaluate("asked") > 0


def test_opening_every_share_adds_under_50_mb_to_a_worker(desk):
    """The HTTP server itself takes 13 MB before the first reading here, and a longer history takes a few more."""
    for share in SHARES:
        for route, date in (("share", YESTERDAY), ("share", TODAY), ("events", ""), ("windows", "")):
            assert desk.idle.get(f"/api/{route}?{urlencode({'underlying': share.name, 'date': date})}")[0] == 200
    added = desk.idle.metric("process_resident_memory_bytes") - desk.idle_bytes
    print(f"The board added {added / 1e6:.1f} MB")
    assert added < 25e6
    for date in (YESTERDAY, TODAY):
        assert desk.idle.get(f"/api/gaps?date={date}")[0] == 200
    added = desk.idle.metric("process_resident_memory_bytes") - desk.idle_bytes
    print(f"With the gaps of two days, it added {added / 1e6:.1f} MB")
    assert added < 37e6


def test_a_new_deployment_on_the_wall_clock_counts_down_until_its_worker_stops(new_deployment, page):
    worker = new_deployment.worker(clock="wall").ready()
    page.goto(worker.url)
    expect(page.locator("#shares tbody tr", has_text="no records yet")).to_have_count(4)
    now = dt.datetime.now(dt.UTC).isoformat()
    new_deployment.publish([{"type": "volatility", "ts": now, "underlying": "AMX B", "volatility": "0.3"}])
    page.goto(link(worker.url, underlying="AMX B"))
    expect(page.locator("#futures tbody tr")).to_have_count(4)
    expect(page.locator(".countdown")).to_contain_text("in ")
    worker.stop()
    expect(page.locator("#problem")).to_contain_text("does not answer")
    expect(page.locator("#futures tbody tr")).to_have_count(4)
    page.clock.install()
    page.clock.set_system_time(dt.datetime.now(dt.UTC) + dt.timedelta(days=30))
    expect(page.locator(".countdown")).to_have_text("due now")
