"""A generated market of MexDer's size: 30 shares and about 5,900 series. The names are real; the prices are not."""

import datetime as dt
import random
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

import cierre_schemas as schemas
from benchmarks.feeds import MONTHS, at, business_days
from cierre.rules.money import round_to
from cierre.rules.symbols import option_symbol
from cierre_schemas import Input

CENT = Decimal("0.01")
NEAREST_EXPIRY = dt.date(2025, 9, 19)
CURVE = [(1, Decimal("0.0852")), (91, Decimal("0.0831")), (364, Decimal("0.0796"))]


class Share(NamedTuple):
    name: str
    future_class: str
    option_class: str
    first_close: Decimal
    strike_interval: Decimal
    strikes_each_side: int


SHARES = [
    Share(name, future, option, Decimal(close), Decimal(interval), each_side)
    for name, future, option, close, interval, each_side in (
        ("ALFA A", "ALF", "AL", "13.85", "0.20", 11),
        ("ALSEA *", "ASA", "AA", "48.20", "1", 11),
        ("AMX B", "AXL", "AX", "16.42", "0.25", 14),
        ("ASUR B", "ASU", "AS", "598.40", "10", 11),
        ("BIMBO A", "BIM", "BI", "52.30", "1", 12),
        ("BOLSA A", "BOL", "BO", "41.75", "1", 11),
        ("CEMEX CPO", "CXC", "CX", "13.10", "0.20", 14),
        ("CHDRAUI B", "CHD", "CH", "146.20", "2.50", 11),
        ("CUERVO *", "CUER", "CU", "23.45", "0.50", 10),
        ("FEMSA UBD", "FEM", "FE", "191.60", "2.50", 13),
        ("GAP B", "GAP", "GP", "431.90", "10", 11),
        ("GCARSO A1", "GCA", "GC", "132.15", "2.50", 11),
        ("GENTERA *", "GEN", "GE", "42.05", "1", 10),
        ("GFINBUR O", "GFI", "GI", "49.30", "1", 11),
        ("GFNORTE O", "GFN", "GN", "171.25", "2.50", 13),
        ("GMEXICO B", "GMEX", "GM", "114.80", "2", 14),
        ("GRUMA B", "GRU", "GR", "327.50", "5", 11),
        ("KIMBER A", "KIM", "KI", "34.60", "0.50", 11),
        ("KOF UBL", "KOF", "KO", "180.35", "2.50", 11),
        ("LACOMER UBC", "LACO", "LC", "41.10", "1", 10),
        ("LIVEPOL C-1", "LIV", "LI", "90.53", "2", 11),
        ("NAFTRAC ISHRS", "NAF", "NA", "57.45", "1", 14),
        ("OMA B", "OMA", "OM", "251.70", "5", 11),
        ("ORBIA *", "ORBI", "OR", "13.40", "0.20", 11),
        ("PE&OLES *", "PENO", "PE", "1234.56", "20", 12),
        ("PINFRA *", "PIN", "PI", "214.30", "5", 11),
        ("TLEVISA CPO", "TVE", "TV", "8.35", "0.20", 11),
        ("VESTA *", "VEST", "VE", "51.95", "1", 10),
        ("VOLAR A", "VLRS", "VL", "9.20", "0.20", 10),
        ("WALMEX *", "WAL", "WA", "62.10", "1", 14),
    )
]


def _strike_scale(share: Share) -> int:
    """Five digits of centavos stop at 999.99."""
    return 10 if share.first_close > 700 else 1


def configuration(tree_steps: int = 20) -> str:
    """The market's classes, as TOML. Few `tree_steps` make a day quick to price, and its prices rough."""
    return f"defaults.tree_steps = {tree_steps}\n" + "".join(
        f'classes.{share.future_class} = {{ underlying = "{share.name}", kind = "future" }}\n'
        f'classes.{share.option_class} = {{ underlying = "{share.name}", kind = "option", '
        f"strikes_each_side = {share.strikes_each_side}, strike_scale = {_strike_scale(share)}, "
        f'strike_table = [{{ interval = "{share.strike_interval}" }}] }}\n'
        for share in SHARES
    )


def _session(share: Share, day: dt.date, before: Decimal, close: Decimal, draw: random.Random) -> Iterator[Input]:
    """The nearest future trades into the close, the next is quoted, and one call trades at midday."""
    nearest, following = (f"{share.future_class} {month}" for month in MONTHS[:2])
    for number in range(8):
        price = round_to(close * (10_150 + draw.randint(-8, 8)) / 10_000, CENT)
        yield schemas.Trade(at(day, 14, 55, 10) + dt.timedelta(seconds=35 * number), str(number), nearest, price, 5)
    bid = round_to(close * Decimal("1.034"), CENT)
    yield schemas.Quote(at(day, 14, 59, 30), following, bid, draw.randint(1, 50), bid + 6 * CENT, draw.randint(1, 50))
    if day != business_days(1)[0]:
        strike = round_to(before, share.strike_interval)
        call = option_symbol(share.option_class, "call", strike, NEAREST_EXPIRY, "american", _strike_scale(share))
        yield schemas.Trade(at(day, 12), "1", call, round_to(close / 18, CENT), draw.randint(1, 200))


def days_of_records(days: int, withheld: str | None = None, seed: int = 1) -> list[list[Input]]:
    """Each day's records in order of time, the last being the closes at 15:02. The days are `business_days(days)`.

    Options are listed around the first day's close, so the market has its full size from the second day. The share
    named `withheld` gets no close on the last day; nothing else depends on that argument.
    """
    draw = random.Random(seed)
    closes = {share: share.first_close for share in SHARES}
    result = []
    for number, day in enumerate(business_days(days)):
        records: list[Input] = [schemas.RateCurve(at(day, 7), day, CURVE)]
        for share, before in closes.items():
            if number:
                closes[share] = round_to(before * (10_000 + round(draw.gauss(0, 110))) / 10_000, CENT)
            else:
                records.append(schemas.Volatility(at(day, 7, 5), share.name, draw.randint(20, 42) * CENT))
            records += _session(share, day, before, closes[share], draw)
            if (share.name, number) != (withheld, days - 1):
                records.append(schemas.ClosePrice(at(day, 15, 2), share.name, day, closes[share]))
        result.append(sorted(records, key=lambda record: record.ts))
    return result


def records(days: int, withheld: str | None = None, seed: int = 1) -> list[Input]:
    return [record for day in days_of_records(days, withheld, seed) for record in day]
