"""Premiums and daily variation (options terms IV.2, futures IV.3)."""

from decimal import Decimal

from cierre.engine.state.snapshot import Book, Day, Fills, Phase
from cierre.engine.state.underlying import Underlying, position_multiple
from cierre.rules.money import to_centavos
from cierre_schemas import CashFlow


def add_fill(book: Book, account: str, bought: int, cost: Decimal, kind: str) -> None:
    fills = book.fills.get(account) or book.fills.setdefault(account, Fills())
    if kind == "at_settlement":
        fills.at_settlement_quantity += bought
        fills.at_settlement_cost += cost
    else:
        fills.quantity += bought
        fills.cost += cost


def inherit_unpriced(previous_day: Day, previous: Book, book: Book) -> None:
    """Trades of a day that never got a price are marked on the next day that does."""
    if book.series.kind == "future" and previous.price is None:
        multiple = position_multiple(previous_day, previous.series)
        for account, old in previous.fills.items():
            fills = book.fills.setdefault(account, Fills())
            # What the day paid before its price was withdrawn has been paid back.
            fills.quantity += (old.quantity + old.at_settlement_quantity) * multiple
            fills.cost += old.cost + old.at_settlement_cost


def note_carried(u: Underlying, book: Book) -> None:
    """What each account holds, less what it bought today, is what it held at the last price."""
    if book.series.kind == "future":
        held = u.holdings(book.series)
        book.carried = {account: holding.long - holding.short for account, holding in held.items()}
        for account, fills in book.fills.items():
            book.carried[account] = book.carried.get(account, 0) - fills.quantity - fills.at_settlement_quantity


def _owed(book: Book) -> dict[str, Decimal]:
    series, price = book.series, book.price
    if series.kind != "future":
        return {account: -fills.cost - fills.at_settlement_cost for account, fills in book.fills.items()}
    if price is None:
        return {}
    change = Decimal(0) if book.previous_price is None else (price - book.previous_price) * series.size
    owed = {account: contracts * change for account, contracts in book.carried.items()}
    # A trade at the settlement price is at that price however it is revised, so it varies by nothing today.
    for account, fills in book.fills.items():
        owed[account] = owed.get(account, 0) + fills.quantity * series.size * price - fills.cost
    return owed


def pay(u: Underlying, day: Day, book: Book) -> None:
    """Publishes what each account is owed for the day, less what it has been told already."""
    series = book.series
    if not (book.fills or book.carried) or (day.phase == Phase.LOCKED and series.expiry > day.date):
        return  # Once the next day has marked from this one's price, a change shows in no further cash.
    owed = to_centavos(_owed(book))
    value_date = u.calendar.after(day.date)
    for account in sorted(owed.keys() | book.paid.keys()):
        if cash := owed.get(account, 0) - book.paid.get(account, Decimal(0)):
            u.publish(
                CashFlow(
                    **u.stamp("cash_flow"),
                    symbol=series.symbol,
                    expiry=series.expiry,
                    date=day.date,
                    account=account,
                    kind="variation" if series.kind == "future" else "premium",
                    cash=cash,
                    value_date=value_date,
                    correction=account in book.paid,
                )
            )
    book.paid = owed
