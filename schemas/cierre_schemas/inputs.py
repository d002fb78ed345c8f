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


def _about(text: str) -> Meta:
    """The AsyncAPI document and the help of `cierre send` both show this."""
    return Meta(description=text)


Underlying: TypeAlias = Annotated[Name, _about("The share, such as 'AMX B'.")]
Symbol: TypeAlias = Annotated[Name, _about("The series, such as 'AXL JN26'.")]
Account: TypeAlias = Annotated[Name, _about("The account's number.")]
ClassCode: TypeAlias = Annotated[Name, _about("The class, such as AXL.")]
Operator: TypeAlias = Annotated[Name | None, _about("Who sends this, for the record.")]
Points: TypeAlias = Annotated[
    list[tuple[Annotated[int, Meta(ge=0, le=40_000)], Decimal]], Meta(min_length=1, max_length=20_000)
]


class InputMessage(Struct, tag_field="type", frozen=True, omit_defaults=True):
    """`ts` is the time at which the thing happened."""

    ts: Timestamp


class RateCurve(InputMessage, tag="rate_curve", frozen=True):
    """Simple ACT/360 zero rates, as [days, rate] with the rate a fraction."""

    date: Annotated[dt.date, _about("The day that the curve is for.")]
    points: Annotated[Points, _about("Pairs of days and a rate, which is a fraction such as 0.0785.")]
    applies_to: Annotated[
        Literal["futures", "options"] | None, _about("The only use of this curve. Both if not given.")
    ] = None
    operator: Operator = None


class Session(InputMessage, tag="session", frozen=True):
    """Closes the market, or changes its hours, on a date or up to `until`."""

    date: Annotated[dt.date, _about("The day to change, or the first of them.")]
    until: Annotated[dt.date | None, _about("The last day to change.")] = None
    open: Annotated[HourMinute | None, _about("The new opening time.")] = None
    close: Annotated[HourMinute | None, _about("The new closing time.")] = None
    closed: Annotated[bool | None, _about("True closes the market; false opens it, even on a holiday.")] = None
    operator: Operator = None


class Clock(InputMessage, tag="clock", frozen=True):
    """Time has reached `ts`."""

    operator: Operator = None


class AccountEntry(InputMessage, tag="account", frozen=True):
    """An account's entry in the register, for every share. It replaces the whole of the last one, from `ts` on."""

    account: Account
    member: Annotated[Name, _about("The account's clearing member.")]
    client: Annotated[Name | None, _about("Whose account it is. A client's accounts share one position limit.")] = None
    gross: Annotated[bool, _about("Its trades do not net: each opens contracts, unless it is marked to close.")] = False
    operator: Operator = None


class CorporateAction(InputMessage, tag="corporate_action", frozen=True):
    """A dividend or a change to the share. The same id again replaces an action not yet applied."""

    action_id: Annotated[Name, _about("Your name for the action.")]
    underlying: Underlying
    kind: Annotated[ActionKind, _about("What the action is.")]
    ex_date: Annotated[dt.date, _about("The first day that the share trades without the right.")]
    amount: Annotated[Decimal | None, _about("Pesos for each share, of a dividend or a refund.")] = None
    pay_date: Annotated[dt.date | None, _about("The day that a dividend is paid.")] = None
    new: Annotated[Decimal | None, _about("So many new shares for every `old`.")] = None
    old: Annotated[Decimal | None, _about("The shares held, for every `new`.")] = None
    price: Annotated[Decimal | None, _about("What a new share costs in a rights issue, or is worth in a spin-off.")] = (
        None
    )
    factor: Annotated[Decimal | None, _about("The factor that the exchange has published.")] = None
    security: Annotated[Name | None, _about("The share that is spun off.")] = None
    cancelled: Annotated[bool, _about("Withdraws the action with this id.")] = False
    operator: Operator = None


class ListSeries(InputMessage, tag="list_series", frozen=True):
    """Announces series outside the standard cycle. They trade from the next business day."""

    underlying: Underlying
    kind: Annotated[Literal["future", "option"], _about("What to list.")]
    expiry: Annotated[dt.date, _about("The series' last day.")]
    strikes: Annotated[
        Annotated[list[Decimal], Meta(max_length=2500)] | None,
        _about("For options: a call and a put are listed at each."),
    ] = None
    style: Annotated[Style | None, _about("For options. American if not given.")] = None
    operator: Operator = None


class Series(InputMessage, tag="series", frozen=True):
    """The exchange has this series, from the session in progress or the next to open; or has withdrawn it.

    A `size` and a `symbol` bring in one that was adjusted before.
    """

    underlying: Underlying
    kind: Annotated[SeriesKind, _about("What the series is.")]
    expiry: Annotated[dt.date, _about("The series' last day.")]
    strike: Annotated[Decimal | None, _about("For an option.")] = None
    style: Annotated[Style | None, _about("For an option. American if not given.")] = None
    size: Annotated[Decimal | None, _about("Shares in a contract, if not the class's own number.")] = None
    symbol: Annotated[Name | None, _about("The exchange's symbol, if not the standard one.")] = None
    withdrawn: Annotated[bool, _about("The exchange no longer has this series.")] = False
    operator: Operator = None


