"""`cierre restore`."""

from typing import TYPE_CHECKING, Annotated

import typer

from cierre.commands.support.flags import ConfigFile, uses_kafka
from cierre.commands.support.terminal import say, tune_collector
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def restore(
    kafka: "KafkaSettings",
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="A backup, an export, or a backup and the export after it.")
    ],
    config: ConfigFile = None,
) -> None:
    """Fill empty topics from a backup, on any cluster and with any number of partitions. Safe to repeat."""
    from cierre.commands.support.event_loop import open_log, run_async
    from cierre.desk import restoring
    from cierre.engine.restoring import JUDGED_AFRESH, UNCHECKED
    from cierre.streaming.kafka.topics import LATER_TOPICS, ensure_topic
    from cierre.streaming.log import Aborted

    tune_collector()
    contents = restoring.read_contents(files, config)

    async def fill() -> bool:
        for topic in LATER_TOPICS:
            await ensure_topic(kafka, topic)
        async with open_log(kafka) as log:
            try:
                return await restoring.restore(log, contents)
            except Aborted as error:
                raise CierreError(f"{error}. Run it again, with more --kafka-transaction-seconds.") from None

    say(f"Restored {kafka.prefix}." if run_async(fill()) else f"{kafka.prefix} has been restored from that already.")
    if not contents.is_checked:
        say(f"Warning: {UNCHECKED}")
    if time := contents.complete_to:
        lacks = f"It holds all that was sent by {time.isoformat(timespec='seconds')}. Send again what came after that"
    else:
        lacks = "Send again what the old workers had not applied when the export was made"
    say(f"{lacks}, each record with its `sent_at`, and run `cierre topics sort`.")
    say("Only then start the workers: they pass every deadline that the clock has reached.")
    say(JUDGED_AFRESH)
