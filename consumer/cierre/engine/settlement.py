"""Publishes prices when they are first known and whenever they change, and all that follows from them."""

from cierre.engine.clearing import cash_flows, delivery, exercise, positions
from cierre.engine.pricing.futures import future_price
from cierre.engine.pricing.options import alert_arbitrages, option_prices
from cierre.engine.pricing.price_inputs import Price
from cierre.engine.state.snapshot import Book, Day, Phase, Published
from cierre.engine.state.underlying import Underlying
from cierre.rules.money import round_to
from cierre_schemas import PriceInputs, SettlementPrice
from cierre_schemas.fields import PriceStatus


def revise(u: Underlying, day: Day, touched: Book | None = None) -> None:
    """Prices the day again, or as much of it as a change to `touched` can reach."""
    if day.phase < Phase.PRELIMINARY:
        return
    if touched is None:
        books = list(day.books.values())
    elif touched.series.kind == "future":
        books = [touched]
    else:
        books = [book for book in day.books.values() if book.series.kind != "future"]
    if day.phase == Phase.LOCKED:
        books = [book for book in books if day.awaits_expiry(book)]
    books.sort(
        key=lambda book: (
            book.series.strike is not None,
            book.series.expiry,
            book.series.kind,
            book.series.strike,
        )
    )
    options = [book for book in books if book.series.kind != "future"]
    premiums = option_prices(u, day, options) if options else {}
    for book in books:
        publish(u, day, book, premiums.get(book.series.symbol) or future_price(u, day, book))
    alert_arbitrages(u, day, options)
    clear(u, day, books)


def publish(u: Underlying, day: Day, book: Book, price: Price) -> None:
    series, last = book.series, book.published
    if book.override and book.override.price is not None:
        tick = price.inputs.tick
        inputs = PriceInputs(
            tick, computed_price=price.value, computed_method=price.method, reason=book.override.reason
        )
        price = Price(round_to(book.override.price, tick), "override", inputs)
    final = day.phase >= Phase.FINAL
    status: PriceStatus = "final" if final and not book.challenged else "preliminary"
    if price.value is None and final:
        message = f"{series.symbol} has no price for {day.date}. Missing: {'; '.join(price.inputs.missing or ())}."
        u.alert(day, "no_price", message, series)
    if last is None:
        if price.value is None and not final:
            return
        revision = 0
    elif (price.value, price.method) != (last.price, last.method) or (last.status, status) == (
        "final",
        "preliminary",
    ):
        revision = last.revision + 1
        u.counts.revised += 1
    elif status != last.status:
        revision = last.revision
    else:
        return
    book.published = Published(price.value, price.method, status, revision, price.inputs)
    if price.value is not None:
        book.prices_published.append(price.value)
    if not book.expired and day is u.today:
        book.open_interest = positions.open_interest(u, series)
    u.publish(
        SettlementPrice(
            **u.stamp("settlement_price"),
            symbol=series.symbol,
            expiry=series.expiry,
            date=day.date,
            price=price.value,
            method=price.method,
            status=status,
            revision=revision,
            kind=series.kind,
            size=series.size,
            open_interest=book.open_interest,
            inputs=price.inputs,
            strike=series.strike,
            previous_price=book.previous_price,
        )
    )


def clear(u: Underlying, day: Day, books: list[Book]) -> None:
    """Once the day is final: brings its expiries, cash flows and deliveries in line with its prices."""
    if day.phase >= Phase.FINAL:
        for book in books:
            if book.series.expiry == day.date:
                exercise.expire(u, day, book)
            cash_flows.pay(u, day, book)
            delivery.deliver(u, day, book)
