"""The series that the exchange says it has, or has withdrawn."""

import datetime as dt
from decimal import Decimal

from msgspec.structs import replace

import cierre_schemas as schemas
from cierre.codes import AlertCode, RejectCode
from cierre.engine.series import listing, withdrawals
from cierre.engine.state.market import HORIZON_DAYS, fingerprint
from cierre.engine.state.series import SERIES_MAX, Series
from cierre.engine.state.snapshot import Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.intake.numbers import in_ticks
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules import symbols
from cierre.rules.calendar import local, third_friday
from cierre.rules.money import CENTAVO, plain
from cierre.text import shown

ROUND_STRIKE = Decimal("0.50")


def row_key(time: float, symbol: str, expiry: dt.date | None, strike: Decimal | None, size: Decimal | None) -> bytes:
    """What a `series` and the `official_price` of the same row of the exchange's board have in common."""
    return fingerprint(["rejected row", time, symbol, expiry, *(each and plain(each) for each in (strike, size))])


def _invalid(message: str) -> Rejection:
    return Rejection(RejectCode.INVALID_SERIES, message)


def _described(underlying: Underlying, record: schemas.Series, first_day: dt.date) -> Series:
    """The series as the record has it, not yet numbered. Its symbol is the plain one if the record gives none."""
    is_future = record.kind == "future"
    expiry = record.expiry
    if (code := listing.class_of_kind(underlying, kind := "future" if is_future else "option")) is None:
        raise Rejection(RejectCode.UNKNOWN_CLASS, f"{underlying.state.name} has no {kind} class; --config adds classes")
    if is_future and (record.strike is not None or record.style):
        raise _invalid("a future has no `strike` or `style`")
    if not is_future and record.strike is None:
        raise _invalid(f"a {record.kind} needs a `strike`")
    if record.size is not None and record.size <= 0:
        raise _invalid(f"`size` must be above zero: {record.size}")
    terms = underlying.market.rules.classes[code].on(first_day)
    nominal = underlying.calendar.nominal(expiry)
    strike = None if record.strike is None else in_ticks(record.strike, "strike", CENTAVO) * CENTAVO
    style = None if is_future else record.style or "american"
    size = plain(record.size or Decimal(terms.size))
    is_standard = size == terms.size and "-" not in (record.symbol or "")
    if strike and is_standard and symbols.strike_digits(strike, terms.strike_scale) > symbols.STRIKE_DIGITS_MAX:
        raise _invalid(f"strike {strike} needs over five digits; raise `strike_scale`")
    marked = None if record.symbol and symbols.hides_style(symbols.tidy(record.symbol), style) else style
    usual = symbols.symbol_of(code, record.kind, strike, nominal, marked, terms.strike_scale)
    symbol = symbols.tidy(record.symbol or usual)
    if not symbols.fits(symbol, usual, size == terms.size):
        raise _invalid(f"the symbol {shown(record.symbol)} does not fit this series, which is {usual} by the terms")
    return Series(
        *(0, code, record.kind, symbol, expiry, nominal, size, first_day, strike, style),
        adjusted=symbols.stem(symbol) != usual or size != terms.size,
        announced=strike is not None,
        stated_as=symbol if record.symbol else None,
    )


def _same_terms(known: Series, wanted: Series) -> bool:
    return (known.strike, known.kind, known.style) == (wanted.strike, wanted.kind, wanted.style) and (
        known.nominal == wanted.nominal or wanted.expiry in (known.expiry, *(old.date for old in known.former_expiries))
    )


def _match(candidates: list[Series], wanted: Series, sized: bool) -> Series | None:
    """The candidate that the exchange means. Cierre may have it under another symbol, as it has each adjusted one."""
    alike = [known for known in candidates if _same_terms(known, wanted)]
    if wanted.kind == "future":
        return next(iter(alike), None)
    name = wanted.stated_as
    same_size = _of_same_size(alike, wanted, sized)
    for each in alike:
        if name and name in (each.symbol, each.stated_as) and (not sized or each in same_size):
            return each
    unclaimed = [each for each in same_size if not (name and each.stated_as)]
    looks_adjusted = wanted.adjusted or wanted.symbol != symbols.stem(wanted.symbol)
    return min(unclaimed, key=lambda each: each.adjusted != looks_adjusted, default=None)


def _of_same_size(alike: list[Series], wanted: Series, sized: bool) -> list[Series]:
    if not sized:  # With no size, an odd strike is more likely the adjusted series than a new one beside it.
        return [each for each in alike if not each.adjusted or (each.strike or 0) % ROUND_STRIKE]
    if exactly := [each for each in alike if each.size == wanted.size]:
        return exactly
    return [each for each in alike if wanted.adjusted and each.adjusted and symbols.sizes_agree(each.size, wanted.size)]


