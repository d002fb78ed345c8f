"""The ratio method for corporate actions (options terms VII, futures VI), as Eurex publishes it."""

import datetime as dt
import sys
from decimal import Decimal
from fractions import Fraction
from typing import Protocol

from msgspec import Struct

from cierre.rules.money import CENTAVO, plain, round_to
from cierre.rules.symbols import tidy
from cierre_schemas import CorporateAction
from cierre_schemas.fields import ActionKind

FACTOR_STEP = Decimal("1e-8")
SIZE_STEP = Decimal("1e-4")
FACTOR_MIN = Decimal("1e-4")
FACTOR_MAX = Decimal(10_000)
NEEDS = {
    "cash_dividend": ("amount",),
    "special_dividend": ("amount",),
    "capital_refund": ("amount",),
    "split": ("new", "old"),
    "stock_dividend": ("new", "old"),
    "rights_issue": ("new", "old", "price"),
    "factor": ("factor",),
    "spin_off": ("new", "old"),
    "early_expiry": (),
}
NEEDS_CLOSE = ("special_dividend", "capital_refund", "rights_issue")
CHANGES_SHARE_COUNT = ("split", "stock_dividend")


class ImpossibleAction(ValueError):
    pass


def check_figures(action: CorporateAction) -> None:
    for name in NEEDS[action.kind]:
        value = getattr(action, name)
        if value is None:
            raise ImpossibleAction(f"a {action.kind} needs `{name}`")
        if value <= 0:
            raise ImpossibleAction(f"`{name}` of a {action.kind} must be above zero, not {value}")
    if action.price is not None and action.price < 0:
        raise ImpossibleAction(f"`price` cannot be negative: {action.price}")
    if action.pay_date is not None and not 0 <= (action.pay_date - action.ex_date).days <= 366:
        raise ImpossibleAction("`pay_date` must fall within a year from `ex_date`")
    if action.kind == "spin_off" and not FACTOR_MIN <= new_per_old(action) <= FACTOR_MAX:
        raise ImpossibleAction(f"`new` / `old` must be between {FACTOR_MIN} and {FACTOR_MAX}")
    if spun_off(action) == "":
        raise ImpossibleAction("`security` must name the share that is spun off")


def new_per_old(action: CorporateAction) -> Fraction:
    return Fraction(action.new or 1) / Fraction(action.old or 1)


def factor(action: CorporateAction, close: Decimal | None, ordinary: Decimal) -> Decimal:
    """R, from the last close before the ex-date and the ordinary dividend that shares that ex-date."""
    return round_to(_exact_factor(action, close, ordinary), FACTOR_STEP)


def _exact_factor(action: CorporateAction, close: Decimal | None, ordinary: Decimal) -> Fraction:
    if action.kind in NEEDS_CLOSE and close is None:
        raise ImpossibleAction(f"a {action.kind} needs a close before its ex-date, and none is known")
    share = Fraction(close or 1)
    per_old = new_per_old(action)
    match action.kind:
        case "split":
            ratio = 1 / per_old
        case "stock_dividend":
            ratio = 1 / (1 + per_old)
        case "special_dividend" | "capital_refund":
            left = share - Fraction(ordinary)
            amount = Fraction(action.amount or 0)
            if amount >= left:
                raise ImpossibleAction(f"paying out {action.amount} leaves nothing of a close of {close}")
            ratio = (left - amount) / left
        case "rights_issue":
            ratio = min(Fraction(1), (share + per_old * Fraction(action.price or 0)) / ((1 + per_old) * share))
        case "factor":
            ratio = Fraction(action.factor or 0)
        case _:
            ratio = Fraction(1)
    if not FACTOR_MIN <= ratio <= FACTOR_MAX:
        raise ImpossibleAction(f"its factor must be between {FACTOR_MIN} and {FACTOR_MAX}")
    return ratio


def adjusted_strike(strike: Decimal, ratio: Fraction) -> Decimal:
    return max(CENTAVO, round_to(Fraction(strike) * ratio, CENTAVO))


def adjusted_size(size: Decimal, ratio: Fraction) -> Decimal:
    return plain(round_to(Fraction(size) / ratio, SIZE_STEP))


def adjusted_price(price: Decimal, ratio: Fraction) -> Decimal:
    return price if ratio == 1 else round_to(Fraction(price) * ratio, SIZE_STEP)


def figures(action: CorporateAction) -> tuple[object, ...]:
    return action.kind, spun_off(action), *(getattr(action, name) for name in NEEDS[action.kind])


def spun_off(action: CorporateAction) -> str | None:
    """The name of the share that a spin-off creates."""
    return tidy(action.security or action.action_id) if action.kind == "spin_off" else None


class _Series(Protocol):
    @property
    def number(self) -> int: ...
    @property
    def first_day(self) -> dt.date: ...


class AppliedAdjustment(Struct, frozen=True):
    """An action that took effect on `date`, across which earlier figures must be carried."""

    action: CorporateAction
    date: dt.date
    factor: Decimal
    #: These two differ from the action's own if it was announced again, after a notice that came too late.
    first_ex_date: dt.date
    first_kind: ActionKind
    #: The product of the factors of the actions that were applied before it, and should have been after.
    factors_between: Decimal = Decimal(1)
    #: What the spin-offs among those actions gave, for each share that there was just before this one.
    spun_off_between: dict[str, Decimal] = {}
    first_ts: dt.datetime | None = None
    #: The id of the notice that came too late, or of the action whose factor this one corrects.
    first_id: str | None = None
    #: The last day and the highest number of the series that were listed when the share went ex.
    listed_by: dt.date = dt.date.max
    series_count: int = sys.maxsize

    @property
    def turn(self) -> tuple[dt.date, dt.datetime]:
        """Actions count in the order of their true ex-dates, and those of one day in the order announced."""
        return self.first_ex_date, self.first_ts or self.action.ts

    @property
    def ratio(self) -> Fraction:
        """R as it is applied. A change in the number of shares is exact, where `factor` has eight decimals."""
        if self.action.kind in CHANGES_SHARE_COUNT:
            return _exact_factor(self.action, None, Decimal(0))
        return Fraction(self.factor)

    def reaches(self, series: _Series) -> bool:
        return series.first_day <= self.listed_by and series.number <= self.series_count

    def basket_after(self, basket: dict[str, Decimal], size: Decimal) -> dict[str, Decimal]:
        """A contract's other shares, given its new size.

        A spin-off adds `new` for every `old` that it covered when the share went ex. A late action adds what the
        spin-offs since then would have paid on the shares that it gives.
        """
        added = {name: Fraction(each) * (1 - self.ratio) for name, each in self.spun_off_between.items()}
        if (name := spun_off(self.action)) is not None:
            added[name] = Fraction(self.factors_between) * new_per_old(self.action)
        return basket | {
            name: plain(basket.get(name, 0) + round_to(Fraction(size) * each, SIZE_STEP))
            for name, each in added.items()
        }

    def close_after(self, date: dt.date, close: Decimal) -> Decimal:
        """What the share's close of `date` is worth once it has gone ex."""
        if date >= self.first_ex_date:
            return close
        after = adjusted_price(close, self.ratio)
        if self.action.kind == "spin_off" and self.action.price:
            after = round_to(Fraction(after) - Fraction(self.action.price) * new_per_old(self.action), SIZE_STEP)
        return after if after > 0 else close

    def dividend_after(self, amount: Decimal) -> Decimal:
        """A dividend for each old share, as one for each new share."""
        return plain(round_to(Fraction(amount) * self.ratio, FACTOR_STEP), 2)
