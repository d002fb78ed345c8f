"""One share on one day: every series, priced or not, with its change and its gap to the official price."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any

from cierre.board.days import ShareDay
from cierre.board.deployment_reader import DeploymentReader
from cierre.board.market import move
from cierre.engine.state.standing import Standing
from cierre.reports.reconciliation import DIFFERS
from cierre.rules.symbols import stem
from cierre_schemas import SettlementPrice
from cierre_schemas.fields import Style
from cierre_schemas.series import ListedSeries

DAYS_OFFERED = 5


@dataclass
class Extras:
    """What a page needs from other reads than its day's. Both are by symbol."""

    reasons: dict[str, str] = field(default_factory=dict)
    #: The prices of the `interest_date`.
    prices_before: dict[str, SettlementPrice] = field(default_factory=dict)


def interest_date(standing: Standing) -> dt.date | None:
    """The day whose open interest stands in for that of series with no price yet. An adjustment makes it void."""
    is_adjusted = any(action.takes_effect == standing.date for action in standing.actions)
    is_wanted = standing.stage != "final" and standing.priced < standing.listed
    return standing.final_date if is_wanted and not is_adjusted else None


def days_of(reader: DeploymentReader, standing: Standing | None) -> list[dt.date]:
    """The days that have prices, and the share's latest session even if it has none yet."""
    return sorted({*reader.deployment.dates(), *([standing.date] if standing else [])})


def _style(series: SettlementPrice) -> Style | None:
    """An option's style. A price that does not state it is American, unless its symbol has an E after the month."""
    if series.kind == "future":
        return None
    return series.inputs.style or ("european" if stem(series.symbol)[-2].isalpha() else "american")


def _published(price: SettlementPrice, still_waits: bool) -> dict[str, Any]:
    fields = "id", "price", "previous_price", "method", "revision", "volume", "open_interest"
    value = price.price
    previous = price.previous_price
    return {name: getattr(price, name) for name in fields} | {
        "style": _style(price),
        "status": price.status if value is not None else "waiting" if still_waits else "no price",
        "change": None if value is None or previous is None else value - previous,
        "volatility": price.inputs.volatility,
        "basket_close": price.inputs.basket_close,
    }


def _unpublished(series: ListedSeries, standing: Standing) -> dict[str, Any]:
    if series.first_day > standing.date:
        status = f"from {series.first_day}"
    else:
        status = {"closed": "waiting", "final": "no price"}.get(standing.stage, standing.stage)
    previous = series.price if series.date and series.date < standing.date else None
    return {"style": series.style, "status": status, "price": None, "previous_price": previous}


def _so_far(
    series: ListedSeries, volumes: tuple[float, dict[str, int]] | None, before: SettlementPrice | None
) -> dict[str, Any]:
    """What a series with no price has traded, and its open interest at the last final run. Each says as of when."""
    figures: dict[str, Any] = {}
    if volumes:
        figures |= {"volume": volumes[1].get(series.symbol, 0), "volume_at": volumes[0]}
    if before and before.expiry == series.expiry:
        figures |= {"open_interest": before.open_interest, "open_interest_date": before.date}
    return figures


def _terms(series: SettlementPrice | ListedSeries, sizes: dict[bool, int]) -> dict[str, Any]:
    adjusted = series.symbol != stem(series.symbol) or series.size != sizes.get(series.kind == "future")
    fields = "symbol", "kind", "expiry", "strike", "size"
    return {name: getattr(series, name) for name in fields} | {"adjusted": adjusted}


def _rows(
    reader: DeploymentReader, underlying: str, date: dt.date, day: ShareDay, extras: Extras
) -> list[dict[str, Any]]:
    standing = reader.deployment.standings.get(underlying)
    sizes = {
        contract.kind == "future": contract.on(date).size
        for contract in reader.rules.classes.values()
        if contract.underlying == underlying
    }
    still_waits = bool(standing and (date == standing.date or (date == standing.final_date and standing.overdue)))
    rows = {symbol: _terms(price, sizes) | _published(price, still_waits) for symbol, price in day.prices.items()}
    successors = []
    if standing and date == standing.date:
        volumes = reader.deployment.volumes(underlying)
        for series in reader.deployment.series(underlying):
            row = _terms(series, sizes) | _unpublished(series, standing)
            if series.first_day <= date:
                row |= _so_far(series, volumes, extras.prices_before.get(series.symbol))
            if series.symbol in rows and series.first_day > date:  # It takes the symbol of one that has just expired.
                successors.append(row)
            else:
                row = rows.setdefault(series.symbol, row)
            row["suspended"] = series.status == "suspended"
    for symbol in rows.keys() & (standing.challenged.get(date, {}) if standing else ()):
        rows[symbol] |= {"challenged": True, "challenge_reason": extras.reasons.get(symbol)}
    for symbol, comparison in day.comparisons.items():
        if symbol in rows and comparison.official is not None:
            rows[symbol] |= {
                "official": comparison.official,
                "gap": comparison.gap,
                "differs": comparison.verdict == DIFFERS,
            }
    return sorted([*rows.values(), *successors], key=lambda row: (row["expiry"], row["strike"] or 0, row["symbol"]))


def share_page(
    reader: DeploymentReader, underlying: str, date: dt.date | None, day: ShareDay, extras: Extras
) -> dict[str, Any]:
    """What the page of one share shows. `date` is None only while the market has no day at all."""
    standing = reader.deployment.standings.get(underlying)
    if standing and date == standing.date:
        closes = move(standing.close, standing.previous_close)
    else:  # An earlier close is known only as it was sent, so a move from it could be a split's.
        closes = move(standing.closes.get(date) if standing and date else None, None)
    return {
        "underlying": underlying,
        "date": date,
        "dates": sorted({*days_of(reader, standing)[-DAYS_OFFERED:], date}) if date else [],
        **closes,
        "series": _rows(reader, underlying, date, day, extras) if date else [],
        "announced": reader.deployment.announced(underlying) if standing and date == standing.date else None,
    }
