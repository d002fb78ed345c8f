"""What each account holds: as stated by the clearing house, and as moved by trades."""

from cierre.engine.clearing import cash_flows, limits
from cierre.engine.state.snapshot import ACCOUNTS_MAX, Day, Holding, Phase, Series, SeriesDay, TradeDetail
from cierre.engine.state.trade_store import StoredTrade
from cierre.engine.state.underlying import Underlying, position_multiple
from cierre.intake.rejections import Rejection
from cierre_schemas import Position


def admit(underlying: Underlying, *accounts: str | None) -> None:
    members = underlying.state.members
    if new := {account: None for account in accounts if account and account not in members}:
        if len(members) + len(new) > ACCOUNTS_MAX:
            raise Rejection("limit_exceeded", f"an underlying has {ACCOUNTS_MAX} accounts at most")
        members.update(new)


def _holding(underlying: Underlying, series: Series, account: str) -> Holding:
    held = underlying.state.holdings.setdefault(series.number, {})
    return held.get(account) or held.setdefault(account, Holding())


def set_holding(underlying: Underlying, series: Series, account: str, long: int, short: int) -> None:
    _move(underlying, series, account, _holding(underlying, series, account), long, short)


def _move(underlying: Underlying, series: Series, account: str, holding: Holding, long: int, short: int) -> None:
    change = long + short - holding.long - holding.short
    holding.long, holding.short = long, short
    limits.count(underlying, series.class_code, account, change)


def open_interest(underlying: Underlying, series: Series) -> int:
    return sum(holding.long for holding in underlying.holdings(series).values())


def _traded(long: int, short: int, bought: int, closing_max: int) -> tuple[int, int, int]:
    """A trade closes up to `closing_max` opposite contracts before it opens any. Returns how many, too."""
    if bought > 0:
        closed = min(short, closing_max)
        return long + bought - closed, short - closed, closed
    closed = min(long, closing_max)
    return long - closed, short - bought - closed, closed


def _alert_correction(underlying: Underlying, series: Series, time: float, what: str) -> bool:
    """Whether the series was exercised since `time`, in which case a person is told."""
    for day, series_day in underlying.days_of(series):
        if series_day.exercised_at >= time > 0:
            message = f"{what} changes positions in {series.symbol} after its exercise. The notices stand."
            underlying.alert(day, "exercise_affected", message, series_day.series)
            return True
    return False


def apply_trade(
    underlying: Underlying,
    day: Day,
    series_day: SeriesDay,
    trade: StoredTrade,
    detail: TradeDetail,
    sign: int,
    time: float,
) -> None:
    """Moves a trade's accounts. With a sign of -1 it moves them back, for a cancellation sent at `time`."""
    series, quantity = series_day.series, trade.quantity
    if detail.buyer or detail.seller:
        _alert_correction(underlying, series, trade.time, "A late trade" if sign > 0 else "A cancellation")
    multiple, cost = position_multiple(day, series), series.size * trade.ticks * day.terms[series.class_code].tick
    for account, side, field in ((detail.buyer, 1, "buyer_closed"), (detail.seller, -1, "seller_closed")):
        if account is None:
            continue
        bought = sign * side * quantity
        cash_flows.add_fill(series_day, account, bought, bought * cost, detail.kind)
        if series_day.expired:
            if series.kind == "future" and series_day.pending_delivery:
                series_day.pending_delivery.contracts[account] = (
                    series_day.pending_delivery.contracts.get(account, 0) + bought
                )
                series_day.pending_delivery.stale = True
            continue
        holding = _holding(underlying, series, account)
        if time <= holding.stated_at:
            # The statement is newer and allows for this already, so the trade was not carried into the day.
            if day.phase >= Phase.FINAL and holding.stated_at < day.timetable.final:
                series_day.carried[account] = series_day.carried.get(account, 0) - bought
            continue
        # Undoing a trade closes what it opened and reopens what it closed.
        closing_max = quantity - (getattr(detail, field) if sign < 0 else 0)
        long, short, closed = _traded(holding.long, holding.short, bought * multiple, closing_max * multiple)
        if sign > 0:
            setattr(detail, field, closed // multiple)
        holding.traded_at = max(holding.traded_at, time)
        _move(underlying, series, account, holding, long, short)


def position(underlying: Underlying, record: Position, time: float) -> None:
    _, series_day = underlying.held_series_day(record.symbol, time, record.expiry)
    series, account = series_day.series, record.account
    if _alert_correction(underlying, series, series_day.exercised_at if series_day.expired else time, "A position"):
        raise Rejection("too_late", f"{series.symbol} was exercised without this position")
    if series_day.expired:
        raise Rejection("too_late", f"{series.symbol} expired on {series.expiry}")
    if time < underlying.today.timetable.open and underlying.previous and underlying.previous.later_adjustments:
        raise Rejection("too_late", "the series has been adjusted since; send the position as it now stands")
    known = underlying.holdings(series).get(account, Holding())
    if time < known.stated_at:
        raise Rejection("superseded", "a newer position of this account and series has been applied")
    admit(underlying, account)
    underlying.state.members[account] = record.member or underlying.state.members[account]
    long, short = record.long, record.short
    if time < known.traded_at:
        for bought in _trades_since(underlying, series, account, time):
            long, short, _ = _traded(long, short, bought, abs(bought))
    holding = _holding(underlying, series, account)
    holding.stated_at = time
    _move(underlying, series, account, holding, long, short)


def _trades_since(underlying: Underlying, series: Series, account: str, time: float) -> list[int]:
    """The account's signed trades after `time`, for a statement that arrives behind them."""
    return [
        side * trade.quantity * position_multiple(day, series)
        for day, series_day in underlying.days_of(series)
        for trade_id, detail in series_day.details.items()
        for party, side in ((detail.buyer, 1), (detail.seller, -1))
        if party == account
        and trade_id not in series_day.cancelled
        and (trade := series_day.trades.find(trade_id))
        and trade.time > time
    ]


def close_out(underlying: Underlying, series: Series) -> None:
    for account in list(underlying.holdings(series)):
        set_holding(underlying, series, account, 0, 0)
    underlying.state.holdings.pop(series.number, None)
    underlying.state.instructions.pop(series.number, None)


def forget_flat(underlying: Underlying, before: float) -> None:
    """Drops empty holdings that no record can reach any more, and accounts of which nothing else is known."""
    state = underlying.state
    for number, held in state.holdings.items():
        state.holdings[number] = {
            account: holding
            for account, holding in held.items()
            if holding.long or holding.short or max(holding.stated_at, holding.traded_at) >= before
        }
    active = {account for held in state.holdings.values() for account in held}
    state.members = {account: member for account, member in state.members.items() if member or account in active}
