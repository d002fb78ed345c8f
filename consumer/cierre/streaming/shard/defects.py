"""Narrows a defect down to one record or deadline, so that all that came before it can be committed.

An engine that has raised cannot be trusted. So the shard is recovered, and takes the same records again with care: it
commits each step with a snapshot, and gives the record under suspicion, or the wall clock, a step to itself. If that
step fails, the shard halts.
"""

import shlex
import traceback
from collections.abc import Awaitable, Callable

import structlog

from cierre.engine.engine import Engine, blamed
from cierre.errors import CierreError, Defect
from cierre.intake.batch import Batch
from cierre.streaming.log import LogError
from cierre.streaming.shard.journal import Halt, Step
from cierre_schemas import Output

logger = structlog.get_logger()


class Suspicion(Exception):
    """A step has failed, and the shard is to be recovered and take it again with care."""

    def __init__(self, defect: Defect, step: Step) -> None:
        super().__init__(str(defect))
        self.source = defect.source
        self._step = step

    def is_cleared(self, engine: Engine, positions: list[int]) -> bool:
        """Whether the shard has got past all that the step did."""
        has_read = all(map(int.__ge__, positions, self._step.ends))
        return has_read and engine.underlyings.next_deadline() > (self._step.wall or 0.0)


async def narrowed(run: Callable[[Suspicion | None], Awaitable[None]], shard: int) -> Halt | None:
    """Runs a shard from its takeover, and again after each suspicion. Returns its halt, or None if it was stopped."""
    suspicion = None
    while True:
        try:
            await run(suspicion)
            return None
        except (LogError, CierreError):
            raise
        except Suspicion as error:
            logger.warning("defect_met", shard=shard, cause=str(error), traceback=_traceback(error))
            # Without the tracebacks, whose frames hold the engine that failed.
            error.__cause__ = error.__context__ = None
            suspicion = error.with_traceback(None)
        except Exception as error:
            halt = error if isinstance(error, Halt) else _halt_on(Defect.of(error))
            trace = {"traceback": _traceback(error)} if halt is not error or error.__cause__ else {}
            logger.error("shard_halted", shard=shard, cause=str(halt), **trace)
            return Halt(str(halt), halt.skippable)


def _traceback(error: Exception) -> str:
    return "".join(traceback.format_exception(error))


def apply(engine: Engine, batch: Batch, step: Step, suspicion: Suspicion | None) -> list[Output]:
    """What the step publishes."""
    try:
        is_searching = suspicion is not None and (suspicion.source is None or len(batch) == 1)
        outputs = _one_by_one(engine, batch) if is_searching else engine.apply(batch)
        return outputs + engine.advance(step.wall) if step.wall else outputs
    except Exception as error:
        defect = Defect.of(error)
        if suspicion and len(batch) <= 1:
            raise _halt_on(defect, can_skip=True) from defect
        raise Suspicion(defect, step) from defect


def _one_by_one(engine: Engine, batch: Batch) -> list[Output]:
    """Some checks are made once for a whole batch, and the fast path takes many records at once."""
    outputs = []
    for index in range(len(batch)):
        try:
            outputs += engine.apply(batch.part(index, index + 1))
        except Exception as error:
            defect = blamed(error, [(batch.message(index), batch.whole_source(index))])
            raise defect from defect.__cause__
    return outputs


def _halt_on(defect: Defect, can_skip: bool = False) -> Halt:
    """To skip the record that set a deadline off would only leave the deadline to the next record."""
    if can_skip and defect.source and not defect.deadline:
        remedy = f"Install a mended release, or run `cierre skip {shlex.quote(defect.source)}` to make it a reject."
        return Halt(f"A defect: {defect} {remedy}", defect.source)
    return Halt(f"A defect: {defect} That cannot be skipped. Install a mended release.")
