"""A shard's state as it was last committed, rebuilt by a reader. No output holds positions between two final runs."""

import asyncio
from collections.abc import Callable
from typing import Any, NamedTuple

from cierre.config.loading import SECRET_VARIABLE, Config
from cierre.engine.engine import Engine
from cierre.errors import CierreError
from cierre.recordings.export_format import digest
from cierre.streaming.log import FORWARDED, JOURNAL, SHARD_INPUTS, Log, OutOfRange, Partition, extent
from cierre.streaming.shard import journal, recovery
from cierre.streaming.shard.inputs import Inputs
from cierre.streaming.shard.journal import JournalEntry
from cierre_schemas import TOPIC_OF, ExerciseNotice, encode

_NAMING_MEMBERS = [SHARD_INPUTS.index(topic) for topic in ("market", "clearing", FORWARDED)]
#: How long a reader who lacks the secret waits for the snapshot that follows a draw.
SNAPSHOT_WAIT_SECONDS = 20


class Present(NamedTuple):
    engine: Engine
    last: JournalEntry
    inputs: Inputs
    #: Whether the steps since the snapshot, taken again, gave the outputs that the journal says they did.
    is_as_published: bool


class _NeedsSecret(Exception):
    """A draw has been made since the last snapshot."""


async def _at_once(work: Callable[[], Any]) -> Any:
    return work()


async def present(log: Log, shard: int, config: Config, only_members: bool = False) -> Present | None:
    """The shard, rebuilt as a worker's recovery would but with no writes. None if it has never run.

    With `only_members`, nothing else in the state need be current or right, which can spare the replay.
    """
    for _ in range(2 * SNAPSHOT_WAIT_SECONDS):
        try:
            return await _rebuilt(log, shard, config, only_members)
        except _NeedsSecret:
            if await log.members() == 0:
                break
            await asyncio.sleep(0.5)
    raise CierreError(
        f"Options have just been assigned, by a draw that takes the workers' {SECRET_VARIABLE}. "
        "Set it, or try again once a worker is running: it then saves a snapshot."
    )


async def _rebuilt(log: Log, shard: int, config: Config, only_members: bool) -> Present | None:
    try:
        tail = await journal.read_tail(log, shard, await extent(log, Partition(JOURNAL, shard)))
        if not tail or not tail[0].snapshot:
            return None
        state = journal.decode_snapshot(await journal.read_snapshot(log, shard, tail[0].snapshot))
        secret = config.secret_with(tail[0].secret_fingerprint)
        engine = Engine(state, secret or b"", shard, tail[0].shards)
        inputs = Inputs(log, shard, [0] * len(SHARD_INPUTS))
        if only_members and all(tail[0].ends[which] == tail[-1].ends[which] for which in _NAMING_MEMBERS):
            return Present(engine, tail[-1], inputs, False)
        published = 0
        async for outputs in recovery.replay(engine, tail, inputs, _at_once):
            published += sum(digest(TOPIC_OF[type(output)], [encode(output)]) for output in outputs)
            if secret is None and not only_members and any(isinstance(output, ExerciseNotice) for output in outputs):
                raise _NeedsSecret
    except (journal.Halt, OutOfRange) as error:
        raise CierreError(f"The state of shard {shard} cannot be read: {error}") from None
    inputs.rewind(tail[-1].ends)
    return Present(engine, tail[-1], inputs, published == sum(entry.published for entry in tail[1:]))
