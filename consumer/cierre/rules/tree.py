"""The Cox-Ross-Rubinstein tree, compiled. Importing this module loads numba.

Nodes alternate between two fixed grids of share prices, one for even steps and one for odd, so that a step
is one pass over contiguous memory. It takes several nodes of one option at a time, or one node of several
options. There is no `fastmath`: the arithmetic is done in the order written, and both ways give the same bits.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cierre.compiling import compiled, inlined
from cierre.rules.lanes import LANES, greater, load, minus, plus, product, repeated, store

Floats: TypeAlias = NDArray[np.float64]

#: Nodes further out than this many standard deviations are reached once in 10^12 paths, and are left out.
DEVIATIONS = 7.0
#: The nodes that a grid has beyond those, at each end.
MARGIN = 4
#: How far the grid may stretch below those nodes to follow a share that drops by its dividends.
DROP_NODES_MAX = 20_000
#: Time value below this is rounding noise, from which no volatility can be told.
TIME_VALUE_MIN = 1e-7


class _Lattice(NamedTuple):
    """All that does not depend on the strike."""

    #: The share's price at each node of both grids, negated for a put.
    signed: Floats
    #: The discounted weights of a move down and up.
    down: float
    up: float
    #: Each step's outermost nodes. They take in more than LANES, but at step 0, where only the middle one matters.
    firsts: NDArray[np.int32]
    lasts: NDArray[np.int32]


@compiled
def _still_to_pay(times: Floats, amounts: Floats, rate: float, now: float) -> float:
    total = 0.0
    for dividend in range(times.size):
        if times[dividend] > now + 1e-12:
            total += amounts[dividend] * math.exp(-rate * (times[dividend] - now))
    return total


@compiled
def escrow_by_step(steps: int, years: float, rate: float, times: Floats, amounts: Floats) -> Floats:
    """What the dividends still ahead are worth at each step. It is the same for every strike and volatility."""
    escrow = np.empty(steps)
    step_years = years / steps
    for step in range(steps):
        escrow[step] = _still_to_pay(times, amounts, rate, step * step_years)
    return escrow


@compiled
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


@compiled
def _at_expiry_only(spot: float, strike: float, sign: float, steps: int, jump: float, up: float) -> float:
    """With no early exercise, rolling back is the binomial mean of the last step: one pass, not `steps`."""
    mode = min(steps, int((steps + 1) * up))
    reach = int(DEVIATIONS * math.sqrt(steps) / 2 + jump * steps) + 2
    odds = up / (1 - up)
    total = 0.0
    mean = 0.0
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


@compiled
def _drop(values: Floats, signed: Floats, sign: float, amount: float, american: bool, strike: float) -> None:
    """Steps back over an ex-date: the value at S is the value at S less the dividend, on a parabola."""
    shares = signed * sign
    after = values.copy()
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


@compiled
def _aligned_rows(rows: int, length: int) -> Floats:
    """Rows of at least this length, in which LANES numbers from a multiple of LANES never straddle a cache line."""
    width = -(-length // LANES) * LANES
    spare = np.zeros(rows * width + LANES)
    start = -np.int64(spare.ctypes.data) // 8 % LANES
    return spare[start : start + rows * width].reshape(rows, width)


@compiled
def _moves(volatility: float, step_years: float, rate: float) -> tuple[float, float]:
    """A step's jump in the logarithm, and the probability that it is up. The jump is 0 if it cannot span the drift."""
    jump = volatility * math.sqrt(step_years)
    if jump <= abs(rate) * step_years * 1.000001 or jump < 1e-9:
        return 0.0, 0.0
    return jump, (math.exp(rate * step_years) - math.exp(-jump)) / (math.exp(jump) - math.exp(-jump))


@compiled
def _may_end_early(sign: float, american: bool, rate: float, times: Floats) -> bool:
    """A call with no dividend ahead is never exercised early while rates are positive."""
    return american and not (sign > 0 and times.size == 0 and rate >= 0)


