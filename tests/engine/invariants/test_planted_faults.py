"""Each invariant can fail: a fault is planted in the engine, and the step that it spoils publishes nothing."""

import json
import math
from decimal import Decimal

import pytest
from msgspec.structs import replace

from cierre import load_config
from cierre.engine import settlement
from cierre.engine.clearing import (
    cash_corrections,
    cash_flows,
    delivery,
    delivery_terms,
    exercise,
    legs,
    position_reports,
    positions,
    unfiled,
)
from cierre.engine.engine import Engine
from cierre.engine.invariants import traded
from cierre.engine.pricing import price_inputs
from cierre.engine.series import listing
from cierre.engine.state.clearing import FLAT
from cierre.errors import BrokenInvariant
from cierre.intake.batch import Batch
from cierre.rules import adjustments, assignment, money
from cierre_schemas import encode
from tests.engine.clearing.test_against_the_model import plant
from tests.rigs import feed
from tests.rigs.feed import close, position, trade

JUNE, SP, CALL = "AXL JN25", "AXL SP25", "AX 1500F"
#: Its 3 for 2 split gives a size of 150, and its stock dividend one that leaves fractions of a centavo.
HISTORY = [
    feed.curve("06-17", [1, "0"], applies_to="futures"),
    close("06-17", "16.00"),
    close("06-17", "30.00", "BIMBO A"),
    *(trade("06-18 10:00", JUNE, "16.10", 2, f"j{n}", buyer="abc"[n % 3], seller="d") for n in range(40)),
    trade("06-18 10:00", CALL, "1.00", 10, buyer="a", seller="b"),
    trade("06-18 10:00", CALL, "1.00", 5, buyer="c", seller="b"),
    trade("06-18 10:00", "BIM SP25", "30.10", 1, buyer="a", seller="b"),
    trade("06-18 10:00", "BIM SP25", "30.11", 1, buyer="c", seller="b"),
    feed.action("06-18 11:00", "stock_dividend", "06-19", underlying="BIMBO A", new=1, old=7),
    feed.instruct("06-18 12:00", "a", CALL, quantity=3),
    close("06-18", "16.20"),
    close("06-18", "30.00", "BIMBO A"),
    feed.cancel("06-18 18:00", JUNE, "j0"),
    feed.trade("06-19 09:00", SP, "16.50", 10, "given up", buyer="e", seller="f"),
    feed.allocation("06-19 10:00", SP, "given up", "g", quantity=4),
    feed.transfer("06-19 11:00", SP, "e", "h", long=2),
    feed.correction("06-19 12:00", SP, "e", "f", "12.50"),
    close("06-19", "16.30"),
    close("06-19", "26.27", "BIMBO A"),
    close("06-20", "16.40"),
    feed.clock("06-23 18:00"),
]


def published(records, engine=None):
    """Applies one record at a time, and yields what each step publishes."""
    engine = engine or Engine.new(load_config().rules, b"cierre")
    for number, record in enumerate(records):
        for output in engine.apply(Batch.decode([feed.line(record)], "", [number], math.inf)):
            yield json.loads(encode(output))


def nothing(*_):
    return None


def wrapping(function, change):
    return function, lambda *arguments: change(function(*arguments))


def without(account):
    return lambda rows: [row for row in rows if row[0] != account]


def forgets_a(underlying, forget=positions.forget_idle):
    forget(underlying)
    if series_day := underlying.today.series_days.get(CALL):
        series_day.clearing.accounts.pop("a", None)


def carries_nobody(underlying, day, series_day, following, late=None):
    return None


def drops_december(underlying, ended, carry=listing.carry_series):
    carry(underlying, ended)
    underlying.today.series_days.pop("AXL DC25", None)


def ends_twice(underlying, series, reason=None, end=listing.publish_end):
    end(underlying, series, reason)
    end(underlying, series, reason)


def doubles_price(previous, old, series_day, carry=price_inputs.carry_last_price):
    carry(previous, old, series_day)
    if series_day.pricing.previous_price:
        series_day.pricing.previous_price *= 2


