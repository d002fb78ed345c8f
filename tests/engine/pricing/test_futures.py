import math
from decimal import Decimal

import pytest

from cierre import load_config
from cierre.engine.engine import Engine
from cierre.intake.batch import Batch
from cierre_schemas import Reject
from tests.rigs.feed import action, cancel, clock, close, curve, line, message, quote, run, trade

SP = "AXL SP25"  # Expires on 2025-09-19, 108 days after 2025-06-03.


def test_the_window_takes_both_ends_and_only_regular_trades():
    out = run(
        trade("06-03 14:54:59.999999", SP, "10.00", 100),
        trade("06-03 14:55:00", SP, "16.30", 3),
        trade("06-03 14:57", SP, "19.00", 100, kind="block"),
        trade("06-03 15:00:00", SP, "16.40", 1),
        trade("06-03 15:25", SP, "16.33", 100, kind="at_settlement"),
    )
    assert out.rejects == []
    # (3 x 16.30 + 16.40) / 4 = 16.325, a tie.
    assert out.history(SP, "06-03") == [("16.33", "trades", "preliminary", 0), ("16.33", "trades", "final", 0)]
    assert [price["ts"][11:] for price in out.of("settlement_price", symbol=SP)] == ["15:00:05-06:00", "17:00:00-06:00"]
    inputs = out.price(SP, "06-03")["inputs"]
    assert (inputs["trades"], inputs["volume"], inputs["turnover"]) == (2, 4, "65.30")


def test_each_side_of_the_last_quote_takes_the_other_sides_quantity():
    out = run(
        quote("06-03 14:00", SP, "16.00", 30, "16.40", 10),
        quote("06-03 13:00", SP, "10.00", 1, "11.00", 1),  # older
        quote("06-03 15:00:01", SP, "20.00", 1, "21.00", 1),  # after the close
    )
    assert out.history(SP, "06-03")[-1] == ("16.30", "quotes", "final", 0)


@pytest.mark.parametrize(
    ("last_quote", "alerts"),
    [
        (quote("06-03 14:00", SP, "16.00", 30, None, None), 0),
        (quote("06-03 14:00", SP, "16.41", 30, "16.40", 10), 1),
        (quote("06-02 14:00", SP, "16.00", 30, "16.40", 10), 0),
    ],
    ids=["one-sided", "crossed", "yesterday's"],
)
def test_without_a_usable_quote_the_price_is_theoretical(last_quote, alerts):
    out = run(last_quote, curve("06-03"), close("06-03", "16.00"))
    assert out.history(SP, "06-03")[0] == ("16.38", "theoretical", "preliminary", 0)  # 16 x (1 + 0.08 x 108 / 360)
    assert len(out.of("alert", code="crossed_quote")) == alerts


def test_dividends_are_discounted_to_their_pay_dates_on_an_interpolated_curve():
    out = run(
        curve("06-03", [8, "0.06"], [208, "0.10"]),
        action("06-03 07:00", "cash_dividend", "06-03", "today", amount="5"),
        action("06-03 07:00", "cash_dividend", "07-01", "inside", amount="2", pay_date="07-31"),
        action("06-03 07:00", "cash_dividend", "09-19", "on expiry", amount="1"),
        action("06-03 07:00", "cash_dividend", "09-22", "after", amount="5"),
        close("06-03", "100"),
    )
    # 7% at 58 days and 8% at 108: (100 - 2 / 1.0112778 - 1 / 1.024) x 1.024 = 99.3748.
    assert out.price(SP, "06-03")["price"] == "99.37"
    assert out.price("AXL MR26", "06-03")["inputs"]["rate"] == "0.1"  # flat beyond the last point


def test_dividends_can_be_chosen_by_pay_date_as_the_terms_word_it():
    records = (
        curve("06-03", [1, "0"]),
        action("06-03 07:00", "cash_dividend", "09-18", amount="1", pay_date="09-22"),
        close("06-03", "16"),
    )
    assert run(*records).price(SP, "06-03")["price"] == "15.00"
    assert run(*records, config='[defaults]\ndividends_by = "pay_date"').price(SP, "06-03")["price"] == "16.00"


