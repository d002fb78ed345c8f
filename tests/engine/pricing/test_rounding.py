"""The term `rounding`."""

import json

import pytest

from cierre.reports.explanation import explain
from cierre_schemas import decode_output
from tests.rigs.feed import close, curve, quote, run, trade, volatility

SP = "AXL SP25"


def rounded(rounding, *records):
    config = f'[defaults]\ntree_steps = 50\nrounding = "{rounding}"'
    return run(curve("06-19", [1, "0"]), close("06-19", "16.00"), *records, config=config)


@pytest.mark.parametrize(
    ("rounding", "prices", "words"),
    [
        ("half_up", ["16.13", "16.14", "16.13", "16.13", "0.13"], "ties up"),
        ("half_even", ["16.12", "16.14", "16.12", "16.12", "0.12"], "ties to an even"),
        ("down", ["16.12", "16.13", "16.12", "16.12", "0.12"], "Down to"),
    ],
)
def test_every_method_rounds_as_the_class_says(rounding, prices, words):
    out = rounded(
        rounding,
        *(trade("06-20 14:58", SP, price) for price in ("16.12", "16.13")),
        quote("06-20 14:58", "AXL DC25", "16.13", 1, "16.14", 1),
        close("06-20", "16.125"),
    )
    found = [out.price(symbol, "06-20") for symbol in (SP, "AXL DC25", "AXL MR26", "AXL JN25", "AX 1600F")]
    assert [each["price"] for each in found] == prices
    assert all(words in explain(decode_output(json.dumps(each)))[-1] for each in found)


def test_a_premium_that_was_traded_is_not_rounded_down_a_whole_tick():
    premiums = {f"AX {strike}00{month}": "0.70" for strike in (16, 17, 18) for month in "ILC"}
    trades = [trade("06-20 14:58", symbol, premium) for symbol, premium in premiums.items()]
    out = rounded("down", *trades, close("06-20", "16.00"))
    assert {symbol: out.price(symbol, "06-20")["price"] for symbol in premiums} == premiums


def test_the_models_premiums_are_rounded_down_too():
    near, down = (
        rounded(each, volatility("06-20 08:00", "0.3"), close("06-20", "16.00")).fields(
            "settlement_price", "price", method="model"
        )
        for each in ("half_up", "down")
    )
    assert {round(100 * (float(one) - float(other))) for (one,), (other,) in zip(near, down, strict=True)} == {0, 1}
