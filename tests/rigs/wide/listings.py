"""Checks the listing as a subscriber sees it: four quarters, each series priced daily and ended once."""

import re

from tests.rigs.wide.almanac import LAST, at
from tests.rigs.wide.fault import Fault
from tests.rigs.wide.market import FUTURES, OPTIONS


def faults(past, seen):
    for output in seen.strays:
        yield Fault("never listed", output["underlying"], None, output)
    for share in past.shares:
        listed = [each for each in seen.series if each.listing["underlying"] == share.name]
        for series in listed:
            for what, detail in _life(past, share, series):
                yield Fault(what, share.name, series, detail)
        yield from _quarters(past, share, listed)


def _life(past, share, series):
    statuses = series.outputs["series_status"]
    ends = [each for each in statuses if each["status"] == "expired"]
    cut_short = next((each["ts"][:10] for each in ends if each.get("reason")), None)
    if len(ends) != bool(cut_short or series.expiry <= str(LAST) or share.early_expiry <= LAST):
        yield "ended", ends
    prices = {each["date"]: each for each in series.outputs["settlement_price"]}
    last = min(series.expiry, cut_short or series.expiry)
    days = {str(day) for day in past.almanac.days if series.listing["first_day"] <= str(day) <= last}
    final = {date for date, each in prices.items() if each["status"] == "final"}
    if wrong := (final ^ days) - {cut_short}:
        yield "priced daily", wrong
    can_be_priced = past.prices_options or series.listing["kind"] == "future"
    for date, each in prices.items():
        if date == str(share.suspended):
            so_far = [each["status"] for each in statuses if each["ts"] < at(date, "12:00").isoformat()]
            if "suspended" not in so_far:
                yield "suspended", date
        elif each["price"] is None and (can_be_priced or date == series.expiry):
            yield "priced daily", each
    if long := [symbol for _, symbol in series.symbols if re.search(r"\d{6}", symbol)]:
        yield "symbol", long


def _quarters(past, share, listed):
    """A strike above 999.99 fits no symbol, so a share as dear as that may lack a quarter's options."""
    has_options = share.name in OPTIONS and past.lists_options and max(share.closes.values()) < 900
    for kind in ["future"] * (share.name in FUTURES) + ["call", "put"] * has_options:
        for day in (day for day in past.almanac.days[1:] if day <= share.early_expiry):
            wanted = {"2025-09" if day <= past.almanac.expiry else "2026-09", "2025-12", "2026-03", "2026-06"}
            months = {
                each.listing["expiry"][:7]
                for each in listed
                if each.listing["kind"] == kind and each.listing["first_day"] <= str(day) <= each.expiry
            }
            if months - {"2025-10"} != wanted:
                yield Fault("quarters", share.name, None, (kind, day, months))
