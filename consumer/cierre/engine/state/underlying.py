"""One underlying at work: its state, the market around it, and the way out for what it decides."""

import datetime as dt
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from msgspec.structs import replace

from cierre.codes import AlertCode, RejectCode
from cierre.engine.state.events import TimedValue
from cierre.engine.state.market import Market, fingerprint
from cierre.engine.state.outbox import Outbox
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, Phase, SeriesDay, UnderlyingState
from cierre.intake.rejections import Rejection
from cierre.rules.adjustments import adjusted_price
from cierre.rules.calendar import Calendar, local
from cierre.rules.symbols import tidy
from cierre.text import shown
from cierre_schemas import Alert, CashFlow, Delivery, ExerciseNotice, Output, PositionReport

_OfAccounts = CashFlow | Delivery | ExerciseNotice | PositionReport


class Underlying:
    def __init__(self, state: UnderlyingState, market: Market, secret: bytes, outbox: Outbox) -> None:
        self.state = state
        self.market = market
        self.secret = secret
        self.outbox = outbox
        #: Replaced whenever something but a trade or a quote changes it, so that views need not be made again.
        self.version = object()
        #: No stated position or instruction that is kept is stamped later than this. The fast path leaves every
        #: trade up to this time to its handler.
        self.account_facts_until = state.clock
        #: By day and series number: the prices from and to which every account was last paid.
        self.paid_at: dict[tuple[dt.date, int], tuple[Decimal | None, Decimal | None]] = {}
        #: By day and series number: what has changed since the invariants were last checked, after it was published.
        self.unchecked: dict[tuple[dt.date, int], tuple[Day, SeriesDay]] = {}
        #: The series and prices from which the final notices of adjustment were last worked out.
        self.noticed_from: object = None
        self._now = -1.0, local(0)

    def touch(self) -> None:
        self.version = object()

    def note_account_fact(self, time: float) -> None:
        self.account_facts_until = max(self.account_facts_until, time)

    def note_change(self, day: Day, series_day: SeriesDay) -> None:
        """Has the invariants look at the series again, if its notices or its money have been published."""
        if day.phase >= Phase.FINAL or series_day.clearing.exercises:
            self.unchecked[day.date, series_day.series.number] = day, series_day
            self.outbox.corrected = True

    def publish(self, output: Output) -> None:
        if isinstance(output, Alert):
            self.today.raised.alert(output.code, output.message, output.symbol or "")
        elif isinstance(output, _OfAccounts) and output.date < self.today.date:
            output = self._restating(output)
        self.outbox.outputs.append(output)
        self.touch()

    def publish_all(self, day: Day, outputs: Sequence[CashFlow | PositionReport]) -> None:
        """Publishes many outputs of one day, at less cost than one by one."""
        if outputs:
            self.outbox.outputs += map(self._restating, outputs) if day.date < self.today.date else outputs
            self.touch()

    def _restating(self, output: _OfAccounts) -> _OfAccounts:
        raised = self.today.raised
        raised.restated.add(output.date)
        raised.restated_for.update(filter(None, [output.member]))
        return replace(output, after_final_run=True)

    def member_of(self, day: Day, account: str) -> str | None:
        """The member under which to publish something of the account's for that day."""
        return self.market.register.member(account, day.timetable.final, self.state.clearing.member_of(account))

    def member_for(self, day: Day, account: str, published_under: str | None) -> str | None:
        """The member to which something that has been published now belongs. Only the register moves it."""
        return self.market.register.member(account, day.timetable.final, published_under)

    @property
    def now(self) -> dt.datetime:
        if self._now[0] != self.state.clock:
            self._now = self.state.clock, local(self.state.clock)
        return self._now[1]

    @property
    def calendar(self) -> Calendar:
        return self.market.calendar

    @property
    def today(self) -> Day:
        """The first day that is not final. From `final` on, that is the next business day."""
        return self.state.days[-1]

    @property
    def previous(self) -> Day | None:
        return self.state.days[-2] if len(self.state.days) > 1 else None

    @property
    def latest_session(self) -> Day:
        """The last day to have opened, or the first if none has."""
        return self.previous if self.today.phase == Phase.PENDING and self.previous else self.today

    def live_series(self) -> list[Series]:
        return [
            series_day.series for series_day in self.today.series_days.values()
        ] + self.state.listings.announced_series

    def day(self, date: dt.date) -> Day | None:
        for day in reversed(self.state.days):
            if day.date == date:
                return day
        return None

    def revisable_day(self, date: dt.date) -> Day:
        day = self.day(date)
        if day is None or day.phase == Phase.LOCKED:
            raise self.out_of_reach(date)
        return day

    def out_of_reach(self, date: dt.date) -> Rejection:
        if not self.calendar.is_business_day(date):
            return Rejection(RejectCode.NOT_BUSINESS_DAY, f"{date} is not a business day")
        if date > self.today.date:
            return Rejection(RejectCode.TOO_EARLY, f"{date} has not begun")
        if date < (first := self.state.days[0]).date and not first.start:
            return Rejection(RejectCode.TOO_LATE, f"{date} is before the share's first day in Cierre, {first.date}")
        return Rejection(RejectCode.TOO_LATE, f"{date} could be revised until the next session closed, and no longer")

    def listed(self, day: Day, symbol: str) -> SeriesDay:
        if series_day := day.series_days.get(symbol) or day.series_days.get(tidy(symbol)):
            return series_day
        raise Rejection(RejectCode.NOT_LISTED, f"{shown(symbol)} is not listed on {day.date}{successors(day, symbol)}")

    def continuing(self, previous: Day) -> Iterator[tuple[SeriesDay, SeriesDay]]:
        """Each series that outlived the previous day: as it was then, and as it is today."""
        for series_day in previous.series_days.values():
            goes_on = series_day.series.expiry > previous.date and series_day.withdrawn_at is None
            if goes_on and (following := self.today.find(series_day.series)):
                yield series_day, following

    def day_before(self, series_day: SeriesDay) -> SeriesDay | None:
        """One of today's series as it was on the previous day, if it was listed then."""
        return self.previous.find(series_day.before_open or series_day.series) if self.previous else None

    def ids(self, kind: str, count: int) -> list[str]:
        """The ids of the next `count` outputs of a kind. Ids count by day, so no two days share one."""
        state = self.state
        date = self.now.date()
        if state.id_date != date:
            state.counted_since, state.earlier_counts = state.output_counts()
            state.id_date = date
            state.id_counts = {}
        used = state.id_counts.get(kind, 0)
        prefix = f"{kind}/{state.name}/{date.isoformat()}/"
        state.id_counts[kind] = used + count
        era = self.outbox.era
        ids = [f"{prefix}{serial}{era}" for serial in range(used + 1, used + count + 1)]
        if ids:
            state.last_ids[kind + era] = ids[-1]
        return ids

    def stamp(self, kind: str) -> dict[str, Any]:
        """The id, time and underlying of an output."""
        return {"id": self.ids(kind, 1)[0], "ts": self.now, "underlying": self.state.name}

    def alert(self, day: Day, code: AlertCode, message: str, series: Series | None = None, **concerns: Any) -> None:
        """Raises an alert, unless the very same one was raised for this day."""
        operator = concerns.pop("operator", None)
        if series:
            concerns |= {"symbol": series.symbol, "expiry": series.expiry}
        if (key := fingerprint([code, message, concerns])) not in day.seen:
            day.seen.add(key)
            concerns["operator"] = operator
            self.publish(Alert(**self.stamp("alert"), code=code.value, message=message, date=day.date, **concerns))
        elif tally := self.today.raised.alerts.get(code):
            tally.subjects.add(series.symbol if series else "")

    def put_right(self, code: AlertCode, series: Series | None = None) -> None:
        """Notes that the cause of such an alert is gone, if there was one."""
        for day in self.state.days:
            if tally := day.raised.alerts.get(code):
                tally.subjects.discard(series.symbol if series else "")


