"""Captures as one recording, in order of time."""

import datetime as dt
import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from operator import attrgetter

from cierre.codes import RejectCode
from cierre.errors import CierreError
from cierre.feeds.intra import captures, wire
from cierre.feeds.intra.decoder import Decoded, Decoder
from cierre.feeds.intra.settings import Settings
from cierre.feeds.intra.times import date_of
from cierre.intake.faults import FeedFault
from cierre.recordings.lines import Progress, display_name
from cierre.rules.calendar import Calendar, local
from cierre.rules.terms import Rules
from cierre_schemas import Input

#: A gap is given up once this many more messages have been read. Line B, or the next file, has had its chance.
PATIENCE_MESSAGES = 100_000
HELD_BYTES_MAX = 128 << 20
#: Records are put in order of time this many at a time. It covers what a gap can hold back.
SORTED_MAX = 2 * PATIENCE_MESSAGES
CLASSES_SHOWN_MAX = 20

_COUNTED = {
    "repeats": "repeated messages",
    "trades_in_two_groups": "second copies of trades",
    "other_series": "series of other classes, or expired",
    "other_shares": "other shares",
    "messages_of_other_classes": "messages of other classes and shares",
    "parent_trades": "parents of strategies",
    "trades_skipped_by_code": "trades whose code is skipped",
    "trades_out_of_hours": "blocks and trades at settlement outside their hours",
    "messages_not_needed": "messages of types that are not needed",
    "missed_before_the_open": "messages from before the capture, which began before the open",
    "damaged_packets": "packets that are damaged or cut by the capture's snap length",
    "packets_of_other_groups": "packets of other groups",
    "other_datagrams": "datagrams that are not INTRA",
    "other_frames": "frames that are not UDP",
}


def read(
    paths: Sequence[str], settings: Settings, rules: Rules, say: Callable[[str], None], progress: Progress | None = None
) -> Iterator[Input | FeedFault]:
    """`say` is told at once of each gap and damaged file, and at the end of what was left out."""
    if paths.count("-") > 1:
        raise CierreError("Standard input can be read only once. Give - once.")
    decoder = Decoder(rules, settings, Counter(), stops_at_unknown_code=True)
    imported = 0
    last_heard: dict[tuple[dt.date, int], int] = {}

    def packets(path: str) -> Iterator[wire.Packet]:
        for datagram in captures.datagrams(path, decoder.events, say, progress):
            for packet in decoder.packets(datagram):
                key = date_of(packet.sent_ms), packet.group
                last_heard[key] = max(packet.sent_ms, last_heard.get(key, 0))
                yield packet

    def reported(messages: Iterable[Input | FeedFault]) -> Iterator[Input | FeedFault]:
        nonlocal imported
        for message in messages:
            if not isinstance(message, FeedFault):
                imported += 1
            elif message.reject_code == RejectCode.FEED_GAP:
                say(f"GAP: {message.message}")
            else:
                decoder.events["unreadable"] += 1
            yield message
        if not imported:
            raise CierreError(f"Nothing to import from {', '.join(map(display_name, paths))}: {_why_nothing(decoder)}")

    # By the exchange's own time, since the clocks of two capturing machines may differ.
    merged = heapq.merge(*map(packets, paths), key=attrgetter("sent_ms"))
    yield from _in_order(reported(_decoded(decoder, merged)))
    for note in (*_notes(decoder), *_ending_early(last_heard, settings, rules)):
        say(note)


def _decoded(decoder: Decoder, packets: Iterable[wire.Packet]) -> Iterator[Input | FeedFault]:
    now = 0
    latest = dt.date.min
    new_day_at = 0
    for packet in packets:
        now += 1 + len(packet.bodies)
        if (date := date_of(packet.sent_ms)) > latest:
            # A quiet capture of many days must not hold a group back until its day has been forgotten.
            yield from _give_up(decoder, new_day_at - 1)
            latest = date
            new_day_at = now
        yield from decoder.receive(packet, now)
        is_full = decoder.sequencer.held_bytes > HELD_BYTES_MAX
        yield from _give_up(decoder, now if is_full else now - PATIENCE_MESSAGES)
    yield from _give_up(decoder, math.inf)
    yield from decoder.uncatalogued(math.inf)


