"""The latest few records of their topics, for `--check`."""

from collections.abc import Sequence
from itertools import zip_longest

from cierre.gateways.json_feed.access import no_such_topic
from cierre.gateways.json_feed.progress import named
from cierre.streaming.kafka.foreign import ForeignTopics
from cierre.streaming.log import Log, Partition, read_backwards


async def _last(log: Log, partition: Partition, start: int, end: int, count: int) -> list[tuple[str, bytes]]:
    found = []
    async for offset, value in read_backwards(log, partition, start, end, count):
        found.append((f"{named(partition)}@{offset}", value))
        if len(found) == count:
            break
    return found


async def latest_records(
    opened: ForeignTopics, topics: Sequence[str], count: int
) -> dict[str, list[tuple[str, bytes]]]:
    """Up to `count` records of each topic, taken from its partitions in turn, each with where it is."""
    extents = await opened.survey()
    samples = {}
    for topic in topics:
        if topic not in extents:
            raise no_such_topic(topic)
        spans = [(number, span) for number, span in extents[topic].spans.items() if span[0] < span[1]]
        tails = [await _last(opened.log, Partition(topic, number), *span, count) for number, span in spans]
        samples[topic] = [record for turn in zip_longest(*tails) for record in turn if record][:count][::-1]
    return samples
