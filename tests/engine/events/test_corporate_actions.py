import json
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cierre.rules import adjustments
from tests.rigs.feed import (
    action,
    clock,
    close,
    curve,
    in_time_order,
    instruct,
    message,
    position,
    run,
    trade,
    volatility,
)

SP = "AXL SP25"
BEFORE = close("06-02", "16.00"), trade("06-03 14:56", SP, "16.40"), close("06-03", "16.00")
EX_DATE = clock("06-04 08:00")


def announced(kind, action_id="a1", **figures):
    return action("06-03 18:00", kind, "06-04", action_id, **figures)


@pytest.mark.parametrize(
    ("actions", "factor", "size", "price", "strike"),
    [  # Worked out by hand, for a close of 16.00, a future at 16.40 and a strike of 17.00.
        ([announced("split", new=2, old=1)], "0.50000000", "200", "8.2000", "8.50"),
        ([announced("split", new=1, old=4)], "4.00000000", "25", "65.6000", "68.00"),
        ([announced("stock_dividend", new=1, old=10)], "0.90909091", "110", "14.9091", "15.45"),
        ([announced("capital_refund", amount="1")], "0.93750000", "106.6667", "15.3750", "15.94"),
        (
            [announced("special_dividend", amount="1"), announced("cash_dividend", "d", amount="1")],
            "0.93333333",
            "107.1429",
            "15.3067",
            "15.87",
        ),
        ([announced("rights_issue", new=1, old=4, price="11")], "0.93750000", "106.6667", "15.3750", "15.94"),
        ([announced("factor", factor="0.8")], "0.80000000", "125", "13.1200", "13.60"),
    ],
)
def test_each_kind_adjusts_by_its_ratio(actions, factor, size, price, strike):
    out = run(*BEFORE, *actions, EX_DATE)
    assert out.fields("adjustment", "symbol factor size old_price price", old_symbol=SP) == [
        (SP, factor, size, "16.40", price)
    ]
    assert out.fields("adjustment", "strike size", old_symbol="AX 1700I") == [(strike, size)]
    assert len(out.of("adjustment")) == 44


@pytest.mark.parametrize(
    ("actions", "rejects"),
    [
        ([announced("cash_dividend", amount="1")], []),
        ([announced("rights_issue", new=1, old=4, price="16")], []),
        ([announced("split", new=2, old=1), action("06-04 07:29", "split", "06-04", cancelled=True)], []),
        ([announced("split", new=0, old=1)], ["impossible_action"]),
        ([announced("split", new=2)], ["impossible_action"]),
        ([announced("capital_refund", amount="16")], ["impossible_action"]),
        ([announced("factor", factor="-1")], ["impossible_action"]),
        ([announced("split", cancelled=True)], ["unknown_action"]),
    ],
)
def test_actions_that_leave_everything_as_it_was(actions, rejects):
    out = run(*BEFORE, *actions, EX_DATE)
    assert out.rejects == rejects
    assert [output for output in out if output["type"] not in ("reject", "adjustment_notice")] == run(*BEFORE, EX_DATE)


def test_an_action_is_replaced_until_its_ex_date_opens_and_not_by_an_impossible_one():
    out = run(
        *BEFORE,
        announced("split", new=2, old=1),
        action("06-04 07:00", "split", "06-04", new=4, old=1),
        action("06-04 07:10", "split", "06-04", new=0, old=1),
        action("06-04 07:30", "split", "06-04", new=5, old=1),
        action("06-04 09:00", "split", "06-04", "a2", new=5, old=1),
    )
    assert out.fields("adjustment", "size", symbol=SP) == [("400",)]
    assert out.rejects == ["impossible_action", "too_late", "too_late"]
    assert out.fields("alert", "action_id", code="late_action") == [("a2",)]


def test_a_refund_that_the_close_overtakes_is_not_applied():
    out = run(
        close("06-02", "16"),
        action("06-03 08:00", "capital_refund", "06-04", amount="10"),
        close("06-03", "9"),
        EX_DATE,
    )
    assert (out.of("adjustment"), len(out.of("alert", code="action_not_applied"))) == ([], 1)


def test_adjustments_compound_and_standard_series_are_listed_around_the_adjusted_close():
    out = run(*BEFORE, announced("split", new=2, old=1), announced("capital_refund", "a2", amount="0.50"), EX_DATE)
    assert out.fields("adjustment", "size price", symbol=SP) == [("200", "8.2000"), ("213.3333", "7.6875")]
    standard = out.fields("listing", "symbol size first_day", reason="adjustment", kind="call", expiry="09-19")
    assert standard == [(f"AX {strike}I", "100", "2025-06-04") for strike in (650, 700, 750, 800, 850)]


def test_positions_dividends_and_volatilities_follow_a_split():
    out = run(
        close("06-17", "16.00"),
        curve("06-18", [1, "0"]),
        volatility("06-18 07:10", "0.3"),
        action("06-18 07:10", "cash_dividend", "07-11", "d", amount="1"),
        action("06-18 07:10", "split", "06-19", new=2, old=1),
        position("06-18 08:00", "a", "AX 1400F", 3),
        position("06-18 08:00", "a", SP, 1),
        close("06-18", "16.00"),
        close("06-19", "8.10"),
        close("06-20", "8.10"),
    )
    assert out.price(SP, "06-19")["price"] == "7.60"
    assert out.fields("cash_flow", "date cash") == [("2025-06-19", "20.00")]  # 200 x (7.60 - 7.50)
    assert out.price("AX 700F-1", "06-19")["inputs"]["volatility_source"] == "previous_day"
    assert out.fields("delivery", "symbol shares cash") == [("AX 700F-1", 600, "-4200.00")]


