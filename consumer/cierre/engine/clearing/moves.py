"""Takes the two records that move contracts from one account to another: allocations and transfers."""

import datetime as dt
from collections.abc import Callable
from typing import TypeAlias

import msgspec
from msgspec.structs import replace

from cierre.codes import AlertCode, RejectCode
from cierre.engine.clearing import account_records, cover, legs, limits, obligations, positions
from cierre.engine.clearing.legs import Leg
from cierre.engine.series import withdrawals
from cierre.engine.state.clearing import Allocated, KnownMove, Transferred
from cierre.engine.state.events import WaitingCancel
from cierre.engine.state.market import fingerprint
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.trade_store import StoredTrade
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules.calendar import local
from cierre.rules.symbols import tidy
from cierre.text import shown
from cierre_schemas import Allocation, Transfer

#: For one trade, and for one account in one series on one day.
MOVES_MAX = 1000
#: For one underlying: the ids that are remembered, and for how long.
IDS_MAX = 200_000
IDS_DAYS = 30
#: An allocation that waits is not of a trade that was made this long after it.
CLOCKS_APART_SECONDS = 60
Hold: TypeAlias = Callable[[bytes, str], None]
_PAST_REVISING = "send a new `transfer` for any contracts that are still open, and a `cash_correction` for the money"


def _id_of(record: Allocation | Transfer) -> str:
    return record.allocation_id if isinstance(record, Allocation) else record.transfer_id


def _key(record: Allocation | Transfer, symbol: str) -> str:
    return msgspec.json.encode([record.__struct_config__.tag, _id_of(record), tidy(symbol)]).decode()


def _recall(underlying: Underlying, record: Allocation | Transfer, time: float, contents: object) -> KnownMove:
    """What to remember of a new move. Its cancellation may have come first."""
    moves = underlying.state.clearing.moves
    known = moves.get(_key(record, record.symbol))
    new = KnownMove(time, fingerprint(contents), cancelled_at=known.cancelled_at if known else None)
    is_cancelled = known and known.cancelled_at and known.cancelled_at < time
    if known and (known.contents or is_cancelled):
        if known.contents == new.contents and not is_cancelled:
            raise Repeat
        fate = "was cancelled" if is_cancelled else "had other contents, or was of another day"
        raise Rejection(RejectCode.ID_REUSED, f"{shown(_id_of(record))} {fate}; a new one needs a new id")
    if len(moves) >= IDS_MAX:
        raise Rejection(RejectCode.LIMIT_EXCEEDED, f"a share has {IDS_MAX} allocations and transfers a month at most")
    return new


def _to_cancel(underlying: Underlying, record: Allocation | Transfer, time: float) -> KnownMove:
    """A cancellation may give the symbol that the series had, or the one that today's adjustment has given it."""
    moves = underlying.state.clearing.moves
    listed = underlying.today.series_days.get(tidy(record.symbol))
    symbols = [record.symbol, *([listed.before_open.symbol] if listed and listed.before_open else [])]
    known = next(filter(None, (moves.get(_key(record, symbol)) for symbol in symbols)), None)
    if known is None:
        moves[_key(record, record.symbol)] = replace(
            _recall(underlying, record, time, ()), contents=b"", cancelled_at=time
        )
        message = f"there is no {shown(_id_of(record))} of this series to cancel; if it comes, it will not count"
        raise Rejection(RejectCode.UNKNOWN_MOVE, message)
    if known.cancelled_at:
        raise Repeat
    return known


def _booked_in(underlying: Underlying, known: KnownMove) -> tuple[Day, SeriesDay]:
    for day in underlying.state.days:
        for series_day in day.series_days.values() if day.start == known.day_start else ():
            if series_day.series.number == known.series and day.phase < Phase.LOCKED:
                return day, series_day
    raise Rejection(RejectCode.TOO_LATE, f"its day can no longer be revised; {_PAST_REVISING}")


def _remember(underlying: Underlying, record: Allocation | Transfer, known: KnownMove, day: Day, at: SeriesDay) -> None:
    known.day_start = day.start
    known.series = at.series.number
    underlying.state.clearing.moves[_key(record, record.symbol)] = known


def forget_old(underlying: Underlying) -> None:
    clearing = underlying.state.clearing
    since = underlying.state.clock - IDS_DAYS * 86_400
    clearing.moves = {key: known for key, known in clearing.moves.items() if known.time > since}


