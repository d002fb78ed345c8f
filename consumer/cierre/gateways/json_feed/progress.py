"""Keeps a cursor on each of their partitions, and finds what was lost before it could be read."""

from collections.abc import Mapping

from cierre.feeds.source import gap
from cierre.gateways.json_feed.merging import Cursor, Mapped
from cierre.gateways.json_feed.position import TopicPosition, read_position, write_position
from cierre.intake.faults import FeedFault
from cierre.streaming.kafka.foreign import Extent
from cierre.streaming.log import Partition


def named(partition: Partition) -> str:
    return f"{partition.topic}[{partition.number}]"


class Progress:
    """The place reached in each topic. One that leaves the map keeps it, so nothing is doubled if it comes back."""

    def __init__(self, stored: bytes | None, from_end: bool) -> None:
        topics = read_position(stored) if stored else {}
        self._from_end = from_end
        self.ids = {name: topic.id for name, topic in topics.items()}
        self.cursors = {
            Partition(name, number): Cursor(offset)
            for name, topic in topics.items()
            for number, offset in topic.offsets.items()
        }
        #: Gaps not yet reported. They go out with the first position that is past them.
        self.gaps: list[FeedFault] = []

    def position(self) -> bytes:
        topics = {name: TopicPosition(topic_id, {}) for name, topic_id in self.ids.items()}
        for partition, cursor in self.cursors.items():
            topics[partition.topic].offsets[partition.number] = cursor.position
        return write_position(topics)

    def looks_remade(self, name: str, extent: Extent) -> bool:
        return self.ids.get(name, extent.id) != extent.id or self._has_shrunk(name, extent)

    def _has_shrunk(self, name: str, extent: Extent) -> bool:
        cursors = ((self.cursors.get(Partition(name, number)), end) for number, (_, end) in extent.spans.items())
        return any(cursor and cursor.next > end for cursor, end in cursors)

    def begin_round(self, extents: Mapping[str, Extent]) -> None:
        for cursor in self.cursors.values():  # Of a topic that is gone, what has been fetched is still handed on.
            cursor.end = cursor.next if cursor.waiting else 0
        for name, extent in extents.items():
            is_new = name not in self.ids
            known_id = self.ids.get(name)
            if known_id != extent.id if known_id and extent.id else self._has_shrunk(name, extent):
                self._forget(name)
            self.ids[name] = extent.id
            for number, (start, end) in extent.spans.items():
                # A partition that was added later is owed from its very first record.
                first = (end if self._from_end else start) if is_new else 0
                partition = Partition(name, number)
                self._fit(partition, self.cursors.setdefault(partition, Cursor(first)), start, end)

    def _forget(self, name: str) -> None:
        old = {each.number: self.cursors.pop(each).position for each in sorted(self.cursors) if each.topic == name}
        reached = ", ".join(f"{offset} in partition {number}" for number, offset in old.items())
        message = f"{name} has been made again, and is read from its start. The old one's records are lost from offset "
        self.gaps.append(gap(message + reached, name))

    def _fit(self, partition: Partition, cursor: Cursor, start: int, end: int) -> None:
        where = named(partition)
        cursor.end = end
        if cursor.next < start:
            # It waits its turn behind what was fetched before, so that the position never passes it untold.
            lost = gap(f"offsets {cursor.next} to {start - 1} of {where} were deleted before they were read", where)
            cursor.waiting.append(Mapped(0, cursor.next, 0, [lost]))
            cursor.next = start
            cursor.blocked_at = None
        elif cursor.next > end:
            message = f"{where} was cut back from offset {cursor.next} to {end}. Records written since may be lost"
            self.gaps.append(gap(message, where))
            while cursor.waiting and cursor.waiting[-1].offset >= end:
                cursor.waiting.pop()
            cursor.next = end
            cursor.blocked_at = None
