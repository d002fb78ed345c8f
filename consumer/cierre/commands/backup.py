"""`cierre backup`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cierre.commands.support.flags import ConfigFile, flag, uses_kafka
from cierre.commands.support.terminal import say, tune_collector
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def backup(
    kafka: "KafkaSettings", output: Annotated[Path, flag("--output", "The file to write.")], config: ConfigFile = None
) -> None:
    """Write the deployment's state, as last committed, to a file. The workers go on."""
    from cierre.commands.support.event_loop import open_log, run_async
    from cierre.config.loading import load_config
    from cierre.desk.backing_up import Taken, back_up
    from cierre.gateways import checkpoints
    from cierre.recordings import backup_format
    from cierre.streaming.kafka.topics import check_topics
    from cierre.streaming.log import FEEDS

    settings = load_config(config)
    tune_collector()

    async def take() -> Taken:
        began = time.time()
        if "positions" not in (topics := await check_topics(kafka)):
            raise CierreError("The workers are of a release too old to back up. Upgrade them first.")
        async with open_log(kafka) as log:
            return await back_up(log, settings, began, await checkpoints.read_all(log) if FEEDS in topics else [])

    taken, warnings = run_async(take())
    backup_format.write(taken, output)
    for warning in warnings:
        say(f"Warning: {warning}")
    say(
        f"Wrote {output}: all that was sent to {kafka.prefix} by {taken.taken_at.isoformat(timespec='seconds')}. "
        f"Inputs in it that have yet to be applied: {len(taken.pending)}."
    )