@inlined
def _reach(step: int, jump: float, up: float) -> tuple[int, int]:
    """How far below and above the start a step's nodes matter.

    Distances are in nodes of one grid, which stand two jumps apart. A call's value sits higher up than the
    probability does, by the variance. Integers of 32 bits are converted to and from floats several at a time.
    """
    count = np.int32(step)
    drift = up - 0.5
    spread = DEVIATIONS * math.sqrt(count) / 2
    return int(np.int32(spread + max(-drift, 0.0) * count)), int(np.int32(spread + max(drift + jump / 2, 0.0) * count))


@compiled
def _lattice(
    signed_spot: float, steps: int, jump: float, up: float, discount: float, below: int, nodes: int
) -> _Lattice:
    signed = _aligned_rows(2, nodes)
    firsts = np.empty(steps, np.int32)
    lasts = np.empty(steps, np.int32)
    for node in range(nodes):
        signed[0, node] = signed_spot * math.exp(2 * jump * (node - below))
        signed[1, node] = signed[0, node] * math.exp(jump)
    for step in range(steps):
        falls, rises = _reach(step, jump, up)
        firsts[step] = below - falls - 2
        lasts[step] = below + rises + 2
    return _Lattice(signed, (1 - up) * discount, up * discount, firsts, lasts)


@inlined
def _held(lattice: _Lattice, fallen: Any, risen: Any) -> Any:
    return plus(product(repeated(lattice.down), fallen), product(repeated(lattice.up), risen))


@inlined
def _step_lanes(values: Floats, lattice: _Lattice, node: int, lower: int, cost: float) -> None:
    held = _held(lattice, load(values, lower), load(values, lower + 1))
    store(values, node, greater(held, minus(load(lattice.signed, node), repeated(cost))))


@inlined
def _step(values: Floats, lattice: _Lattice, grid: int, first: int, last: int, cost: float) -> None:
    """The first and last lanes overlap their neighbours, so that all the others are aligned."""
    width = values.shape[1]
    start = grid * width + first
    end = grid * width + last + 1 - LANES
    to_lower = -width if grid else width - 1
    _step_lanes(values, lattice, start, start + to_lower, cost)
    node = (start + LANES) & -LANES
    while node + LANES < end:
        for _ in range(2):
            _step_lanes(values, lattice, node, node + to_lower, cost)
            node += LANES
    if node < end:
        _step_lanes(values, lattice, node, node + to_lower, cost)
    _step_lanes(values, lattice, end, end + to_lower, cost)


@compiled
def _roll_back(values: Floats, lattice: _Lattice, costs: Floats, start: int, stop: int) -> None:
    for step in range(start - 1, stop - 1, -1):
        at = np.uint64(step)  # An unsigned index spares numba's check for a negative one.
        _step(values, lattice, step & 1, lattice.firsts[at], lattice.lasts[at], costs[at])


@compiled
def _roll_back_above_floor(values: Floats, lattice: _Lattice, costs: Floats, start: int) -> int:
    """Goes back for as long as the lowest nodes can be left alone, and returns the step that it has reached.

    A node already holds its value if its cost and its two children are what they were two steps before. That is so
    below `floor`, where a put is exercised or a call is worthless, and stays so until the node at `floor` changes.
    """
    if start < 2:
        return start
    at_start = values[start & 1].copy()
    floor = 0
    step = start - 2
    _roll_back(values, lattice, costs, start, step)
    while floor + 1 < at_start.size and values[start & 1, floor + 1] == at_start[floor + 1]:
        floor += 1
    floor &= -LANES
    while step > 0:
        at = np.uint64(step - 1)
        grid = (step - 1) & 1
        if costs[at] != costs[at + np.uint64(2)] or not lattice.firsts[at] < floor <= lattice.lasts[at] - LANES:
            break
        before = values[grid, np.uint64(floor)]
        _step(values, lattice, grid, floor, lattice.lasts[at], costs[at])
        if values[grid, np.uint64(floor)] != before:
            floor -= LANES
        step -= 1
    return step


