"""Challenges and overrides (futures terms IV.4, last paragraph)."""

from decimal import Decimal

from msgspec.structs import replace

from cierre.codes import AlertCode, RejectCode
from cierre.engine import settlement
from cierre.engine.clearing import obligations
from cierre.engine.pricing.price_inputs import Price
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.intake.numbers import in_ticks
from cierre.intake.rejections import Rejection
from cierre.rules import prices
from cierre.rules.symbols import tidy
from cierre_schemas import PriceChallenge, PriceInputs, PriceOverride


def _settled_series_day(underlying: Underlying, day: Day, symbol: str, time: float) -> SeriesDay:
    series_day = underlying.listed(day, symbol)
    if day.phase < Phase.PRELIMINARY:
        raise Rejection(RejectCode.TOO_EARLY, f"the prices of {day.date} have not been worked out yet")
    if series_day.dispute.override and series_day.dispute.override.ts.timestamp() > time:
        raise Rejection(RejectCode.SUPERSEDED, "a newer override of this price has been applied")
    return series_day


def _computed(day: Day, series_day: SeriesDay) -> Price:
    """The price that Cierre last worked out, whatever has overridden it."""
    last = series_day.settlement.published
    if last is None:
        return Price(None, "none", PriceInputs(day.terms[series_day.series.class_code].tick))
    if last.method == "override":
        return Price(last.inputs.computed_price, last.inputs.computed_method or "none", last.inputs)
    return Price(last.price, last.method, last.inputs)


def _republish(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    settlement.publish(underlying, day, series_day, _computed(day, series_day))
    obligations.recompute(underlying, day, series_day)


def challenge(underlying: Underlying, record: PriceChallenge, time: float) -> None:
    day = underlying.revisable_day(record.date)
    series_day = _settled_series_day(underlying, day, record.symbol, time)
    series_day.dispute.challenged_at = max(time, series_day.dispute.challenged_at or time)
    message = f"The price of {series_day.series.symbol} for {day.date} is challenged."
    underlying.alert(day, AlertCode.PRICE_CHALLENGED, message, series_day.series, operator=record.operator)
    _republish(underlying, day, series_day)


def override(underlying: Underlying, record: PriceOverride, time: float) -> None:
    day = underlying.day(record.date)
    held = day.series_days.get(tidy(record.symbol)) if day else None
    if not (day and held and held.challenged):
        day = underlying.revisable_day(record.date)
    series_day = _settled_series_day(underlying, day, record.symbol, time)
    series = series_day.series
    dispute = series_day.dispute
    if any(time < until and day.date in (date, series.expiry) for date, until in series.former_expiries):
        raise Rejection(RejectCode.TOO_LATE, f"the expiry has moved to {series.expiry} since; send the override again")
    if record.price is not None:
        in_ticks(record.price, "price", day.terms[series.class_code].tick, int(series.kind == "future"))
        confirms = record.price == series_day.price
        _alert_if_unusual(underlying, day, series_day, record.price, confirms)
    elif series_day.price is not None:
        record = replace(record, price=series_day.price)
    else:
        raise Rejection(RejectCode.NO_PRICE, f"{series.symbol} has no price to uphold; give one in `price`")
    _alert_if_cash_stands(underlying, day, series_day, record.price)
    dispute.override = record
    if dispute.challenged_at is not None and dispute.challenged_at <= time:  # It does not answer a later challenge.
        dispute.challenged_at = None
    _republish(underlying, day, series_day)


def _alert_if_cash_stands(underlying: Underlying, day: Day, series_day: SeriesDay, price: Decimal | None) -> None:
    """Past revising, an override moves no cash. The next day's variation makes that up to all but the trades whose
    own price it is."""
    series = series_day.series
    if day.phase < Phase.LOCKED or series.expiry == day.date or series.kind != "future" or price == series_day.price:
        return
    if any(each.fills.at_settlement_quantity for each in series_day.clearing.accounts.values()):
        message = (
            f"The trades at the settlement price of {series.symbol} on {day.date} stay cleared at {series_day.price}, "
            f"not at {price}: the override came after the next close. The difference has not been published."
        )
        underlying.alert(day, AlertCode.CASH_AFFECTED, message, series)


def lapse(underlying: Underlying, day: Day, series_day: SeriesDay, why: str) -> None:
    """Drops an override, if there is one, that was given for another kind of price than the series now gets."""
    if override := series_day.dispute.override:
        series_day.dispute.override = None
        message = (
            f"The override of {series_day.series.symbol}, {override.price}, no longer applies: {why}. "
            "Send it again if it is still wanted."
        )
        underlying.alert(day, AlertCode.PRICE_AFFECTED, message, series_day.series)


def _alert_if_unusual(underlying: Underlying, day: Day, series_day: SeriesDay, price: Decimal, confirms: bool) -> None:
    series = series_day.series
    terms = day.terms[series_day.series.class_code]
    underlying.put_right(AlertCode.UNUSUAL_MOVE, series)
    computed = _computed(day, series_day).value
    allowed = terms.unusual_move
    if series.kind == "future" and computed is not None:
        allowed = min(allowed, terms.unusual_override)
    known = [computed, series_day.pricing.previous_price, series_day.price]
    if series.kind == "future" and (close := underlying.state.share.last_close):
        known.append(close.price)
    last = next((each for each in known if each is not None), None)
    if last is not None and prices.is_unusual_price(price, last, allowed, terms.tick):
        message = (
            f"The override of {series.symbol}, {price}, is more than {allowed:%} from its last price, "
            f"{last}. It is used: correct it if it is wrong."
        )
        underlying.alert(day, AlertCode.UNUSUAL_MOVE, message, series)
    if confirms:
        underlying.put_right(AlertCode.UNUSUAL_MOVE, series)
