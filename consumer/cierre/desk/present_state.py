"""A shard's state as it was last committed, rebuilt by a reader. No output holds positions between two final runs."""

from collections.abc import Callable
from typing import Any

from cierre.config.loading import SECRET_VARIABLE, Config
from cierre.engine.engine import Engine
from cierre.errors import CierreError
from cierre.streaming.log import FORWARDED, JOURNAL, SHARD_INPUTS, Log, OutOfRange, Partition
from cierre.streaming.shard import journal, recovery
from cierre.streaming.shard.inputs import Inputs
from cierre_schemas import ExerciseNotice

_NAMING_MEMBERS = SHARD_INPUTS.index("clearing"), SHARD_INPUTS.index(FORWARDED)
_INSTEAD = "--date gives the positions at the end of a day"


async def _at_once(work: Callable[[], Any]) -> Any:
    return work()


async def present_engine(log: Log, shard: int, config: Config, only_members: bool = False) -> Engine | None:
    """The shard's engine, rebuilt as a worker's recovery would but with no writes. None if the shard has never run.

    With `only_members`, nothing else in the state need be current or right, which can spare the replay.
    """
    partition = Partition(JOURNAL, shard)
    start = (await log.starts([partition]))[partition]
    end = (await log.ends([partition]))[partition]
    try:
        if not (tail := await journal.read_tail(log, shard, (start, end))) or not tail[0].snapshot:
            return None
        state = journal.decode_snapshot(await journal.read_snapshot(log, shard, tail[0].snapshot))
        secret = config.secret_with(tail[0].secret_fingerprint)
        engine = Engine(state, secret or b"", shard, tail[0].shards)
        if only_members and all(tail[0].ends[which] == tail[-1].ends[which] for which in _NAMING_MEMBERS):
            return engine
        async for outputs in recovery.replay(engine, tail, Inputs(log, shard, [0] * len(SHARD_INPUTS)), _at_once):
            if secret is None and not only_members and any(isinstance(output, ExerciseNotice) for output in outputs):
                raise CierreError(
                    f"Options have just been assigned, by a draw that takes the workers' {SECRET_VARIABLE}. "
                    f"Set it, or wait for the next snapshot; {_INSTEAD}."
                )
    except (journal.Halt, OutOfRange) as error:
        raise CierreError(f"The state of shard {shard} cannot be read: {error} {_INSTEAD}.") from None
    return engine
