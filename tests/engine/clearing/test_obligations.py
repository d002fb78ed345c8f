from collections import Counter
from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

from tests.rigs.feed import cancel, clock, close, curve, message, position, run, trade

SP, JN = "AXL SP25", "AXL JN25"


def test_a_premium_is_paid_on_the_next_business_day():
    out = run(close("06-05", "16"), trade("06-06 10:00", "AX 1600I", "1.25", 4, buyer="b", seller="s"))
    assert out.fields("cash_flow", "account kind cash value_date") == [
        ("b", "premium", "-500.00", "2025-06-09"),
        ("s", "premium", "500.00", "2025-06-09"),
    ]


def test_variation_runs_from_the_last_price_or_from_the_trade():
    out = run(
        position("06-03 08:00", "a", SP, 10),
        trade("06-03 14:56", SP, "16.00"),
        trade("06-04 10:00", SP, "16.50", 4, seller="a"),
        trade("06-04 14:56", SP, "16.20"),
    )
    # 4 sold for 0.50 more, and 6 kept for 0.20 more.
    assert out.fields("cash_flow", "date kind cash") == [("2025-06-04", "variation", "320.00")]


def test_a_revision_after_final_pays_the_difference():
    out = run(
        trade("06-03 10:00", SP, "16.00", 2, buyer="a"),
        trade("06-03 14:56", SP, "16.10"),
        clock("06-03 18:00"),
        trade("06-03 14:57", SP, "16.30"),
        trade("06-04 14:56", SP, "16.25"),
    )
    assert out.fields("cash_flow", "date cash correction") == [
        ("2025-06-03", "20.00", None),
        ("2025-06-03", "20.00", True),
        ("2025-06-04", "10.00", None),
    ]


def test_a_curve_after_final_pays_only_when_it_moves_the_price():
    def corrected(minute, rate):
        return curve("06-03", [28, rate], when=f"06-03 18:{minute}")

    out = run(
        curve("06-03", [28, "0"]),
        trade("06-03 10:00", SP, "15.90", 2, buyer="a"),
        close("06-03", "16.00"),
        *(corrected(10, "0.0001"), corrected(20, "0.10"), corrected(30, "0.1001"), corrected(40, "0")),
    )
    # With 108 days to go, 10% makes the price 16.00 x (1 + 0.10 x 108 / 360) = 16.48, on 200 shares.
    assert out.fields("cash_flow", "cash", date="2025-06-03") == [("20.00",), ("96.00",), ("-96.00",)]


def test_a_trade_at_settlement_takes_the_price_however_it_is_revised():
    out = run(
        trade("06-03 14:56", SP, "16.00"),
        trade("06-03 15:19", SP, "16.00", kind="at_settlement"),
        trade("06-03 15:20", SP, "16.00", 3, kind="at_settlement", buyer="a"),
        trade("06-03 15:21", SP, "16.01", kind="at_settlement"),
        trade("06-03 15:22", "WAL SP25", "60.00", kind="at_settlement"),
        trade("06-03 14:57", SP, "16.20"),
        trade("06-04 14:56", SP, "16.15"),
    )
    assert out.rejects == ["outside_session", "not_settlement_price", "outside_session"]
    assert out.fields("cash_flow", "date cash") == [("2025-06-04", "15.00")]


def test_a_cancellation_puts_a_gross_position_back_exactly():
    both = message("position", "06-03 08:00", account="a", symbol=SP, long=5, short=5)
    out = run(both, trade("06-03 09:00", SP, "16.00", 7, "1", buyer="a"), cancel("06-03 10:00", SP, "1"))
    assert out.price(SP, "06-03")["open_interest"] == 5


def test_statements_and_trades_give_one_position_in_either_order_of_arrival():
    earlier, statement, later = (
        trade("06-03 09:00", SP, "16.00", 2, buyer="a"),
        position("06-03 10:00", "a", SP, 10),
        trade("06-03 11:00", SP, "16.00", 3, buyer="a"),
    )
    for records in ((earlier, statement, later), (later, statement, earlier), (statement, later, statement, earlier)):
        assert run(*records).price(SP, "06-03")["open_interest"] == 13


