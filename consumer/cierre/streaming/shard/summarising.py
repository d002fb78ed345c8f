"""Keeps a shard's summary up to date. It is committed with the outputs that it counts."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

from cierre.engine import outlook, views
from cierre.engine.engine import Engine
from cierre.engine.state.standing import Standing
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import DAY, local
from cierre.rules.terms import Rules
from cierre.streaming.log import SHARD_INPUTS, SNAPSHOTS, Log, OutgoingRecord, Partition, full_name, partitions_of
from cierre.streaming.shard.day_index import INDEXED_TOPICS, DayIndex, Indexer
from cierre.streaming.shard.inputs import Taken
from cierre.streaming.shard.journal import settled_extent
from cierre.streaming.shard.origin import read_history
from cierre.streaming.shard.summary import Summary, pack, read_summary, summary_records
from cierre_schemas import OfficialPrice

_OPERATIONS = SHARD_INPUTS.index("operations")


class _View(NamedTuple):
    version: object
    standing: Standing
    series: bytes
    announced: bytes | None

    @classmethod
    def of(cls, underlying: Underlying) -> "_View":
        announced = outlook.announced(underlying)
        series = pack(views.listed_series(underlying))
        return cls(underlying.version, views.standing(underlying), series, pack(announced) if announced else None)


class Summariser:
    def __init__(self, engine: Engine, index: Indexer, wall_clock: bool, source: str, operations_read: int) -> None:
        self.index = index
        self._engine = engine
        self._wall_clock = wall_clock
        self._source = source
        self._operations_read = operations_read
        self._views: dict[str, _View] = {}
        self._rules: tuple[Rules, bytes] | None = None
        self._written: object = None

    @classmethod
    async def take_over(cls, log: Log, engine: Engine, wall_clock: bool, positions: Sequence[int]) -> "Summariser":
        """Goes on from the last owner's summary, which counts exactly what it published once it has been fenced."""
        last = await read_summary(log, engine.shard, *await settled_extent(log, Partition(SNAPSHOTS, engine.shard)))
        ends = await log.ends(partitions_of(log, [*INDEXED_TOPICS, "rejects"]))
        begun = [underlying.today.date + DAY for underlying in engine.underlyings.values()]
        # A lifted closure can have left a restored deployment with outputs of a later day.
        if begun and not last and (history := await read_history(log)):
            begun += (date + DAY for date, outputs in history.outputs.items() if outputs)
        index = last.index if last else DayIndex(max(begun, default=dt.date.min))
        source = f"{full_name(log, Partition('operations', engine.shard))}@"
        return cls(engine, Indexer(index, ends), wall_clock, source, positions[_OPERATIONS])

    @property
    def standings(self) -> list[Standing]:
        return [view.standing for view in self._views.values()]

    def note(self, taken: Taken) -> None:
        batch = taken.batch
        read = taken.step.ends[_OPERATIONS]
        if read != self._operations_read or taken.step.released:
            for index, record in enumerate(batch.records):
                # One for a day still to come is rejected, and must not push a real day out of the index.
                if type(record) is not OfficialPrice or record.date > _date_of(record):
                    continue
                if batch.source(index) == self._source:
                    self.index.add_official(record.date, batch.offsets[index])
                    self.mark_stale()
        self._operations_read = read

    def _signs(self) -> object:
        """A value to compare: a summary has changed only if this has, or if something was published."""
        underlyings = self._engine.underlyings
        return (
            int(underlyings.clock // 60),
            [each.version for each in underlyings.values()],
            views.strays(underlyings),
            underlyings.market.calendar,
        )

    def mark_stale(self) -> None:
        """For a change to the index, which `_signs` would not show."""
        self._written = None

    def is_stale(self) -> bool:
        return self._signs() != self._written

    def summarise(self) -> list[OutgoingRecord]:
        """Brings the summary up to date, and returns it as records."""
        underlyings = self._engine.underlyings
        rules = self._engine.state.rules
        self._views = {
            name: known
            if (known := self._views.get(name)) and known.version is underlying.version
            else _View.of(underlying)
            for name, underlying in underlyings.items()
        }
        if self._rules is None or self._rules[0] is not rules:
            self._rules = rules, pack(rules)
        self._written = self._signs()
        self.index.index.sessions = [*self._engine.state.market.sessions]
        summary = Summary(
            wall_clock=self._wall_clock,
            clock=underlyings.clock,
            operations_read=self._operations_read,
            index=self.index.index,
            standings=self.standings,
            strays=views.strays(underlyings),
            rules=self._rules[1],
            series={name: view.series for name, view in self._views.items()},
            announced={name: view.announced for name, view in self._views.items() if view.announced},
            volumes={name: views.volumes(underlying) for name, underlying in underlyings.items()},
        )
        return summary_records(summary, self._engine.shard)


def _date_of(record: OfficialPrice) -> dt.date:
    return local(record.ts.timestamp()).date()
