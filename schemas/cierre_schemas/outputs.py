"""The messages that Cierre publishes."""

import datetime as dt
from decimal import Decimal
from typing import Literal, TypeAlias

from msgspec import Struct, field

from cierre_schemas.fields import DividendModel, Method, PriceStatus, SeriesKind, Style, Timestamp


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
    | Alert
    | Reject
)
