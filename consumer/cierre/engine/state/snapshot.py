"""All that the engine remembers, put together from the structs of each of its parts.

These structs and those that they hold are the snapshot format: a new field needs a default.
"""

import dataclasses
import datetime as dt
from collections import Counter
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

from msgspec import Struct, field

from cierre.engine.state.alerts_raised import Raised
from cierre.engine.state.clearing import Clearing, Registered, SeriesClearing
from cierre.engine.state.events import DayAdjustments, DayReferences, Dispute, FieldsNoted, SeriesTrading, ShareFacts
from cierre.engine.state.prices import Publication, SeriesPricing, SeriesSettlement
from cierre.engine.state.series import Listings, Series
from cierre.rules.calendar import Timetable
from cierre.rules.terms import Rules, SessionChange, Terms
from cierre_schemas import RateCurve


class Phase(IntEnum):
    """The last of its deadlines that a day has passed."""

    PENDING = 0
    OPEN = 1
    CLOSED = 2
    PRELIMINARY = 3
    EXERCISED = 4
    FINAL = 5
    #: The next session has closed. Only an unanswered challenge or a waiting expiry can still move a price.
    LOCKED = 6


class SeriesDay(Struct, gc=False):
    """One series on one day. Thousands are made each day, so the collector is spared it and its parts: none may refer
    back to what holds it."""

    series: Series
    #: The series as it was until the open, if it was adjusted then.
    before_open: Series | None = None
    trading: SeriesTrading = field(default_factory=SeriesTrading)
    dispute: Dispute = field(default_factory=Dispute)
    pricing: SeriesPricing = field(default_factory=SeriesPricing)
    settlement: SeriesSettlement = field(default_factory=SeriesSettlement)
    clearing: SeriesClearing = field(default_factory=SeriesClearing)
    #: Set if the series does not go on to the next day, although it has not expired.
    withdrawn_at: float | None = None

    @property
    def price(self) -> Decimal | None:
        return self.settlement.published.price if self.settlement.published else None

    @property
    def has_history(self) -> bool:
        """Whether Cierre knows more of the series than its terms: an earlier price, or a trade."""
        return self.pricing.previous_price is not None or self.clearing.has_unmarked or self.trading.volume > 0

    @property
    def challenged(self) -> bool:
        return self.dispute.challenged_at is not None

    @property
    def expired(self) -> bool:
        return self.clearing.expired_at is not None


class Day(Struct):
    """A business day. Its facts are those stamped from `start`, the final run of the day before, until its own."""

    date: dt.date
    timetable: Timetable
    #: By class. A day keeps the terms that it began with.
    terms: dict[str, Terms]
    start: float = 0.0
    phase: Phase = Phase.PENDING
    #: By symbol.
    series_days: dict[str, SeriesDay] = {}
    #: The furthest that a trade has come behind the clock, in seconds.
    lateness: float = 0.0
    references: DayReferences = field(default_factory=DayReferences)
    adjustments: DayAdjustments = field(default_factory=DayAdjustments)
    #: Fingerprints of the rarer records applied, and of the alerts raised.
    seen: set[bytes] = set()
    #: Whether the check for missing inputs has been made, some minutes after the close.
    inputs_checked: bool = False
    #: The alerts and rejects from `start` to this day's final run, whichever day they concern.
    raised: Raised = field(default_factory=Raised)
    #: The symbols of the series that have been dropped from it, and whose deliveries had been made.
    delivered: list[str] = []
    #: Whether a release with no invariants began it. One that it breaks then raises an alert, and stops nothing.
    inherited: bool = False

    def is_trading(self, clock: float) -> bool:
        """A day whose close was put off after it had passed stays `CLOSED`, and trades all the same."""
        return self.phase == Phase.OPEN or (self.phase == Phase.CLOSED and clock < self.timetable.close)

    @property
    def inputs_are_due(self) -> bool:
        return self.inputs_checked or self.phase >= Phase.FINAL

    def awaits_expiry(self, series_day: SeriesDay) -> bool:
        return series_day.series.expiry == self.date and not series_day.expired

    def defers(self, series_day: SeriesDay) -> bool:
        """Whether positions are marked to the exchange's price for the day, if there is one, and not to Cierre's.

        They are where Cierre has no price. They also are on the day that it takes a series over, if it has nothing
        but the close to go on: the theoretical price that follows from a close alone is not a day's pricing.
        """
        series = series_day.series
        published = series_day.settlement.published
        if not self.references.has_board or series.expiry == self.date:
            return False
        if published is None or published.price is None:
            return True
        is_new = self.start and series.first_day >= self.date
        if published.method != "theoretical" or is_new or series_day.has_history:
            return False
        # With no official price there is none to stand in. The series is then left with no price, and so with an alert
        # if it is held, unless Cierre was following the share already.
        return bool(series_day.settlement.official) or not any(each.has_history for each in self.series_days.values())

    def mark(self, series_day: SeriesDay) -> Decimal | None:
        official = series_day.settlement.official
        return (official.price if official else None) if self.defers(series_day) else series_day.price

    def publication(self, series_day: SeriesDay) -> Publication | None:
        """How the price that positions are marked to was published, if that price is Cierre's own."""
        published = series_day.settlement.published
        if published is None or self.mark(series_day) != published.price:
            return None
        return Publication(published.method, published.status, published.revision)

    def add(self, series: Series) -> None:
        assert series.symbol not in self.series_days, "a series never takes the place of another"
        self.series_days[series.symbol] = SeriesDay(series)

    def find(self, series: Series) -> SeriesDay | None:
        """This very series, as it is now or was before the open. Another may have its symbol."""
        for found in (self.series_days.get(series.symbol), self.before_open(series.symbol)):
            if found and found.series.number == series.number:
                return found
        return None

    def before_open(self, symbol: str) -> SeriesDay | None:
        """The series that had this symbol until the day's adjustments."""
        found = self.series_days.get(self.adjustments.renamed.get(symbol, symbol))
        return found if found and (found.before_open or found.series).symbol == symbol else None

    def listed_at(self, symbol: str, time: float) -> SeriesDay | None:
        """The series that had this symbol at that time."""
        return self.before_open(symbol) if time < self.adjustments.at else self.series_days.get(symbol)

    def series_at(self, series_day: SeriesDay, time: float) -> Series:
        return series_day.before_open if series_day.before_open and time < self.adjustments.at else series_day.series


