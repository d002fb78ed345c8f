"""The whole market's series of one day, beside the exchange's prices. It is read only for a search or the gaps."""

import datetime as dt
from decimal import Decimal
from typing import NamedTuple

from cierre.board.answers import Recent
from cierre.board.deployment_reader import DeploymentReader
from cierre.reports.reconciliation import Comparison, Reconciliation
from cierre_schemas import SettlementPrice

DAYS_KEPT = 2


class Named(NamedTuple):
    """As much of a series as a search needs."""

    underlying: str
    symbol: str
    expiry: dt.date
    strike: Decimal | None


class MarketDay(NamedTuple):
    series: set[Named]
    #: The largest gap first, and then the series that only one side has priced.
    comparisons: list[Comparison]


class MarketDays:
    def __init__(self, reader: DeploymentReader) -> None:
        self._reader = reader
        self._kept = Recent[MarketDay](DAYS_KEPT)

    async def load(self, date: dt.date) -> MarketDay:
        reader = self._reader
        revision = tuple(reader.deployment.revision(date, name) for name in reader.underlyings)

        async def read_and_keep() -> MarketDay:
            return self._kept.put(date, revision, await self._read(date))

        return self._kept.get(date, revision) or await reader.read_outputs((date, revision), read_and_keep)

    async def _read(self, date: dt.date) -> MarketDay:
        deployment = self._reader.deployment
        reconciliation = Reconciliation(date, self._reader.rules)
        series: set[Named] = set()
        async for outputs in deployment.outputs(date, ["settlement-prices"]):
            prices = [output for output in outputs if isinstance(output, SettlementPrice)]
            series.update(Named(each.underlying, each.symbol, each.expiry, each.strike) for each in prices)
            reconciliation.take(prices)
        reconciliation.take(await deployment.official_prices(date))
        priced = [row for row in reconciliation.comparisons() if row.price is not None or row.official is not None]
        return MarketDay(series, priced)