class OfficialPrice(InputMessage, tag="official_price", frozen=True):
    """The exchange's own settlement price. `expiry`, `strike` and `size` find a series that Cierre names otherwise."""

    symbol: Symbol
    date: Annotated[dt.date, _about("The day that the price is for.")]
    price: Annotated[Decimal, _about("The exchange's settlement price.")]
    expiry: Annotated[dt.date | None, _about("The series' last day.")] = None
    volatility: Annotated[Decimal | None, _about("The volatility behind an option's price, as a fraction.")] = None
    strike: Annotated[Decimal | None, _about("The option's strike.")] = None
    size: Annotated[Decimal | None, _about("Shares in a contract.")] = None
    operator: Operator = None


class Volatility(InputMessage, tag="volatility", frozen=True):
    """A yearly volatility, as a fraction, for one series or for a whole underlying."""

    underlying: Underlying
    volatility: Annotated[Decimal, _about("A fraction: 0.25 is 25% a year.")]
    symbol: Annotated[Name | None, _about("The one option that it is for. All of the share's if not given.")] = None
    operator: Operator = None


class TradingStatus(InputMessage, tag="trading_status", frozen=True):
    """The share's status on the cash market."""

    underlying: Underlying
    status: Annotated[ShareStatus, _about("The status from now on.")]
    operator: Operator = None


class PriceChallenge(InputMessage, tag="price_challenge", frozen=True):
    """Holds a price at preliminary until an override answers."""

    symbol: Symbol
    date: Annotated[dt.date, _about("The day of the price.")]
    reason: Annotated[Reason, _about("Why the price is challenged.")]
    operator: Operator = None


class PriceOverride(InputMessage, tag="price_override", frozen=True):
    """Replaces a price or, with no `price`, upholds it."""

    symbol: Symbol
    date: Annotated[dt.date, _about("The day of the price.")]
    reason: Annotated[Reason, _about("Why. It is published with the price.")]
    price: Annotated[Decimal | None, _about("The price that is to stand. Cierre's own if not given.")] = None
    operator: Operator = None


class DeliveryOrder(InputMessage, tag="delivery_order", frozen=True):
    """Turns one day's deliveries into cash, or postpones them."""

    underlying: Underlying
    date: Annotated[dt.date, _about("The day of the exercise or expiry.")]
    reason: Annotated[Reason, _about("Why the order is given.")]
    in_cash: Annotated[bool | None, _about("Pay the difference in cash, and deliver no shares.")] = None
    delivery_date: Annotated[dt.date | None, _about("The day on which the deliveries now fall due.")] = None
    operator: Operator = None


NotLast = Annotated[
    bool | None, _about("More of one correction follows in this series. Prices, exercises and cash wait for its end.")
]


class Trade(InputMessage, tag="trade", frozen=True):
    """One trade. `trade_id` is unique within a series and day."""

    trade_id: Annotated[Name, _about("The exchange's id for the trade.")]
    symbol: Symbol
    price: Annotated[Decimal, _about("Pesos for each share.")]
    quantity: Annotated[Quantity, _about("Contracts.")]
    kind: Annotated[TradeKind | None, _about("A regular trade if not given.")] = "regular"
    buyer: Annotated[Name | None, _about("The buying account.")] = None
    seller: Annotated[Name | None, _about("The selling account.")] = None
    buyer_closes: Annotated[bool | None, _about("In a gross account, the purchase closes short contracts.")] = None
    seller_closes: Annotated[bool | None, _about("In a gross account, the sale closes long contracts.")] = None
    operator: Operator = None
    booked_at: Annotated[
        Timestamp | None, _about("When it was entered, if it corrects a trade. No position stated earlier includes it.")
    ] = None
    not_last: NotLast = None


class TradeCancel(InputMessage, tag="trade_cancel", frozen=True):
    """Cancels a trade."""

    trade_id: Annotated[Name, _about("The id of the trade to cancel.")]
    symbol: Symbol
    date: Annotated[dt.date | None, _about("The day of the trade. The latest session if not given.")] = None
    operator: Operator = None
    not_last: NotLast = None


class Quote(InputMessage, tag="quote", frozen=True):
    """The whole top of the book. A side with no price is empty."""

    symbol: Symbol
    bid: Annotated[Decimal | None, _about("The best bid.")] = None
    bid_quantity: Annotated[Contracts | None, _about("Contracts at the best bid.")] = None
    ask: Annotated[Decimal | None, _about("The best offer.")] = None
    ask_quantity: Annotated[Contracts | None, _about("Contracts at the best offer.")] = None
    operator: Operator = None


