"""Which series exist: the quarterly cycle, new series and their symbols, and expiries that move."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal
from functools import cache

from msgspec.structs import replace

from cierre.engine.series import suspension
from cierre.engine.state.series import FormerExpiry, Series, withdrawal_key
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules import symbols
from cierre.rules.calendar import DAY, QUARTERS_LISTED, is_quarterly
from cierre_schemas import Listing
from cierre_schemas.fields import SeriesKind, Style


def class_of_kind(underlying: Underlying, kind: str) -> str | None:
    return next((code for code in underlying.today.terms if underlying.market.rules.classes[code].kind == kind), None)


def cycle(underlying: Underlying) -> list[dt.date]:
    """Futures terms I.3 and III.5: the third Fridays of four quarters. The next joins only once the first has expired,
    wherever a closure has moved that, and one that has expired never comes back."""
    today = underlying.today
    fridays = underlying.calendar.quarterly_fridays(max(today.date, underlying.state.listings.last_quarter + DAY))
    live = {each.series.nominal for each in today.series_days.values()}
    overdue = sorted(friday for friday in live if friday < fridays[0] and is_quarterly(friday))
    return [*overdue, *fridays][:QUARTERS_LISTED]


def publish(underlying: Underlying, series: Series, reason: str) -> None:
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


def has_plain_symbols(underlying: Underlying, nominal: dt.date, first_day: dt.date, is_option: bool) -> bool:
    return symbols.has_plain_symbols(underlying.calendar, nominal, first_day, is_option, cycle(underlying))


def add(
    underlying: Underlying,
    code: str,
    nominal: dt.date,
    first_day: dt.date,
    reason: str,
    strikes: Iterable[Decimal] | None = None,
    style: Style | None = None,
    ladder_close: dt.date | None = None,
) -> None:
    """Lists a future, or a call and a put at each strike, unless they are listed already.

    Strikes go on the ladder of `ladder_close`. Without one they count as announced.
    """
    wanted: list[tuple[SeriesKind, Decimal | None]] = [("future", None)]
    if strikes is not None:
        wanted = [(right, strike) for strike in strikes for right in symbols.RIGHTS]
    if not wanted:
        return
    listings = underlying.state.listings
    terms = underlying.market.rules.classes[code].on(first_day)
    expiry = max(underlying.calendar.on_or_before(nominal), first_day)
    live = [series for series in underlying.live_series() if series.expiry >= first_day]
    taken = {series.symbol for series in live}
    listed = {
        (series.kind, series.strike, series.style): series
        for series in live
        if series.nominal == nominal and (series.kind == "future" or not series.adjusted)
    }
    plain = has_plain_symbols(underlying, nominal, first_day, strikes is not None)
    announced = strikes is not None and ladder_close is None
    for kind, strike in wanted:
        if known := listed.get((kind, strike, style)):
            _note_listed_again(underlying.today, known, announced, ladder_close)
            continue
        symbol = symbols.symbol_of(code, kind, strike, nominal, style, terms.strike_scale)
        if symbol in taken or not plain:
            symbol = symbols.numbered(symbol, taken)
        series = Series(
            *(0, code, kind, symbol, expiry, nominal, Decimal(terms.size), first_day),
            strike=strike,
            style=style,
            announced=announced,
            ladder_close=ladder_close,
        )
        if reason == "announced" or not (listings.withdrawn and withdrawal_key(series) in listings.withdrawn):
            taken.add(symbol)
            enter(underlying, series, reason)


def _note_listed_again(today: Day, known: Series, announced: bool, ladder_close: dt.date | None) -> None:
    """A strike that was on a ladder may now be announced too, or the reverse."""
    if series_day := today.series_days.get(known.symbol):
        series_day.series = replace(
            series_day.series, announced=known.announced or announced, ladder_close=known.ladder_close or ladder_close
        )


def enter(underlying: Underlying, series: Series, reason: str) -> None:
    """Lists a series, and gives it a number unless it has had one."""
    listings = underlying.state.listings
    if not series.number:
        listings.series_count += 1
        series = replace(series, number=listings.series_count)
    if listings.withdrawn:
        listings.withdrawn.pop(withdrawal_key(series), None)
    if series.first_day <= underlying.today.date:
        underlying.today.series_days[series.symbol] = SeriesDay(series)
    else:
        listings.announced_series.append(series)
    publish(underlying, series, reason)
    suspension.announce_if_suspended(underlying, series)


def restate(underlying: Underlying, series: Series) -> None:
    """Replaces the live series that has this number and symbol."""
    listings = underlying.state.listings
    series_day = underlying.today.series_days.get(series.symbol)
    if series_day and series_day.series.number == series.number:
        series_day.series = series
    else:
        listings.announced_series = [
            series if each.number == series.number else each for each in listings.announced_series
        ]


def lists_itself(underlying: Underlying, code: str) -> bool:
    """Whether the terms' cycle and ladder apply to the class now."""
    return underlying.today.terms[code].lists_series and underlying.state.listings.delisted_at is None


def list_futures(underlying: Underlying) -> None:
    if (code := class_of_kind(underlying, "future")) and lists_itself(underlying, code):
        listed = {series.nominal for series in underlying.live_series() if series.kind == "future"}
        for friday in cycle(underlying):
            if friday not in listed:
                add(underlying, code, friday, underlying.today.date, "quarterly")


def carry_series(underlying: Underlying, ended: Day) -> None:
    """Gives today the series that have outlived the day before."""
    listings = underlying.state.listings
    today = underlying.today
    for symbol, series_day in ended.series_days.items():
        if (series := series_day.series).expiry > ended.date:
            if series_day.withdrawn_at is None:
                today.series_days[symbol] = SeriesDay(series)
        elif is_quarterly(series.nominal):
            listings.last_quarter = max(listings.last_quarter, series.nominal)
    forgotten = str(ended.date - 7 * DAY)  # A closure can keep an expiry alive past its day.
    listings.withdrawn = {key: time for key, time in listings.withdrawn.items() if key > forgotten}


def begin_day(underlying: Underlying) -> None:
    """Brings in the series that start today, which is a day not yet open."""
    listings = underlying.state.listings
    today = underlying.today
    for series in listings.announced_series:
        if series.first_day <= today.date:
            today.series_days[series.symbol] = SeriesDay(series)
    listings.announced_series = [series for series in listings.announced_series if series.first_day > today.date]
    move_expiries(underlying)
    list_futures(underlying)


def delist(underlying: Underlying) -> None:
    listings = underlying.state.listings
    listings.delisted_at = underlying.state.clock
    listings.announced_series = []
    listings.announced_expiries = []


def with_expiry(underlying: Underlying, series: Series, expiry: dt.date) -> Series:
    former = FormerExpiry(series.expiry, underlying.state.clock)
    return replace(series, expiry=expiry, former_expiries=(*series.former_expiries, former))


def move_expiries(underlying: Underlying) -> None:
    """Follows a change of calendar. An expiry whose new day has already ended falls on the next one."""

    @cache
    def expiry_of(nominal: dt.date) -> dt.date:
        return max(underlying.calendar.on_or_before(nominal), underlying.today.date)

    def moved(series: Series) -> Series:
        if (expiry := expiry_of(series.nominal)) != series.expiry:
            series = with_expiry(underlying, series, expiry)
            publish(underlying, series, "expiry_moved")
        return series

    listings = underlying.state.listings
    for series_day in underlying.today.series_days.values():
        series_day.series = moved(series_day.series)
    listings.announced_series = [moved(series) for series in listings.announced_series]
