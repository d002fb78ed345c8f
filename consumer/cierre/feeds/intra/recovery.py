"""What to ask the replay service for, and when to stop asking."""

import asyncio
import time
from typing import NamedTuple

from cierre.feeds.intra import wire
from cierre.feeds.intra.replay_service import REQUEST_MESSAGES_MAX, Login, ReplayFailure, ReplayService
from cierre.feeds.intra.sequencing import Gap
from cierre.feeds.intra.times import date_of

RETRY_SECONDS = 0.5


class Recovered(NamedTuple):
    gap: Gap
    packets: list[wire.Packet]
    #: The last message that the service cannot give, and why, as a sentence.
    lost_to: int = 0
    why: str = ""
    #: Set if the service itself is at fault.
    failure: str | None = None


async def recover(service: ReplayService, gap: Gap, patience_seconds: float) -> Recovered:
    """The start of the gap, or how much of it is lost. The rest is a gap still, and is asked for in its turn."""
    deadline = time.monotonic() + patience_seconds
    place = gap.stream.place
    while True:
        packets: list[wire.Packet] = []
        try:
            async with service.login(place.group) as login:
                count = min(gap.last - gap.first + 1, REQUEST_MESSAGES_MAX)
                if not await _as_many_as_held(login, gap.first, count, packets):
                    lost_to = await _oldest_held(login, gap) - 1
                    return Recovered(gap, [], lost_to, "The replay service no longer has them.")
        except ReplayFailure as error:
            if not packets and (error.lasting or time.monotonic() > deadline):
                return Recovered(gap, [], gap.last, why := f"The replay service {error}.", why)
        if not all(_belongs(gap, each) for each in packets):
            return Recovered(gap, [], gap.last, "The replay service has moved on to another session.")
        if packets:
            return Recovered(gap, packets)
        await asyncio.sleep(RETRY_SECONDS)


async def _as_many_as_held(login: Login, first: int, count: int, into: list[wire.Packet]) -> int:
    """Asks for ever fewer messages, since a request that is too large or ends out of range is refused whole."""
    if sent := await login.ask(first, count, into):
        return sent
    if count == 1 or not await login.ask(first, 1, into):
        return 0
    while (count := count // 2) > 1:
        if sent := await login.ask(first + 1, count, into):
            return 1 + sent
    return 1


async def _oldest_held(login: Login, gap: Gap) -> int:
    """The gap's first message that the service has, found by halving. One past the gap if it has none."""
    refused = gap.first
    held = gap.last
    if held == refused or not await login.ask(held, 1, []):
        return gap.last + 1
    while held - refused > 1:
        middle = (refused + held) // 2
        refused, held = (refused, middle) if await login.ask(middle, 1, []) else (middle, held)
    return held


async def recover_tail(service: ReplayService, tail: Gap, patience_seconds: float) -> Recovered:
    """Asks what a silent group has sent since the checkpoint, as no packet may ever come to show a gap."""
    deadline = time.monotonic() + patience_seconds
    place = tail.stream.place
    while True:
        packets: list[wire.Packet] = []
        try:
            async with service.login(place.group) as login:
                await _as_many_as_held(login, tail.first, REQUEST_MESSAGES_MAX, packets)
        except ReplayFailure as error:
            if not packets and not error.lasting and time.monotonic() < deadline:
                await asyncio.sleep(RETRY_SECONDS)
                continue
            if not packets:
                return Recovered(tail, [], failure=f"The replay service {error}.")
        return Recovered(tail, packets if all(_is_of_same_day(tail, each) for each in packets) else [])


def _is_of_same_day(gap: Gap, packet: wire.Packet) -> bool:
    place = gap.stream.place
    dated = packet.sent_ms in wire.PLAUSIBLE_MS and date_of(packet.sent_ms) == place.date
    return dated and packet.session == place.session


def _belongs(gap: Gap, packet: wire.Packet) -> bool:
    """Whether a replayed packet is of the gap's session. A request names none, and a checkpoint may be days old."""
    if not gap.stream.heard:
        return _is_of_same_day(gap, packet)
    return packet.session == gap.stream.place.session or gap.stream.place.carried_on
