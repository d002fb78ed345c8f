"""FIX's session layer, as a log shows it: each message once, and in the order of its sequence number."""

import datetime as dt
from collections.abc import Iterator
from hashlib import blake2b
from typing import NamedTuple

from msgspec import Struct

from cierre.feeds.fix import tags, values
from cierre.feeds.fix.messages import Message
from cierre.feeds.fix.remarks import Passed, Remark, Remarks, Unreadable
from cierre.text import shown

#: Messages behind a gap wait this long, by the log's own times, for it to be resent.
RESEND_SECONDS = 10
HELD_MAX = 5000
GAPS_MAX = 1000
DAYS_KEPT = 5
SUB_IDS_MAX = 1000
_LOGON = "A"
_SEQUENCE_RESET = "4"
_HEARTBEATS = ("0", "1")
#: Only a venue's customer sends these: orders, and requests for data.
_REQUESTS = frozenset(("D", "F", "G", "H", "V", "AB", "AD", "AF"))


class Session(Struct):
    """One direction of one connection."""

    #: The numbers from `first` up to `expected` have been seen, but for `gaps`, which are half-open ranges.
    first: int = 0
    expected: int = 0
    gaps: list[tuple[int, int]] = []
    held: dict[int, Message] = {}
    waiting_since: float = 0
    #: The latest time at which a message was first sent.
    reached: float = 0
    shows_heartbeats: bool = False
    gap_told_on: int = 0
    is_customer: bool = False
    has_increments: bool = False
    #: The versions and sub-ids of its messages. Only the first session between two CompIDs has these.
    sub_ids: list[str] = []


class SessionsState(Struct):
    sessions: dict[str, Session] = {}
    #: By day since 1970: a digest of each message.
    seen: dict[int, set[int]] = {}


class _Arrival(NamedTuple):
    """A message that the log has not shown before."""

    message: Message
    number: int
    #: When it was first sent, and when this copy was, in Unix seconds.
    origin: float
    sent: float

    @property
    def is_resent(self) -> bool:
        return self.message.header.get(tags.POSSIBLE_DUPLICATE) == "Y"

    @property
    def has_first_time(self) -> bool:
        """Some engines resend without the first time, or with the present one in its place."""
        return not self.is_resent or self.origin != self.sent

    @property
    def restarts_numbers(self) -> bool:
        is_logon = self.message.type == _LOGON and not self.is_resent
        return is_logon and (self.number == 1 or self.message.body.get(tags.RESET) == "Y")

    def is_of_the_past(self, session: Session) -> bool:
        return self.is_resent and (not self.has_first_time or self.origin <= session.reached)


def _key(message: Message, reverse: bool = False) -> str:
    names = message.header.get(tags.SENDER, ""), message.header.get(tags.TARGET, "")
    return " to ".join(names[::-1] if reverse else names)


def _number(text: str | None) -> int | None:
    return int(text) if text and text.isdecimal() and len(text) < 19 else None


