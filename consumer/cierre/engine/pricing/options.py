"""The premiums of an underlying's options (options terms IV.3 and IV.5)."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction
from functools import cache
from itertools import groupby
from operator import attrgetter
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import asdict, replace

from cierre.codes import AlertCode
from cierre.engine.pricing import official, price_inputs
from cierre.engine.pricing.price_inputs import Price, no_price, rounded
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules import model, prices, symbols
from cierre.rules.money import round_to, to_tick
from cierre_schemas import Dividend, PriceInputs

Item = TypeVar("Item")
Result = TypeVar("Result")

_ARBITRAGE_CODES = {"monotonicity": AlertCode.ARBITRAGE_MONOTONICITY, "convexity": AlertCode.ARBITRAGE_CONVEXITY}


class _AwaitingVolatility(Struct, gc=False):
    """An option with all that its premium needs, but for a volatility."""

    series_day: SeriesDay
    inputs: PriceInputs
    #: One that differs at most in right and strike.
    like: model.Option
    #: The market's own premium, if the volatility is implied by one.
    market: Fraction | None = None

    @property
    def option(self) -> model.Option:
        return self.like._replace(call=self.inputs.right == "call", strike=float(self.inputs.strike or 0))


@cache
def _threads() -> tuple[ThreadPoolExecutor, int]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return ThreadPoolExecutor(cores, "cierre-tree"), cores


def _on_every_core(work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]) -> list[Result]:
    """Each core works on a part of the items: the compiled tree releases the GIL. Results keep their order, so cores
    change no output."""
    pool, cores = _threads()
    if cores == 1 or len(items) < 2 * cores:
        return work(items)
    parts = list(pool.map(work, [items[first::cores] for first in range(cores)]))
    return [parts[index % cores][index // cores] for index in range(len(items))]


def _implied(premiums: Sequence[tuple[model.Option, float]]) -> list[Decimal | None]:
    return [model.implied_volatility(option, premium) for option, premium in premiums]


def _premiums(ready: Sequence[_AwaitingVolatility]) -> list[Decimal]:
    premiums = []
    for (like, right, _), alike in groupby(ready, attrgetter("like", "inputs.right", "series_day.series.class_code")):
        chain = [each.inputs for each in alike]
        values = model.tree_values(
            like._replace(call=right == "call"),
            [float(inputs.strike or 0) for inputs in chain],
            [float(inputs.volatility or 0) for inputs in chain],
        )
        premiums += model.premiums(values, chain[0].tick, chain[0].rounding)
    return premiums


def option_prices(underlying: Underlying, day: Day, series_days: list[SeriesDay]) -> dict[str, Price]:
    """The premiums by symbol. They are worked out together, since a volatility may come from a neighbour."""
    notes = _carry_official(underlying, day, series_days)
    found, pending = _prepare_all(underlying, day, series_days)
    _from_market(underlying, day, pending)
    _from_supplied(day, pending)
    _from_neighbours(pending)
    fallback = day.references.last_volatility if day.phase >= Phase.FINAL else underlying.state.share.last_volatility
    ready = []
    for each in pending:
        series_day = each.series_day
        inputs = each.inputs
        if inputs.volatility is None and fallback:
            inputs.volatility = fallback.value
            inputs.volatility_source = "last_supplied"
        series_day.pricing.volatility = inputs.volatility
        if notes and inputs.volatility_source == "previous_day":
            inputs.note = notes.get(series_day.series.symbol)
        if inputs.volatility is None:
            premium = series_day.pricing.official
            hint = (
                f", or the close and curve of {premium.date} to imply one from an official premium" if premium else ""
            )
            found[series_day.series.symbol] = no_price(inputs, f"a volatility{hint}")
        elif (last := series_day.settlement.published) and last.method == "model" and last.inputs == inputs:
            found[series_day.series.symbol] = Price(last.price, "model", inputs)  # The inputs decide the premium.
        else:
            ready.append(each)
    for each, value in zip(ready, _on_every_core(_premiums, ready), strict=True):
        # The tree gives the market's premium back only nearly, and a hair less would be rounded down a whole tick.
        inputs = each.inputs
        exact = to_tick(each.market, inputs.tick, inputs.rounding) if each.market and inputs.rounding else value
        found[each.series_day.series.symbol] = Price(exact, "model", inputs)
    return found


def _carry_official(underlying: Underlying, day: Day, series_days: list[SeriesDay]) -> dict[str, str]:
    """Gives a series that starts from an official premium that premium's volatility. Returns a note for each."""
    notes = {}
    asked = []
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
    implied = _on_every_core(_implied, [(option, stated) for _, option, stated in asked])
    for (series_day, option, stated), volatility in zip(asked, implied, strict=True):
        if volatility is None and stated > model.cached_value(option, 1.0):
            series = series_day.series
            message = f"No volatility gives {series.symbol} an official premium as high as {stated}. Passed over."
            underlying.alert(day, AlertCode.NO_IMPLIED_VOLATILITY, message, series)
        series_day.pricing.previous_volatility = volatility  # With no time value there is none, and neighbours serve.
    return notes


