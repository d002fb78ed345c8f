"""One share's prices of one day, beside the exchange's. Only the last few that were opened are kept."""

import datetime as dt
from typing import NamedTuple

from cierre.board.answers import Recent
from cierre.board.deployment_reader import DeploymentReader
from cierre.reports.bulletin import bulletin_order
from cierre.reports.reconciliation import Comparison, Reconciliation
from cierre.rules.symbols import class_of, tidy
from cierre_schemas import SettlementPrice

DAYS_KEPT = 8


class ShareDay(NamedTuple):
    #: Both are by symbol. The prices are the latest revisions, in the bulletin's order.
    prices: dict[str, SettlementPrice]
    comparisons: dict[str, Comparison]


class ShareDays:
    def __init__(self, reader: DeploymentReader) -> None:
        self._reader = reader
        self._kept = Recent[ShareDay](DAYS_KEPT)

    async def load(self, underlying: str, date: dt.date) -> ShareDay:
        key = (underlying, date)
        revision = self._reader.deployment.revision(date, underlying)

        async def read_and_keep() -> ShareDay:
            return self._kept.put(key, revision, await self._read(underlying, date))

        return self._kept.get(key, revision) or await self._reader.read_outputs((key, revision), read_and_keep)

    async def _read(self, underlying: str, date: dt.date) -> ShareDay:
        deployment = self._reader.deployment
        rules = self._reader.rules
        latest: dict[str, SettlementPrice] = {}
        async for outputs in deployment.outputs(date, ["settlement-prices"], underlying):
            latest |= {output.symbol: output for output in outputs if isinstance(output, SettlementPrice)}
        prices = sorted(latest.values(), key=bulletin_order)
        codes = {code for code, contract in rules.classes.items() if contract.underlying == underlying}
        official = (each for each in await deployment.official_prices(date) if class_of(tidy(each.symbol)) in codes)
        reconciliation = Reconciliation(date, rules)
        reconciliation.take([*prices, *official])
        comparisons = {
            row.symbol: row
            for row in reconciliation.comparisons()
            # A row with no method matched none of our prices. If we have one of that symbol, its terms are others.
            if row.method or row.symbol not in latest
        }
        return ShareDay({price.symbol: price for price in prices}, comparisons)