cents = st.integers(1500, 1700).map(lambda number: Decimal(number).scaleb(-2))
fills = st.tuples(
    st.sampled_from("abc"),
    st.sampled_from("abc"),
    cents,
    st.integers(1, 30),
    st.sampled_from(["stands", "late", "cancelled"]),
)


@given(
    st.lists(st.tuples(st.lists(fills, max_size=4), st.none() | cents, st.none() | cents), min_size=5, max_size=5),
    cents,
)
def test_variations_and_delivery_add_up_to_the_profit(days, last_close):
    """Through days with no price, corrected closes, late trades and cancellations."""
    records, profit = [curve("06-16")], Counter()
    for index, (trades, first_close, correction) in enumerate(days):
        date, evening = f"06-{16 + index}", []
        for serial, (buyer, seller, price, quantity, fate) in enumerate(trades):
            record = trade(
                f"{date} 14:5{4 + serial}", JN, str(price), quantity, f"n{serial}", buyer=buyer, seller=seller
            )
            (evening if fate == "late" else records).append(record)
            if fate == "cancelled":
                evening.append(cancel(f"{date} 18:00", JN, f"n{serial}"))
            else:
                profit[buyer] += 100 * quantity * (last_close - price)
                profit[seller] -= 100 * quantity * (last_close - price)
        records += [close(date, str(first_close))] if first_close else []
        records += [clock(f"{date} 17:30"), *evening]
        records += [close(date, str(correction), when=f"{date} 19:00")] if correction else []
    out = run(*records, close("06-20", str(last_close), when="06-20 20:00"))
    assert out.rejects == []
    for account in "abc":
        cash = out.total("cash_flow", "cash", account=account) + out.total("delivery", "cash", account=account)
        assert cash + out.total("delivery", "shares", account=account) * last_close == profit[account]


LIMIT = message("position_limit", "06-03 07:00", contracts=100, **{"class": "AXL"})
OVER = position("06-03 08:00", "a", SP, 70), position("06-03 08:01", "a", JN, -50)


def hedge(when, contracts, accepted):
    return message("hedge_exemption", when, account="a", contracts=contracts, accepted=accepted, **{"class": "AXL"})


def limit_alerts(*records):
    out = run(LIMIT, *records, clock("06-05 18:00"))
    return [(alert["code"], alert["contracts"], alert["ts"][5:16]) for alert in out.of("alert", account="a")]


def test_a_breach_with_no_hedge_by_the_next_day_gives_the_contracts_to_close():
    assert limit_alerts(*OVER) == [("position_limit", 20, "06-03T08:01"), ("position_limit_close", 20, "06-04T17:00")]


def test_hedges():
    breach = ("position_limit", 20, "06-03T08:01")
    assert limit_alerts(hedge("06-03 07:30", 20, True), *OVER) == []
    assert limit_alerts(*OVER, hedge("06-04 10:00", 20, True)) == [breach]
    assert limit_alerts(*OVER, hedge("06-04 10:00", 15, True)) == [breach, ("position_limit_close", 5, "06-04T17:00")]
    assert limit_alerts(*OVER, hedge("06-04 10:00", 20, False)) == [breach, ("position_limit_close", 20, "06-04T10:00")]
    assert limit_alerts(*OVER, trade("06-04 10:00", SP, "16.00", 20, seller="a")) == [breach]


def test_a_cancelled_sale_does_not_put_off_the_deadline_of_the_breach_that_it_ended():
    sold = trade("06-04 10:00", SP, "16.00", 20, "1", seller="a")
    assert limit_alerts(*OVER, sold, cancel("06-04 10:01", SP, "1")) == limit_alerts(*OVER)
