"""The structs of versions 1 and 2 of the snapshot, where they differ from today's. They must never change."""

import datetime as dt
from decimal import Decimal
from typing import Literal

from msgspec import Struct, field

from cierre.engine.migration.trades import PlainTrades
from cierre.engine.state.clearing import Breach, Fills
from cierre.engine.state.events import NO_QUOTE, BestQuote, TimedValue, WaitingCancel
from cierre.engine.state.prices import PublishedPrice
from cierre.engine.state.series import AnnouncedExpiry, Series, StatusChange
from cierre.engine.state.snapshot import Phase
from cierre.rules.calendar import Timetable
from cierre.rules.terms import Rules, SessionChange, Terms
from cierre_schemas import CorporateAction, Delivery, DeliveryOrder, PriceOverride, RateCurve
from cierre_schemas.fields import TradeKind


class TradeDetail(Struct, array_like=True):
    """With how many contracts the trade closed for each side."""

    kind: TradeKind
    buyer: str | None
    seller: str | None
    buyer_closed: int = 0
    seller_closed: int = 0


class PendingDelivery(Struct):
    #: Positive for an account that receives shares.
    contracts: dict[str, int]
    due: dt.date
    in_cash: bool
    published: list[Delivery] = []
    stale: bool = True


class SeriesDay(Struct):
    series: Series
    trades: PlainTrades = field(default_factory=PlainTrades)
    details: dict[str, TradeDetail] = {}
    cancelled: set[str] = set()
    early_cancels: dict[str, WaitingCancel] = {}
    quote: BestQuote = NO_QUOTE
    quote_after_close: BestQuote = NO_QUOTE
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
    #: The day's trades, with those of earlier days that got no price.
    fills: dict[str, Fills] = {}
    #: For a future, from the final run on: what each account held, less its fills.
    carried: dict[str, int] = {}
    paid: dict[str, Decimal] = {}
    open_interest: int = 0
    expired: bool = False
    in_the_money: bool = False
    pending_delivery: PendingDelivery | None = field(default=None, name="consignment")


class AppliedAdjustment(Struct):
    action: CorporateAction
    date: dt.date
    factor: Decimal
    #: By class: what a split multiplied positions by.
    multiples: dict[str, int]


class Day(Struct):
    date: dt.date
    timetable: Timetable
    terms: dict[str, Terms]
    series_days: dict[str, SeriesDay] = field(default_factory=dict, name="books")
    phase: Phase = Phase.PENDING
    lateness: float = 0.0
    close: TimedValue | None = None
    basket_closes: dict[str, TimedValue] = {}
    supplied_volatility: TimedValue | None = None
    #: (ex-date, pay date, amount).
    dividends: list[tuple[dt.date, dt.date, Decimal]] = []
    last_volatility: TimedValue | None = None
    later: list[AppliedAdjustment] = []
    seen: set[bytes] = set()


class Holding(Struct, array_like=True):
    long: int = 0
    short: int = 0
    stated_at: float = 0.0
    traded_at: float = 0.0


class Instruction(Struct, array_like=True):
    action: Literal["exercise", "do_not_exercise"]
    quantity: int | None


class ClassLimit(Struct):
    limit: int | None = None
    hedges: dict[str, int] = {}
    breaches: dict[str, Breach] = {}


class AnnouncedAction(Struct):
    action: CorporateAction
    amount: Decimal
    done: bool = False


class UnderlyingState(Struct):
    name: str
    clock: float
    days: list[Day]
    series_count: int = 0
    announced_series: list[Series] = []
    announced_expiries: list[AnnouncedExpiry] = []
    delisted: bool = False
    last_close: tuple[dt.date, Decimal] | None = None
    last_volatility: TimedValue | None = None
    statuses: list[StatusChange] = []
    actions: dict[str, AnnouncedAction] = {}
    delivery_orders: dict[dt.date, DeliveryOrder] = {}
    members: dict[str, str | None] = {}
    #: The present positions, by series number and then account. An expired series has none.
    holdings: dict[int, dict[str, Holding]] = {}
    #: Those that stand, by series number, account and id.
    instructions: dict[int, dict[str, dict[str, Instruction]]] = {}
    limits: dict[str, ClassLimit] = field(default_factory=dict, name="exposures")
    id_date: dt.date = dt.date.min
    id_counts: dict[str, int] = {}


class MarketState(Struct):
    curves: list[RateCurve] = []
    sessions: list[SessionChange] = []
    session_fingerprints: list[bytes] = []


class EngineState(Struct):
    rules: Rules
    market: MarketState
    underlyings: dict[str, UnderlyingState] = {}
    reject_counts: dict[str, dict[int, int]] = {}
