"""The Cox-Ross-Rubinstein tree, compiled. Importing this module loads numba.

Nodes alternate between two fixed grids of share prices, one for even steps and one for odd, so that a step
is one pass over contiguous memory, several nodes at a time. There is no `fastmath`: the arithmetic is done
in the order written.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., object])

#: Nodes further out than this many standard deviations are reached once in 10^12 paths, and are left out.
DEVIATIONS = 7.0
#: How far the grid may stretch below those nodes to follow a share that drops by its dividends.
DROP_NODES_MAX = 20_000
#: Time value below this is rounding noise, from which no volatility can be told.
TIME_VALUE_MIN = 1e-7
#: Nodes that are worked out at once. No step has fewer.
LANES = 4


class _Plan(NamedTuple):
    """The discounted weights of a move down and up and, by step, its outermost nodes and what exercise costs."""

    down: float
    up: float
    firsts: NDArray[np.int32]
    lasts: NDArray[np.int32]
    costs: Floats


def _inlined(function: Function) -> Function:
    return cast(Function, numba.njit(inline="always")(function))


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
def escrow_by_step(steps: int, years: float, rate: float, times: Floats, amounts: Floats) -> Floats:
    """What the dividends still ahead are worth at each step. It is the same for every strike and volatility."""
    escrow, step_years = np.empty(steps), years / steps
    for step in range(steps):
        escrow[step] = _still_to_pay(times, amounts, rate, step * step_years)
    return escrow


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
def _aligned_rows(rows: int, length: int) -> Floats:
    """Rows of at least this length, in which LANES numbers from a multiple of LANES never straddle a cache line."""
    width = -(-length // LANES) * LANES
    spare = np.zeros(rows * width + LANES)
    start = -np.int64(spare.ctypes.data) // 8 % LANES
    return spare[start : start + rows * width].reshape(rows, width)


def _lanes(typing: Any, memory: Any, node: Any, lower: Any, share: Any, down: Any, up: Any, cost: Any) -> Any:
    """For LANES nodes in a row, given three offsets into `memory` and the weights of a move down and up:

        held = down * memory[lower] + up * memory[lower + 1]
        exercised = memory[share] - cost
        memory[node] = held if held > exercised else exercised

    numba would vectorise that loop itself, but a step has only some 150 nodes, so its checks for overlap, unaligned
    stores and scalar remainder would take nearly as long as the work.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, node, lower, share, *numbers = arguments
        vector, index = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
        start = context.make_array(signature.args[0])(context, builder, array).data

        def at(offset: Any) -> Any:
            return builder.bitcast(builder.gep(start, [offset]), vector.as_pointer())

        def repeated(number: Any) -> Any:
            first = builder.insert_element(vector(None), number, index(0))
            return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))

        down, up, cost = map(repeated, numbers)
        upper = builder.add(lower, lower.type(1))
        fallen, risen, shares = (builder.load(at(offset), align=8) for offset in (lower, upper, share))
        held, exercised = builder.fadd(builder.fmul(down, fallen), builder.fmul(up, risen)), builder.fsub(shares, cost)
        builder.store(builder.select(builder.fcmp_ordered(">", held, exercised), held, exercised), at(node), align=8)

    return numba.void(memory, node, lower, share, down, up, cost), generate


_step_lanes = intrinsic(_lanes)


@_inlined
def _step(memory: Floats, grid: int, first: int, last: int, down: float, up: float, cost: float) -> None:
    """The rows of `memory` are the values on both grids, and then their signed share prices."""
    width, end = memory.shape[1], last + 1 - LANES
    here, there, shares = grid * width, (1 - grid) * (width - 1), (2 + grid) * width
    # The first and last lanes overlap their neighbours, so that all the others are aligned.
    _step_lanes(memory, here + first, there + first, shares + first, down, up, cost)
    node = (first + LANES) & -LANES
    while node + LANES < end:
        for _ in range(2):
            _step_lanes(memory, here + node, there + node, shares + node, down, up, cost)
            node += LANES
    if node < end:
        _step_lanes(memory, here + node, there + node, shares + node, down, up, cost)
    _step_lanes(memory, here + end, there + end, shares + end, down, up, cost)


