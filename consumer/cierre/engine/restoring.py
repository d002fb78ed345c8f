"""Starts the engines of a restored deployment from the states of an earlier one.

The earlier one may have gone on to publish more than those states hold. So the new one ends its ids with an era of its
own, and says which of the earlier outputs stand.
"""

import datetime as dt
from collections.abc import Sequence
from copy import deepcopy

import msgspec

from cierre.codes import AlertCode
from cierre.engine import resent
from cierre.engine.engine import Engine
from cierre.engine.state.alerts_raised import Raised, Tally
from cierre.engine.state.snapshot import EngineState, UnderlyingState
from cierre.engine.state.underlying import Underlying
from cierre.errors import CierreError
from cierre.intake.routing import partition_of
from cierre.rules.calendar import local
from cierre_schemas import OUTPUT_TOPICS, Alert, Output

#: The kinds of output that were published before their last ids were kept.
_KINDS = [
    str(shape.__struct_config__.tag)
    for topic, shapes in OUTPUT_TOPICS.items()
    for shape in shapes
    if topic not in ("rejects", "announcements")
]
_RESTORED = "The deployment has been restored. Outputs of earlier eras stand only as far as `stands_up_to` names them."
JUDGED_AFRESH = (
    "Records that are sent again after a restore are judged afresh, in the order of their `sent_at`. Where that is "
    "missing or wrong, a late or rejected one may now count, beside whatever made up for it. Compare the rejects and "
    "the books with the old ones."
)
UNCHECKED = (
    "An earlier release published part of what the export holds, so this release's replay of it may differ. Have "
    "subscribers build their books anew from `cierre replay` of the export, and agree with the clearing house on any "
    "difference from their old books."
)


def are_alike(states: Sequence[EngineState]) -> bool:
    """Whether the shards agree on all that an underlying needs to move from one to another."""
    views = [
        (each.rules, sorted(map(msgspec.json.encode, each.market.curves)), each.market.sessions, each.market.accounts)
        for each in states
    ]
    return all(view == views[0] for view in views)


def restore(
    states: Sequence[EngineState], pending: Sequence[bytes], shards: int, era: str, now: float, secret: bytes = b""
) -> list[Engine]:
    """An engine for each new shard, with the restore's alerts in its outbox. The `pending` inputs must come next."""
    former_era = states[0].era
    new = states if shards == len(states) else _shared_out(states, shards)
    for state, restored in zip(new, resent.expected(states, new, pending), strict=True):
        state.era = era
        state.restored = restored
    engines = [Engine(state, secret, shard, shards) for shard, state in enumerate(new)]
    for engine in engines:
        for underlying in engine.underlyings.values():
            _say_what_stands(underlying, former_era)
    # Even with no underlying to speak for, subscribers must learn that an era has begun.
    engines[0].outbox.outputs.append(_market_alert(engines[0], AlertCode.RESTORED, _RESTORED))
    ask_for_a_person(engines[0], AlertCode.JUDGED_AFRESH, JUDGED_AFRESH, now)
    return engines


def _say_what_stands(underlying: Underlying, former_era: str) -> None:
    last_ids = _last_ids(underlying.state, former_era)
    since, counts = underlying.state.output_counts()
    alert = Alert(
        **underlying.stamp("alert"),
        code=AlertCode.RESTORED.value,
        message=_RESTORED,
        date=underlying.today.date,
        stands_up_to=last_ids,
        standing_counts=dict(sorted(counts.items())),
        counted_since=since if since > dt.date.min else None,
    )
    underlying.publish(alert)


def ask_for_a_person(engine: Engine, code: AlertCode, message: str, now: float) -> None:
    """The alert counts for the day of `now`, so that `status` still shows it when the shard has caught up."""
    engine.outbox.outputs.append(_market_alert(engine, code, message))
    engine.underlyings.market.raised_at(max(engine.underlyings.clock, now)).alert(code.value, message, "")


def _market_alert(engine: Engine, code: AlertCode, message: str) -> Output:
    now = local(engine.underlyings.clock)
    return Alert(f"alert/market/{now.date()}/{code.value}{engine.state.era}", now, "", code.value, message, now.date())


def _last_ids(state: UnderlyingState, era: str) -> list[str]:
    """An earlier release kept only the last day's counts. Serial 0 is no output, and comes after all earlier days."""
    if not era:
        for kind in _KINDS:
            state.last_ids.setdefault(kind, f"{kind}/{state.name}/{state.id_date}/{state.id_counts.get(kind, 0)}")
    return sorted(state.last_ids.values())


def _shared_out(states: Sequence[EngineState], shards: int) -> list[EngineState]:
    """Moves each underlying to the shard that its key now leads to."""
    first = states[0]
    if not are_alike(states):
        raise CierreError(
            f"The {len(states)} shards had not all applied the same curves, sessions, accounts and rules, so they "
            f"cannot be shared out among {shards}. Restore into topics with {len(states)} partitions."
        )
    market = msgspec.structs.replace(first.market, clock=min(state.market.clock for state in states), raised={})
    rejected = resent.all_rejected(states)
    new = [EngineState(first.rules, deepcopy(market), rejected=[*rejected]) for _ in range(shards)]
    for state in states:
        for name, underlying in state.underlyings.items():
            new[partition_of(name, shards)].underlyings[name] = underlying
        for date, raised in state.market.raised.items():
            total = new[0].market.raised.setdefault(date, Raised())
            _add(total.alerts, raised.alerts)
            _add(total.rejects, raised.rejects)
    return new


def _add(totals: dict[str, Tally], more: dict[str, Tally]) -> None:
    for code, tally in more.items():
        total = totals.get(code, Tally())
        totals[code] = Tally(total.count + tally.count, tally.message, total.subjects | tally.subjects)
