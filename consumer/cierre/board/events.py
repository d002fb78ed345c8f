"""Each share's latest alerts, rejects, notices, announcements and listings, grouped by kind and day."""

import asyncio
import datetime as dt
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import Any

import msgspec

import cierre_schemas as schemas
from cierre.board.deployment_reader import DeploymentReader
from cierre.reports.tables import summary
from cierre.rules.calendar import MEXICO_CITY
from cierre.streaming.log import Partition, partitions_of
from cierre_schemas import Output

FEEDS = ("listings", "exercise-notices", "announcements", "alerts", "rejects")
#: How far back from the end of each partition is read.
TAIL_OFFSETS = 10_000
#: The groups kept for each share and feed.
GROUPS_KEPT = 12
#: The rows kept for each share and feed. The largest group gives up its rows first, so a flood hides nothing else.
ROWS_KEPT = 100
TEXT_LETTERS_MAX = 300


@dataclass
class _Group:
    count: int = 0
    #: The rows, newest first. As JSON a row takes a third of the memory.
    rows: deque[msgspec.Raw] = field(default_factory=deque)


def _kind(output: Output) -> str:
    match output:
        case schemas.Alert() | schemas.Reject():
            return output.code
        case schemas.ExerciseNotice():
            return output.role
        case schemas.SeriesStatus():
            return output.status
        case schemas.ExerciseProposal() | schemas.AdjustmentNotice():
            return str(output.__struct_config__.tag)
    return "adjusted" if isinstance(output, schemas.Adjustment) else "listed"


class Events:
    def __init__(self, reader: DeploymentReader, show_accounts: bool) -> None:
        self._reader = reader
        self._show_accounts = show_accounts
        self._positions = dict.fromkeys(partitions_of(reader.log, FEEDS), 0)
        self._groups: dict[tuple[str | None, str], dict[tuple[dt.date, str], _Group]] = defaultdict(dict)
        self._caught_up_with: object = None
        #: How many events have been taken for each share, and under None for no share.
        self.versions: dict[str | None, int] = {}

    async def catch_up(self) -> None:
        """Reads new events. Every output is committed with a summary, so Kafka is asked only once one has changed."""
        if self._reader.deployment.version != self._caught_up_with:
            await self._reader.read_outputs("events", self._read_all)

    async def _read_all(self) -> None:
        log = self._reader.log
        version = self._reader.deployment.version
        ends = await log.ends(self._positions)
        known = {None, *self._reader.underlyings}
        behind = [partition for partition, end in ends.items() if self._positions[partition] < end]
        starts = await log.starts(behind) if behind else {}
        is_whole = True
        for partition in behind:
            start = max(self._positions[partition], starts[partition], ends[partition] - TAIL_OFFSETS)
            is_whole &= await self._read(partition, start, ends[partition], known)
        if is_whole:
            self._caught_up_with = version

    async def _read(self, partition: Partition, start: int, end: int, known: set[str | None]) -> bool:
        """Takes in a partition's events. Returns False if it stopped at a transaction that is still open."""
        while start < end:
            found = (await self._reader.log.fetch({partition: start}))[partition]
            if found.next == start:
                return False
            for count, value in enumerate(found.values, 1):
                self._take(value, partition.topic, known)
                if count % 500 == 0:
                    await asyncio.sleep(0)  # The worker's shards share this loop.
            start = found.next
            self._positions[partition] = start
        return True

    def _take(self, value: bytes, feed: str, known: set[str | None]) -> None:
        try:
            output = schemas.decode_output(value)
        except (msgspec.DecodeError, UnicodeDecodeError):  # From a newer release, or not from Cierre.
            return
        if (name := output.underlying or None) not in known:
            return
        groups = self._groups[name, feed]
        key = (output.ts.astimezone(MEXICO_CITY).date(), _kind(output))
        group = groups[key] = groups.pop(key) if key in groups else _Group()
        group.count += 1
        group.rows.appendleft(msgspec.Raw(msgspec.json.encode(self._row(output))))
        if len(groups) > GROUPS_KEPT:
            del groups[next(iter(groups))]
        if sum(len(each.rows) for each in groups.values()) > ROWS_KEPT:
            max(groups.values(), key=lambda each: len(each.rows)).rows.pop()
        self.versions[name] = self.versions.get(name, 0) + 1

    def _row(self, output: Output) -> dict[str, Any]:
        what = summary(output)
        what = what if len(what) <= 2 * TEXT_LETTERS_MAX else f"{what[: 2 * TEXT_LETTERS_MAX]}…"
        row = {"ts": output.ts, "symbol": getattr(output, "symbol", None), "what": what}
        if self._show_accounts:
            # A rejected record may hold an account anywhere in its text.
            row["account"] = getattr(output, "account", None)
            row["member"] = getattr(output, "member", None)
            row["record"] = getattr(output, "record", "")[:TEXT_LETTERS_MAX]
        return row

    def groups(self, underlying: str | None) -> dict[str, list[dict[str, Any]]]:
        """The share's groups by feed, the latest first."""
        return {
            feed: [
                {"date": date, "kind": kind, "count": group.count, "rows": list(group.rows)}
                for (date, kind), group in reversed(self._groups[underlying, feed].items())
            ]
            for feed in FEEDS
        }

    def rows(self, underlying: str) -> dict[str, list[msgspec.Raw]]:
        """The rows by feed: the share's, and then those that belong to no share."""
        both = self.groups(underlying), self.groups(None)
        return {feed: [row for each in both for group in each[feed] for row in group["rows"]] for feed in FEEDS}
