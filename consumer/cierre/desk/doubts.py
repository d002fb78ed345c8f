"""Reasons to ask a person whether a message is really to be sent."""

from collections.abc import Iterator
from decimal import Decimal

import cierre_schemas as schemas
from cierre.desk.deployment import Deployment
from cierre.engine.state.standing import Standing
from cierre.intake.routing import Router
from cierre.rules import prices, symbols
from cierre.rules.calendar import local
from cierre.rules.terms import Rules

#: Longer than any weekend with its holidays.
JUMP_DAYS = 5
_PRICED = (schemas.PriceOverride, schemas.OfficialPrice, schemas.Trade)


def doubts(message: schemas.Input, deployment: Deployment, rules: Rules) -> Iterator[str]:
    yield from _jump_in_time(message, deployment)
    name = Router(rules).key(message)
    if not (name and (standing := deployment.standings.get(name))):
        return
    allowed = min(each.on(standing.date).unusual_move for each in rules.classes.values() if each.underlying == name)
    if isinstance(message, schemas.ClosePrice) and not message.security:
        yield from _unusual_close(message, standing, allowed)
    elif isinstance(message, _PRICED) and message.price is not None:
        yield from _unusual_price(symbols.tidy(message.symbol), message.price, standing, deployment, rules)


def _jump_in_time(message: schemas.Input, deployment: Deployment) -> Iterator[str]:
    if deployment.clock and not deployment.wall_clock and (message.ts - local(deployment.clock)).days >= JUMP_DAYS:
        yield (
            f"The deployment follows its feed's clock, which is at {local(deployment.clock):%Y-%m-%d %H:%M}. A message "
            f"stamped {message.ts:%Y-%m-%d} settles every day between, for good. --at gives it another time."
        )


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
