"""Runs recordings through the engine, with no server."""

import datetime as dt
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, TypeAlias

from cierre.config.loading import SECRET_VARIABLE, Config, load_config
from cierre.engine import restoring
from cierre.engine.engine import Engine
from cierre.engine.state.outbox import Counts
from cierre.errors import CierreError
from cierre.intake.batch import Batch, latest, ready
from cierre.intake.decoding import YEARS
from cierre.intake.records import topic_of
from cierre.intake.routing import Router, partition_of
from cierre.recordings import export_format, reading, recorded_rules
from cierre.recordings.backup_format import Backup
from cierre.recordings.lines import Progress
from cierre.rules.calendar import INSTANT, MEXICO_CITY, end_of_day, local
from cierre.rules.terms import Rules
from cierre_schemas import Output, decode_output

Sources: TypeAlias = reading.Source | Iterable[str | os.PathLike[str]]
Until: TypeAlias = dt.datetime | dt.date | str

CUT_SHORT = "Warning: the export lacks its last line, so it may have been cut short."
_ADDED = (
    "Messages after the export's last line: {count}. They count as arriving after all the rest, and time has run on as "
    "for any recording. So this is a trial, and not what was published."
)
_EDITED = (
    "Warning: the export has been edited, so this is not what was published. A message that is put before its last "
    "line reaches only the shard among whose records it lies, and may count for nothing. Put it after that line."
)
_NOT_APPLIED = (
    "Warning: {source} was not applied, since it lies among the records of another shard. Only an export that has its "
    "last line can take added messages. Export it again."
)


def moment_of(until: Until, flag: str = "--until") -> dt.datetime:
    """The time that `until` names. A date means the end of that day. Text with no offset is in Mexico City's time."""
    if isinstance(until, dt.datetime):
        if until.tzinfo is None:
            raise CierreError("`until` needs a time zone.")
        return until
    text = str(until).strip()
    try:
        moment = dt.datetime.fromisoformat(text if len(text) > 10 else f"{text}T23:59:59.999999")
    except ValueError:
        moment = None
    if moment is None or moment.year not in YEARS:
        raise CierreError(f"{flag} takes a date, or a time such as 2026-06-19T17:00:00-06:00, not {text!r}.")
    return moment if moment.tzinfo else moment.replace(tzinfo=MEXICO_CITY)


def _each_source(sources: Iterable[Any]) -> Iterator[reading.Source]:
    """Spreads out any collection of paths. Its first item tells it from one of messages."""
    for source in sources:
        if isinstance(source, str | os.PathLike):
            yield source
        elif isinstance(first := next(rest := iter(source), None), str | os.PathLike):
            # Ties go to the earlier source, so a set or a glob must not decide the order.
            yield from [first, *rest] if isinstance(source, Sequence) else sorted([first, *rest], key=os.fspath)
        elif first is not None:
            yield chain([first], rest)


@dataclass
class _Place:
    """How far a replay has come."""

    secret: bytes
    #: The shard whose records are being read, and the number of shards, which is 0 unless `cierre record` wrote them.
    shard: int = 0
    shards: int = 0
    #: The latest time of any record read.
    reached: float = 0.0
    #: The shards that have come to `until`.
    stopped: set[int] = field(default_factory=set)
    #: Whether an export's last line has been read; and how many messages have come after it, and their latest time.
    has_ended: bool = False
    added: int = 0
    added_until: float = 0.0


