"""Every line of a table is accounted for, and whatever is changed on the way in is said."""

import shlex

import pytest

from cierre import CierreError
from cierre.feeds.tables import table

DAY = "--date 2025-06-18"
TRADES = "time,symbol,price,quantity,status\n"
TRADE = "2025-06-18 14:56:00,AXL SP25,16.70,10,ok\n"


@pytest.mark.parametrize(
    ("kind", "content", "flags", "account"),
    [
        (
            "trades",
            f"Trades\n\n{TRADES}{TRADE}\n{TRADES}2025-06-18 14:57:00,AXL SP25,16.80,1,cancelled\n"
            "2025-06-18 14:58:00,AXL SP25,#REF!,1,ok\n2025-06-18 14:58:00,WAL SP25,60,1,ok\n"
            "Total,,,13,\n \t\nSource: MexDer\n",
            "--skip-errors --symbol 'AXL SP25'",
            "9 lines: 1 imported, 1 as a title, 2 as a header, 1 as a total, 1 as a footer, 1 as cancelled, "
            "1 for an error, 1 by --symbol.",
        ),
        (
            "closes",
            "From,2025-06-16,2025-06-18\nticker,date,close\nAMX B,2025-06-17,16\nAMX B,2025-06-17,16\n"
            "AMX B,2025-06-18,n/a\nBIMBO A,2025-06-18,50\n,,,7\n",
            "--underlying 'AMX B'",
            "7 lines: 1 imported, 1 as figures above the header, 1 as a header, 1 for having nothing under the header, "
            "1 as a repeat, 1 for having no close, 1 by --underlying.",
        ),
        (
            "positions",
            "account,symbol,side,net,desk\nA,AXL SP25,long,1,x\nA,AXL SP25,short,2,x\nB,AXL SP25,long,1,x\n"
            "B,AXL SP25,long,1,x\nC,AXL SP25,long,1,y\n",
            f"{DAY} --where desk=x",
            "6 lines: 3 imported, 1 as a header, 1 by --where, 1 as a repeat.",
        ),
        ("accounts", "account,member\nA,M\nA,M\n", DAY, "3 lines: 1 imported, 1 as a header, 1 as a repeat."),
        (
            "curve",
            "date,28,91\n2025-06-17,8.1,8.2\n2025-06-18,N/E,N/E\n",
            "",
            "3 lines: 1 imported, 1 as a header, 1 for having no rate.",
        ),
        (
            "actions",
            "Date,Dividends,Stock Splits\n2025-06-17,0,0\n2025-06-18,0.2,2\n",
            "--underlying 'AMX B'",
            "3 lines: 1 imported, 1 as a header, 1 for having no dividend or split.",
        ),
        (
            "board",
            "date,underlying,expiry,price\n2025-06-17,AMX B,2025-09-19,16\n2025-06-18,AMX B,2025-09-19,16\n"
            "2025-06-18,OTRA A,2025-09-19,9\n",
            DAY,
            "4 lines: 1 imported, 1 as a header, 1 by --date, 1 for want of a class.",
        ),
        (
            "board",
            "symbol,expiry,price\nAXL SP25,2025-09-19,16\nWAL SP25,2025-09-19,60\n",
            f"{DAY} --underlying 'AMX B'",
            "3 lines: 1 imported, 1 as a header, 1 by --underlying.",
        ),
    ],
)
def test_each_line_is_imported_or_passed_over_for_a_reason(command, kind, content, flags, account):
    assert f" has {account}\n" in command(kind, content, *shlex.split(flags))[1].replace(" passed over", "")


def test_a_reader_that_loses_a_row_stops_the_import(command, monkeypatch):
    rows = table.Table.rows
    monkeypatch.setattr(table.Table, "rows", lambda *given, **more: [*rows(*given, **more)][1:])
    with pytest.raises(CierreError, match=r"3 lines: 1 imported, .* does not add up"):
        command("accounts", "account,member\nA,M\nB,M\n", "--at", "now")


