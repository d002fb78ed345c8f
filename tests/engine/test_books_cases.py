"""Generated recordings, in books_cases/, each of which once went wrong in silence. Most have a rate of zero, so the
expected figures can be worked out by eye."""

import re
from decimal import Decimal
from pathlib import Path

from tests.engine.test_cases import by_due_date
from tests.rigs import feed
from tests.rigs.feed import close, position, run

CASES = Path(__file__).parent / "books_cases"


def records(name):
    return (CASES / f"{name}.jsonl").read_bytes().splitlines()


def case(name):
    return run(*records(name))


def delivered(out, account="A", **wanted):
    return out.total("delivery", "shares", account=account, **wanted), out.total("delivery", "cash", account=account)


def test_every_case_has_a_test():
    source = Path(__file__).read_text()
    assert [path.stem for path in CASES.iterdir() if f'("{path.stem}")' not in source] == []


def test_a_series_whose_symbol_is_still_in_use_gets_another():
    out = case("symbol-overwrite-loses-positions")
    assert (delivered(out), out.fields("exercise_notice", "date", account="A")) == ((1000, -15_000), [("2025-06-23",)])
    assert out.fields("series_status", "reason", symbol="AX 1500F", expiry="2026-06-19") == [("listing_cancelled",)]
    assert out.price("AX 1500F-1", "06-23")["expiry"] == "2026-06-19"


def test_a_withdrawal_ends_only_its_own_series():
    out = case("symbol-overwrite-crash")
    assert (out.total("cash_flow", "cash", account="A"), out.rejects) == (0, [])
    assert out.fields("series_status", "symbol expiry", reason="withdrawn") == [("AX 1500F-1", "2026-06-19")]


def test_an_account_that_exercised_a_cancelled_purchase_is_assigned_it():
    out = case("cancel-after-expiry-unbalanced")
    assert [delivered(out, name) for name in "ABC"] == [(-80_000, 1_200_000), (80_000, -1_200_000), (0, 0)]
    assert out.fields("exercise_notice", "role quantity", account="C") == [("exercised", 300), ("assigned", 300)]
    assert not out.of("alert", code="unassigned")


def test_a_closure_that_arrives_just_after_the_open_closes_the_day():
    out = case("late-closure-ignored")
    assert (by_due_date(out, "cash_flow", "cash"), delivered(out)) == ({"2025-06-24": 1000}, (1000, -17_000))
    assert not out.of("settlement_price", date="06-20") and not out.of("alert", code="session_affected")


def test_a_later_close_that_arrives_just_after_the_close_counts():
    out = case("late-session-ignored")
    assert (out.price("AXL SP25", "06-03")["price"], out.rejects) == ("17.00", [])


def test_a_closing_quote_that_was_lost_is_named_and_can_be_sent_again():
    lines = records("close-moved-quote")
    (alert,) = run(*lines).of("alert", code="price_affected")
    assert "AXL SP25" in alert["message"]
    again = run(*lines, feed.clock("06-03 18:00"), lines[4])
    assert (again.price("AXL SP25", "06-03")["price"], again.total("cash_flow", "cash", account="A")) == ("16.51", 510)


def test_a_range_that_would_close_one_of_its_days_before_it_opens_is_rejected():
    out = case("range-open-after-close")
    assert out.rejects == ["invalid_session"] and "2025-06-04" in out.of("reject")[0]["message"]


def test_a_quote_of_another_series_does_not_undo_an_official_price():
    assert case("takeover-late-quote").total("cash_flow", "cash", account="A") == 27_000


def test_a_late_split_reaches_a_delivery_that_fell_due_on_its_ex_date():
    out = case("late-notice-delivery-unadjusted")
    assert by_due_date(out, "delivery", "shares") == {"2025-06-23": 1000, "2025-06-25": 1000}
    assert delivered(out) == (2000, -16_000) and out.of("alert", code="delivery_affected")


def test_a_late_split_leaves_a_series_that_was_listed_after_it():
    out = case("late-notice-new-quarter")
    assert not out.of("adjustment", symbol="AXL JN26") and not out.of("cash_flow")
    assert out.fields("adjustment", "size", symbol="AXL SP25") == [("200",)]


def test_a_late_dividend_gives_the_right_factor_and_its_advice_corrects_the_money():
    lines = records("late-dividend-wrong-factor")
    (alert,) = run(*lines).of("alert", code="adjustment_affected")
    assert "0.86666667" in alert["message"]
    factor = re.search(r"`factor` of ([\d.]+)", alert["message"])[1]
    bought = feed.trade("06-03 10:00", "AX 1300I", "1.00", buyer="C", seller="D")
    advised = feed.action("06-03 18:00", "factor", "06-04", action_id="mend", factor=factor)
    out = run(*lines, bought, advised, close("06-04", "13"), close("06-04", "13.00", when="06-04 18:00"))
    # A loses the ordinary dividend alone: 1.00 on 10,000 shares. The standard series came after the dividend.
    assert abs(out.total("cash_flow", "cash", account="A") + 10_000) < Decimal("0.50")
    assert (out.price("AXL SP25", "06-04")["size"], out.price("AX 1300I", "06-04")["size"]) == ("115.3846", "100")
    assert len(out.of("alert", code="adjustment_affected")) == 1


