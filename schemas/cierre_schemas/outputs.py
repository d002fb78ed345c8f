"""The messages that Cierre publishes."""

import datetime as dt
from decimal import Decimal
from typing import Literal, TypeAlias

from msgspec import Struct, field

from cierre_schemas.fields import DividendModel, Method, PriceStatus, Rounding, SeriesKind, Style, Timestamp


class Dividend(Struct, frozen=True, omit_defaults=True):
    """An ordinary dividend inside a price, `days` away and, for a future, discounted at `rate`."""

    ex_date: dt.date
    amount: Decimal
    days: int
    rate: Decimal | None = None


class BasketPart(Struct, frozen=True):
    """A spun-off share inside a contract: how many the contract covers, and their close."""

    security: str
    shares: Decimal
    close: Decimal


class PriceInputs(Struct, omit_defaults=True):
    """Enough to work a price out again. Each method fills the fields that it used."""

    tick: Decimal
    window_start: Timestamp | None = None
    window_end: Timestamp | None = None
    trades: int | None = None
    volume: int | None = None
    turnover: Decimal | None = None
    volume_by_price: list[tuple[Decimal, int]] | None = None
    quote_ts: Timestamp | None = None
    bid: Decimal | None = None
    bid_quantity: int | None = None
    ask: Decimal | None = None
    ask_quantity: int | None = None
    close: Decimal | None = None
    basket: list[BasketPart] | None = None
    basket_close: Decimal | None = None
    days: int | None = None
    rate: Decimal | None = None
    curve_date: dt.date | None = None
    dividends: list[Dividend] | None = None
    right: Literal["call", "put"] | None = None
    strike: Decimal | None = None
    style: Style | None = None
    steps: int | None = None
    dividend_model: DividendModel | None = None
    volatility: Decimal | None = None
    volatility_source: str | None = None
    computed_price: Decimal | None = None
    computed_method: Method | None = None
    reason: str | None = None
    missing: list[str] | None = None
    note: str | None = None
    #: Who sent the override, by their own word.
    operator: str | None = None
    #: How the price went to the tick, unless that was `half_up`.
    rounding: Rounding | None = None


class Movement(Struct, frozen=True, omit_defaults=True, gc=False):
    """One thing that happened in an account. `contracts` is above zero if it bought, and below if it sold.

    `kind` is one of these, and more may come:

    - `trade`, `block`, `at_settlement`: its own side of the trade `trade_id`, or one that the allocation `reference`
      gave it. A future traded `at_settlement` varies by nothing that day.
    - `trades`, `trades_at_settlement`: the net of more trades than are listed one by one, and their net `cost`.
    - `unmarked`: the net of the trades of earlier days that had no price, and their net `cost`.
    - `transfer`: the transfer `reference`, to or from the account `other`. `transfers` is the net of too many to list.
    - `stated`: a `position` message, with its `long` and `short`. `contracts` is 0.
    - `exercised`, `assigned`: an early exercise.
    - `declined`: at expiry, so many long contracts were not to be exercised. They change no position.
    """

    kind: str
    contracts: int
    ts: Timestamp | None = None
    price: Decimal | None = None
    cost: Decimal | None = None
    #: In a gross account: whether it closed contracts, or else opened them.
    closes: bool | None = None
    trade_id: str | None = None
    reference: str | None = None
    other: str | None = None
    long: int | None = None
    short: int | None = None


class Workings(Struct, frozen=True, omit_defaults=True, gc=False):
    """All that an account's cash in one series on one day is worked out from: the whole day's, not a correction's.

    Of those for an account, series and date, the highest `revision` stands. Contracts and prices are in the terms that
    the series had after that day's adjustments. The prices are given for a future only.
    """

    size: Decimal
    previous_price: Decimal | None = None
    price: Decimal | None = None
    strike: Decimal | None = None
    opening_long: int = 0
    opening_short: int = 0
    long: int = 0
    short: int = 0
    movements: tuple[Movement, ...] = ()
    revision: int = 0


