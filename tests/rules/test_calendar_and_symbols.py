import os
import subprocess
import sys
from datetime import date
from decimal import Decimal
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cierre import load_config
from cierre.rules import strikes, symbols
from cierre.rules.calendar import Calendar, local
from cierre.rules.money import round_to, to_centavos
from cierre.rules.terms import Hours, SessionChange

CALENDAR = Calendar(Hours())
TERMS = load_config().rules.classes["AX"].on(date(2025, 1, 1))


@pytest.mark.parametrize(
    ("year", "month", "expiry"),
    [
        (2026, 6, date(2026, 6, 19)),
        (2016, 9, date(2016, 9, 15)),  # Friday is Independence Day
        (2022, 9, date(2022, 9, 15)),
        (2010, 9, date(2010, 9, 15)),  # Thursday and Friday were both closed
    ],
)
def test_expiry_is_the_third_friday_or_the_business_day_before(year, month, expiry):
    assert CALENDAR.expiry(year, month) == expiry


def test_the_inauguration_of_2024_closed_the_market():
    assert CALENDAR.after(date(2024, 9, 30)) == date(2024, 10, 2)


@pytest.mark.parametrize(
    ("day", "close"), [(date(2018, 5, 23), "15:00:00-05:00"), (date(2023, 5, 23), "15:00:00-06:00")]
)
def test_hours_follow_daylight_saving_while_mexico_had_it(day, close):
    assert local(CALENDAR.timetable(day).close).isoformat() == f"{day}T{close}"


def test_a_range_of_hours_moves_the_cut_offs_and_opens_no_weekend():
    calendar = Calendar(Hours(), [SessionChange(date(2026, 3, 9), date(2026, 10, 30), close="14:00", closed=False)])
    times = calendar.timetable(date(2026, 6, 19))
    moments = (times.close, times.early_exercise, times.at_settlement_start, times.expiry_instructions, times.final)
    assert [f"{local(moment):%H:%M}" for moment in moments] == ["14:00", "14:15", "14:20", "15:00", "17:00"]
    assert not calendar.is_business_day(date(2026, 6, 20))


@pytest.mark.parametrize(
    ("code", "kind", "strike", "month", "symbol"),
    [  # The examples in the annexes of the terms.
        ("AX", "call", "24", 3, "AX 2400C"),
        ("AX", "call", "24", 6, "AX 2400F"),
        ("AX", "put", "6.50", 9, "AX 650U"),
        ("AA", "put", "32", 12, "AA 3200X"),
    ],
)
def test_option_symbols_are_those_of_the_terms(code, kind, strike, month, symbol):
    assert symbols.option_symbol(code, kind, Decimal(strike), date(2026, month, 19), "american") == symbol
    assert symbols.class_of(symbol) == code


def test_future_symbols_are_those_of_the_terms():
    assert symbols.future_symbol("WAL", date(2006, 9, 15)) == "WAL SP06"
    assert symbols.future_symbol("AXL", date(2027, 3, 19)) == "AXL MR27"


@given(st.text() | st.from_regex(r"(?i)\s*[A-Z&]{1,5}\s+(JN|XX)?\d{0,6}[A-Z]{0,2}(-\d)?\s*", fullmatch=True))
def test_any_text_is_a_symbol_of_the_class_that_it_starts_with_or_none(text):
    tidy = symbols.tidy(text)
    assert symbols.class_of(tidy) in (None, tidy.split(" ")[0])


@pytest.mark.parametrize(
    ("close", "listed", "added"),
    [
        ("16.23", "", "14 15 16 17 18"),
        ("16.50", "", "15 16 17 18 19"),  # a tie goes up
        ("20.00", "", "18 19 20 21 22"),
        ("20.01", "", "16 18 20 22 24"),  # in the table's gap
        ("0.25", "", "0.2 0.4 0.6"),  # none at zero or less
        ("17.00", "14 15 16 17 18", ""),  # at the second highest, not above it
        ("17.01", "14 15 16 17 18", "19"),
        ("14.99", "14 15 16 17 18", "13"),
        ("23.40", "15 16 17 18 19", "20 22 24 26 28"),  # the interval is now 2
        ("9.60", "11 12 13 14 15", "8.5 9 9.5 10 10.5"),
    ],
)
def test_the_ladder(close, listed, added):
    found = strikes.strikes_to_add(TERMS, Decimal(close), [*map(Decimal, listed.split())], 100)
    assert found == [*map(Decimal, added.split())]


@pytest.mark.parametrize(("value", "rounded"), [("16.305", "16.31"), ("16.30499", "16.30"), ("-0.005", "-0.01")])
def test_ties_round_away_from_zero(value, rounded):
    assert str(round_to(Decimal(value), Decimal("0.01"))) == rounded


@given(st.lists(st.integers(-500, 500), max_size=12), st.decimals("0.0001", "9999", places=6))
def test_amounts_that_sum_to_zero_still_do_in_centavos(contracts, each):
    amounts = {str(number): count * each for number, count in enumerate([*contracts, -sum(contracts)])}
    rounded = to_centavos(amounts)
    assert sum(rounded.values()) == 0
    assert all(abs(rounded[account] - amount) <= Decimal("0.01") for account, amount in amounts.items())


def test_time_zones_come_from_the_package_and_not_from_an_old_host(tmp_path):
    """Chicago's rules stand in for those of a host on which Mexico still has summer time."""
    (tmp_path / "America").mkdir()
    (tmp_path / "America/Mexico_City").write_bytes(files("tzdata").joinpath("zoneinfo/America/Chicago").read_bytes())
    script = """
import datetime, pickle, zoneinfo
from cierre.rules.calendar import local
summer = pickle.dumps(local(1750000000)) and local(1750000000)
print(summer.strftime("%z"), summer.astimezone(zoneinfo.ZoneInfo("America/Mexico_City")).strftime("%z"))
"""
    environment = os.environ | {"PYTHONTZPATH": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment).split() == [b"-0600", b"-0500"]
