"""Takes an entry of the register of accounts, and redoes what it changes in the days that are kept."""

from collections.abc import Collection

from cierre.codes import AlertCode, RejectCode
from cierre.engine.clearing import (
    cash_corrections,
    cash_flows,
    delivery,
    limits,
    obligations,
    position_reports,
    positions,
    proposals,
)
from cierre.engine.clearing.workings import Sheet
from cierre.engine.state.clearing import ACCOUNTS_MAX, Registered
from cierre.engine.state.market import Market
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules.calendar import local
from cierre_schemas import AccountEntry


def _entry(record: AccountEntry, time: float) -> Registered:
    return Registered(time, record.member, record.client, record.gross)


def check(record: AccountEntry, time: float, market: Market) -> None:
    entries = market.register.entries
    if _entry(record, time) in entries.get(record.account, ()):
        raise Repeat
    if record.account not in entries and len(entries) >= ACCOUNTS_MAX:
        raise Rejection(RejectCode.LIMIT_EXCEEDED, f"the register has {ACCOUNTS_MAX} accounts at most")


def enter(underlyings: Collection[Underlying], market: Market, record: AccountEntry, time: float) -> None:
    register = market.register
    name = record.account
    was = register.at(name, time)
    had_client = register.client_of(name)
    old_group = [*register.group_of(name)]
    for underlying in underlyings:
        positions.file_all_trades(underlying)
    register.add(name, entry := _entry(record, time))
    turns = entry.gross != bool(was and was.gross)
    for underlying in underlyings:
        underlying.touch()
        if register.client_of(name) != had_client:
            limits.regroup(underlying, name, old_group)
        if turns or not was or was.member != entry.member:
            cash_corrections.restate_all(underlying)
            if name in underlying.state.clearing.members:
                _redo(underlying, name, turns)
                proposals.revise_all(underlying, [name])
                _alert_if_past_revising(underlying, name, was, entry)


def _redo(underlying: Underlying, name: str, turns: bool) -> None:
    """`turns` says that the account has become gross, or ceased to be."""
    for day in underlying.state.days:
        for series_day in [each for each in day.series_days.values() if name in each.clearing.accounts]:
            _follow_member(underlying, day, series_day, name)
            if turns and (day.phase < Phase.LOCKED or day.awaits_expiry(series_day)):
                positions.file_trades(underlying, day, series_day)
                positions.derive(underlying, day, series_day, [name])
                obligations.recompute(underlying, day, series_day, [name])


def _follow_member(underlying: Underlying, day: Day, series_day: SeriesDay, name: str) -> None:
    sheet = Sheet(underlying, day, series_day)
    if day.phase < Phase.LOCKED:
        position_reports.follow_member(underlying, day, series_day, name, sheet)
    cash_flows.follow_member(underlying, day, series_day, name, sheet)
    if deliveries := series_day.clearing.deliveries:
        delivery.deliver(underlying, day, series_day, [name])
        made = (line for each in deliveries.made for line in each.published.get(name, ()))
        if any(line.member != underlying.member_for(day, name, line.member) for line in made):
            message = f"Deliveries of {series_day.series.symbol} fell due before an account's member was put right."
            underlying.alert(day, AlertCode.DELIVERY_AFFECTED, message, series_day.series, account=name)


def _alert_if_past_revising(underlying: Underlying, name: str, was: Registered | None, entry: Registered) -> None:
    oldest = next(day for day in underlying.state.days if day.phase < Phase.LOCKED)
    member = was.member if was else underlying.state.clearing.member_of(name)
    if entry.time < oldest.start and (entry.gross != bool(was and was.gross) or member not in (None, entry.member)):
        message = (
            f"An entry of the register is stamped {local(entry.time):%Y-%m-%d %H:%M}, and counts only from "
            f"{oldest.date}: earlier days keep the member and the netting that they had. Check the account's positions."
        )
        underlying.alert(underlying.today, AlertCode.ACCOUNT_AFFECTED, message, account=name)
