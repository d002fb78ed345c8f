"""The instruments of the last few days, and which of them have changed since the last whole checkpoint."""

import datetime as dt
from collections.abc import Iterable

from cierre.errors import CierreError
from cierre.feeds.intra.state import Day, Instrument, Key, Market

DAYS_KEPT = 4
INSTRUMENTS_MAX = 400_000


class Instruments:
    def __init__(self, market: Market, known: Iterable[Instrument]) -> None:
        self.market = market
        dates = {day.date for day in market.days}
        self.by_key = {each.key: each for each in known if each.key[0] in dates}
        self.changed: set[Key] = set()
        #: Those of forgotten days whose messages were still waiting, until they have been reported.
        self.abandoned: list[Instrument] = []
        self._index()

    def _index(self) -> None:
        #: By date, and by a series' symbol or a share's name.
        self.by_name: dict[tuple[dt.date, str], Instrument] = {}
        for each in self.by_key.values():
            if name := each.series.symbol if each.series else each.share:
                self.by_name[each.key[0], name] = each
        self.waiting = sum(len(each.waiting) for each in self.by_key.values())

    def day(self, date: dt.date) -> Day:
        """The day least lately used is forgotten, not the earliest, so a packet with a wrong date does no harm."""
        days = self.market.days
        if not days or days[-1].date != date:
            day = next((each for each in days if each.date == date), Day(date))
            days[:] = [*(each for each in days if each is not day), day]
            if len(days) > DAYS_KEPT:
                self._forget(days.pop(0).date)
        return days[-1]

    def _forget(self, date: dt.date) -> None:
        for key in [key for key in self.by_key if key[0] == date]:
            self.changed.discard(key)
            if (instrument := self.by_key.pop(key)).waiting:
                self.abandoned.append(instrument)
        self.market.numbered = [each for each in self.market.numbered if each.expiry >= self.market.days[0].date]
        self._index()

    def to_change(self, key: Key) -> Instrument:
        self.day(key[0])
        if key not in self.by_key:
            if len(self.by_key) >= INSTRUMENTS_MAX:
                raise CierreError(
                    f"The packets name over {INSTRUMENTS_MAX:,} instruments, which is more than the BMV has. "
                    "Check that they are INTRA's, and the groups in --map."
                )
            self.by_key[key] = Instrument(key)
        self.changed.add(key)
        return self.by_key[key]