def pays_no_correction(underlying, day, series_day, changed, sheet, pay=cash_flows.pay):
    if changed is None:
        pay(underlying, day, series_day, changed, sheet)


def takes_nothing_out(underlying, day, series_day, old, new, rebook=positions.rebook):
    rebook(underlying, day, series_day, [], new)


def at_another_price(whole, allocations, side, share_out=legs._shared_out):
    for leg in share_out(whole, allocations, side):
        yield leg._replace(trade=replace(leg.trade, ticks=1600)) if leg.reference else leg


def forgets_the_payer(underlying, kept, restate=cash_corrections._restate):
    restate(underlying, kept)
    kept.standing.pop("e", None)


def loses_the_total(underlying, day, series_day, names, derive=positions.derive):
    derive(underlying, day, series_day, names)
    series_day.clearing.total = FLAT


def pays_at_zero(series_day, accounts, price, owed=cash_flows._owed):
    return owed(series_day, accounts, price or Decimal(0))


def skips_b(lines):
    return {name: own for name, own in lines.items() if name != "b"}


def each_rounded_up(amounts):
    return {name: amount.quantize(Decimal("0.01"), "ROUND_CEILING") for name, amount in amounts.items()}


FAULTS = {
    "a trade is lost from an account": (
        wrapping(unfiled.by_account, without("c")),
        JUNE,
        "06-18",
        "has traded is missing",
    ),
    "an account is dropped": ((positions.forget_idle, forgets_a), CALL, "06-18", "facts give a net 7"),
    "a cancellation changes no position": ((positions.rebook, takes_nothing_out), JUNE, "06-18", "facts give a net 26"),
    "an allocation has another price": ((legs._shared_out, at_another_price), SP, "06-19", "has been paid 120.00"),
    "an allocation is ignored": (
        wrapping(legs._shared_out, lambda own: [leg._replace(account="e") for leg in own]),
        *(SP, "06-19", "has traded is missing"),
    ),
    "a transfer moves twice": (wrapping(legs.of_transfer, lambda own: own * 2), SP, "06-19", "facts give a net 4"),
    "a correction has one side": ((cash_corrections._restate, forgets_the_payer), SP, "06-19", "a correction of 12.50"),
    "a position is not reported": ((position_reports.report_end_of_day, nothing), JUNE, "06-18", "not been reported"),
    "positions are not carried": ((positions.carry_forward, carries_nobody), JUNE, "06-18", "4 accounts do not start"),
    "a correction is not paid": ((cash_flows.pay, pays_no_correction), JUNE, "06-18", "has been paid 280.00"),
    "rounding loses the total": ((money.to_centavos, each_rounded_up), "BIM SP25", "06-19", "cash flows sum to"),
    "nobody is assigned": ((assignment.assign, lambda *_: {}), CALL, "06-18", "3 contracts are exercised and 0"),
    "an option in the money lapses": ((exercise._due_at_expiry, lambda *_: 0), CALL, "06-20", "not all exercised"),
    "one side does not deliver": (wrapping(delivery._outstanding, skips_b), CALL, "06-18", "sum to 300 shares"),
    "nobody delivers": ((delivery.deliver, nothing), CALL, "06-18", "not those that expired or were exercised"),
    "both sides pay twice": (
        wrapping(delivery_terms.of_one_contract, lambda terms: terms._replace(cash=2 * terms.cash)),
        *(CALL, "06-18", "300 shares for 9000.00 pesos"),
    ),
    "a size is not adjusted": (
        (adjustments.adjusted_size, lambda size, _: size),
        "BIM JN25",
        "06-19",
        "has turned 100",
    ),
    "a price is not adjusted": (
        (adjustments.adjusted_price, lambda price, _: price),
        "BIM JN25",
        "06-19",
        "price of 30",
    ),
    "a price jumps overnight": ((price_inputs.carry_last_price, doubles_price), JUNE, "06-17", "as 100 at 32.00"),
    "a future gets no price": ((settlement.publish, nothing), JUNE, "06-17", "neither a price nor a null"),
    "a series vanishes": ((listing.carry_series, drops_december), "AXL DC25", "06-17", "has vanished"),
    "a series does not expire": ((exercise.expire, lambda *_: set()), JUNE, "06-20", "outlived its expiry"),
    "an expiry is not published": ((listing.publish_end, nothing), JUNE, "06-20", "has vanished"),
    "a total is lost": ((positions.derive, loses_the_total), JUNE, "06-18", "not the series' total"),
    "a listing is not published": ((listing.publish, nothing), JUNE, "06-17", "never listed"),
    "a series ends twice": ((listing.publish_end, ends_twice), JUNE, "06-20", "ends twice"),
}


