"""The tree as one loop over every node of its band, one node at a time. Cierre's must give the same bits."""

import math

import numba
import numpy as np

from cierre.rules.tree import DEVIATIONS, DROP_NODES_MAX, _at_expiry_only, _certain, _drop, _still_to_pay


@numba.njit(error_model="numpy")
def value(
    volatility: float, spot: float, strike: float, sign: float, american: bool, steps: int, years: float,
    rate: float, times: np.ndarray, amounts: np.ndarray, escrowed: bool,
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
            here, there = grid, 1 - grid
            for node in range(first, last + 1):
                lower = node - there
                held = weight_down * values[there, lower] + weight_up * values[there, lower + 1]
                exercised = signed[here, node] - cost
                values[here, node] = held if held > exercised else exercised
        if drops:
            for dividend in range(times.size):
                if round(times[dividend] / step_years) == step:
                    _drop(values[grid], signed[grid], sign, amounts[dividend], american, strike)
    return float(values[0, below])
