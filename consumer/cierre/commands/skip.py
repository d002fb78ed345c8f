"""`cierre skip`."""

from typing import TYPE_CHECKING, Annotated

import typer

from cierre.commands.support.flags import ConfigFile, uses_kafka
from cierre.commands.support.terminal import say
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def skip(
    kafka: "KafkaSettings",
    source: Annotated[str, typer.Argument(help="Where the record lies, as `cierre status` gives it.")],
    config: ConfigFile = None,
) -> None:
    """Let a shard that has halted on a defect go on, with the record that it names as a reject."""
    from cierre.commands.support.event_loop import open_log, run_async
    from cierre.streaming.shard import halting
    from cierre.streaming.shard.journal import Halt

    async def tell() -> list[int]:
        async with open_log(kafka) as log:
            try:
                return await halting.skip(log, source.strip())
            except Halt as halt:
                raise CierreError(str(halt)) from None

    for shard in run_async(tell()):
        say(f"Shard {shard} will reject {source} as `skipped`, and go on.")
