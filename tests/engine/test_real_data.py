"""Published results and real histories. CIERRE_REAL_DATA names the folder that holds them."""

import csv
import datetime as dt
import gzip
import math
from collections import defaultdict
from decimal import ROUND_HALF_UP, Decimal

import holidays
import pytest

from cierre import Replay
from cierre_schemas import Listing, Reject, SettlementPrice
from tests.rigs.feed import cierre, close, curve, message, run, trade


def test_mexders_bulletin_of_2018_05_23(real_data):
    with (real_data / "published/mexder-futures-2018-05-23.csv").open() as file:
        rows = list(csv.DictReader(file))
    names = {"AMERICA MOVIL L": "AMX B", "WALMEX V": "WALMEX *"}
    points = {((dt.date.fromisoformat(row["expiry"]) - dt.date(2018, 5, 23)).days, row["fitted_rate"]) for row in rows}
    closes = {names[row["underlying"]]: row["close"] for row in rows}
    out = run(
        curve("2018-05-23", *sorted(points)), *(close("2018-05-23", price, name) for name, price in closes.items())
    )
    expected = [(names[row["underlying"]], row["expiry"], row["published_settlement"]) for row in rows]
    assert (len(expected), out.fields("settlement_price", "underlying expiry price", status="final")) == (8, expected)


def test_comex_gold_of_2013_10_07(real_data):
    recording = cierre(
        *("import", "trades", real_data / "ticks/comex-gold-2013-10-07-trades.zip"),
        *("--sheet", "20131007_gc_tick_trade_201312.csv", "--symbol", "GC DC13", "--date", "2013-10-07"),
        *(
            "--time-zone",
            "UTC",
            "--time-format",
            "ms",
            "--column",
            "time=1",
            "--column",
            "price=2",
            "--column",
            "quantity=3",
        ),
    )
    config = """
        hours = { open = "00:00", close = "12:30" }  # 17:30 UTC
        classes.GC = { underlying = "GOLD", kind = "future", tick = "0.1", window_seconds = 60 }
    """
    price = run(*recording.stdout.splitlines(), config=config).price("GC DC13", "2013-10-07")
    assert (price["price"], price["inputs"]["trades"], price["inputs"]["volume"]) == ("1325.1", 99, 185)


def test_mexders_apple_premiums_follow_from_the_day_befores(real_data):
    """Each premium of the 19th trades in the window, which implies the volatility that the 20th carries."""
    with (real_data / "published/mexder-options-2026-11-20.csv").open() as file:
        rows = list(csv.DictReader(file))
    # 28 years earlier the weekdays and the leap years fall alike, and the dates are not in the future.
    expiries = {"2026-12-18": "1998-12-18", "2027-03-19": "1999-03-19"}
    letters = {("2026-12-18", "C"): "L", ("2026-12-18", "P"): "X", ("2027-03-19", "C"): "C", ("2027-03-19", "P"): "O"}

    def symbol(row):
        return f"PL {row['strike'][:-3]}{letters[row['expiry'], row['right']]}"

    def simple(rate, days):
        return [days, f"{math.expm1(rate * days / 365) * 360 / days:.12f}"]

    strikes = sorted({row["strike"] for row in rows})
    out = run(
        *(
            message("list_series", "1998-11-18 09:00", underlying="AAPL", kind="option", expiry=expiry, strikes=strikes)
            for expiry in expiries.values()
        ),
        curve("1998-11-19", simple(0.065619, 29), simple(0.065875, 120)),
        *(
            trade("1998-11-19 14:56", symbol(row), row["previous_settlement"])
            for row in rows
            if float(row["previous_settlement"])
        ),
        close("1998-11-19", "6738.70", "AAPL"),
        curve("1998-11-20", simple(0.066886, 28), simple(0.066487, 119)),
        close("1998-11-20", "6692.19", "AAPL"),
        config="""[classes.PL]
            underlying = "AAPL *"
            kind = "option"
            strike_scale = 100
            strike_table = [{ interval = "50" }]""",
    )

    def time_value(row):
        strike, days = float(row["strike"]), 28 if row["expiry"] < "2027" else 119
        floor = 6692.19 - strike * math.exp(-0.0665 * days / 365) if row["right"] == "C" else strike - 6692.19
        return float(row["settlement"]) - max(floor, 0)

    usable = [row for row in rows if time_value(row) >= 0.5]
    assert len(usable) >= 33  # The data's notes count 33; time value as measured here takes in two more.
    for row in usable:
        assert abs(Decimal(out.price(symbol(row), "1998-11-20")["price"]) - Decimal(row["settlement"])) <= Decimal(
            "0.01"
        ), row


