"""The settings that define a market: its hours and its classes."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from cierre_schemas.fields import DividendModel, HourMinute, Rounding

CLOSURE_DAYS_MAX = 60
Minutes: TypeAlias = Annotated[int, Meta(ge=0, le=360)]


class Hours(Struct, frozen=True, forbid_unknown_fields=True):
    """Everything that is `after` is counted from the day's close."""

    open: HourMinute = "07:30"
    close: HourMinute = "15:00"
    preliminary_after_seconds: Annotated[int, Meta(ge=1, le=3600)] = 5
    early_exercise_after_minutes: Minutes = 15
    at_settlement_after_minutes: Minutes = 20
    at_settlement_lasts_minutes: Minutes = 10
    expiry_instructions_after_minutes: Minutes = 60
    final: HourMinute = "17:00"
    final_after_minutes_min: Minutes = 120

    def __post_init__(self) -> None:
        if self.open >= self.close:
            raise ValueError("`open` must come before `close`")
        early = self.early_exercise_after_minutes
        expiry = self.expiry_instructions_after_minutes
        if not self.preliminary_after_seconds / 60 <= early <= expiry < self.final_after_minutes_min:
            raise ValueError("keep the order: preliminary prices, early exercise, expiry instructions, final")


class SessionChange(Struct, frozen=True, forbid_unknown_fields=True):
    date: dt.date
    until: dt.date | None = None
    open: HourMinute | None = None
    close: HourMinute | None = None
    closed: bool | None = None

    @property
    def last(self) -> dt.date:
        return self.until or self.date

    def __post_init__(self) -> None:
        if self.last < self.date:
            raise ValueError("`until` is before `date`")
        if self.closed and (self.last - self.date).days > CLOSURE_DAYS_MAX:
            raise ValueError(f"one closure lasts {CLOSURE_DAYS_MAX} days at most")
        if self.open is None and self.close is None and self.closed is None:
            raise ValueError("a session needs `open`, `close` or `closed`")


class StrikeBand(Struct, frozen=True, forbid_unknown_fields=True):
    interval: Decimal
    up_to: Decimal | None = None


class Terms(Struct, frozen=True, forbid_unknown_fields=True):
    """What applies to one class on one date. docs/configuration.md describes each."""

    size: Annotated[int, Meta(ge=1, le=1_000_000)]
    tick: Decimal
    delivery_days: Annotated[int, Meta(ge=0, le=30)]
    window_seconds: Annotated[int, Meta(ge=1, le=86_400)]
    trades_at_settlement: bool
    block_trades_in_window: bool
    theoretical_only_if_untraded: bool
    dividends_by: Literal["ex_date", "pay_date"]
    price_halt_suspends: bool
    split_multiplies_positions: bool
    strike_table: tuple[StrikeBand, ...]
    strikes_each_side: Annotated[int, Meta(ge=2, le=100)]
    strike_scale: Literal[1, 10, 100, 1000]
    exercise_threshold: Decimal
    tree_steps: Annotated[int, Meta(ge=10, le=10_000)]
    dividend_model: DividendModel
    # Rules that were stored before these existed take the defaults.
    rounds_expiry_price: bool = True
    unusual_move: Decimal = Decimal("0.20")
    check_open_interest: bool = True
    lists_series: bool = True
    official_price_ticks: Annotated[int, Meta(ge=0, le=1_000_000)] = 1
    limit_counts: Literal["both_sides", "each_side"] = "both_sides"
    unusual_override: Decimal = Decimal("0.10")
    rounding: Rounding = "half_up"
    settlement: Literal["delivery", "cash"] = "delivery"

    def __post_init__(self) -> None:
        bounds = [band.up_to for band in self.strike_table if band.up_to is not None]
        intervals = [band.interval for band in self.strike_table]
        for name, values in (
            ("tick", [self.tick]),
            ("exercise_threshold", [self.exercise_threshold]),
            ("unusual_move", [self.unusual_move]),
            ("unusual_override", [self.unusual_override]),
            ("strike_table", bounds + intervals),
        ):
            if not all(value.is_finite() and Decimal("1e-6") <= value <= 10**6 for value in values):
                raise ValueError(f"`{name}` must be between 0.000001 and 1000000")
        if len(bounds) != len(intervals) - 1 or self.strike_table[-1].up_to or bounds != sorted(set(bounds)):
            raise ValueError("`strike_table` needs rising `up_to` values, and a last band with none")
        if any(interval * 100 % self.strike_scale for interval in intervals):
            raise ValueError("each strike interval must be a multiple of `strike_scale` centavos")


class ContractClass(Struct, frozen=True):
    """The futures, or the options, on one underlying. `terms` is in date order and starts at date.min."""

    underlying: str
    kind: Literal["future", "option"]
    terms: tuple[tuple[dt.date, Terms], ...]

    def on(self, date: dt.date) -> Terms:
        return next(terms for start, terms in reversed(self.terms) if start <= date)


class Rules(Struct, frozen=True):
    """All that decides an output, apart from the inputs and the assignment secret."""

    hours: Hours
    sessions: tuple[SessionChange, ...]
    classes: dict[str, ContractClass]
    aliases: dict[str, str]

    def differences(self, other: "Rules") -> list[str]:
        parts = [name for name in ("hours", "sessions", "aliases") if getattr(self, name) != getattr(other, name)]
        codes = sorted(self.classes.keys() | other.classes.keys())
        return parts + [f"class {code}" for code in codes if self.classes.get(code) != other.classes.get(code)]
