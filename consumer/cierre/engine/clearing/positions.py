"""Keeps each account's facts, and the position that `holdings` derives from them."""

from bisect import insort
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from operator import attrgetter

from cierre.codes import RejectCode
from cierre.engine.clearing import holdings, legs, limits, unfiled
from cierre.engine.clearing.legs import Leg
from cierre.engine.state.clearing import (
    ACCOUNTS_MAX,
    FLAT,
    AccountDay,
    CancelledTrade,
    Fills,
    Holding,
    StatedPosition,
)
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection
from cierre_schemas import PositionLimit


def admit(underlying: Underlying, *names: str | None) -> None:
    members = underlying.state.clearing.members
    if all(map(members.__contains__, names)):
        return
    if new := {name: None for name in names if name and name not in members}:
        if len(members) + len(new) > ACCOUNTS_MAX:
            raise Rejection(RejectCode.LIMIT_EXCEEDED, f"an underlying has {ACCOUNTS_MAX} accounts at most")
        members.update(new)


def room(underlying: Underlying) -> int:
    """How many more accounts the underlying can have, at least."""
    clearing = underlying.state.clearing
    return ACCOUNTS_MAX - len(clearing.members) - clearing.unadmitted


def file_all_trades(underlying: Underlying, always: bool = False) -> None:
    """Files the trades of every series: `always`, or if a position limit or the count of accounts needs that."""
    clearing = underlying.state.clearing
    if clearing.has_unfiled and (always or clearing.limits or room(underlying) < 2):
        for series_day in underlying.today.series_days.values():
            file_trades(underlying, underlying.today, series_day)
        clearing.has_unfiled = False
        clearing.unadmitted = 0


