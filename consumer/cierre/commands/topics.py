"""`cierre topics create`."""

from typing import TYPE_CHECKING, Annotated

from cierre.commands.support.flags import ConfigFile, flag, uses_kafka
from cierre.commands.support.terminal import say

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def create(
    kafka: "KafkaSettings",
    partitions: Annotated[
        int | None, flag("--partitions", "The number of shards, for good. 12 if not given.", min=1, max=256)
    ] = None,
    retention_days: Annotated[
        int | None,
        flag("--retention-days", "Keep inputs and outputs this long. For ever if not given.", min=1),
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Create the topics. Safe to repeat."""
    from cierre.commands.support.event_loop import run_async
    from cierre.streaming.kafka.topics import create_topics

    created = run_async(create_topics(kafka, partitions, retention_days))
    say(f"Created {len(created)} topics named {kafka.prefix}.*" if created else "All the topics exist already.")