def _give_up(decoder: Decoder, found_by: float) -> Decoded:
    decoded: Decoded = []
    for group, streams in decoder.sequencer.streams.items():
        while any(stream.holes for stream in streams):
            released, missing = decoder.overdue(group, found_by)
            decoded += released
            if missing is None:
                break
            why = "The capture starts after them." if missing.first == 1 else "No capture has them."
            decoded += decoder.give_up(missing, why)
    return decoded


def _in_order(messages: Iterable[Input | FeedFault]) -> Iterator[Input | FeedFault]:
    heap: list[tuple[float, int, Input | FeedFault]] = []
    for number, message in zip(count(), messages):
        entry = (message.ts.timestamp() if message.ts else 0, number, message)
        if len(heap) < SORTED_MAX:
            heapq.heappush(heap, entry)
        else:
            yield heapq.heappushpop(heap, entry)[2]
    yield from (message for _, _, message in sorted(heap))


def _left_out(decoder: Decoder) -> str:
    return "; ".join(f"{decoder.events[key]} {what}" for key, what in _COUNTED.items() if decoder.events[key])


def _other_classes(decoder: Decoder) -> str:
    names = sorted(decoder.catalogue.other_classes)
    return ", ".join(names[:CLASSES_SHOWN_MAX]) + (", ..." if len(names) > CLASSES_SHOWN_MAX else "")


def _why_nothing(decoder: Decoder) -> str:
    settings = decoder.settings
    seen = f" Left out: {_left_out(decoder)}." if _left_out(decoder) else ""
    if not decoder.events["packets"]:
        groups = ", ".join(map(str, sorted(settings.groups)))
        return f"there is no whole INTRA packet of groups {groups}. Check the capture's filter and snap length.{seen}"
    if not any(each.catalogued for each in decoder.instruments.by_key.values()):
        return (
            "there is no catalogue, without which an instrument is only a number. Add a capture of group "
            f"{', '.join(map(str, settings.catalogue_groups))} from the start of the same day.{seen}"
        )
    others = f" It has {_other_classes(decoder)}." if decoder.catalogue.other_classes else ""
    return f"the catalogue has no series of Cierre's classes.{others} Add classes with --config or --map.{seen}"


def _ending_early(last_heard: dict[tuple[dt.date, int], int], settings: Settings, rules: Rules) -> Iterator[str]:
    """Warnings of groups whose packets end before the close. No later packet can show that to be a gap."""
    calendar = Calendar(rules.hours, rules.sessions)
    trading = {key: ms / 1000 for key, ms in sorted(last_heard.items()) if key[1] in settings.derivatives_groups}
    if not trading:
        yield f"There is no packet of groups {', '.join(map(str, settings.derivatives_groups))}, which have the trades."
    for (date, group), time in trading.items():
        if (timetable := calendar.timetable(date)) and time < timetable.close:
            yield (
                f"Group {group} ends at {local(time):%H:%M:%S} on {date}, before the close. "
                "If it sent more, prices made from this capture are wrong."
            )


def _notes(decoder: Decoder) -> Iterator[str]:
    events = decoder.events
    instruments = decoder.instruments
    if left_out := _left_out(decoder):
        yield f"Left out: {left_out}."
    if decoder.catalogue.other_classes:
        yield f"Classes that Cierre does not have, which --config adds: {_other_classes(decoder)}."
    if instruments.waiting:
        yield f"{instruments.waiting} messages are left out because their instruments have no catalogue entry."
    if events["unreadable"]:
        yield f"{events['unreadable']} messages are unreadable or in doubt. Each is a `feed_fault` in the output."
    if events["came_after_gap"]:
        yield f"{events['came_after_gap']} messages of those gaps came later after all, and are imported."
    for (date, name), each in instruments.by_name.items():
        if each.share and each.figures and not each.published:
            yield f"{name} has no close for {date}: the capture ends before its average was final. Send the close."
