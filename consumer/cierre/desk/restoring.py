"""`cierre restore`: fills empty topics, in one transaction, from a backup, an export or both."""

import datetime as dt
import math
import secrets
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from cierre.codes import AlertCode
from cierre.desk.due_days import days_held, days_owing, earlier_days_kept
from cierre.desk.publishing import input_records
from cierre.engine import restoring
from cierre.engine.clearing.due_dates import due_date
from cierre.engine.engine import Engine
from cierre.engine.state.snapshot import EngineState, MarketState
from cierre.errors import CierreError
from cierre.intake.batch import Batch
from cierre.intake.routing import Router
from cierre.recordings import backup_format, export_format
from cierre.recordings.backup_format import History, first_day_kept
from cierre.recordings.lines import display_name
from cierre.recordings.replaying import Replay
from cierre.rules.calendar import DAY
from cierre.streaming.log import (
    CONFIRM_SECONDS,
    FEEDS,
    JOURNAL,
    SHARD_INPUTS,
    SNAPSHOTS,
    Log,
    OutgoingRecord,
    Partition,
    full_name,
    input_partitions,
    partitions_of,
)
from cierre.streaming.shard import journal, origin
from cierre.streaming.shard.commits import routed
from cierre.streaming.shard.day_index import INDEXED_TOPICS
from cierre.streaming.shard.journal import Halt, JournalEntry, Origin
from cierre_schemas import OUTPUT_TOPICS, TOPIC_OF, encode

#: A replay keeps the outputs of this many days, and of any earlier one that owes something on them.
DAYS_KEPT = 8
_TOPICS = (JOURNAL, SNAPSHOTS, *SHARD_INPUTS, *OUTPUT_TOPICS, FEEDS)


@dataclass
class Contents:
    """What the files hold, once any export among them has been replayed."""

    checksums: list[str]
    states: list[EngineState]
    secret_fingerprint: str
    history: History
    #: All that had reached the old input topics by this time is in the states, or in `pending`. Old exports do not say.
    complete_to: dt.datetime | None
    pending: list[bytes]
    feeds: list[tuple[bytes, bytes]]
    #: Whether the states are known to be those behind what was published.
    is_checked: bool


def read_contents(files: list[str], config: Path | None) -> Contents:
    ends = [export_format.verified_end(path) for path in files if not backup_format.starts_as_one(path)]
    run = Replay(*files, config=config, rules="recorded")
    history, published = _replayed(run)
    if not run.engines:
        raise CierreError(f"{display_name(files[0])} holds no state. Export it again.")
    if ends and ends[0].published not in (None, *published):
        raise CierreError(
            "This release's replay of the export differs from what was published, so the books would not be those that "
            "subscribers have. Restore with the release that ran, or from a later backup."
        )
    if len(fingerprints := set(run.fingerprints.values())) > 1:
        raise CierreError("The shards were in the middle of a change of secret. Restore another backup.")
    states = {engine.shard: engine.state for engine in run.engines}
    backup = run.backup
    pending, feeds = _unapplied(run) if ends or not backup else (backup.pending, backup.feeds)
    return Contents(
        checksums=[each.checksum for each in (backup, *ends) if each],
        states=[states.get(shard) or EngineState(run.rules, MarketState()) for shard in range(run.engines[0].shards)],
        secret_fingerprint=fingerprints.pop(),
        history=history,
        complete_to=ends[0].ts if ends or not backup else backup.taken_at,
        pending=pending,
        feeds=feeds,
        is_checked=all(end.published is not None for end in ends),
    )


def _unapplied(run: Replay) -> tuple[list[bytes], list[tuple[bytes, bytes]]]:
    """An export's take the place of its backup's."""
    pending = [each.base64 for each in run.carried if isinstance(each, export_format.Pending)]
    return pending, [(each.key, each.base64) for each in run.carried if isinstance(each, export_format.FeedPlace)]


