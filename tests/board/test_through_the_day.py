"""The board in Chromium as a small market's days go by. The June series expire on 20 June."""

import re

from playwright.sync_api import expect

from tests.board.browsing import cells, downloaded, link
from tests.board.desk import HOSTILE
from tests.rigs import feed


def first_day(date):
    return feed.curve(date), feed.volatility(f"{date} 07:05", "0.30"), feed.close(date, "16.40")


def test_a_line_for_several_shares_counts_them_all_and_what_is_over_leaves_the_csv(small, page, tmp_path):
    """Each share has four futures. One of WALMEX's trades into the close, and so needs no close."""
    small.send(
        feed.curve("06-03"),
        feed.trade("06-03 10:00", "BIM SP25", "52.00"),
        feed.trade("06-03 14:58", "WAL SP25", "62.00"),
        feed.clock("06-03 15:30"),
    )
    page.goto(small.url)
    line = page.locator("#attention li", has_text="Close missing")
    expect(line).to_have_text(re.compile(r"BIMBO A\s+WALMEX \*\s+Series that wait, in all: 7\.$"), use_inner_text=True)
    line.locator("summary").click()
    expect(line.locator("p")).to_have_text([re.compile(r"BIMBO A.*: 4\."), re.compile(r"WALMEX \*.*: 3\.")])
    page.screenshot(path=tmp_path / "grouped.png")

    small.send(feed.close("06-03", "52.00", "BIMBO A", when="06-03 15:31"))
    expect(line).not_to_contain_text("BIMBO A")
    rows = {row["underlying"]: row for row in downloaded(page)}
    assert (rows["BIMBO A"]["attention"], rows["WALMEX *"]["attention"]) == ("", "Close missing")
    assert rows["BIMBO A"]["notes"].startswith("Input missing: Over now.")


def test_the_windows_average_is_rounded(small, page):
    small.send(feed.trade("06-03 10:00", "AXL SP25", "16.00", 1), feed.trade("06-03 10:01", "AXL SP25", "16.01", 2))
    page.goto(link(small.url, underlying="AMX B"))
    expect(page.locator("#windows")).to_contain_text("average 16.006667")


def test_an_expired_series_is_found_on_its_evening_and_on_its_day_beside_its_successor(small, page, tmp_path):
    small.send(*first_day("06-19"), feed.close("06-20", "16.40"), feed.clock("06-20 18:00"))
    page.goto(small.url)
    search, hits = page.get_by_role("searchbox"), page.locator("#found a")
    search.fill("AXL JN25")
    expect(hits).to_have_text([re.compile("AXL JN25.*2025-06-20")])
    search.fill("AX 1600F")
    expect(hits).to_have_text([re.compile("AX 1600F.*2025-06-20"), re.compile("AX 1600F.*2026-06-19")])
    hits.last.click()
    expect(page.locator(".chain[data-expiry='2026-06-19'] .working")).to_contain_text("from 2025-06-23")
    expect(page.locator(".working")).to_have_count(1)
    page.screenshot(path=tmp_path / "evening.png")
    both = [(row["expiry"], row["price"]) for row in downloaded(page) if row["symbol"] == "AX 1600F"]
    assert both == [("2025-06-20", "0.40"), ("2026-06-19", "")]

    small.send(feed.clock("06-23 10:00"))
    expect(page.locator("#dates")).to_contain_text("23 Jun")
    page.get_by_role("button", name="19 Jun", exact=True).click()
    search.fill("AXL JN25")
    expect(hits).to_have_count(1)
    search.press("Enter")
    expect(page.locator(".working")).to_contain_text("AXL JN25")
    expect(page.locator("#dates [aria-pressed=true]")).to_have_text("19 Jun")


def test_a_challenged_price_has_a_mark_and_its_reason_until_an_override_answers(small, page, tmp_path):
    def challenge(when, symbol, reason):
        return feed.message("price_challenge", when, symbol=symbol, date="06-04", reason=reason)

    small.send(
        *first_day("06-03"),
        feed.close("06-04", "16.40"),
        challenge("06-04 15:10", "axl  sp25", HOSTILE),
        challenge("06-04 15:11", "AX 1600I", "Too low"),
    )
    page.goto(link(small.url, underlying="AMX B", series="AX 1600I"))
    marked = page.locator("#prices td:has(.under .bad:text('challenged')) button")
    reasons = page.locator(".challenges .message")
    expect(reasons).to_have_text([HOSTILE, "Too low"])
    assert marked.evaluate_all("buttons => buttons.map(each => each.title)") == ["AXL SP25", "AX 1600I"]
    expect(page.locator(".working")).to_contain_text("Challenged: Too low")
    page.screenshot(path=tmp_path / "challenged.png", full_page=True)

    small.send(feed.message("price_override", "06-04 15:20", symbol="AX 1600I", date="06-04", reason="Upheld"))
    expect(marked).to_have_text(["AXL SP25"])
    # A second challenge of one price raises no alert, and before the final run publishes nothing.
    small.send(challenge("06-04 15:30", "AX 1600I", "Still too low"))
    expect(reasons).to_have_text([HOSTILE, "Still too low"])

    small.send(feed.clock("06-05 10:00"))
    expect(page.locator("#dates")).to_contain_text("5 Jun")
    expect(marked).to_have_count(0)
    page.get_by_role("button", name="4 Jun").click()
    expect(marked).to_have_count(2)
    assert {row["symbol"]: row["challenge_reason"] for row in downloaded(page) if row["challenged"]} == {
        "AXL SP25": HOSTILE,
        "AX 1600I": "Still too low",
    }


def test_the_session_has_its_volume_so_far_and_the_open_interest_of_the_day_before(small, page, tmp_path):
    def trade(when, quantity, **more):
        return feed.trade(when, "AXL SP25", "16.50", quantity, buyer="a", seller="b", **more)

    def figures():
        row = next(row for row in downloaded(page) if row["symbol"] == "AXL SP25")
        return row["volume"], row["open_interest"], row["open_interest_date"]

    small.send(*feed.in_time_order([*first_day("06-03"), trade("06-03 10:00", 30)]), trade("06-04 10:00", 7))
    page.goto(link(small.url, underlying="AMX B"))
    note = page.locator("#so-far")
    expect(note).to_contain_text(re.compile("as of 10:00:00.*the end of 3 Jun"))
    assert [row[7:9] for row in cells(page.locator("#futures tbody tr"))[:2]] == [["0", "0"], ["7", "30"]]
    page.screenshot(path=tmp_path / "session.png")
    small.send(trade("06-04 10:01", 2), trade("06-04 10:02", 100, trade_id="wrong"))
    expect(note).to_contain_text("as of 10:02:00")
    assert figures() == ("109", "30", "2025-06-03")

    small.send(feed.cancel("06-04 10:03", "AXL SP25", "wrong"))
    expect(note).to_contain_text("as of 10:03:00")
    assert figures() == ("9", "30", "2025-06-03")
    small.send(feed.action("06-04 11:00", "split", "06-05", new="2", old="1"), feed.close("06-04", "16.40"))
    expect(note).to_be_empty()
    assert figures() == ("9", "39", "")
    small.send(feed.clock("06-05 10:00"))
    expect(note).to_have_text("Until a series has a price, its volume is as of 10:00:00.")
    assert {row["open_interest"] for row in downloaded(page)} == {""}
