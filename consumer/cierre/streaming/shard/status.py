"""What the worker's loops report about themselves, for health checks and metrics."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, Literal, NamedTuple

from cierre.engine.engine import Engine
from cierre.engine.state.outbox import Counts
from cierre.engine.state.standing import Standing
from cierre.streaming.log import Stall
from cierre_schemas import TOPIC_OF, Output, SettlementPrice


@dataclass
class ShardStatus:
    state: Literal["recovering", "running", "retrying", "halted"] = "recovering"
    problem: str | None = None
    #: When the shard's loop last came round, on the monotonic clock.
    turned_at: float = 0.0
    stall: Stall = field(default_factory=Stall)
    lag: int = 0
    #: The open transactions that its inputs have long waited for.
    held_by: list[str] = field(default_factory=list)
    #: Why its deadlines are held, if the clocks disagree.
    wrong_clock: str | None = None
    #: How its underlyings stood at the last commit.
    standings: list[Standing] = field(default_factory=list)
    published_date: dt.date | None = None
    close_to_publication_seconds: float | None = None

    @property
    def without_price(self) -> int:
        return sum(standing.overdue for standing in self.standings)

    @property
    def heard_at(self) -> float:
        """When the loop last showed life. One that a quota holds back is slow, and not stuck."""
        return max(self.turned_at, self.stall.throttled_at)


@dataclass
class Totals:
    """Counts of what has been committed since the worker started."""

    counts: Counts = field(default_factory=Counts)
    failures: int = 0
    outputs: Counter[str] = field(default_factory=Counter)


class Published(NamedTuple):
    """What the metrics need of a transaction's outputs."""

    counts: Counter[str]
    #: The day of the last price that is the first of its series and day.
    first_price_date: dt.date | None

    @classmethod
    def of(cls, outputs: list[Output]) -> "Published":
        counts = Counter[str]()
        date = None
        for shape, run in groupby(outputs, type):
            alike: list[Any] = list(run)
            counts[TOPIC_OF[shape]] += len(alike)
            for price in alike if shape is SettlementPrice else ():
                if price.revision == 0 and price.status == "preliminary":
                    date = price.date
        return cls(counts, date)


def account_for(engine: Engine, published: Published, status: ShardStatus, totals: Totals, now: float) -> None:
    totals.counts += engine.outbox.take_counts()
    totals.outputs += published.counts
    if (date := published.first_price_date) and date != status.published_date:
        status.published_date = date
        if timetable := engine.underlyings.market.calendar.timetable(date):
            status.close_to_publication_seconds = now - timetable.close
