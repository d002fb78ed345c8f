"""`cierre topics create` and `cierre topics sort`."""

from typing import TYPE_CHECKING, Annotated

from cierre.commands.support.flags import ClockKind, ConfigFile, flag, uses_kafka
from cierre.commands.support.terminal import say
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings
    from cierre.streaming.kafka.topics import Layout


@uses_kafka
def create(
    kafka: "KafkaSettings",
    partitions: Annotated[
        int | None,
        flag(
            "--partitions", "The number of shards: 12 if not given. To change it, back up and restore.", min=1, max=256
        ),
    ] = None,
    retention_days: Annotated[
        int | None,
        flag("--retention-days", "Keep inputs and outputs this long. For ever if not given.", min=1),
    ] = None,
    config: ConfigFile = None,
    replicas: Annotated[
        int | None,
        flag("--replicas", "Copies of each partition. If not given, 3 or one for each broker.", min=1, max=99),
    ] = None,
    journal_days: Annotated[
        int | None, flag("--journal-days", "Keep the journal this long. For ever if not given.", min=2)
    ] = None,
) -> None:
    """Create the topics, and check those that exist. Safe to repeat."""
    from cierre.commands.support.event_loop import run_async
    from cierre.streaming.kafka.topics import create_topics, describe_topics, findings

    created = run_async(create_topics(kafka, partitions, retention_days, replicas, journal_days=journal_days))
    layouts = run_async(describe_topics(kafka))
    say(f"Created {len(created)} topics named {kafka.prefix}.*" if created else "All the topics exist already.")
    width = max(map(len, created), default=0)
    for topic, layout in layouts.items():
        if (name := f"{kafka.prefix}.{topic}") in created:
            say(f"  {name:{width}}  {_described(layout)}")
    unsafe, risks = findings(layouts, kafka.prefix)
    if kept := sorted({layout.replicas for layout in layouts.values()} - {replicas}) if replicas else []:
        risks.append(f"--replicas does not change topics that exist: some have {kept[0]}.")
    for risk in risks:
        say(f"Warning: {risk}")
    if unsafe:
        raise CierreError(f"{' '.join(unsafe)} Change that: a worker refuses such topics.")


def _described(layout: "Layout") -> str:
    parts = [f"partitions {layout.partitions:<3}", f"replicas {layout.replicas}"]
    if settings := layout.settings:
        days = int(settings["retention.ms"]) // 86_400_000
        kept = "kept for ever" if days < 0 else f"kept {days} day{'s' * (days != 1)}"
        parts += [
            f"in sync at least {settings['min.insync.replicas']}",
            "compacted" if settings["cleanup.policy"] == "compact" else kept,
        ]
    return "  ".join(parts)


@uses_kafka
def sort(
    kafka: "KafkaSettings",
    clock: Annotated[ClockKind, flag("--clock", "The one that the old workers ran on.")] = ClockKind.wall,
    config: ConfigFile = None,
) -> None:
    """After a restore, and before any worker starts: put what has been sent again in the order of its `sent_at`."""
    from cierre.commands.support.event_loop import open_log, run_async
    from cierre.config.loading import load_config
    from cierre.desk.sorting import sort_inputs
    from cierre.streaming.log import Aborted
    from cierre.streaming.shard.journal import Halt

    async def work() -> int:
        async with open_log(kafka) as log:
            try:
                return await sort_inputs(log, clock == ClockKind.wall, say, load_config(config).rules)
            except Aborted as error:
                raise CierreError(f"{error}. Run it again, with more --kafka-transaction-seconds.") from None
            except Halt as halt:
                raise CierreError(str(halt)) from None

    say(f"The inputs of {kafka.prefix} are in order, for --clock {clock}. There are {run_async(work())}.")
