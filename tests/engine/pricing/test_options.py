import datetime as dt
import math
from decimal import Decimal

import pytest

from benchmarks.references import plain_tree
from cierre.rules.model import Option
from tests.rigs.feed import action, close, curve, message, quote, run, trade, volatility

START = close("06-02", "16.00"), curve("06-03")
CALL = "AX 1600I"


def source(out, symbol, date="06-03"):
    inputs = out.price(symbol, date)["inputs"]
    return inputs["volatility_source"], Decimal(inputs["volatility"])


def test_volatility_sources_come_in_order():
    out = run(
        *START,
        volatility("06-03 08:00", "0.20"),
        *(volatility("06-03 08:00", "0.40", symbol=symbol) for symbol in (CALL, "AX 1700I", "AX 1800I")),
        quote("06-03 14:00", CALL, "2.00", 1, "2.20", 1),
        quote("06-03 14:00", "AX 1700I", "0.60", 3, "0.80", 1),
        trade("06-03 14:56", CALL, "1.25"),
        close("06-03", "16.00"),
        close("06-04", "16.10"),
    )
    assert [source(out, f"AX {number}00I")[0] for number in (16, 17, 18, 15)] == [
        "trades",
        "quotes",
        "supplied_for_series",
        "supplied_for_underlying",
    ]
    assert [out.price(symbol, "06-03")["price"] for symbol in (CALL, "AX 1700I")] == ["1.25", "0.75"]
    assert source(out, CALL, "06-04") == ("previous_day", source(out, CALL)[1])


def test_neighbours_are_interpolated_by_strike_and_then_by_expiry():
    supplied = {"AX 1400I": "0.20", "AX 1800I": "0.40", "AX 1600C": "0.50"}
    out = run(
        *START,
        *(volatility("06-03 08:00", value, symbol=symbol) for symbol, value in supplied.items()),
        close("06-03", "16"),
    )
    assert source(out, "AX 1500I") == ("neighbours_by_strike", Decimal("0.25"))
    assert source(out, "AX 1500U") == ("neighbours_by_strike", Decimal("0.25"))
    assert source(out, "AX 1600L") == ("neighbours_by_expiry", Decimal("0.40"))  # December is midway
    assert source(out, "AX 1600F") == ("neighbours_by_expiry", Decimal("0.30"))


def test_the_last_volatility_supplied_comes_last_and_with_none_there_is_no_price():
    assert source(run(volatility("06-02 08:00", "0.3"), *START, close("06-03", "16")), CALL) == (
        "last_supplied",
        Decimal("0.3"),
    )
    out = run(*START, close("06-03", "16"))
    assert out.history(CALL, "06-03") == [(None, "none", "final", 0)]
    assert "a volatility" in out.of("alert", symbol=CALL)[0]["message"]


def test_every_premium_can_be_worked_out_again_from_its_inputs():
    european = message(
        "list_series",
        "06-02 16:00",
        underlying="AMX B",
        kind="option",
        expiry="12-19",
        strikes=["18"],
        style="european",
    )
    out = run(
        START[0],
        european,
        START[1],
        curve("06-03", [30, "0.05"], [300, "0.11"], applies_to="options"),
        action("06-03 08:00", "cash_dividend", "07-11", amount="0.45"),
        volatility("06-03 08:00", "0.31"),
        close("06-03", "16.37"),
    )
    premiums = out.of("settlement_price", method="model", status="final")
    assert len(premiums) == 42
    for premium in premiums:
        inputs, days = premium["inputs"], (dt.date.fromisoformat(premium["expiry"]) - dt.date(2025, 6, 3)).days
        assert float(inputs["rate"]) == pytest.approx(0.05 + 0.06 * (min(days, 300) - min(days, 30)) / 270)
        option = Option(
            inputs["right"] == "call",
            inputs["style"] == "american",
            float(inputs["close"]),
            float(inputs["strike"]),
            days / 365,
            math.log(1 + float(inputs["rate"]) * days / 360) / (days / 365),
            tuple((dividend["days"] / 365, float(dividend["amount"])) for dividend in inputs["dividends"]),
        )
        assert premium["price"] == f"{plain_tree(option, float(inputs['volatility'])):.2f}"
    assert Decimal(out.price("AX 1800XE", "06-03")["price"]) < Decimal(out.price("AX 1800X", "06-03")["price"])
    assert out.price("AXL DC25", "06-03")["inputs"]["rate"] == "0.08"


def test_the_share_can_drop_on_the_ex_date_instead():
    records = (
        *START,
        action("06-03 08:00", "cash_dividend", "12-01", amount="2"),
        volatility("06-03 08:00", "0.3"),
        close("06-03", "16"),
    )
    escrowed, spot = (
        run(*records, config=f'[defaults]\ndividend_model = "{figure}"').price("AX 1600L", "06-03")
        for figure in ("escrowed", "spot")
    )
    assert Decimal(spot["price"]) > Decimal(escrowed["price"])  # The whole share is volatile, dividend included.


@pytest.mark.parametrize("premium", ["1.50", "2.00", "15.99"], ids=["below intrinsic", "at intrinsic", "absurd"])
def test_a_premium_that_implies_no_volatility_is_passed_over_with_an_alert(premium):
    out = run(*START, volatility("06-03 08:00", "0.3"), trade("06-03 14:56", "AX 1800U", premium), close("06-03", "16"))
    assert source(out, "AX 1800U")[0] == "supplied_for_underlying"
    assert out.fields("alert", "symbol", code="no_implied_volatility") == [("AX 1800U",)]


def test_zero_is_a_premium_and_expiry_gives_the_intrinsic_value():
    out = run(
        close("06-18", "16"),
        curve("06-19"),
        volatility("06-19 08:00", "0"),
        close("06-19", "16"),
        close("06-20", "16.37"),
    )
    assert out.history("AX 1800F", "06-19")[-1] == ("0.00", "model", "final", 0)
    assert [out.history(symbol, "06-20")[-1][:2] for symbol in ("AX 1600F", "AX 1600R")] == [
        ("0.37", "expiry"),
        ("0.00", "expiry"),
    ]


def test_a_dividend_above_the_close_gives_an_alert_and_no_number():
    out = run(
        *START,
        action("06-03 08:00", "cash_dividend", "07-11", amount="17"),
        volatility("06-03 08:00", "0.3"),
        close("06-03", "16"),
    )
    for symbol in (CALL, "AXL SP25"):
        assert out.price(symbol, "06-03")["price"] is None
        assert "dividends" in out.of("alert", symbol=symbol, date="06-03")[0]["message"]
    assert out.price("AX 1600F", "06-03")["method"] == "model"


def test_arbitrage_raises_alerts_and_blocks_nothing():
    smooth = *START, volatility("06-03 08:00", "0.3")
    assert not [
        alert for alert in run(*smooth, close("06-03", "16")).of("alert") if alert["code"].startswith("arbitrage")
    ]
    out = run(*smooth, trade("06-03 14:56", CALL, "2.50"), close("06-03", "16"))
    assert out.fields("alert", "code", symbol=CALL) == [("arbitrage_monotonicity",), ("arbitrage_convexity",)]
    assert out.price(CALL, "06-03")["price"] == "2.50"
