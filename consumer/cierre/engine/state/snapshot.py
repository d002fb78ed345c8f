"""All that the engine remembers. These structs are the snapshot format: a new field needs a default.

Where a field gives a `name`, that is what snapshots call it.
"""

import dataclasses
import datetime as dt
from decimal import Decimal
from enum import IntEnum
from typing import Literal, NamedTuple

from msgspec import Struct, field

from cierre.engine.state.trade_store import Trades
from cierre.rules.calendar import Timetable
from cierre.rules.terms import Rules, SessionChange, Terms
from cierre_schemas import CorporateAction, Delivery, DeliveryOrder, PriceInputs, PriceOverride, RateCurve
from cierre_schemas.fields import Method, PriceStatus, SeriesKind, ShareStatus, Style, TradeKind

SERIES_MAX = 10_000
ACCOUNTS_MAX = 250_000


class BestQuote(Struct, frozen=True, array_like=True, gc=False):
    """The best bid and offer, in ticks. An empty side has a price of 0."""

    time: float
    bid: int
    bid_quantity: int | None
    ask: int
    ask_quantity: int | None


NO_QUOTE = BestQuote(0.0, 0, None, 0, None)


class DatedClose(NamedTuple):
    date: dt.date
    price: Decimal


class ForecastDividend(NamedTuple):
    ex_date: dt.date
    pay_date: dt.date
    amount: Decimal


class StatusChange(NamedTuple):
    time: float
    status: ShareStatus


class AnnouncedExpiry(NamedTuple):
    """An option expiry that waits for a close to give it strikes."""

    class_code: str
    nominal: dt.date
    style: Style


class EarlyCancel(NamedTuple):
    """A cancellation that came before its trade, kept to be rejected if the trade never comes."""

    raw: bytes
    source: str


class Phase(IntEnum):
    """The last of its deadlines that a day has passed."""

    PENDING = 0
    OPEN = 1
    CLOSED = 2
    PRELIMINARY = 3
    EXERCISED = 4
    FINAL = 5
    #: The next session has closed. Only an unanswered challenge or a waiting expiry can still move a price.
    LOCKED = 6


class Series(Struct, frozen=True):
    """`number` is the series for life. `nominal` is its expiry before closures are allowed for."""

    number: int
    class_code: str
    kind: SeriesKind
    symbol: str
    expiry: dt.date
    nominal: dt.date
    size: Decimal
    first_day: dt.date
    strike: Decimal | None = None
    style: Style | None = None
    adjusted: bool = False
    basket: dict[str, Decimal] = {}


class TimedValue(Struct, frozen=True, array_like=True):
    """A value and the time of the record that gave it, so that an older record never replaces it."""

    value: Decimal
    time: float


class TradeDetail(Struct, array_like=True):
    """What a trade has beyond its StoredTrade, and how many contracts it closed for each side."""

    kind: TradeKind
    buyer: str | None
    seller: str | None
    buyer_closed: int = 0
    seller_closed: int = 0


class Fills(Struct, array_like=True):
    """An account's net purchases in a series, and what they cost."""

    quantity: int = 0
    cost: Decimal = Decimal(0)
    at_settlement_quantity: int = 0
    at_settlement_cost: Decimal = Decimal(0)


class PublishedPrice(Struct, frozen=True):
    price: Decimal | None
    method: Method
    status: PriceStatus
    revision: int
    inputs: PriceInputs


class PendingDelivery(Struct):
    """One series' deliveries for one day. `contracts` is positive for an account that receives shares."""

    contracts: dict[str, int]
    due: dt.date
    in_cash: bool
    published: list[Delivery] = []
    stale: bool = True


class SeriesDay(Struct):
    """One series on one day."""

    series: Series
    trades: Trades = field(default_factory=Trades.empty)
    details: dict[str, TradeDetail] = {}
    cancelled: set[str] = set()
    early_cancels: dict[str, EarlyCancel] = {}
    quote: BestQuote = NO_QUOTE
    quote_after_close: BestQuote = NO_QUOTE
    #: From the close on: the closing window's volume at each price, and its number of trades.
    window: dict[int, int] = {}
    window_trades: int = 0
    supplied_volatility: TimedValue | None = None
    volatility: Decimal | None = None
    previous_volatility: Decimal | None = None
    previous_price: Decimal | None = None
    published: PublishedPrice | None = None
    prices_published: list[Decimal] = []
    challenged: bool = False
    override: PriceOverride | None = None
    fills: dict[str, Fills] = {}
    carried: dict[str, int] = {}
    paid: dict[str, Decimal] = {}
    open_interest: int = 0
    exercised_at: float = 0.0
    expired: bool = False
    in_the_money: bool = False
    pending_delivery: PendingDelivery | None = field(default=None, name="consignment")

    @property
    def price(self) -> Decimal | None:
        return self.published.price if self.published else None


