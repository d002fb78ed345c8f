"""Challenges and overrides (futures terms IV.4, last paragraph)."""

from msgspec.structs import replace

from cierre.engine import settlement
from cierre.engine.pricing.price_inputs import Price
from cierre.engine.state.snapshot import Book, Day, Phase
from cierre.engine.state.underlying import Underlying
from cierre.intake.numbers import in_ticks
from cierre.intake.rejections import Rejection
from cierre.rules.symbols import tidy
from cierre_schemas import PriceChallenge, PriceInputs, PriceOverride


def _settled_book(u: Underlying, day: Day, symbol: str) -> Book:
    book = u.book(day, symbol)
    if day.phase < Phase.PRELIMINARY:
        raise Rejection("too_early", f"the prices of {day.date} have not been worked out yet")
    return book


def _republish(u: Underlying, day: Day, book: Book) -> None:
    """Publishes the computed price that stands, under the book's new challenge or override."""
    last = book.published
    if last is None:
        price = Price(None, "none", PriceInputs(day.terms[book.series.class_code].tick))
    elif last.method == "override":
        price = Price(last.inputs.computed_price, last.inputs.computed_method or "none", last.inputs)
    else:
        price = Price(last.price, last.method, last.inputs)
    settlement.publish(u, day, book, price)
    settlement.clear(u, day, [book])


def challenge(u: Underlying, record: PriceChallenge, time: float) -> None:
    day = u.revisable_day(record.date)
    book = _settled_book(u, day, record.symbol)
    book.challenged = True
    u.alert(
        day,
        "price_challenged",
        f"The price of {book.series.symbol} for {day.date} is challenged.",
        book.series,
    )
    _republish(u, day, book)


def override(u: Underlying, record: PriceOverride, time: float) -> None:
    day = u.day(record.date)
    held = day.books.get(tidy(record.symbol)) if day else None
    if not (day and held and held.challenged):
        day = u.revisable_day(record.date)
    book = _settled_book(u, day, record.symbol)
    if book.override and book.override.ts > record.ts:
        raise Rejection("superseded", "a newer override of this price has been applied")
    if record.price is not None:
        in_ticks(record.price, "price", day.terms[book.series.class_code].tick, int(book.series.kind == "future"))
    elif book.price is not None:
        record = replace(record, price=book.price)
    else:
        raise Rejection("no_price", f"{book.series.symbol} has no price to uphold; give one in `price`")
    book.challenged, book.override = False, record
    _republish(u, day, book)