def _replayed(run: Replay) -> tuple[History, list[int]]:
    """The last days' outputs, from the backup and the replay; and the digest of all the replay's, as this release
    and as 0.4.0 would have published them."""
    days: dict[dt.date, list[bytes]] = {}
    last_due: dict[dt.date, dt.date] = {}
    dropped: set[dt.date] = set()
    published = [0, 0]
    for output in run:
        topic = TOPIC_OF[type(output)]
        published[0] += export_format.digest(topic, [value := encode(output)])
        published[1] += export_format.digest(topic, [encode(export_format.as_before_version_5(output))])
        if topic in INDEXED_TOPICS and (date := getattr(output, "date", None)) and date not in dropped:
            if date not in days and len(days) >= DAYS_KEPT:
                oldest = sorted(days)[-DAYS_KEPT]
                for spent in {each for each in days if last_due[each] < oldest} - days_held(run.engines):
                    dropped.add(spent)
                    del days[spent]
            days.setdefault(date, []).append(value)
            last_due[date] = max(last_due.get(date, date), due_date(output) or date)
    earlier = run.backup.history if run.backup else History(dt.date.min, {})
    since = max(earlier.since, first_day_kept(run.engines), *(date + DAY for date in dropped))
    owing = days_owing(earlier.outputs, since) | {date for date, due in last_due.items() if due >= since}
    dates = [date for date in earlier_days_kept(run.engines, since, owing) if earlier.has(date) and date not in dropped]
    dates += sorted(date for date in {*earlier.outputs, *days} if date >= since)
    return History(since, {date: earlier.outputs.get(date, []) + days.get(date, []) for date in dates}), published


async def restore(log: Log, contents: Contents) -> bool:
    """Returns False if these very files have been restored there already, and no worker has run since."""
    shards = log.partitions(JOURNAL)
    era = f"@{secrets.token_hex(6)}"
    now = time.time()
    engines = restoring.restore(contents.states, contents.pending, shards, era, now)
    if not contents.is_checked:
        restoring.ask_for_a_person(engines[0], AlertCode.RESTORE_UNCHECKED, restoring.UNCHECKED, now)
    partitions = partitions_of(log, _TOPICS)
    await log.take_over("restore", partitions)
    if await _is_done(log, contents):
        return False
    await _check_empty(log, partitions)
    await log.commit(origin.restore_marks(shards), {})
    await log.confirm(CONFIRM_SECONDS)
    # A worker that is starting a shard this moment has not seen the marks. It is fenced, or has left records by now.
    for shard in range(shards):
        await log.take_over(str(shard))
    await log.take_over("restore")
    await _check_empty(log, partitions)
    await log.commit(await _records(log, contents, engines, era), {})
    await log.confirm(CONFIRM_SECONDS)
    return True


async def _is_done(log: Log, contents: Contents) -> bool:
    try:
        lasts = [await journal.read_last(log, shard) for shard in range(log.partitions(JOURNAL))]
    except Halt:
        return False
    return all(last and last.origin and last.origin.checksums == contents.checksums for last in lasts)


async def _check_empty(log: Log, partitions: list[Partition]) -> None:
    if used := await origin.first_in_use(log, partitions):
        raise CierreError(
            f"{full_name(log, used)} is in use, and a restore fills only empty topics. "
            "Create others, under another --prefix or on another cluster, and start no worker or feed on them first."
        )


async def _records(log: Log, contents: Contents, engines: list[Engine], era: str) -> list[OutgoingRecord]:
    records = origin.history_records(contents.history)
    ends = await log.ends(partitions_of(log, [SNAPSHOTS]))
    ends[records[0].partition] += len(records)
    batch = Batch.decode(contents.pending, "", range(len(contents.pending)), math.inf)
    pending = [*input_records(batch, Router(engines[0].state.rules), log)]
    counts = Counter(record.partition for record in pending)
    complete_to = contents.complete_to.timestamp() if contents.complete_to else 0.0
    for engine in engines:
        starts = [0] * len(SHARD_INPUTS)
        entry = JournalEntry(
            journal.JOURNAL_VERSION, era[1:], 1, engine.shards, time.time(), contents.secret_fingerprint, starts
        )
        for partition, key, outputs in routed(engine.outbox.take_outputs(), log):
            values = list(map(encode, outputs))
            records += [OutgoingRecord(partition, key, value) for value in values]
            entry.published += export_format.digest(partition.topic, values)
        chunks = journal.snapshot_records(engine.state, engine.shard)
        entry.snapshot = journal.SnapshotRef(ends[Partition(SNAPSHOTS, engine.shard)], len(chunks))
        own = [counts[partition] for partition in input_partitions(engine.shard)]
        entry.origin = Origin(era, contents.checksums, own, complete_to)
        records += [*chunks, journal.entry_record(entry, engine.shard)]
    return records + pending + [OutgoingRecord(Partition(FEEDS, 0), key, value) for key, value in contents.feeds]
