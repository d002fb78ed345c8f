"""What a report asks for, and the answer, which is the same from a running deployment and from recordings."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal

from cierre.engine import views
from cierre.engine.outlook.actions import coming_actions
from cierre.engine.outlook.exercises import coming_exercises
from cierre.engine.state.coming import ComingAction, ComingExercise
from cierre.engine.state.standing import Concern, OpenPosition, Standing
from cierre.engine.state.underlying import Underlying
from cierre.errors import CierreError
from cierre.intake.rejections import Rejection
from cierre.intake.routing import Router
from cierre.reports.memberships import Memberships
from cierre.reports.wording import Phrase
from cierre.rules.calendar import local
from cierre.rules.terms import Rules
from cierre_schemas import OfficialPrice, Output, SettlementPrice
from cierre_schemas.series import ListedSeries

#: All that a statement is made from.
ACCOUNT_TOPICS = ("positions", "exercise-notices", "obligations")
_NOT_FINAL = "The final run of {date} has not been made for: {names}."
_WAITING = "Money of {date} may be added or changed, once an input or an override comes for: {names}."
_TRIAL = "This is a trial, made from an export that has been changed. It is not what was published."
_MISSING = "The records of {dates} are missing, and may hold amounts that fall due on {date}."


@dataclass(frozen=True)
class Question:
    topics: tuple[str, ...] = ()
    date: dt.date | None = None
    #: With no date, the latest day that has prices is read; or the latest that is final.
    final: bool = False
    #: Reads every day from this one to `date`.
    since: dt.date | None = None
    #: Reads, in place of `date`, every day that has something due on it.
    due: bool = False
    #: Reads the day only if some member has been named, and does not look up the members that its messages lack.
    checks_members: bool = False
    #: Either of these two narrows the question to one share.
    underlying: str | None = None
    symbol: str | None = None
    #: Whether the answer is to have these fields filled in.
    series: bool = False
    positions: bool = False
    official_prices: bool = False
    exercises: bool = False
    actions: bool = False
    #: Narrows `positions` to one account.
    account: str | None = None
    #: For a replay: run time to here, and no further.
    until: str | None = None

    def share(self, rules: Rules) -> str | None:
        try:
            if self.underlying:
                return Router(rules).by_name(self.underlying)
            return Router(rules).by_symbol(self.symbol) if self.symbol else None
        except Rejection as rejection:
            raise CierreError(
                f"Check --{'underlying' if self.underlying else 'symbol'}: {rejection.message}."
            ) from None

    def day(self, standings: list[Standing]) -> dt.date | None:
        latest = (each.final_date if self.final else each.priced_date for each in standings)
        return self.date or max(filter(None, latest), default=None)


# Python 3.11's `asyncio.run` takes the repr of its result, which for a large day takes a second.
@dataclass(repr=False)
class Answer:
    source: str
    rules: Rules
    #: The share that was asked about, if one was. All below is then of that share alone.
    share: str | None
    standings: list[Standing]
    #: The day that was read, and all that are known to have prices.
    day: dt.date | None
    priced_days: list[dt.date]
    outputs: list[Output] = field(default_factory=list)
    series: dict[str, list[ListedSeries]] = field(default_factory=dict)
    positions: list[OpenPosition] = field(default_factory=list)
    exercises: list[ComingExercise] = field(default_factory=list)
    actions: list[ComingAction] = field(default_factory=list)
    #: The time that has been reached, in Unix seconds.
    now: float = 0.0
    memberships: Memberships = field(default_factory=Memberships)
    official_prices: list[OfficialPrice] = field(default_factory=list)
    strays: list[Concern] = field(default_factory=list)
    #: Days that may have something due on the date, and whose outputs are not there.
    missing_days: set[dt.date] = field(default_factory=set)
    #: Why the answer may be out of date.
    problems: list[str] = field(default_factory=list)
    #: Of an export: how it differs from what was recorded.
    notes: list[str] = field(default_factory=list)
    #: Of a deployment: whether Kafka would not say if a worker is running.
    workers_unknown: bool = False
    #: Of a recording: how many records were rejected, and whether the rest was left unread.
    rejected: int = 0
    stopped_early: bool = False

    def read_off(self, underlying: Underlying, question: Question) -> None:
        """Adds what the question wants of a share's present state."""
        date = question.date
        if question.series:
            self.series[underlying.state.name] = views.series_on(underlying, date or dt.date.min)
        if question.positions:
            self.positions += views.open_positions(underlying, question.account)
        if question.exercises:
            self.exercises += coming_exercises(underlying, date)
        if question.actions:
            self.actions += coming_actions(underlying)
        self.now = max(self.now, underlying.state.clock)

    def lacks(self, what: str) -> CierreError:
        """The error to raise for something that the answer does not have."""
        days = self.priced_days
        of = f" of {self.share}" if self.share else ""
        if not (days and self.day):
            return CierreError(f"The {self.source} has no {what}{of}. A day's first prices come after its close.")
        last = f"{days[-1]} at least" if self.stopped_early else days[-1]
        return CierreError(
            f"The {self.source} has no {what}{of} for {self.day}: it has prices from {days[0]} to {last}, "
            "on business days. Check --date."
        )

    def priced_day(self) -> dt.date:
        """The day that was read, which must have prices."""
        if not (self.day and self.outputs):
            raise self.lacks("prices")
        return self.day

    def price_caveats(self, date: dt.date) -> Iterator[str]:
        """Sentences on the series that have no price for the day, and on the shares that have yet to close."""
        latest = {
            (each.underlying, each.symbol): each.price for each in self.outputs if isinstance(each, SettlementPrice)
        }
        unpriced = Counter(name for (name, _), price in latest.items() if price is None)
        unpriced |= Counter({each.underlying: each.waiting for each in self.standings if each.date == date})
        if unpriced:
            counts = ", ".join(f"{count} of {name}" for name, count in sorted(unpriced.items()))
            yield f"Series that have no price for {date}: {counts}."
        if behind := [one.underlying for one in self.standings if not one.has_closed(date)]:
            yield f"The session of {date} has not closed yet for {', '.join(behind)}."

    def money_caveats(self, date: dt.date) -> list[str]:
        """Sentences on why more of the day's positions and money may come. It is an error if none has yet."""
        behind = [each.underlying for each in self.standings if not each.final_date or each.final_date < date]
        if len(behind) == len(self.standings) and not self.outputs:
            raise CierreError(
                f"The {self.source} has not made the final run of {date}, which reports positions and money."
            )
        if not (self.outputs or date in self.priced_days):
            raise self.lacks("positions or money")
        waiting = [each.underlying for each in self.standings if date in each.unsettled_dates]
        return _caveats({(_NOT_FINAL, date): behind, (_WAITING, date): waiting})

    def due_caveats(self, due: dt.date) -> list[str]:
        """Sentences on why more may fall due on that date than the answer has."""
        same_day = {each.underlying for each in self.rules.classes.values() if not each.on(due).delivery_days}
        shares = defaultdict(list)
        for each in self.standings:
            unfinished = local(each.deadline.at).date()
            if unfinished < due or (unfinished == due and each.underlying in same_day):
                shares[_NOT_FINAL, unfinished].append(each.underlying)
            # What is learnt after a due date falls due on a later one.
            for date in each.unsettled_dates if unfinished <= due else ():
                if date < unfinished:
                    shares[_WAITING, date].append(each.underlying)
        missing = ", ".join(map(str, sorted(self.missing_days)))
        return _caveats(shares) + ([Phrase(_MISSING, dates=missing, date=due)] if missing else [])

    def trial_caveats(self) -> list[str]:
        """For a document, which may be read by somebody who never saw the notes."""
        return [_TRIAL] if self.notes else []

    def recording_caveats(self) -> Iterator[str]:
        """Sentences on the records of a recording that played no part in the answer."""
        if self.stopped_early:
            yield (
                f"Reading stopped once {self.day} could no longer change. That takes each file to be in order of time."
            )
        if self.rejected:
            yield f"Records of the recording that were rejected: {self.rejected}. `cierre replay` shows them."

    def closes(self, date: dt.date) -> dict[str, Decimal]:
        return {each.underlying: each.closes[date] for each in self.standings if date in each.closes}


def _caveats(shares: dict[tuple[str, dt.date], list[str]]) -> list[str]:
    """`shares` has the shares of which each sentence is true, on each date."""
    return [Phrase(why, date=date, names=", ".join(names)) for (why, date), names in shares.items() if names]
