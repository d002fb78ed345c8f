"""Opens their topics, and explains what stands in the way."""

from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager

from cierre.errors import CierreError
from cierre.streaming.kafka.connection import KafkaSettings, check_reachable
from cierre.streaming.kafka.failures import Refused
from cierre.streaming.kafka.foreign import ForeignTopics, cluster_id
from cierre.streaming.kafka.topics import ALL_TOPICS
from cierre.streaming.log import LogError


@contextmanager
def as_their_flags() -> Iterator[None]:
    """An error about their cluster must name the flags that were given for it."""
    try:
        yield
    except CierreError as error:
        reworded = str(error).replace("--kafka", "--from-kafka").replace("CIERRE_KAFKA", "CIERRE_FROM_KAFKA")
        raise CierreError(reworded.replace(", or start one with `cierre dev`", "")) from None


def no_such_topic(topic: str) -> CierreError:
    return CierreError(f"The topic {topic} does not exist. Check the map, and --from-kafka if it is elsewhere.")


async def _refuse_our_own(topics: Sequence[str], ours: KafkaSettings, theirs: KafkaSettings | None) -> None:
    own = sorted({f"{ours.prefix}.{topic}" for topic in ALL_TOPICS}.intersection(topics))
    # Two addresses may lead to one cluster.
    if own and (theirs is None or await cluster_id(theirs) == await cluster_id(ours)):
        raise CierreError(
            f"{own[0]} is one of Cierre's own topics, so the feed could read what it writes. "
            "Name their topic in the map, or give Cierre another --prefix."
        )


@asynccontextmanager
async def open_topics(
    topics: Sequence[str], ours: KafkaSettings, theirs: KafkaSettings | None
) -> AsyncIterator[ForeignTopics]:
    """With no cluster of `theirs`, the topics are on ours."""
    if theirs:
        with as_their_flags():
            await check_reachable(theirs)
    try:
        await _refuse_our_own(topics, ours, theirs)
        if not theirs:
            await check_reachable(ours)
        opened = ForeignTopics(theirs or ours, topics)
        try:
            yield opened
        finally:
            await opened.close()
    except Refused as error:
        raise CierreError(f"{str(error).replace('Read and Write', 'Read')}.") from None
    except LogError as error:
        raise CierreError(f"{error}. Check the brokers, and run the command again.") from None
