"""`cierre publish`."""

from typing import TYPE_CHECKING, Annotated

from cierre.commands.support.flags import ConfigFile, Recordings, flag, uses_kafka
from cierre.commands.support.terminal import progress_bar, say, size_of, tune_collector
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def publish(
    kafka: "KafkaSettings",
    files: Recordings,
    speed: Annotated[float | None, flag("--speed", "Send at this multiple of the recording's own pace.")] = None,
    end_day: Annotated[bool, flag("--end-day/--no-end-day", "Finish with a clock at the end of the last day.")] = True,
    config: ConfigFile = None,
) -> None:
    """Send a recording to the input topics."""
    from cierre.commands.support.event_loop import open_log, run_async
    from cierre.config.loading import load_config
    from cierre.recordings import reading
    from cierre.streaming.publishing import Publisher

    if speed is not None and not 0 < speed < float("inf"):
        raise CierreError("--speed must be above zero: 60 sends a minute of the recording each second.")
    rules = load_config(config).rules
    tune_collector()

    async def send() -> None:
        with progress_bar("Publishing", size_of(files), prints=False) as progress:
            items = reading.read(files, progress)
            async with open_log(kafka) as log:
                await (publisher := Publisher(log, rules)).publish(items, speed, end_day)
        unended = " Its last day has not ended, so no closing clock was sent."
        say(
            f"Published {publisher.sent} "
            f"records.{unended if end_day and publisher.sent and not publisher.ended_day else ''}"
        )

    run_async(send())
