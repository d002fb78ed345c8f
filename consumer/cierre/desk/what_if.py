"""`cierre send --what-if`: runs two copies of the deployment to the end of a message's day, one with the message."""

import datetime as dt
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path

from cierre.config.loading import load_config
from cierre.desk.cut_offs import calendar_of
from cierre.desk.deployment import Deployment
from cierre.desk.present_state import present
from cierre.engine import views
from cierre.engine.engine import Engine
from cierre.errors import CierreError
from cierre.intake.batch import Batch
from cierre.intake.routing import Router, partition_of
from cierre.recordings import snapshot_format
from cierre.reports.draws import Draw
from cierre.reports.memberships import Memberships
from cierre.reports.trial import Run, SeriesOnDay, Trial
from cierre.rules.calendar import end_of_day, local
from cierre.rules.symbols import tidy
from cierre.streaming.log import Log
from cierre_schemas import TOPIC_OF, ExerciseNotice, Input, Output, Reject, SettlementPrice, encode

#: Never the workers' secret, so that a trial cannot tell anybody who will be assigned.
_STAND_IN_SECRET = b"a trial"
_SOURCE = "the message"


async def try_out(log: Log, config: Path | None, message: Input) -> Trial:
    """It only reads."""
    deployment = Deployment(log)
    await deployment.refresh()
    settings = load_config(config)
    is_for_market = TOPIC_OF[type(message)] == "market"
    now = time.time() if deployment.wall_clock else deployment.clock
    rules = deployment.rules or settings.rules
    owner = partition_of(Router(rules).key(message), deployment.shards)
    date = local(max(now, message.ts.timestamp())).date()
    end = end_of_day(calendar_of(deployment, rules).on_or_after(date).timetable.open)
    trial = Trial(end.date(), Run(), Run(), Memberships(), (await deployment.backlog()).problems)
    for shard in range(deployment.shards):
        is_reached = is_for_market or shard == owner
        if (found := await present(log, shard, settings, only_members=not is_reached)) is None:
            raise CierreError(f"Shard {shard} has no state to try the message on. Start `cierre run`.")
        state = found.engine.state
        for each in state.underlyings.values():
            trial.memberships.learn(each)
        if is_reached:
            copy = snapshot_format.decode(snapshot_format.encode(state))
            without, with_it = (Engine(each, _STAND_IN_SECRET, shard, found.engine.shards) for each in (state, copy))
            trial.without.prices |= _prices(without)
            trial.with_it.prices |= _prices(with_it)
            _finish_day(without, [], end, trial.without)
            _finish_day(with_it, _apply(with_it, message, trial), end, trial.with_it)
            trial.caveats += _waits(with_it, None if is_for_market else Router(state.rules).key(message))
    return trial


def _apply(engine: Engine, message: Input, trial: Trial) -> list[Output]:
    outputs = engine.advance(message.ts.timestamp())
    for (_, symbol, _), draw in _draws(engine, outputs).items():
        if symbol == tidy(getattr(message, "symbol", None) or "") and not draw.is_foregone:
            raise CierreError(
                f"Nothing was sent. Assignments of {symbol} will be drawn before that time, and can decide what "
                "becomes of this message. Try it once they have been, or with an earlier --at."
            )
    outputs += engine.apply(Batch.decode([encode(message)], _SOURCE, [0], time.time()))
    rejects = (each for each in outputs if isinstance(each, Reject) and each.source.startswith(_SOURCE))
    trial.reject = trial.reject or next(rejects, None)
    trial.remark = trial.remark or next(iter(engine.outbox.take_remarks().values()), None)
    return outputs


def _prices(engine: Engine) -> dict[SeriesOnDay, Decimal | None]:
    return {
        (name, symbol, day.date): series_day.price
        for name, state in engine.state.underlyings.items()
        for day in state.days
        for symbol, series_day in day.series_days.items()
    }


def _finish_day(engine: Engine, outputs: list[Output], end: dt.datetime, run: Run) -> None:
    outputs = outputs + engine.advance(end.timestamp())
    prices = (each for each in outputs if isinstance(each, SettlementPrice))
    run.prices |= {(each.underlying, each.symbol, each.date): each.price for each in prices}
    run.outputs += outputs
    run.draws |= _draws(engine, outputs)


def _draws(engine: Engine, outputs: list[Output]) -> dict[SeriesOnDay, Draw]:
    """The draws that gave the assignments among these outputs, as they stood just before."""
    assigned = defaultdict[SeriesOnDay, Counter[str]](Counter)
    for each in outputs:
        if isinstance(each, ExerciseNotice) and each.role == "assigned":
            assigned[each.underlying, each.symbol, each.date][each.account] += each.quantity
    draws = {}
    for (name, symbol, date), shorts in assigned.items():
        underlying = engine.underlyings[name]
        day = underlying.day(date)
        series_day = day.series_days.get(symbol) if day else None
        contracts = shorts.total()
        for done in series_day.clearing.exercises.values() if series_day else ():
            shorts.update(Counter(done.drawn_from) - Counter(done.assigned))
        members = {account: underlying.member_of(day or underlying.today, account) for account in shorts}
        draws[name, symbol, date] = Draw(contracts, shorts, members)
    return draws


def _waits(engine: Engine, share: str | None) -> Iterable[str]:
    for name, underlying in engine.underlyings.items():
        for concern in views.standing(underlying).concerns if share in (None, name) else ():
            if concern.kind == "missing":
                yield f"{name}: this leaves out all that waits for an input which has not come. {concern.message}"
