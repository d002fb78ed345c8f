"""Finds shares by any of their names, and listed series by their symbols."""

from typing import Any

from cierre.board.deployment_reader import DeploymentReader
from cierre.rules.symbols import name_key

SERIES_SHOWN_MAX = 12


def search(reader: DeploymentReader, query: str) -> dict[str, Any]:
    """The shares and series that match, whatever the case, spaces and stars. Those that start so come first."""
    key = name_key(query)
    names = sorted((not alias.startswith(key), name) for alias, name in reader.rules.aliases.items() if key in alias)
    shares = list(dict.fromkeys(name for _, name in names))
    series = sorted(
        (spelt != key, not spelt.startswith(key), each.kind != "future", name, each.expiry, each.symbol)
        for name in reader.underlyings
        for each in reader.deployment.series(name)
        if key in (spelt := name_key(each.symbol))
    )
    return {
        "shares": shares,
        "series": [{"underlying": name, "symbol": symbol} for *_, name, _, symbol in series[:SERIES_SHOWN_MAX]],
        "count": len(series),
        "exact": bool(series) and not series[0][0],
        "underlyings": sorted({*shares, *(name for *_, name, _, _ in series)}),
    }
