"""Who hands over shares and who pays (terms IV.1 and IV.2), and orders that change it (VII.2, VIII.2)."""

from decimal import Decimal

from msgspec.structs import replace

from cierre.engine.state.snapshot import Book, Consignment, Day, Phase
from cierre.engine.state.underlying import Underlying
from cierre.intake.rejections import Rejection
from cierre.rules import adjustments
from cierre.rules.calendar import local, seconds_at
from cierre.rules.money import to_centavos
from cierre.rules.symbols import tidy
from cierre_schemas import Delivery, DeliveryOrder

DUE_AT = "13:00"
ORDER_DAYS_MAX = 366


def consign(u: Underlying, day: Day, book: Book) -> Consignment:
    due = u.calendar.after(day.date, day.terms[book.series.class_code].delivery_days)
    book.consignment = Consignment({}, due, in_cash=False)
    if order := u.state.delivery_orders.get(day.date):
        _obey(u, day, book, book.consignment, order)
    return book.consignment


def _obey(u: Underlying, day: Day, book: Book, consignment: Consignment, order: DeliveryOrder) -> None:
    usual = u.calendar.after(day.date, day.terms[book.series.class_code].delivery_days)
    consignment.due = max(usual, order.delivery_date or usual)
    consignment.in_cash, consignment.stale = bool(order.in_cash), True


def _per_contract(day: Day, book: Book, consignment: Consignment) -> tuple[dict[str | None, int], Decimal] | None:
    """The whole shares that one contract brings its receiver, by security, and the cash. None if it needs a
    close that is not known."""
    series = book.series
    price = series.strike or book.price
    if price is None:
        return None
    size, basket = series.size, series.basket
    closes: dict[str | None, Decimal] = {name: close.value for name, close in day.basket_closes.items()}
    if day.close:
        closes[None] = day.close.value
    # Terms VII.2.d: shares still to be delivered follow an adjustment. Cash in their place does not.
    for applied in () if consignment.in_cash else day.later:
        action = applied.action
        if applied.date > consignment.due:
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
        whole[security] = 0 if consignment.in_cash else int(shares)
        if rest := shares - whole[security]:
            if security not in closes:
                return None
            cash += rest * closes[security]
    return whole, cash


def deliver(u: Underlying, day: Day, book: Book) -> None:
    """Publishes the deliveries. One that changes is first reversed, so that an account's always add up."""
    consignment, series = book.consignment, book.series
    if consignment is None or day.phase < Phase.FINAL or not (consignment.stale or series.kind == "future"):
        return
    contracts = {account: count for account, count in sorted(consignment.contracts.items()) if count}
    terms = _per_contract(day, book, consignment) if contracts else ({}, Decimal(0))
    if terms is None:
        message = f"Deliveries of {series.symbol} wait for a close, at which their cash part is valued."
        u.alert(day, "delivery_waiting", message, series)
        return
    whole, cash = terms
    amounts = to_centavos({account: count * cash for account, count in contracts.items()})
    wanted = {
        (account, security): (
            count * shares,
            Decimal("0.00") if security else amounts[account],
            consignment.due,
        )
        for account, count in contracts.items()
        for security, shares in whole.items()
        if shares or security is None
    }
    standing = []
    for old in consignment.published:
        if wanted.get((old.account, old.security)) == (old.shares, old.cash, old.delivery_date):
            del wanted[old.account, old.security]
            standing.append(old)
        else:
            u.publish(replace(old, **u.stamp("delivery"), shares=-old.shares, cash=0 - old.cash, reverses=old.id))
    for (account, security), (shares, amount, due) in wanted.items():
        standing.append(
            Delivery(
                **u.stamp("delivery"),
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
        u.publish(standing[-1])
    consignment.published, consignment.stale = standing, False


def _pending(u: Underlying, day: Day) -> list[tuple[Book, Consignment]]:
    return [
        (book, consignment)
        for book in day.books.values()
        if (consignment := book.consignment)
        and (consignment.stale or u.state.clock <= seconds_at(consignment.due, DUE_AT))
    ]


def redeliver(u: Underlying) -> None:
    """After an adjustment or a change of calendar: restates the deliveries that are not yet due."""
    for day in u.state.days:
        for book, consignment in _pending(u, day):
            order = u.state.delivery_orders.get(day.date) or DeliveryOrder(local(u.state.clock), "", day.date, "")
            _obey(u, day, book, consignment, order)
            consignment.due = u.calendar.on_or_after(consignment.due)[0]
            deliver(u, day, book)


def delivery_order(u: Underlying, order: DeliveryOrder, time: float) -> None:
    date, due, day = order.date, order.delivery_date, u.day(order.date)
    if order.in_cash is None and due is None:
        raise Rejection("invalid_order", "a delivery order needs `in_cash` or `delivery_date`")
    if not u.calendar.is_business_day(date) or (date - u.today.date).days > ORDER_DAYS_MAX:
        raise Rejection("invalid_order", "`date` must be a business day, at most a year ahead")
    earliest = max(date, local(u.state.clock).date())
    if due and not (u.calendar.is_business_day(due) and 0 <= (due - earliest).days <= ORDER_DAYS_MAX):
        raise Rejection("invalid_order", f"`delivery_date` must be a business day within a year from {earliest}")
    pending = _pending(u, day) if day else []
    waiting = day and any(map(day.awaits_expiry, day.books.values()))
    if date < u.today.date and not pending and not waiting:
        raise Rejection("too_late", f"no delivery from {date} is still to be made")
    if known := u.state.delivery_orders.get(date):
        in_cash = known.in_cash if order.in_cash is None else order.in_cash
        order = replace(order, in_cash=in_cash, delivery_date=due or known.delivery_date)
    u.state.delivery_orders[date] = order
    if day:
        for book, consignment in pending:
            _obey(u, day, book, consignment, order)
            deliver(u, day, book)
