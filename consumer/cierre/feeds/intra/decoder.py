"""From INTRA's datagrams to Cierre's inputs. An import and a live feed differ only in what they do about a gap."""

from collections import Counter
from collections.abc import Iterable
from typing import TypeAlias

from msgspec.structs import astuple

from cierre.errors import CierreError
from cierre.feeds.intra import wire
from cierre.feeds.intra.catalogue import Catalogue
from cierre.feeds.intra.closing import Closing
from cierre.feeds.intra.instruments import Instruments
from cierre.feeds.intra.sequencing import Gap, Place, Sequenced, Sequencer
from cierre.feeds.intra.settings import Settings
from cierre.feeds.intra.state import Instrument, Key, Market, Waiting
from cierre.feeds.intra.times import date_of, moment
from cierre.feeds.intra.trading import Trading, UnknownCode, was_skipped
from cierre.feeds.source import gap, unfit
from cierre.feeds.two_times import disagreement
from cierre.intake.faults import FeedFault
from cierre.rules.calendar import Calendar
from cierre.rules.terms import Rules
from cierre_schemas import Input
from cierre_schemas.fields import CONTRACTS_MAX

#: Messages that wait for their catalogue entry, in all.
WAITING_MAX = 200_000
#: Each time that this many more wait for one instrument, its offers that have been replaced are dropped.
THIN_EVERY = 256
NUMBERS_NAMED_MAX = 10
_ADVICE = "That day's prices may be wrong: import a capture that has them, or check with `cierre reconcile`."

Decoded: TypeAlias = list[Input | FeedFault]