class Replay:
    """A run of recordings. Iterate over it, once, for the outputs. `counts` then says what became of the inputs."""

    def __init__(
        self,
        *sources: Sources,
        config: Config | str | os.PathLike[str] | None = None,
        until: Until | None = None,
        progress: Progress | None = None,
        watch: Callable[[Sequence[object]], None] | None = None,
        last_day: dt.date | None = None,
        earlier: bool = False,
        apply: Callable[[Engine, Batch], list[Output]] | None = None,
        rules: recorded_rules.Choice = "both",
        ends_by: Until | None = None,
        ends_day: bool = True,
        needs_secret: bool = True,
    ) -> None:
        """`watch` is shown the input records, a batch at a time. Reading stops once `last_day` can no longer change.

        With `earlier`, the outputs that a backup has kept of its last days come first. `apply` stands in for
        `Engine.apply`, for a caller that must see what becomes of single records.

        An export or a backup has its own rules. `rules` says whose count: the `recorded`, the `configured`, or `both`,
        which must then agree. `ends_by` is an `until` that never takes time further than the records would. Without
        `ends_day`, time stops at the last record. Without `needs_secret`, draws may differ from those recorded.
        """
        self._earlier = earlier
        self._apply = apply or Engine.apply
        self._until = math.inf if (last := until or ends_by) is None else moment_of(last).timestamp()
        self._runs_to_until = until is not None
        self._ends_day = ends_day
        self._needs_secret = needs_secret
        self._config = config if isinstance(config, Config) else load_config(config)
        each_source = list(_each_source(sources))
        self._items = reading.read(each_source, progress)
        #: Sentences on how this run differs from the one that an export or a backup recorded.
        self.notes: list[str] = []
        self._rules = recorded_rules.Chooser(self._config, rules, each_source, self.notes)
        self.lacks_secret = False
        self._engines: dict[int, Engine] = {}
        self._watch = watch
        self._last_day = last_day
        self.stopped_early = False
        #: The backup that it started at, if it did; and the fingerprint of each recorded shard's secret.
        self.backup: Backup | None = None
        self.fingerprints: dict[int, str] = {}
        #: What an export holds for a restore; and whether it should have had a last line that has not been read.
        self.carried: list[export_format.Pending | export_format.FeedPlace] = []
        self.lacks_end = False
        #: In an export, when the records that are being applied were committed, by their worker's clock.
        self.committed_at: dt.datetime | None = None

    @property
    def engines(self) -> list[Engine]:
        return list(self._engines.values())

    @property
    def rules(self) -> Rules:
        """The rules in force: the configured ones, or those in what `cierre record` wrote."""
        return self.engines[0].state.rules if self._engines else self._config.rules

    @property
    def counts(self) -> Counts:
        return sum((engine.outbox.counts for engine in self.engines), Counts())

    def __iter__(self) -> Iterator[Output]:
        place = _Place(self._config.secret)
        for item in self._items:
            if not isinstance(item, Batch):
                yield from self._take_mark(item, place)
            elif place.has_ended:
                yield from self._take_added(item, place)
            elif item and place.shard not in place.stopped:
                batch = self._admit(item, place)
                for part in _days_of(batch) if self._last_day else [batch]:
                    yield from self._apply(self._engines[place.shard], part)
                    if self._last_day and self._is_over(self._last_day, place.shards):
                        self.stopped_early = True
                        if place.shards:  # Only an export's last line says whether what was read has been edited.
                            self.watch_the_rest()
                        return
                batch.clear()  # The next batch then reuses this memory while it is in the processor's cache.
                if self.stopped_early and not place.shards:
                    break
        self._note_edits(place)
        if (end := self._end(place)) is not None:
            for engine in self._engines.values():
                yield from engine.advance(end)

    def _take_mark(self, mark: export_format.Mark | export_format.Edited | Backup, place: _Place) -> list[Output]:
        """Takes in a backup, or one of the marks that `cierre record` writes."""
        if isinstance(mark, Backup):
            days = mark.history.outputs.values() if self._earlier else ()
            return [decode_output(value) for values in days for value in values] + self._start_at(mark, place)
        elif isinstance(mark, export_format.Header):
            place.shards = mark.shards
            self.lacks_end = mark.version >= 4
            for fingerprint in self.fingerprints.values():
                place.secret = self._secret_for(fingerprint)
            return self._restore(mark.era, mark.ts.timestamp(), place) if mark.era else []
        elif isinstance(mark, export_format.ShardMark):
            place.shard = mark.shard
            for each in self._engines.values():
                each.outbox.misplaced.clear()  # Each comes again, among the records of the shard that owns it.
            self.committed_at = mark.ts
        elif isinstance(mark, export_format.Pending | export_format.FeedPlace):
            self.carried.append(mark)
        elif isinstance(mark, export_format.End):
            self.lacks_end = False
            place.has_ended = True
        elif isinstance(mark, export_format.Edited):
            self.notes.append(_EDITED)
        elif place.shard not in place.stopped:
            place.secret = self._secret_for(mark.secret_fingerprint)
            self.fingerprints[place.shard] = mark.secret_fingerprint
            rules = self._rules.choose(mark.rules)
            if engine := self._engines.get(place.shard):
                return engine.change_rules(rules, place.secret)
            self._engines[place.shard] = Engine.new(rules, place.secret, place.shard, place.shards)
        return []

    def _take_added(self, batch: Batch, place: _Place) -> Iterator[Output]:
        """Messages after an export's last line arrive after all the rest, each at the shards that it concerns."""
        if self._watch:
            self._watch(batch.messages())
        router = Router(self.rules)
        for index, record in enumerate(batch.messages()):
            if batch.times[index] > self._until:
                self.stopped_early = True
                continue
            place.added += 1
            place.added_until = max(place.added_until, batch.times[index])
            owner = partition_of(router.key(record), place.shards)
            for shard in range(place.shards) if topic_of(record) == "market" else [owner]:
                if shard not in self._engines:
                    self._engines[shard] = Engine.new(self.rules, place.secret, shard, place.shards)
                yield from self._apply(self._engines[shard], batch.part(index, index + 1))

    def _note_edits(self, place: _Place) -> None:
        if place.added:
            self.notes.append(_ADDED.format(count=place.added))
        last = self._engines.get(place.shard)
        if place.shards and not place.has_ended and last and last.outbox.misplaced:
            self.notes.append(_NOT_APPLIED.format(source=last.outbox.misplaced[0].source))

    def _start_at(self, backup: Backup, place: _Place) -> list[Output]:
        """The secret is needed only if time is to move on from there."""
        self.backup = backup
        place.shards = len(backup.shards)
        outputs = []
        for shard, saved in enumerate(backup.shards):
            fingerprint = self.fingerprints[shard] = saved.secret_fingerprint
            secret = self._secret_for(fingerprint) if self._runs_to_until else self._config.secret_with(fingerprint)
            engine = self._engines[shard] = Engine(backup.state(shard), secret or b"", shard, place.shards)
            if (clock := engine.underlyings.clock) > self._until:
                raise CierreError(f"The backup has reached {local(clock).isoformat()}, which is past --until.")
            if (rules := self._rules.choose(engine.state.rules)) != engine.state.rules:
                outputs += engine.change_rules(rules, secret or b"")
        return outputs

    def _restore(self, era: str, now: float, place: _Place) -> list[Output]:
        states = [engine.state for engine in self.engines]
        pending = self.backup.pending if self.backup else []
        engines = restoring.restore(states, pending, place.shards, era, now, place.secret)
        self._engines = dict(enumerate(engines))
        self.fingerprints = dict.fromkeys(self._engines, self.fingerprints[0])
        return [output for engine in engines for output in engine.outbox.take_outputs()]

    def _admit(self, batch: Batch, place: _Place) -> Batch:
        """Cuts the batch off at `until`, sees that its shard has an engine, and shows it to `watch`."""
        if (newest := latest(batch.times)) > self._until:
            batch = batch.cut(ready([batch], (), self._until + INSTANT / 2)[0])
            place.stopped.add(place.shard)
            self.stopped_early = True
        place.reached = max(place.reached, newest)
        if place.shard not in self._engines:
            self._engines[place.shard] = Engine.new(self._config.rules, place.secret)
        if self._watch:
            self._watch(batch.messages())
        return batch

    def _end(self, place: _Place) -> float | None:
        """The time to run to after the last record. What `cierre record` wrote ends where the service stood."""
        if self._runs_to_until or self.stopped_early:
            return self._until
        if not (reached := place.added_until if place.shards else place.reached):
            return None
        return min(self._until, end_of_day(reached).timestamp()) if self._ends_day else reached

    def _is_over(self, date: dt.date, shards: int) -> bool:
        return len(self._engines) >= shards and all(engine.underlyings.are_done_with(date) for engine in self.engines)

    def watch_the_rest(self) -> None:
        """After an early stop: shows `watch` the records that are left, and applies none."""
        for item in self._items:
            if isinstance(item, Batch) and self._watch:
                self._watch(item.messages())
            elif isinstance(item, export_format.Edited):
                self.notes.append(_EDITED)
            elif isinstance(item, export_format.End):
                self.lacks_end = False

    def _secret_for(self, fingerprint: str) -> bytes:
        if secret := self._config.secret_with(fingerprint):
            return secret
        if not self._needs_secret:
            self.lacks_secret = True
            return b""
        raise CierreError(
            f"The recorded run drew assignments with another secret. Give it in {SECRET_VARIABLE}, "
            "or under `earlier_assignment_secrets` in --config."
        )


def _days_of(batch: Batch) -> Iterator[Batch]:
    """Cuts a batch into days: one of a sparse recording can span months."""
    while batch:
        yield batch.cut(ready([batch], (), end_of_day(batch.times[0]).timestamp() + 1)[0])


def replay(
    *sources: Sources, config: Config | str | os.PathLike[str] | None = None, until: Until | None = None
) -> list[Output]:
    """Every output of the sources: paths, lists of paths or iterables of messages. `Replay` streams them instead."""
    return list(Replay(*sources, config=config, until=until))
