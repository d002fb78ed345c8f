"""Runs recordings through the engine, with no server."""

import datetime as dt
import math
import os
from collections.abc import Callable, Iterator, Sequence

from cierre.config.loading import SECRET_VARIABLE, Config, load_config
from cierre.engine.engine import Engine
from cierre.engine.state.outbox import Counts
from cierre.errors import CierreError
from cierre.intake.batch import Batch, ready
from cierre.recordings import export_format, reading
from cierre.recordings.lines import Progress
from cierre.rules.calendar import INSTANT, end_of_day
from cierre_schemas import Output


class Replay:
    """Iterate over it, once, for the outputs. `counts` then says what became of the inputs."""

    def __init__(
        self,
        *sources: reading.Source,
        config: Config | str | os.PathLike[str] | None = None,
        until: dt.datetime | None = None,
        progress: Progress | None = None,
        watch: Callable[[Sequence[object]], None] = lambda _: None,
    ) -> None:
        """`watch` is shown the input records, a batch at a time."""
        if until and until.tzinfo is None:
            raise CierreError("`until` needs a time zone.")
        self._config = config if isinstance(config, Config) else load_config(config)
        self._items = reading.read(sources, progress)
        self._until = until.timestamp() if until else math.inf
        self._engines: dict[int, Engine] = {}
        self._watch, self.stopped_early = watch, False

    @property
    def counts(self) -> Counts:
        return sum((engine.outbox.counts for engine in self._engines.values()), Counts())

    def __iter__(self) -> Iterator[Output]:
        secret, shard, shards, latest = self._config.secret, 0, 0, 0.0
        stopped: set[int] = set()
        for item in self._items:
            if isinstance(item, Batch):
                if not item or shard in stopped:
                    continue
                if (newest := max(item.times)) > self._until:
                    item = item.cut(ready([item], (), self._until + INSTANT / 2)[0])
                    stopped.add(shard)
                    self.stopped_early = True
                latest = max(latest, newest)
                if shard not in self._engines:
                    self._engines[shard] = Engine.new(self._config.rules, secret)
                self._watch(item.records)
                yield from self._engines[shard].apply(item)
                item.clear()  # The next batch then reuses this memory while it is in the processor's cache.
                if self.stopped_early and not shards:
                    break
            elif isinstance(item, export_format.Header):
                shards = item.shards
            elif isinstance(item, export_format.ShardMark):
                shard = item.shard
            elif shard not in stopped:
                secret = self._secret_for(item)
                if engine := self._engines.get(shard):
                    yield from engine.change_rules(item.rules, secret)
                else:
                    self._engines[shard] = Engine.new(item.rules, secret, shard, shards)
        # What `cierre record` wrote ends where the service stood.
        if self._until < math.inf or (latest and not shards):
            end = self._until if self._until < math.inf else end_of_day(latest).timestamp()
            for engine in self._engines.values():
                yield from engine.advance(end)

    def _secret_for(self, mark: export_format.RulesMark) -> bytes:
        if secret := self._config.secret_with(mark.secret_fingerprint):
            return secret
        raise CierreError(
            f"The recorded run drew assignments with another secret. Give it in {SECRET_VARIABLE}, "
            "or under `earlier_assignment_secrets` in --config."
        )


def replay(
    *sources: reading.Source,
    config: Config | str | os.PathLike[str] | None = None,
    until: dt.datetime | None = None,
) -> list[Output]:
    """Every output of the sources, which are paths or iterables of messages. `Replay` streams them instead."""
    return list(Replay(*sources, config=config, until=until))
