"""Prices, series and positions, as the rows that the commands of those names print."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from cierre.engine.state.standing import OpenPosition, Standing
from cierre.reports.bulletin import prices_of
from cierre.reports.memberships import Memberships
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
        now = each.price
        before = each.previous_price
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
    """The series listed on a day: those that it priced if it is final, or else those of today that reach it."""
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


def reported_positions(outputs: Iterable[Output], memberships: Memberships) -> list[OpenPosition]:
    """The positions at the end of the day that the outputs are of."""
    reports = (each for each in outputs if isinstance(each, PositionReport) and each.reason == "end_of_day")
    return [
        OpenPosition(
            each.member or memberships.member_at(each.account, each.ts.timestamp()),
            each.account,
            each.underlying,
            each.symbol,
            each.expiry,
            each.long,
            each.short,
        )
        for each in {(report.account, report.symbol, report.expiry): report for report in reports}.values()
    ]


def position_rows(positions: Sequence[OpenPosition], memberships: Memberships) -> list[OpenPosition]:
    """The positions in order of account, without those that are flat."""
    return [
        each._replace(member=each.member or memberships.member_at(each.account, math.inf))
        for each in sorted(positions, key=lambda each: (each.account, each.underlying, each.expiry, each.symbol))
        if each.long or each.short
    ]
