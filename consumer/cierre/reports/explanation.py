"""A price's arithmetic, step by step, from its published `inputs` alone."""

from decimal import Decimal
from fractions import Fraction

from cierre.rules import prices
from cierre.rules.model import Option
from cierre.rules.money import plain, round_to, whole_ticks
from cierre_schemas import PriceInputs, SettlementPrice

_SOURCES = {
    "trades": "implied by the closing window's average",
    "quotes": "implied by the closing quote",
    "supplied_for_series": "supplied today for this series",
    "supplied_for_underlying": "supplied today for the underlying",
    "previous_day": "this series' own, from the day before",
    "neighbours_by_strike": "interpolated from this expiry's other strikes",
    "neighbours_by_expiry": "interpolated from other expiries",
    "last_supplied": "the last one supplied for the underlying",
}
_ROUNDINGS = {
    "half_up": "To the nearest {}, ties up",
    "half_even": "To the nearest {}, ties to an even number of ticks",
    "down": "Down to a multiple of {}",
}


def _figure(value: Decimal | Fraction | float) -> str:
    return f"{plain(round_to(value, Decimal('1e-8')), 2):f}"


def _window(inputs: PriceInputs) -> list[str]:
    if not (inputs.turnover and inputs.volume):
        return []
    return [
        f"{inputs.trades} trades in the closing window, "
        f"{inputs.window_start:%H:%M:%S} to {inputs.window_end:%H:%M:%S}.",
        *(f"  {price} x {volume} = {price * volume}" for price, volume in inputs.volume_by_price or ()),
        f"Average = turnover / volume = {inputs.turnover} / {inputs.volume} = "
        + _figure(prices.trade_average(inputs.turnover, inputs.volume)),
    ]


def _quote(inputs: PriceInputs) -> list[str]:
    bid = inputs.bid
    bids = inputs.bid_quantity
    ask = inputs.ask
    asks = inputs.ask_quantity
    if not (bid and bids and ask and asks):
        return []
    return [
        f"The closing quote, of {inputs.quote_ts:%H:%M:%S}: {bids} bid at {bid}, {asks} offered at {ask}.",
        f"Each price takes the other side's quantity: ({bid} x {asks} + {ask} x {bids}) / ({bids} + {asks}) = "
        + _figure(prices.quote_average(bid, bids, ask, asks)),
    ]


def _share(price: SettlementPrice) -> list[str]:
    inputs = price.inputs
    steps = [f"The share closed at {inputs.close}."]
    if inputs.basket:
        parts = " + ".join(f"{part.shares} {part.security} x {part.close}" for part in inputs.basket)
        steps.append(f"With its basket: {inputs.close} + ({parts}) / {price.size} = {inputs.basket_close}")
    if inputs.rate is not None:
        steps.append(f"{inputs.days} days to expiry. The curve of {inputs.curve_date} gives {inputs.rate:f} for them.")
    return steps


def _theoretical(inputs: PriceInputs, close: Decimal) -> list[str]:
    dividends = inputs.dividends or []
    rate = inputs.rate or Decimal(0)
    days = inputs.days or 0
    steps = [
        f"Dividend going ex on {dividend.ex_date}: "
        f"{dividend.amount} / (1 + {dividend.rate:f} x {dividend.days} / 360) = "
        + _figure(prices.present_value([dividend]))
        for dividend in dividends
    ]
    value = prices.theoretical(close, dividends, rate, days)
    deducted = _figure(prices.present_value(dividends))
    return [*steps, f"({close} - {deducted}) x (1 + {rate:f} x {days} / 360) = {_figure(value)}"]


def _model(inputs: PriceInputs) -> list[str]:
    option = Option.from_inputs(inputs)
    return [
        "As a continuous rate: "
        f"ln(1 + {inputs.rate:f} x {inputs.days} / 360) x 365 / {inputs.days} = {_figure(option.rate)}",
        *(
            f"Dividend of {dividend.amount}, ex on {dividend.ex_date}, "
            f"in {dividend.days} days ({inputs.dividend_model})."
            for dividend in inputs.dividends or ()
        ),
        *_window(inputs),
        *_quote(inputs),
        f"Volatility {inputs.volatility:f}: {_SOURCES.get(inputs.volatility_source or '', 'given')}.",
        f"Cox-Ross-Rubinstein tree of {inputs.steps} steps over {inputs.days} / 365 years, for the "
        f"{str(inputs.style).capitalize()} {inputs.right} struck at {inputs.strike}.",
    ]


def explain(price: SettlementPrice, run_tree: bool = True) -> list[str]:
    """The steps, one to a line. `run_tree` values an option again to show its premium before rounding."""
    inputs = price.inputs
    close = inputs.basket_close or inputs.close or Decimal(0)
    match price.method:
        case "trades":
            steps = ["Futures terms IV.4.a: the closing window's weighted average.", *_window(inputs)]
        case "quotes":
            steps = ["Futures terms IV.4.b: nothing traded in the closing window.", *_quote(inputs)]
        case "theoretical":
            steps = ["Futures terms IV.4.c: no trade in the closing window, and no usable two-sided quote."]
            steps += _share(price) + _theoretical(inputs, close)
        case "model":
            steps = ["Options terms IV.5: the valuation model.", *_share(price), *_model(inputs)]
            if run_tree:
                from cierre.rules.model import tree_value

                steps.append(
                    f"The tree gives {_figure(tree_value(Option.from_inputs(inputs), float(inputs.volatility or 0)))}"
                )
            if inputs.rounding and inputs.volatility_source in ("trades", "quotes"):
                steps.append("That stands for the market's own figure above, which is the one rounded.")
        case "expiry" if price.strike:
            high, low = (close, price.strike) if price.kind == "call" else (price.strike, close)
            steps = ["Options terms IV.3: at expiry, the intrinsic value.", *_share(price)]
            steps.append(f"max({high} - {low}, 0) = {_figure(prices.intrinsic(price.kind, price.strike, close))}")
        case "expiry":
            steps = ["Futures terms IV.5: at expiry, the share's close.", *_share(price)]
            if price.price and whole_ticks(price.price, inputs.tick) is None:
                return [*steps, f"This class's terms do not round it: {price.price}"]
        case "override":
            return [
                f"Cierre had worked out {inputs.computed_price or 'no price'} (method: {inputs.computed_method}).",
                f"An override by {inputs.operator or 'an unnamed operator'} set {price.price}. "
                f"Its reason: {inputs.reason}",
            ]
        case _:
            return [f"There is no price. Missing: {'; '.join(inputs.missing or ())}."]
    return [
        *steps,
        *([inputs.note] if inputs.note else []),
        f"{_ROUNDINGS[inputs.rounding or 'half_up'].format(inputs.tick)}: {price.price}",
    ]
