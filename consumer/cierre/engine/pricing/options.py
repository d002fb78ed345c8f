"""The premiums of an underlying's options (options terms IV.3 and IV.5)."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import NamedTuple, TypeVar

from msgspec.structs import asdict

from cierre.engine.pricing import price_inputs
from cierre.engine.pricing.price_inputs import Price, no_price
from cierre.engine.state.snapshot import Book, Day, Phase, Series
from cierre.engine.state.underlying import Underlying
from cierre.rules import model, prices
from cierre.rules.money import round_to
from cierre_schemas import Dividend, PriceInputs

T = TypeVar("T")
R = TypeVar("R")


class _Pending(NamedTuple):
    """An option with all that its premium needs, but for a volatility."""

    book: Book
    inputs: PriceInputs
    option: model.Option


@cache
def _threads() -> tuple[ThreadPoolExecutor, int]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return ThreadPoolExecutor(cores, "cierre-tree"), cores


def _on_every_core(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """The compiled tree releases the GIL. Results keep their order, so cores change no output."""
    pool, cores = _threads()
    if cores == 1 or len(items) < 2 * cores:
        return [work(item) for item in items]
    shares = list(pool.map(lambda first: [work(item) for item in items[first::cores]], range(cores)))
    return [shares[index % cores][index // cores] for index in range(len(items))]


def option_prices(u: Underlying, day: Day, books: list[Book]) -> dict[str, Price]:
    """By symbol. The series are priced together, because one's volatility may come from its neighbours."""
    found: dict[str, Price] = {}
    pending: list[_Pending] = []
    rates: dict[int, Decimal] = {}
    for book in books:
        book.volatility = None
        prepared = _prepare(u, day, book, rates)
        if isinstance(prepared, Price):
            found[book.series.symbol] = prepared
        else:
            pending.append(prepared)
    _from_market(u, day, pending)
    _from_supplied(day, pending)
    _from_neighbours(pending)
    fallback = day.last_volatility if day.phase >= Phase.FINAL else u.state.last_volatility
    for book, inputs, _ in pending:
        if inputs.volatility is None and fallback:
            inputs.volatility, inputs.volatility_source = fallback.value, "last_supplied"
        book.volatility = inputs.volatility
        if inputs.volatility is None:
            found[book.series.symbol] = no_price(inputs, "a volatility")
    ready = [each for each in pending if each.inputs.volatility is not None]
    values = _on_every_core(lambda each: model.cached_value(each.option, float(each.inputs.volatility or 0)), ready)
    for (book, inputs, _), value in zip(ready, values, strict=True):
        found[book.series.symbol] = Price(model.premium(value, inputs.tick), "model", inputs)
    return found


def _prepare(u: Underlying, day: Day, book: Book, rates: dict[int, Decimal]) -> Price | _Pending:
    series, terms = book.series, day.terms[book.series.class_code]
    close, inputs = price_inputs.share_inputs(day, series, terms.tick)
    inputs.right, inputs.strike = "call" if series.kind == "call" else "put", series.strike
    if series.expiry == day.date:
        if close is None or series.strike is None:
            return Price(None, "none", inputs)
        return Price(round_to(prices.intrinsic(series.kind, series.strike, close), terms.tick), "expiry", inputs)
    curve = price_inputs.rate_curve(u, day, "options")
    if close is None or curve is None:
        return no_price(inputs, *inputs.missing or (), *(() if curve else ["a rate curve"]))
    inputs.days = days = (series.expiry - day.date).days
    if days not in rates:
        rates[days] = prices.interpolate(curve.points, days)
    inputs.rate, inputs.curve_date = rates[days], curve.date
    inputs.style, inputs.steps, inputs.dividend_model = series.style, terms.tree_steps, terms.dividend_model
    inputs.dividends = [
        Dividend(ex_date, amount, (ex_date - day.date).days)
        for ex_date, _, amount in price_inputs.forecast_dividends(u, day)
        if day.date < ex_date <= series.expiry
    ]
    option = model.Option.from_inputs(inputs)
    if option.dividends_exceed_share():
        return no_price(inputs, "a close above the dividends that are forecast")
    return _Pending(book, inputs, option)