def successors(day: Day, symbol: str) -> str:
    """The end of a reject's sentence: the series that had this symbol until an adjustment, if any did."""
    old = tidy(symbol)
    now = [name for name, series_day in day.series_days.items() if old in series_day.series.former_symbols]
    return f": it has been adjusted, and is now {' or '.join(now)}" if now else ""


def last_price(day: Day, series_day: SeriesDay) -> Decimal | None:
    """The price at which the series' positions stood after `day`, in today's terms."""
    price = series_day.pricing.previous_price if (mark := day.mark(series_day)) is None else mark
    for applied in day.adjustments.later:
        if price is not None and applied.reaches(series_day.series):
            price = adjusted_price(price, applied.ratio)
    return price


def first_price(underlying: Underlying, day: Day, series_day: SeriesDay) -> Decimal | None:
    """The official price that the series starts `day` from, if any, in that day's terms."""
    official = series_day.series.first_price
    if official is None or underlying.calendar.after(official.date) != day.date:
        return None
    price = official.price
    for applied in underlying.state.share.adjustments if series_day.before_open else ():
        if applied.date == day.date and applied.reaches(series_day.series):
            price = adjusted_price(price, applied.ratio)
    return price


def opening_price(underlying: Underlying, series_day: SeriesDay) -> Decimal | None:
    """What one of today's series will be marked from, as far as is known before the close."""
    previous = underlying.previous
    before = underlying.day_before(series_day)
    price = last_price(previous, before) if previous and before else None
    return first_price(underlying, underlying.today, series_day) if price is None else price


def newer(known: TimedValue | None, new: TimedValue) -> TimedValue:
    if known and known.time > new.time:
        raise Rejection(RejectCode.SUPERSEDED, f"a newer value, {known.value}, has been applied")
    return new
