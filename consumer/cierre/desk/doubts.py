"""Reasons to ask a person whether a message is really to be sent."""

from collections.abc import Iterator
from decimal import Decimal

import cierre_schemas as schemas
from cierre.desk.deployment import Deployment
from cierre.intake.routing import Router
from cierre.rules import prices, symbols
from cierre.rules.calendar import local
from cierre.rules.terms import Rules

#: Longer than any weekend with its holidays.
JUMP_DAYS = 5


def doubts(message: schemas.Input, deployment: Deployment, rules: Rules) -> Iterator[str]:
    if deployment.clock and not deployment.wall_clock and (message.ts - local(deployment.clock)).days >= JUMP_DAYS:
        yield (
            f"The deployment follows its feed's clock, which is at {local(deployment.clock):%Y-%m-%d %H:%M}. A message "
            f"stamped {message.ts:%Y-%m-%d} settles every day between, for good. --at gives it another time."
        )
    name = Router(rules).key(message)
    if not (name and (standing := deployment.standings.get(name))):
        return
    allowed = min(each.on(standing.date).unusual_move for each in rules.classes.values() if each.underlying == name)
    if isinstance(message, schemas.ClosePrice) and not message.security:
        earlier = [price for date, price in sorted(standing.closes.items()) if date < message.date]
        last = standing.previous_close if message.date == standing.date else earlier[-1] if earlier else None
        if (last := last or standing.closes.get(message.date)) and prices.is_unusual(message.price, last, allowed):
            yield _unusual(
                message.price,
                allowed,
                f"the close of {name} before {message.date}"
                if last in (*earlier, standing.previous_close)
                else "the one it replaces",
                last,
            )
    elif (
        isinstance(message, schemas.PriceOverride | schemas.OfficialPrice | schemas.Trade) and message.price is not None
    ):
        symbol = symbols.tidy(message.symbol)
        terms = rules.classes[symbols.class_of(symbol) or ""].on(standing.date)
        last = next((one.price for one in deployment.series(name) if one.symbol == symbol), None)
        what = "the last price"
        if last is None and symbols.is_future(symbol):
            last = standing.close or standing.previous_close
            what = "the close of the share"
        if last is not None and prices.is_unusual_price(message.price, last, terms.unusual_move, terms.tick):
            yield _unusual(message.price, terms.unusual_move, f"{what} of {symbol}", last)


def _unusual(price: Decimal, allowed: Decimal, what: str, last: Decimal) -> str:
    return f"{price} is more than {allowed:%} from {what}, {last}."
