"""What `engine.clearing` remembers: the accounts' facts, and what has been published about them."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal
from itertools import groupby
from operator import attrgetter
from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct, field

from cierre.engine.state.events import WaitingCancel
from cierre_schemas import CashCorrection, CashFlow, Delivery, DeliveryOrder

MEMBERSHIPS_MAX = 20
ACCOUNTS_MAX = 250_000

Occasion: TypeAlias = Literal["early", "expiry"]
ReportReason: TypeAlias = Literal["end_of_day", "adjustment"]


class Holding(Struct, frozen=True, array_like=True, gc=False):
    long: int = 0
    short: int = 0


FLAT = Holding()


class StatedPosition(Struct, frozen=True, array_like=True, gc=False):
    """A position as it stood at `time`. `multiple`, here and below, is the series' own when it was counted."""

    time: float = 0.0
    long: int = 0
    short: int = 0
    multiple: int = 1


class CancelledTrade(NamedTuple):
    """Contracts that the books held until `cancelled_at`, and should not have."""

    bought: int
    multiple: int
    cancelled_at: float
    closes: bool = False
    #: Whether an allocation or a transfer is the cause.
    is_moved: bool = False


class Allocated(Struct):
    move_id: str
    time: float
    #: 1 for the buyer's side, and -1 for the seller's.
    side: int
    account: str
    quantity: int | None
    closes: bool | None
    cancelled_at: float | None = None


class Transferred(Struct):
    move_id: str
    time: float
    giver: str
    receiver: str
    long: int
    short: int
    multiple: int
    cancelled_at: float | None = None


class KnownMove(Struct, array_like=True):
    """An allocation or a transfer whose id is taken, and where it is booked."""

    time: float
    #: A fingerprint. It is empty if only the cancellation has come.
    contents: bytes
    cancelled_at: float | None = None
    day_start: float = 0.0
    series: int = 0
    trade_id: str = ""


class KeptCorrection(Struct):
    record: CashCorrection
    date: dt.date
    #: By account, the cash flow that has not been taken back.
    standing: dict[str, CashFlow] = {}


class Registered(NamedTuple):
    time: float
    member: str
    client: str | None
    gross: bool


class Fills(Struct, array_like=True, gc=False):
    """An account's net purchases in a series, and what they cost."""

    quantity: int = 0
    cost: Decimal = Decimal(0)
    at_settlement_quantity: int = 0
    at_settlement_cost: Decimal = Decimal(0)


class Payment(Struct, array_like=True, gc=False):
    value_date: dt.date
    member: str | None
    cash: Decimal


class AccountDay(Struct, omit_defaults=True, gc=False):
    """One account in one series on one day."""

    # What the day before hands on.
    #: That day's closing position, with the time of the last fact in it.
    opening: StatedPosition = StatedPosition()
    #: What changed in that day's trades and transfers after its final run, which a position stated today may not show.
    cancelled_overnight: tuple[CancelledTrade, ...] = ()
    #: That day's trades, if it never got a price.
    unmarked: Fills | None = None

    # The day's own facts.
    #: Oldest first. Most accounts have none, and are spared a list.
    stated_positions: Sequence[StatedPosition] = field(default=(), name="statements")

    # Sums of those facts and of its trades, kept so that one more costs the same however many there are.
    fills: Fills = field(default_factory=Fills)
    #: The contracts traded since the last stated position.
    bought: int = 0
    sold: int = 0
    #: The net purchases that the last stated position holds and that were cancelled after it, if any were.
    taken_back: int | None = None
    holding: Holding = FLAT
    last_fact_at: float = 0.0

    # What has been published.
    #: The sum of the cash flows, for each value date and member.
    paid: tuple[Payment, ...] = ()
    reported: dict[ReportReason, Holding] = {}
    reported_member: str | None = None
    workings_published: int = 0
    #: On a future's last day: the price in the last of them, at which it is delivered.
    final_price_shown: Decimal | None = None

    #: Of `bought` and `sold`, the contracts that were marked to close.
    bought_back: int = 0
    sold_off: int = 0
    #: The ids of the trades that were allocated to it, and of its transfers.
    allocated: tuple[str, ...] = ()
    transfers: tuple[str, ...] = ()


class Instruction(Struct, omit_defaults=True):
    time: float
    instruction_id: str
    action: Literal["exercise", "do_not_exercise", "cancel"]
    quantity: int | None
    multiple: int
    #: The day whose early exercise took it.
    exercised_on: dt.date | None = None
    #: Its sender was told that it was rejected, on what was known then.
    was_rejected: bool = False
    strict_id: bool = False


class Exercise(Struct):
    """The notices that have been published for one series on one occasion, in contracts by account."""

    time: float
    exercised: dict[str, int] = {}
    assigned: dict[str, int] = {}
    unassigned: int = 0
    #: The short positions from which the assignments were drawn.
    drawn_from: dict[str, int] = {}


class Instalment(Struct):
    """Deliveries that fall due together. `contracts` is positive for an account that receives shares."""

    due: dt.date
    contracts: dict[str, int] = {}
    published: dict[str, list[Delivery]] = {}
    #: Whether it was ordered in cash when it fell due. None if an earlier release published it.
    in_cash: bool | None = None