def file_trades(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    """Adds the trades that were only stored to their accounts. Call it before reading the series' positions."""
    if series_day.clearing.filed < series_day.trading.trades.count:
        unfiled.file(underlying, day, series_day, _tick_value(day, series_day))


def add_trades(underlying: Underlying, day: Day, series_day: SeriesDay, new: list[Leg]) -> None:
    """Files trades that have been stored, and are the last of their series to be unfiled."""
    series_day.clearing.filed = len(series_day.trading.trades)
    rebook(underlying, day, series_day, [], new)


def rebook(underlying: Underlying, day: Day, series_day: SeriesDay, old: list[Leg], new: list[Leg]) -> None:
    """Takes the `old` legs out of their accounts and puts the `new` in, after a change to the facts behind them."""
    assert series_day.clearing.filed == len(series_day.trading.trades), "a trade is filed before it changes"
    tick_value = _tick_value(day, series_day)
    for leg in old:
        _count(series_day.clearing.accounts[leg.account], leg, tick_value, -1)
    for leg in new:
        _count(account := _account(series_day, leg.account), leg, tick_value, 1)
        if leg.reference and leg.trade and leg.trade.trade_id not in account.allocated:
            account.allocated += (leg.trade.trade_id,)
        elif leg.reference and not leg.trade and leg.reference not in account.transfers:
            account.transfers += (leg.reference,)
    derive(underlying, day, series_day, legs.accounts_in([*old, *new]))


def _count(account: AccountDay, leg: Leg, tick_value: Decimal, sign: int) -> None:
    """Adds a leg to the account's sums or, with a sign of -1, takes out what it added."""
    stated_at = account.stated_positions[-1].time if account.stated_positions else 0.0
    stands = leg.stands
    net = sign * leg.bought
    account.last_fact_at = max(account.last_fact_at, leg.time, leg.since, 0.0 if stands else leg.until)
    if leg.time <= stated_at:
        if (leg.since <= stated_at < leg.until) != stands:
            account.taken_back = (account.taken_back or 0) + (-net if stands else net)
    elif stands and leg.bought > 0:
        account.bought += net
        account.bought_back += net * leg.closes
    elif stands:
        account.sold -= net
        account.sold_off -= net * leg.closes
    if not (stands and leg.trade):
        return
    fills = account.fills
    if leg.trade.kind == "at_settlement":
        fills.at_settlement_quantity += net
        fills.at_settlement_cost += net * leg.trade.ticks * tick_value
    else:
        fills.quantity += net
        fills.cost += net * leg.trade.ticks * tick_value


def _start_sums(account: AccountDay) -> None:
    account.bought = account.sold = account.bought_back = account.sold_off = 0
    account.taken_back = None


def recount(day: Day, series_day: SeriesDay, name: str) -> None:
    account = _account(series_day, name)
    tick_value = _tick_value(day, series_day)
    account.fills = Fills()
    _start_sums(account)
    for leg in legs.of_account(series_day, name):
        _count(account, leg, tick_value, 1)


def add_stated_position(
    underlying: Underlying, day: Day, series_day: SeriesDay, name: str, stated: StatedPosition
) -> None:
    file_trades(underlying, day, series_day)
    account = _account(series_day, name)
    known = account.stated_positions if isinstance(account.stated_positions, list) else []
    insort(known, stated, key=attrgetter("time"))
    account.stated_positions = known
    underlying.note_account_fact(stated.time)
    if stated.time >= account.last_fact_at:  # It holds all else that is known.
        _start_sums(account)
    elif stated is known[-1]:
        recount(day, series_day, name)
    derive(underlying, day, series_day, [name])


def derive(underlying: Underlying, day: Day, series_day: SeriesDay, names: Iterable[str]) -> None:
    """Works out these accounts' positions again, after a change to their facts."""
    underlying.note_change(day, series_day)
    clearing = series_day.clearing
    series = series_day.series
    long = clearing.total.long
    short = clearing.total.short
    early = clearing.exercises.get("early")
    changed = {}
    for name in names:
        account = _account(series_day, name)
        was = account.holding
        account.holding = holdings.latest(underlying, day, series_day, name, account)
        long += account.holding.long - was.long
        short += account.holding.short - was.short
        account.last_fact_at = max(
            account.last_fact_at,
            account.opening.time,
            account.stated_positions[-1].time if account.stated_positions else 0.0,
            early.time if early and (name in early.exercised or name in early.assigned) else 0.0,
        )
        changed[name] = account.holding
    clearing.total = Holding(long, short)
    if limits.has_limit(underlying, series) and _is_open(underlying, day, series_day):
        limits.count(underlying, series, changed)


def _account(series_day: SeriesDay, name: str) -> AccountDay:
    known = series_day.clearing.accounts
    return known.get(name) or known.setdefault(name, AccountDay())


def _tick_value(day: Day, series_day: SeriesDay) -> Decimal:
    return series_day.series.size * day.terms[series_day.series.class_code].tick


def _is_open(underlying: Underlying, day: Day, series_day: SeriesDay) -> bool:
    """Whether this day has the series' present positions."""
    return day.awaits_expiry(series_day) if series_day.series.expiry == day.date else day is underlying.today


def position_limit(underlying: Underlying, record: PositionLimit, time: float) -> None:
    limits.set_limit(underlying, record, time, work_out_holdings(underlying))


def follow_limit_terms(underlying: Underlying) -> None:
    """At the open, from which a change of `limit_counts` applies."""
    for code in limits.counted_otherwise(underlying):
        limits.recount(underlying, code, work_out_holdings(underlying))


def work_out_holdings(underlying: Underlying) -> list[tuple[Series, str, Holding]]:
    """Files the trades of each series that has not expired, and returns what each account holds in it."""
    held = []
    for day in underlying.state.days:
        for series_day in day.series_days.values():
            if _is_open(underlying, day, series_day):
                file_trades(underlying, day, series_day)
                held += [(series_day.series, name, each.holding) for name, each in series_day.clearing.accounts.items()]
    return held


def carry_forward(
    underlying: Underlying, day: Day, series_day: SeriesDay, following: SeriesDay, late: Iterable[str] | None = None
) -> None:
    """Makes the closing positions today's opening ones: everyone's at the final run, or those that changed `late`."""
    file_trades(underlying, underlying.today, following)
    multiple = series_day.series.multiple
    closing = series_day.clearing.accounts
    known = following.clearing.accounts
    overnight = _cancelled_overnight(day, series_day)
    must_derive = (
        multiple != following.series.multiple
        or following.clearing.exercises
        or (late is not None and limits.has_limit(underlying, following.series))
    )
    forgotten_at = max(series_day.clearing.forgotten_at, following.clearing.forgotten_at)
    long = following.clearing.total.long
    short = following.clearing.total.short
    to_derive = []
    for name in closing if late is None else late:
        if (account := closing.get(name)) is None:
            continue
        holding = account.holding
        time = account.last_fact_at
        opening = StatedPosition(time, holding.long, holding.short, multiple)
        if name in known or name in overnight or (must_derive and holding != FLAT):
            opened = _account(following, name)
            opened.opening = opening
            opened.cancelled_overnight = tuple(overnight.get(name, ()))
            to_derive.append(name)
        elif holding.long or holding.short:  # As `derive` would find, since the account has no other fact.
            known[name] = AccountDay(opening, holding=holding, last_fact_at=time)
            long += holding.long
            short += holding.short
        else:
            forgotten_at = max(forgotten_at, time)
    following.clearing.total = Holding(long, short)
    following.clearing.forgotten_at = forgotten_at
    derive(underlying, underlying.today, following, to_derive)


def _cancelled_overnight(day: Day, series_day: SeriesDay) -> dict[str, list[CancelledTrade]]:
    """By account, what the books held after the day's final run and should not have. What they lacked is negated."""
    trading = series_day.trading
    clearing = series_day.clearing
    final = day.timetable.final
    changed = [trade_id for trade_id, at in (*trading.cancelled.items(), *trading.booked.items()) if at > final]
    changed += (
        trade_id
        for trade_id, allocations in clearing.allocations.items()
        if any(max(each.time, each.cancelled_at or 0.0) > final for each in allocations)
    )
    trades = filter(None, map(trading.accounts_trades.find, dict.fromkeys(changed)))
    every = [leg for trade in trades for leg in legs.of_trade(series_day, trade)]
    for transfer in clearing.transfers.values():
        every += legs.of_transfer(series_day.series, transfer) if transfer.cancelled_at else ()
    multiple = series_day.series.multiple
    overnight = defaultdict[str, list[CancelledTrade]](list)
    for leg in every:
        is_moved = legs.is_moved(series_day, leg)
        if not leg.stands and leg.until > final:
            overnight[leg.account].append(CancelledTrade(leg.bought, multiple, leg.until, leg.closes, is_moved))
        if leg.since > final:
            overnight[leg.account].append(CancelledTrade(-leg.bought, multiple, leg.since, not leg.closes, is_moved))
    return overnight


def carry_unmarked(day: Day, series_day: SeriesDay, following: SeriesDay) -> None:
    """Trades of a day that never got a price are marked on the next day that does."""
    if series_day.series.kind != "future" or day.mark(series_day) is not None:
        return
    for name, account in series_day.clearing.accounts.items():
        trades = (account.fills, account.unmarked or Fills())
        quantity = sum(fills.quantity + fills.at_settlement_quantity for fills in trades)
        cost = sum((fills.cost + fills.at_settlement_cost for fills in trades), Decimal(0))
        if quantity or cost:
            quantity = legs.in_contracts_of(following.series, quantity, series_day.series.multiple)
            _account(following, name).unmarked = Fills(quantity, cost)
            following.clearing.has_unmarked = True


def forget_idle(underlying: Underlying) -> None:
    """Drops the instructions of series that have gone, and the accounts of which nothing is known but their name."""
    clearing = underlying.state.clearing
    active = set[str]()
    numbers = set()
    for day in underlying.state.days:
        for series_day in day.series_days.values():
            numbers.add(series_day.series.number)
            file_trades(underlying, day, series_day)
            active.update(series_day.clearing.accounts)
    clearing.has_unfiled = False
    clearing.unadmitted = 0
    clearing.instructions = {number: given for number, given in clearing.instructions.items() if number in numbers}
    active.update(*clearing.instructions.values())
    clearing.members = {name: member for name, member in clearing.members.items() if member or name in active}
