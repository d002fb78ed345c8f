"""Which series exist: the quarterly cycle, new series and their symbols, and expiries that move."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal
from functools import cache

from msgspec.structs import replace

from cierre.codes import AlertCode
from cierre.engine.series import suspension
from cierre.engine.state.series import AnnouncedExpiry, FormerExpiry, Series, withdrawal_key
from cierre.engine.state.snapshot import Day
from cierre.engine.state.underlying import Underlying
from cierre.errors import BrokenInvariant
from cierre.rules import symbols
from cierre.rules.calendar import DAY, QUARTERS_LISTED, is_quarterly
from cierre_schemas import Listing, SeriesStatus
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
    underlying.state.listings.unended[series.number] = series.symbol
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


def publish_end(underlying: Underlying, series: Series, reason: str | None = None) -> None:
    """`reason` says why it ends before its expiry."""
    if underlying.state.listings.unended.pop(series.number, None) is None:
        raise BrokenInvariant(underlying.state.name, series.symbol, underlying.today.date, "the series ends twice")
    stamp = underlying.stamp("series_status")
    underlying.publish(
        SeriesStatus(**stamp, symbol=series.symbol, expiry=series.expiry, status="expired", reason=reason)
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
    announced_at: float = 0.0,
) -> None:
    """Lists a future, or a call and a put at each strike, unless they are listed already.

    Strikes go on the ladder of `ladder_close`. Without one they count as announced. A series that has been withdrawn
    is listed again only if it was `announced_at` a later time.
    """
    wanted: list[tuple[SeriesKind, Decimal | None]] = [("future", None)]
    if strikes is not None:
        wanted = [(right, strike) for strike in strikes for right in symbols.RIGHTS]
    if not wanted:
        return
    listings = underlying.state.listings
    terms = underlying.market.rules.classes[code].on(first_day)
    expiry = max(underlying.calendar.expiry_of(nominal), first_day)
    live = series_on(underlying, first_day)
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
        if not listings.withdrawn or listings.withdrawn.get(withdrawal_key(series), 0.0) <= announced_at:
            taken.add(symbol)
            enter(underlying, series, reason)


def series_on(underlying: Underlying, date: dt.date) -> list[Series]:
    """The series that will not have ended by that day, as far as is known."""
    today = underlying.today
    going_on = [each.series for each in today.series_days.values() if each.withdrawn_at is None or date <= today.date]
    return [series for series in going_on + underlying.state.listings.announced_series if series.expiry >= date]


def _note_listed_again(today: Day, known: Series, announced: bool, ladder_close: dt.date | None) -> None:
    """A strike that was on a ladder may now be announced too, or the reverse."""
    if series_day := today.find(known):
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
    today = underlying.today
    if series.first_day > today.date:
        listings.announced_series.append(series)
    else:
        if series.symbol in today.series_days:
            taken = {each.symbol for each in underlying.live_series()}
            series = replace(series, symbol=symbols.numbered(symbols.stem(series.symbol), taken))
        today.add(series)
    publish(underlying, series, reason)
    suspension.announce_if_suspended(underlying, series)


def restate(underlying: Underlying, series: Series) -> None:
    """Replaces the terms of the live series that has this number and symbol."""
    listings = underlying.state.listings
    if series_day := underlying.today.find(series):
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
    for series_day in ended.series_days.values():
        if (series := series_day.series).expiry > ended.date:
            if series_day.withdrawn_at is None:
                today.add(series)
        elif is_quarterly(series.nominal):
            listings.last_quarter = max(listings.last_quarter, series.nominal)
    forgotten = str(ended.date - 7 * DAY)  # A closure can keep an expiry alive past its day.
    listings.withdrawn = {key: time for key, time in listings.withdrawn.items() if key > forgotten}


def begin_day(underlying: Underlying) -> None:
    """Brings in the series that start today, which is a day not yet open."""
    listings = underlying.state.listings
    today = underlying.today
    for series in listings.announced_series:
        if series.first_day > today.date:
            continue
        if series.symbol in today.series_days:  # The series that was to hand its symbol on has not ended after all.
            publish_end(underlying, series, "listing_cancelled")
            enter(underlying, series, "symbol_taken")
        else:
            today.add(series)
    listings.announced_series = [series for series in listings.announced_series if series.first_day > today.date]
    move_expiries(underlying)
    list_futures(underlying)


def delist(underlying: Underlying) -> None:
    """After an early expiry nothing more is listed, not even what had been announced."""
    listings = underlying.state.listings
    listings.delisted_at = underlying.state.clock
    for series in listings.announced_series:
        publish_end(underlying, series, "listing_cancelled")
    for announced in listings.announced_expiries:
        alert_unlisted(underlying, announced, "an early expiry has ended every series")
    listings.announced_series = []
    listings.announced_expiries = []


def alert_unlisted(underlying: Underlying, announced: AnnouncedExpiry, why: str) -> None:
    expiry = underlying.calendar.expiry_of(announced.nominal)
    message = f"The options announced for {expiry} get no strikes: {why}."
    underlying.alert(
        underlying.today, AlertCode.STRIKES_NOT_LISTED, message, class_code=announced.class_code, expiry=expiry
    )


def with_expiry(underlying: Underlying, series: Series, expiry: dt.date) -> Series:
    former = FormerExpiry(series.expiry, underlying.state.clock)
    return replace(series, expiry=expiry, former_expiries=(*series.former_expiries, former))


def move_expiries(underlying: Underlying) -> None:
    """Follows a change of calendar. An expiry whose new day has already ended falls on the next one."""

    @cache
    def expiry_of(nominal: dt.date) -> dt.date:
        return max(underlying.calendar.expiry_of(nominal), underlying.today.date)

    def moved(series: Series, is_withdrawn: bool = False) -> Series:
        if (expiry := expiry_of(series.nominal)) != series.expiry:
            series = with_expiry(underlying, series, expiry)
            if not is_withdrawn:
                publish(underlying, series, "expiry_moved")
        return series

    listings = underlying.state.listings
    for series_day in underlying.today.series_days.values():
        series_day.series = moved(series_day.series, is_withdrawn=series_day.withdrawn_at is not None)
    listings.announced_series = [moved(series) for series in listings.announced_series]
