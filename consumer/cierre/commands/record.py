"""`cierre record`."""

from typing import TYPE_CHECKING

from cierre.commands.support.flags import ConfigFile, uses_kafka
from cierre.commands.support.terminal import write_lines

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def record(kafka: "KafkaSettings", config: ConfigFile = None) -> None:
    """Print what the service consumed, in the order in which it did, as a recording."""
    from cierre.commands.support.event_loop import open_log, run_async
    from cierre.desk.export import export

    async def write() -> None:
        async with open_log(kafka) as log:
            async for lines in export(log):
                write_lines(lines)

    run_async(write())
