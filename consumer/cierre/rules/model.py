"""Option values and implied volatilities (options terms IV.5). Floats live here and in the tree only."""

import math
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from cierre.rules.money import plain, round_to
from cierre_schemas import PriceInputs

VOLATILITY_MAX = 5
#: Implied volatilities are rounded before use, so that the figure in a premium's inputs is the one used.
VOLATILITY_STEP = Decimal("1e-10")
#: Time value below this is rounding noise, from which no volatility can be told.
TIME_VALUE_MIN = 1e-7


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
            dividends=tuple((d.days / 365, float(d.amount)) for d in inputs.dividends or ()),
            escrowed=inputs.dividend_model == "escrowed",
            steps=inputs.steps or 0,
        )

    def dividends_exceed_share(self) -> bool:
        return sum(amount * math.exp(-self.rate * years) for years, amount in self.dividends) >= self.spot


def tree_value(option: Option, volatility: float) -> float:
    import numpy as np

    from cierre.rules import tree

    return tree.value(
        float(option.spot),
        float(option.strike),
        1.0 if option.call else -1.0,
        option.american,
        option.steps,
        float(option.years),
        float(option.rate),
        float(volatility),
        np.array([years for years, _ in option.dividends], dtype=np.float64),
        np.array([amount for _, amount in option.dividends], dtype=np.float64),
        option.escrowed,
    )


#: A chain is priced again at each late record and at the end of the day, mostly from unchanged inputs.
cached_value = lru_cache(maxsize=16_384)(tree_value)


@lru_cache(maxsize=16_384)
def implied_volatility(option: Option, premium: float) -> Decimal | None:
    """None when no volatility up to VOLATILITY_MAX gives this premium: it has no time value, or too much."""
    low, low_gap = 0.0, tree_value(option, 0.0) - premium
    if low_gap > -TIME_VALUE_MIN:
        return None
    for high in (0.25, 0.6, 1.5, VOLATILITY_MAX):
        if (high_gap := tree_value(option, high) - premium) >= 0:
            break
        low, low_gap = high, high_gap
    else:
        return None
    # False position, halving the weight of an end that stays put (the Illinois method).
    moved = 0
    for _ in range(100):
        guess = (low * high_gap - high * low_gap) / (high_gap - low_gap)
        gap = tree_value(option, guess) - premium
        if abs(gap) < 1e-9 or high - low < 1e-11:
            break
        if gap < 0:
            low, low_gap, high_gap, moved = guess, gap, high_gap / (2 if moved < 0 else 1), -1
        else:
            high, high_gap, low_gap, moved = guess, gap, low_gap / (2 if moved > 0 else 1), 1
    return plain(round_to(guess, VOLATILITY_STEP))


def premium(value: float, tick: Decimal) -> Decimal:
    """Rounds the tree's value, first shedding the float noise that would decide a tie such as 0.125."""
    return round_to(Decimal(f"{value:.9f}"), tick)
