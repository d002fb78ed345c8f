"""The board in Chromium as a small market's days go by. The June series expire on 20 June."""

import re

from playwright.sync_api import expect

from tests.board.browsing import downloaded, link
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
