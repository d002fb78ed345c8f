"""What a backup or an export holds beside the shards' work: the inputs yet to be applied, and the feeds' places."""

import time
from bisect import bisect_left
from collections.abc import Awaitable, Callable, Mapping
from typing import NamedTuple, TypeAlias

import msgspec

from cierre.errors import CierreError
from cierre.intake.batch import Batch, merge
from cierre.intake.faults import ARRIVAL_FAULTS, FeedFault
from cierre.intake.records import UnusableRecord
from cierre.streaming.log import JOURNAL, MARKER_SECONDS, SHARD_INPUTS, Log, Partition, full_name
from cierre.streaming.shard.inputs import Inputs, is_sorted
from cierre.streaming.shard.journal import Halt, read_last

#: Gives the keys and values of the topic `feeds`.
ReadFeeds: TypeAlias = Callable[[Log], Awaitable[list[tuple[bytes, bytes]]]]


class Unapplied(NamedTuple):
    #: Every input that had reached Kafka by this time has been applied, or is among the records.
    at: float
    records: list[bytes]
    feeds: list[tuple[bytes, bytes]]


class Unreadable(CierreError):
    """Some of the inputs that have yet to be applied cannot be read."""


async def read_unapplied(log: Log, shards: list[Inputs], read_feeds: ReadFeeds) -> Unapplied:
    """Reads on from where each of the `shards` stands, up to one moment.

    That is just after the checkpoints were read. So a feed has published no record that is missing, and next to none
    that it would publish again.
    """
    if (last := await read_last(log, 0)) and last.origin:
        raise Unreadable(
            "No worker has run since the restore, so it may still lack what is to be sent again. Start the workers "
            "first, or use the files that it was restored from."
        )
    # Partitions that were added to the topics have no shard, and all their records are still to be applied.
    unread = [shards[0].fetched[0], *[0] * (len(SHARD_INPUTS) - 1)]
    shards = [*shards, *(Inputs(log, number, unread) for number in range(len(shards), log.partitions(JOURNAL)))]
    feeds = await read_feeds(log)
    at = time.time()
    ends = await log.ends({partition for inputs in shards for partition in inputs.partitions})
    batch = await _read_inputs(log, shards, ends)
    if any(is_sorted(batch, index) for index in range(len(batch))):  # A restore of them would lose their order.
        raise Unreadable(
            "The workers have yet to apply all that `cierre topics sort` put in order. Try again when they have, or "
            "use the files that the deployment was restored from."
        )
    return Unapplied(at, with_verdicts(batch), feeds)


def with_verdicts(batch: Batch) -> list[bytes]:
    """The records, to be written again. That would hide how one came, so a fault stands in for any refused for that."""
    raws = batch.raws
    for index, record in enumerate(batch.records):
        if isinstance(record, UnusableRecord) and record.ts and record.code in ARRIVAL_FAULTS:
            raws[index] = as_fault(record, raws[index], batch.whole_source(index))
    return raws


def as_fault(refusal: UnusableRecord, raw: bytes, source: str) -> bytes:
    fault = FeedFault(ARRIVAL_FAULTS[refusal.code], refusal.message, source, record=raw.decode(errors="replace"))
    return msgspec.json.encode(fault)


async def _read_inputs(log: Log, shards: list[Inputs], ends: Mapping[Partition, int]) -> Batch:
    """All that the shards have yet to take before the `ends`, merged, with each market record once."""
    streams: list[Batch] = []
    markets: list[list[Batch]] = []
    for inputs in shards:
        buffers = await read_up_to(log, inputs, [ends[partition] for partition in inputs.partitions])
        market, *others = zip(inputs.early.waiting, buffers, strict=True)
        streams += [stream for pair in others for stream in pair]
        markets += [[*filter(None, market)]] if any(market) else []
    furthest_behind = min(markets, key=lambda market: min(stream.offsets[0] for stream in market), default=[])
    return merge([*furthest_behind, *streams])


async def read_up_to(log: Log, inputs: Inputs, ends: list[int]) -> list[Batch]:
    try:
        await inputs.ends()  # None may have been cut short.
        while behind := [which for which, end in enumerate(ends) if inputs.fetched[which] < end]:
            fetches = await inputs.fetch(behind, MARKER_SECONDS)
            if all(found.next == inputs.fetched[which] for which, found in fetches.items()):
                name = full_name(log, inputs.partitions[behind[0]])
                raise Unreadable(f"{name} has a transaction that is still open. Try again in a minute.")
            inputs.store(fetches, time.time())
    except Halt as halt:
        raise Unreadable(str(halt)) from None
    return [buffer.cut(bisect_left(buffer.offsets, end)) for buffer, end in zip(inputs.buffers, ends, strict=True)]
