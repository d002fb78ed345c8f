"""The position report, and the alerts that catch a wrong input."""

import pytest

from cierre import explain, replay
from cierre_schemas import SettlementPrice
from tests.rigs.feed import action, clock, close, curve, message, position, quote, run, trade, write

SP, JN = "AXL SP25", "AXL JN25"
REPORT = "date account member long short reason"


def test_positions_are_reported_each_day_after_an_adjustment_and_once_when_closed():
    out = run(
        position("06-03 08:00", "a", SP, 5, member="M1"),
        action("06-03 09:00", "split", "06-04", new=2, old=1),
        trade("06-05 10:00", SP, "8.00", 10, seller="a"),
        clock("06-06 18:00"),
        config="[defaults]\nsplit_multiplies_positions = true",
    )
    assert out.fields("position_report", REPORT) == [
        ("2025-06-03", "a", "M1", 5, 0, "end_of_day"),
        ("2025-06-04", "a", "M1", 10, 0, "adjustment"),
        ("2025-06-04", "a", "M1", 10, 0, "end_of_day"),
        ("2025-06-05", "a", "M1", 0, 0, "end_of_day"),
    ]


def test_obligations_name_the_member():
    held = position("06-20 07:00", "a", JN, 0, member="M1")
    out = run(held, trade("06-20 10:00", JN, "16.00", buyer="a", seller="b"), close("06-20", "17"))
    for kind in ("cash_flow", "delivery"):
        assert out.fields(kind, "account member") == [("a", "M1"), ("b", None)]


def test_a_member_that_sees_only_its_own_accounts_turns_the_balance_check_off():
    held = position("06-03 08:00", "a", SP, 5)
    assert len(run(held).of("alert", code="open_interest_unbalanced")) == 1
    assert not run(held, config="[defaults]\ncheck_open_interest = false").of("alert", code="open_interest_unbalanced")


def override(symbol=SP, **fields):
    return message("price_override", "06-03 16:00", symbol=symbol, date="06-03", reason="", **fields)


@pytest.mark.parametrize(
    ("records", "alerts"),
    [
        ([close("06-03", "19.20")], 0),
        ([close("06-03", "19.21")], 1),
        ([close("06-03", "12.79")], 1),
        ([close("06-03", "1600"), close("06-03", "16", when="06-03 15:10")], 1),
        ([action("06-02 18:00", "split", "06-03", new=2, old=1), close("06-03", "8")], 0),
        ([action("06-02 18:00", "split", "06-03", new=2, old=1), close("06-03", "16")], 1),
        ([trade("06-03 14:56", SP, "166.90"), override(price="6000.00")], 1),
        ([trade("06-03 14:56", SP, "166.90"), override(price="170.00", operator="desk 2")], 0),
        ([override(price="160.00")], 1),  # With no price of its own, the series is compared with the share.
    ],
)
def test_an_unusual_move_raises_an_alert_and_is_still_applied(records, alerts):
    out = run(close("06-02", "16.00"), *records)
    assert (len(out.of("alert", code="unusual_move")), out.rejects, out.of("alert", code="unknown_field")) == (
        alerts,
        [],
        [],
    )


def test_the_move_that_is_allowed_is_a_setting():
    out = run(close("06-02", "16"), close("06-03", "17"), config='[classes.AX]\nunusual_move = "0.05"')
    assert "5%" in out.of("alert", code="unusual_move")[0]["message"]


def test_a_field_that_may_be_misspelt_raises_one_alert_a_day():
    def unknown(*records):
        return run(trade("06-03 14:56", SP, "16.00", venue="X"), *records).fields(
            "alert", "underlying message", code="unknown_field"
        )

    ((share, text),) = unknown(override(prize="16.50"), override(JN, prize="16.50"))
    assert (share, "'prize'" in text) == ("AMX B", True)
    assert len(unknown(*(position(f"06-0{day} 16:00", "a", SP, 1, membre="M") for day in (3, 3, 4)))) == 2
    sided, empty = quote("06-03 14:57", SP, "16.00", 1, None, None), quote("06-03 14:58", SP, None, None, None, None)
    assert [len(unknown(sided, each | {"bid_px": "16.00"})) for each in (sided, empty)] == [0, 1]
    assert [share for share, _ in unknown(curve("06-03", when="06-03 15:00", applies="futures"))] == [""]


@pytest.mark.parametrize("name", [b"\xff", b"\\ud800", b"\\u0000", b"x" * 5000])
def test_no_name_of_a_field_stops_the_engine(name):
    out = run(b'{"type":"quote","ts":"2025-06-03T10:00:00-06:00","symbol":"AXL SP25","%s":1}' % name)
    (told,) = out.of("alert", code="unknown_field") + out.of("reject")
    assert len(told["message"]) < 200


def test_a_close_before_the_end_of_the_session_raises_an_alert():
    assert len(run(close("06-03", "16", when="06-03 12:00")).of("alert", code="early_close")) == 1


def calls(out, kind="listing", **wanted):
    return {symbol for (symbol,) in out.fields(kind, "symbol", expiry="09-19", **wanted) if symbol.endswith("I")}


WRONG = close("06-02", "20.30", "ALSEA *"), close("06-03", "2030", "ALSEA *")


@pytest.mark.parametrize("corrected", ["20.30", "25.00", "15.00"])
def test_a_close_corrected_before_the_open_leaves_the_series_that_the_right_one_would_have(corrected):
    later = close("06-04", "29.00", "ALSEA *")
    out = run(
        *WRONG,
        close("06-03", corrected, "ALSEA *", when="06-04 07:00"),
        trade("06-04 09:00", "AA 50000I", "0.01"),
        later,
    )
    right = run(WRONG[0], close("06-03", corrected, "ALSEA *"), later)
    assert len(out.of("series_status", status="expired", reason="listing_cancelled")) > 300
    assert (calls(out, "settlement_price", date="06-04"), out.rejects) == (
        calls(right, "settlement_price", date="06-04"),
        ["not_listed"],
    )
    assert calls(out, first_day="06-05") == calls(right, first_day="06-05") != set()


def test_a_listing_stays_if_it_is_held_or_the_correction_is_late_and_the_ladder_goes_on():
    held, corrected = (
        position("06-03 18:00", "a", "AA 50000I", 1),
        close("06-03", "20.30", "ALSEA *", when="06-04 07:00"),
    )
    out = run(*WRONG, held, corrected, close("06-04", "23.50", "ALSEA *"))
    assert "AA 50000I" not in calls(out, "series_status") and "AA 52000I" in calls(out, "series_status")
    assert calls(out, first_day="06-05") == {"AA 2600I", "AA 2800I"}
    assert not run(*WRONG, clock("06-04 08:00"), corrected).of("series_status")
    assert "AA 50000I" in calls(run(*WRONG, held | {"long": 0}, corrected), "series_status")


def test_walmex_takes_its_close_unrounded_at_expiry_and_says_so(tmp_path):
    upheld = message("price_override", "06-20 18:00", symbol="WAL JN25", date="06-20", reason="")
    outputs = replay(write(tmp_path / "feed", [close("06-20", "60.125", "WALMEX *"), upheld]))
    first, *_, last = (each for each in outputs if isinstance(each, SettlementPrice) and each.symbol == "WAL JN25")
    assert (str(first.price), str(last.price)) == ("60.125", "60.125")
    assert explain(first)[-1] == "This class's terms do not round it: 60.125"