@pytest.mark.parametrize(
    ("kind", "content", "error"),
    [
        ("trades", TRADES + TRADE + TRADE.replace("ok", "cancelled"), "line 2: this row stands here and is cancelled"),
        (
            "positions",
            "account,symbol,net,status\nA,AXL SP25,5,ok\nA,AXL SP25,-5,cancelled\n",
            "line 2: this row stands here and is cancelled on line 3",
        ),
        ("accounts", "account,member,client\nA,M,P\naccount,client,member\nB,Q,N\n", "line 3: this is a second header"),
        ("accounts", "account,member\nA,M\n\naccount,client,member\nB,Q,N\n", "line 4: this is a second header"),
        ("closes", "ticker,close\nAMX B,16\n,50\n", "line 3: there is no underlying"),
        ("trades", "time,symbol,price,quantity,buyer\n14:56,AXL SP25,16,1,1001.0\n", "the buyer '1001.0'"),
        ("positions", "Account  Symbol    Long  Short\n1001     AXL SP25  30    0\n", "fixed-width text is not read"),
        ("trades", "time,symbol,price,quantity\n2025-06-18 16:56:00 EDT,AXL SP25,16,1\n", "Pass --time-zone"),
        ("curve", "Fecha,Nivel\n2025-06-17,45.1\n2025-06-18,45.2\n", "may hold an index's levels"),
    ],
)
def test_what_could_go_wrong_in_silence_is_refused(command, kind, content, error):
    with pytest.raises(CierreError) as raised:
        command(kind, content, *DAY.split())
    assert error in str(raised.value)


@pytest.mark.parametrize(
    ("content", "flags", "warning"),
    [
        (TRADES + TRADE + "2025-06-18 14:59:00,AXL SP25,16.70,10,cancelled\n", "", "price and quantity of line 3"),
        (TRADES + TRADE + TRADE.replace("10,ok", "-10,Reversada"), "--where status=ok", "marked 'Reversada'"),
        (
            "time,symbol,price,quantity,Received time\n2025-06-18 08:56:00,AXL SP25,16,1,2025-06-18T20:56:01Z\n",
            "",
            "line 2: its time is 6 hours from that in column 5",
        ),
        (
            "date,time,symbol,price,quantity\n2025-06-17,2025-06-18 14:56:00,AXL SP25,16,1\n",
            "",
            "line 2: its time is not on the day in column 1",
        ),
    ],
)
def test_a_doubtful_trade_is_warned_of(command, content, flags, warning):
    assert warning in command("trades", content, *flags.split())[1]


def test_one_instant_in_two_zones_is_no_doubt(command):
    content = "time,symbol,price,quantity,Received time (UTC)\n2025-06-18 14:56:00,AXL SP25,16,1,20:56:01\n"
    assert "Warning" not in command("trades", content)[1]


@pytest.mark.parametrize(
    ("time", "flags", "ts"),
    [
        ("2025-06-18 16:56:00 America/New_York", "", "16:56:00-04:00"),
        ("20250618;165600 US/Eastern", "", "16:56:00-04:00"),
        ("2025-06-18T14:56:00-06:00[America/Mexico_City]", "", "14:56:00-06:00"),
        ("2025-06-18;14:56:00", "", "14:56:00-06:00"),
        ("2025-06-18 2:56:00 PM CST", "", "14:56:00-06:00"),
        ("2025-06-18 20:56:00 GMT", "", "20:56:00Z"),
        ("2025-06-18 16:56:00 EDT", "--time-zone America/New_York", "16:56:00-04:00"),
    ],
)
def test_a_time_may_name_its_zone(command, time, flags, ts):
    (trade,), _ = command("trades", f"time,symbol,price,quantity\n{time},AXL SP25,16,1\n", *flags.split())
    assert trade["ts"] == f"2025-06-18T{ts}"


@pytest.mark.parametrize(
    ("header", "cell", "date"),
    [
        ("date", "2025-06-04T00:00:00Z", "2025-06-04"),
        ("date", "2025-06-04T04:00:00Z", "2025-06-04"),  # Midnight in New York
        ("date", "2025-06-04 00:00:00+02:00", "2025-06-04"),
        ("date", "1748997000", "2025-06-03"),  # 00:30 UTC on 4 June
        ("date (UTC)", "2025-06-04 00:30", "2025-06-03"),
    ],
)
def test_a_midnight_is_its_own_day_and_any_other_instant_is_mexico_citys(command, header, cell, date):
    (close,), said = command("closes", f"{header},close\n{cell},16\n", "--underlying", "AMX B")
    assert (close["date"], "is read as 2025" in said) == (date, date == "2025-06-03")


def test_a_size_of_zero_empties_its_side_with_a_decimal_comma_too(command):
    content = "time;symbol;bid;bidsize;ask;asksize\n2025-06-18 14:56;AXL SP25;16,60;5,0;16,80;0,0\n"
    (quote,), said = command("quotes", content)
    assert (quote["bid"], quote.get("ask")) == ("16.60", None) and "'16,80' is read as no ask" in said