@compiled
def value(
    volatility: float, spot: float, strike: float, sign: float, american: bool, steps: int, years: float,
    rate: float, times: Floats, amounts: Floats, escrowed: bool, escrow: Floats | None = None,
) -> float:  # fmt: skip
    """`sign` is 1 for a call and -1 for a put. Dividends of `amounts` go ex at `times`, in years. `escrow` is the
    result of `escrow_by_step`, from a caller that has kept it."""
    step_years = years / steps
    jump, up = _moves(volatility, step_years, rate)
    if not jump:
        return _certain(spot, strike, sign, american, steps, years, rate, times, amounts)
    drops = times.size > 0 and not escrowed
    if escrowed:
        spot -= _still_to_pay(times, amounts, rate, 0.0)
    if not drops and not _may_end_early(sign, american, rate, times):
        return math.exp(-rate * years) * _at_expiry_only(spot, strike, sign, steps, jump, up)

    falls, rises = _reach(steps, jump, up)
    below = falls + MARGIN
    if drops:
        lowest = spot * math.exp(-2 * jump * below)
        fallen = max(lowest - amounts.sum(), min(lowest, spot / 1000))
        extra = math.log(lowest / fallen) / (2 * jump)
        if extra > DROP_NODES_MAX:
            return _certain(spot, strike, sign, american, steps, years, rate, times, amounts)
        below += int(extra)
    nodes = below + rises + MARGIN + 1
    lattice = _lattice(sign * spot, steps, jump, up, math.exp(-rate * step_years), below, nodes)
    values = _aligned_rows(2, nodes)
    costs = np.empty(steps)
    for grid in range(2):
        for node in range(nodes):
            values[grid, node] = max(lattice.signed[grid, node] - sign * strike, 0.0)
    to_pay = escrow_by_step(steps, years, rate, times, amounts) if escrow is None else escrow
    for step in range(steps):
        costs[step] = sign * (strike - (to_pay[step] if escrowed else 0.0)) if american else math.inf

    reached = steps
    if drops:
        for step in range(steps):
            lattice.firsts[step] = 1
            lattice.lasts[step] = nodes - 2
        for step in range(steps, -1, -1):
            for dividend in range(times.size):
                if round(times[dividend] / step_years) == step:
                    _roll_back(values, lattice, costs, reached, step)
                    reached = step
                    grid = step & 1
                    _drop(values[grid, :nodes], lattice.signed[grid, :nodes], sign, amounts[dividend], american, strike)
    else:
        reached = _roll_back_above_floor(values, lattice, costs, steps)
    _roll_back(values, lattice, costs, reached, 0)
    return float(values[0, below])


@inlined
def _step_strikes(
    values: Floats, lattice: _Lattice, grid: int, first: int, stop: int, costs: Any, can_pay: bool
) -> None:
    here = grid * values.shape[1]
    there = (1 - grid) * (values.shape[1] - LANES)
    fallen = load(values, there + LANES * first)
    for node in range(first, stop):
        risen = load(values, there + LANES * (node + 1))
        worth = _held(lattice, fallen, risen)
        if can_pay:
            worth = greater(worth, minus(repeated(lattice.signed[grid, np.uint64(node)]), costs))
        store(values, here + LANES * node, worth)
        fallen = risen