def state_series(underlying: Underlying, record: schemas.Series, time: float) -> None:
    today = underlying.today
    calendar = underlying.calendar
    first_day = today.date if today.phase < Phase.CLOSED else calendar.after(today.date)
    wanted = replace(_described(underlying, record, first_day), stated_at=time)
    row = row_key(time, wanted.symbol, record.expiry, record.strike, record.size)
    for day in underlying.state.days:  # What stood in its way may have gone since.
        day.seen.discard(row)
    try:
        _state(underlying, record, wanted, time)
    except Rejection as rejection:
        if rejection.code != RejectCode.SUPERSEDED:
            today.seen.add(row)
        raise


def _state(underlying: Underlying, record: schemas.Series, wanted: Series, time: float) -> None:
    today = underlying.today
    sized = record.size is not None
    if time < max(today.adjustments.at, today.adjustments.earlier_at):
        opened = [each.before_open for each in today.series_days.values() if each.before_open]
        if not record.withdrawn and (then := _match(opened, wanted, sized)):
            if sized and not symbols.sizes_agree(then.size, wanted.size):
                raise _invalid(
                    f"{then.symbol} had a size of {then.size}, not {wanted.size}, and has been adjusted since"
                )
            raise Repeat
        raise Rejection(RejectCode.SUPERSEDED, "the share has been adjusted since; state the series as it now stands")
    known = _match(underlying.live_series(), wanted, sized)
    if known is None:
        if record.withdrawn and time < today.start and local(time).date() <= wanted.expiry < today.date:
            raise Rejection(RejectCode.TOO_LATE, f"the series of {wanted.expiry} had expired when this came")
        _check_expiry(underlying, wanted, time, sized)
    withdrawals.check_newer(underlying, known or wanted, time)
    for day in underlying.state.days[-2:] if wanted.kind == "future" and not record.withdrawn else ():
        day.references.has_board |= day.timetable.close <= time and day.phase < Phase.LOCKED
    if record.withdrawn:
        withdrawals.withdraw(underlying, known or wanted, time)
    elif known is None:
        _bring_in(underlying, wanted, sized)
    elif sized and known.size != wanted.size:
        _resize(underlying, known, wanted)
    elif wanted.stated_as not in (None, known.symbol) and _is_provisional(underlying, known) and known.strike:
        _bring_in(underlying, wanted, sized, known)
    elif _drops_mark(known, wanted):
        if _is_used(underlying, known):
            raise _invalid(f"the series has trades or positions as {known.symbol}, and keeps that symbol")
        _bring_in(underlying, wanted, sized, known)
    else:
        _confirm(underlying, known, wanted)


def _check_expiry(underlying: Underlying, wanted: Series, time: float, sized: bool) -> None:
    """The exchange's evening board still has the series that expired that day, and they are no fault."""
    calendar = underlying.calendar
    expiry = wanted.expiry
    date = local(time).date()
    timetable = calendar.timetable(date)
    last_session = date if timetable and time >= timetable.open else calendar.on_or_before(date - dt.timedelta(1))
    if (day := underlying.day(last_session)) and day.phase >= Phase.FINAL:
        ended = [each.series for each in day.series_days.values() if each.series.expiry == day.date]
        if _match(ended, wanted, sized):
            raise Repeat
    if expiry == last_session < wanted.first_day:
        raise Repeat
    if expiry < wanted.first_day:
        raise _invalid(f"its `expiry`, {expiry}, is in the past: the next session is on {wanted.first_day}")
    if not calendar.is_business_day(expiry):
        raise _invalid(f"its `expiry`, {expiry}, is not a business day")
    if (expiry - wanted.first_day).days >= HORIZON_DAYS:
        raise _invalid(f"its `expiry`, {expiry}, is more than five years away")
    if time < (underlying.state.listings.delisted_at or 0):
        raise Rejection(RejectCode.SUPERSEDED, "an early expiry has ended every series since")


def _series_days(underlying: Underlying, series: Series) -> list[SeriesDay]:
    return [found for day in underlying.state.days[-2:] if (found := day.find(series))]


def _drops_mark(known: Series, wanted: Series) -> bool:
    """Whether a European option is to lose its E. As a second name only, that could be an American option's symbol."""
    return symbols.hides_style(wanted.symbol, wanted.style) and not symbols.hides_style(known.symbol, known.style)


