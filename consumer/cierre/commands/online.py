"""The commands that use Kafka: run, topics create, publish and record."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from cierre.commands.flags import ConfigFile, Recordings, flag, uses_kafka
from cierre.commands.terminal import progress_bar, say, size_of, tune_collector, write_lines
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.connection import KafkaSettings


class ClockKind(StrEnum):
    wall = "wall"
    feed = "feed"


@uses_kafka
def run(
    kafka: "KafkaSettings",
    redis: Annotated[str, flag("--redis", "Redis's URL; rediss:// for TLS.")] = "redis://127.0.0.1:6379",
    clock: Annotated[
        ClockKind, flag("--clock", "wall also moves time when the feed is silent; feed is for replays.")
    ] = ClockKind.wall,
    http: Annotated[
        str | None, flag("--http", "Serve the board, health and metrics on [HOST]:PORT; loopback by default.")
    ] = None,
    show_accounts: Annotated[bool, flag("--show-accounts", "Show account numbers on the board.")] = False,
    accept_new_rules: Annotated[
        bool, flag("--accept-new-rules", "Go on under rules that differ from the snapshot's.")
    ] = False,
    skip_gaps: Annotated[
        bool, flag("--skip-gaps", "Go on past inputs that were deleted before they were read.")
    ] = False,
    start_without_redis: Annotated[
        bool, flag("--start-without-redis", "Start even if Redis cannot be reached.")
    ] = False,
    config: ConfigFile = None,
) -> None:
    """Run a worker of the service."""
    from cierre.commands.service import run_worker
    from cierre.files.config import load_config
    from cierre.streaming.shard import Surroundings

    around = Surroundings(load_config(config), clock == ClockKind.wall, accept_new_rules, skip_gaps)
    run_worker(kafka, around, redis, http, show_accounts, start_without_redis)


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
    from cierre.commands.service import run_async
    from cierre.streaming.topics import create_topics

    created = run_async(create_topics(kafka, partitions, retention_days))
    say(f"Created {len(created)} topics named {kafka.prefix}.*" if created else "All the topics exist already.")


@uses_kafka
def publish(
    kafka: "KafkaSettings",
    files: Recordings,
    speed: Annotated[float | None, flag("--speed", "Send at this multiple of the recording's own pace.")] = None,
    end_day: Annotated[bool, flag("--end-day/--no-end-day", "Finish with a clock at the end of the last day.")] = True,
    config: ConfigFile = None,
) -> None:
    """Send a recording to the input topics."""
    from cierre.commands.service import open_log, run_async
    from cierre.files import recording
    from cierre.files.config import load_config
    from cierre.streaming.publishing import Publisher

    if speed is not None and not 0 < speed < float("inf"):
        raise CierreError("--speed must be above zero: 60 sends a minute of the recording each second.")
    rules = load_config(config).rules
    tune_collector()

    async def send() -> None:
        with progress_bar("Publishing", size_of(files), prints=False) as progress:
            items = recording.read(files, progress)
            async with open_log(kafka) as log:
                await (publisher := Publisher(log, rules)).publish(items, speed, end_day)
        unended = " Its last day has not ended, so no closing clock was sent."
        say(
            f"Published {publisher.sent} "
            f"records.{unended if end_day and publisher.sent and not publisher.ended_day else ''}"
        )

    run_async(send())


@uses_kafka
def record(kafka: "KafkaSettings", config: ConfigFile = None) -> None:
    """Print what the service consumed, in the order in which it did, as a recording."""
    from cierre.commands.service import open_log, run_async
    from cierre.streaming.export import export

    async def write() -> None:
        async with open_log(kafka) as log:
            async for lines in export(log):
                write_lines(lines)

    run_async(write())