def interval(close):
    table = ((5, "0.20"), (10, "0.50"), (20, "1"), (50, "2"), (200, "5"), (math.inf, "20"))
    return next(Decimal(step) for limit, step in table if close <= limit)


@pytest.mark.parametrize(("file", "underlying"), [("yahoo-amxl.csv", "AMX L"), ("yahoo-alsea.csv", "ALSEA *")])
def test_seven_years_of_closes(real_data, tmp_path, file, underlying):
    with (real_data / "closes" / file).open() as source:
        closes = {dt.date.fromisoformat(row["0"]): round(Decimal(row["Close"]), 2) for row in csv.DictReader(source)}
    (tmp_path / "closes.jsonl").write_bytes(
        cierre("import", "closes", real_data / "closes" / file, "--underlying", underlying).stdout
    )
    closed = holidays.financial_holidays("XMEX")
    listed, expired, settled, rejected = defaultdict(list), set(), set(), set()
    for output in Replay(tmp_path / "closes.jsonl"):
        if isinstance(output, Listing) and output.kind != "future":
            listed[output.ts.date()].append(output)
        elif isinstance(output, Reject):
            rejected.add(output.ts.date())
        elif isinstance(output, SettlementPrice):
            settled.add(output.date)
            if output.method == "expiry":
                expired.add(output.expiry)
    assert rejected == {date for date in closes if date in closed or date.weekday() > 4}
    every_day = (min(closes) + dt.timedelta(count) for count in range((max(closes) - min(closes)).days + 1))
    assert settled >= {date for date in every_day if date.weekday() < 5 and date not in closed and date > min(closes)}
    assert len(expired) == 27 == len({(date.year, date.month) for date in expired if date.month % 3 == 0})

    ladders = defaultdict(lambda: {"call": set(), "put": set()})
    for date, price in closes.items():
        if date in rejected:
            continue
        step, before = interval(price), {expiry: sorted(sides["call"]) for expiry, sides in ladders.items()}
        nearest = (price / step).quantize(1, ROUND_HALF_UP) * step
        for listing in listed[date]:
            assert listing.strike % step == 0 and listing.first_day > date and listing.expiry > date
            ladders[listing.expiry][listing.kind].add(listing.strike)
        live = [expiry for expiry in ladders if expiry > date]
        assert len(live) == 4
        for expiry in live:
            strikes, old = sorted(ladders[expiry]["call"]), before.get(expiry)
            assert ladders[expiry]["call"] == ladders[expiry]["put"]
            if old is None:
                assert strikes == [nearest + count * step for count in range(-2, 3)]
            elif price > old[-2]:
                assert strikes[-1] >= nearest + 2 * step and strikes[: len(old)] == old
            elif price < old[1]:
                assert strikes[0] <= nearest - 2 * step and strikes[-len(old) :] == old
            else:
                assert strikes == old


def test_taifexs_official_prices_are_the_last_minutes_average_rounded_down(real_data):
    """Its trades are put at the same time of day in one Mexican session each, since the two calendars differ."""
    with (real_data / "published/taifex-tx-settlements.csv").open() as file:
        official = {row["date"]: row["settlement"] for row in csv.DictReader(file)}
    trades = defaultdict(list)
    with gzip.open(real_data / "ticks/taifex-tx-closing-trades.csv.gz", "rt") as file:
        for row in csv.DictReader(file):
            time = ":".join(row["time"][start : start + 2] for start in (0, 2, 4))
            trades[row["date"]].append(trade(f"06-03 {time}", "AXL SP25", row["price"], int(row["quantity"])))
    config = '[hours]\nclose = "13:45"\n[classes.AXL]\ntick = "1"\nwindow_seconds = 60\nrounding = "down"'
    ours = {date: run(*trades[date], config=config).price("AXL SP25", "06-03")["price"] for date in official}
    assert (len(official), ours) == (40, official)
