"""Orders to deliver in cash, or later (futures terms VII.2, options VIII.2)."""

import datetime as dt
from bisect import insort
from operator import attrgetter

from cierre.codes import AlertCode, RejectCode
from cierre.engine.clearing import delivery, delivery_terms, due_dates
from cierre.engine.state.clearing import KeptOrder
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection
from cierre.text import named
from cierre_schemas import DeliveryOrder

ORDER_DAYS_MAX = 366
ORDERS_MAX = 10_000


def delivery_order(underlying: Underlying, order: DeliveryOrder, time: float) -> None:
    _check_fields(underlying, order)
    kept = KeptOrder(order, not underlying.calendar.is_business_day(order.date))
    reached = [
        (day, series_day)
        for day in underlying.state.days
        for series_day in day.series_days.values()
        if delivery_terms.applies(kept, day, series_day)
    ]
    if order.date < underlying.today.date and not _is_in_time(underlying, order, reached):
        raise Rejection(RejectCode.TOO_LATE, f"no delivery from {order.date} is still to be made")
    orders = underlying.state.clearing.delivery_orders
    if _is_superseded(order, orders):
        raise Rejection(RejectCode.SUPERSEDED, f"a newer order for {order.date} has been applied")
    if len(orders) >= ORDERS_MAX:
        raise Rejection(RejectCode.LIMIT_EXCEEDED, f"an underlying has {ORDERS_MAX} delivery orders at most")
    insort(orders, kept, key=attrgetter("order.ts"))
    for day, series_day in reached:
        delivery.deliver(underlying, day, series_day)
    _alert_if_some_stand(underlying, order, reached)


def _alert_if_some_stand(underlying: Underlying, order: DeliveryOrder, reached: list[tuple[Day, SeriesDay]]) -> None:
    """One day's futures and options fall due on different days, so an order can be in time for only some."""
    days = {day.date: day for day, _ in reached}
    symbols = [symbol for day in days.values() for symbol in day.delivered]
    for day, series_day in reached:
        made = series_day.clearing.deliveries.made if series_day.clearing.deliveries else []
        is_late = any(order.ts.timestamp() > due_dates.falls_due_at(day, each.due) for each in made)
        if is_late or (made and order.delivery_date):
            symbols.append(series_day.series.symbol)
    if symbols:
        message = (
            f"The order for {order.date} came too late for the deliveries of {named(symbols)}, which had fallen due. "
            "No difference has been published for that."
        )
        underlying.alert(underlying.today, AlertCode.DELIVERY_AFFECTED, message)


def _check_fields(underlying: Underlying, order: DeliveryOrder) -> None:
    calendar = underlying.calendar
    due = order.delivery_date
    if order.in_cash is None and due is None:
        raise Rejection(RejectCode.INVALID_ORDER, "a delivery order needs `in_cash` or `delivery_date`")
    if order.in_cash is False and all(terms.settlement == "cash" for terms in underlying.today.terms.values()):
        raise Rejection(RejectCode.INVALID_ORDER, "the share's classes settle in cash, and never deliver shares")
    can_deliver = calendar.is_business_day(order.date) or order.date in _former_expiries(underlying)
    if not can_deliver or (order.date - underlying.today.date).days > ORDER_DAYS_MAX:
        raise Rejection(RejectCode.INVALID_ORDER, "`date` must be a business day, at most a year ahead")
    earliest = max(order.date, due_dates.today(underlying))
    if due and not (calendar.is_business_day(due) and 0 <= (due - earliest).days <= ORDER_DAYS_MAX):
        message = f"`delivery_date` must be a business day within a year from {earliest}"
        raise Rejection(RejectCode.INVALID_ORDER, message)


def _is_superseded(order: DeliveryOrder, orders: list[KeptOrder]) -> bool:
    """Whether newer orders for the same date have decided all that this one asks for."""
    newer = [known for known, _ in orders if known.date == order.date and known.ts > order.ts]
    cash_decided = order.in_cash is None or any(known.in_cash is not None for known in newer)
    date_decided = order.delivery_date is None or any(known.delivery_date for known in newer)
    return cash_decided and date_decided


def _is_in_time(underlying: Underlying, order: DeliveryOrder, reached: list[tuple[Day, SeriesDay]]) -> bool:
    if any(day.awaits_expiry(each) or delivery.is_pending(underlying, day, each) for day, each in reached):
        return True
    # While the day can be revised a late record may still bring a delivery, and one that was made can be corrected.
    revisable = [(day, each.clearing.deliveries) for day, each in reached if day.phase < Phase.LOCKED]
    made_at = [
        due_dates.falls_due_at(day, instalment.due)
        for day, deliveries in revisable
        if deliveries
        for instalment in (*deliveries.made, deliveries.pending)
        if instalment
    ]
    if made_at:
        return order.in_cash is not None and order.ts.timestamp() <= max(made_at)
    return bool(revisable)


def _former_expiries(underlying: Underlying) -> set[dt.date]:
    """The dates on which some series was to expire, and which an order may therefore name."""
    kept = [series_day.series for day in underlying.state.days for series_day in day.series_days.values()]
    dates = {former.date for series in kept + underlying.live_series() for former in series.former_expiries}
    for known in underlying.state.share.actions.values():
        if known.action.kind == "early_expiry" and not known.done:
            dates |= {known.action.ex_date, known.turn[0], *(former.date for former in known.former_dates)}
    late = (each.action for each in underlying.state.share.late_notices.values())
    dates |= {action.ex_date for action in late if action.kind == "early_expiry"}
    return dates


def forget_spent(underlying: Underlying) -> None:
    clearing = underlying.state.clearing
    oldest = underlying.state.days[0].date
    if any(order.date < oldest for order, _ in clearing.delivery_orders):
        former = _former_expiries(underlying)
        clearing.delivery_orders = [
            kept for kept in clearing.delivery_orders if kept.order.date >= oldest or kept.order.date in former
        ]