class Adjusted(Struct, frozen=True, omit_defaults=True, gc=False):
    """What the adjustments of one open changed in a position. The prices are a future's, as known at the time."""

    old_symbol: str
    old_size: Decimal
    size: Decimal
    old_long: int
    old_short: int
    old_strike: Decimal | None = None
    strike: Decimal | None = None
    old_price: Decimal | None = None
    price: Decimal | None = None


class SharesInCash(Struct, frozen=True, gc=False):
    """Shares of each contract that are paid in cash, at `close`: a fraction, or all that were ordered in cash."""

    security: str
    shares: Decimal
    close: Decimal


class SeriesChange(Struct, frozen=True, omit_defaults=True, gc=False):
    """What an action is to do to one series. The fields are those of its `adjustment`."""

    expiry: dt.date
    old_symbol: str
    symbol: str
    old_size: Decimal
    size: Decimal
    old_strike: Decimal | None = None
    strike: Decimal | None = None
    old_price: Decimal | None = None
    price: Decimal | None = None
    old_expiry: dt.date | None = None
    position_multiple: int | None = None
    basket: dict[str, Decimal] | None = None


class OutputMessage(Struct, tag_field="type", frozen=True, omit_defaults=True):
    """`id` is unique and the same on every run. `ts` is the event time of the decision."""

    id: str
    ts: Timestamp


class SettlementPrice(OutputMessage, tag="settlement_price", frozen=True):
    """A series' price for a day. The last one received for a symbol, expiry and date stands."""

    underlying: str
    symbol: str
    expiry: dt.date
    date: dt.date
    price: Decimal | None
    method: Method
    status: PriceStatus
    revision: int
    kind: SeriesKind
    size: Decimal
    open_interest: int
    inputs: PriceInputs
    strike: Decimal | None = None
    previous_price: Decimal | None = None
    #: The contracts traded in the whole day, as far as was known at publication.
    volume: int | None = None


class Listing(OutputMessage, tag="listing", frozen=True):
    """A new series, or one whose expiry has moved."""

    underlying: str
    symbol: str
    kind: SeriesKind
    expiry: dt.date
    size: Decimal
    first_day: dt.date
    reason: str
    strike: Decimal | None = None
    style: Style | None = None


class Adjustment(OutputMessage, tag="adjustment", frozen=True):
    """What a corporate action did to a series."""

    underlying: str
    action_id: str
    date: dt.date
    factor: Decimal
    expiry: dt.date
    old_symbol: str
    symbol: str
    old_size: Decimal
    size: Decimal
    old_strike: Decimal | None = None
    strike: Decimal | None = None
    old_price: Decimal | None = None
    price: Decimal | None = None
    old_expiry: dt.date | None = None
    position_multiple: int | None = None
    basket: dict[str, Decimal] | None = None


class SeriesStatus(OutputMessage, tag="series_status", frozen=True):
    """A series was suspended, reopened, or has expired. `reason` says why one ended before its expiry."""

    underlying: str
    symbol: str
    expiry: dt.date
    status: Literal["suspended", "open", "expired"]
    reason: str | None = None


class ExerciseNotice(OutputMessage, tag="exercise_notice", frozen=True):
    """Contracts that an account exercised or was assigned."""

    underlying: str
    symbol: str
    expiry: dt.date
    date: dt.date
    account: str
    role: Literal["exercised", "assigned"]
    quantity: int
    reason: str
    delivery_date: dt.date
    member: str | None = None
    #: It was published after the final run of `date`, so that day's statement has changed.
    after_final_run: bool = False


