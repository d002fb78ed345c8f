"""Makes one ordered stream of each group's packets, whichever line brought them and however often.

It has no clock. `now` is whatever its caller measures a wait in.
"""

import datetime as dt
import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec import Struct

from cierre.feeds.intra import ranges, wire
from cierre.feeds.intra.settings import Settings
from cierre.feeds.intra.times import date_of, midnight_ms, whole_second

#: Earlier sessions are remembered so that a slow line's copies of them are known for repeats.
STREAMS_KEPT = 4
#: With this many, the oldest waits no longer for its gaps.
STREAMS_MAX = 32
LOST_RANGES_MAX = 500
#: Message 1, sent this long after the newest, is no repeat: the numbering has started again.
RESTART_AFTER_MS = 1000
_ENDING_EVENTS = (b"F", b"J", b"V", b"K")


class Sequenced(NamedTuple):
    group: int
    sequence: int
    sent_ms: int
    body: bytes
    #: It came after it had been given up for lost, so it is out of order.
    late: bool = False


class Place(Struct, array_like=True):
    """How far one session of one group has got on one day. A checkpoint holds this much of a stream."""

    group: int
    session: int
    date: dt.date
    #: The first message not yet handed on, and the one after the last that is known to exist.
    next: int = 1
    end: int = 1
    #: The time of the last message handed on.
    reached_ms: int = 0
    #: The time of the newest packet, heartbeats included.
    heard_ms: int = 0
    lost: list[int] = []
    #: Its numbers go on from the session before.
    carried_on: bool = False


class _Hole(NamedTuple):
    end: int
    found_at: float
    #: The time of the packet that showed it, which nothing in it can be later than.
    before_ms: int


@dataclass(eq=False)
class Stream:
    place: Place
    held: dict[int, tuple[int, bytes]] = field(default_factory=dict)
    holes: deque[_Hole] = field(default_factory=deque)
    #: The stream before, until it is known whether this one carries on its numbers.
    follows: "Stream | None" = None
    #: Packets from before this belong to a numbering that has been abandoned.
    since_ms: int = 0
    #: Whether a line has brought any packet of it to this process.
    heard: bool = False


class Gap(NamedTuple):
    stream: Stream
    first: int
    last: int
    before_ms: int


