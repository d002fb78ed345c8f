"""`cierre send --what-if`: runs two copies of the deployment to the end of a message's day, one with the message."""

import datetime as dt
import time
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
from cierre.reports.memberships import Memberships
from cierre.reports.trial import Draw, Run, SeriesOnDay, Trial
from cierre.rules.calendar import end_of_day, local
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
    outputs = engine.apply(Batch.decode([encode(message)], _SOURCE, [0], time.time()))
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
    noticed = {(each.underlying, each.symbol, each.date) for each in outputs if isinstance(each, ExerciseNotice)}
    for name, symbol, date in noticed:
        day = engine.underlyings[name].day(date)
        series_day = day.series_days.get(symbol) if day else None
        for done in series_day.clearing.exercises.values() if series_day else ():
            draw = run.draws.setdefault((name, symbol, date), Draw())
            draw.shorts.update(done.drawn_from)
            draw.contracts += sum(done.assigned.values())


def _waits(engine: Engine, share: str | None) -> Iterable[str]:
    for name, underlying in engine.underlyings.items():
        for concern in views.standing(underlying).concerns if share in (None, name) else ():
            if concern.kind == "missing":
                yield f"{name}: this leaves out all that waits for an input which has not come. {concern.message}"
