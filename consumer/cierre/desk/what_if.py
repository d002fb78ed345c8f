"""`cierre send --what-if`: runs two copies of the deployment to the end of a message's day, one with the message."""

import datetime as dt
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from decimal import Decimal, localcontext
from itertools import product
from pathlib import Path

from cierre.config.loading import load_config
from cierre.desk.cut_offs import calendar_of
from cierre.desk.deployment import Deployment
from cierre.desk.present_state import present
from cierre.engine import views
from cierre.engine.clearing import delivery, delivery_terms
from cierre.engine.engine import Engine
from cierre.engine.state.underlying import Underlying
from cierre.errors import CierreError
from cierre.intake.batch import Batch
from cierre.intake.routing import Router, partition_of
from cierre.recordings import snapshot_format
from cierre.reports.draws import Draw, shares_of
from cierre.reports.memberships import Memberships
from cierre.reports.trial import Run, SeriesOnDay, Trial
from cierre.rules.calendar import end_of_day, local
from cierre.rules.money import EXACT
from cierre.streaming.log import Log
from cierre_schemas import TOPIC_OF, ExerciseNotice, Input, Output, Reject, SettlementPrice, encode

#: Never the workers' secret, so that a trial cannot tell anybody who will be assigned.
_STAND_IN_SECRET = b"a trial"
_SOURCE = "--what-if@"


async def try_out(log: Log, config: Path | None, message: Input) -> Trial:
    """It only reads."""
    deployment = Deployment(log)
    await deployment.refresh()
    settings = load_config(config)
    is_for_market = TOPIC_OF[type(message)] == "market"
    now = time.time() if deployment.wall_clock else deployment.clock
    rules = deployment.rules or settings.rules
    share = Router(rules).key(message)
    owner = partition_of(share, deployment.shards)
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
            _finish_day(with_it, _apply(with_it, message, share, trial), end, trial.with_it)
            trial.caveats += _waits(with_it, share)
    return trial


def _apply(engine: Engine, message: Input, share: str | None, trial: Trial) -> list[Output]:
    outputs = engine.advance(message.ts.timestamp())
    for (name, symbol, _), draw in _draws(engine, outputs).items():
        if share in (None, name) and not draw.is_foregone:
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
    return {key: _draw(engine.underlyings[key[0]], key[1], key[2], own) for key, own in assigned.items()}


def _draw(underlying: Underlying, symbol: str, date: dt.date, assigned: Counter[str]) -> Draw:
    day = underlying.day(date)
    if day is None or (series_day := day.series_days.get(symbol)) is None:
        raise CierreError(f"Nothing was sent. The trial would run past the delivery of {symbol}. Give an earlier --at.")
    draw = Draw(assigned.total(), Counter(assigned))
    for done in series_day.clearing.exercises.values():
        draw.shorts.update(Counter(done.drawn_from) - Counter(done.assigned))
    draw.members = {account: underlying.member_of(day, account) for account in draw.shorts}
    side = -1 if series_day.series.kind == "call" else 1
    with localcontext(EXACT):
        due = delivery.due_date(underlying, day, series_day)
        if one := delivery_terms.of_one_contract(underlying, day, series_day, due):
            shares = {shares_of(name or underlying.state.name): Decimal(count) for name, count in one.shares.items()}
            for (account, count), (what, amount) in product(assigned.items(), {"pesos": one.cash, **shares}.items()):
                draw.fell[account, due, what] = side * count * amount
    return draw


def _waits(engine: Engine, share: str | None) -> Iterable[str]:
    for name, underlying in engine.underlyings.items():
        for concern in views.standing(underlying).concerns if share in (None, name) else ():
            if concern.kind == "missing":
                yield f"{name}: this leaves out all that waits for an input which has not come. {concern.message}"