def _check(underlying: Underlying, day: Day, series_day: SeriesDay, old: list[Leg], new: list[Leg]) -> None:
    withdrawals.check_not_withdrawn(series_day)
    positions.file_trades(underlying, day, series_day)
    cover.check(underlying, series_day, old, new)
    positions.admit(underlying, *legs.accounts_in(new))


def _book(underlying: Underlying, day: Day, series_day: SeriesDay, old: list[Leg], new: list[Leg]) -> None:
    """Replaces the `old` legs, once the facts give the `new`."""
    if names := legs.accounts_in([*old, *new]):
        with limits.cancelling(underlying, series_day.series, legs.accounts_in(old), (old or new)[0].time):
            positions.rebook(underlying, day, series_day, old, new)
            obligations.recompute(underlying, day, series_day, names)


def transfer(underlying: Underlying, record: Transfer, time: float) -> tuple[Day, SeriesDay] | None:
    """Returns where a new transfer was booked."""
    if record.cancelled:
        _cancel_transfer(underlying, record, time)
        return None
    if record.from_account == record.to_account or not (record.long or record.short):
        raise Rejection(RejectCode.INVALID_FIELD, "a transfer needs two different accounts, and contracts to move")
    known = _recall(underlying, record, time, [record.from_account, record.to_account, record.long, record.short])
    day, series_day = account_records.meant(underlying, record.symbol, time)
    account_records.check_not_over(day, series_day, time)
    if time < day.start or day.phase == Phase.LOCKED:
        raise Rejection(RejectCode.TOO_LATE, f"its day can no longer be revised; {_PAST_REVISING}")
    parties = record.from_account, record.to_account
    for account in filter(None, map(series_day.clearing.accounts.get, parties)):
        if len(account.transfers) >= MOVES_MAX:
            raise Rejection(
                RejectCode.LIMIT_EXCEEDED, f"an account has {MOVES_MAX} transfers of a series a day at most"
            )
    multiple = day.series_at(series_day, time).multiple
    moved = Transferred(record.transfer_id, time, *parties, record.long, record.short, multiple, known.cancelled_at)
    new = legs.of_transfer(series_day.series, moved)
    _check(underlying, day, series_day, [], new)
    if record.transfer_id in series_day.clearing.transfers:  # Under the symbol that the series had before the open.
        raise Rejection(RejectCode.ID_REUSED, f"{shown(record.transfer_id)} is in use; a new one needs a new id")
    series_day.clearing.transfers[record.transfer_id] = moved
    _remember(underlying, record, known, day, series_day)
    underlying.note_account_fact(time)
    _book(underlying, day, series_day, [], new)
    return day, series_day


def _cancel_transfer(underlying: Underlying, record: Transfer, time: float) -> None:
    known = _to_cancel(underlying, record, time)
    day, series_day = _booked_in(underlying, known)
    moved = series_day.clearing.transfers[record.transfer_id]
    old = legs.of_transfer(series_day.series, moved)
    new = legs.of_transfer(series_day.series, replace(moved, cancelled_at=time))
    _check(underlying, day, series_day, old, new)
    moved.cancelled_at = known.cancelled_at = time
    _book(underlying, day, series_day, old, new)


def allocation(underlying: Underlying, record: Allocation, time: float, date: dt.date) -> Hold | None:
    """`date` is the day of the trade. If that has not come, this returns a function that holds the record."""
    if record.cancelled:
        _cancel_allocation(underlying, record, time)
        return None
    contents = [date, record.trade_id, record.side, record.account, record.quantity, record.closes]
    known = _recall(underlying, record, time, contents)
    known.trade_id = record.trade_id
    if date < next(day.date for day in underlying.state.days if day.phase < Phase.LOCKED):
        raise Rejection(RejectCode.TOO_LATE, f"{date} can no longer be revised; {_PAST_REVISING}")
    series_day = underlying.listed(day := underlying.revisable_day(date), record.symbol)
    earlier = series_day.clearing.allocations.get(record.trade_id, [])
    if len(earlier) >= MOVES_MAX:
        raise Rejection(RejectCode.LIMIT_EXCEEDED, f"a trade has {MOVES_MAX} allocations at most")
    side = 1 if record.side == "buy" else -1
    new = Allocated(
        record.allocation_id, time, side, record.account, record.quantity, record.closes, known.cancelled_at
    )
    if trade := series_day.trading.trades.find(record.trade_id):
        if series_day.trading.cancelled.get(record.trade_id, time + 1) <= time:
            raise Rejection(RejectCode.UNKNOWN_TRADE, f"trade {shown(record.trade_id)} has been cancelled")
        if excess := _excess(trade, earlier, new):
            raise Rejection(RejectCode.EXCEEDS_POSITION, f"{excess}; to change an allocation, cancel it first")
        _reallocate(underlying, day, series_day, trade, [*earlier, new])
        _remember(underlying, record, known, day, series_day)
        return None
    if date > local(time).date():
        raise unknown_trade(record.trade_id, day)
    series_day.clearing.allocations[record.trade_id] = [*earlier, new]
    _remember(underlying, record, known, day, series_day)
    if day.phase >= Phase.FINAL:  # Its sender is told at once, and a late trade is still allocated.
        raise unknown_trade(record.trade_id, day)

    def hold(raw: bytes, source: str) -> None:
        series_day.clearing.waiting_allocations[record.allocation_id] = WaitingCancel(raw, source)

    return hold