def test_a_split_is_an_exact_ratio():
    out = case("split-15-for-1")
    assert (out.price("BIM JN25", "06-20")["size"], delivered(out)) == ("1500", (15_000, -150_000))


def test_a_fraction_of_a_share_is_paid_once_across_a_spin_off():
    strike = Decimal("14.70") * Decimal("102.0408") * 1000
    assert delivered(case("spinoff-fraction"), security="NEW") == (102_000, Decimal("652.80") - strike)


def test_a_spin_off_of_a_blank_share_is_rejected():
    out = case("blank-security")
    assert out.rejects[0] == "impossible_action"
    assert out.total("cash_flow", "cash", account="A") + delivered(out)[1] == -16_000


def test_an_adjusted_symbol_has_five_digits_at_most():
    out = case("six-digits")
    assert out.fields("adjustment", "symbol strike", old_symbol="AX 1800C") == [("AX 18000C-1", "1800.00")]
    stated = feed.series("06-03 18:00", "call", "2026-03-20", "1800", size="1", symbol="AX 18000C-1")
    assert not run(*records("six-digits"), stated).rejects


def test_a_position_under_a_symbol_that_was_adjusted_names_the_series_and_can_be_put_right():
    lines = records("old-symbol-after-open")
    alerts = run(*lines).of("alert", code="symbol_reused")
    assert [(each["account"], "AX 1470I-1" in each["message"]) for each in alerts] == [("A", True), ("B", True)]
    out = run(*lines, *(position("06-04 16:00", name, "AX 1500I", 0) for name in "AB"))
    assert out.fields("position_report", "symbol long", account="A", date="06-04", reason="end_of_day") == [
        ("AX 1470I-1", 10)
    ]
    assert len(out.of("alert", code="symbol_reused")) == 2


def test_an_override_of_a_days_price_does_not_become_an_expiry_price():
    lines = records("override-becomes-expiry-price")
    out = run(*lines)
    assert delivered(out) == (1000, -16_000) and out.of("alert", code="price_affected")
    overtaken = run(*lines[:5], lines[6], lines[5], lines[7])
    assert (delivered(overtaken), overtaken.rejects) == ((1000, -16_000), ["too_late"])
    again = feed.message("price_override", "06-19 16:40", symbol="AXL JN25", date="06-19", price="16.40", reason="")
    assert delivered(run(*lines[:-1], again, lines[-1])) == (1000, -16_400)


def test_a_new_quarter_is_listed_from_the_last_close():
    out = case("suspended-expiry")
    listed = out.fields("listing", "strike", kind="call", expiry="2026-06-19", first_day="06-23")
    assert (listed, out.rejects) == ([(f"{strike}.00",) for strike in range(14, 19)], [])


def test_a_series_announced_on_the_day_of_an_early_expiry_is_cancelled():
    assert case("early-expiry-ghost").fields("series_status", "reason", symbol="AXL JL25") == [("listing_cancelled",)]


def test_a_european_option_can_be_exercised_before_the_open_of_its_early_expiry():
    lines = records("early-expiry-instruction")
    out = run(*lines[:8], close("06-04", "14"))
    assert (out.rejects, delivered(out)) == ([], (1000, -15_000))


def test_a_series_withdrawn_on_its_expiry_day_ends_once():
    assert case("withdrawn-expires-twice").fields("series_status", "reason", symbol="AA 1500F") == [("withdrawn",)]


def test_an_excess_that_grows_is_ordered_closed_again():
    orders = case("limit-growth-silent").fields("alert", "date contracts", code="position_limit_close")
    assert orders == [("2025-06-03", 1), ("2025-06-04", 5001)]


def test_the_hedge_for_an_evenings_breach_is_due_on_the_next_business_day():
    out = case("limit-evening")
    assert "by 2025-06-03" in out.of("alert", code="position_limit")[0]["message"]
    assert out.fields("alert", "date", code="position_limit_close") == [("2025-06-03",)]


def test_cash_that_changes_after_it_fell_due_is_due_on_the_next_business_day():
    out = case("cash-due-same-day")
    assert out.fields("cash_flow", "cash value_date", account="A", date="2026-12-17") == [
        ("102500.00", "2026-12-18"),
        ("-27500.00", "2026-12-21"),
    ]
    assert len(out.of("alert", code="cash_affected")) == 1