def test_the_history_breaks_nothing_by_itself():
    assert {"cash_flow", "delivery", "adjustment", "exercise_notice"} <= {each["type"] for each in published(HISTORY)}


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_raises_and_names_the_share_the_series_and_the_day(name, monkeypatch):
    (rule, faulty), symbol, date, what = FAULTS[name]
    plant(monkeypatch, rule, faulty)
    share = "BIMBO A" if symbol.startswith("BIM") else "AMX B"
    with pytest.raises(BrokenInvariant, match=f"{share} do not add up in {symbol} on 2025-{date}: .*{what}"):
        list(published(HISTORY))


def test_a_strike_that_is_not_adjusted_raises(monkeypatch):
    plant(monkeypatch, adjustments.adjusted_strike, lambda strike, _: strike)
    with pytest.raises(BrokenInvariant, match=r"at a strike of 14\.00 have become 200 at 14\.00"):
        feed.run(
            close("06-17", "16"), feed.action("06-17 18:00", "split", "06-18", new=2, old=1), feed.clock("06-18 08:00")
        )


def test_cash_on_a_day_with_no_price_raises(monkeypatch):
    plant(monkeypatch, cash_flows._owed, pays_at_zero)
    with pytest.raises(BrokenInvariant, match="paid on a day with no price"):
        feed.run(trade("06-18 10:00", SP, "16.00", buyer="a", seller="b"))


def test_nothing_of_the_step_is_published(monkeypatch):
    plant(monkeypatch, cash_flows.pay, pays_no_correction)
    seen = []
    with pytest.raises(BrokenInvariant):
        seen.extend(published(HISTORY))
    assert max(each["ts"] for each in seen) < "2025-06-18T17"  # The step had the final run, and then the cancellation.


def test_inputs_with_one_side_raise_an_alert_and_break_nothing():
    one_sided = [trade("06-18 10:00", JUNE, "16.10", 7, buyer="e"), position("06-18 11:00", "e", CALL, 50)]
    codes = {each.get("code") for each in published(feed.in_time_order(HISTORY + one_sided))}
    assert {"open_interest_unbalanced", "unassigned"} <= codes


@pytest.mark.parametrize("price", ["16.10", "90000000.00"])
def test_the_compiled_recount_agrees_with_the_plain_one_even_past_63_bits(price, monkeypatch):
    made = [
        trade(f"06-18 {time}", SP, price, 10**9 - n, f"{time}{n}", buyer=f"ñ{n % 7}", seller=f"ñ{n % 5}", kind=kind)
        for time, kind in (("10:00", None), ("11:00", "block"), ("15:25", "at_settlement"))
        for n in range(30)
    ]
    made += [position("06-18 10:30", "ñ1", SP, 4), feed.cancel("06-18 15:26", SP, "10:001")]
    engine = Engine.new(load_config().rules, b"cierre")
    assert not [each for each in published(feed.in_time_order(made), engine) if each["type"] == "reject"]
    series_day = engine.underlyings["AMX B"].today.series_days[SP]
    compiled = traded.by_account(series_day)
    monkeypatch.setattr(traded, "COMPILED_TRADES_MIN", math.inf)
    assert compiled == traded.by_account(series_day) and all(map(all, compiled))
