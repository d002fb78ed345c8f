"""Runs `cierre`, but kills or freezes itself at a chosen step, shifts its wall clock, or fails on a record.

python -m tests.rigs.saboteur '{"at": "sent", "nth": 2, "signal": "SIGKILL"}' run ...
"""

import functools
import inspect
import json
import os
import signal
import sys
import time
from pathlib import Path

from cierre import cli
from cierre.engine.engine import Engine
from cierre.intake.records import UnusableRecord
from cierre.streaming.kafka import log, reader, writer
from cierre.streaming.redis import hashes
from cierre.streaming.shard import commits, inputs, loop
from cierre.streaming.shard.journal import SUMMARY_MARK

plan = json.loads(sys.argv.pop(1))


def strike():
    plan["nth"] = plan.get("nth", 1) - 1
    if plan["nth"] == 0:
        os.kill(os.getpid(), getattr(signal, plan.get("signal", "SIGKILL")))


def hook(owner, name, before=lambda *_: False, after=lambda *_: False):
    original = getattr(owner, name)

    async def awaited(result, arguments):
        result = await result
        if after(*arguments):
            strike()
        return result

    @functools.wraps(original)
    def hooked(*arguments, **keywords):
        if before(*arguments):
            strike()
        result = original(*arguments, **keywords)
        if inspect.isawaitable(result):
            return awaited(result, arguments)
        if after(*arguments):
            strike()
        return result

    setattr(owner, name, hooked)


def writing(topic):
    """Whether this writer's transaction holds a record of that topic."""
    return lambda writer, *_: topic in writer.topics


def note_topics(writer, records, *_):
    writer.topics = {record.partition.topic for record in records if not record.value.startswith(SUMMARY_MARK)}


def has_prices(log, records, offsets):
    return any(record.partition.topic == "settlement-prices" for record in records)


STEPS = {
    "read": (inputs.Inputs, "store", {"after": lambda self, *_: any(self.buffers)}),
    "applied": (Engine, "apply", {"after": lambda *_: True}),
    "sent": (writer.Writer, "_write_offsets", {"before": writing("settlement-prices")}),
    "offsets sent": (writer.Writer, "_end", {"before": writing("settlement-prices")}),
    "snapshot sent": (writer.Writer, "_end", {"before": writing("snapshots")}),
    "committed": (log.KafkaLog, "commit", {"after": has_prices}),
    "before redis": (hashes.HashWriter, "write", {"before": lambda self, *_: self._hashes}),
    "after redis": (hashes.HashWriter, "write", {"after": lambda self, *_: self._hashes}),
}
if "at" in plan:
    hook(writer.Writer, "commit", before=note_topics)
    owner, name, when = STEPS[plan["at"]]
    hook(owner, name, **when)
commits.SNAPSHOT_RECORDS_MIN = plan.get("snapshot_records", commits.SNAPSHOT_RECORDS_MIN)


def wall():
    """`clock_shift` moves the brokers' time too, as the worker reads it. The seconds in `clock_file` move only this."""
    jump = Path(plan["clock_file"]).read_text() if "clock_file" in plan else 0
    return time.time() + plan.get("clock_shift", 0) + float(jump or 0)


def unpack(*arguments, original=reader.unpack):
    found = original(*arguments)
    return found._replace(marked_at=found.marked_at + plan.get("clock_shift", 0)) if found.marked_at else found


def apply(engine, batch, original=Engine.apply):
    """Fails on each record that holds the text in `poison_file`, after it has changed the state."""
    outputs = original(engine, batch)
    poison = Path(plan["poison_file"]).read_bytes()
    usable = (
        raw for record, raw in zip(batch.records, batch.raws, strict=True) if not isinstance(record, UnusableRecord)
    )
    if poison and any(poison in raw for raw in usable):
        raise ZeroDivisionError("planted")
    return outputs


reader.unpack = unpack
if "poison_file" in plan:
    Engine.apply = apply
loop.WorkerContext = functools.partial(loop.WorkerContext, now=wall)
cli.main()