def test_walmex_says_when_its_terms_do_not_cover_the_day():
    out = run(curve("06-03"), trade("06-03 10:00", "WAL SP25", "60.00"), close("06-03", "60", "WALMEX *"))
    assert "Cierre's choice" in out.price("WAL SP25", "06-03")["inputs"]["note"]
    assert "note" not in out.price("WAL DC25", "06-03")["inputs"]


def test_the_expiry_price_is_the_close_whatever_traded():
    out = run(trade("06-20 14:59", "AXL JN25", "17.00"), close("06-20", "16.365"))
    assert out.history("AXL JN25", "06-20") == [("16.37", "expiry", "preliminary", 0), ("16.37", "expiry", "final", 0)]


def test_a_quiet_day_settles_with_no_price_and_never_with_yesterdays_close():
    out = run(curve("06-03"), close("06-03", "16.00"), clock("06-04 18:00"))
    assert out.history(SP, "06-04") == [(None, "none", "final", 0)]
    assert "the close of 2025-06-04" in out.of("alert", code="no_price", symbol=SP)[0]["message"]


def test_an_old_curve_is_used_with_an_alert_and_a_later_one_is_not():
    out = run(curve("06-02"), curve("06-04", [1, "0.5"], when="06-03 08:00"), close("06-03", "16.00"))
    assert out.price(SP, "06-03")["price"] == "16.38"
    assert len(out.of("alert", code="stale_curve")) == 1


def test_late_trades_and_cancellations_revise_until_the_next_close():
    out = run(
        trade("06-03 14:56", SP, "16.00", trade_id="first"),
        clock("06-03 15:01"),
        trade("06-03 14:57", SP, "16.20"),
        trade("06-03 14:57", SP, "16.10"),  # changes nothing
        clock("06-04 15:00"),
        cancel("06-04 15:00", SP, "first", date="06-03"),
        clock("06-04 15:00:00.000001"),
        trade("06-03 14:58", SP, "17.00"),
    )
    assert out.history(SP, "06-03") == [
        ("16.00", "trades", "preliminary", 0),
        ("16.10", "trades", "preliminary", 1),
        ("16.10", "trades", "final", 1),
        ("16.15", "trades", "final", 2),
    ]
    assert out.rejects == ["too_late"]


def test_corrected_closes_and_curves_revise():
    out = run(
        curve("06-03"),
        close("06-03", "16.00"),
        close("06-03", "20.00", when="06-03 18:00"),
        curve("06-03", [28, "0.10"], when="06-04 08:00"),
        close("06-03", "30.00", when="06-04 16:00"),
        curve("06-03", [28, "0.20"], when="06-04 16:01"),
    )
    assert [(price, revision) for price, _, _, revision in out.history(SP, "06-03")[1:]] == [
        ("16.38", 0),
        ("20.48", 1),
        ("20.60", 2),
    ]
    assert out.rejects == ["too_late", "too_late"]


def test_cancelling_the_only_trade_withdraws_the_price():
    out = run(trade("06-03 14:56", SP, "16.00", trade_id="1"), cancel("06-03 15:05", SP, "1"))
    assert out.history(SP, "06-03")[1] == (None, "none", "preliminary", 1)


def test_a_cancellation_may_overtake_its_trade_and_is_rejected_if_none_comes():
    out = run(
        trade("06-03 14:55", SP, "16.00"),
        cancel("06-03 14:58", SP, "overtaken"),
        cancel("06-03 14:58", SP, "never"),
        trade("06-03 14:57", SP, "16.00", trade_id="other"),
        trade("06-03 14:57", SP, "16.00", 9, trade_id="overtaken"),
    )
    assert out.price(SP, "06-03")["inputs"]["volume"] == 2
    assert out.rejects == ["unknown_trade"]


