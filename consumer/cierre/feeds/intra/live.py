"""INTRA as a feed's source: the two lines, the replay service and the checkpoint around one decoder."""

import asyncio
import time
from collections.abc import AsyncGenerator, Sequence

from cierre.feeds.intra import checkpoint as checkpoints
from cierre.feeds.intra import wire
from cierre.feeds.intra.decoder import Decoded, Decoder
from cierre.feeds.intra.lines import Lines
from cierre.feeds.intra.recovery import Recovered, recover, recover_tail
from cierre.feeds.intra.replay_service import ReplayService
from cierre.feeds.intra.sequencing import Gap, Stream
from cierre.feeds.intra.settings import Settings
from cierre.feeds.intra.times import date_of
from cierre.feeds.source import Checkpoint, Parcel, SourceStatus
from cierre.rules.terms import Rules

TURN_SECONDS = 0.05
#: Messages read in one turn, so that the sockets are not left waiting.
TURN_MESSAGES_MAX = 2000
#: With nothing to publish, the place is still saved this often.
SAVE_SECONDS = 1
#: Past this, gaps are given up at once.
HELD_BYTES_MAX = 256 << 20
#: After a restart, a group that is silent for this long is asked about.
TAIL_SECONDS = 1
SILENCE_SECONDS = 60
CATALOGUE_SECONDS = 60
#: A failure of the replay service fails /readyz for this long, unless a later request works.
FAILURE_SECONDS = 60