class Sessions:
    def __init__(self, state: SessionsState, remarks: Remarks, forgets: bool) -> None:
        self._state = state
        self._remarks = remarks
        self._forgets = forgets
        self._waiting = {key: session for key, session in state.sessions.items() if session.held}

    @property
    def waiting(self) -> bool:
        return bool(self._waiting)

    def is_from_customer(self, message: Message) -> bool:
        session = self._state.sessions.get(_key(message))
        return session is not None and session.is_customer

    def take(self, message: Message) -> Iterator[Message]:
        """The messages that can now be applied."""
        header = message.header
        try:
            origin = values.first_sent(header).timestamp()
            sent = values.timestamp(header[tags.SENT], tags.SENT).timestamp() if tags.SENT in header else origin
        except Unreadable:
            yield message
            return
        number = _number(header.get(tags.SEQUENCE))
        first = self._session(_key(message))
        if message.type in _REQUESTS:
            first.is_customer = True
        elif message.type in (*tags.MARKET_DATA, tags.EXECUTION_REPORT) and tags.SENDER in header:
            first.is_customer = False
            if header[tags.SENDER] != header.get(tags.TARGET):
                self._session(_key(message, reverse=True)).is_customer = True
        key = self._session_key(message, first, number)
        session = self._session(key)
        session.is_customer = first.is_customer
        session.shows_heartbeats |= message.type in _HEARTBEATS
        session.has_increments |= message.type == tags.INCREMENT
        # A damaged message does not use up its number: it will be asked for again.
        if number is None or (message.flaw and message.type in tags.MARKET_DATA + tags.DROP_COPIES):
            yield message
        elif self._seen(key, number, origin, message):
            self._remarks.passed[Passed.repeat] += 1
        else:
            yield from self._in_order(key, session, _Arrival(message, number, origin, sent))
        if self._waiting:
            for key, session in sorted(self._waiting.items()):
                if sent - session.waiting_since > RESEND_SECONDS or len(session.held) > HELD_MAX:
                    yield from self._give_up(key, session)

    def release(self) -> Iterator[Message]:
        """Stops waiting for resends."""
        for key, session in sorted(self._waiting.items()):
            yield from self._give_up(key, session)

    def _session(self, key: str) -> Session:
        return self._state.sessions.get(key) or self._state.sessions.setdefault(key, Session())

    def _session_key(self, message: Message, first: Session, number: int | None) -> str:
        """New sub-ids are another session's, unless they carry on the `first` one's numbers, as a trader's id does."""
        key = _key(message)
        sub_ids = " ".join(f"{tag}={message.header[tag][:60]}" for tag in tags.OF_A_SESSION if tag in message.header)
        if not sub_ids or number is None or sub_ids in first.sub_ids:
            return key
        own_key = f"{key} {sub_ids}"
        carries_on = message.type != _LOGON and (number == first.expected or number - 1 in first.held)
        if own_key in self._state.sessions or (first.sub_ids and not carries_on):
            return own_key
        if len(first.sub_ids) < SUB_IDS_MAX:
            first.sub_ids.append(sub_ids)
        return key

    def _seen(self, key: str, number: int, origin: float, message: Message) -> bool:
        """Whether the message has come before. Its contents count too, since sequence numbers start again."""
        text = f"{key} {number} {int(origin)} {message.type} {message.body} {message.entries}"
        digest = int.from_bytes(blake2b(text.encode(), digest_size=8).digest())
        days = self._state.seen
        if (day := int(origin // 86_400)) not in days:
            if self._forgets and len(days) >= DAYS_KEPT:
                del days[oldest := min(days)]
                self._state.sessions = {
                    name: each
                    for name, each in self._state.sessions.items()
                    if name == key or each.held or each.reached >= oldest * 86_400
                }
            days[day] = set()
        if digest in days[day]:
            return True
        days[day].add(digest)
        return False

    def _in_order(self, key: str, session: Session, arrival: _Arrival) -> Iterator[Message]:
        message = arrival.message
        number = arrival.number
        is_old = number < session.expected or number in session.held
        if message.type == _SEQUENCE_RESET and message.body.get(tags.GAP_FILL) != "Y":
            yield from self._restart(key, session, _number(message.body.get(tags.NEW_SEQUENCE)) or 0)
        elif is_old and not arrival.restarts_numbers and self._fill(session, number, self._after(number, message)):
            yield message
        elif is_old and arrival.is_of_the_past(session):
            yield from self._take_resend(key, session, arrival)
        else:
            if is_old or arrival.restarts_numbers or not session.expected:
                yield from self._restart(key, session, number)
            yield from self._apply_or_hold(key, session, arrival)

    def _take_resend(self, key: str, session: Session, arrival: _Arrival) -> Iterator[Message]:
        """A resend of a number that is in no gap is a repeat, unless it is from before the log's start."""
        # Two sessions may have been taken for one. A true repeat that has its first time was known by its digest.
        may_be_anothers = len(session.sub_ids) > 1 and arrival.has_first_time
        if arrival.number >= session.first and not may_be_anothers:
            self._remarks.passed[Passed.repeat] += 1
        else:
            yield arrival.message
        if self._after(arrival.number, arrival.message) > session.expected:
            # A gap fill that reaches past what has been seen.
            yield from self._apply_or_hold(key, session, arrival._replace(number=session.expected))

    def _apply_or_hold(self, key: str, session: Session, arrival: _Arrival) -> Iterator[Message]:
        """Gives the expected message, and those that were held for it. A later one is held."""
        message, number, origin, sent = arrival
        if arrival.has_first_time:
            session.reached = max(session.reached, origin)
        if not session.held or number == session.expected:
            session.waiting_since = sent
        if number > session.expected:
            session.held[number] = message
            self._waiting[key] = session
            return
        session.expected = self._after(number, message)
        if message.type == _SEQUENCE_RESET and session.has_increments and session.held:
            text = f"messages {number} to {session.expected - 1} of {shown(key)} were skipped, and not sent again"
            self._remarks.doubt(message, text, "If they were market data, trades are lost and books are stale.")
        yield message
        if session.held:
            yield from self._drain(key, session, message.type == _SEQUENCE_RESET)

    @staticmethod
    def _after(number: int, message: Message) -> int:
        skips_to = _number(message.body.get(tags.NEW_SEQUENCE)) if message.type == _SEQUENCE_RESET else None
        return max(number + 1, skips_to or 0)

    @staticmethod
    def _fill(session: Session, start: int, end: int) -> bool:
        """Takes these numbers out of the given-up gap in which they start. False if they start in none."""
        for index, (low, high) in enumerate(session.gaps):
            if low <= start < high:
                session.gaps[index : index + 1] = [each for each in ((low, start), (end, high)) if each[0] < each[1]]
                return True
        return False

    def _drain(self, key: str, session: Session, skipped: bool) -> Iterator[Message]:
        for number in sorted(each for each in session.held if each < session.expected) if skipped else ():
            yield session.held.pop(number)
        while (message := session.held.pop(session.expected, None)) is not None:
            session.expected = self._after(session.expected, message)
            yield message
        if not session.held:
            del self._waiting[key]

    def _restart(self, key: str, session: Session, number: int) -> Iterator[Message]:
        yield from self._give_up(key, session)
        if number <= session.expected or not session.expected:
            session.first = number
            session.gaps = []
        session.expected = number

    def _give_up(self, key: str, session: Session) -> Iterator[Message]:
        for number, message in sorted(session.held.items()):
            if number > session.expected:
                session.gaps = [*session.gaps[-GAPS_MAX:], (session.expected, number)]
                self._tell_of_gap(key, session, number, message)
            session.expected = max(session.expected, self._after(number, message))
            yield message
        session.held = {}
        self._waiting.pop(key, None)

    def _tell_of_gap(self, key: str, session: Session, number: int, message: Message) -> None:
        """A log that leaves heartbeats out is full of gaps, so it is told of them once a day."""
        today = dt.datetime.fromtimestamp(session.waiting_since, dt.UTC).toordinal()
        if session.is_customer or message.outgoing:
            return
        if session.gap_told_on == today and not session.shows_heartbeats:
            self._remarks.passed[Passed.further_gaps] += 1
            return
        session.gap_told_on = today
        cause = f"messages {session.expected} to {number - 1} of {shown(key)} are not in the log, or not in time"
        remedy = "Have your FIX engine ask for them again."
        if not session.shows_heartbeats:
            remedy = "They may be heartbeats, which this log leaves out. Further gaps of that day are only counted."
        self._remarks.add(Remark("gap", message, cause, remedy))