class Deliveries(Struct):
    pending: Instalment | None = None
    #: Those that have fallen due. There is more than one only if a correction came after the first.
    made: list[Instalment] = []
    waits_for_close: bool = False


class Proposed(Struct, frozen=True, array_like=True, gc=False):
    """An account's last exercise proposal."""

    long: int
    quantity: int
    cut_off: float
    member: str | None


class SeriesClearing(Struct, omit_defaults=True, gc=False):
    """One series on one day."""

    accounts: dict[str, AccountDay] = {}
    #: How many of the series' trades, in order of arrival, are in their accounts' sums.
    filed: int = 0
    #: The sum of the accounts' holdings.
    total: Holding = FLAT
    #: The time of the last fact of any account that was flat, and so was not carried into this day.
    forgotten_at: float = 0.0
    #: By account, instructions that exceeded the position known when they came.
    uncovered: dict[str, list[Instruction]] = {}
    #: Whether the day's cut-off for early exercise has been applied to the series.
    early_exercise_ran: bool = False
    exercises: dict[Occasion, Exercise] = {}
    expired_at: float | None = None
    in_the_money: bool = False
    #: An option that expired under version 1 or 2 of the snapshot, which kept no positions from then on.
    positions_unknown: bool = False
    last_value_date: dt.date = dt.date.min
    deliveries: Deliveries | None = None
    alerted_unbalanced: bool = False
    alerted_unmarked: bool = False
    #: Whether any account has `unmarked` trades.
    has_unmarked: bool = False
    #: By the id of the trade, whether or not that has come.
    allocations: dict[str, list[Allocated]] = {}
    #: These two are by their own ids.
    waiting_allocations: dict[str, WaitingCancel] = {}
    transfers: dict[str, Transferred] = {}
    #: By account, on an option's expiry day.
    proposed: dict[str, Proposed] = {}


class TimedCount(NamedTuple):
    contracts: int
    time: float


class Breach(Struct, array_like=True):
    since: dt.date
    escalated: bool = False
    #: Once it is escalated: the excess at the last order to close, or at a final run since.
    excess: int = 0


class EndedBreach(NamedTuple):
    breach: Breach
    time: float


class ClassLimit(Struct):
    """One class's position limit, and where each account stands against it."""

    limit: TimedCount | None = None
    #: The contracts accepted as a hedge; 0 for a hedge that was refused.
    hedges: dict[str, TimedCount] = {}
    #: By the first of the client's accounts.
    breaches: dict[str, Breach] = {}
    #: Kept while the trade that ended one can be cancelled.
    ended: dict[str, EndedBreach] = {}
    #: While there is a limit: long and short contracts, by account and then series number.
    open_contracts: dict[str, dict[int, int]] = {}
    #: How many of those are short, if each side counts by itself.
    short_contracts: dict[str, dict[int, int]] | None = None


class Member(NamedTuple):
    name: str
    time: float
    #: When Cierre was first told, which is later than `time` for a late record.
    learnt_at: float = 0.0


class KeptOrder(NamedTuple):
    order: DeliveryOrder
    #: Its `date` was a closed day when it came, so it can only mean the expiry that moved from there.
    names_closed_day: bool = False


class Unfinished(Struct):
    """What the records so far of one correction have changed in a series, and nobody has been told."""

    date: dt.date
    symbol: str
    #: That of the oldest trade.
    time: float
    accounts: list[str] = []
    moves_price: bool = False


class Clearing(Struct):
    """What outlasts a day, for one underlying."""

    #: Every account that is known, with its member if a `position` has named one.
    members: dict[str, Member | None] = {}
    #: By series number and then account, oldest first, for as long as the series lives.
    instructions: dict[int, dict[str, list[Instruction]]] = {}
    #: Oldest first.
    delivery_orders: list[KeptOrder] = []
    limits: dict[str, ClassLimit] = {}
    #: By account, its last few members, each from when it was first named. Only members' statements read this.
    memberships: dict[str, list[Member]] = {}
    #: Whether a trade that names accounts may not be filed, so that `open_contracts` lacks it; and the most accounts
    #: that `members` may lack for that reason.
    has_unfiled: bool = False
    unadmitted: int = 0
    #: The date of the latest trade, stated position, expiry or delivery that has been dropped from the state.
    forgotten_until: dt.date = dt.date.min
    moves: dict[str, KnownMove] = {}
    corrections: dict[str, KeptCorrection] = {}
    unfinished: list[Unfinished] = []

    def unfinished_in(self, date: dt.date, symbol: str) -> Unfinished | None:
        return next((each for each in self.unfinished if (each.date, each.symbol) == (date, symbol)), None)

    def note_member(self, account: str, member: Member) -> None:
        known = self.members[account]
        named = [*self.memberships.get(account, filter(None, [known])), member]
        runs = [[*run] for _, run in groupby(sorted(named, key=attrgetter("time")), attrgetter("name"))]
        firsts = [run[0]._replace(learnt_at=min(each.learnt_at for each in run)) for run in runs]
        self.memberships[account] = firsts[-MEMBERSHIPS_MAX:]
        if known is None or known.time <= member.time:
            self.members[account] = member

    def member_of(self, account: str) -> str | None:
        member = self.members.get(account)
        return member.name if member else None