class Decoder:
    def __init__(
        self,
        rules: Rules,
        settings: Settings,
        events: Counter[str],
        places: Iterable[Place] = (),
        market: Market | None = None,
        instruments: Iterable[Instrument] = (),
        stops_at_unknown_code: bool = False,
    ) -> None:
        self._stops_at_unknown_code = stops_at_unknown_code
        self._doubted_times = set[object]()
        self.settings = settings
        self.events = events
        self._groups = settings.groups
        self.calendar = calendar = Calendar(rules.hours, rules.sessions)
        self.sequencer = Sequencer(settings, events, list(places))
        self.instruments = Instruments(market or Market(), instruments)
        self.catalogue = Catalogue(rules, calendar, settings, self.instruments, events)
        self._trading = Trading(rules, calendar, settings, events)
        self._closing = Closing(calendar, settings, self.instruments)

    def packets(self, datagram: bytes) -> list[wire.Packet]:
        """The datagram's packets of the groups that are read."""
        found = list(wire.packets(datagram))
        wanted = [packet for packet in found if packet.group in self._groups]
        if not wanted:
            self.events["packets_of_other_groups" if found else "other_datagrams"] += 1
        return wanted

    def receive(self, packet: wire.Packet, now: float) -> Decoded:
        self.events["packets" if len(packet.bodies) == packet.promised else "damaged_packets"] += 1
        return self._translate(self.sequencer.receive(packet, now))

    def fill(self, missing: Gap, packet: wire.Packet) -> Decoded:
        self.events["replayed"] += len(packet.bodies)
        return self._translate(self.sequencer.fill(missing, packet))

    def overdue(self, group: int, found_by: float) -> tuple[Decoded, Gap | None]:
        released, missing = self.sequencer.overdue(group, found_by)
        return self._translate(released), missing

    def give_up(self, missing: Gap, why: str) -> Decoded:
        """Reports a group's first gap as lost, and decodes what was held behind it."""
        place = missing.stream.place
        count = missing.last - missing.first + 1
        timetable = self.calendar.timetable(place.date)
        faults: Decoded = []
        if not place.reached_ms and missing.first == 1 and timetable and missing.before_ms / 1000 < timetable.open:
            # Nothing can have traded yet, and a catalogue entry that is needed and missing has a report of its own.
            self.events["missed_before_the_open"] += count
        else:
            self.events["lost"] += count
            time_ms = missing.before_ms if missing.before_ms in wire.PLAUSIBLE_MS else place.reached_ms
            text = (
                f"Gap in group {place.group}, session {place.session}, on {place.date}: messages {missing.first} to "
                f"{missing.last} are lost ({count} in all). {why} {_ADVICE}"
            )
            faults.append(gap(text, f"intra group {place.group}", moment(time_ms) if time_ms else None))
        return faults + self._translate(self.sequencer.give_up(missing))

    def unseen_end(self, place: Place) -> list[FeedFault]:
        """The gap, of unknown length, at the end of a session that ended while the feed was stopped."""
        timetable = self.calendar.timetable(place.date)
        if place.group in self.settings.catalogue_groups or not timetable or place.heard_ms / 1000 > timetable.close:
            return []
        text = (
            f"Gap in group {place.group}, session {place.session}, on {place.date}: any messages from {place.end} on "
            f"are lost. The feed last heard it at {moment(place.heard_ms):%H:%M:%S}, and it ended before the feed "
            f"started again. {_ADVICE}"
        )
        return [gap(text, f"intra group {place.group}", moment(place.heard_ms))]

    def uncatalogued(self, sent_by_ms: float) -> list[FeedFault]:
        """Reports, once, the instruments that traded by then and still have no catalogue entry."""
        found = self.instruments.abandoned
        self.instruments.abandoned = []
        if self.instruments.waiting:
            found += [
                each for each in self.instruments.by_key.values() if each.waiting[:1] and _since(each) <= sent_by_ms
            ]
        found = [each for each in found if not each.reported and any(item.body[:1] == b"Q" for item in each.waiting)]
        if not found:
            return []
        for each in found:
            each.reported = True
            self.instruments.changed |= {each.key} & self.instruments.by_key.keys()
        numbers = ", ".join(str(each.key[2]) for each in found[:NUMBERS_NAMED_MAX])
        text = (
            f"{len(found)} instruments traded on {found[0].key[0]} and have no catalogue entry, so their messages are "
            f"not published: {numbers}{', ...' if len(found) > NUMBERS_NAMED_MAX else ''}. That day's catalogue "
            f"(group {', '.join(map(str, self.settings.catalogue_groups))}) is needed, from its start."
        )
        return [gap(text, "intra catalogue", moment(min(map(_since, found))))]

    def _translate(self, items: Iterable[Sequenced]) -> Decoded:
        decoded: Decoded = []
        for item in items:
            try:
                decoded += self._one(item)
            except wire.Unreadable as error:
                where = f"intra group {item.group}, message {item.sequence}"
                if isinstance(error, UnknownCode) and self._stops_at_unknown_code:
                    raise CierreError(f"{where}: {error}.") from None
                decoded.append(unfit(f"{where}: {error}.", where, item.body, moment(item.sent_ms)))
        return decoded

    def _one(self, item: Sequenced) -> Decoded:
        of_shares = item.group in self.settings.share_groups
        if of_shares and item.body[:1] not in (b"M", b"4", b"S", b"c"):
            self.events["messages_not_needed"] += 1
            return []
        message = wire.message(item.body)
        if isinstance(message, wire.SeriesEntry | wire.ShareEntry):
            return self._entry(message, item)
        is_traded = of_shares or item.group in self.settings.derivatives_groups
        if message is None or isinstance(message, wire.ShareTrade) or not is_traded:
            self.events["messages_not_needed"] += 1
            return []
        if isinstance(message, wire.Event):
            return [*self._closing.event(message.code, item)]
        key: Key = (date_of(item.sent_ms), "share" if of_shares else "series", message.instrument)
        if (known := self.instruments.by_key.get(key)) and known.catalogued and not (known.series or known.share):
            self.events["messages_of_other_classes"] += 1
            return []
        instrument = self.instruments.to_change(key)
        if isinstance(message, wire.Average):
            return [*self._closing.average(instrument, message, item)]
        if isinstance(message, wire.Trade) and self._trading.skips(instrument, message):
            return []
        _check(message)
        if not instrument.catalogued:
            if not (isinstance(message, wire.Cancellation) and was_skipped(instrument, message.number)):
                return self._wait(instrument, item)
        elif isinstance(message, wire.Status):
            return [*self._trading.status(instrument, message.code, item.sent_ms)]
        elif series := instrument.series:
            if isinstance(message, wire.Trade):
                return [*self._trading.trade(instrument, series, message), *self._doubt_time(message, item)]
            if isinstance(message, wire.Cancellation):
                return [*self._trading.cancel(instrument, series, message.number, item.sent_ms)]
            return [*self._trading.offer(instrument, series, message, item)]
        return []

    def _doubt_time(self, trade: wire.Trade, item: Sequenced) -> list[FeedFault]:
        """Reports, once a day, that trades' times do not agree with their packets'."""
        sent = moment(item.sent_ms)
        how = None if item.late else disagreement(moment(trade.time_ms), sent)
        if how is None or (sent.date(), how) in self._doubted_times:
            return []
        self._doubted_times.add((sent.date(), how))
        where = f"intra group {item.group}, message {item.sequence}"
        text = f"{where}: trade {trade.number}'s time is {how} its packet's. Such trades count at their own times."
        return [unfit(text, where, item.body, sent)]

    def _entry(self, entry: wire.SeriesEntry | wire.ShareEntry, item: Sequenced) -> Decoded:
        decoded: Decoded = []
        dates = self.catalogue.dates_served(item.sent_ms)
        for date in dates:
            key: Key = (date, "share" if isinstance(entry, wire.ShareEntry) else "series", entry.instrument)
            instrument = self.instruments.to_change(key)
            if instrument.catalogued and date != dates[-1]:  # The number may be tomorrow's.
                continue
            try:
                decoded += self.catalogue.enter(instrument, entry, item.sent_ms)
            finally:
                waited = instrument.waiting
                instrument.waiting = []
                self.instruments.waiting -= len(waited)
            decoded += self._translate(Sequenced(*astuple(each)) for each in waited)
            decoded += self._closing.publish(self.instruments.by_key[key])
        return decoded

    def _wait(self, instrument: Instrument, item: Sequenced) -> Decoded:
        before = len(instrument.waiting)
        if self.instruments.waiting >= WAITING_MAX:
            self.events["dropped_without_catalogue"] += 1
            if self.events["dropped_without_catalogue"] % WAITING_MAX != 1:
                return []
            text = (
                f"{WAITING_MAX} messages wait for their catalogue entries. From message {item.sequence} of group "
                f"{item.group} on, more such are dropped. That day's catalogue is needed, from its start."
            )
            return [gap(text, "intra catalogue", moment(item.sent_ms))]
        instrument.waiting.append(Waiting(*item))
        if len(instrument.waiting) % THIN_EVERY == 0 and item.body[:1] == b"O":
            self._thin(instrument)
        self.instruments.waiting += len(instrument.waiting) - before
        return []

    def _thin(self, instrument: Instrument) -> None:
        """Keeps each side's last offer by the close, and its last of all."""
        timetable = self.calendar.timetable(instrument.key[0])
        close_ms = timetable.close * 1000 if timetable else 0
        offers = [each for each in instrument.waiting if each.body[:1] == b"O"]
        kept = {(each.group, each.body[17], each.sent_ms <= close_ms, each.late): each for each in offers}.values()
        instrument.waiting = [each for each in instrument.waiting if each.body[:1] != b"O" or each in kept]


def _since(instrument: Instrument) -> int:
    return instrument.waiting[0].sent_ms


def _check(message: wire.Message) -> None:
    if isinstance(message, wire.Trade):
        if message.time_ms not in wire.PLAUSIBLE_MS:
            raise wire.Unreadable(f"trade {message.number} has a time of {message.time_ms}, which is not Unix ms")
        if not 0 < message.volume <= CONTRACTS_MAX:
            raise wire.Unreadable(f"trade {message.number} has a volume of {message.volume}")
    elif isinstance(message, wire.BestOffer) and (message.side not in ("C", "V") or message.volume > CONTRACTS_MAX):
        raise wire.Unreadable(f"a best offer has the side {message.side!r} and a volume of {message.volume}")
