"""`cierre record`."""

from typing import TYPE_CHECKING, Annotated

from cierre.commands.support.flags import ConfigFile, flag, uses_kafka
from cierre.commands.support.terminal import say, write_lines

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def record(
    kafka: "KafkaSettings",
    config: ConfigFile = None,
    start: Annotated[
        str | None, flag("--from", "Start at this backup, and not at the first day.", metavar="BACKUP")
    ] = None,
) -> None:
    """Print what the service consumed, in the order in which it did, as a recording."""
    from cierre.commands.support.event_loop import open_log, run_async
    from cierre.desk.export import export
    from cierre.desk.unapplied import Unreadable
    from cierre.gateways import checkpoints
    from cierre.recordings import backup_format

    backup = backup_format.read(start) if start else None

    async def write() -> None:
        async with open_log(kafka) as log:
            async for lines in export(log, backup, checkpoints.read_all):
                write_lines(lines)

    try:
        run_async(write())
    except Unreadable as error:
        if backup:
            raise
        say(f"Warning: {error} This export can be replayed, but not restored.")
