"""Records stamped past a deadline that the wall had not reached when they arrived.

Left in its place, such a record would pass the deadline ahead of the timely records behind it. So it steps out of
its input's line, and is merged back in at its own time.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import groupby

from cierre.intake.batch import Batch, latest
from cierre.rules.calendar import Calendar
from cierre.streaming.shard.journal import Run


def early_runs(which: int, batch: Batch, arrivals: Sequence[tuple[int, float]], calendar: Calendar) -> list[Run]:
    """The runs of the batch's records that are early. `arrivals` are as in Fetched."""
    early = [False] * len(batch)
    start = 0
    newest = latest(batch.times)
    deadline = -math.inf
    since = math.inf
    for end, arrival in arrivals:
        if newest > arrival:
            if not since <= arrival <= deadline:
                since = arrival
                deadline = calendar.next_deadline(arrival)
            if newest >= deadline:
                early[start:end] = [time >= deadline for time in batch.times[start:end]]
        start = end
    if not any(early):
        return []
    runs = (list(indexes) for is_early, indexes in groupby(range(len(batch)), early.__getitem__) if is_early)
    return [Run(which, batch.offsets[indexes[0]], batch.offsets[indexes[-1]]) for indexes in runs]


class EarlyRecords:
    def __init__(self, inputs: int) -> None:
        self.waiting = [Batch() for _ in range(inputs)]
        #: The runs that the shard has yet to read past, and those behind it that may still be waiting.
        self._ahead: list[Run] = []
        self._behind: list[Run] = []

    def set_aside(self, buffer: Batch, runs: Sequence[Run]) -> None:
        """Moves runs of one input, which are in order, out of its buffer."""
        if not runs:
            return
        assert all(run.input == runs[0].input for run in runs), "a buffer holds one input"
        kept = Batch()
        start = 0
        for run in runs:
            first = bisect_left(buffer.offsets, run.first)
            kept.extend(buffer.part(start, first))
            start = bisect_right(buffer.offsets, run.last)
            self.waiting[run.input].extend(buffer.part(first, start))
        buffer.cut(start)
        buffer.put_back(kept)
        self._ahead += runs

    def take_passed(self, positions: Sequence[int]) -> list[Run]:
        """Returns the runs that the shard has read past since the last call."""
        runs = [run for run in self._ahead if run.first < positions[run.input]]
        self._ahead = [run for run in self._ahead if run.first >= positions[run.input]]
        self._behind = self.still_waiting() + runs
        return runs

    def still_waiting(self) -> list[Run]:
        """The runs that a snapshot lacks, although they lie before the snapshot's offsets."""
        return [
            Run(run.input, max(run.first, offsets[0]), run.last)
            for run in self._behind
            if (offsets := self.waiting[run.input].offsets) and offsets[0] <= run.last
        ]
