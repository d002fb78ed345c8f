"""Option values and implied volatilities (options terms IV.5). Floats live here and in the tree only."""

import math
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from cierre.rules.money import EXACT, plain, round_to, to_tick
from cierre_schemas import PriceInputs
from cierre_schemas.fields import Rounding

VOLATILITY_MAX = 5
#: Implied volatilities are rounded before use, so that the figure in a premium's inputs is the one used.
VOLATILITY_STEP = Decimal("1e-10")


class Option(NamedTuple):
    """`rate` is continuous. `dividends` are (years to the ex-date, amount)."""

    call: bool
    american: bool
    spot: float
    strike: float
    years: float
    rate: float
    dividends: tuple[tuple[float, float], ...] = ()
    escrowed: bool = True
    steps: int = 1000

    @classmethod
    def from_inputs(cls, inputs: PriceInputs) -> "Option":
        """The option that a premium's published `inputs` describe."""
        days = inputs.days or 0
        return cls(
            call=inputs.right == "call",
            american=inputs.style == "american",
            spot=float(inputs.basket_close or inputs.close or 0),
            strike=float(inputs.strike or 0),
            years=days / 365,
            rate=math.log1p(float(inputs.rate or 0) * days / 360) * 365 / days,
            dividends=tuple((dividend.days / 365, float(dividend.amount)) for dividend in inputs.dividends or ()),
            escrowed=inputs.dividend_model == "escrowed",
            steps=inputs.steps or 0,
        )

    def dividends_exceed_share(self) -> bool:
        return sum(amount * math.exp(-self.rate * years) for years, amount in self.dividends) >= self.spot


@lru_cache(maxsize=64)
def _dividend_arrays(
    dividends: tuple[tuple[float, float], ...], steps: int, years: float, rate: float
) -> tuple[Any, Any, Any]:
    """Times, amounts and the escrow at each step, which all the options of an expiry share."""
    import numpy as np

    from cierre.rules import tree

    times = np.array([time for time, _ in dividends], dtype=np.float64)
    amounts = np.array([amount for _, amount in dividends], dtype=np.float64)
    return times, amounts, tree.escrow_by_step(steps, years, rate, times, amounts)


def _flat(option: Option) -> tuple[Any, ...]:
    """The tree's arguments, of the one set of types that it is compiled for."""
    call, american, spot, strike, years, rate, dividends, escrowed, steps = option
    sign = 1.0 if call else -1.0
    years = float(years)
    rate = float(rate)
    if dividends:
        times, amounts, escrow = _dividend_arrays(tuple(dividends), steps, years, rate)
    else:  # An escrow of nothing is the same for every expiry and rate.
        times, amounts, escrow = _dividend_arrays((), steps, 1.0, 0.0)
    return float(spot), float(strike), sign, american, steps, years, rate, times, amounts, escrowed, escrow


def tree_value(option: Option, volatility: float) -> float:
    from cierre.rules import tree

    return tree.value(float(volatility), *_flat(option))


def tree_values(like: Option, strikes: list[float], volatilities: list[float]) -> list[float]:
    """The `tree_value` of options that differ from `like` only in strike, at less cost."""
    import numpy as np

    from cierre.rules import tree

    spot, _, *rest = _flat(like)
    values: list[float] = tree.chain_values(
        np.array(volatilities, dtype=np.float64), spot, np.array(strikes, dtype=np.float64), *rest
    ).tolist()
    return values


#: A day's official premiums are checked again at each late record and at the end of the day.
cached_value = lru_cache(maxsize=16_384)(tree_value)


@lru_cache(maxsize=16_384)
def implied_volatility(option: Option, premium: float) -> Decimal | None:
    """The volatility that gives this premium, or None if it has no time value or needs over VOLATILITY_MAX."""
    from cierre.rules import tree

    found = tree.implied(premium, float(VOLATILITY_MAX), _flat(option))
    return None if math.isnan(found) else plain(round_to(found, VOLATILITY_STEP))


def premium(value: float, tick: Decimal, rounding: Rounding | None = None) -> Decimal:
    """Rounds the tree's value, first shedding the float noise that would decide a tie such as 0.125."""
    return to_tick(Decimal(f"{value:.9f}"), tick, rounding)


def premiums(values: list[float], tick: Decimal, rounding: Rounding | None = None) -> list[Decimal]:
    """The `premium` of each. Floats are exact enough for a value that is nowhere near a tie."""
    if rounding == "down":
        return [premium(value, tick, rounding) for value in values]
    size = float(tick)
    found = []
    for value in values:
        ticks = round(value / size)
        is_clear = abs(value - ticks * size) < size / 2 - 1e-9 - 1e-14 * abs(value)
        found.append(EXACT.multiply(ticks, tick) if is_clear else premium(value, tick, rounding))
    return found
