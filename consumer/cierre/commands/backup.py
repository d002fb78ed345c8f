"""`cierre backup`."""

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

    settings = load_config(config)
    tune_collector()

    async def take() -> Taken:
        async with open_log(kafka) as log:
            if not log.has("positions"):
                raise CierreError("The workers are of a release too old to back up. Upgrade them first.")
            return await back_up(log, settings, checkpoints.read_all)

    taken, warnings = run_async(take())
    backup_format.write(taken, output)
    for warning in warnings:
        say(f"Warning: {warning}")
    say(
        f"Wrote {output}: all that was sent to {kafka.prefix} by {taken.taken_at.isoformat(timespec='seconds')}. "
        f"Inputs in it that have yet to be applied: {len(taken.pending)}."
    )
