"""`cierre topics sort`: puts what has been sent to a restored deployment in the order in which it was first sent.

A shard merges its topics by time, but takes each in the order in which it was written. So each shard's records, the
market's among them, are written again to one partition, of `forwarded`, and the shard starts past the first copies.
"""

from collections.abc import Callable, Mapping

from cierre.desk.first_order import FirstOrder, Sent, check_times, lacks_time, read_sent
from cierre.desk.unapplied import read_up_to
from cierre.engine.state.snapshot import EngineState
from cierre.errors import CierreError
from cierre.intake.decoding import RECORD_BYTES_MAX
from cierre.intake.records import topic_of
from cierre.intake.routing import Router, partition_of
from cierre.rules.terms import Rules
from cierre.streaming.log import (
    CONFIRM_SECONDS,
    FORWARDED,
    JOURNAL,
    SHARD_INPUTS,
    Log,
    OutgoingRecord,
    Partition,
    extent,
    input_partitions,
    partitions_of,
)
from cierre.streaming.shard import journal, origin
from cierre.streaming.shard.inputs import Inputs, sorted_record
from cierre.streaming.shard.journal import JOURNAL_VERSION, JournalEntry

#: A record that arrives meanwhile is not among the sorted ones, so they are sorted again.
ATTEMPTS = 3
_FORWARDED = SHARD_INPUTS.index(FORWARDED)


async def sort_inputs(
    log: Log, wall_clock: bool = True, warn: Callable[[str], None] = lambda _: None, newest: Rules | None = None
) -> int:
    """`wall_clock` is whether the old workers ran on it, and the `newest` rules have any class that they added.

    Returns how many inputs there are.
    """
    journals = await _journals(log)  # A deployment that has run is refused before anything is fenced.
    states = [await _state(log, shard, entries[0]) for shard, entries in enumerate(journals)]
    await log.take_over("restore", partitions_of(log, [JOURNAL, *SHARD_INPUTS]))
    for _ in range(ATTEMPTS):
        journals = await _journals(log)
        ends = await log.ends(partitions_of(log, SHARD_INPUTS))
        pending, resent = await _read(log, journals, ends)
        check_times(everything := [each for stream in resent for each in stream], states, wall_clock)
        order = FirstOrder(states, wall_clock)
        began = journals[0][0].origin
        assert began
        if not (ordered := order.ordered(pending, resent, began.complete_to)):
            return 0
        await _replace(log, journals, ends, _records(ordered, order, states, newest))
        if not await origin.has_unsorted(log):
            if lacking := [*filter(lacks_time, everything)]:
                warn(
                    f"Warning: {len(lacking)} of the records have no `sent_at`, such as {lacking[0].source}. "
                    "Each is taken as sent at its `ts`, so one that was late or rejected may now count."
                )
            return len(ordered)
    raise CierreError("Records are still arriving. Stop the feeds and the producers, and run this again.")


async def _journals(log: Log) -> list[list[JournalEntry]]:
    """Each shard's entries, which must all be of the restore."""
    journals = []
    for shard in range(log.partitions(JOURNAL)):
        journals.append(entries := await journal.read_tail(log, shard, await extent(log, Partition(JOURNAL, shard))))
        if not (entries and all(each.origin for each in entries)):
            raise CierreError(
                f"{log.prefix} was not restored, or a worker has run since. Restore into other topics, and sort those "
                "before you start a worker."
            )
    return journals


async def _state(log: Log, shard: int, first: JournalEntry) -> EngineState:
    assert first.snapshot
    return journal.decode_snapshot(await journal.read_snapshot(log, shard, first.snapshot))


async def _read(
    log: Log, journals: list[list[JournalEntry]], ends: Mapping[Partition, int]
) -> tuple[list[list[Sent]], list[list[Sent]]]:
    """For each input partition, the records that the restore wrote, and those that have been sent since."""
    pending = []
    resent = []
    for shard, entries in enumerate(journals):
        # With version 5, a sort wrote its records to the input topics themselves.
        first = next((each for each in reversed(entries) if each.version == 5), entries[0])
        assert first.origin
        until = [ends[partition] for partition in input_partitions(shard)]
        starts = [*first.starts]
        starts[_FORWARDED] = until[_FORWARDED]
        if shard:  # The market's records are read once.
            starts[0] = until[0]
        for which, stream in enumerate(await read_up_to(log, Inputs(log, shard, starts), until)):
            count = first.origin.pending[which] if first.origin.pending else 0
            pending.append((records := read_sent(stream))[:count])
            resent.append(records[count:])
    return pending, resent


def _records(
    ordered: list[Sent], order: FirstOrder, states: list[EngineState], newest: Rules | None
) -> list[OutgoingRecord]:
    router = Router(states[0].rules)
    later_router = Router(newest or states[0].rules)
    shards: list[list[Sent]] = [[] for _ in states]
    for each in ordered:
        owner = partition_of(router.key(each.record) or later_router.key(each.record), len(shards))
        for shard in shards if topic_of(each.record) == "market" else [shards[owner]]:
            shard.append(each)
    return [
        sorted_record(raw[: RECORD_BYTES_MAX + 1], source, taken_at, number)  # Too large still, but not for a broker.
        for number, shard in enumerate(shards)
        for raw, source, taken_at in order.with_clocks(shard)
    ]


async def _replace(
    log: Log, journals: list[list[JournalEntry]], ends: Mapping[Partition, int], records: list[OutgoingRecord]
) -> None:
    """A worker that is starting is fenced. One that starts later waits, since the journals are written first."""
    for shard in range(log.partitions(JOURNAL)):
        await log.take_over(str(shard))
    await log.take_over("restore")
    if await _journals(log) != journals:  # Another sort came first.
        return
    marks = []
    for shard, (*_, last) in enumerate(journals):
        starts = [ends[partition] for partition in input_partitions(shard)]
        entry = last.followed_by(version=JOURNAL_VERSION, starts=starts, origin=last.origin)
        marks.append(journal.entry_record(entry, shard))
    await log.commit([*marks, *records], {})
    await log.confirm(CONFIRM_SECONDS)