def unknown_trade(trade_id: str, day: Day) -> Rejection:
    return Rejection(
        RejectCode.UNKNOWN_TRADE, f"this series has no trade {shown(trade_id)} on {day.date}; `date` names another day"
    )


def _excess(trade: StoredTrade, earlier: list[Allocated], new: Allocated) -> str | None:
    standing = (each for each in earlier if each.side == new.side and not each.cancelled_at)
    left = trade.quantity - sum(each.quantity or trade.quantity for each in standing)
    if new.cancelled_at or (asked := new.quantity or trade.quantity) <= left:
        return None
    return f"it moves {asked} contracts, and that side of trade {shown(trade.trade_id)} has {left} left to allocate"


def _reallocate(
    underlying: Underlying, day: Day, series_day: SeriesDay, trade: StoredTrade, allocations: list[Allocated]
) -> None:
    old = legs.of_trade(series_day, trade)
    new = legs.of_trade(series_day, trade, allocations)
    _check(underlying, day, series_day, old, new)
    series_day.clearing.allocations[trade.trade_id] = allocations
    unchanged = set(old) & set(new)
    _book(underlying, day, series_day, *([leg for leg in each if leg not in unchanged] for each in (old, new)))


def _cancel_allocation(underlying: Underlying, record: Allocation, time: float) -> None:
    known = _to_cancel(underlying, record, time)
    day, series_day = _booked_in(underlying, known)
    allocations = [
        replace(each, cancelled_at=each.cancelled_at or time) if each.move_id == record.allocation_id else each
        for each in series_day.clearing.allocations.get(known.trade_id, ())
    ]
    if trade := series_day.trading.trades.find(known.trade_id):
        _reallocate(underlying, day, series_day, trade, allocations)
    else:
        series_day.clearing.allocations[known.trade_id] = allocations
        series_day.clearing.waiting_allocations.pop(record.allocation_id, None)
    known.cancelled_at = time


def meet_trade(underlying: Underlying, day: Day, series_day: SeriesDay, trade: StoredTrade) -> None:
    """A trade has come after its allocations. Those that do not fit it are dropped."""
    clearing = series_day.clearing
    fitting: list[Allocated] = []
    for each in sorted(clearing.allocations[trade.trade_id], key=lambda each: each.time):
        clearing.waiting_allocations.pop(each.move_id, None)
        is_older = each.time + CLOCKS_APART_SECONDS < trade.time and not each.cancelled_at
        if fault := "it is older than the trade" if is_older else _excess(trade, fitting, each):
            message = f"Allocation {shown(each.move_id)} came before its trade, and is dropped: {fault}."
            underlying.alert(day, AlertCode.ALLOCATION_AFFECTED, message, series_day.series, account=each.account)
        else:
            fitting.append(each)
    clearing.allocations[trade.trade_id] = fitting


def alert_if_allocated(underlying: Underlying, day: Day, series_day: SeriesDay, trade_id: str) -> None:
    """For a trade that is cancelled. A feed corrects one by booking it again, under another id."""
    if any(not each.cancelled_at for each in series_day.clearing.allocations.get(trade_id, ())):
        message = (
            f"Trade {shown(trade_id)} of {series_day.series.symbol} is cancelled, and its allocations with it. "
            "If it is booked again, allocate it again."
        )
        underlying.alert(day, AlertCode.ALLOCATION_AFFECTED, message, series_day.series)
