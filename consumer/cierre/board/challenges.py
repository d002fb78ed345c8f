"""Why each price is challenged. No output has the reason, so it is read from the challenge itself."""

import datetime as dt

from cierre.board.answers import Recent
from cierre.board.deployment_reader import DeploymentReader
from cierre.intake.decoding import decode
from cierre.intake.routing import partition_of
from cierre.rules.symbols import tidy
from cierre.streaming.log import Partition, read_backwards
from cierre_schemas import PriceChallenge

#: How far back from the end of each partition is read: over a week of the whole market's official prices.
TAIL_OFFSETS = 50_000
DAYS_KEPT = 50


class Challenges:
    def __init__(self, reader: DeploymentReader) -> None:
        self._reader = reader
        self._kept = Recent[dict[str, str]](DAYS_KEPT)

    async def reasons(self, underlying: str, date: dt.date, challenged: dict[str, float]) -> dict[str, str]:
        """By symbol, for those that can still be found. `challenged` has the time of each challenge."""
        key = (underlying, date)
        if (kept := self._kept.get(key, challenged)) is not None:
            return kept

        async def read_and_keep() -> dict[str, str]:
            return self._kept.put(key, challenged, await self._read(underlying, date, challenged))

        return await self._reader.read_outputs((key, *challenged.items()), read_and_keep)

    async def _read(self, underlying: str, date: dt.date, challenged: dict[str, float]) -> dict[str, str]:
        log = self._reader.log
        shards = self._reader.deployment.shards
        own = partition_of(underlying, shards)
        # A challenge that was sent with the wrong key is on another partition.
        partitions = [Partition("operations", (own + step) % shards) for step in range(shards)]
        starts = await log.starts(partitions)
        ends = await log.ends(partitions)
        found = {}
        for partition in partitions:
            start = max(starts[partition], ends[partition] - TAIL_OFFSETS)
            async for _, value in read_backwards(log, partition, start, ends[partition], 64):
                record = decode(value) if b"price_challenge" in value else None
                if not (isinstance(record, PriceChallenge) and record.date == date):
                    continue
                if challenged.get(symbol := tidy(record.symbol)) == record.ts.timestamp():
                    found[symbol] = record.reason
                if len(found) == len(challenged):
                    return found
        return found
