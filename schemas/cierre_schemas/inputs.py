"""The messages that Cierre reads."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct, field

from cierre_schemas.fields import (
    ActionKind,
    Contracts,
    HourMinute,
    Name,
    Quantity,
    Reason,
    SeriesKind,
    ShareStatus,
    Style,
    Timestamp,
    TradeKind,
)


class InputMessage(Struct, tag_field="type", frozen=True, omit_defaults=True):
    """`ts` is the time at which the thing happened."""

    ts: Timestamp


class RateCurve(InputMessage, tag="rate_curve", frozen=True):
    """Simple ACT/360 zero rates, as [days, rate] with the rate a fraction."""

    date: dt.date
    points: Annotated[
        list[tuple[Annotated[int, Meta(ge=0, le=40_000)], Decimal]], Meta(min_length=1, max_length=20_000)
    ]
    applies_to: Literal["futures", "options"] | None = None


class Session(InputMessage, tag="session", frozen=True):
    """Closes the market, or changes its hours, on a date or up to `until`."""

    date: dt.date
    until: dt.date | None = None
    open: HourMinute | None = None
    close: HourMinute | None = None
    closed: bool | None = None


class Clock(InputMessage, tag="clock", frozen=True):
    """Time has reached `ts`."""


class CorporateAction(InputMessage, tag="corporate_action", frozen=True):
    """A dividend or a change to the share. The same id again replaces an action not yet applied."""

    action_id: Name
    underlying: Name
    kind: ActionKind
    ex_date: dt.date
    amount: Decimal | None = None
    pay_date: dt.date | None = None
    new: Decimal | None = None
    old: Decimal | None = None
    price: Decimal | None = None
    factor: Decimal | None = None
    security: Name | None = None
    cancelled: bool = False


class ListSeries(InputMessage, tag="list_series", frozen=True):
    """Announces series outside the standard cycle. They trade from the next business day."""

    underlying: Name
    kind: Literal["future", "option"]
    expiry: dt.date
    strikes: Annotated[list[Decimal], Meta(max_length=2500)] | None = None
    style: Style | None = None


class Series(InputMessage, tag="series", frozen=True):
    """The exchange has this series, from the session in progress or the next to open; or has withdrawn it.

    A `size` and a `symbol` bring in one that was adjusted before.
    """

    underlying: Name
    kind: SeriesKind
    expiry: dt.date
    strike: Decimal | None = None
    style: Style | None = None
    size: Decimal | None = None
    symbol: Name | None = None
    withdrawn: bool = False


class OfficialPrice(InputMessage, tag="official_price", frozen=True):
    """The exchange's own settlement price. `expiry`, `strike` and `size` find a series that Cierre names otherwise."""

    symbol: Name
    date: dt.date
    price: Decimal
    expiry: dt.date | None = None
    volatility: Decimal | None = None
    strike: Decimal | None = None
    size: Decimal | None = None


class Volatility(InputMessage, tag="volatility", frozen=True):
    """A yearly volatility, as a fraction, for one series or for a whole underlying."""

    underlying: Name
    volatility: Decimal
    symbol: Name | None = None


class TradingStatus(InputMessage, tag="trading_status", frozen=True):
    """The share's status on the cash market."""

    underlying: Name
    status: ShareStatus


class PriceChallenge(InputMessage, tag="price_challenge", frozen=True):
    """Holds a price at preliminary until an override answers."""

    symbol: Name
    date: dt.date
    reason: Reason
    operator: Name | None = None


class PriceOverride(InputMessage, tag="price_override", frozen=True):
    """Replaces a price or, with no `price`, upholds it."""

    symbol: Name
    date: dt.date
    reason: Reason
    price: Decimal | None = None
    operator: Name | None = None


class DeliveryOrder(InputMessage, tag="delivery_order", frozen=True):
    """Turns one day's deliveries into cash, or postpones them."""

    underlying: Name
    date: dt.date
    reason: Reason
    in_cash: bool | None = None
    delivery_date: dt.date | None = None


class Trade(InputMessage, tag="trade", frozen=True):
    """One trade. `trade_id` is unique within a series and day."""

    trade_id: Name
    symbol: Name
    price: Decimal
    quantity: Quantity
    kind: TradeKind | None = "regular"
    buyer: Name | None = None
    seller: Name | None = None


class TradeCancel(InputMessage, tag="trade_cancel", frozen=True):
    """Cancels a trade."""

    trade_id: Name
    symbol: Name
    date: dt.date | None = None


class Quote(InputMessage, tag="quote", frozen=True):
    """The whole top of the book. A side with no price is empty."""

    symbol: Name
    bid: Decimal | None = None
    bid_quantity: Contracts | None = None
    ask: Decimal | None = None
    ask_quantity: Contracts | None = None


class ClosePrice(InputMessage, tag="close_price", frozen=True):
    """A share's close. With `security`, the close of a spun-off share in that underlying's baskets."""

    underlying: Name
    date: dt.date
    price: Decimal
    security: Name | None = None


class Position(InputMessage, tag="position", frozen=True):
    """An account's open contracts in a series. It replaces what was known."""

    account: Name
    symbol: Name
    long: Contracts
    short: Contracts
    member: Name | None = None
    expiry: dt.date | None = None


class ExerciseInstruction(InputMessage, tag="exercise_instruction", frozen=True):
    """Exercises, declines, or cancels an instruction. No quantity means the whole position."""

    instruction_id: Name
    account: Name
    symbol: Name
    action: Literal["exercise", "do_not_exercise", "cancel"]
    quantity: Quantity | None = None


class PositionLimit(InputMessage, tag="position_limit", frozen=True):
    """The most open contracts that one account may hold in a class."""

    class_code: Name = field(name="class")
    contracts: Contracts = field()


class HedgeExemption(InputMessage, tag="hedge_exemption", frozen=True):
    """The clearing house's answer on contracts that an account holds above the limit as a hedge."""

    account: Name
    class_code: Name = field(name="class")
    contracts: Contracts = field()
    accepted: bool = field()


Input: TypeAlias = (
    RateCurve
    | Session
    | Clock
    | CorporateAction
    | ListSeries
    | Series
    | OfficialPrice
    | Volatility
    | TradingStatus
    | PriceChallenge
    | PriceOverride
    | DeliveryOrder
    | Trade
    | TradeCancel
    | Quote
    | ClosePrice
    | Position
    | ExerciseInstruction
    | PositionLimit
    | HedgeExemption
)
