"""Takes the records of many partitions in order of event time, up to the ends that were last seen."""

import heapq
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from cierre.feeds.source import PARCEL_MESSAGES_MAX
from cierre.intake.faults import FeedFault
from cierre_schemas import Input

#: The bytes of source records behind one parcel. A fault quotes its record, so faults could make a parcel huge.
PARCEL_BYTES_MAX = 8 << 20


class Mapped(NamedTuple):
    """What one record became. With no time that can be believed it has 0, and goes as soon as it is reached."""

    time: float
    offset: int
    size: int
    messages: list[Input | FeedFault]
    sent_at: float = 0.0


@dataclass
class Cursor:
    """How far one partition has been read."""

    #: The next offset to fetch.
    next: int
    #: This round of the merge goes up to here.
    end: int = 0
    waiting: deque[Mapped] = field(default_factory=deque)
    #: Since when an open transaction has stood at `next`.
    blocked_at: float | None = None
    #: The latest of Kafka's timestamps so far. A producer may set an earlier one, but its record came no earlier.
    sent_at: float = 0.0

    @property
    def position(self) -> int:
        """The first offset that has not been handed on."""
        return self.waiting[0].offset if self.waiting else self.next

    @property
    def done(self) -> bool:
        return self.position >= self.end


def take(cursors: Iterable[Cursor]) -> list[Mapped]:
    """Takes the earliest record, again and again, until a partition that may hold an earlier one must be fetched."""
    unfinished = [cursor for cursor in cursors if not cursor.done]
    if not all(cursor.waiting for cursor in unfinished):
        return []
    heads = sorted((cursor.waiting[0].time, index) for index, cursor in enumerate(unfinished))
    taken = []
    count = size = 0
    while heads and size < PARCEL_BYTES_MAX:
        cursor = unfinished[index := heads[0][1]]
        if count and count + len(cursor.waiting[0].messages) > PARCEL_MESSAGES_MAX:
            break
        mapped = cursor.waiting.popleft()
        taken.append(mapped)
        count += len(mapped.messages)
        size += mapped.size
        if cursor.done:
            heapq.heappop(heads)
        elif cursor.waiting:
            heapq.heapreplace(heads, (cursor.waiting[0].time, index))
        else:
            break
    return taken