class Delivery(OutputMessage, tag="delivery", frozen=True):
    """Shares and cash due at 13:00; the account receives what is positive. Deliveries add up."""

    underlying: str
    symbol: str
    expiry: dt.date
    date: dt.date
    account: str
    shares: int
    cash: Decimal
    delivery_date: dt.date
    security: str | None = None
    reverses: str | None = None
    member: str | None = None
    #: It was published after the final run of `date`, so that day's statement has changed.
    after_final_run: bool = False
    in_cash: tuple[SharesInCash, ...] = ()


class CashFlow(OutputMessage, tag="cash_flow", frozen=True):
    """A premium or a day's variation; the account receives what is positive. Cash flows add up."""

    underlying: str
    symbol: str
    expiry: dt.date
    date: dt.date
    account: str
    kind: Literal["premium", "variation"]
    cash: Decimal
    value_date: dt.date
    correction: bool = False
    member: str | None = None
    workings: Workings | None = None
    #: It was published after the final run of `date`, so that day's statement has changed.
    after_final_run: bool = False
    #: These three are those of a `cash_correction`, if it comes from one.
    correction_id: str | None = None
    reason: str | None = None
    operator: str | None = None


class PositionReport(OutputMessage, tag="position_report", frozen=True):
    """An account's open contracts. The last one received for a series, date, account and reason stands."""

    underlying: str
    symbol: str
    expiry: dt.date
    date: dt.date
    account: str
    long: int
    short: int
    reason: Literal["end_of_day", "adjustment"]
    member: str | None = None
    #: At the end of a day, unless a cash flow that is published with the report has them.
    workings: Workings | None = None
    adjusted: Adjusted | None = None
    #: It was published after the final run of `date`, so that day's statement has changed.
    after_final_run: bool = False


class ExerciseProposal(OutputMessage, tag="exercise_proposal", frozen=True):
    """What an account will exercise at today's expiry, as things stand. The last for a series and account stands."""

    underlying: str
    symbol: str
    expiry: dt.date
    date: dt.date
    account: str
    long: int
    quantity: int
    #: Instructions are taken until then.
    cut_off: Timestamp
    member: str | None = None


class AdjustmentNotice(OutputMessage, tag="adjustment_notice", frozen=True):
    """What a corporate action is to do. The last notice of an action stands, with all of its `parts`."""

    underlying: str
    action_id: str
    ex_date: dt.date
    status: Literal["indicative", "final", "cancelled"]
    kind: str
    #: The day at whose open it is applied: the ex-date or, if the market is closed then, the next business day.
    takes_effect: dt.date
    #: From 1. The parts of one notice come together, and in order.
    part: int
    parts: int
    series: list[SeriesChange]
    factor: Decimal | None = None
    #: Why there is no factor.
    note: str | None = None


class Alert(OutputMessage, tag="alert", frozen=True):
    """Something that a person should look at. `message` never holds an account number."""

    underlying: str
    code: str
    message: str
    date: dt.date
    symbol: str | None = None
    expiry: dt.date | None = None
    account: str | None = None
    class_code: str | None = field(default=None, name="class")
    contracts: int | None = None
    action_id: str | None = None
    #: After a restore: for each kind of output and each earlier era, the id of the last one that still stands.
    stands_up_to: list[str] | None = None
    #: And how many of each kind stand, in all: those whose ids are dated from `counted_since` on, if that is given.
    standing_counts: dict[str, int] | None = None
    counted_since: dt.date | None = None
    #: Of a position limit: the client, if the register names one for `account`.
    client: str | None = None
    #: Who sent the message that raised it, by their own word.
    operator: str | None = None


class Reject(OutputMessage, tag="reject", frozen=True):
    """A record that was not applied: why, what it held, and where it came from."""

    code: str
    message: str
    record: str
    source: str
    underlying: str | None = None
    record_base64: str | None = None
    truncated: bool = False


Output: TypeAlias = (
    SettlementPrice
    | Listing
    | Adjustment
    | SeriesStatus
    | ExerciseNotice
    | Delivery
    | CashFlow
    | PositionReport
    | ExerciseProposal
    | AdjustmentNotice
    | Alert
    | Reject
)
