"""Finds the accounts' facts in a snapshot of version 1 or 2.

Those kept each account's present position, when it was last stated, and the trades of the days that can be revised.
Undoing those trades, newest first, gives the last stated position and what each day opened with.
"""

from collections import defaultdict
from operator import attrgetter
from typing import NamedTuple

from cierre.engine.clearing import holdings, legs, positions
from cierre.engine.migration import version_2
from cierre.engine.state.clearing import (
    FLAT,
    AccountDay,
    ClassLimit,
    Deliveries,
    Exercise,
    Fills,
    Holding,
    Instalment,
    Instruction,
    KeptOrder,
    Member,
    Payment,
    StatedPosition,
    TimedCount,
)
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import INSTANT, local
from cierre_schemas import PositionLimit


class _Kept(NamedTuple):
    """One series on one day, in both forms."""

    day: Day
    new: SeriesDay
    old: version_2.SeriesDay


class _Change(NamedTuple):
    time: float
    bought: int
    #: How many opposite contracts it closed.
    closed: int


def rebuild(old: version_2.UnderlyingState, underlying: Underlying) -> None:
    clearing = underlying.state.clearing
    clearing.members = {name: Member(member, 0.0) if member else None for name, member in old.members.items()}
    clearing.delivery_orders = [*map(KeptOrder, sorted(old.delivery_orders.values(), key=attrgetter("ts")))]
    by_series = defaultdict(list)
    for day, old_day in zip(underlying.state.days, old.days, strict=True):
        for symbol, series_day in day.series_days.items():
            by_series[series_day.series.number].append(_Kept(day, series_day, old_day.series_days[symbol]))
    for number, days in by_series.items():
        for kept in days:
            _restore_published(underlying, kept)
        _restore_positions(underlying, days, old.holdings.get(number, {}))
        for kept in days:
            _restore_derived(underlying, kept)
        last = days[-1]
        for account, given in old.instructions.get(number, {}).items():
            clearing.instructions.setdefault(number, {}).setdefault(account, []).extend(
                Instruction(last.day.start, name, each.action, each.quantity, last.new.series.multiple)
                for name, each in given.items()
            )
    for code, limit in old.limits.items():
        hedges = {account: TimedCount(contracts, 0.0) for account, contracts in limit.hedges.items()}
        clearing.limits[code] = ClassLimit(hedges=hedges, breaches=limit.breaches)
        if limit.limit is not None:
            positions.position_limit(underlying, PositionLimit(local(old.clock), code, limit.limit), 0.0)


def _restore_published(underlying: Underlying, kept: _Kept) -> None:
    day, new, old = kept
    series = new.series
    clearing = new.clearing
    delivery = old.pending_delivery
    names = {*old.fills, *old.carried, *old.paid, *(delivery.contracts if delivery else ())}
    clearing.accounts = {name: AccountDay() for name in sorted(names)}
    value_date = underlying.calendar.after(day.date)
    for name, cash in old.paid.items():
        clearing.accounts[name].paid = (Payment(value_date, None, cash),) if cash else ()
        clearing.last_value_date = value_date
    clearing.expired_at = day.timetable.final if old.expired else None
    clearing.in_the_money = old.in_the_money
    clearing.early_exercise_ran = (
        day.phase >= Phase.EXERCISED and series.style == "american" and series.expiry > day.date
    )
    clearing.positions_unknown = (old.expired and series.kind != "future") or (
        day.phase == Phase.LOCKED and series.expiry > day.date
    )
    if delivery is None:
        return
    if day.phase >= Phase.FINAL:
        pending = Instalment(delivery.due, {name: count for name, count in delivery.contracts.items() if count})
        for line in delivery.published:
            pending.published.setdefault(line.account, []).append(line)
        clearing.deliveries = Deliveries(pending if pending.published else None, waits_for_close=delivery.stale)
    if series.kind != "future":
        _restore_exercise(underlying, kept, delivery.contracts)


def _restore_exercise(underlying: Underlying, kept: _Kept, received: dict[str, int]) -> None:
    day, new, old = kept
    net = {name: count if new.series.kind == "call" else -count for name, count in received.items()}
    exercised = {name: count for name, count in net.items() if count > 0}
    assigned = {name: -count for name, count in net.items() if count < 0}
    time = day.timetable.final if old.expired else day.timetable.early_exercise + INSTANT / 2
    done = Exercise(time, exercised, assigned, max(0, sum(net.values())))
    new.clearing.exercises["expiry" if old.expired else "early"] = done
    if not old.expired:
        new.clearing.early_exercise_ran = True
        given = underlying.state.clearing.instructions.setdefault(new.series.number, {})
        for name, count in exercised.items():  # The instructions themselves were dropped once carried out.
            instruction = Instruction(day.start, f"carried out on {day.date}", "exercise", count, new.series.multiple)
            instruction.exercised_on = day.date
            given.setdefault(name, []).append(instruction)


