"""Corporate actions: their announcement, and what they do on the ex-date (options VII, futures VI)."""

from decimal import Decimal

from msgspec.structs import replace

from cierre.engine import settlement
from cierre.engine.clearing import delivery, positions
from cierre.engine.series import listing, suspension
from cierre.engine.state.snapshot import (
    NO_QUOTE,
    AnnouncedAction,
    AppliedAdjustment,
    DatedClose,
    Day,
    Instruction,
    Phase,
    Series,
    SeriesDay,
)
from cierre.engine.state.underlying import Underlying, last_price
from cierre.intake.numbers import NUMBER_MAX
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules import adjustments, symbols
from cierre.rules.adjustments import ImpossibleAction
from cierre.rules.money import plain, round_to
from cierre.text import shown
from cierre_schemas import Adjustment, CorporateAction

ACTIONS_MAX = 2000
ACTION_DAYS_KEPT = 400


def check(action: CorporateAction) -> None:
    """What can be told from the record alone."""
    if not action.cancelled:
        try:
            adjustments.check_figures(action)
            if action.kind not in adjustments.NEEDS_CLOSE:
                adjustments.factor(action, None, Decimal(0))
        except ImpossibleAction as error:
            raise Rejection("impossible_action", str(error)) from None


def _ordinary(underlying: Underlying, action: CorporateAction) -> Decimal:
    """The ordinary dividend that goes ex on the same day."""
    return sum(
        (
            known.amount
            for known in underlying.state.actions.values()
            if known.action.kind == "cash_dividend"
            and known.action.ex_date == action.ex_date
            and known.action.action_id != action.action_id
            and not known.action.cancelled
        ),
        Decimal(0),
    )


def announce(underlying: Underlying, action: CorporateAction, time: float) -> None:
    state, known = underlying.state, underlying.state.actions.get(action.action_id)
    if known and replace(known.action, ts=action.ts, underlying=action.underlying) == action:
        raise Repeat
    if known and known.action.ts > action.ts:
        raise Rejection("superseded", f"a newer version of {shown(action.action_id)} has been applied")
    if known and known.done and not known.action.cancelled:
        raise Rejection("too_late", f"{shown(action.action_id)} has taken effect; correct it with a new `factor`")
    if action.cancelled and not known:
        raise Rejection("unknown_action", f"there is no action {shown(action.action_id)} to cancel")
    if not known and len(state.actions) >= ACTIONS_MAX:
        raise Rejection("limit_exceeded", f"an underlying has {ACTIONS_MAX} corporate actions at most")
    date, timetable = underlying.calendar.on_or_after(action.ex_date)
    begun = state.clock >= timetable.open
    if begun and action.kind != "cash_dividend" and not action.cancelled:
        message = f"Notice of a {action.kind} came after its ex-date, {date}, had opened. Nothing was adjusted."
        underlying.alert(underlying.today, "late_action", message, action_id=action.action_id)
        raise Rejection("too_late", f"{date} has opened; announce the adjustment again with a later `ex_date`")
    if state.last_close and not action.cancelled:
        try:
            adjustments.factor(action, state.last_close.price, _ordinary(underlying, action))
        except ImpossibleAction as error:
            raise Rejection("impossible_action", str(error)) from None
    state.actions.pop(action.action_id, None)
    state.actions[action.action_id] = AnnouncedAction(action, plain(action.amount or Decimal(0), 2), done=begun)
    settlement.revise(underlying, underlying.today)


def take_effect(underlying: Underlying) -> None:
    """At the open: applies the actions that go ex today, in the order in which they were announced."""
    state, today = underlying.state, underlying.today
    due = [known for known in state.actions.values() if not known.done and known.action.ex_date <= today.date]
    reference = None
    for known in due:
        known.done = True
        action = known.action
        if action.cancelled or action.kind == "cash_dividend":
            continue
        try:
            reference = _adjust(underlying, action) or reference
        except ImpossibleAction as error:
            message = f"The {action.kind} was not applied: {error}. Announce a `factor` with a later ex-date."
            underlying.alert(today, "action_not_applied", message, action_id=action.action_id)
    if reference is not None and reference > 0:
        listing.list_options(underlying, reference, "adjustment")
    state.actions = {
        name: known
        for name, known in state.actions.items()
        if (today.date - known.action.ex_date).days < ACTION_DAYS_KEPT
    }


