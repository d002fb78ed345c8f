"""Which series exist: the quarterly cycle, the strike ladder, and announcements."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal

from msgspec.structs import replace

from cierre.engine.series import suspension
from cierre.engine.state.market import HORIZON_DAYS
from cierre.engine.state.snapshot import (
    SERIES_MAX,
    AnnouncedExpiry,
    Series,
    SeriesDay,
)
from cierre.engine.state.underlying import Underlying
from cierre.intake.numbers import in_ticks
from cierre.intake.rejections import Rejection
from cierre.rules import strikes, symbols
from cierre.rules.calendar import local, third_friday
from cierre.rules.money import CENTAVO
from cierre_schemas import Listing, ListSeries
from cierre_schemas.fields import SeriesKind, Style


def _class_of_kind(underlying: Underlying, kind: str) -> str | None:
    return next((code for code in underlying.today.terms if underlying.market.rules.classes[code].kind == kind), None)


def _publish(underlying: Underlying, series: Series, reason: str) -> None:
    underlying.publish(
        Listing(
            **underlying.stamp("listing"),
            symbol=series.symbol,
            kind=series.kind,
            expiry=series.expiry,
            size=series.size,
            first_day=series.first_day,
            reason=reason,
            strike=series.strike,
            style=series.style,
        )
    )


def _add(
    underlying: Underlying,
    code: str,
    nominal: dt.date,
    first_day: dt.date,
    reason: str,
    ladder: Iterable[Decimal] | None = None,
    style: Style | None = None,
) -> None:
    """Lists a future, or a call and a put at each strike of `ladder`, unless they are listed already."""
    terms, expiry = (
        underlying.market.rules.classes[code].on(first_day),
        max(underlying.calendar.on_or_before(nominal), first_day),
    )
    live = [series for series in underlying.live_series() if series.expiry >= first_day]
    taken = {series.symbol for series in live}
    listed = {
        (series.kind, series.strike, series.style)
        for series in live
        if series.nominal == nominal and (series.kind == "future" or not series.adjusted)
    }
    wanted: list[tuple[SeriesKind, Decimal | None]] = [("future", None)]
    if ladder is not None:
        wanted = [(right, strike) for strike in ladder for right in symbols.RIGHTS]
    for kind, strike in wanted:
        if (kind, strike, style) in listed:
            continue
        if strike is None:
            symbol = symbols.future_symbol(code, nominal)
        else:
            symbol = symbols.option_symbol(code, kind, strike, nominal, style, terms.strike_scale)
        # The plain symbols of a quarterly month are kept for its quarterly expiry.
        if symbol in taken or (nominal.month % 3 == 0 and nominal != third_friday(nominal.year, nominal.month)):
            symbol = symbols.numbered(symbol, taken)
        taken.add(symbol)
        underlying.state.series_count += 1
        series = Series(
            underlying.state.series_count,
            code,
            kind,
            symbol,
            expiry,
            nominal,
            Decimal(terms.size),
            first_day,
            strike,
            style,
        )
        if first_day <= underlying.today.date:
            underlying.today.series_days[symbol] = SeriesDay(series)
        else:
            underlying.state.announced_series.append(series)
        _publish(underlying, series, reason)
        suspension.announce_if_suspended(underlying, series)


def list_futures(underlying: Underlying) -> None:
    """Futures terms I.3 and III.5: four quarterly expiries at all times."""
    if (code := _class_of_kind(underlying, "future")) and not underlying.state.delisted:
        listed = {series.nominal for series in underlying.live_series() if series.kind == "future"}
        for friday in underlying.calendar.quarterly_fridays(underlying.today.date):
            if friday not in listed:
                _add(underlying, code, friday, underlying.today.date, "quarterly")


def list_options(underlying: Underlying, close: Decimal, reason: str | None = None) -> None:
    """Options terms I.5 and I.6: the expiries and strikes that this close calls for, trading from today."""
    code = _class_of_kind(underlying, "option")
    if code is None or underlying.state.delisted:
        return
    ladders: dict[dt.date, set[Decimal]] = {
        friday: set() for friday in underlying.calendar.quarterly_fridays(underlying.today.date)
    }
    for series_day in underlying.today.series_days.values():
        series = series_day.series
        if series.strike and series.style == "american":
            ladders.setdefault(series.nominal, set()).update(() if series.adjusted else [series.strike])
    for nominal, listed in sorted(ladders.items()):
        if reason != "adjustment" or underlying.calendar.on_or_before(nominal) > underlying.today.date:
            why = reason or ("ladder" if listed else "quarterly")
            _add(
                underlying,
                code,
                nominal,
                underlying.today.date,
                why,
                _ladder(underlying, code, close, sorted(listed)),
                "american",
            )


def _ladder(underlying: Underlying, code: str, close: Decimal, listed: list[Decimal]) -> list[Decimal]:
    terms = underlying.today.terms[code]
    room = (SERIES_MAX - len(underlying.today.series_days) - len(underlying.state.announced_series)) // 2
    wanted = strikes.strikes_to_add(terms, close, listed, max(room, 0))
    if wanted is None:
        message = f"A close of {close} calls for more than {SERIES_MAX} series, so none was added. Check the close."
        underlying.alert(underlying.today, "strikes_not_listed", message, class_code=code)
        return []
    fitting = [
        strike for strike in wanted if symbols.strike_digits(strike, terms.strike_scale) <= symbols.STRIKE_DIGITS_MAX
    ]
    if len(fitting) < len(wanted):
        message = f"Strikes from {wanted[len(fitting)]} do not fit a symbol's five digits. Raise `strike_scale`."
        underlying.alert(underlying.today, "strikes_not_listed", message, class_code=code)
    return fitting


def list_announced_expiries(underlying: Underlying) -> None:
    """Gives strikes to the expiries that were announced without any, once there is a close."""
    if underlying.state.last_close:
        for code, nominal, style in underlying.state.announced_expiries:
            if underlying.calendar.on_or_before(nominal) >= underlying.today.date:
                _add(
                    underlying,
                    code,
                    nominal,
                    underlying.today.date,
                    "announced",
                    _ladder(underlying, code, underlying.state.last_close.price, []),
                    style,
                )
        underlying.state.announced_expiries = []


def list_series(underlying: Underlying, record: ListSeries, time: float) -> None:
    """Terms III.4: a series outside the cycle trades from the business day after it is announced."""
    code, expiry = _class_of_kind(underlying, record.kind), record.expiry
    first_day = max(underlying.calendar.after(local(time).date()), underlying.today.date)
    if code is None:
        raise Rejection("unknown_class", f"{underlying.state.name} has no {record.kind} class; --config adds classes")
    if not 0 <= (expiry - first_day).days < HORIZON_DAYS or not underlying.calendar.is_business_day(expiry):
        raise Rejection("invalid_series", f"`expiry` must be a business day within five years from {first_day}")
    if record.kind == "future" and (record.strikes or record.style):
        raise Rejection("invalid_series", "a future has no `strikes` or `style`")
    terms = underlying.today.terms[code]
    ladder = sorted({in_ticks(strike, "strikes", CENTAVO) * CENTAVO for strike in record.strikes or ()})
    if ladder and symbols.strike_digits(ladder[-1], terms.strike_scale) > symbols.STRIKE_DIGITS_MAX:
        raise Rejection("invalid_series", f"strike {ladder[-1]} needs over five digits; raise `strike_scale`")
    if len(underlying.live_series()) + len(underlying.state.announced_expiries) + max(1, 2 * len(ladder)) > SERIES_MAX:
        raise Rejection("limit_exceeded", f"an underlying has {SERIES_MAX} series at most")
    monthly = expiry == underlying.calendar.expiry(expiry.year, expiry.month)
    nominal = third_friday(expiry.year, expiry.month) if monthly else expiry
    underlying.state.delisted = False
    if record.kind == "future":
        _add(underlying, code, nominal, first_day, "announced")
    elif ladder:
        _add(underlying, code, nominal, first_day, "announced", ladder, record.style or "american")
        step = strikes.interval(terms, underlying.state.last_close.price) if underlying.state.last_close else CENTAVO
        if odd := [strike for strike in ladder if strike % step]:
            message = f"The announced strike {odd[0]} is not a multiple of the interval, {step}. It was listed."
            underlying.alert(underlying.today, "strike_off_interval", message, class_code=code, expiry=expiry)
    else:
        underlying.state.announced_expiries.append(AnnouncedExpiry(code, nominal, record.style or "american"))
        if first_day == underlying.today.date:
            list_announced_expiries(underlying)


def move_expiries(underlying: Underlying) -> None:
    """Follows a change of calendar. An expiry whose new day has already ended falls on the next one."""

    def moved(series: Series) -> Series:
        expiry = max(underlying.calendar.on_or_before(series.nominal), underlying.today.date)
        if expiry != series.expiry:
            series = replace(series, expiry=expiry)
            _publish(underlying, series, "expiry_moved")
        return series

    for series_day in underlying.today.series_days.values():
        series_day.series = moved(series_day.series)
    underlying.state.announced_series = [moved(series) for series in underlying.state.announced_series]