def _prepare_all(
    underlying: Underlying, day: Day, series_days: list[SeriesDay]
) -> tuple[dict[str, Price], list[_AwaitingVolatility]]:
    """The prices that need no volatility, and the rest. An expiry's options differ only in right and strike, so all
    but the first are copies, unless they expire today or deliver a basket."""
    found = {}
    pending = []
    firsts: dict[object, Price | _AwaitingVolatility] = {}
    for series_day in series_days:
        series_day.pricing.volatility = None
        series = series_day.series
        is_alone = series.basket or series.expiry == day.date
        key = series.symbol if is_alone else (series.class_code, series.expiry, series.style)
        if (first := firsts.get(key)) is None:
            first = firsts[key] = _prepare(underlying, day, series_day)
        inputs = replace(first.inputs, right=series.kind, strike=series.strike)
        if isinstance(first, Price):
            found[series.symbol] = Price(first.value, first.method, inputs)
        else:
            pending.append(_AwaitingVolatility(series_day, inputs, first.like))
    return found, pending


def _prepare(underlying: Underlying, day: Day, series_day: SeriesDay) -> Price | _AwaitingVolatility:
    series = series_day.series
    terms = day.terms[series_day.series.class_code]
    close, inputs = price_inputs.share_inputs(day, series, terms.tick)
    inputs.right = "call" if series.kind == "call" else "put"
    inputs.strike = series.strike
    inputs.style = series.style if symbols.hides_style(series.symbol, series.style) else None
    if series.expiry == day.date:
        if close is None or series.strike is None:
            return Price(None, "none", inputs)
        return rounded(prices.intrinsic(series.kind, series.strike, close), "expiry", inputs, terms)
    curve = price_inputs.rate_curve(underlying, day, "options")
    if close is None or curve is None:
        return no_price(inputs, *inputs.missing or (), *(() if curve else ["a rate curve"]))
    inputs.days = days = (series.expiry - day.date).days
    inputs.rate = prices.interpolate(curve.points, days)
    inputs.curve_date = curve.date
    inputs.style = series.style
    inputs.rounding = price_inputs.rounding_of(terms)
    inputs.steps = terms.tree_steps
    inputs.dividend_model = terms.dividend_model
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
    """Takes the volatility that the closing window implies, or else the closing quote."""
    sources: dict[str, Callable[[SeriesDay, Decimal], price_inputs.MarketPrice | None]] = {
        "trades": lambda series_day, tick: price_inputs.window_average(day, series_day, tick),
        "quotes": lambda series_day, tick: price_inputs.closing_quote(underlying, day, series_day, tick),
    }
    active = [each for each in pending if each.series_day.pricing.window or each.series_day.trading.quote.bid]
    for source, market_price in sources.items():
        asked = [
            (each, found)
            for each in active
            if each.inputs.volatility is None and (found := market_price(each.series_day, each.inputs.tick))
        ]
        premiums = [(each.option, float(found.average)) for each, found in asked]
        implied = _on_every_core(_implied, premiums)
        for (each, (premium, evidence)), volatility in zip(asked, implied, strict=True):
            series_day = each.series_day
            inputs = each.inputs
            if volatility is None:
                message = (
                    f"No volatility up to {model.VOLATILITY_MAX:.0%} gives {series_day.series.symbol} the premium "
                    f"of its {source}, {round_to(premium, inputs.tick / 100)}: it has no time value, or too much. "
                    "Passed over."
                )
                underlying.alert(day, AlertCode.NO_IMPLIED_VOLATILITY, message, series_day.series)
                continue
            each.market = premium
            for name, value in asdict(evidence).items():
                if value is not None:
                    setattr(inputs, name, value)
            inputs.volatility = volatility
            inputs.volatility_source = source


