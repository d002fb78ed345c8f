"""`cierre backup`: each shard's state as last committed, and all else that a restore needs. It only reads."""

import asyncio
import datetime as dt
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from cierre.config.loading import Config
from cierre.desk.deployment import Deployment
from cierre.desk.due_days import days_held, days_owing, earlier_days_kept
from cierre.desk.present_state import Present, present
from cierre.desk.unapplied import ReadFeeds, read_unapplied
from cierre.engine import restoring
from cierre.engine.state.snapshot import EngineState
from cierre.errors import CierreError
from cierre.recordings import snapshot_format
from cierre.recordings.backup_format import Backup, History, SavedShard, first_day_kept
from cierre.rules.calendar import DAY, local
from cierre.streaming.log import JOURNAL, Log
from cierre.streaming.shard.day_index import INDEXED_TOPICS
from cierre.streaming.shard.journal import read_last
from cierre.streaming.shard.origin import read_history
from cierre_schemas import Output, encode

#: The shards are read again, a second apart, if one has applied a curve or a session that another has yet to.
ATTEMPTS = 3


class Taken(NamedTuple):
    backup: Backup
    warnings: list[str]


async def back_up(log: Log, config: Config, read_feeds: ReadFeeds) -> Taken:
    for attempt in range(ATTEMPTS):
        await asyncio.sleep(bool(attempt))
        shards = await _read_shards(log, config)
        if agree := restoring.are_alike([each.engine.state for each in shards]):
            break
    saved = [_saved(each) for each in shards]
    rest = await read_unapplied(log, [each.inputs for each in shards], read_feeds)
    backup = Backup(local(rest.at), saved, rest.records, await _history(log, shards), rest.feeds)
    warnings = [f"Shard {each.engine.shard} has halted." for each in shards if each.last.halted]
    if backup.history.since > first_day_kept(each.engine for each in shards):
        warnings.append(
            f"Some outputs from before {backup.history.since} are gone, so it has no reports on those days."
        )
    if not agree:
        warnings.append(
            "The shards have not all applied the same curves, sessions, accounts and rules, so this backup can be "
            f"restored only into topics with {len(shards)} partitions."
        )
    return Taken(backup, warnings)


async def _read_shards(log: Log, config: Config) -> list[Present]:
    """As many as there were when the deployment began, even if its topics have been given more partitions since."""
    first = await read_last(log, 0)
    shards = []
    for shard in range(first.shards if first else log.partitions(JOURNAL)):
        if (found := await present(log, shard, config)) is None:
            raise CierreError(
                f"Shard {shard} of {log.prefix} has no state: no worker has run it, or its journal is lost."
            )
        if not found.is_as_published:
            raise CierreError(
                f"This release does not work out what shard {shard} has published since its last snapshot. "
                "Use the workers' release, or stop them with SIGTERM, which saves a snapshot."
            )
        shards.append(found)
    return shards


def _saved(shard: Present) -> SavedShard:
    last = shard.last
    waiting = [(run.input, run.first, run.last) for run in shard.inputs.early.still_waiting()]
    snapshot = snapshot_format.encode(shard.engine.state)
    return SavedShard(snapshot, last.secret_fingerprint, last.lineage, last.sequence, waiting)


async def _history(log: Log, shards: list[Present]) -> History:
    """It starts later if Kafka has deleted some of a day's outputs."""
    engines = [each.engine for each in shards]
    states = {name: engine.state for engine in engines for name in engine.underlyings}
    history = History(first_day_kept(engines), {})
    deployment = Deployment(log)
    await deployment.refresh()

    async def read(date: dt.date) -> list[bytes]:
        return [
            encode(output)
            async for outputs in deployment.outputs(date, INDEXED_TOPICS)
            for output in outputs
            if _is_counted(output, states)
        ]

    date = since = history.since
    restored = await read_history(log)
    owing = days_owing(restored.outputs, since) if restored else set()
    for index in deployment.indexes.values():
        owing |= {earlier for earlier, day in index.days.items() if day.due and max(day.due) >= since}
    for earlier in earlier_days_kept(engines, since, owing):
        with suppress(CierreError):  # A report that needs the day says that it is missing.
            history.outputs[earlier] = await read(earlier)
    # A closure that is lifted leaves outputs of a later day than the present one.
    indexed = (day for index in deployment.indexes.values() for day, known in index.days.items() if known.spans)
    last = max([*days_held(engines), *indexed, *(restored.outputs if restored else ())]) if states else None
    while last and date <= last:
        try:
            history.outputs[date] = await read(date)
        except CierreError:
            history = History(date + DAY, {})
        date += DAY
    return history


def _is_counted(output: Output, states: Mapping[str, EngineState]) -> bool:
    """Whether the output came before the state was read. The workers have gone on since."""
    if not output.underlying:
        return True
    if (state := states.get(output.underlying)) is None:
        return False
    kind, _, date, end = output.id.split("/")
    serial, at, era = end.partition("@")
    counts = state.underlyings[output.underlying]
    place = dt.date.fromisoformat(date), int(serial)
    return at + era != state.era or place <= (counts.id_date, counts.id_counts.get(kind, 0))
