"""How each type of message is checked and applied. `handlers` takes the steps, and has trades and quotes itself."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

import cierre_schemas as schemas
from cierre.engine import market_messages
from cierre.engine.clearing import (
    account_records,
    cash_corrections,
    delivery_orders,
    limits,
    moves,
    positions,
    registering,
)
from cierre.engine.events import (
    between_ex_dates,
    challenges,
    closes,
    corporate_actions,
    official_prices,
    statuses,
    trades_and_quotes,
    volatilities,
)
from cierre.engine.series import announcements, exchange_series
from cierre.engine.state.market import Market
from cierre.engine.state.underlying import Underlying


class Invalidates(Enum):
    """What a message makes untrue of the facts that `engine.fast_path` relies on."""

    NOTHING = auto()
    #: It can change whether a series trades, or against which limit. Each series' next record goes to its handler.
    OPEN_SERIES = auto()


class Handler(NamedTuple):
    #: Given the message, its time and the market. It runs before time moves, so what it rejects moves no clock.
    check: Callable[[Any, float, Market], None] | None
    #: Given the underlying (all of them, for the `market` topic), the message and its time. If the message must wait
    #: for another record, it returns a function that keeps the message's bytes and source until then.
    apply: Callable[[Any, Any, float], Callable[[bytes, str], None] | None]
    invalidates: Invalidates


def _state_series(underlying: Underlying, record: schemas.Series, time: float) -> None:
    """Whether a series can be withdrawn or replaced depends on who holds it, so every trade is filed first."""
    positions.file_all_trades(underlying, always=True)
    exchange_series.state_series(underlying, record, time)


def _position(underlying: Underlying, record: schemas.Position, time: float) -> None:
    day, series_day = account_records.position(underlying, record, time)
    between_ex_dates.alert_on_position(underlying, day, series_day, time)


def _transfer(underlying: Underlying, record: schemas.Transfer, time: float) -> None:
    if booked := moves.transfer(underlying, record, time):
        between_ex_dates.alert_on_position(underlying, *booked, time, "transferred")


NOTHING, OPEN_SERIES = Invalidates

HANDLERS: dict[type, Handler] = {
    schemas.Clock: Handler(None, market_messages.clock, NOTHING),
    schemas.RateCurve: Handler(market_messages.check_curve, market_messages.rate_curve, NOTHING),
    schemas.Session: Handler(market_messages.check_session, market_messages.session, OPEN_SERIES),
    schemas.AccountEntry: Handler(registering.check, market_messages.account, OPEN_SERIES),
    schemas.CorporateAction: Handler(corporate_actions.check, corporate_actions.announce, NOTHING),
    schemas.ListSeries: Handler(None, announcements.list_series, NOTHING),
    schemas.Series: Handler(None, _state_series, OPEN_SERIES),
    schemas.OfficialPrice: Handler(official_prices.check, official_prices.official_price, NOTHING),
    schemas.Volatility: Handler(None, volatilities.volatility, NOTHING),
    schemas.TradingStatus: Handler(None, statuses.trading_status, OPEN_SERIES),
    schemas.PriceChallenge: Handler(None, challenges.challenge, NOTHING),
    schemas.PriceOverride: Handler(None, challenges.override, NOTHING),
    schemas.DeliveryOrder: Handler(None, delivery_orders.delivery_order, NOTHING),
    schemas.TradeCancel: Handler(None, trades_and_quotes.cancel, NOTHING),
    schemas.ClosePrice: Handler(closes.check_close, closes.close_price, NOTHING),
    schemas.Position: Handler(None, _position, NOTHING),
    schemas.ExerciseInstruction: Handler(None, account_records.instruction, NOTHING),
    schemas.PositionLimit: Handler(None, positions.position_limit, OPEN_SERIES),
    schemas.HedgeExemption: Handler(None, limits.hedge_exemption, NOTHING),
    schemas.Allocation: Handler(None, trades_and_quotes.allocation, NOTHING),
    schemas.Transfer: Handler(None, _transfer, NOTHING),
    schemas.CashCorrection: Handler(None, cash_corrections.correct, NOTHING),
}

#: What a market is taken over from. If one is a share's first record and its day is over, the share starts on the next.
TAKEOVER_ROWS = (schemas.Series, schemas.OfficialPrice, schemas.Position)
