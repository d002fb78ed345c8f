"""What an account's cash for a day is worked out from, as it is published with that cash or with the position."""

from collections.abc import Iterator
from decimal import Decimal

from cierre.engine.clearing import holdings, instructions, legs
from cierre.engine.clearing.legs import Leg
from cierre.engine.state.clearing import AccountDay
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import local
from cierre_schemas import Movement, Workings

#: Past either of these, an account's trades are given as their totals: the final run must be quick, a message small.
SERIES_TRADES_MAX = 5000
MOVEMENTS_MAX = 500


class Sheet:
    """The workings of one series' accounts, for one round of publishing."""

    def __init__(self, underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
        self._underlying = underlying
        self._day = day
        self._series_day = series_day
        series = series_day.series
        prices = (series_day.pricing.previous_price, day.mark(series_day)) if series.kind == "future" else (None, None)
        self._terms: tuple[Decimal, Decimal | None, Decimal | None, Decimal | None] = (
            series.size,
            *prices,
            series.strike,
        )
        self._final_price = prices[1] if series.expiry == day.date else None
        self._is_busy = len(series_day.trading.accounts_trades) > SERIES_TRADES_MAX
        self._has_notices = series.strike is not None and bool(
            series_day.clearing.exercises or series.expiry == day.date
        )
        self._given: set[str] = set()

    def is_outdated(self, name: str) -> bool:
        """Whether a future is to be delivered at a price that no workings show, since it changed no cash."""
        return self._final_price != self._series_day.clearing.accounts[name].final_price_shown

    def take(self, name: str) -> Workings | None:
        """None if this round has published them already."""
        if name in self._given:
            return None
        self._given.add(name)
        account = self._series_day.clearing.accounts[name]
        opening = holdings.stated(self._series_day.series, account.opening)
        held = account.holding
        movements = self._movements(name, account)
        account.final_price_shown = self._final_price
        account.workings_published += 1
        revision = account.workings_published - 1
        return Workings(*self._terms, opening.long, opening.short, held.long, held.short, movements, revision)

    def _movements(self, name: str, account: AccountDay) -> tuple[Movement, ...]:
        series_day = self._series_day
        trades = series_day.trading.accounts_trades
        is_listed = not self._is_busy and len(trades.of_account(name)) + len(account.allocated) <= MOVEMENTS_MAX
        own = legs.of_account(series_day, name, is_listed) if is_listed or account.transfers else []
        timed = [self._of_leg(leg) for leg in own if leg.stands]
        netted = []
        if len(timed) > MOVEMENTS_MAX:
            netted.append(Movement("transfers", sum(each.contracts for each in timed if each.kind == "transfer")))
            is_listed = False
            timed = []
        if account.unmarked:
            netted.append(Movement("unmarked", account.unmarked.quantity, cost=account.unmarked.cost))
        if not is_listed:
            fills = account.fills
            if fills.quantity or fills.cost:
                netted.append(Movement("trades", fills.quantity, None, None, fills.cost))
            if fills.at_settlement_quantity or fills.at_settlement_cost:
                netted.append(
                    Movement("trades_at_settlement", fills.at_settlement_quantity, cost=fills.at_settlement_cost)
                )
        for each in account.stated_positions[-1:]:
            stated = holdings.stated(series_day.series, each)
            timed.append(Movement("stated", 0, local(each.time), long=stated.long, short=stated.short))
        if self._has_notices:
            timed += self._notices(name, account)
        return (*netted, *sorted(timed, key=lambda each: each.ts or local(0))) if timed else tuple(netted)

    def _of_leg(self, leg: Leg) -> Movement:
        is_gross = self._underlying.market.register.is_gross(leg.account, leg.time)
        closes = leg.closes if is_gross or not leg.trade else None
        if trade := leg.trade:
            price = trade.ticks * self._day.terms[self._series_day.series.class_code].tick
            kind = "trade" if trade.kind in (None, "regular") else str(trade.kind)
            return Movement(kind, leg.bought, local(leg.time), price, None, closes, trade.trade_id, leg.reference)
        transfer = self._series_day.clearing.transfers[leg.reference or ""]
        other = transfer.receiver if leg.closes else transfer.giver
        return Movement("transfer", leg.bought, local(leg.time), closes=closes, reference=leg.reference, other=other)

    def _notices(self, name: str, account: AccountDay) -> Iterator[Movement]:
        day = self._day
        series = self._series_day.series
        if early := self._series_day.clearing.exercises.get("early"):
            for kind, bought in (
                ("exercised", -early.exercised.get(name, 0)),
                ("assigned", early.assigned.get(name, 0)),
            ):
                if bought:
                    yield Movement(kind, bought, local(day.timetable.early_exercise))
        if series.expiry == day.date and (long := account.holding.long):
            pending = instructions.pending(self._underlying, day, series, name, day.timetable.final)
            done = self._series_day.clearing.exercises.get("expiry")
            left = long - (done.exercised.get(name, 0) if done else 0)
            if (declined := min(left, instructions.contracts(pending, series, long, "do_not_exercise"))) > 0:
                yield Movement("declined", declined, local(day.timetable.final))
