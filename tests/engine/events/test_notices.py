"""Options terms VII.2 and futures VI.2: an adjustment is announced, and the final notice is what is then done."""

import pytest

from cierre.engine import notices, rehearsal
from tests.rigs import promised
from tests.rigs.feed import action, clock, close, curve, message, position, quote, run, series, trade, volatility

SP = "AXL SP25"
START = [curve("06-02", [1, "0"]), volatility("06-02 08:00", "0.3"), close("06-02", "20.00")]
DIVIDEND = action("06-03 10:00", "special_dividend", "06-05", amount="0.32")
DAYS = [close("06-03", "20.00"), close("06-04", "16.00")]
OVERRIDE = message("price_override", "06-05 07:00", symbol=SP, date="06-04", reason="", price="16.10")


def noticed(*records):
    out = run(*START, *records, clock("06-09 18:00"), config="[defaults]\ntree_steps = 10")
    assert promised.broken(out) == []
    return out


def story(out):
    return [(ts[5:16], *rest) for ts, *rest in out.fields("adjustment_notice", "ts status factor")]


def change(notice, symbol):
    return next(each for each in notice["series"] if each["old_symbol"] == symbol)


def test_a_notice_is_indicative_at_once_and_final_on_the_eve():
    out = noticed(DIVIDEND, *DAYS)
    assert story(out) == [("06-03T10:00", "indicative", "0.98400000"), ("06-04T17:00", "final", "0.98000000")]
    final = out.of("adjustment_notice")[-1]
    assert change(final, SP) == {
        "expiry": "2025-09-19",
        "old_symbol": SP,
        "symbol": SP,
        "old_size": "100",
        "size": "102.0408",
        "old_price": "16.00",
        "price": "15.6800",
    }
    assert change(final, "AX 2000I").items() >= {"symbol": "AX 1960I-1", "strike": "19.60"}.items()


@pytest.mark.parametrize(
    ("record", "status", "factor"),
    [
        (close("06-04", "8.00", when="06-05 07:00"), "final", "0.96000000"),
        (action("06-05 07:00", "cash_dividend", "06-05", "d", amount="8"), "final", "0.96000000"),
        (action("06-05 07:00", "special_dividend", "06-05", amount="1.60"), "final", "0.90000000"),
        (action("06-05 07:00", "special_dividend", "06-05", cancelled=True), "cancelled", None),
        (action("06-05 07:00", "cash_dividend", "06-05", amount="0.32"), "cancelled", None),
        (action("06-05 07:00", "special_dividend", "06-09", amount="0.32"), "indicative", "0.98000000"),
        (action("06-05 07:00", "special_dividend", "06-04", amount="0.32"), "cancelled", None),
        (OVERRIDE, "final", "0.98000000"),
        (message("session", "06-05 07:00", date="06-05", closed=True), "final", "0.98000000"),
        (series("06-05 07:00", "call", "09-19", "30"), "final", "0.98000000"),
        (curve("06-04", [1, "0.1"], when="06-05 07:00"), "final", "0.98000000"),
    ],
)  # fmt: skip
def test_a_final_notice_follows_each_change_before_the_open(record, status, factor):
    assert story(noticed(DIVIDEND, *DAYS, record))[2] == ("06-05T07:00", status, factor)


@pytest.mark.parametrize("late", [trade("06-04 14:58", SP, "16.50"), quote("06-04 14:58", SP, "16.49", 1, "16.51", 1)])
def test_a_late_trade_or_quote_changes_the_previous_price_in_it(late):
    out = noticed(DIVIDEND, *DAYS, clock("06-04 19:00"), late)
    assert [change(each, SP)["old_price"] for each in out.of("adjustment_notice", status="final")] == ["16.00", "16.50"]


def test_what_changes_nothing_is_not_announced_again():
    same = DIVIDEND | {"ts": "2025-06-04T19:00:00-06:00"}
    others = position("06-04 19:00", "a", SP, 1), quote("06-05 07:00", SP, "16", 1, "17", 1)
    assert len(noticed(DIVIDEND, *DAYS, same, *others).of("adjustment_notice")) == 2


def test_an_ordinary_dividend_has_no_notice():
    assert story(noticed(action("06-03 10:00", "cash_dividend", "06-05", amount="1"), *DAYS)) == []


def test_an_indicative_notice_allows_for_earlier_actions_and_leaves_out_what_will_have_expired():
    split = action("06-03 09:00", "split", "06-04", "first", new=2, old=1)
    out = run(*START, split, action("06-03 10:00", "special_dividend", "06-23", amount="1"))
    (notice,) = out.of("adjustment_notice", action_id="a1")
    assert (notice["factor"], change(notice, "AX 1000I-1")["strike"]) == ("0.90000000", "9.00")
    assert min(each["expiry"] for each in notice["series"]) == "2025-09-19"


def test_a_notice_that_cannot_be_worked_out_says_why():
    out = run(trade("06-03 09:00", SP, "16"), DIVIDEND, clock("06-05 08:00"))
    final = out.of("adjustment_notice", status="final")[-1]
    assert "needs a close" in final["note"] and "factor" not in final and final["series"] == []
    assert out.of("alert", code="action_not_applied")


def test_a_long_notice_comes_in_parts(monkeypatch):
    monkeypatch.setattr(notices, "SERIES_A_MESSAGE", 20)
    parts = noticed(DIVIDEND, *DAYS).of("adjustment_notice", status="indicative")
    assert [(each["part"], each["parts"], len(each["series"])) for each in parts] == [(1, 3, 20), (2, 3, 20), (3, 3, 4)]


def test_only_so_many_ex_dates_are_worked_out_ahead(monkeypatch):
    monkeypatch.setattr(rehearsal, "EX_DATES_MAX", 1)
    out = noticed(DIVIDEND, action("06-03 11:00", "split", "06-06", "a2", new=2, old=1), *DAYS)
    assert out.fields("adjustment_notice", "status factor", action_id="a2") == [
        ("indicative", None),
        ("final", "0.50000000"),
    ]


def test_the_check_sees_a_final_notice_that_is_left_out_of_date(monkeypatch):
    monkeypatch.setattr(notices, "follow_series", lambda underlying: None)
    out = run(*START, DIVIDEND, *DAYS, clock("06-04 19:00"), trade("06-04 14:58", SP, "16.50"), clock("06-05 08:00"))
    assert promised.broken(out)


def test_a_reject_for_an_old_symbol_names_the_new_one():
    split = action("06-03 10:00", "split", "06-05", new=3, old=1)
    old = "AX 2000I"
    out = noticed(
        *(split, *DAYS, trade("06-05 10:00", old, "1"), position("06-05 10:00", "a", old, 1)),
        message("official_price", "06-05 16:00", symbol=old, date="06-05", price="1"),
    )
    assert [each["message"].split(": ")[-1] for each in out.of("reject")] == [
        "it has been adjusted, and is now AX 667I-1"
    ] * 3
