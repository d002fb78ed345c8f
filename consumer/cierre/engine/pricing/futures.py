"""A future's settlement price (futures terms IV.4 and IV.5)."""

from decimal import Decimal

from cierre.engine.pricing import price_inputs
from cierre.engine.pricing.price_inputs import Price, no_price, rounded
from cierre.engine.state.series import Series
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules import prices
from cierre.rules.money import whole_ticks
from cierre_schemas import Dividend, PriceInputs, RateCurve


def future_price(underlying: Underlying, day: Day, series_day: SeriesDay) -> Price:
    series = series_day.series
    terms = day.terms[series_day.series.class_code]
    tick = terms.tick
    if series.expiry > day.date:
        if traded := price_inputs.window_average(day, series_day, tick):
            return rounded(traded.average, "trades", traded.inputs, terms)
        if quoted := price_inputs.closing_quote(underlying, day, series_day, tick):
            return rounded(quoted.average, "quotes", quoted.inputs, terms)
    close, inputs = price_inputs.share_inputs(day, series, tick)
    if series.expiry == day.date:
        if close is None:
            return Price(None, "none", inputs)
        as_it_is = not terms.rounds_expiry_price and whole_ticks(close, tick) is None
        return Price(close, "expiry", inputs) if as_it_is else rounded(close, "expiry", inputs, terms)
    curve = price_inputs.rate_curve(underlying, day, "futures")
    if close is None or curve is None:
        return no_price(inputs, *inputs.missing or (), *(() if curve else ["a rate curve"]))
    if terms.theoretical_only_if_untraded and any(
        trade.trade_id not in series_day.trading.cancelled for trade in reversed(series_day.trading.trades)
    ):
        inputs.note = (
            "The series traded before the closing window and has no usable quote. "
            "Its terms do not cover that case; the theoretical price is Cierre's choice."
        )
    return theoretical_price(underlying, day, series, close, curve, inputs)


def theoretical_price(
    underlying: Underlying, day: Day, series: Series, close: Decimal, curve: RateCurve, inputs: PriceInputs
) -> Price:
    terms = day.terms[series.class_code]
    by_pay_date = terms.dividends_by == "pay_date"
    dividends = [
        Dividend(ex_date, amount, days := (pay_date - day.date).days, prices.interpolate(curve.points, days))
        for ex_date, pay_date, amount, _ in price_inputs.forecast_dividends(underlying, day)
        if day.date < (pay_date if by_pay_date else ex_date) <= series.expiry
    ]
    inputs.days = (series.expiry - day.date).days
    inputs.rate = prices.interpolate(curve.points, inputs.days)
    inputs.curve_date = curve.date
    inputs.dividends = dividends
    value = prices.theoretical(close, dividends, inputs.rate, inputs.days)
    if value <= 0:
        return no_price(inputs, "a close above the dividends that are forecast")
    return rounded(value, "theoretical", inputs, terms)