@compiled
def _roll_back_strikes(
    lattice: _Lattice, nodes: int, sign: float, strikes: Floats, escrow: Floats, least_cost: float
) -> Floats:
    """For LANES American options, one in each lane. Returns the values on both grids.

    No value is negative, so a node is always held if its signed price is not above the least that exercise ever costs.
    So is a call wherever paying the strike a step later saves more than the dividend that is lost, by far more than
    rounding. That does not hold for the outermost nodes, whose children are not up to date.
    """
    values = _aligned_rows(2, LANES * nodes)
    turn = nodes if sign > 0 else 0
    for node in range(nodes):
        for grid in range(2):
            payoffs = minus(repeated(lattice.signed[grid, node]), product(repeated(sign), load(strikes, 0)))
            store(values, grid * values.shape[1] + LANES * node, greater(repeated(0.0), payoffs))
            if lattice.signed[grid, node] > least_cost:
                turn = min(turn, node) if sign > 0 else node + 1
    discount = lattice.down + lattice.up
    later_escrow = 0.0
    saved = strikes.min() * (1 - discount) - 1e-11 * (lattice.signed[1, nodes - 1] + strikes.max() + abs(least_cost))
    for step in range(escrow.size - 1, -1, -1):
        at = np.uint64(step)
        costs = product(repeated(sign), minus(load(strikes, 0), repeated(escrow[at])))
        first = lattice.firsts[at]
        stop = lattice.lasts[at] + 1
        middle = min(max(turn, first), stop)
        if sign > 0 and middle > first and saved > escrow[at] - discount * later_escrow:
            middle = max(middle, stop - 1)
        later_escrow = escrow[at]
        held, paying = ((first, middle), (middle, stop)) if sign > 0 else ((middle, stop), (first, middle))
        _step_strikes(values, lattice, step & 1, held[0], held[1], costs, False)
        _step_strikes(values, lattice, step & 1, paying[0], paying[1], costs, True)
    return values


@compiled
def chain_values(
    volatilities: Floats, spot: float, strikes: Floats, sign: float, american: bool, steps: int, years: float,
    rate: float, times: Floats, amounts: Floats, escrowed: bool, escrow: Floats,
) -> Floats:  # fmt: skip
    """The `value` at each volatility and strike. Neighbours with one volatility are rolled back together, if they fill
    more than half the lanes."""
    found = np.empty(strikes.size)
    done = 0
    step_years = years / steps
    in_lanes = (escrowed or times.size == 0) and _may_end_early(sign, american, rate, times)
    while done < strikes.size:
        volatility = volatilities[done]
        alike = done + 1
        while alike < strikes.size and volatilities[alike] == volatility:
            alike += 1
        jump, up = _moves(volatility, step_years, rate)
        if in_lanes and jump and done + LANES // 2 < alike:
            falls, rises = _reach(steps, jump, up)
            below = falls + MARGIN
            nodes = falls + rises + 2 * MARGIN + 1
            bare = spot - _still_to_pay(times, amounts, rate, 0.0)
            lattice = _lattice(sign * bare, steps, jump, up, math.exp(-rate * step_years), below, nodes)
            best_escrow = escrow.max() if sign > 0 else escrow.min()
            while done + LANES // 2 < alike:
                filled = min(LANES, alike - done)
                together = np.full(LANES, strikes[done])
                for lane in range(filled):
                    together[lane] = strikes[done + lane]
                least_cost = sign * ((together.min() if sign > 0 else together.max()) - best_escrow)
                values = _roll_back_strikes(lattice, nodes, sign, together, escrow, least_cost)
                for lane in range(filled):
                    found[done + lane] = values[0, LANES * below + lane]
                done += filled
        for each in range(done, alike):
            found[each] = value(
                volatility, spot, strikes[each], sign, american, steps, years, rate, times, amounts, escrowed, escrow
            )
        done = alike
    return found


@compiled
def implied(premium: float, volatility_max: float, option: tuple[Any, ...]) -> float:
    """The volatility at which `value(volatility, *option)` is the premium, or NaN.

    The whole search is compiled, so that it holds no GIL and a board's options are solved on every core.
    """
    low = 0.0
    low_gap = value(0.0, *option) - premium
    if low_gap > -TIME_VALUE_MIN:
        return math.nan
    high = high_gap = guess = 0.0
    for high in (0.25, 0.6, 1.5, volatility_max):
        high_gap = value(high, *option) - premium
        if high_gap >= 0:
            break
        low = high
        low_gap = high_gap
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
            low = guess
            low_gap = gap
            high_gap = high_gap / (2 if moved < 0 else 1)
            moved = -1
        else:
            high = guess
            high_gap = gap
            low_gap = low_gap / (2 if moved > 0 else 1)
            moved = 1
    return guess
