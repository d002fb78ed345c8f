"""`cierre publish`."""

import time
from typing import TYPE_CHECKING, Annotated

import typer

from cierre.commands.support.flags import ConfigFile, Recordings, Timeout, flag, parse_time, uses_kafka
from cierre.commands.support.terminal import progress_bar, say, size_of, tune_collector
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings

#: The command waits this long for Kafka to come back.
OUTAGE_SECONDS_MAX = 600


@uses_kafka
def publish(
    kafka: "KafkaSettings",
    files: Recordings,
    speed: Annotated[float | None, flag("--speed", "Send at this multiple of the recording's own pace.")] = None,
    end_day: Annotated[bool, flag("--end-day/--no-end-day", "Finish with a clock at the end of the last day.")] = True,
    config: ConfigFile = None,
    wait: Annotated[
        bool, flag("--wait", "Wait for the workers' verdicts. Exit with 1 if any record is rejected.")
    ] = False,
    timeout: Timeout = 60,
    sent_at: Annotated[str | None, flag("--sent-at", "After a restore: when the recording was first sent.")] = None,
) -> None:
    """Send a recording to the input topics."""
    from cierre.commands.support.event_loop import open_log, run_async
    from cierre.commands.support.sending import tell_rejects
    from cierre.config.loading import load_config
    from cierre.desk.publishing import Publisher
    from cierre.desk.sending import rejects_of
    from cierre.desk.verdicts import Watch
    from cierre.recordings import pipes, reading
    from cierre.rules.calendar import MEXICO_CITY, local
    from cierre.streaming.log import LogError
    from cierre_schemas import Reject

    if speed is not None and not 0 < speed < float("inf"):
        raise CierreError("--speed must be above zero: 60 sends a minute of the recording each second.")
    first_sent = parse_time(sent_at, "--sent-at", MEXICO_CITY).timestamp() if sent_at else None
    if first_sent and first_sent > time.time():
        raise CierreError("--sent-at is in the future. A time with no offset is Mexico City's.")
    rules = load_config(config).rules
    live = any(map(pipes.is_pipe, files))
    tune_collector()

    async def send() -> list[Reject]:
        with progress_bar("Publishing", size_of(files), prints=False) as progress:
            # A pipe's first line may be long in coming, and must find the connection ready.
            items = None if live else reading.read(files, progress)
            async with open_log(kafka, OUTAGE_SECONDS_MAX) as log:
                watch = await Watch.begin(log) if wait else None
                publisher = Publisher(log, rules, watch.sent) if watch else Publisher(log, rules)
                publisher.first_sent = first_sent
                await publisher.start()
                try:
                    await publisher.publish(items or reading.read(files, progress, live), speed, end_day, live, say)
                except LogError as error:
                    doubt = publisher.sent - publisher.committed
                    raise CierreError(
                        f"{error}. The first {publisher.committed} records were published, and of the next {doubt} "
                        "all or none. Send them again: workers drop repeats."
                    ) from None
                unended = " Its last day has not ended, so no closing clock was sent."
                say(
                    f"Published {publisher.sent} "
                    f"records.{unended if end_day and publisher.sent and not publisher.ended_day else ''}"
                )
                if publisher.span and not first_sent:  # After a restore, --sent-at needs this.
                    first, last = (local(each).isoformat() for each in publisher.span)
                    took = publisher.span[1] - publisher.span[0]
                    say(f"Sent from {first} to {last}" if took > 1 else f"Sent at {last}")
                return await rejects_of(watch, timeout) if watch else []

    if rejects := run_async(send()):
        tell_rejects(rejects)
        raise typer.Exit(1)
    if wait:
        say("None was rejected.")
