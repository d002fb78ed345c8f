"""A shard's underlyings, and what moves them all at once."""

import datetime as dt
import math

from cierre.engine import rescheduling, timeline
from cierre.engine.series import listing
from cierre.engine.state.market import Market
from cierre.engine.state.outbox import Outbox
from cierre.engine.state.snapshot import EngineState, UnderlyingState
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import DAY, INSTANT, local


class Underlyings(dict[str, Underlying]):
    """A shard's underlyings by name, in the order in which they started."""

    def __init__(self, state: EngineState, secret: bytes, outbox: Outbox) -> None:
        self.market = Market(state.market, state.rules)
        self._states = state.underlyings
        self._secret = secret
        self._outbox = outbox
        super().__init__({name: self._attach(stored) for name, stored in self._states.items()})

    def _attach(self, state: UnderlyingState) -> Underlying:
        return Underlying(state, self.market, self._secret, self._outbox)

    def reach(self, name: str, time: float, skips_ended_day: bool = False) -> Underlying:
        """The underlying, brought up to `time`.

        One that is new is started, and lists its futures. Its deadlines are left until its first record has been
        applied, so that the record counts for its first day. With `skips_ended_day`, that is never a day already final.
        """
        if underlying := self.get(name):
            timeline.advance(underlying, time)
            return underlying
        first_day = self.market.new_day(name, local(time).date())
        if skips_ended_day and time >= first_day.timetable.final:
            first_day = self.market.new_day(name, first_day.date + DAY)
        self._states[name] = UnderlyingState(name, time, [first_day])
        underlying = self[name] = self._attach(self._states[name])
        underlying.account_facts_until = 0.0
        listing.list_futures(underlying)
        return underlying

    def forget(self, name: str) -> None:
        del self[name], self._states[name]

    @property
    def clock(self) -> float:
        """The latest time that any of them has reached."""
        return max([self.market.state.clock, *(state.clock for state in self._states.values())])

    def advance(self, time: float) -> None:
        self.market.state.clock = max(self.market.state.clock, time)
        for underlying in self.values():
            timeline.advance(underlying, time)

    def reschedule(self) -> None:
        for underlying in self.values():
            rescheduling.reschedule(underlying)

    def are_done_with(self, date: dt.date) -> bool:
        """Whether no record can change that day any more, unless it starts a share in the past."""
        moved_on = all(each.today.date > date and each.day(date) is None for each in self.values())
        following = self.market.calendar.on_or_after(date + DAY)
        return moved_on and self.clock > following.timetable.close

    def next_turn(self) -> float:
        behind = min(self.values(), key=lambda each: each.state.clock, default=None)
        return timeline.next_turn(behind) if behind else math.inf

    def next_deadline(self) -> float:
        """The earliest time at which something is decided with no further record."""
        return min(
            (timeline.next_deadline(each.today, each.state.clock).moment + INSTANT for each in self.values()),
            default=math.inf,
        )
