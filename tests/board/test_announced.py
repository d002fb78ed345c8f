"""What the board says is about to happen. The June options expire on 20 June, with the share at 16.02."""

import re

from playwright.sync_api import expect

from tests.board.browsing import CUT_NUMBERS, cells
from tests.board.desk import HOSTILE
from tests.rigs import feed
from tests.rigs.deployment import eventually

ACCOUNTS, MEMBER = ("account-1", "account-2", "account-3"), "member-9"


def expiry_day():
    first, second, writer = ACCOUNTS
    held = [(first, "AX 1500F", 30), (second, "AX 1500F", 12), (writer, "AX 1500F", -42)]
    held += [(first, "AX 1500R", 5), (writer, "AX 1500R", -5)]
    return [
        feed.curve("06-19"),
        feed.volatility("06-19 07:05", "0.30"),
        feed.close("06-19", "16.40"),
        *(feed.position("06-20 07:00", *each, member=MEMBER) for each in held),
        feed.close("06-20", "16.02"),
    ]


def assert_fits_a_phone(page, path):
    page.set_viewport_size({"width": 390, "height": 844})
    expect(page.locator("#announced th")).to_have_count(4)
    page.screenshot(path=path)
    found = page.evaluate(CUT_NUMBERS)
    assert (found["cut"], found["sideways"]) == ([], False)


def test_an_expirys_proposals_follow_the_instructions_until_the_final_run(small, page, tmp_path):
    small.send(*expiry_day())
    page.goto(small.url)
    expect(page.locator("#coming")).to_contain_text(re.compile("AMX B.*42 of 47 long contracts.*16:00"))
    page.locator("#coming").get_by_role("link", name="AMX B").click()
    small.send(feed.instruct("06-20 15:30", ACCOUNTS[1], "AX 1500F", "do_not_exercise"))
    expect(page.locator("#announced")).to_contain_text(re.compile("30 of 47 long contracts.*16:00"))
    assert cells(page.locator("#announced tbody tr")) == [
        ["AX 1500F", "15.00", "16.02", "42", "30", "in the money and declined"],
        ["AX 1500R", "15.00", "16.02", "5", "0", ""],
    ]
    page.locator("#announcements summary").click()
    expect(page.locator("#announcements li").first).to_contain_text(re.compile("15:30.*AX 1500F.*exercise 0 of 12"))
    page.screenshot(path=tmp_path / "proposals.png", full_page=True)
    assert_fits_a_phone(page, tmp_path / "narrow.png")
    small.send(feed.clock("06-20 18:00"))
    expect(page.locator("#announced")).to_be_empty()


def test_a_notice_is_indicative_and_then_final_and_goes_at_its_open(small, page, tmp_path):
    split = feed.action("06-04 09:00", "split", "06-05", HOSTILE, new="2", old="1")
    traded = feed.trade("06-04 14:58", "AXL SP25", "16.80")
    small.send(feed.curve("06-03"), feed.volatility("06-03 07:05", "0.30"), feed.close("06-03", "16.40"), split)
    page.goto(small.url)
    expect(page.locator("#coming li")).to_contain_text(re.compile("Split at the open of 5 Jun.*AMX B.*indicative"))
    page.screenshot(path=tmp_path / "market.png")
    page.locator("#coming").get_by_role("link", name="AMX B").click()
    announced = page.locator("#announced")
    expect(announced).to_contain_text(f"indicative notice{HOSTILE}, factor 0.5")

    small.send(traded, feed.close("06-04", "16.40"), feed.clock("06-04 18:00"))
    expect(announced).to_contain_text("final notice")
    expect(page.locator("#announcements summary")).to_contain_text(["Adjustment notice"])
    announced.locator("summary").click()
    rows = {row[0].split(" → ")[0]: row for row in cells(announced.locator("tbody tr"))}
    assert rows["AXL SP25"] == ["AXL SP25", "2025-09-19", "", "100 → 200", "16.80 → 8.4000"]
    assert rows["AX 1600I"][:4] == ["AX 1600I → AX 800I-1", "2025-09-19", "16.00 → 8.00", "100 → 200"]
    page.screenshot(path=tmp_path / "notice.png")
    page.get_by_role("searchbox").fill("AX 1600I")
    expect(announced.locator("tbody tr")).to_have_count(1)
    assert_fits_a_phone(page, tmp_path / "narrow.png")
    small.send(feed.clock("06-05 10:00"))
    expect(announced).to_be_empty()


def test_no_route_names_an_account_or_a_member_unless_the_worker_shows_them(small):
    """A trade that comes after its final run changes the member's statement, which the market's page mentions."""
    late = feed.trade("06-19 12:00", "AXL SP25", "16.50", buyer=ACCOUNTS[0], seller=ACCOUNTS[2])
    small.send(*(feed.account("06-19 06:00", name, MEMBER) for name in ACCOUNTS), *expiry_day()[:-1])
    small.send(late, feed.close("06-20", "16.02"))
    showing = small.deployment.worker("--show-accounts").ready()

    def naming(worker, name):
        routes = "market", "search", "gaps", "share", "working", "windows", "events", "board"
        answers = {route: worker.get(f"/api/{route}?underlying=AMX+B&symbol=AX+1500F&q=AX") for route in routes}
        assert {status for status, _ in answers.values()} == {200}
        return {route for route, (_, body) in answers.items() if name in body}

    eventually(lambda: "exercise_proposal" in small.worker.get("/api/events?underlying=AMX+B")[1])
    assert (naming(showing, "account-"), naming(showing, MEMBER)) == (
        {"events", "board"},
        {"events", "board", "market"},
    )
    assert (naming(small.worker, "account-"), naming(small.worker, MEMBER)) == (set(), set())