def _from_supplied(day: Day, pending: list[_AwaitingVolatility]) -> None:
    by_series = day.references.series_volatilities
    for_all = day.references.supplied_volatility
    for each in pending:
        if (inputs := each.inputs).volatility is not None:
            continue
        if supplied := by_series.get(each.series_day.series.number):
            inputs.volatility = supplied.value
            inputs.volatility_source = "supplied_for_series"
        elif for_all:
            inputs.volatility = for_all.value
            inputs.volatility_source = "supplied_for_underlying"
        elif (previous := each.series_day.pricing.previous_volatility) is not None:
            inputs.volatility = previous
            inputs.volatility_source = "previous_day"


def _from_neighbours(pending: list[_AwaitingVolatility]) -> None:
    """Interpolates in strike within an expiry, on the same side if it has any, and then in days across expiries."""
    if not (lacking := [each for each in pending if each.inputs.volatility is None]):
        return
    known: dict[int, dict[str, dict[Decimal, Decimal]]] = defaultdict(lambda: defaultdict(dict))
    for each in pending:
        series = each.series_day.series
        inputs = each.inputs
        if inputs.volatility is not None:
            known[inputs.days or 0][series.kind].setdefault(_strike(series), inputs.volatility)
    smiles = {
        days: {right: sorted(points.items()) for right, points in sides.items()}
        for days, sides in sorted(known.items())
    }
    for each in lacking if smiles else ():
        series = each.series_day.series
        inputs = each.inputs
        days = each.inputs.days or 0
        across = [
            (other, prices.interpolate(sides.get(series.kind) or next(iter(sides.values())), _strike(series)))
            for other, sides in smiles.items()
            if other == days or days not in smiles
        ]
        inputs.volatility = prices.interpolate(across, days)
        inputs.volatility_source = "neighbours_by_strike" if days in smiles else "neighbours_by_expiry"


def _strike(series: Series) -> Decimal:
    return series.strike or Decimal(0)


def alert_arbitrages(underlying: Underlying, day: Day, series_days: list[SeriesDay]) -> None:
    """`series_days` are in order of strike within each expiry and right."""
    chains: dict[object, tuple[list[Series], list[tuple[Decimal, Decimal]]]] = defaultdict(lambda: ([], []))
    for series_day in series_days:
        series = series_day.series
        published = series_day.settlement.published
        if published and published.price is not None and series.strike is not None:
            basket = tuple(series.basket.items()) if series.basket else ()
            chain, premiums = chains[series.expiry, series.kind, series.style, series.size, basket]
            if not chain or chain[-1].strike != series.strike:
                chain.append(series)
                premiums.append((series.strike, published.price))
    for chain, premiums in chains.values():
        for index, law in prices.arbitrages(chain[0].kind, premiums, day.terms[chain[0].class_code].tick):
            message = f"The premium of {chain[index].symbol}, {premiums[index][1]}, breaks {law} across strikes."
            underlying.alert(day, _ARBITRAGE_CODES[law], message, chain[index])
