"""Sessions, rate curves, clocks and entries of the register, each of which reaches every underlying."""

from cierre.engine import notices, rescheduling, settlement
from cierre.engine.clearing import positions, registering
from cierre.engine.state.market import Market
from cierre.engine.underlyings import Underlyings
from cierre.rules.calendar import seconds_at
from cierre_schemas import AccountEntry, Clock, RateCurve, Session


def check_session(record: Session, time: float, market: Market) -> None:
    market.planned(record, time)


def session(underlyings: Underlyings, record: Session, time: float) -> None:
    _file_all_trades(underlyings)
    before = underlyings.market.calendar
    underlyings.market.adopt(record, time)
    for underlying in underlyings.values():
        rescheduling.apply_session(underlying, record, time, before)


def check_curve(record: RateCurve, time: float, market: Market) -> None:
    market.check_curve(record, time)


def rate_curve(underlyings: Underlyings, record: RateCurve, time: float) -> None:
    _file_all_trades(underlyings)
    underlyings.market.keep_curve(record, time)
    for underlying in underlyings.values():
        for day in underlying.state.days:
            settlement.revise(underlying, day)
        settlement.note_if_past_revising(underlying, seconds_at(record.date, "00:00"), "A curve")
        notices.follow_series(underlying)


def account(underlyings: Underlyings, record: AccountEntry, time: float) -> None:
    registering.enter(underlyings.values(), underlyings.market, record, time)


def clock(underlyings: Underlyings, record: Clock, time: float) -> None:
    """A clock only moves time, as every message has done before it is applied."""


def _file_all_trades(underlyings: Underlyings) -> None:
    for underlying in underlyings.values():
        positions.file_all_trades(underlying)
