"""What the decoder has to tell a person."""

from collections import Counter
from enum import StrEnum
from typing import Literal, NamedTuple

from cierre.feeds.fix.messages import Message
from cierre.text import shown


class Unreadable(Exception):
    def __init__(self, cause: str, remedy: str | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.remedy = remedy


class Remark(NamedTuple):
    #: Only `unreadable` stops an import.
    kind: Literal["unreadable", "doubt", "gap"]
    message: Message
    cause: str
    #: None if it is to mend the message.
    remedy: str | None = None


class Passed(StrEnum):
    """What is rightly left out. It is counted, so that nothing is left out in silence."""

    repeat = "repeats of earlier messages or trades"
    other_instrument = "entries or reports of instruments that --symbol does not name"
    outgoing = "outgoing messages"
    not_a_fill = "reports that are not fills, such as acknowledgements and order statuses"
    disputed = "reports of trades that are disputed, declined, unverified or terminated"
    not_a_trade = "entries or reports whose condition or type (277, 828) is not a trade's"
    of_left_out = "corrections and busts of trades that were left out"
    not_firm = "bids and offers that are not firm (276)"
    multileg = "summaries of multileg trades (442=3), whose legs count only if they are reported too"
    stale_trade = "trades of an earlier day in snapshots"
    no_size = "last prices with no size"
    unknown_entry = "deletions of entries that the log never showed"
    further_gaps = "reports of a day's further gaps, in a log that shows no heartbeats"
    implied = "implied prices (276=K)"
    statistic = "entries other than bids, offers and trades"


class Remarks:
    def __init__(self) -> None:
        self.passed: Counter[Passed] = Counter()
        self._waiting: list[Remark] = []
        self._told: set[str] = set()

    def add(self, remark: Remark) -> None:
        self._waiting.append(remark)

    def doubt(self, message: Message, cause: str, remedy: str) -> None:
        self.add(Remark("doubt", message, cause, remedy))

    def doubt_once(self, message: Message, cause: str, remedy: str) -> None:
        """Warns only the first time, of something that is true of a whole log."""
        if cause not in self._told and len(self._told) < 1000:
            self._told.add(cause)
            self.doubt(message, cause, remedy)

    def amends_left_out(self, message: Message, name: str, warns: bool) -> None:
        self.passed[Passed.of_left_out] += 1
        if warns:
            text = f"trade {shown(name)} is corrected or busted, and was left out"
            self.doubt(message, text, "It stays out. If you sent it yourself, or it is accepted later, amend it too.")

    def take(self) -> list[Remark]:
        waiting = self._waiting
        self._waiting = []
        return waiting