class ClosePrice(InputMessage, tag="close_price", frozen=True):
    """A share's close. With `security`, the close of a spun-off share in that underlying's baskets."""

    underlying: Underlying
    date: Annotated[dt.date, _about("The day that the close is for.")]
    price: Annotated[Decimal, _about("Pesos for each share.")]
    security: Annotated[Name | None, _about("The spun-off share, if the close is its own.")] = None
    operator: Operator = None


class Position(InputMessage, tag="position", frozen=True):
    """An account's open contracts in a series. It replaces what was known."""

    account: Account
    symbol: Symbol
    long: Annotated[Contracts, _about("Contracts held long.")]
    short: Annotated[Contracts, _about("Contracts held short.")]
    member: Annotated[Name | None, _about("The account's clearing member.")] = None
    expiry: Annotated[dt.date | None, _about("Tells this year's option from next year's.")] = None
    operator: Operator = None


class ExerciseInstruction(InputMessage, tag="exercise_instruction", frozen=True):
    """Exercises, declines, or cancels an instruction. No quantity means the whole position."""

    instruction_id: Annotated[Name, _about("Your name for the instruction. To cancel one, give its id.")]
    account: Account
    symbol: Symbol
    action: Annotated[Literal["exercise", "do_not_exercise", "cancel"], _about("What the holder wants.")]
    quantity: Annotated[Quantity | None, _about("Contracts. The whole position if not given.")] = None
    operator: Operator = None
    strict_id: Annotated[
        bool, _about("A `cancel` then never cancels more than this id, and the id cannot be used again.")
    ] = False


class PositionLimit(InputMessage, tag="position_limit", frozen=True):
    """The most open contracts that one client may hold in a class."""

    class_code: ClassCode = field(name="class")
    contracts: Annotated[Contracts, _about("The limit. The term `limit_counts` says what counts against it.")] = field()
    operator: Operator = None


class HedgeExemption(InputMessage, tag="hedge_exemption", frozen=True):
    """The clearing house's answer on contracts that an account holds above the limit as a hedge."""

    account: Account
    class_code: ClassCode = field(name="class")
    contracts: Annotated[Contracts, _about("The contracts that are held as a hedge.")] = field()
    accepted: Annotated[bool, _about("Whether the clearing house accepts the hedge.")] = field()
    operator: Operator = None


class Allocation(InputMessage, tag="allocation", frozen=True):
    """A give-up or a corrected account: one side of a trade, or part of it, was `account`'s from the start."""

    allocation_id: Annotated[Name, _about("Your name for the allocation.")]
    trade_id: Annotated[Name, _about("The id of the trade.")]
    symbol: Symbol
    side: Annotated[Literal["buy", "sell"], _about("The side of the trade that moves.")]
    account: Annotated[Name, _about("The account that gets it.")]
    quantity: Annotated[Quantity | None, _about("Contracts. The whole trade if not given.")] = None
    date: Annotated[dt.date | None, _about("The day of the trade. The latest session if not given.")] = None
    cancelled: Annotated[bool, _about("Withdraws the allocation with this id.")] = False
    closes: Annotated[
        bool | None, _about("Whether it closes contracts, if `account` is gross. As the trade said if not given.")
    ] = None
    operator: Operator = None


class Transfer(InputMessage, tag="transfer", frozen=True):
    """Moves open contracts to another account as of `ts`, at the previous settlement price."""

    transfer_id: Annotated[Name, _about("Your name for the transfer.")]
    symbol: Symbol
    from_account: Annotated[Name, _about("The account that holds the contracts.")]
    to_account: Annotated[Name, _about("The account that gets them.")]
    long: Annotated[Contracts, _about("The long contracts that move.")]
    short: Annotated[Contracts, _about("The short contracts that move.")]
    cancelled: Annotated[bool, _about("Withdraws the transfer with this id.")] = False
    operator: Operator = None


class CashCorrection(InputMessage, tag="cash_correction", frozen=True):
    """Moves cash between two accounts, for a mistake in a day that can no longer be revised."""

    correction_id: Annotated[Name, _about("Your name for the correction.")]
    symbol: Symbol
    kind: Annotated[Literal["premium", "variation"], _about("What was wrong.")]
    payer: Annotated[Name, _about("The account that pays.")]
    receiver: Annotated[Name, _about("The account that is paid.")]
    cash: Annotated[Decimal, _about("Pesos, to the centavo.")]
    reason: Annotated[Reason, _about("Why. It is published with the two cash flows.")]
    expiry: Annotated[dt.date | None, _about("The series' last day. Needed if it is no longer listed.")] = None
    operator: Operator = None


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
    | AccountEntry
    | Allocation
    | Transfer
    | CashCorrection
)