def _adjust(underlying: Underlying, action: CorporateAction) -> Decimal | None:
    """Applies one action to every series. Returns the close around which standard series belong."""
    state, today = underlying.state, underlying.today
    close = state.last_close.price if state.last_close else None
    factor = adjustments.factor(action, close, _ordinary(underlying, action))
    if factor == 1 and action.kind not in ("spin_off", "early_expiry"):
        return None
    if action.kind in adjustments.NEEDS_CLOSE and underlying.previous and not underlying.previous.close:
        lacking = underlying.previous.date
        message = f"The {action.kind} was worked out from the last close known, {close}, as {lacking} has none."
        underlying.alert(today, "stale_close", message, action_id=action.action_id)
    whole = adjustments.new_per_old(action)
    multiples = {
        code: int(whole)
        for code, terms in today.terms.items()
        if action.kind == "split" and whole.denominator == 1 and terms.split_multiplies_positions
    }
    applied = AppliedAdjustment(action, today.date, factor, multiples)
    taken = {series.symbol for series in underlying.live_series()}
    changes = [
        (series_day, _adjusted(underlying, series_day.series, applied, taken))
        for series_day in today.series_days.values()
    ]
    previous = (
        {series_day.series.number: series_day for series_day in underlying.previous.series_days.values()}
        if underlying.previous
        else {}
    )
    for series_day, series in changes:
        old = previous.get(series.number)
        _change_series(
            underlying,
            series_day,
            series,
            applied,
            last_price(underlying.previous, old) if underlying.previous and old else None,
        )
    today.series_days = {series_day.series.symbol: series_day for series_day, _ in changes}
    if action.kind == "early_expiry":
        state.delisted, state.announced_series, state.announced_expiries = True, [], []
        return None
    for day in state.days[:-1]:
        day.later_adjustments.append(applied)
    for known in state.actions.values():
        if known.action.kind == "cash_dividend" and known.action.ex_date >= action.ex_date and factor != 1:
            known.amount = plain(round_to(known.amount * factor, adjustments.FACTOR_STEP), 2)
    delivery.redeliver(underlying)
    if state.last_close is None or close is None:
        return None
    close = adjustments.adjusted_price(close, factor)
    if action.kind == "spin_off" and action.price and action.new and action.old:
        close = round_to(close - action.price * action.new / action.old, adjustments.SIZE_STEP)
    if close > 0:
        state.last_close = DatedClose(state.last_close.date, close)
    return close - _ordinary(underlying, action)


def _adjusted(underlying: Underlying, series: Series, applied: AppliedAdjustment, taken: set[str]) -> Series:
    action, multiple = applied.action, applied.multiples.get(series.class_code)
    if action.kind == "early_expiry":
        return replace(series, expiry=applied.date, nominal=applied.date)
    size = series.size if multiple else adjustments.adjusted_size(series.size, applied.factor)
    if not 0 < size < NUMBER_MAX:
        raise ImpossibleAction(f"it would leave {series.symbol} with a size of {size}")
    basket = {name: adjustments.adjusted_size(shares, Decimal(multiple or 1)) for name, shares in series.basket.items()}
    if action.kind == "spin_off" and action.new and action.old:
        name = symbols.tidy(action.security or action.action_id)
        basket = adjustments.with_spin_off(basket, size, name, action.new, action.old)
    series = replace(series, size=size, basket=basket, adjusted=True)
    if series.strike is None:
        return series
    strike, scale = (
        adjustments.adjusted_strike(series.strike, applied.factor),
        underlying.today.terms[series.class_code].strike_scale,
    )
    symbol = symbols.option_symbol(series.class_code, series.kind, strike, series.nominal, series.style, scale)
    # Always numbered: the plain symbol belongs to the standard series, listed now or later.
    taken.add(symbol := symbols.numbered(symbol, taken))
    return replace(series, strike=strike, symbol=symbol)


def _change_series(
    underlying: Underlying, series_day: SeriesDay, series: Series, applied: AppliedAdjustment, price: Decimal | None
) -> None:
    old, multiple = series_day.series, applied.multiples.get(series.class_code)
    series_day.series, series_day.quote = series, NO_QUOTE
    if multiple:
        for account, holding in sorted(underlying.holdings(series).items()):
            positions.set_holding(underlying, series, account, holding.long * multiple, holding.short * multiple)
        for given in underlying.state.instructions.get(series.number, {}).values():
            for name, each in given.items():
                given[name] = Instruction(each.action, each.quantity and each.quantity * multiple)
    underlying.publish(
        Adjustment(
            **underlying.stamp("adjustment"),
            action_id=applied.action.action_id,
            date=applied.date,
            factor=applied.factor,
            expiry=series.expiry,
            old_symbol=old.symbol,
            symbol=series.symbol,
            old_size=old.size,
            size=series.size,
            old_strike=old.strike,
            strike=series.strike,
            old_price=price,
            price=None if price is None else adjustments.adjusted_price(price, applied.factor),
            old_expiry=old.expiry if old.expiry != series.expiry else None,
            position_multiple=multiple,
            basket=series.basket or None,
        )
    )
    if series.symbol != old.symbol:
        suspension.announce_if_suspended(underlying, series)


def alert_if_close_mattered(underlying: Underlying, day: Day) -> None:
    """A close that comes or changes after an adjustment was worked out from it does not undo it."""
    for applied in day.later_adjustments if underlying.today.phase >= Phase.OPEN else ():
        if applied.action.kind in adjustments.NEEDS_CLOSE and day.close:
            message = (
                f"The close of {day.date} became {day.close.value} after the {applied.action.kind} was applied "
                f"with a factor of {applied.factor}. The adjustment stands; a `factor` action corrects it."
            )
            underlying.alert(day, "adjustment_affected", message, action_id=applied.action.action_id)
