"""What is true of a history's shares and contracts, whatever Cierre is told and when."""

import datetime as dt
import math
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from tests.rigs.wide.almanac import FRIDAY, Almanac

FUTURES = {"AMX B": "AXL", "WALMEX *": "WAL", "BIMBO A": "BIM"}
OPTIONS = {"AMX B": "AX", "ALSEA *": "AA"}
DELIVERY_DAYS = {"AXL": 1, "WAL": 3, "BIM": 2, "AX": 3, "AA": 2}
#: A spun-off share stays at one price.
NEW_SHARE = Fraction("0.30")


def rounded(value, places):
    return Fraction(math.floor(value * 10**places + Fraction(1, 2)), 10**places)


def text(value, places=2):
    return f"{Decimal(int(rounded(value, places) * 10**places)).scaleb(-places):f}"


def ratio_of(figures, close, ordinary):
    """R, from the table in docs/rules.md."""
    new = figures.get("new")
    old = figures.get("old")
    match figures["kind"]:
        case "split":
            return Fraction(old, new)
        case "stock_dividend":
            return Fraction(old, old + new)
        case "special_dividend" | "capital_refund":
            return rounded(1 - Fraction(figures["amount"]) / (close - ordinary), 8)
        case "rights_issue":
            return rounded((old * close + new * Fraction(figures["price"])) / ((old + new) * close), 8)
    return Fraction(figures.get("factor", 1))


class Action(NamedTuple):
    day: dt.date
    figures: dict
    ratio: Fraction

    @property
    def spun_off(self):
        """The new shares for each old one."""
        return Fraction(self.figures["new"], self.figures["old"]) if self.figures["kind"] == "spin_off" else 0

    def price_after(self, price):
        return price * self.ratio - self.spun_off * NEW_SHARE


@dataclass(eq=False)
class Share:
    name: str
    almanac: Almanac
    #: The day of a suspension, on which the price stays where it was.
    suspended: dt.date | None
    early_expiry: dt.date = dt.date.max
    closes: dict = field(default_factory=dict)
    actions: list = field(default_factory=list)

    def going_ex(self, first, last):
        return [action for action in self.actions if first <= action.day <= last]


class Terms(NamedTuple):
    size: Fraction
    strike: Fraction | None
    #: The spun-off shares that a contract also covers, by name.
    basket: dict


@dataclass(eq=False)
class Contract:
    share: Share = field(repr=False)
    #: As first listed.
    symbol: str
    kind: str
    nominal: dt.date
    first_day: dt.date = field(repr=False)
    listed: Terms = field(repr=False)

    @property
    def code(self):
        return self.symbol.split()[0]

    @property
    def expiry(self):
        return min(self.share.early_expiry, self.share.almanac.expiry if self.nominal == FRIDAY else self.nominal)

    def terms(self, day):
        size, strike, basket = self.listed
        for action in self.share.going_ex(self.first_day, day):
            if action.spun_off:
                basket = basket | {action.figures["security"]: rounded(size * action.spun_off, 4)}
            size = rounded(size / action.ratio, 4)
            strike = strike and rounded(strike * action.ratio, 2)
        return Terms(size, strike, basket)

    def spot(self, day):
        """What all that the contract covers is worth at that day's close, for each share of its size."""
        size, _, basket = self.terms(day)
        return self.share.closes[day] + sum(basket.values()) * NEW_SHARE / size
