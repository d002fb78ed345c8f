"""Where the shards stand in their inputs, as far as one worker knows. It spares the barriers some asking."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from cierre.intake.batch import Batch
from cierre.streaming.log import Log, OutOfRange, Partition, input_partitions, read_first
from cierre.streaming.shard.inputs import decode_fetched


class KnownOffsets:
    def __init__(self) -> None:
        #: The group's offsets that this worker has committed. Kafka shows them a moment later, and may have later ones.
        self.committed: dict[Partition, int] = {}
        #: By shard, for those that run here: set when it next commits, or ends.
        self.next_commit: dict[int, asyncio.Event] = {}
        #: The last offset looked at in each partition, and the time of its record.
        self._last: dict[Partition, tuple[int, float]] = {}
        self._looking: dict[Partition, asyncio.Lock] = defaultdict(asyncio.Lock)

    @contextmanager
    def running(self, shard: int) -> Iterator[None]:
        self._wake(shard)
        self.next_commit[shard] = asyncio.Event()
        try:
            yield
        finally:
            self._wake(shard)
            for partition in input_partitions(shard):
                self.committed.pop(partition, None)

    def _wake(self, shard: int) -> None:
        if event := self.next_commit.pop(shard, None):
            event.set()

    def note_commit(self, shard: int, offsets: Sequence[int], buffers: Sequence[Batch]) -> None:
        """The shard has committed these offsets, and holds these records from there on."""
        for partition, offset, buffer in zip(input_partitions(shard)[1:], offsets[1:], buffers[1:], strict=True):
            self.committed[partition] = offset
            if buffer and buffer.offsets[0] == offset and buffer.times[0]:
                self._last[partition] = offset, buffer.times[0]
        self._wake(shard)
        self.next_commit[shard] = asyncio.Event()

    async def time_at(self, log: Log, partition: Partition, offset: int, hold_at: float) -> float | None:
        """The time of the record there: 0 if it has no time, and None if none can be read. Asking costs a batch."""
        async with self._looking[partition]:
            if (known := self._last.get(partition)) and known[0] == offset:
                return known[1]
            try:
                found = await read_first(log, partition, offset)
            except OutOfRange:  # That shard has halted.
                return math.inf
            if not found.values:
                return None
            time = decode_fetched(log, partition, found, math.inf, hold_at).times[0]
            self._last[partition] = offset, time
            return time