def _from_market(u: Underlying, day: Day, pending: list[_Pending]) -> None:
    """Implied by the closing window, or else by the closing quote."""
    sources: dict[str, Callable[[Book, Decimal], tuple[Fraction, PriceInputs] | None]] = {
        "trades": lambda book, tick: price_inputs.window_average(day, book, tick),
        "quotes": lambda book, tick: price_inputs.closing_quote(u, day, book, tick),
    }
    for source, market_price in sources.items():
        asked = [
            (each, *found)
            for each in pending
            if each.inputs.volatility is None and (found := market_price(each.book, each.inputs.tick))
        ]
        implied = _on_every_core(lambda ask: model.implied_volatility(ask[0].option, float(ask[1])), asked)
        for ((book, inputs, _), premium, evidence), volatility in zip(asked, implied, strict=True):
            if volatility is None:
                message = (
                    f"No volatility up to {model.VOLATILITY_MAX:.0%} gives {book.series.symbol} the premium of its "
                    f"{source}, {round_to(premium, inputs.tick / 100)}: it has no time value, or too much. Passed over."
                )
                u.alert(day, "no_implied_volatility", message, book.series)
                continue
            for name, value in asdict(evidence).items():
                if value is not None:
                    setattr(inputs, name, value)
            inputs.volatility, inputs.volatility_source = volatility, source


def _from_supplied(day: Day, pending: list[_Pending]) -> None:
    for book, inputs, _ in pending:
        for source, volatility in (
            ("supplied_for_series", book.supplied_volatility.value if book.supplied_volatility else None),
            ("supplied_for_underlying", day.supplied_volatility.value if day.supplied_volatility else None),
            ("previous_day", book.previous_volatility),
        ):
            if inputs.volatility is None and volatility is not None:
                inputs.volatility, inputs.volatility_source = volatility, source


def _from_neighbours(pending: list[_Pending]) -> None:
    """Linear in strike within an expiry, on the same side if it has any; then linear in days across expiries."""
    known: dict[int, dict[str, dict[Decimal, Decimal]]] = defaultdict(lambda: defaultdict(dict))
    for book, inputs, _ in pending:
        if inputs.volatility is not None:
            known[inputs.days or 0][book.series.kind].setdefault(_strike(book.series), inputs.volatility)
    smiles = {
        days: {right: sorted(points.items()) for right, points in sides.items()}
        for days, sides in sorted(known.items())
    }
    for book, inputs, _ in pending:
        if inputs.volatility is None and smiles:
            days, series = inputs.days or 0, book.series
            across = [
                (
                    other,
                    prices.interpolate(sides.get(series.kind) or next(iter(sides.values())), _strike(series)),
                )
                for other, sides in smiles.items()
                if other == days or days not in smiles
            ]
            inputs.volatility = prices.interpolate(across, days)
            inputs.volatility_source = "neighbours_by_strike" if days in smiles else "neighbours_by_expiry"


def _strike(series: Series) -> Decimal:
    return series.strike or Decimal(0)


def alert_arbitrages(u: Underlying, day: Day, books: list[Book]) -> None:
    chains: dict[object, dict[Decimal, tuple[Series, Decimal]]] = defaultdict(dict)
    for book in books:
        series = book.series
        if book.price is not None:
            chain = series.expiry, series.kind, series.style, series.size, tuple(series.basket.items())
            chains[chain].setdefault(_strike(series), (series, book.price))
    for by_strike in chains.values():
        rows = [by_strike[strike] for strike in sorted(by_strike)]
        first = rows[0][0]
        premiums = [(_strike(series), premium) for series, premium in rows]
        for index, law in prices.arbitrages(first.kind, premiums, day.terms[first.class_code].tick):
            series, premium = rows[index]
            message = f"The premium of {series.symbol}, {premium}, breaks {law} across strikes."
            u.alert(day, f"arbitrage_{law}", message, series)
