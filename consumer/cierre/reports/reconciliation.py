"""One day's prices beside the exchange's."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from cierre.intake.rejections import Rejection
from cierre.intake.routing import Router
from cierre.rules import symbols
from cierre.rules.money import plain, round_to
from cierre.rules.terms import Rules
from cierre_schemas import OfficialPrice, SettlementPrice

AGREES = "agrees"
DIFFERS = "differs"
ONLY_OURS = "only in Cierre"
ONLY_OFFICIAL = "only official"


class Comparison(NamedTuple):
    """One series' two prices. `gap` is Cierre's less the official one."""

    underlying: str | None
    symbol: str
    expiry: dt.date | None
    price: Decimal | None
    official: Decimal | None
    gap: Decimal | None
    ticks: Decimal | None
    method: str | None
    verdict: str


class Reconciliation:
    """Takes the prices of both sides in the order in which they were published, and keeps those of one date."""

    def __init__(self, date: dt.date, rules: Rules) -> None:
        self._date = date
        self._rules = rules
        self._router = Router(rules)
        self._ours: dict[tuple[str, dt.date], SettlementPrice] = {}
        self._official: list[OfficialPrice] = []

    def take(self, messages: Iterable[object]) -> None:
        for message in messages:
            if isinstance(message, SettlementPrice) and message.date == self._date:
                self._ours[message.symbol, message.expiry] = message
            elif isinstance(message, OfficialPrice) and message.date == self._date:
                self._official.append(message)

    def _underlying(self, symbol: str) -> str | None:
        try:
            return self._router.by_symbol(symbol)
        except Rejection:
            return None

    def _compared(self, ours: SettlementPrice, official: Decimal | None, ticks_max: int | None) -> Comparison:
        series = ours.underlying, ours.symbol, ours.expiry
        if ours.price is None or official is None:
            verdict = ONLY_OURS if official is None else ONLY_OFFICIAL
            return Comparison(*series, ours.price, official, None, None, ours.method, verdict)
        if ticks_max is None:
            contract = self._rules.classes.get(symbols.class_of(ours.symbol) or "")
            ticks_max = contract.on(self._date).official_price_ticks if contract else 1
        gap = ours.price - official
        tick = ours.inputs.tick
        ticks = plain(round_to(abs(gap) / tick, Decimal("0.01")))
        verdict = DIFFERS if abs(gap) > ticks_max * tick else AGREES
        return Comparison(*series, ours.price, official, gap, ticks, ours.method, verdict)

    def comparisons(self, ticks_max: int | None = None) -> list[Comparison]:
        """A comparison for each series: the largest gap first, and then the series that only one side has priced."""
        by_underlying = defaultdict(list)
        for ours in self._ours.values():
            by_underlying[ours.underlying].append(ours)
        matched: dict[tuple[str, dt.date], Decimal] = {}
        unmatched: dict[object, Comparison] = {}
        # As in the engine, the newest counts; and of two with one time, the first.
        for record in sorted(self._official, key=lambda each: each.ts):
            symbol = symbols.tidy(record.symbol)
            price = plain(record.price, 2)
            name = self._underlying(symbol)
            terms = (record.expiry, record.strike, record.size)
            if found := symbols.identify(symbol, *terms, by_underlying.get(name or "", ())):
                matched[found.symbol, found.expiry] = price
            else:
                row = Comparison(name, symbol, record.expiry, None, price, None, None, None, ONLY_OFFICIAL)
                unmatched[symbol, terms] = row
        rows = [self._compared(ours, matched.get(key), ticks_max) for key, ours in self._ours.items()]
        return sorted(
            [*rows, *unmatched.values()],
            key=lambda row: (row.ticks is None, -(row.ticks or 0), row.verdict, row.symbol, row.expiry or dt.date.min),
        )
