"""Rebuilds a shard's engine from its last snapshot and the journal after it."""

from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from msgspec.structs import fields, replace

from cierre.config.loading import Config, secret_fingerprint
from cierre.engine.engine import Engine
from cierre.errors import CierreError
from cierre.intake import sent_at
from cierre.rules.terms import Rules, Terms
from cierre.streaming.log import Log, LogError
from cierre.streaming.shard import journal, origin
from cierre.streaming.shard.inputs import Inputs
from cierre_schemas import Output

#: The terms that version 1 of the journal lacks.
_NEW_TERMS = ("rounds_expiry_price", "unusual_move", "check_open_interest")
#: Runs work that may be slow without holding up the event loop.
Offload: TypeAlias = Callable[[Callable[[], Any]], Awaitable[Any]]


class Recovered(NamedTuple):
    engine: Engine
    last: journal.JournalEntry
    #: The records applied since the snapshot, its size, and when it was committed.
    replayed: int
    snapshot_bytes: int
    snapshot_at: float
    #: The `milestones` that it holds.
    saved: set[object]


def milestones(engine: Engine) -> set[object]:
    """Each underlying's last final run and last exercise notice. A snapshot follows both: a day's pricing is slow to do
    again however few records it took, and a reader who lacks the secret cannot do a draw again at all."""
    notice = f"exercise_notice{engine.state.era}"
    reached = ((name, each.today.start, each.state.last_ids.get(notice)) for name, each in engine.underlyings.items())
    return {each for each in reached if any(each[1:])}


async def recover(log: Log, shard: int, config: Config, inputs: Inputs, offload: Offload) -> Recovered | None:
    """Rebuilds the engine, and leaves `inputs` where the journal ends. None for a shard that has never run.

    What the replayed steps publish is dropped: it was published when they first ran.
    """
    tail = await journal.read_tail(log, shard)
    if not tail or tail[0].snapshot is None:
        await origin.check_never_ran(log, shard)
        return None
    first = tail[0]
    shards = log.partitions("trades")
    if first.shards != shards:
        raise CierreError(
            f"The topics of {log.prefix} had {first.shards} partitions and now have {shards}, which would move "
            "underlyings away from their state. Run `cierre backup`, and `cierre restore` it into new topics."
        )
    if tail[-1].origin and await origin.has_unsorted(log, sent_at.MARK):
        raise LogError(f"Records with a `sent_at` have been sent to {log.prefix}. Run `cierre topics sort`")
    packed = await journal.read_snapshot(log, shard, tail[0].snapshot)
    secret = config.secret_with(first.secret_fingerprint)
    if secret is None and any(entry.steps for entry in tail[1:]):
        raise CierreError(
            "The assignment secret differs from the one that the last worker ran with, and it did not stop cleanly. "
            "Restore the secret, or list it under `earlier_assignment_secrets`."
        )
    engine = Engine(await offload(partial(journal.decode_snapshot, packed)), secret or b"", shard, shards)
    saved = milestones(engine)
    async for _ in replay(engine, tail, inputs, offload):
        pass
    inputs.rewind(tail[-1].ends)
    replayed = engine.outbox.counts.read + len(tail) - 1
    return Recovered(engine, tail[-1], replayed, len(packed), first.committed_at, saved)


async def replay(
    engine: Engine, tail: list[journal.JournalEntry], inputs: Inputs, offload: Offload
) -> AsyncIterator[list[Output]]:
    """Takes the engine from the snapshot of the first entry through the rest. Gives what each step published."""
    await inputs.resume(tail[0])
    for entry in tail[1:]:
        async for batch, wall in inputs.retake(entry):
            yield await offload(partial(engine.apply, batch))
            if wall:
                yield await offload(partial(engine.advance, wall))
            engine.outbox.misplaced.clear()


def predates_new_terms(recovered: Recovered) -> bool:
    """Whether the shard last ran under a release that lacked some terms. It takes those as they are configured."""
    return recovered.last.version == 1


def _without_new_terms(rules: Rules) -> Rules:
    defaults = {field.name: field.default for field in fields(Terms) if field.name in _NEW_TERMS}
    classes = {
        code: replace(contract, terms=tuple((start, replace(terms, **defaults)) for start, terms in contract.terms))
        for code, contract in rules.classes.items()
    }
    return replace(rules, classes=classes)


def accepted_changes(recovered: Recovered, config: Config, accept: bool) -> list[str]:
    changes = _rule_changes(recovered, config)
    if changes and not accept:
        advice = "Restore --config, or pass --accept-new-rules to apply them from the next day."
        if recovered.last.origin:
            advice = (
                "If they changed after the backup, find when the old workers were stopped for that. If they ran on the "
                "wall clock, publish a `clock` with that time. Run `cierre topics sort` with the newest --config. Run "
                "a worker with the earlier --config and secret, --clock feed, and --hold-at that time. Then pass "
                "--accept-new-rules."
            )
        raise CierreError(f"The rules differ from those in the snapshot: {', '.join(changes[:8])}. {advice}")
    if changes:
        _check_classes_kept(recovered.engine, config.rules)
    return changes


def _rule_changes(recovered: Recovered, config: Config) -> list[str]:
    """What the configuration says differently from the rules that the shard has run under."""
    old = recovered.engine.state.rules
    new = config.rules
    if predates_new_terms(recovered):
        old = _without_new_terms(old)
        new = _without_new_terms(new)
    changes = old.differences(new)
    if recovered.last.secret_fingerprint != secret_fingerprint(config.secret):
        changes.append("the assignment secret")
    return changes


def _check_classes_kept(engine: Engine, rules: Rules) -> None:
    for code, old in engine.state.rules.classes.items():
        new = rules.classes.get(code)
        if old.underlying in engine.underlyings and not (
            new and (new.underlying, new.kind) == (old.underlying, old.kind)
        ):
            raise CierreError(f"The new rules drop or move the class {code}, which is in use. Keep it in --config.")
