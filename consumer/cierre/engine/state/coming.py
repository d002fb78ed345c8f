"""What is about to happen to an underlying, for those who ask. It is derived from the state, and decides nothing."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from msgspec import Struct

from cierre_schemas import AdjustmentNotice, CorporateAction
from cierre_schemas.fields import SeriesKind


class ProposedSeries(Struct, frozen=True):
    """The sum of the proposals that stand in one expiring option."""

    symbol: str
    kind: SeriesKind
    strike: Decimal
    expiry: dt.date
    #: Of the share, or of the basket that the series delivers.
    close: Decimal
    long: int
    quantity: int
    cut_off: float
    #: What some holder may regret.
    regrets: list[str]


class Announced(Struct, frozen=True):
    """What stands of an underlying's announcements. It names no account, and each notice is in one piece."""

    proposals: list[ProposedSeries]
    notices: list[AdjustmentNotice]


class ComingExercise(NamedTuple):
    """What one account will exercise of one series on `date`, as things stand."""

    member: str | None
    account: str
    underlying: str
    symbol: str
    expiry: dt.date
    occasion: str
    date: dt.date
    strike: Decimal | None
    close: Decimal | None
    close_date: dt.date | None
    long: int
    #: None while no close is known at all.
    quantity: int | None
    cut_off: float
    instructions: list[str]
    regrets: list[str]


class DeliveryChange(NamedTuple):
    """What the receiver of one contract gets of one security, before and after an adjustment."""

    symbol: str
    due_date: dt.date
    contracts: int
    security: str
    old_shares: int
    shares: int
    #: On the underlying's own line. None while a close is missing.
    old_cash: Decimal | None
    cash: Decimal | None


class ComingAction(NamedTuple):
    action: CorporateAction
    takes_effect: dt.date
    #: None for an ordinary dividend, which adjusts nothing.
    notice: AdjustmentNotice | None = None
    #: The date of the last close known before the ex-date.
    close_date: dt.date | None = None
    #: Before the action, for each of the notice's series.
    open_interest: Sequence[int] = ()
    deliveries: Sequence[DeliveryChange] = ()