def test_a_whole_split_can_multiply_positions_instead():
    held = position("06-03 16:00", "a", SP, 5)
    out = run(
        *BEFORE,
        held,
        announced("split", new=2, old=1),
        trade("06-04 14:56", SP, "8.30"),
        config="[defaults]\nsplit_multiplies_positions = true",
    )
    assert out.fields("adjustment", "size position_multiple", symbol=SP) == [("100", 2)]
    assert (out.price(SP, "06-04")["open_interest"], out.total("cash_flow", "cash")) == (10, 100)


def test_a_pending_delivery_is_adjusted_and_its_fraction_paid_in_cash():
    records = [*BEFORE, position("06-03 08:00", "a", "AX 1400I", 3), instruct("06-03 09:00", "a", "AX 1400I")]
    out = run(*in_time_order(records), announced("capital_refund", amount="1"), EX_DATE)
    # Each contract is now 106.6667 shares: 106 are delivered, and 0.6667 paid at the adjusted close of 15.00.
    assert out.fields("delivery", "shares cash") == [(300, "-4200.00"), (-300, "4200.00"), (318, "-4170.00")]


def test_a_spin_off_makes_a_basket_that_is_priced_and_delivered():
    out = run(
        close("06-17", "16.00"),
        position("06-18 08:00", "a", "AX 1600F", 2),
        action("06-18 09:00", "spin_off", "06-19", new=1, old=8, security="Sites1 A-1", price="16"),
        close("06-18", "16.00"),
        close("06-19", "14.00"),
        close("06-20", "14.50"),
        close("06-20", "20.00", security="SITES1 A-1", when="06-20 15:03"),
    )
    assert out.fields("adjustment", "symbol basket", old_symbol="AX 1600F") == [("AX 1600F-1", {"SITES1 A-1": "12.5"})]
    assert "the close of SITES1 A-1 on 2025-06-19" in out.price("AXL JN25", "06-19")["inputs"]["missing"]
    assert [out.price(symbol, "06-20")["price"] for symbol in ("AXL JN25", "AX 1600F-1", "AX 1400F")] == [
        "17.00",
        "1.00",
        "0.50",
    ]
    assert out.fields("delivery", "security shares cash") == [(None, 200, "-3180.00"), ("SITES1 A-1", 24, "0.00")]


def test_early_expiry_ends_every_series_on_its_date():
    out = run(
        *BEFORE,
        position("06-03 16:00", "a", SP, 1),
        announced("early_expiry"),
        close("06-04", "18"),
        clock("06-06 18:00"),
    )
    assert set(out.fields("settlement_price", "method expiry", date="06-04")) == {("expiry", "2025-06-04")}
    assert out.fields("delivery", "shares cash delivery_date") == [(100, "-1800.00", "2025-06-05")]
    assert not out.of("settlement_price", date="06-05")


def test_every_figure_that_eurex_published(real_data):
    for case in json.loads((real_data / "published/eurex-adjustments.json").read_text()):
        terms = case["terms"]
        figures = (
            {"kind": "rights_issue", "new": terms["new"], "old": terms["held"], "price": terms["price"]}
            if terms
            else {"kind": "factor", "factor": case["r"]}
        )
        futures = dict(zip((SP, "AXL DC25"), case["futures"], strict=False))
        out = run(
            message(
                "list_series",
                "06-02 09:00",
                underlying="AMX B",
                kind="option",
                expiry="08-15",
                strikes=[old for old, _ in case["strikes"]],
            ),
            *(trade("06-03 14:56", symbol, old) for symbol, (old, _) in futures.items()),
            close("06-03", case["close"]),
            announced(**figures),
            EX_DATE,
            config='[classes.AXL]\ntick = "0.0001"',
        )
        adjusted = out.of("adjustment")
        assert {each["factor"] for each in adjusted} == {case["r"]}
        assert {(each["old_size"], each["size"]) for each in adjusted} == {tuple(case["sizes"][0])}
        assert set(map(tuple, case["strikes"])) <= set(out.fields("adjustment", "old_strike strike", expiry="08-15"))
        assert [out.of("adjustment", symbol=symbol)[0]["price"] for symbol in futures] == [
            new for _, new in futures.values()
        ]
        symbols = [price["symbol"] for price in out.of("settlement_price", date="06-04")]
        assert len(set(symbols)) == len(symbols) == len(adjusted) + len(out.of("listing", reason="adjustment"))
        for old, new in case["sizes"]:
            assert str(adjustments.adjusted_size(Decimal(old), Fraction(case["r"]))) == new


@given(
    st.sampled_from(["split", "stock_dividend", "rights_issue", "capital_refund"]),
    st.integers(1, 20),
    st.integers(1, 20),
    st.decimals("0.01", "12", places=2),
)
def test_an_adjustment_keeps_a_positions_value_to_within_its_rounding(kind, new, old, amount):
    out = run(*BEFORE, announced(kind, new=new, old=old, price=str(amount), amount=str(amount)), until="06-04 08:00")
    # What a share is worth afterwards, by no arbitrage.
    share = {
        "split": Decimal(16) * old / new,
        "stock_dividend": Decimal(16) * old / (old + new),
        "rights_issue": (16 * old + amount * new) / (old + new),
        "capital_refund": 16 - amount,
    }[kind]
    assert len(out.of("adjustment")) == (0 if share == 16 else 44)
    for each in out.of("adjustment"):
        size = Decimal(each["size"])
        if "strike" in each:
            before, after = 100 * (16 - Decimal(each["old_strike"])), size * (share - Decimal(each["strike"]))
            assert abs(after - before) <= size * Decimal("0.005") + Decimal("0.01")
        elif "price" in each:
            assert abs(size * Decimal(each["price"]) - 1640) <= (size + Decimal(each["price"])) * Decimal("0.000051")
