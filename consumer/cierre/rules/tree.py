"""The Cox-Ross-Rubinstein tree, compiled. Importing this module loads numba.

Nodes alternate between two fixed grids of share prices, one for even steps and one for odd, so that a step
is one pass over contiguous memory, which the compiler vectorises. There is no `fastmath`: the arithmetic is
done in the order written.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., object])

#: Nodes further out than this many standard deviations are reached once in 10^12 paths, and are left out.
DEVIATIONS = 7.0
#: How far the grid may stretch below those nodes to follow a share that drops by its dividends.
DROP_NODES_MAX = 20_000
#: Time value below this is rounding noise, from which no volatility can be told.
TIME_VALUE_MIN = 1e-7


def _compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


@_compiled
def _still_to_pay(times: Floats, amounts: Floats, rate: float, now: float) -> float:
    total = 0.0
    for dividend in range(times.size):
        if times[dividend] > now + 1e-12:
            total += amounts[dividend] * math.exp(-rate * (times[dividend] - now))
    return total


@_compiled
def _certain(
    spot: float, strike: float, sign: float, american: bool, steps: int, years: float, rate: float,
    times: Floats, amounts: Floats,
) -> float:  # fmt: skip
    """The value when the share follows its forward price: too little volatility to span the drift."""
    bare = spot - _still_to_pay(times, amounts, rate, 0.0)
    best = 0.0
    for step in range(0 if american else steps, steps + 1):
        now = years * step / steps
        share = bare * math.exp(rate * now) + _still_to_pay(times, amounts, rate, now)
        best = max(best, sign * (share - strike) * math.exp(-rate * now))
    return best


@_compiled
def _at_expiry_only(spot: float, strike: float, sign: float, steps: int, jump: float, up: float) -> float:
    """With no early exercise, rolling back is the binomial mean of the last step: one pass, not `steps`."""
    mode = min(steps, int((steps + 1) * up))
    reach = int(DEVIATIONS * math.sqrt(steps) / 2 + jump * steps) + 2
    odds = up / (1 - up)
    total, mean = 0.0, 0.0
    weight = 1.0
    for ups in range(mode, min(steps, mode + reach) + 1):
        total += weight
        mean += weight * max(sign * (spot * math.exp(jump * (2 * ups - steps)) - strike), 0.0)
        weight *= odds * (steps - ups) / (ups + 1)
    weight = 1.0
    for ups in range(mode - 1, max(0, mode - reach) - 1, -1):
        weight *= (ups + 1) / (odds * (steps - ups))
        total += weight
        mean += weight * max(sign * (spot * math.exp(jump * (2 * ups - steps)) - strike), 0.0)
    return mean / total


@_compiled
def _drop(values: Floats, signed: Floats, sign: float, amount: float, american: bool, strike: float) -> None:
    """Steps back over an ex-date: the value at S is the value at S less the dividend, on a parabola."""
    shares, after = signed * sign, values.copy()
    for position in range(values.size):
        target = max(shares[position] - amount, 0.0)
        nearest = min(max(int(np.searchsorted(shares, target)), 1), values.size - 2)
        slope = (after[nearest] - after[nearest - 1]) / (shares[nearest] - shares[nearest - 1])
        value = after[nearest] + slope * (target - shares[nearest])
        if target > shares[0]:
            bend = ((after[nearest + 1] - after[nearest]) / (shares[nearest + 1] - shares[nearest]) - slope) / (
                shares[nearest + 1] - shares[nearest - 1]
            )
            value += bend * (target - shares[nearest]) * (target - shares[nearest - 1])
        values[position] = max(value, signed[position] - sign * strike if american else 0.0, 0.0)


@_compiled
def value(
    volatility: float, spot: float, strike: float, sign: float, american: bool, steps: int, years: float,
    rate: float, times: Floats, amounts: Floats, escrowed: bool,
) -> float:  # fmt: skip
    """`sign` is 1 for a call and -1 for a put. Dividends of `amounts` go ex at `times`, in years."""
    step_years = years / steps
    jump = volatility * math.sqrt(step_years)
    if jump <= abs(rate) * step_years * 1.000001 or jump < 1e-9:
        return _certain(spot, strike, sign, american, steps, years, rate, times, amounts)
    up = (math.exp(rate * step_years) - math.exp(-jump)) / (math.exp(jump) - math.exp(-jump))
    drops = times.size > 0 and not escrowed
    if escrowed:
        spot -= _still_to_pay(times, amounts, rate, 0.0)
    # A call with no dividend ahead is never exercised early while rates are positive.
    if not drops and (not american or (sign > 0 and times.size == 0 and rate >= 0)):
        return math.exp(-rate * years) * _at_expiry_only(spot, strike, sign, steps, jump, up)

    # Distances are in nodes of one grid, which stand two jumps apart. A call's value sits higher up than
    # the probability does, by the variance.
    drift = up - 0.5
    drift_down, drift_up = max(-drift, 0.0), max(drift + jump / 2, 0.0)
    spread = DEVIATIONS * math.sqrt(steps) / 2
    below, above = int(spread + drift_down * steps) + 4, int(spread + drift_up * steps) + 4
    if drops:
        lowest = spot * math.exp(-2 * jump * below)
        fallen = max(lowest - amounts.sum(), min(lowest, spot / 1000))
        extra = math.log(lowest / fallen) / (2 * jump)
        if extra > DROP_NODES_MAX:
            return _certain(spot, strike, sign, american, steps, years, rate, times, amounts)
        below += int(extra)
    nodes = below + above + 1
    signed, values = np.empty((2, nodes)), np.empty((2, nodes))
    for position in range(nodes):
        signed[0, position] = sign * spot * math.exp(2 * jump * (position - below))
        signed[1, position] = signed[0, position] * math.exp(jump)
        for grid in range(2):
            values[grid, position] = max(signed[grid, position] - sign * strike, 0.0)

    weight_up, weight_down = up * math.exp(-rate * step_years), (1 - up) * math.exp(-rate * step_years)
    for step in range(steps, -1, -1):
        grid = step & 1
        if step < steps:
            first, last = 1, nodes - 2
            if not drops:
                reach = DEVIATIONS * math.sqrt(step) / 2
                first = below - int(reach + drift_down * step) - 2
                last = below + int(reach + drift_up * step) + 2
            cost = math.inf
            if american:
                cost = sign * (strike - (_still_to_pay(times, amounts, rate, step * step_years) if escrowed else 0.0))
            # Unsigned indexes spare numba's check for negative ones, which would stop the vectorising.
            here, there = np.uint64(grid), np.uint64(1 - grid)
            for node in range(np.uint64(first), np.uint64(last + 1)):
                lower = node - there
                held = weight_down * values[there, lower] + weight_up * values[there, lower + np.uint64(1)]
                exercised = signed[here, node] - cost
                values[here, node] = held if held > exercised else exercised
        if drops:
            for dividend in range(times.size):
                if round(times[dividend] / step_years) == step:
                    _drop(values[grid], signed[grid], sign, amounts[dividend], american, strike)
    return float(values[0, below])


@_compiled
def implied(premium: float, volatility_max: float, option: tuple[Any, ...]) -> float:
    """The volatility at which `value(volatility, *option)` is the premium, or NaN.

    The whole search is compiled, so that it holds no GIL and a board's options are solved on every core.
    """
    low, low_gap = 0.0, value(0.0, *option) - premium
    if low_gap > -TIME_VALUE_MIN:
        return math.nan
    high = high_gap = guess = 0.0
    for high in (0.25, 0.6, 1.5, volatility_max):
        high_gap = value(high, *option) - premium
        if high_gap >= 0:
            break
        low, low_gap = high, high_gap
    if high_gap < 0:
        return math.nan
    # False position, halving the weight of an end that stays put (the Illinois method).
    moved = 0
    for _ in range(100):
        guess = (low * high_gap - high * low_gap) / (high_gap - low_gap)
        gap = value(guess, *option) - premium
        if abs(gap) < 1e-9 or high - low < 1e-11:
            break
        if gap < 0:
            low, low_gap, high_gap, moved = guess, gap, high_gap / (2 if moved < 0 else 1), -1
        else:
            high, high_gap, low_gap, moved = guess, gap, low_gap / (2 if moved > 0 else 1), 1
    return guess
