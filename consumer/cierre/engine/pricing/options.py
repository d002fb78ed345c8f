"""The premiums of an underlying's options (options terms IV.3 and IV.5)."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from functools import cache
from typing import NamedTuple, TypeVar

from msgspec.structs import asdict

from cierre.engine.pricing import official, price_inputs
from cierre.engine.pricing.price_inputs import Price, no_price
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules import model, prices
from cierre.rules.money import round_to
from cierre_schemas import Dividend, PriceInputs

Item = TypeVar("Item")
Result = TypeVar("Result")


class _AwaitingVolatility(NamedTuple):
    """An option with all that its premium needs, but for a volatility."""

    series_day: SeriesDay
    inputs: PriceInputs
    option: model.Option


@cache
def _threads() -> tuple[ThreadPoolExecutor, int]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return ThreadPoolExecutor(cores, "cierre-tree"), cores


def _on_every_core(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The compiled tree releases the GIL. Results keep their order, so cores change no output."""
    pool, cores = _threads()
    if cores == 1 or len(items) < 2 * cores:
        return [work(item) for item in items]
    shares = list(pool.map(lambda first: [work(item) for item in items[first::cores]], range(cores)))
    return [shares[index % cores][index // cores] for index in range(len(items))]


def option_prices(underlying: Underlying, day: Day, series_days: list[SeriesDay]) -> dict[str, Price]:
    """By symbol. The series are priced together, because one's volatility may come from its neighbours."""
    notes = _carry_official(underlying, day, series_days)
    found: dict[str, Price] = {}
    pending: list[_AwaitingVolatility] = []
    rates: dict[int, Decimal] = {}
    for series_day in series_days:
        series_day.pricing.volatility = None
        prepared = _prepare(underlying, day, series_day, rates)
        if isinstance(prepared, Price):
            found[series_day.series.symbol] = prepared
        else:
            pending.append(prepared)
    _from_market(underlying, day, pending)
    _from_supplied(day, pending)
    _from_neighbours(pending)
    fallback = day.references.last_volatility if day.phase >= Phase.FINAL else underlying.state.share.last_volatility
    for series_day, inputs, _ in pending:
        if inputs.volatility is None and fallback:
            inputs.volatility, inputs.volatility_source = fallback.value, "last_supplied"
        series_day.pricing.volatility, premium = inputs.volatility, series_day.pricing.official
        if inputs.volatility_source == "previous_day":
            inputs.note = notes.get(series_day.series.symbol)
        if inputs.volatility is None:
            hint = (
                f", or the close and curve of {premium.date} to imply one from an official premium" if premium else ""
            )
            found[series_day.series.symbol] = no_price(inputs, f"a volatility{hint}")
    ready = [each for each in pending if each.inputs.volatility is not None]
    values = _on_every_core(lambda each: model.cached_value(each.option, float(each.inputs.volatility or 0)), ready)
    for (series_day, inputs, _), value in zip(ready, values, strict=True):
        found[series_day.series.symbol] = Price(model.premium(value, inputs.tick), "model", inputs)
    return found


def _carry_official(underlying: Underlying, day: Day, series_days: list[SeriesDay]) -> dict[str, str]:
    """Gives a series that starts from an official premium that premium's volatility. Returns a note for each."""
    notes, asked = {}, []
    for series_day in series_days:
        if (premium := series_day.pricing.official) is None:
            continue
        if premium.volatility is not None:
            series_day.pricing.previous_volatility = premium.volatility
            notes[series_day.series.symbol] = f"The volatility is the one that the exchange gave for {premium.date}."
        elif option := official.option_then(underlying, day, series_day):
            asked.append((series_day, option, float(premium.price)))
            note = f"The volatility is implied by the official premium of {premium.date}, {premium.price}."
            notes[series_day.series.symbol] = note
    implied = _on_every_core(lambda each: model.implied_volatility(each[1], each[2]), asked)
    for (series_day, option, stated), volatility in zip(asked, implied, strict=True):
        if volatility is None and stated > model.cached_value(option, 1.0):
            series = series_day.series
            message = f"No volatility gives {series.symbol} an official premium as high as {stated}. Passed over."
            underlying.alert(day, "no_implied_volatility", message, series)
        series_day.pricing.previous_volatility = volatility  # With no time value there is none, and neighbours serve.
    return notes


def _prepare(
    underlying: Underlying, day: Day, series_day: SeriesDay, rates: dict[int, Decimal]
) -> Price | _AwaitingVolatility:
    series, terms = series_day.series, day.terms[series_day.series.class_code]
    close, inputs = price_inputs.share_inputs(day, series, terms.tick)
    inputs.right, inputs.strike = "call" if series.kind == "call" else "put", series.strike
    if series.expiry == day.date:
        if close is None or series.strike is None:
            return Price(None, "none", inputs)
        return Price(round_to(prices.intrinsic(series.kind, series.strike, close), terms.tick), "expiry", inputs)
    curve = price_inputs.rate_curve(underlying, day, "options")
    if close is None or curve is None:
        return no_price(inputs, *inputs.missing or (), *(() if curve else ["a rate curve"]))
    inputs.days = days = (series.expiry - day.date).days
    if days not in rates:
        rates[days] = prices.interpolate(curve.points, days)
    inputs.rate, inputs.curve_date = rates[days], curve.date
    inputs.style, inputs.steps, inputs.dividend_model = series.style, terms.tree_steps, terms.dividend_model
    inputs.dividends = [
        Dividend(ex_date, amount, (ex_date - day.date).days)
        for ex_date, _, amount, _ in price_inputs.forecast_dividends(underlying, day)
        if day.date < ex_date <= series.expiry
    ]
    option = model.Option.from_inputs(inputs)
    if option.dividends_exceed_share():
        return no_price(inputs, "a close above the dividends that are forecast")
    return _AwaitingVolatility(series_day, inputs, option)


def _from_market(underlying: Underlying, day: Day, pending: list[_AwaitingVolatility]) -> None:
    """Implied by the closing window, or else by the closing quote."""
    sources: dict[str, Callable[[SeriesDay, Decimal], price_inputs.MarketPrice | None]] = {
        "trades": lambda series_day, tick: price_inputs.window_average(day, series_day, tick),
        "quotes": lambda series_day, tick: price_inputs.closing_quote(underlying, day, series_day, tick),
    }
    for source, market_price in sources.items():
        asked = [
            (each, found)
            for each in pending
            if each.inputs.volatility is None and (found := market_price(each.series_day, each.inputs.tick))
        ]
        premiums = [(each.option, float(found.average)) for each, found in asked]
        implied = _on_every_core(lambda arguments: model.implied_volatility(*arguments), premiums)
        for ((series_day, inputs, _), (premium, evidence)), volatility in zip(asked, implied, strict=True):
            if volatility is None:
                message = (
                    f"No volatility up to {model.VOLATILITY_MAX:.0%} gives {series_day.series.symbol} the premium "
                    f"of its {source}, {round_to(premium, inputs.tick / 100)}: it has no time value, or too much. "
                    "Passed over."
                )
                underlying.alert(day, "no_implied_volatility", message, series_day.series)
                continue
            for name, value in asdict(evidence).items():
                if value is not None:
                    setattr(inputs, name, value)
            inputs.volatility, inputs.volatility_source = volatility, source


def _from_supplied(day: Day, pending: list[_AwaitingVolatility]) -> None:
    for series_day, inputs, _ in pending:
        supplied = day.references.series_volatilities.get(series_day.series.number)
        for source, volatility in (
            ("supplied_for_series", supplied.value if supplied else None),
            (
                "supplied_for_underlying",
                day.references.supplied_volatility.value if day.references.supplied_volatility else None,
            ),
            ("previous_day", series_day.pricing.previous_volatility),
        ):
            if inputs.volatility is None and volatility is not None:
                inputs.volatility, inputs.volatility_source = volatility, source


def _from_neighbours(pending: list[_AwaitingVolatility]) -> None:
    """Linear in strike within an expiry, on the same side if it has any; then linear in days across expiries."""
    known: dict[int, dict[str, dict[Decimal, Decimal]]] = defaultdict(lambda: defaultdict(dict))
    for series_day, inputs, _ in pending:
        if inputs.volatility is not None:
            known[inputs.days or 0][series_day.series.kind].setdefault(_strike(series_day.series), inputs.volatility)
    smiles = {
        days: {right: sorted(points.items()) for right, points in sides.items()}
        for days, sides in sorted(known.items())
    }
    for series_day, inputs, _ in pending:
        if inputs.volatility is None and smiles:
            days, series = inputs.days or 0, series_day.series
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


def alert_arbitrages(underlying: Underlying, day: Day, series_days: list[SeriesDay]) -> None:
    chains: dict[object, dict[Decimal, tuple[Series, Decimal]]] = defaultdict(dict)
    for series_day in series_days:
        series = series_day.series
        if series_day.price is not None:
            chain = series.expiry, series.kind, series.style, series.size, tuple(series.basket.items())
            chains[chain].setdefault(_strike(series), (series, series_day.price))
    for by_strike in chains.values():
        rows = [by_strike[strike] for strike in sorted(by_strike)]
        first, _ = rows[0]
        premiums = [(_strike(series), premium) for series, premium in rows]
        for index, law in prices.arbitrages(first.kind, premiums, day.terms[first.class_code].tick):
            series, premium = rows[index]
            message = f"The premium of {series.symbol}, {premium}, breaks {law} across strikes."
            underlying.alert(day, f"arbitrage_{law}", message, series)
