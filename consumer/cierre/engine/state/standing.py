"""How an underlying stands, for the people who watch it. It is derived from the state, and decides nothing."""

import datetime as dt
from decimal import Decimal
from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct

from cierre.codes import Urgency

Stage: TypeAlias = Literal["before the open", "trading", "closed", "final"]


class Concern(Struct, frozen=True):
    """One missing input, the open challenges, changed statements, or all the alerts or rejects of one code."""

    kind: Literal["missing", "challenge", "alert", "reject", "restated", "members"]
    #: The alert's or reject's code. For a missing input: `close`, `curve` or `volatility`.
    code: str
    urgency: Urgency
    count: int
    #: Of alerts and rejects, the latest one's. It holds no account number.
    message: str


class Deadline(Struct, frozen=True):
    name: str
    #: In Unix seconds, as all times here.
    at: float


class OpenPosition(NamedTuple):
    member: str | None
    account: str
    underlying: str
    symbol: str
    expiry: dt.date
    long: int
    short: int


class ActionDates(Struct, frozen=True):
    """A corporate action that adjusts the series, or has."""

    action_id: str
    kind: str
    announced_on: dt.date
    takes_effect: dt.date


class Standing(Struct, frozen=True):
    underlying: str
    #: The latest session to have opened, or the first one if none has.
    date: dt.date
    stage: Stage
    deadline: Deadline
    #: The latest days of which any price has been published, and of which the final run has been made.
    priced_date: dt.date | None
    final_date: dt.date | None
    #: The share's close on `date`, and the one before it with adjustments allowed for.
    close: Decimal | None
    previous_close: Decimal | None
    #: The last few closes, as they were sent.
    closes: dict[dt.date, Decimal]
    #: The series of `date`. Those `waiting` have no price although the session has closed.
    listed: int
    priced: int
    waiting: int
    #: The series of any day that still have no price, ten minutes or more after its close.
    overdue: int
    #: The days whose prices or deliveries wait for an input or an override.
    unsettled_dates: list[dt.date]
    #: Worst first.
    concerns: list[Concern]
    #: Whether any account's member has been named, in this share or in the register.
    has_members: bool = False
    #: Those to come, and those of the last 400 days.
    actions: list[ActionDates] = []
    #: By date and symbol, the time of the latest challenge of each price that waits for an override.
    challenged: dict[dt.date, dict[str, float]] = {}

    def has_closed(self, date: dt.date) -> bool:
        return date < self.date or (date == self.date and self.stage in ("closed", "final"))

    def actions_to_come(self, until: dt.date) -> list[ActionDates]:
        opened = self.date - dt.timedelta(self.stage == "before the open")
        return [each for each in self.actions if opened < each.takes_effect <= until]

    @property
    def urgency(self) -> Urgency:
        return self.concerns[0].urgency if self.concerns else Urgency.NOTE