def _is_provisional(underlying: Underlying, series: Series) -> bool:
    """Whether Cierre listed it unasked, and nothing has happened in it. The exchange's word then comes first."""
    return not (_is_used(underlying, series) or series.stated_at or series.adjusted or series.announced)


def _is_used(underlying: Underlying, series: Series) -> bool:
    days = _series_days(underlying, series)
    # Positions in a future can be of any size until they have been marked.
    marked = series.strike is not None or any(each.pricing.previous_price is not None for each in days)
    return any(each.trading.trades or (marked and each.clearing.accounts) for each in days)


def _confirm(underlying: Underlying, known: Series, wanted: Series) -> None:
    series = replace(
        known,
        announced=known.announced or wanted.announced,
        stated_at=max(known.stated_at, wanted.stated_at),
        stated_as=wanted.stated_as or known.stated_as,
    )
    listing.restate(underlying, series)
    if not withdrawals.take_back(underlying, series):
        raise Repeat


def _resize(underlying: Underlying, known: Series, wanted: Series) -> None:
    if not _is_provisional(underlying, known):
        raise _invalid(f"{known.symbol} has a size of {known.size}, and cannot also have {wanted.size}")
    time = wanted.stated_at
    series = replace(known, size=wanted.size, adjusted=True, stated_at=time, restated_at=time)
    listing.restate(underlying, series)
    for series_day in _series_days(underlying, series):  # The day before takes its official price by these terms.
        series_day.series = replace(series_day.series, size=series.size, adjusted=True, restated_at=time)
    if not withdrawals.take_back(underlying, series):
        listing.publish(underlying, series, "exchange")


def _bring_in(underlying: Underlying, wanted: Series, sized: bool, replaced: Series | None = None) -> None:
    live = [each for each in underlying.live_series() if each.expiry >= wanted.first_day and each is not replaced]
    if len(live) >= SERIES_MAX:
        raise Rejection(RejectCode.LIMIT_EXCEEDED, f"an underlying has {SERIES_MAX} series at most")
    holder = next((each for each in live if wanted.symbol in (each.symbol, each.stated_as)), None)
    if wanted.stated_as is None:
        wanted = _with_free_symbol(underlying, wanted, live, is_taken=holder is not None)
        holder = None
    elif holder:
        _check_makes_way(underlying, holder, wanted)
    if replaced or holder or underlying.state.listings.withdrawn:
        wanted = replace(wanted, restated_at=wanted.stated_at)
    for each in filter(None, (replaced, holder)):
        withdrawals.remove(underlying, each, wanted.stated_at, "listing_cancelled")
    if not withdrawals.restore(underlying, wanted, sized):
        listing.enter(underlying, wanted, "exchange")
    if wanted.nominal != (usual := third_friday(wanted.expiry.year, wanted.expiry.month)):
        message = f"A series was stated to expire on {wanted.expiry}, not on the third Friday, {usual}. It is listed."
        underlying.alert(
            underlying.today, AlertCode.UNUSUAL_EXPIRY, message, class_code=wanted.class_code, expiry=wanted.expiry
        )
    if holder and holder.strike:  # The terms still call for it, now under another symbol.
        listing.add(
            underlying,
            *(holder.class_code, holder.nominal, wanted.first_day, "ladder", [holder.strike], holder.style),
            holder.ladder_close,
        )


def _with_free_symbol(underlying: Underlying, wanted: Series, live: list[Series], is_taken: bool) -> Series:
    """The exchange has given no symbol, so the series gets the plain one if it may, and else a numbered one."""
    is_option = wanted.strike is not None
    plain_is_free = listing.has_plain_symbols(underlying, wanted.nominal, wanted.first_day, is_option)
    if is_taken or not plain_is_free or (is_option and wanted.adjusted):
        return replace(wanted, symbol=symbols.numbered(wanted.symbol, {each.symbol for each in live}))
    return wanted


def _check_makes_way(underlying: Underlying, holder: Series, wanted: Series) -> None:
    """Only an option that is provisional gives up its symbol to the exchange's series."""
    if holder.strike and _is_provisional(underlying, holder):
        return
    if _same_terms(holder, wanted):
        raise _invalid(f"{wanted.symbol} has a size of {holder.size}, and cannot also have {wanted.size}")
    strike = f" and a strike of {holder.strike}" if holder.strike else ""
    style = f"; it is {holder.style.capitalize()}" if holder.style and holder.style != wanted.style else ""
    raise _invalid(f"{wanted.symbol} is another series, with an expiry of {holder.expiry}{strike}{style}")
