"""What `engine.events` remembers: the market's facts, each with its time."""

import datetime as dt
from decimal import Decimal
from typing import NamedTuple

from msgspec import Struct, field

from cierre.engine.state.series import FormerExpiry
from cierre.engine.state.trade_store import Trades
from cierre.rules.adjustments import AppliedAdjustment
from cierre_schemas import AdjustmentNotice, CorporateAction, PriceOverride


class TimedValue(Struct, frozen=True, array_like=True):
    """A value and the time of the record that gave it, so that an older record never replaces it."""

    value: Decimal
    time: float


class BestQuote(Struct, frozen=True, array_like=True, gc=False):
    """The best bid and offer, in ticks. An empty side has a price of 0."""

    time: float
    bid: int
    bid_quantity: int | None
    ask: int
    ask_quantity: int | None


NO_QUOTE = BestQuote(0.0, 0, None, 0, None)


class WaitingCancel(NamedTuple):
    """A cancellation that came before its trade, kept to be rejected if the trade has not come by the final run."""

    raw: bytes
    source: str


class SeriesTrading(Struct, gc=False):
    """One series' trades and quotes of one day."""

    #: Earlier snapshots have another shape under the name `trades`.
    trades: Trades = field(default_factory=Trades, name="store")
    #: When each trade was cancelled, whether or not the trade has come.
    cancelled: dict[str, float] = {}
    waiting_cancels: dict[str, WaitingCancel] = {}
    quote: BestQuote = NO_QUOTE
    quote_after_close: BestQuote = NO_QUOTE
    #: Set when the trades are dropped.
    dropped_volume: int | None = None
    #: Once `trades` are dropped, they stay here if the series has accounts: an expiry may still wait.
    locked_trades: Trades | None = None
    #: Whether the buyer closes and whether the seller does, for each trade that says that one does.
    closing: dict[str, tuple[bool, bool]] = {}
    #: The `booked_at` of each trade that has one.
    booked: dict[str, float] = {}
    #: The trades whose cancellation was not the last record of its correction.
    restated: set[str] = set()

    @property
    def accounts_trades(self) -> Trades:
        return self.locked_trades or self.trades

    @property
    def volume(self) -> int:
        if self.dropped_volume is not None:
            return self.dropped_volume
        if not self.cancelled:
            return self.trades.contracts
        cancelled = filter(None, map(self.trades.find, self.cancelled))
        return self.trades.contracts - sum(trade.quantity for trade in cancelled)


class Dispute(Struct, gc=False):
    """The latest challenge and override of one price."""

    #: The time of a challenge that no later override has answered.
    challenged_at: float | None = None
    override: PriceOverride | None = None


class DatedClose(NamedTuple):
    date: dt.date
    price: Decimal
    time: float


class ForecastDividend(NamedTuple):
    ex_date: dt.date
    pay_date: dt.date
    amount: Decimal
    action_id: str


class DayReferences(Struct):
    """What one day's prices are worked out from, apart from trading and the curve."""

    close: TimedValue | None = None
    basket_closes: dict[str, TimedValue] = {}
    #: For a share that was spun off after this day: its first close.
    spun_off_closes: dict[str, DatedClose] = {}
    supplied_volatility: TimedValue | None = None
    #: By series number.
    series_volatilities: dict[int, TimedValue] = {}
    #: Whether the exchange has given a price for the day, or stated a future after its close.
    has_board: bool = False
    #: These two are set at the final run, so that what is announced afterwards does not revise the day.
    dividends: list[ForecastDividend] = []
    last_volatility: TimedValue | None = None


class DayAdjustments(Struct):
    #: When the last adjustment of an earlier day took effect.
    earlier_at: float = 0.0
    #: When this day's took effect, and each series' symbol after them by its symbol before.
    at: float = 0.0
    renamed: dict[str, str] = {}
    #: The adjustments of later days, across which this day's figures must be carried.
    later: list[AppliedAdjustment] = []


class LateNotice(NamedTuple):
    """An action that was rejected because its ex-date had opened, or the factor that would correct one."""

    action: CorporateAction
    #: The factor that it would have had, if that can be told.
    factor: Decimal | None
    #: When its sender was told. An earlier release went by the action's own time.
    told_on: dt.date | None = None


class AnnouncedAction(Struct):
    """A corporate action. `amount` is that of a dividend, rescaled for the splits that have taken effect since."""

    action: CorporateAction
    amount: Decimal
    #: The time of the newest record that said so.
    confirmed_at: float
    done: bool = False
    #: The notice that came too late, if this is the same action announced again.
    late_notice: CorporateAction | None = None
    #: For an early expiry: the dates that earlier versions of it named.
    former_dates: tuple[FormerExpiry, ...] = ()
    #: When it was first announced for its ex-date. An amendment keeps that place among the day's actions.
    first_ts: dt.datetime | None = None

    @property
    def adjusts(self) -> bool:
        return not self.action.cancelled and self.action.kind != "cash_dividend"

    @property
    def turn(self) -> tuple[dt.date, dt.datetime]:
        """Its `AppliedAdjustment.turn`."""
        if self.late_notice:
            return self.late_notice.ex_date, self.late_notice.ts
        return self.action.ex_date, self.first_ts or self.action.ts


class GivenNotice(NamedTuple):
    """An action's last notice, in one piece, and the version of the action that it is about."""

    action: CorporateAction
    notice: AdjustmentNotice


class FieldsNoted(Struct):
    """The unknown fields that have raised an alert on `date`."""

    date: dt.date = dt.date.min
    names: list[str] = []


class ShareFacts(Struct):
    """What is known of the share from one day to the next."""

    #: The last few as they were sent, oldest first; and the adjustments since the oldest of them.
    closes: list[DatedClose] = []
    adjustments: list[AppliedAdjustment] = []
    last_volatility: TimedValue | None = None
    actions: dict[str, AnnouncedAction] = {}
    late_notices: dict[str, LateNotice] = {}
    unknown_fields: FieldsNoted = field(default_factory=FieldsNoted)
    #: By action, until its ex-date.
    notices: dict[str, GivenNotice] = {}

    @property
    def last_close(self) -> DatedClose | None:
        """The latest close, adjusted for all that has gone ex since."""
        return self.close_before(dt.date.max)

    def free_turn(self, action: CorporateAction) -> dt.datetime:
        """The action's own time or, if another of its ex-date has that, the next microsecond that none has."""
        others = (
            known
            for known in self.actions.values()
            if (known.late_notice or known.action).action_id != action.action_id
        )
        taken = {known.turn for known in others}
        taken |= {
            (late.action.ex_date, late.action.ts)
            for name, late in self.late_notices.items()
            if name != action.action_id
        }
        ts = action.ts
        while (action.ex_date, ts) in taken:
            ts += dt.timedelta(microseconds=1)
        return ts

    def close_before(self, date: dt.date) -> DatedClose | None:
        """The last close before that date, adjusted for all that had gone ex by its open."""
        close = next((close for close in reversed(self.closes) if close.date < date), None)
        for applied in sorted(self.adjustments, key=lambda applied: applied.turn):
            if close and applied.first_ex_date <= date:
                close = close._replace(price=applied.close_after(close.date, close.price))
        return close