def test_a_trade_out_of_order_does_not_hide_the_window():
    out = run(trade("06-03 14:56", SP, "16.00"), trade("06-03 09:00", SP, "16.00"), trade("06-03 14:57", SP, "16.20"))
    assert out.price(SP, "06-03")["price"] == "16.10"


def test_a_contingency_moves_the_window():
    out = run(
        trade("06-03 12:56", SP, "16.00"),
        message("session", "06-03 12:58", date="06-03", close="13:00"),
        trade("06-03 14:57", SP, "16.00"),
        message("session", "06-03 14:58", date="06-03", close="15:00"),
    )
    assert out.fields("settlement_price", "price ts", symbol=SP)[0] == ("16.00", "2025-06-03T13:00:05-06:00")
    assert out.rejects == ["outside_session", "too_late"]


def challenge(when, date="06-03"):
    return message("price_challenge", when, symbol=SP, date=date, reason="too low")


@pytest.mark.parametrize(("answer", "price"), [({"price": "16.5"}, "16.50"), ({}, "16.00")])
def test_a_challenge_holds_a_price_until_it_is_answered_however_late(answer, price):
    override = message("price_override", "06-06 09:00", symbol=SP, date="06-03", reason="reviewed", **answer)
    out = run(trade("06-03 14:56", SP, "16.00"), challenge("06-03 15:30"), override)
    assert out.history(SP, "06-03") == [("16.00", "trades", "preliminary", 0), (price, "override", "final", 1)]
    assert out.price(SP, "06-03")["inputs"]["computed_price"] == "16.00"


def test_a_challenge_after_final_takes_the_price_back_to_preliminary():
    out = run(trade("06-03 14:56", SP, "16.00"), challenge("06-03 17:30"), challenge("06-04 10:00", "06-04"))
    assert out.history(SP, "06-03")[-1] == ("16.00", "trades", "preliminary", 1)
    assert out.rejects == ["too_early"]


def status(when, value):
    return message("trading_status", when, underlying="AMX B", status=value)


def test_a_suspension_stops_trading_and_a_price_halt_does_not():
    records = (
        trade("06-03 14:55", SP, "16.00"),
        status("06-03 14:56", "suspended"),
        trade("06-03 14:57", SP, "16.00", 10),
        status("06-03 14:58", "price_halt"),
        trade("06-03 14:59", SP, "16.00", 100),
        trade("06-03 14:57:30", SP, "16.00", 1000),  # late, and from the suspension
    )
    out = run(*records)
    assert (out.rejects, out.price(SP, "06-03")["inputs"]["volume"]) == (["suspended", "suspended"], 101)
    assert out.fields("series_status", "status", symbol=SP) == [("suspended",), ("open",)]
    assert run(*records, config="[classes.AXL]\nprice_halt_suspends = true").rejects == ["suspended"] * 3


def test_new_rules_on_price_halts_wait_for_the_next_day(tmp_path):
    (tmp_path / "new.toml").write_text("[classes.AXL]\nprice_halt_suspends = true")
    engine = Engine.new(load_config().rules, b"")

    def rejects(*records):
        batch = Batch.decode([*map(line, records)], "", [0] * len(records), math.inf)
        return [output.code for output in engine.apply(batch) if isinstance(output, Reject)]

    assert rejects(status("06-03 10:00", "price_halt")) == []
    engine.change_rules(load_config(tmp_path / "new.toml").rules, b"")
    assert rejects(trade("06-03 14:56", SP, "16.00")) == []
    assert rejects(trade("06-04 09:00", SP, "16.00")) == ["suspended"]
    assert rejects(trade("06-03 14:57", SP, "16.00")) == []


def test_a_dated_tick_applies_from_its_date():
    config = '[[classes.AXL.changes]]\nfrom = 2025-06-04\ntick = "0.001"'
    out = run(trade("06-03 14:56", SP, "0.955"), trade("06-04 14:56", SP, "0.955"), config=config)
    assert (out.rejects, Decimal(out.price(SP, "06-04")["price"])) == (["off_tick"], Decimal("0.955"))
