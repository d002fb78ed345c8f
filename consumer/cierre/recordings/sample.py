"""A small, generated recording around the June 2025 expiry, in which every method and notice appears."""

import datetime as dt
import random
from collections.abc import Iterator
from decimal import Decimal
from itertools import product

import cierre_schemas as schemas
from cierre.rules.calendar import MEXICO_CITY
from cierre_schemas import Input

DAYS = [dt.date(2025, 6, day) for day in (18, 19, 20, 23)]
CLOSES = {
    "AMX B": ("16.42", "16.55", "17.12", "17.05"),
    "WALMEX *": ("62.10", "61.85", "62.40", "62.75"),
    "BIMBO A": ("52.30", "52.05", None, "51.60"),
    "ALSEA *": ("48.20", "48.90", "47.60", "46.45"),
}


def _at(day: dt.date, time: str) -> dt.datetime:
    return dt.datetime.combine(day, dt.time.fromisoformat(time), MEXICO_CITY)


def _every_day(index: int, draw: random.Random) -> Iterator[Input]:
    day = DAYS[index]
    points = [
        (1, Decimal("0.0852")),
        (91, Decimal("0.0831")),
        (182, Decimal("0.0812")),
        (364, Decimal("0.0796")),
    ]
    yield schemas.RateCurve(_at(day, "07:00"), day, points)
    for name, closes in CLOSES.items():
        if close := closes[index]:
            yield schemas.ClosePrice(_at(day, "15:02"), name, day, Decimal(close))
    for symbol, name, carry in (("AXL SP25", "AMX B", 10), ("WAL SP25", "WALMEX *", 130)):
        cents = int(Decimal(CLOSES[name][index] or 0) * 100) + carry
        for number in range(24):
            cents += int(draw.random() * 3) - 1
            ts = _at(day, "14:52") + dt.timedelta(seconds=20 * number + int(draw.random() * 19))
            yield schemas.Trade(ts, str(number + 1), symbol, Decimal(cents).scaleb(-2), 1 + int(draw.random() * 40))
    bid = Decimal(CLOSES["AMX B"][index] or 0) + Decimal("0.36")
    yield schemas.Quote(_at(day, "14:59:30"), "AXL DC25", bid, 30, bid + Decimal("0.08"), 10)


def _events() -> Iterator[Input]:
    wednesday, thursday, friday, monday = DAYS
    yield schemas.Volatility(_at(wednesday, "07:05"), "AMX B", Decimal("0.27"))
    yield schemas.Volatility(_at(wednesday, "07:05"), "ALSEA *", Decimal("0.33"))
    yield schemas.CorporateAction(
        _at(wednesday, "07:10"),
        "amx-july",
        "AMX B",
        "cash_dividend",
        dt.date(2025, 7, 11),
        Decimal("0.26"),
        dt.date(2025, 7, 14),
    )
    for symbol, holders in {
        "AXL JN25": {"1001": 10, "2001": -10},
        "AX 1500F": {"1001": 8, "2001": -8},
        "AX 1600F": {"1001": 30, "1002": 20, "2001": -35, "2002": -15},
        "AX 1700R": {"1002": 6, "2002": -6},
        "AA 5000R": {"1003": 12, "2001": -12},
    }.items():
        for account, held in holders.items():
            yield schemas.Position(
                _at(thursday, "07:15"), account, symbol, max(held, 0), max(-held, 0), f"M{account[0]}"
            )
    yield schemas.ExerciseInstruction(_at(thursday, "12:00"), "e1", "1001", "AX 1500F", "exercise", 5)
    yield schemas.Trade(_at(thursday, "12:30"), "b1", "AXL SP25", Decimal("16.60"), 50, "block", "1002", "2002")
    yield schemas.AccountEntry(_at(thursday, "12:40"), "1004", "M1")
    yield schemas.Allocation(_at(thursday, "12:45"), "g1", "b1", "AXL SP25", "buy", "1004", 20, operator="ana")
    yield schemas.Trade(_at(thursday, "13:00"), "x1", "AXL SP25", Decimal("16.605"), 1)
    yield schemas.TradeCancel(_at(thursday, "15:08"), "24", "WAL SP25")
    yield schemas.PriceChallenge(_at(thursday, "15:30"), "BIM SP25", thursday, "Out of line with the last offers")
    yield schemas.PriceOverride(
        _at(thursday, "17:20"), "BIM SP25", thursday, "Set from the last offers", Decimal("53.10")
    )
    yield schemas.ExerciseInstruction(_at(friday, "15:40"), "e2", "1002", "AX 1600F", "do_not_exercise", 5)
    yield schemas.ExerciseInstruction(_at(friday, "15:45"), "e3", "1002", "AX 1700R", "exercise", 2)
    yield schemas.ClosePrice(_at(friday, "17:30"), "BIMBO A", friday, Decimal("51.90"))
    yield schemas.CorporateAction(
        _at(friday, "18:00"), "alsea-refund", "ALSEA *", "capital_refund", monday, Decimal("1.20")
    )
    for later, letters in enumerate(("IU", "LX", "CO", "FR")):  # A smile that flattens with time.
        for strike, letter in product(range(15 if later == 3 else 14, 20), letters):
            smile = Decimal(2650 + (60 * (strike - 17) ** 2 - 70 * (strike - 17)) // (1 + later)).scaleb(-4)
            yield schemas.Volatility(_at(monday, "07:05"), "AMX B", smile, f"AX {strike}00{letter}")
    yield schemas.Trade(_at(monday, "14:57"), "1", "AX 1700I", Decimal("0.93"), 15, "regular", "1001", "2002")
    yield schemas.Quote(_at(monday, "14:58"), "AX 1500U", Decimal("0.20"), 20, Decimal("0.24"), 20)
    yield schemas.Quote(_at(monday, "14:58"), "AX 1900I", Decimal("0.26"), 10, Decimal("0.30"), 10)


def sample() -> list[Input]:
    draw = random.Random(2025)
    messages = [*(message for index in range(len(DAYS)) for message in _every_day(index, draw)), *_events()]
    return sorted(messages, key=lambda message: message.ts)
