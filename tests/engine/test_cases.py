"""Short generated recordings, in cases/, each of which once moved the wrong money. Most have a rate of zero, so the
expected figures can be worked out by eye."""

from collections import Counter
from decimal import Decimal
from pathlib import Path

from tests.rigs.feed import run

CASES = Path(__file__).parent / "cases"
JUNE, SEPTEMBER = "2026-06-19", "2026-09-18"


def case(name):
    return run(*(CASES / f"{name}.jsonl").read_bytes().splitlines())


def by_due_date(out, kind, field, account="A"):
    net = Counter()
    for each in out.of(kind, account=account):
        net[each.get("delivery_date") or each["value_date"]] += Decimal(each[field])
    return {date: amount for date, amount in net.items() if amount}


def strikes(out, expiry):
    return sorted(Decimal(strike) for (strike,) in out.fields("listing", "strike", kind="call", expiry=expiry))


def test_every_case_has_a_test():
    source = Path(__file__).read_text()
    assert [path.stem for path in CASES.iterdir() if f'case("{path.stem}")' not in source] == []


def test_a_cancelled_purchase_leaves_a_flat_account_unassigned():
    out = case("cancelled-trade")
    assert out.fields("exercise_notice", "account role quantity") == [("L", "exercised", 100), ("S", "assigned", 100)]
    assert out.fields("position_report", "long short", account="A") == []
    assert out.total("cash_flow", "cash", account="A") == -5000


def test_a_statement_that_arrives_after_the_final_run_is_paid():
    assert case("late-position").fields("cash_flow", "account date cash") == [
        ("B", "2026-05-20", "-100000.00"),
        ("A", "2026-05-20", "100000.00"),
    ]


def test_a_trade_that_two_statements_already_hold_is_marked_from_its_own_price():
    assert case("late-trade-after-two-statements").total("cash_flow", "cash", account="A") == 1000


def test_a_special_dividend_does_not_rescale_an_ordinary_one():
    assert case("special-then-ordinary-dividend").price("WAL JN26", "2026-05-20")["price"] == "52.00"


def test_a_late_notice_announced_again_takes_the_close_before_its_first_ex_date():
    out = case("late-notice-announced-again")
    assert "`factor` of 0.875" in out.of("reject")[0]["message"]
    assert set(out.fields("adjustment", "factor")) == {("0.87500000",)}
    # The size, 100 / 0.875, has four decimals: 1,000 x 114.2857 x 1.75 is 199,999.975 against the 200,000 paid.
    assert out.total("cash_flow", "cash", account="A") == Decimal("-0.02")


def test_an_early_exercise_and_an_expiry_on_one_day_are_both_delivered():
    out = case("expiry-moved-after-early-exercise")
    assert [out.total("delivery", "shares", account=account) for account in "ACB"] == [1000, 500, -1500]


def test_cancelling_an_instruction_twice_cancels_no_other():
    out = case("instruction-cancelled-twice")
    assert (out.fields("exercise_notice", "quantity"), out.rejects, out.counts.repeated) == ([(10,), (10,)], [], 1)


def test_an_instruction_that_was_carried_out_is_rejected_when_sent_again():
    out = case("instruction-sent-again")
    assert (out.total("exercise_notice", "quantity", account="A"), out.rejects) == (10, ["instruction_id_reused"])


def test_an_expiry_that_waits_follows_a_split_and_falls_due_on_a_day_that_can_be_met():
    out = case("split-while-expiry-waits")
    assert (by_due_date(out, "delivery", "shares"), out.rejects) == ({"2026-06-26": 2000}, [])
    assert by_due_date(out, "cash_flow", "cash") == {"2026-06-26": 100}


def test_a_pending_delivery_gains_the_spun_off_shares_and_cash_for_their_fractions():
    out = case("spin-off-before-delivery")
    assert (out.total("delivery", "shares", account="A", security="SITES"), out.rejects) == (330, [])
    assert out.total("delivery", "cash", account="A") == -16_000 + 10  # 10 x 0.3333 x 3.00, to the centavo


def test_a_quote_during_a_suspension_sets_no_price():
    out = case("quote-while-suspended")
    assert (out.price("AXL JN26", "2026-05-20")["price"], out.of("cash_flow")) == (None, [])


def test_positions_that_do_not_balance_raise_an_alert():
    alerts = case("unbalanced").fields("alert", "symbol contracts", code="open_interest_unbalanced")
    assert alerts == [("AXL JN26", 90), ("AX 1400F", 90)]


def test_a_far_strike_does_not_stop_the_ladder():
    out = case("far-strike-announced")
    assert strikes(out, JUNE) == [*strikes(out, SEPTEMBER), 30] and 28 in strikes(out, JUNE)


def test_a_quarter_announced_early_joins_the_cycle_with_five_strikes():
    assert strikes(case("quarter-announced-early"), "2027-06-18") == [14, 15, 16, 17, 18]


def test_older_orders_and_limits_do_not_replace_newer_ones():
    out = case("older-orders")
    assert (out.total("delivery", "shares", account="A"), out.of("alert", code="position_limit")) == (1000, [])
    assert out.rejects == ["superseded", "superseded"]


def test_an_order_for_cash_follows_an_expiry_that_moves():
    assert case("cash-order-and-moved-expiry").fields("delivery", "date shares", account="A") == [("2026-06-22", 0)]


def test_a_split_announced_before_a_delayed_open_is_applied_that_day():
    out = case("split-before-delayed-open")
    assert set(out.fields("adjustment", "ts")) == {("2026-05-20T10:00:00-06:00",)}
    assert (out.of("cash_flow"), out.rejects) == ([], [])


def test_a_series_stays_expired_when_its_closure_is_lifted():
    out = case("closure-lifted")
    assert out.fields("series_status", "expiry status", symbol="AXL JN26") == [("2026-06-18", "expired")]
    assert (out.total("delivery", "shares", account="A"), out.rejects) == (1000, ["not_listed"])


def test_variation_due_on_a_day_that_is_then_closed_moves_to_the_next():
    assert by_due_date(case("value-date-closed"), "cash_flow", "cash") == {"2026-06-23": 250}


def test_a_close_before_the_open_is_too_early():
    out = case("close-before-open")
    assert (out.rejects, out.of("exercise_notice")) == (["too_early"], [])


def test_the_nearer_expiry_has_the_plain_symbol():
    out = case("same-symbol-two-years")
    assert out.fields("cash_flow", "symbol expiry", account="A") == [("AX 1800F", JUNE), ("AX 1900F", JUNE)]
    assert out.fields("listing", "expiry", symbol="AX 1900F-1") == [("2027-06-18",)]


def test_a_delivery_that_fell_due_is_reversed_on_a_later_day_with_an_alert():
    out = case("cancelled-after-delivery")
    assert by_due_date(out, "delivery", "shares") == {"2026-06-22": 500, "2026-06-23": -500}
    first, reversal = out.of("delivery", account="A")
    assert (reversal["reverses"], len(out.of("alert", code="delivery_affected"))) == (first["id"], 1)
