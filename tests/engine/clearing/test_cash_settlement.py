"""The term `settlement = "cash"`, on the example configuration's classes."""

import pytest

from tests.rigs.feed import ROOT, action, clock, close, correction, curve, instruct, message, run, trade

CONFIG = ROOT / "examples/mexder.toml"
SHARE = "AAPL *"
CALL = "PL 65000F"
PUT = "PL 67500R"
START = [curve("06-18", [1, "0"]), close("06-18", "6600.00", SHARE)]


def settled(*records):
    out = run(*START, *records, clock("06-26 18:00"), config=CONFIG)
    assert not any(each["shares"] for each in out.of("delivery"))
    return out


def bought(symbol, price="1.00"):
    return trade("06-19 10:00", symbol, price, 3, buyer="a", seller="b")


def test_a_future_ends_with_its_last_variation():
    out = settled(bought("AAPL JN25", "6610.00"), close("06-19", "6620.00", SHARE), close("06-20", "6692.194", SHARE))
    assert out.fields("cash_flow", "cash", account="a") == [("30.00",), ("216.57",)]
    assert (out.of("delivery"), out.rejects) == ([], [])


@pytest.mark.parametrize(("symbol", "cash"), [(CALL, "576.57"), (PUT, "173.43")])
def test_an_option_pays_its_intrinsic_value(symbol, cash):
    out = settled(bought(symbol), close("06-20", "6692.19", SHARE))
    assert out.fields("delivery", "account cash delivery_date") == [
        ("a", cash, "2025-06-23"),
        ("b", f"-{cash}", "2025-06-23"),
    ]


def test_an_early_exercise_is_paid_at_that_days_close_whenever_that_comes():
    late = close("06-19", "6650.00", SHARE, when="06-19 19:00")
    out = settled(bought("PL 65000I"), instruct("06-19 11:00", "a", "PL 65000I", quantity=2), late)
    assert out.fields("delivery", "cash", account="a") == [("300.00",)]


@pytest.mark.parametrize(("symbol", "price"), [(CALL, "6400"), (PUT, "6800")])
def test_a_holder_never_pays_for_exercising(symbol, price):
    asked = settled(bought(symbol), instruct("06-20 11:00", "a", symbol), close("06-20", price, SHARE))
    corrected = settled(
        bought(symbol), close("06-20", "6692.19", SHARE), close("06-20", price, SHARE, when="06-20 18:00")
    )
    assert all(
        out.of("exercise_notice") and out.total("delivery", "cash", account="a") == 0 for out in (asked, corrected)
    )


def test_no_order_makes_it_deliver_shares():
    order = message("delivery_order", "06-20 12:00", underlying=SHARE, date="06-20", reason="", in_cash=False)
    assert settled(bought(CALL), order, close("06-20", "6692.19", SHARE)).rejects == ["invalid_order"]


def test_a_future_that_expires_across_a_late_notice_is_put_right_as_the_alert_says():
    out = settled(
        *(bought("AAPL JN25", "6600.00"), close("06-19", "6600.00", SHARE)),
        action("06-20 09:00", "split", "06-20", underlying=SHARE, new=2, old=1),
        close("06-20", "3300.00", SHARE),
        correction("06-23 09:00", "AAPL JN25", "b", "a", "9900.00", expiry="06-20"),
    )
    assert any("send a `cash_correction`" in each["message"] for each in out.of("alert", symbol="AAPL JN25"))
    assert out.total("cash_flow", "cash", account="a") == 0
