"""The settings that each topic needs, and what is wrong with those that it has."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from cierre.streaming.kafka.writer import BATCH_BYTES
from cierre.streaming.log import FEEDS, JOURNAL, SHARD_INPUTS, SNAPSHOTS

DAY_MS = 86_400_000
#: A worker saves a snapshot several times a day, and needs the journal only from the last one on.
JOURNAL_DAYS_MIN = 2
UNCLEAN_ELECTIONS = "unclean.leader.election.enable"
#: Kafka's own default, which holds the largest record and a chunk of a snapshot.
MESSAGE_BYTES = 1_048_588
_COMPACTED = (SNAPSHOTS, FEEDS)
_STATE = (JOURNAL, *_COMPACTED)
#: The settings that `problems` looks at.
CHECKED = (
    "cleanup.policy",
    "retention.ms",
    "retention.bytes",
    UNCLEAN_ELECTIONS,
    "min.insync.replicas",
    "max.message.bytes",
    "message.timestamp.type",
)


class Problem(NamedTuple):
    #: Whether the setting would lose state in the ordinary course. The others are risks that an owner may choose.
    loses_state: bool
    setting: str
    effect: str


def in_sync_min(replicas: int) -> int:
    """The most replicas that can be required in sync while one broker may still fail, up to a majority."""
    return (replicas + 1) // 2


def wanted(topic: str, replicas: int, retention_days: int | None, journal_days: int | None = None) -> dict[str, str]:
    """The settings to create a topic with. Nothing is left to the broker's defaults."""
    days = journal_days if topic == JOURNAL else None if topic in _COMPACTED else retention_days
    settings = {
        "cleanup.policy": "compact" if topic in _COMPACTED else "delete",
        "retention.ms": str(-1 if days is None else days * DAY_MS),
        "retention.bytes": "-1",
        UNCLEAN_ELECTIONS: "false",
        "min.insync.replicas": str(in_sync_min(replicas)),
        "max.message.bytes": str(MESSAGE_BYTES),
        "message.timestamp.type": "LogAppendTime" if topic in SHARD_INPUTS else "CreateTime",
    }
    # Only a closed segment is compacted.
    return settings | ({"segment.bytes": str(64 << 20)} if topic in _COMPACTED else {})


def problems(topic: str, replicas: int, settings: Mapping[str, str]) -> Iterator[Problem]:
    """What is wrong with a topic's settings. One that is not given is taken to be as wanted."""
    settings = wanted(topic, replicas, None) | dict(settings)
    yield from _cleanup_problems(topic, settings)
    yield from _replica_problems(replicas, settings)
    if int(settings["max.message.bytes"]) < BATCH_BYTES:
        yield _risk(settings, "max.message.bytes", "refuses large batches, which stops their shard")
    if topic in SHARD_INPUTS and settings["message.timestamp.type"] != "LogAppendTime":
        yield _risk(settings, "message.timestamp.type", "hides that a record read late was dated in the future")


def _cleanup_problems(topic: str, settings: Mapping[str, str]) -> Iterator[Problem]:
    is_input = topic in SHARD_INPUTS
    is_state = topic in _STATE
    policy = settings["cleanup.policy"]
    if "compact" in policy and topic not in _COMPACTED:
        yield Problem(is_input or is_state, f"cleanup.policy={policy}", "drops all but the last record of each key")
    for name in ("retention.ms", "retention.bytes") if "delete" in policy else ():
        limit = int(settings[name])
        if topic == JOURNAL and name == "retention.ms" and limit >= JOURNAL_DAYS_MIN * DAY_MS:
            yield _risk(
                settings, name, f"loses the state if no worker runs for {limit // DAY_MS} days, so keep backups"
            )
        elif limit >= 0 and is_state:
            cause = f"{name}={limit}" + (f" with cleanup.policy={policy}" if topic in _COMPACTED else "")
            yield Problem(True, cause, "deletes the state")
        elif limit >= 0 and is_input and (name == "retention.bytes" or limit < DAY_MS):
            yield _risk(settings, name, "may delete inputs before they are read")


def _replica_problems(replicas: int, settings: Mapping[str, str]) -> Iterator[Problem]:
    in_sync = int(settings["min.insync.replicas"])
    if replicas > 1 and settings[UNCLEAN_ELECTIONS] == "true":
        yield Problem(True, f"{UNCLEAN_ELECTIONS}=true", "lets a failure erase what was committed")
    if replicas == 1:
        yield Problem(False, "one replica", "survives no broker's failure")
    elif in_sync >= replicas:
        yield _risk(settings, "min.insync.replicas", f"with {replicas} replicas stops all writes when a broker fails")
    elif in_sync == 1:
        yield _risk(settings, "min.insync.replicas", "lets a write be acknowledged that only one broker has")


def _risk(settings: Mapping[str, str], name: str, effect: str) -> Problem:
    return Problem(False, f"{name}={settings[name]}", effect)
