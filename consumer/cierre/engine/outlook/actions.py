"""What the corporate actions to come would do to an underlying, as things stand."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal, localcontext

from msgspec.structs import replace

from cierre.engine import notices, rehearsal
from cierre.engine.clearing import delivery, delivery_terms, positions
from cierre.engine.state.coming import ComingAction, DeliveryChange
from cierre.engine.state.snapshot import Day
from cierre.engine.state.underlying import Underlying
from cierre.rules.adjustments import SIZE_STEP, AppliedAdjustment
from cierre.rules.money import EXACT, plain, round_to


def coming_actions(underlying: Underlying) -> list[ComingAction]:
    """Every action that has yet to go ex, with what it would do as things stand."""
    name = underlying.state.name
    share = underlying.state.share
    dividends = (known for known in share.actions.values() if known.action.kind == "cash_dividend")
    found = [
        ComingAction(
            replace(known.action, underlying=name, amount=known.amount), rehearsal.takes_effect(underlying, known)
        )
        for known in dividends
        if not (known.done or known.action.cancelled)
    ]
    with localcontext(EXACT):
        drafts = notices.drafts(underlying, rehearsal.waiting(underlying))
        applied = [each for opening in rehearsal.openings(underlying) for each in opening.applied]
        interest = _open_interest(underlying)
        for draft in drafts:
            known = share.actions[draft.action_id]
            places = [place for place, each in enumerate(applied) if each.action.action_id == draft.action_id]
            deliveries = [*_deliveries(underlying, applied[: places[0]], applied[places[0]])] if places else []
            held = [interest.get((each.old_symbol, each.old_expiry or each.expiry), 0) for each in draft.series]
            interest = interest | {
                (each.symbol, each.expiry): contracts * (each.position_multiple or 1)
                for each, contracts in zip(draft.series, held, strict=True)
            }
            close = share.close_before(known.turn[0])
            action = replace(known.action, underlying=name)  # It may have been sent under an alias.
            found.append(ComingAction(action, draft.takes_effect, draft, close and close.date, held, deliveries))
    return found


def _open_interest(underlying: Underlying) -> dict[tuple[str, dt.date], int]:
    positions.file_all_trades(underlying, always=True)
    return {(name, each.series.expiry): each.clearing.total.long for name, each in underlying.today.series_days.items()}


def _deliveries(
    underlying: Underlying, earlier: list[AppliedAdjustment], applied: AppliedAdjustment
) -> Iterator[DeliveryChange]:
    """Terms VII.2.d, for the deliveries that have been published and will not have been made by the ex-date."""
    name = underlying.state.name
    for day in underlying.state.days:
        for series_day in day.series_days.values():
            pending = series_day.clearing.deliveries.pending if series_day.clearing.deliveries else None
            if not (pending and delivery.is_pending(underlying, day, series_day) and pending.due >= applied.date):
                continue
            series = series_day.series
            contracts = sum(count for count in pending.contracts.values() if count > 0)
            old, new = (
                delivery_terms.of_one_contract(underlying, _across(day, later), series_day, pending.due)
                for later in (earlier, [*earlier, applied])
            )
            if old is None or new is None:  # It is all in cash, which no later action changes.
                continue
            for security, shares in new.shares.items():
                old_cash, cash = (None if security or each.unvalued else _to_show(each.cash) for each in (old, new))
                about = series.symbol, pending.due, contracts, security or name
                yield DeliveryChange(*about, old.shares.get(security, 0), shares, old_cash, cash)


def _to_show(cash: Decimal) -> Decimal:
    """Only an account's total is rounded to the centavo, so one contract's cash keeps two more decimals."""
    return plain(round_to(cash, SIZE_STEP), 2)


def _across(day: Day, later: list[AppliedAdjustment]) -> Day:
    return replace(day, adjustments=replace(day.adjustments, later=[*day.adjustments.later, *later]))
