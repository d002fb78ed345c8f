"""Reasons to ask a person whether a message is really to be sent."""

import time
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal

import cierre_schemas as schemas
from cierre.desk.cut_offs import cut_off_of
from cierre.desk.deployment import Deployment
from cierre.engine.clearing.instructions import LONG_AFTER_SECONDS
from cierre.engine.state.standing import Standing
from cierre.errors import CierreError
from cierre.intake.routing import Router
from cierre.rules import prices, symbols
from cierre.rules.calendar import local
from cierre.rules.terms import Rules

#: Longer than any weekend with its holidays.
JUMP_DAYS = 5
_PRICED = (schemas.PriceOverride, schemas.OfficialPrice, schemas.Trade)


async def computed_price(message: schemas.Input, deployment: Deployment, rules: Rules) -> Decimal | None:
    """For an override, the price that Cierre last worked out for that series and day, whatever has overridden it."""
    if (
        not isinstance(message, schemas.PriceOverride)
        or (name := Router(rules).key(message)) not in deployment.standings
    ):
        return None
    symbol = symbols.tidy(message.symbol)
    price = None
    with suppress(CierreError):  # A day that can no longer be read must not stop the message.
        async for outputs in deployment.outputs(message.date, ["settlement-prices"], name):
            for each in outputs:
                if isinstance(each, schemas.SettlementPrice) and each.symbol == symbol:
                    price = each.inputs.computed_price if each.method == "override" else each.price
    return price


def doubts(
    message: schemas.Input, deployment: Deployment, rules: Rules, computed: Decimal | None = None
) -> Iterator[str]:
    yield from _jump_in_time(message, deployment)
    name = Router(rules).key(message)
    if not (name and (standing := deployment.standings.get(name))):
        return
    allowed = min(each.on(standing.date).unusual_move for each in rules.classes.values() if each.underlying == name)
    if isinstance(message, schemas.ClosePrice) and not message.security:
        yield from _unusual_close(message, standing, allowed)
    elif isinstance(message, schemas.ExerciseInstruction):
        yield from _late_instruction(message, deployment, rules)
    elif isinstance(message, schemas.PriceOverride) and message.price is not None and computed is not None:
        yield from _unusual_override(message, message.price, computed, rules)
    elif isinstance(message, _PRICED) and message.price is not None:
        yield from _unusual_price(symbols.tidy(message.symbol), message.price, standing, deployment, rules)


def _jump_in_time(message: schemas.Input, deployment: Deployment) -> Iterator[str]:
    if deployment.clock and not deployment.wall_clock and (message.ts - local(deployment.clock)).days >= JUMP_DAYS:
        yield (
            f"The deployment follows its feed's clock, which is at {local(deployment.clock):%Y-%m-%d %H:%M}. A message "
            f"stamped {message.ts:%Y-%m-%d} settles every day between, for good. --at gives it another time."
        )


def _late_instruction(instruction: schemas.ExerciseInstruction, deployment: Deployment, rules: Rules) -> Iterator[str]:
    now = time.time() if deployment.wall_clock else deployment.clock
    cut_off = cut_off_of(instruction, deployment, rules).at
    if instruction.ts.timestamp() <= cut_off <= now - LONG_AFTER_SECONDS:
        yield (
            f"The instruction is stamped before its cut-off of {local(cut_off):%Y-%m-%d %H:%M}, and the market's time "
            f"is {local(now):%Y-%m-%d %H:%M}. If it is accepted, it counts as punctual and raises an alert."
        )


def _unusual_override(
    override: schemas.PriceOverride, price: Decimal, computed: Decimal, rules: Rules
) -> Iterator[str]:
    symbol = symbols.tidy(override.symbol)
    terms = rules.classes[symbols.class_of(symbol) or ""].on(override.date)
    allowed = min(terms.unusual_override, terms.unusual_move) if symbols.is_future(symbol) else terms.unusual_move
    if prices.is_unusual_price(price, computed, allowed, terms.tick):
        yield _unusual(price, allowed, f"the computed price of {symbol}", computed)


def _unusual_close(close: schemas.ClosePrice, standing: Standing, allowed: Decimal) -> Iterator[str]:
    """Compares a close with the one before it, or failing that with the one that it replaces."""
    earlier = [price for date, price in sorted(standing.closes.items()) if date < close.date]
    before = standing.previous_close if close.date == standing.date else earlier[-1] if earlier else None
    last = before or standing.closes.get(close.date)
    if last and prices.is_unusual(close.price, last, allowed):
        is_earlier = last in (*earlier, standing.previous_close)
        what = f"the close of {standing.underlying} before {close.date}" if is_earlier else "the one it replaces"
        yield _unusual(close.price, allowed, what, last)


def _unusual_price(
    symbol: str, price: Decimal, standing: Standing, deployment: Deployment, rules: Rules
) -> Iterator[str]:
    """Compares a series' price with its last, or for a future that has none with the share's close."""
    terms = rules.classes[symbols.class_of(symbol) or ""].on(standing.date)
    last = next((one.price for one in deployment.series(standing.underlying) if one.symbol == symbol), None)
    what = "the last price"
    if last is None and symbols.is_future(symbol):
        last = standing.close or standing.previous_close
        what = "the close of the share"
    if last is not None and prices.is_unusual_price(price, last, terms.unusual_move, terms.tick):
        yield _unusual(price, terms.unusual_move, f"{what} of {symbol}", last)


def _unusual(price: Decimal, allowed: Decimal, what: str, last: Decimal) -> str:
    return f"{price} is more than {allowed:%} from {what}, {last}."