class IntraSource:
    kind = "intra"

    def __init__(
        self,
        listen: Sequence[str],
        interface: str | None,
        service: ReplayService | None,
        settings: Settings,
        rules: Rules,
    ) -> None:
        self.status = SourceStatus({"lines": "the feed is not listening yet"})
        self._lines = Lines(listen, interface, self.status.events)
        self._service = service
        self._settings = settings
        self._rules = rules
        #: One at a time, because a user can be logged in only once.
        self._request: asyncio.Task[Recovered] | None = None
        #: The checkpoint's sessions that no line has been heard from yet.
        self._resumed: list[Stream] = []
        #: The resumed sessions whose ends the replay service is still to be asked about.
        self._tails: list[Stream] = []
        self._started_at = self._failed_at = 0.0
        self._latest_ms = 0

    async def parcels(self, checkpoint: Checkpoint | None) -> AsyncGenerator[Parcel]:
        decoder = checkpoints.restore(checkpoint, self._rules, self._settings, self.status.events)
        self._resumed = [streams[-1] for streams in decoder.sequencer.streams.values()]
        self._tails = self._resumed.copy()
        self._started_at = saved_at = time.monotonic()
        try:
            async with self._lines.listening():
                self._check_health(decoder)
                while True:
                    await asyncio.sleep(0 if self._lines.buffer else TURN_SECONDS)
                    messages = self._read(decoder) + self._take_answer(decoder) + self._chase_gaps(decoder)
                    messages += self._ended_unheard(decoder)
                    if is_due := time.monotonic() - saved_at >= SAVE_SECONDS:
                        saved_at = time.monotonic()
                        if self._request is None:
                            messages += decoder.uncatalogued(self._latest_ms - CATALOGUE_SECONDS * 1000)
                    self._check_health(decoder)
                    if messages or is_due:
                        messages.sort(key=lambda message: message.ts.timestamp() if message.ts else 0)
                        yield Parcel(messages, *checkpoints.save(decoder))
        finally:
            if self._request:
                self._request.cancel()

    def _read(self, decoder: Decoder) -> Decoded:
        decoded: Decoded = []
        read = 0
        while self._lines.buffer and read < TURN_MESSAGES_MAX:
            came_at, datagram = self._lines.take()
            read += 1
            for packet in decoder.packets(datagram):
                decoded += decoder.receive(packet, came_at)
                read += len(packet.bodies)
                self._latest_ms = packet.sent_ms
        return decoded

    def _take_answer(self, decoder: Decoder) -> Decoded:
        if self._request is None or not self._request.done():
            return []
        answer = self._request.result()
        self._request = None
        gap = answer.gap
        decoded = Decoded()
        self.status.problems.pop("replay", None)
        if answer.failure:
            self.status.events["replay_failures"] += 1
            self.status.problems["replay"] = answer.failure
            self._failed_at = time.monotonic()
        for packet in answer.packets:
            decoded += decoder.fill(gap, packet)
        if answer.packets and not gap.stream.heard and gap.stream not in self._tails:
            self._tails.append(gap.stream)
        while True:
            # A line may have brought some of it meanwhile. And a service that is down is not waited for again by
            # each gap that was found while it was tried.
            released, left = decoder.overdue(gap.stream.place.group, self._waited_for_by())
            decoded += released
            if not (left and left.stream is gap.stream and answer.why):
                return decoded
            if not answer.failure and left.first > answer.lost_to:
                return decoded
            last = left.last if answer.failure else min(left.last, answer.lost_to)
            decoded += decoder.give_up(left._replace(last=last), answer.why)

    def _ended_unheard(self, decoder: Decoder) -> Decoded:
        decoded: Decoded = []
        for stream in self._resumed.copy():
            newest = decoder.sequencer.streams[stream.place.group][-1]
            if stream.heard or (newest is not stream and not newest.follows):
                self._resumed.remove(stream)
                if not (stream.heard or newest.place.carried_on):
                    decoded += decoder.unseen_end(stream.place)
        return decoded

    def _waited_for_by(self) -> float:
        """A gap found by this time has given the other line its chance. What is still unread may fill it."""
        read_to = self._lines.buffer[0][0] if self._lines.buffer else time.monotonic()
        return read_to - self._settings.wait_ms / 1000

    def _chase_gaps(self, decoder: Decoder) -> Decoded:
        decoded: Decoded = []
        sequencer = decoder.sequencer
        patience = self._settings.replay_seconds
        # The catalogue first, since all else waits for it, and the shares last, since they are the most.
        groups = self._settings.catalogue_groups + self._settings.derivatives_groups + self._settings.share_groups
        for group in (group for group in groups if group in sequencer.streams):
            while True:
                released, gap = decoder.overdue(group, self._waited_for_by())
                decoded += released
                if gap is None:
                    break
                if why := self._beyond_replay(decoder, gap):
                    decoded += decoder.give_up(gap, why)
                    continue
                if self._service and self._request is None:
                    self.status.events["replay_requests"] += 1
                    self._request = asyncio.create_task(recover(self._service, gap, patience))
                break
        if self._service and self._request is None and time.monotonic() - self._started_at > TAIL_SECONDS:
            self._tails = [each for each in self._tails if not each.heard and sequencer.is_current(each)]
            if self._tails:
                stream = self._tails.pop(0)
                tail = Gap(stream, stream.place.end, stream.place.end, wire.PLAUSIBLE_MS.stop)
                self._request = asyncio.create_task(recover_tail(self._service, tail, patience))
        return decoded

    def _beyond_replay(self, decoder: Decoder, gap: Gap) -> str | None:
        if self._service is None:
            return "Neither line brought them, and there is no --replay."
        if not decoder.sequencer.is_current(gap.stream):
            return "Their session ended before they could be replayed."
        if decoder.sequencer.held_bytes > HELD_BYTES_MAX:
            return "Too much was held back while they were asked for."
        return None

    def _check_health(self, decoder: Decoder) -> None:
        problems = self.status.problems
        now = time.time()
        self.status.lag = decoder.sequencer.behind + len(self._lines.buffer)
        timetable = decoder.calendar.timetable(date_of(int(now * 1000)))
        in_session = timetable and timetable.open + SILENCE_SECONDS <= now <= timetable.close
        if in_session and time.monotonic() - self._lines.heard_at > SILENCE_SECONDS:
            problems["lines"] = f"no packet has come for {SILENCE_SECONDS} s, and the market is open"
        else:
            problems.pop("lines", None)
        if time.monotonic() - self._failed_at > FAILURE_SECONDS:
            problems.pop("replay", None)
