"""The order in which the old workers took what is sent again, had they kept up: that of each record's `sent_at`.

A record's verdict depends on what came before it and on the deadlines that had passed. With both as they were, a late
record is late again and a reject is a reject again, so whatever people sent to make up for one counts only once.
"""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cierre.desk.unapplied import as_fault, with_verdicts
from cierre.engine.resent import key_of
from cierre.engine.state.market import Market
from cierre.engine.state.snapshot import EngineState
from cierre.errors import CierreError
from cierre.intake import sent_at
from cierre.intake.batch import Batch
from cierre.intake.decoding import SKEW_SECONDS_MAX, decode_each
from cierre.intake.records import Record, UnusableRecord, in_the_future
from cierre.rules.calendar import INSTANT, local
from cierre.streaming.shard.loop import WALL_LAG_SECONDS
from cierre_schemas import Clock, encode

#: If nothing was sent within this long of the latest `ts`, the feed was an old recording. Markets close for less.
RECORDING_SECONDS = 7 * 86_400
#: The same, where nothing but the place of records with no `sent_at` depends on it.
MIXED_SECONDS = 86_400
_AGAIN = "Restore into other topics, and send it all again"


class Sent(NamedTuple):
    record: Record
    raw: bytes
    source: str
    #: Its `ts`, or 0 if it has none that can be used.
    time: float
    sent_at: float | None
    #: The old workers had not taken it by this time.
    not_before: float = 0.0


def read_sent(stream: Batch) -> list[Sent]:
    """The records of one input partition, without their `sent_at` fields."""
    sources = [*map(stream.whole_source, range(len(stream)))]
    pairs = [*map(_without_field, with_verdicts(stream), sources)]
    records, times = decode_each([raw for raw, _ in pairs], math.inf)
    return [
        Sent(record, raw, source, stamped, at)
        for record, (raw, at), source, stamped in zip(records, pairs, sources, times, strict=True)
    ]


def _without_field(raw: bytes, source: str) -> tuple[bytes, float | None]:
    try:
        raw, at = sent_at.removed(raw)
    except ValueError:
        raise CierreError(f"The `sent_at` of {source} is not an RFC 3339 time with an offset. {_AGAIN}.") from None
    if at is not None and at > time.time() + SKEW_SECONDS_MAX:
        raise CierreError(f"The `sent_at` of {source} is in the future. {_AGAIN}.")
    return raw, at


def lacks_time(sent: Sent) -> bool:
    return sent.sent_at is None and not isinstance(sent.record, UnusableRecord)


def check_times(resent: Sequence[Sent], states: Sequence[EngineState], wall_clock: bool) -> None:
    """Refuses times of sending that are the wall's, where the records' own are a recording's."""
    if not (times := [each.sent_at for each in resent if each.sent_at is not None]):
        return
    newest = max(*(each.time for each in resent), *(state.market.clock for state in states))
    apart = f"The records were sent from {local(min(times)).date()} on, and are stamped up to {local(newest).date()}"
    if wall_clock and min(times) - newest > RECORDING_SECONDS:
        raise CierreError(f"{apart}, so the old workers were not on the wall clock. Add --clock feed.")
    if not wall_clock and min(times) - newest > MIXED_SECONDS and (lacking := next(filter(lacks_time, resent), None)):
        raise CierreError(
            f"{apart}, so one with no `sent_at`, such as {lacking.source}, has no place among them. "
            f"{_AGAIN}, with a `sent_at` in every record, and `publish --no-end-day`."
        )


class FirstOrder:
    def __init__(self, states: Sequence[EngineState], wall_clock: bool, complete_to: float) -> None:
        """The files that gave the `states` hold all that had reached Kafka by the time `complete_to`."""
        self._complete_to = complete_to
        self._wall_clock = wall_clock
        self._calendar = Market(states[0].market, states[0].rules).calendar
        self._rejected = Counter(each.fingerprint for each in states[0].restored.rejected)

    def ordered(self, pending: Sequence[Sequence[Sent]], resent: Sequence[Sequence[Sent]]) -> list[Sent]:
        """Each is a list of input partitions. The files held the `pending`, which come first."""
        at = self._complete_to
        places = [
            (
                (each.time if self._is_early(each, at) else -math.inf, reached),
                each._replace(sent_at=None, not_before=at),
            )
            for stream in pending
            for each, reached in zip(stream, _reached(stream, by_sending=False), strict=True)
        ]
        for stream in resent:
            judged = [*map(self._judged, stream)]
            places += [
                ((self._taken_at(each), reached), each)
                for each, reached in zip(judged, _reached(judged, by_sending=True), strict=True)
            ]
        return [each for _, each in sorted(places, key=lambda place: place[0])]

    def _judged(self, sent: Sent) -> Sent:
        """A fault stands in for a record that was dated in the future, unless the engine will know it as a reject."""
        if sent.sent_at is None or sent.time <= sent.sent_at + SKEW_SECONDS_MAX:
            return sent
        if not isinstance(sent.record, UnusableRecord) and self._rejected[key := key_of(sent.record)]:
            self._rejected[key] -= 1
            return sent
        refusal = in_the_future(sent.record)
        return sent._replace(record=refusal, raw=as_fault(refusal, sent.raw, sent.source), time=0.0)

    def _is_early(self, sent: Sent, at: float) -> bool:
        """Whether it came just before a deadline and is stamped past it. Such a record waits for its time."""
        is_ahead = at < sent.time <= at + SKEW_SECONDS_MAX
        return self._wall_clock and is_ahead and self._calendar.next_deadline(at) <= sent.time

    def _taken_at(self, sent: Sent) -> float:
        return sent.time if sent.sent_at is None or self._is_early(sent, sent.sent_at) else sent.sent_at

    def with_clocks(self, records: Sequence[Sent]) -> Iterator[tuple[bytes, str, float]]:
        """One shard's records, each with its source and when it was taken. A clock goes before each that may be late.

        Deadlines fall on whole seconds.
        """
        passed = 0
        for each in records:
            if self._wall_clock and each.sent_at and each.time:
                second = math.floor(each.sent_at - WALL_LAG_SECONDS)
                if second >= each.time and second > passed:
                    passed = second
                    yield encode(Clock(local(second + INSTANT))), each.source, second
            yield each.raw, each.source, max(each.not_before, self._taken_at(each))


def _reached(stream: Sequence[Sent], by_sending: bool) -> Iterator[float]:
    """Records that came together were merged by the latest `ts` so far in their own partition."""
    latest: dict[float | None, float] = {}
    for each in stream:
        group = each.sent_at if by_sending else 0.0
        latest[group] = max(latest.get(group, 0.0), each.time)
        yield each.time if group is None else latest[group]
