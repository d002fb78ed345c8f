"""The strikes that the share's close calls for (options terms I.5 and I.6)."""

import datetime as dt
import math
from decimal import Decimal

from msgspec.structs import replace

from cierre.codes import AlertCode
from cierre.engine.series import listing
from cierre.engine.state.clearing import FLAT
from cierre.engine.state.events import DatedClose
from cierre.engine.state.series import SERIES_MAX
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules import strikes, symbols
from cierre_schemas.fields import Style


def list_for_close(underlying: Underlying, close: DatedClose) -> None:
    """Lists what this close calls for, to trade from today. A correction undoes what only the wrong close listed."""
    _list(underlying, close, None)


def list_without_close(underlying: Underlying, date: dt.date) -> None:
    """Terms I.5: a quarter joins even if that day has no close. The last one stands in until it comes."""
    if close := underlying.state.share.last_close:
        _list(underlying, close._replace(date=date), None, only_new_quarters=True)


def list_around(underlying: Underlying, close: DatedClose) -> None:
    """Lists standard series after an adjustment, in the expiries that have more than today to run."""
    _list(underlying, close, "adjustment")


def _list(underlying: Underlying, close: DatedClose, reason: str | None, only_new_quarters: bool = False) -> None:
    code = listing.class_of_kind(underlying, "option")
    today = underlying.today
    if code is None or not listing.lists_itself(underlying, code):
        return
    cycle = listing.cycle(underlying)
    for (nominal, style), chain in sorted(_chains(today, cycle, close.date).items()):
        if reason and underlying.calendar.expiry_of(nominal) <= today.date:
            continue
        in_cycle = nominal in cycle and style == "american"
        listed = _ladder_before(chain, close.date, in_cycle)
        if only_new_quarters and (listed or not in_cycle):
            continue
        replaced = [each for each in chain if each.series.ladder_close == close.date]
        wanted = _strikes(underlying, code, close.price, listed, in_cycle, len(replaced))
        for series_day in replaced:
            if series_day.series.strike not in wanted:
                _take_off_ladder(underlying, series_day)
        why = reason or ("ladder" if listed else "quarterly")
        listing.add(underlying, code, nominal, today.date, why, wanted, style, close.date)


def _chains(today: Day, cycle: list[dt.date], close_date: dt.date) -> dict[tuple[dt.date, Style], list[SeriesDay]]:
    """The standard options, by expiry and style. European ones count only if this very close listed them."""
    chains: dict[tuple[dt.date, Style], list[SeriesDay]] = {(friday, "american"): [] for friday in cycle}
    for series_day in today.series_days.values():
        series = series_day.series
        if series.style == "american" or (series.style and series.ladder_close == close_date and not series.adjusted):
            chains.setdefault((series.nominal, series.style), []).extend(() if series.adjusted else [series_day])
    return chains


def _ladder_before(chain: list[SeriesDay], close_date: dt.date, in_cycle: bool) -> list[Decimal]:
    """The strikes that the chain had without that day's close.

    An announced strike may lie far from the rest, so a quarter's ladder goes on as if it were not there.
    """
    listed = {
        series.strike
        for series in (each.series for each in chain)
        if series.strike and (series.ladder_close not in (None, close_date) or (series.announced and not in_cycle))
    }
    return sorted(listed)


def _take_off_ladder(underlying: Underlying, series_day: SeriesDay) -> None:
    """The listing is cancelled if the day has not opened and nobody holds the series."""
    today = underlying.today
    series = series_day.series
    used = series.announced or series_day.clearing.total != FLAT
    is_withdrawn = series_day.withdrawn_at is not None
    if used or is_withdrawn or underlying.day_before(series_day) or today.phase != Phase.PENDING:
        series_day.series = replace(series, ladder_close=None)
        return
    del today.series_days[series.symbol]
    listing.publish_end(underlying, series, "listing_cancelled")


def _strikes(
    underlying: Underlying, code: str, close: Decimal, listed: list[Decimal], in_cycle: bool, replaced: int = 0
) -> list[Decimal]:
    today = underlying.today
    terms = underlying.today.terms[code]
    room = (SERIES_MAX + replaced - len(today.series_days) - len(underlying.state.listings.announced_series)) // 2
    wanted = strikes.strikes_to_add(terms, close, listed, max(room, 0))
    if wanted is not None and strikes.needs_centre(terms, close, listed, wanted, in_cycle):
        centre = strikes.strikes_to_add(terms, close, [], max(room - len(wanted), 0))
        wanted = None if centre is None else sorted({*wanted, *centre} - {*listed})
    if wanted is None:
        message = f"A close of {close} calls for more than {SERIES_MAX} series, so none was added. Check the close."
        underlying.alert(today, AlertCode.STRIKES_NOT_LISTED, message, class_code=code)
        return []
    fitting = [each for each in wanted if symbols.strike_digits(each, terms.strike_scale) <= symbols.STRIKE_DIGITS_MAX]
    if len(fitting) < len(wanted):
        message = f"Strikes from {wanted[len(fitting)]} do not fit a symbol's five digits. Raise `strike_scale`."
        underlying.alert(today, AlertCode.STRIKES_NOT_LISTED, message, class_code=code)
    return fitting


def list_announced_expiries(underlying: Underlying) -> None:
    """Gives strikes to the expiries that were announced without any, once there is a close."""
    listings = underlying.state.listings
    today = underlying.today
    if close := underlying.state.share.close_before(today.date):
        for announced in listings.announced_expiries:
            code, nominal, style = announced
            if underlying.calendar.expiry_of(nominal) < today.date:
                listing.alert_unlisted(underlying, announced, "their expiry has passed")
                continue
            wanted = _strikes(underlying, code, close.price, [], in_cycle=False)
            listing.add(underlying, code, nominal, today.date, "announced", wanted, style, close.date, math.inf)
        listings.announced_expiries = []
