"""Who hands over shares and who pays (terms IV.1 and IV.2), and orders that change it (VII.2, VIII.2)."""

from decimal import Decimal

from msgspec.structs import replace

from cierre.engine.state.snapshot import Day, PendingDelivery, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection
from cierre.rules import adjustments
from cierre.rules.calendar import local, seconds_at
from cierre.rules.money import to_centavos
from cierre.rules.symbols import tidy
from cierre_schemas import Delivery, DeliveryOrder

DUE_AT = "13:00"
ORDER_DAYS_MAX = 366


def open_delivery(underlying: Underlying, day: Day, series_day: SeriesDay) -> PendingDelivery:
    due = underlying.calendar.after(day.date, day.terms[series_day.series.class_code].delivery_days)
    series_day.pending_delivery = PendingDelivery({}, due, in_cash=False)
    if order := underlying.state.delivery_orders.get(day.date):
        _obey(underlying, day, series_day, series_day.pending_delivery, order)
    return series_day.pending_delivery


def _obey(
    underlying: Underlying, day: Day, series_day: SeriesDay, pending_delivery: PendingDelivery, order: DeliveryOrder
) -> None:
    usual = underlying.calendar.after(day.date, day.terms[series_day.series.class_code].delivery_days)
    pending_delivery.due = max(usual, order.delivery_date or usual)
    pending_delivery.in_cash, pending_delivery.stale = bool(order.in_cash), True


def _per_contract(
    day: Day, series_day: SeriesDay, pending_delivery: PendingDelivery
) -> tuple[dict[str | None, int], Decimal] | None:
    """The whole shares that one contract brings its receiver, by security, and the cash. None if it needs a
    close that is not known."""
    series = series_day.series
    price = series.strike or series_day.price
    if price is None:
        return None
    size, basket = series.size, series.basket
    closes: dict[str | None, Decimal] = {name: close.value for name, close in day.basket_closes.items()}
    if day.close:
        closes[None] = day.close.value
    # Terms VII.2.d: shares still to be delivered follow an adjustment. Cash in their place does not.
    for applied in () if pending_delivery.in_cash else day.later_adjustments:
        action = applied.action
        if applied.date > pending_delivery.due:
            break
        if action.kind == "spin_off" and action.new and action.old:
            name = tidy(action.security or action.action_id)
            basket = adjustments.with_spin_off(basket, size, name, action.new, action.old)
            if action.price is not None:
                closes.setdefault(name, action.price)
        size = adjustments.adjusted_size(size, applied.factor)
        if None in closes:
            closes[None] *= applied.factor
    whole: dict[str | None, int] = {}
    cash = -price * series.size
    for security, shares in [(None, size), *basket.items()]:
        whole[security] = 0 if pending_delivery.in_cash else int(shares)
        if rest := shares - whole[security]:
            if security not in closes:
                return None
            cash += rest * closes[security]
    return whole, cash


def deliver(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    """Publishes the deliveries. One that changes is first reversed, so that an account's always add up."""
    pending_delivery, series = series_day.pending_delivery, series_day.series
    if pending_delivery is None or day.phase < Phase.FINAL or not (pending_delivery.stale or series.kind == "future"):
        return
    contracts = {account: count for account, count in sorted(pending_delivery.contracts.items()) if count}
    terms = _per_contract(day, series_day, pending_delivery) if contracts else ({}, Decimal(0))
    if terms is None:
        message = f"Deliveries of {series.symbol} wait for a close, at which their cash part is valued."
        underlying.alert(day, "delivery_waiting", message, series)
        return
    whole, cash = terms
    amounts = to_centavos({account: count * cash for account, count in contracts.items()})
    wanted = {
        (account, security): (
            count * shares,
            Decimal("0.00") if security else amounts[account],
            pending_delivery.due,
        )
        for account, count in contracts.items()
        for security, shares in whole.items()
        if shares or security is None
    }
    standing = []
    for old in pending_delivery.published:
        if wanted.get((old.account, old.security)) == (old.shares, old.cash, old.delivery_date):
            del wanted[old.account, old.security]
            standing.append(old)
        else:
            underlying.publish(
                replace(old, **underlying.stamp("delivery"), shares=-old.shares, cash=0 - old.cash, reverses=old.id)
            )
    for (account, security), (shares, amount, due) in wanted.items():
        standing.append(
            Delivery(
                **underlying.stamp("delivery"),
                symbol=series.symbol,
                expiry=series.expiry,
                date=day.date,
                account=account,
                shares=shares,
                cash=amount,
                delivery_date=due,
                security=security,
            )
        )
        underlying.publish(standing[-1])
    pending_delivery.published, pending_delivery.stale = standing, False


def _pending(underlying: Underlying, day: Day) -> list[tuple[SeriesDay, PendingDelivery]]:
    return [
        (series_day, pending_delivery)
        for series_day in day.series_days.values()
        if (pending_delivery := series_day.pending_delivery)
        and (pending_delivery.stale or underlying.state.clock <= seconds_at(pending_delivery.due, DUE_AT))
    ]


def redeliver(underlying: Underlying) -> None:
    """After an adjustment or a change of calendar: restates the deliveries that are not yet due."""
    for day in underlying.state.days:
        for series_day, pending_delivery in _pending(underlying, day):
            order = underlying.state.delivery_orders.get(day.date) or DeliveryOrder(
                local(underlying.state.clock), "", day.date, ""
            )
            _obey(underlying, day, series_day, pending_delivery, order)
            pending_delivery.due = underlying.calendar.on_or_after(pending_delivery.due).date
            deliver(underlying, day, series_day)


def delivery_order(underlying: Underlying, order: DeliveryOrder, time: float) -> None:
    date, due, day = order.date, order.delivery_date, underlying.day(order.date)
    if order.in_cash is None and due is None:
        raise Rejection("invalid_order", "a delivery order needs `in_cash` or `delivery_date`")
    if not underlying.calendar.is_business_day(date) or (date - underlying.today.date).days > ORDER_DAYS_MAX:
        raise Rejection("invalid_order", "`date` must be a business day, at most a year ahead")
    earliest = max(date, local(underlying.state.clock).date())
    if due and not (underlying.calendar.is_business_day(due) and 0 <= (due - earliest).days <= ORDER_DAYS_MAX):
        raise Rejection("invalid_order", f"`delivery_date` must be a business day within a year from {earliest}")
    pending = _pending(underlying, day) if day else []
    waiting = day and any(map(day.awaits_expiry, day.series_days.values()))
    if date < underlying.today.date and not pending and not waiting:
        raise Rejection("too_late", f"no delivery from {date} is still to be made")
    if known := underlying.state.delivery_orders.get(date):
        in_cash = known.in_cash if order.in_cash is None else order.in_cash
        order = replace(order, in_cash=in_cash, delivery_date=due or known.delivery_date)
    underlying.state.delivery_orders[date] = order
    if day:
        for series_day, pending_delivery in pending:
            _obey(underlying, day, series_day, pending_delivery, order)
            deliver(underlying, day, series_day)