class AppliedAdjustment(Struct, frozen=True):
    """An adjustment that took effect after some day, whose figures must be carried across it."""

    action: CorporateAction
    date: dt.date
    factor: Decimal
    #: By class: what a split multiplied positions by, in place of the contract size.
    multiples: dict[str, int]


class Day(Struct):
    date: dt.date
    timetable: Timetable
    #: By class. A day keeps the terms that it began with.
    terms: dict[str, Terms]
    #: By symbol.
    series_days: dict[str, SeriesDay] = field(default_factory=dict, name="books")
    phase: Phase = Phase.PENDING
    #: The furthest that a trade has come behind the clock, in seconds.
    lateness: float = 0.0
    close: TimedValue | None = None
    basket_closes: dict[str, TimedValue] = {}
    supplied_volatility: TimedValue | None = None
    #: From `final` on, the dividends and the fallback volatility stand still.
    dividends: list[ForecastDividend] = []
    last_volatility: TimedValue | None = None
    later_adjustments: list[AppliedAdjustment] = field(default_factory=list, name="later")
    #: Fingerprints of the rarer records applied, and of the alerts raised.
    seen: set[bytes] = set()

    def awaits_expiry(self, series_day: SeriesDay) -> bool:
        return series_day.series.expiry == self.date and not series_day.expired


class Holding(Struct, array_like=True):
    long: int = 0
    short: int = 0
    stated_at: float = 0.0
    traded_at: float = 0.0


class Instruction(Struct, frozen=True, array_like=True):
    action: Literal["exercise", "do_not_exercise"]
    quantity: int | None


class Breach(Struct, array_like=True):
    since: dt.date
    escalated: bool = False


class ClassLimit(Struct):
    """One class's position limit, and where each account stands against it."""

    limit: int | None = None
    open_contracts: dict[str, int] = {}
    #: The contracts accepted as a hedge; 0 for a hedge that was refused.
    hedges: dict[str, int] = {}
    breaches: dict[str, Breach] = {}


class AnnouncedAction(Struct):
    """A corporate action. `amount` is that of a dividend, adjusted for what has taken effect since."""

    action: CorporateAction
    amount: Decimal
    done: bool = False


@dataclasses.dataclass(slots=True)
class UnderlyingState:
    """Not a Struct, whose fields are slower to set: every trade sets `clock`."""

    name: str
    clock: float
    #: Oldest first. The last is the first day that is not final; the rest may still be revised or deliver.
    days: list[Day]
    series_count: int = 0
    announced_series: list[Series] = dataclasses.field(default_factory=list)
    announced_expiries: list[AnnouncedExpiry] = dataclasses.field(default_factory=list)
    delisted: bool = False
    last_close: DatedClose | None = None
    last_volatility: TimedValue | None = None
    #: Oldest first.
    statuses: list[StatusChange] = dataclasses.field(default_factory=list)
    actions: dict[str, AnnouncedAction] = dataclasses.field(default_factory=dict)
    delivery_orders: dict[dt.date, DeliveryOrder] = dataclasses.field(default_factory=dict)
    members: dict[str, str | None] = dataclasses.field(default_factory=dict)
    #: By series number, then account.
    holdings: dict[int, dict[str, Holding]] = dataclasses.field(default_factory=dict)
    instructions: dict[int, dict[str, dict[str, Instruction]]] = dataclasses.field(default_factory=dict)
    exposures: dict[str, ClassLimit] = dataclasses.field(default_factory=dict)
    id_date: dt.date = dt.date.min
    id_counts: dict[str, int] = dataclasses.field(default_factory=dict)


class MarketState(Struct):
    curves: list[RateCurve] = []
    sessions: list[SessionChange] = []
    session_fingerprints: list[bytes] = []


class EngineState(Struct):
    rules: Rules
    market: MarketState
    underlyings: dict[str, UnderlyingState] = {}
    #: By underlying, then bucket: how many rejects there have been. It keeps their ids unique.
    reject_counts: dict[str, dict[int, int]] = {}
