"""Finds shares by any of their names, and series by their symbols or their strikes."""

import datetime as dt
from typing import Any

from cierre.board.deployment_reader import DeploymentReader
from cierre.board.market_days import Named
from cierre.rules.symbols import name_key

SERIES_SHOWN_MAX = 12


def _rank(series: Named, key: str, open_share: str | None) -> tuple[object, ...]:
    spelt = name_key(series.symbol)
    return (
        spelt != key,
        series.underlying != open_share,
        not spelt.startswith(key),
        series.strike is not None,
        series.underlying,
        series.expiry,
        series.symbol,
    )


def search(
    reader: DeploymentReader, query: str, open_share: str | None, date: dt.date | None, priced: set[Named]
) -> dict[str, Any]:
    """The shares and series that match, whatever the case, spaces and stars. Those that start so come first.

    The series are those listed now and those `priced` on `date`, which may have expired or been adjusted since.
    """
    key = name_key(query)
    names = sorted((not alias.startswith(key), name) for alias, name in reader.rules.aliases.items() if key in alias)
    shares = list(dict.fromkeys(name for _, name in names))
    listed = {
        Named(name, each.symbol, each.expiry, each.strike)
        for name in reader.underlyings
        for each in reader.deployment.series(name)
    }
    series = [
        each for each in listed | priced if key in name_key(each.symbol) or str(each.strike or "").startswith(key)
    ]
    series.sort(key=lambda each: _rank(each, key, open_share))
    return {
        "shares": shares,
        "series": [each._asdict() | {"date": date if each in priced else None} for each in series[:SERIES_SHOWN_MAX]],
        "count": len(series),
        "exact": bool(series) and name_key(series[0].symbol) == key,
        "underlyings": sorted({*shares, *(each.underlying for each in series)}),
    }
