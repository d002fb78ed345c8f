"""`cierre run`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from cierre.commands.support.flags import ClockKind, ConfigFile, flag, uses_kafka
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def run(
    kafka: "KafkaSettings",
    redis: Annotated[
        str, flag("--redis", "URL of Redis or a Cluster node; rediss:// for TLS; redis+sentinel://HOSTS/SERVICE.")
    ] = "redis://127.0.0.1:6379",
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
    allow_unsafe_topics: Annotated[
        bool, flag("--allow-unsafe-topics", "Start even if the topics' settings would lose state.")
    ] = False,
    kafka_session_seconds: Annotated[
        int, flag("--kafka-session-seconds", "A silent worker's shards move after this long.", min=4, max=3600)
    ] = 6,
    clock_tolerance: Annotated[
        float, flag("--clock-tolerance", "Hold deadlines while clocks differ by more seconds than this.", min=1)
    ] = 5,
    hold_at: Annotated[
        str | None, flag("--hold-at", "With --clock feed: take no record stamped, or sorted as sent, after this time.")
    ] = None,
    no_windows_hash: Annotated[
        bool, flag("--no-windows-hash", "Keep the windows' trades only in Redis's sorted sets, and not in a hash too.")
    ] = False,
) -> None:
    """Run a worker of the service."""
    from cierre.commands.support.worker_process import run_worker
    from cierre.config.loading import load_config
    from cierre.streaming.shard.loop import WorkerContext

    context = WorkerContext(
        load_config(config), clock == ClockKind.wall, accept_new_rules, skip_gaps, clock_tolerance=clock_tolerance
    )
    context = replace(context, windows_hash=not no_windows_hash)
    if hold_at:
        from cierre.recordings.replaying import moment_of

        if context.wall_clock:
            raise CierreError("--hold-at needs --clock feed.")
        context = replace(context, hold_at=moment_of(hold_at, "--hold-at").timestamp())
    kafka = replace(kafka, session_seconds=kafka_session_seconds)
    run_worker(kafka, context, redis, http, show_accounts, start_without_redis, allow_unsafe_topics)