@dataclasses.dataclass(slots=True)
class UnderlyingState:
    """Not a Struct, whose fields are slower to set: every trade sets `clock`."""

    name: str
    clock: float
    #: Oldest first. The last is the first day that is not final; the rest may still be revised or deliver.
    days: list[Day]
    listings: Listings = dataclasses.field(default_factory=Listings)
    share: ShareFacts = dataclasses.field(default_factory=ShareFacts)
    clearing: Clearing = dataclasses.field(default_factory=Clearing)
    id_date: dt.date = dt.date.min
    id_counts: dict[str, int] = dataclasses.field(default_factory=dict)
    #: Rejects stamped after today's final run. They moved no clock, and belong to the next day.
    raised_ahead: Raised = dataclasses.field(default_factory=Raised)
    #: The id of the last output of each kind in each era, by the kind followed by the era.
    last_ids: dict[str, str] = dataclasses.field(default_factory=dict)
    #: How many outputs of each kind it published before `id_date`, and since when. Earlier releases kept no count.
    earlier_counts: dict[str, int] = dataclasses.field(default_factory=dict)
    counted_since: dt.date | None = None

    def output_counts(self) -> tuple[dt.date, dict[str, int]]:
        """The day from which its outputs have been counted, and how many of each kind there have been."""
        return self.counted_since or self.id_date, dict(Counter(self.earlier_counts) + Counter(self.id_counts))


class TimedSession(NamedTuple):
    time: float
    change: SessionChange


class MarketState(Struct):
    curves: list[RateCurve] = []
    #: Oldest first.
    sessions: list[TimedSession] = []
    session_fingerprints: list[bytes] = []
    unknown_fields: FieldsNoted = field(default_factory=FieldsNoted)
    #: The latest time to which every underlying has been moved.
    clock: float = 0.0
    #: The last few days' alerts and rejects that belong to no underlying.
    raised: dict[dt.date, Raised] = {}
    #: The register: each account's last few entries, oldest first.
    accounts: dict[str, list[Registered]] = {}


class RejectedRecord(NamedTuple):
    time: float
    fingerprint: bytes
    code: str


class Restored(Struct):
    """What the files of the last restore held that may yet be sent again."""

    #: The rejected records of which no copy has come since.
    rejected: list[RejectedRecord] = []
    #: The inputs that have still to be applied: how many have each fingerprint, and the latest time among them.
    pending: dict[bytes, int] = {}
    pending_until: float = 0.0


class EngineState(Struct):
    rules: Rules
    market: MarketState
    underlyings: dict[str, UnderlyingState] = {}
    #: By underlying, then bucket: how many rejects there have been. It keeps their ids unique.
    reject_counts: dict[str, dict[int, int]] = {}
    #: Ends every id. It is empty until a restore, which makes up a new one, such as `@5f0c2a9e41d7`.
    era: str = ""
    #: The latest records to be rejected.
    rejected: list[RejectedRecord] = []
    restored: Restored = field(default_factory=Restored)