@_compiled
def _roll_back(memory: Floats, plan: _Plan, start: int, stop: int) -> None:
    for step in range(start - 1, stop - 1, -1):
        at = np.uint64(step)  # An unsigned index spares numba's check for a negative one.
        _step(memory, step & 1, plan.firsts[at], plan.lasts[at], plan.down, plan.up, plan.costs[at])


@_compiled
def _roll_back_above_floor(memory: Floats, plan: _Plan, start: int) -> int:
    """Goes back for as long as the lowest nodes can be left alone, and returns the step that it has reached.

    A node already holds its value if its cost and its two children are what they were two steps before. That is so
    below `floor`, where a put is exercised or a call is worthless, and stays so until the node at `floor` changes.
    """
    if start < 2:
        return start
    at_start, floor, step = memory[start & 1].copy(), 0, start - 2
    _roll_back(memory, plan, start, step)
    while floor + 1 < at_start.size and memory[start & 1, floor + 1] == at_start[floor + 1]:
        floor += 1
    floor &= -LANES
    while step > 0:
        at, grid = np.uint64(step - 1), (step - 1) & 1
        if plan.costs[at] != plan.costs[at + np.uint64(2)] or not plan.firsts[at] < floor <= plan.lasts[at] - LANES:
            break
        before = memory[grid, np.uint64(floor)]
        _step(memory, grid, floor, plan.lasts[at], plan.down, plan.up, plan.costs[at])
        if memory[grid, np.uint64(floor)] != before:
            floor -= LANES
        step -= 1
    return step


@_compiled
def value(
    volatility: float, spot: float, strike: float, sign: float, american: bool, steps: int, years: float,
    rate: float, times: Floats, amounts: Floats, escrowed: bool, escrow: Floats | None = None,
) -> float:  # fmt: skip
    """`sign` is 1 for a call and -1 for a put. Dividends of `amounts` go ex at `times`, in years. `escrow` is the
    result of `escrow_by_step`, from a caller that has kept it."""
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
    memory = _aligned_rows(4, nodes)
    values, signed = memory[:2, :nodes], memory[2:, :nodes]
    for position in range(nodes):
        signed[0, position] = sign * spot * math.exp(2 * jump * (position - below))
        signed[1, position] = signed[0, position] * math.exp(jump)
        for grid in range(2):
            values[grid, position] = max(signed[grid, position] - sign * strike, 0.0)

    firsts, lasts, costs = np.empty(steps, np.int32), np.empty(steps, np.int32), np.empty(steps)
    for step in range(steps):
        count = np.int32(step)  # Unlike 64 bits, 32 are converted to and from floats several at a time.
        reach = DEVIATIONS * math.sqrt(count) / 2
        firsts[step] = 1 if drops else below - np.int32(reach + drift_down * count) - 2
        lasts[step] = nodes - 2 if drops else below + np.int32(reach + drift_up * count) + 2
    to_pay = escrow_by_step(steps, years, rate, times, amounts) if escrow is None else escrow
    for step in range(steps):
        costs[step] = sign * (strike - (to_pay[step] if escrowed else 0.0)) if american else math.inf
    discount = math.exp(-rate * step_years)
    plan = _Plan((1 - up) * discount, up * discount, firsts, lasts, costs)

    reached = steps
    if drops:
        for step in range(steps, -1, -1):
            for dividend in range(times.size):
                if round(times[dividend] / step_years) == step:
                    _roll_back(memory, plan, reached, step)
                    _drop(values[step & 1], signed[step & 1], sign, amounts[dividend], american, strike)
                    reached = step
    else:
        reached = _roll_back_above_floor(memory, plan, steps)
    _roll_back(memory, plan, reached, 0)
    return float(values[0, below])


@_compiled
def chain_values(chain: Floats, spot: float, rest: tuple[Any, ...]) -> Floats:
    """The `value` of each column of volatility, strike and sign, given the `rest` of its arguments."""
    found = np.empty(chain.shape[1])
    for column in range(found.size):
        found[column] = value(chain[0, column], spot, chain[1, column], chain[2, column], *rest)
    return found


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
