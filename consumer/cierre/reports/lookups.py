"""Prices, series and positions, as the rows that the commands of those names print."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from cierre.engine.state.standing import Standing
from cierre.reports.bulletin import prices_of
from cierre.reports.statement import sole_members
from cierre.rules.money import EXACT
from cierre_schemas import Output, PositionReport, SettlementPrice
from cierre_schemas.series import ListedSeries


class PriceRow(NamedTuple):
    underlying: str
    symbol: str
    expiry: dt.date
    kind: str
    strike: Decimal | None
    date: dt.date
    price: Decimal | None
    previous_price: Decimal | None
    change: Decimal | None
    method: str
    status: str
    revision: int
    volume: int | None
    open_interest: int


def price_rows(outputs: Iterable[Output], date: dt.date) -> list[PriceRow]:
    rows = []
    for each in prices_of(outputs, date):
        now, before = each.price, each.previous_price
        change = None if now is None or before is None else EXACT.subtract(now, before)
        series = each.underlying, each.symbol, each.expiry, each.kind, each.strike
        publication = each.method, each.status, each.revision
        rows.append(PriceRow(*series, date, now, before, change, *publication, each.volume, each.open_interest))
    return rows


class SeriesRow(NamedTuple):
    underlying: str
    symbol: str
    expiry: dt.date
    kind: str
    strike: Decimal | None
    style: str | None
    size: Decimal
    first_day: dt.date | None
    status: str | None


def series_rows(
    standings: Sequence[Standing],
    live: Mapping[str, list[ListedSeries]],
    outputs: Iterable[Output],
    date: dt.date | None,
) -> list[SeriesRow]:
    """A day that is final had the series that it priced. A later one has those of today that reach it."""
    ended = {each.underlying for each in standings if date and each.final_date and date <= each.final_date}
    rows = {
        (name, each.symbol): SeriesRow(
            name, each.symbol, each.expiry, each.kind, each.strike, each.style, each.size, each.first_day, each.status
        )
        for name, listed in live.items()
        for each in listed
        if name not in ended and (date is None or each.first_day <= date <= each.expiry)
    }
    known = {(name, each.symbol, each.expiry): each for name, listed in live.items() for each in listed}
    for price in outputs:
        if isinstance(price, SettlementPrice) and price.underlying in ended:
            still = known.get((price.underlying, price.symbol, price.expiry))
            style, first_day = (still.style, still.first_day) if still else (price.inputs.style, None)
            terms = price.expiry, price.kind, price.strike, style, price.size
            rows[price.underlying, price.symbol] = SeriesRow(price.underlying, price.symbol, *terms, first_day, None)
    return sorted(
        rows.values(),
        key=lambda row: (row.underlying, row.kind != "future", row.expiry, row.kind, row.strike or 0, row.symbol),
    )


class PositionRow(NamedTuple):
    member: str | None
    account: str
    underlying: str
    symbol: str
    expiry: dt.date
    date: dt.date
    long: int
    short: int


def reported_days(standings: list[Standing]) -> list[dt.date | None]:
    """Where the latest reports are: on the last final day and, after an adjustment, on the day in progress."""
    return [date for each in standings for date in (each.final_date, each.date)]


def position_rows(
    standings: Sequence[Standing],
    live: Mapping[str, list[ListedSeries]],
    outputs: Sequence[Output],
    date: dt.date | None,
) -> list[PositionRow]:
    """Those at the end of `date`. With no date: the latest that were reported, in the series that are listed now."""
    reports = [each for each in outputs if isinstance(each, PositionReport)]
    members = sole_members(reports)
    if date:
        reports = [each for each in reports if each.reason == "end_of_day"]
    else:
        final = {each.underlying: each.final_date or dt.date.min for each in standings}
        listed = {(each.symbol, each.expiry) for series in live.values() for each in series}
        # A future keeps its symbol through an adjustment, and the later day's report then replaces the earlier.
        reports = [
            each
            for each in sorted(reports, key=lambda report: report.date)
            if (each.symbol, each.expiry) in listed
            and (
                each.date == final[each.underlying]
                if each.reason == "end_of_day"
                else each.date > final[each.underlying]
            )
        ]
    latest = {(each.account, each.underlying, each.expiry, each.symbol): each for each in reports}
    return [
        PositionRow(
            each.member or members.get(account), account, name, symbol, expiry, each.date, each.long, each.short
        )
        for (account, name, expiry, symbol), each in sorted(latest.items())
        if each.long or each.short
    ]