def _net_at_final(old: version_2.SeriesDay, name: str) -> Holding:
    fills = old.fills.get(name) or Fills()
    net = old.carried.get(name, 0) + fills.quantity + fills.at_settlement_quantity
    return Holding(max(net, 0), max(-net, 0))


def _changes(kept: _Kept) -> dict[str, list[_Change]]:
    """Opens an account for each party to the day's trades, and returns what moved each one's position."""
    changes = defaultdict(list)
    clearing = kept.new.clearing
    for trade in kept.new.trading.trades.since(0):
        for name in trade.parties:
            clearing.accounts.setdefault(name, AccountDay())
            detail = kept.old.details[trade.trade_id]
            own = (leg.bought for leg in legs.of_trade(kept.new, trade) if leg.account == name)
            for bought in () if trade.trade_id in kept.old.cancelled else own:
                closed = detail.buyer_closed if bought > 0 else detail.seller_closed
                changes[name].append(_Change(trade.time, bought, closed))
    if early := clearing.exercises.get("early"):
        for side, notices in ((-1, early.exercised), (1, early.assigned)):
            for name, count in notices.items():
                changes[name].append(_Change(early.time, side * count, count))
    return changes


def _undone(holding: Holding, change: _Change) -> Holding:
    """Closes what the change opened, and reopens what it closed."""
    opened = abs(change.bought) - change.closed
    if change.bought > 0:
        return holdings.after_trades(holding, bought=-change.closed, sold=opened)
    return holdings.after_trades(holding, bought=opened, sold=-change.closed)


def _restore_positions(underlying: Underlying, days: list[_Kept], present: dict[str, version_2.Holding]) -> None:
    """Goes back through the series' days to find their facts, then forward to derive the positions from them."""
    last = days[-1]
    ends = {name: Holding(held.long, held.short) for name, held in present.items()}
    multiple = last.new.series.multiple
    for kept in reversed(days):
        day, new, old = kept
        changes = _changes(kept)
        accounts = new.clearing.accounts
        starts = {}
        for name in sorted({*ends, *accounts}):
            held = present.get(name) or version_2.Holding()
            end = ends.get(name, FLAT)
            own = new.series.multiple
            holding = Holding(end.long * own // multiple, end.short * own // multiple)
            stated_later = kept is not last and held.stated_at >= day.timetable.final
            if new.series.kind == "future" and (old.expired or stated_later):
                holding = _net_at_final(old, name)
            account = accounts.setdefault(name, AccountDay())
            later_first = sorted(changes.get(name, ()), key=attrgetter("time"))[::-1]
            for change in (each for each in later_first if each.time > held.stated_at):
                holding = _undone(holding, change)
            if held.stated_at >= day.start and not stated_later:
                account.stated_positions = [StatedPosition(held.stated_at, holding.long, holding.short, own)]
            for change in (each for each in later_first if each.time <= held.stated_at):
                holding = _undone(holding, change)
            before = max(time for time in (0.0, held.stated_at, held.traded_at) if time < day.start)
            account.opening = StatedPosition(before, holding.long, holding.short, own)
            starts[name] = holding
            positions.recount(day, new, name)
        ends = starts
        multiple = new.series.multiple
        positions.derive(underlying, day, new, accounts)
    if len(days) > 1 and days[-2].day.phase == Phase.FINAL:
        previous = days[-2]
        positions.carry_forward(underlying, previous.day, previous.new, last.new, previous.new.clearing.accounts)
    for name, held in present.items():
        found = last.new.clearing.accounts[name].holding
        if found.long - found.short != held.long - held.short:  # A split's multiple did not divide it.
            stated = StatedPosition(underlying.state.clock, held.long, held.short, last.new.series.multiple)
            positions.add_stated_position(underlying, last.day, last.new, name, stated)


def _restore_derived(underlying: Underlying, kept: _Kept) -> None:
    day, new, old = kept
    clearing = new.clearing
    for name, account in clearing.accounts.items():
        stored = old.fills.get(name) or Fills()
        own = account.fills
        if stored != own:
            account.unmarked = Fills(
                stored.quantity - own.quantity,
                stored.cost - own.cost,
                stored.at_settlement_quantity - own.at_settlement_quantity,
                stored.at_settlement_cost - own.at_settlement_cost,
            )
        if day.phase >= Phase.FINAL:  # A day that ended with no report gets one only for what changes.
            account.reported["end_of_day"] = account.holding
    if early := clearing.exercises.get("early"):
        shorts = {
            name: holdings.holding_at(underlying, new, name, day.timetable.early_exercise).short
            for name in clearing.accounts
        }
        early.drawn_from = {name: short for name, short in shorts.items() if short}
    if clearing.positions_unknown:
        clearing.total = Holding(old.open_interest, old.open_interest)