class Sequencer:
    def __init__(self, settings: Settings, events: Counter[str], places: list[Place]) -> None:
        self._settings = settings
        self._events = events
        self.streams: dict[int, list[Stream]] = {}
        for place in places:
            holes = [_Hole(place.end, 0, wire.PLAUSIBLE_MS.stop)] if place.next < place.end else []
            self.streams.setdefault(place.group, []).append(Stream(place, holes=deque(holes)))
        self.held_bytes = 0

    def _all(self) -> Iterator[Stream]:
        return (stream for streams in self.streams.values() for stream in streams)

    @property
    def places(self) -> list[Place]:
        return [stream.place for stream in self._all()]

    @property
    def behind(self) -> int:
        return sum(stream.place.end - stream.place.next for stream in self._all())

    def is_current(self, stream: Stream) -> bool:
        return self.streams[stream.place.group][-1] is stream

    def _stream_of(self, packet: wire.Packet) -> Stream:
        streams = self.streams.setdefault(packet.group, [])
        date = date_of(packet.sent_ms)
        for stream in reversed(streams):
            place = stream.place
            if place.session == packet.session and place.date == date and packet.sent_ms >= stream.since_ms:
                repeats_first = packet.sequence == 1 and packet.bodies and place.next > 1
                if repeats_first and packet.sent_ms > max(place.heard_ms, place.reached_ms) + RESTART_AFTER_MS:
                    new = Stream(Place(packet.group, packet.session, date), since_ms=packet.sent_ms)
                    break
                return stream
        else:
            new = Stream(Place(packet.group, packet.session, date), follows=streams[-1] if streams else None)
        if streams:
            self._events["new_sessions"] += 1
        while len(streams) >= STREAMS_KEPT and streams[0].place.next == streams[0].place.end:
            del streams[0]
        if len(streams) >= STREAMS_MAX:
            streams[0].holes = deque(hole._replace(found_at=-math.inf) for hole in streams[0].holes)
        streams.append(new)
        return new

    def receive(self, packet: wire.Packet, now: float) -> list[Sequenced]:
        stream = self._stream_of(packet)
        stream.heard = True
        end = packet.sequence + packet.promised
        if not packet.promised and self._settings.heartbeat_sequence == "last":
            end += 1
        if (missing_to := packet.sequence if packet.bodies else end) > stream.place.end:
            stream.holes.append(_Hole(missing_to, now, packet.sent_ms))
        if end >= stream.place.end:
            stream.place.end = end
            stream.place.heard_ms = max(stream.place.heard_ms, packet.sent_ms)
        return self._hold(stream, packet) + self._release(packet.group)

    def fill(self, gap: Gap, packet: wire.Packet) -> list[Sequenced]:
        """Takes a packet from the replay service."""
        place = gap.stream.place
        if packet.sent_ms > gap.before_ms:  # It bears the time of the replay, which could put a quote past the close.
            self._events["replayed_without_time"] += len(packet.bodies)
            packet = packet._replace(sent_ms=0)
        if packet.sequence <= place.end:
            place.end = max(place.end, packet.sequence + len(packet.bodies))
        return self._hold(gap.stream, packet) + self._release(place.group)

    def _hold(self, stream: Stream, packet: wire.Packet) -> list[Sequenced]:
        place = stream.place
        late = []
        for sequence, body in enumerate(packet.bodies, packet.sequence):
            if place.next <= sequence < place.end and sequence not in stream.held:
                stream.held[sequence] = packet.sent_ms, body
                self.held_bytes += _cost(body)
            elif packet.sent_ms and ranges.holds(place.lost, sequence):
                ranges.remove(place.lost, sequence)
                del place.lost[: -2 * LOST_RANGES_MAX]
                self._events["came_after_gap"] += 1
                late.append(Sequenced(place.group, sequence, packet.sent_ms, body, late=True))
            else:
                self._events["repeats"] += 1
        return late

    def _release(self, group: int) -> list[Sequenced]:
        """A session's messages wait until the sessions before it are whole."""
        released = []
        for stream in self.streams[group]:
            place = stream.place
            while found := stream.held.pop(place.next, None):
                sent_ms, body = found
                place.reached_ms = sent_ms or _estimated_ms(stream, body)
                released.append(Sequenced(group, place.next, place.reached_ms, body))
                place.next += 1
                stream.follows = None
                self.held_bytes -= _cost(body)
            while stream.holes and stream.holes[0].end <= place.next:
                stream.holes.popleft()
            if place.next < place.end:
                break
        return released

    def overdue(self, group: int, found_by: float) -> tuple[list[Sequenced], Gap | None]:
        """The group's first gap, if it was found by then; and what needs to wait no longer."""
        released: list[Sequenced] = []
        while stream := next((each for each in self.streams[group] if each.holes), None):
            place = stream.place
            hole = stream.holes[0]
            if hole.found_at > found_by:
                break
            span = range(place.next, hole.end)
            candidates = span if len(span) < len(stream.held) else sorted(stream.held)
            resumes = min(hole.end, next((each for each in candidates if each in stream.held), hole.end))
            before = stream.follows
            stream.follows = None
            if not (before and self._carries_on(before.place, place, resumes)):
                return released, Gap(stream, place.next, resumes - 1, hole.before_ms)
            place.next = before.place.end
            place.reached_ms = before.place.reached_ms
            place.carried_on = True
            released += self._release(group)
        return released, None

    def _carries_on(self, before: Place, place: Place, first_seen: int) -> bool:
        if self._settings.new_session != "either":
            return self._settings.new_session == "continues" and first_seen >= before.end
        return first_seen >= before.end if before.date == place.date else first_seen == before.end

    def give_up(self, gap: Gap) -> list[Sequenced]:
        place = gap.stream.place
        assert gap.first == place.next, "only a stream's first gap can be given up"
        ranges.add(place.lost, gap.first, gap.last + 1)
        del place.lost[: -2 * LOST_RANGES_MAX]
        place.next = gap.last + 1
        return self._release(place.group)


def _cost(body: bytes) -> int:
    """The bytes that holding a message takes, with Python's overhead."""
    return len(body) + 200


def _estimated_ms(stream: Stream, body: bytes) -> int:
    """The time of a replayed message that lost its own: a trade's, or else that of the message before."""
    place = stream.place
    own_ms = int.from_bytes(body[5:13]) if body[:1] in (b"Q", b"P") else 0
    if body[:1] == b"S" and body[5:6] in _ENDING_EVENTS and stream.holes:
        own_ms = stream.holes[0].before_ms  # The books that are emptied next must not be emptied before the close.
    if own_ms in wire.PLAUSIBLE_MS and date_of(own_ms) == place.date:
        return place.reached_ms if own_ms == whole_second(place.reached_ms) else own_ms
    if place.reached_ms and date_of(place.reached_ms) == place.date:
        return place.reached_ms
    return midnight_ms(place.date)
