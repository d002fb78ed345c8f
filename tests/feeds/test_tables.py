import csv
import datetime as dt
import json
from decimal import Decimal
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from cierre import CierreError
from tests.rigs.feed import cierre, one_line_error, run

SPANISH = "Precios históricos\r\n\r\nFECHA;Último\r\n13/04/2019;$1.234,50\r\n;\r\n03/04/2019;$987,25\r\nFuente: BMV\r\n"


@pytest.mark.parametrize(
    "content",
    [
        "Date,Close,Adj Close\n2019-04-03,987.25,1\n2019-04-13,1234.5,1\n",
        *(SPANISH.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        'date\tprice\n04/03/2019\t987.249999999999\n04/13/2019\t"1,234.50"\n',
        "Fecha | Precio de cierre (MXN)\n3 de abril de 2019 | 987.25\n13-abr-19 | 1 234.50\n",
        "sep=;\nfecha;cierre\n43558;987,25\n43568;1234,5\n",
        "20190403,987.25\n20190413,1234.50\n",
        'Date,Close\n"Apr 3, 2019",987.250000\n2019-04-05,null\n2019-04-13 00:00:00-05:00,1234.500061\n',
    ],
)
def test_closes_however_they_are_written(imported, content):
    found = imported("closes", content, underlying="walmex*")
    assert [(message["underlying"], message["date"], message["price"]) for message in found] == [
        ("WALMEX *", "2019-04-03", "987.25"),
        ("WALMEX *", "2019-04-13", "1234.50"),
    ]


@pytest.mark.parametrize(
    ("content", "says", "flag", "date", "price"),
    [
        (
            "date,close\n03/04/2019,16.1\n",
            "line 2.*3 April or 4 March.*--day-first",
            {"day_first": False},
            "2019-03-04",
            "16.10",
        ),
        (
            "date;close\n2019-04-03;1.234\n",
            "line 2.*1.234 or 1234.*--decimal-comma",
            {"decimal_comma": True},
            "2019-04-03",
            "1234.00",
        ),
        (
            "date;close;vol\n2019-04-03;56,950;30.17M\n",
            "--decimal-comma",
            {"decimal_comma": True},
            "2019-04-03",
            "56.95",
        ),
        ("date,a,b\n2019-04-03,1,2\n", "--column close=", {"columns": {"close": "B"}}, "2019-04-03", "2.00"),
        ("date,close,close\n2019-04-03,1,2\n", "columns 2 and 3", {"columns": {"close": "3"}}, "2019-04-03", "2.00"),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(imported, content, says, flag, date, price):
    with pytest.raises(CierreError, match=says):
        imported("closes", content, underlying="AMX B")
    assert [
        (message["date"], message["price"]) for message in imported("closes", content, underlying="AMX B", **flag)
    ] == [(date, price)]


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("date,close\n13/04/2019,1\n04/14/2019,1\n", "line 3.*disagree"),
        ("date,close\n2019-04-03,16,23\n", "line 2.*3 cells"),
        ("date,close\n2019-04-03,1\n2019-02-30,1\n", "line 3.*not a date"),
        ("date,close\n2019-04-03,1\n2019-04-04,abc\n", "line 3.*not a number"),
        ("date,close\n2019-04-03,1\n2019-04-03,2\n", "line 3.*both"),
        ("2019-04-03,#DIV/0!\n2019-04-04,1\n2019-04-05,1\n", "line 1.*not a number"),
        ("fecha,último\n2019-04-03,1\n".encode() + b"\xe9", "not UTF-8"),
        ("", "no rows"),
    ],
)
def test_a_faulty_table_names_its_line(imported, content, says):
    with pytest.raises(CierreError, match=says):
        imported("closes", content, underlying="AMX B")


def test_a_position_is_a_whole_number_and_one_that_is_not_known_is_not_zero(imported):
    table, day = "account;symbol;long;short\na;AXL JN26;{};\n", dt.date(2026, 4, 1)
    for written in ("1,200", "1.200", "1.200E+03"):
        assert [
            (message["long"], message["short"]) for message in imported("positions", table.format(written), date=day)
        ] == [(1200, 0)]
    with pytest.raises(CierreError, match="no long"):
        imported("positions", table.format("n/a"), date=day)


def test_a_workbook(imported, tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Posiciones"],
        [],
        ["Cuenta", "Serie", "Largo", "Corto", "Fecha"],
        [1001, "axl  jn26", 1000, None, dt.date(2026, 4, 1)],
        ["007", "AXL JN26", 0, 3, dt.date(2026, 4, 1)],
    ):
        book.active.append(row)
    book.create_sheet("Notas", 0).append(["Uso interno"])
    book.save(tmp_path / "book.xlsx")
    found = imported("positions", (tmp_path / "book.xlsx").read_bytes())
    assert [
        (message["ts"][:10], message["account"], message["symbol"], message["long"], message["short"])
        for message in found
    ] == [
        ("2026-04-01", "1001", "AXL JN26", 1000, 0),
        ("2026-04-01", "007", "AXL JN26", 0, 3),
    ]


@pytest.mark.parametrize(
    "content",
    [
        "plazo;tasa\n28;7,85\n91;8\n",
        "days,rate\n91,0.08\n28,0.0785\n",
        "Días,Tasa\n28,7.85%\n91,8%\n",
        "28,7.85\n91,8.00\n",
    ],
)
def test_curves(imported, content):
    (found,) = imported("curve", content, date=dt.date(2025, 6, 3))
    assert found["points"] == [[28, "0.0785"], [91, "0.08"]]


def test_trades_quotes_and_actions_replay(imported):
    place = {"date": dt.date(2025, 6, 3), "time_zone": ZoneInfo("America/New_York"), "symbols": ["axl sp25"]}
    trades = imported(
        "trades",
        "Hora;Precio;Volumen;Tipo\n4:58:00 p. m.;16,50;1.000;\n16:56:00,5;16,10;3.000;Normal\n16:56:00;19;5;Bloque\n",
        **place,
    )
    quotes = imported(
        "quotes", "ts,symbol,bid size,bid,ask,ask size\n2025-06-03T20:00:00Z,AXL DC25,30,16.00,16.40,10\n"
    )
    actions = imported(
        "actions",
        "Emisora,Tipo,Fecha ex,Nuevas,Anteriores,Fecha de anuncio\nAMX L,Split,4-jun-2025,2,1,2025-06-03 16:00\n",
    )
    out = run(*quotes, *trades, *actions, until="06-04 08:00")
    assert out.rejects == []
    assert out.fields("adjustment", "symbol old_price size")[1:3] == [
        ("AXL SP25", "16.20", "200"),
        ("AXL DC25", "16.30", "200"),
    ]


def command(*arguments):
    return [json.loads(line) for line in cierre("import", *arguments).stdout.splitlines()]


@pytest.mark.parametrize(
    ("name", "preamble", "date_format", "column"),
    [
        *((f"yahoo-{share}", 1, "%Y-%m-%d", 4) for share in ("amxl", "walmex", "bimboa", "alsea")),
        ("bloomberg-walmex", 7, "%d/%m/%Y", 1),
        ("investing-walmex", 1, "%d.%m.%Y", 1),
        ("yfinance-walmex", 3, "%Y-%m-%d", 4),
    ],
)
def test_real_closes(real_data, name, preamble, date_format, column):
    path = real_data / f"closes/{name}.csv"
    rows = list(csv.reader(path.read_text().splitlines()))[preamble:]
    expected = sorted(
        (str(dt.datetime.strptime(row[0], date_format).date()), round(Decimal(row[column]), 4)) for row in rows
    )
    assert [
        (message["date"], Decimal(message["price"])) for message in command("closes", path, "--underlying", "WALMEX *")
    ] == expected


def test_real_curves_and_the_rofex_log(real_data):
    (valmer,) = command("curve", real_data / "curves/valmer-tiie28-zero-2025-09-05.csv")
    assert (valmer["date"], len(valmer["points"]), valmer["points"][0]) == (
        "2025-09-05",
        11_650,
        [1, "0.08030610006838"],
    )
    fixings = command("curve", real_data / "curves/tiie28-fixings.csv")
    assert (len(fixings), fixings[1]["date"], fixings[1]["points"]) == (7411, "1996-04-01", [[28, "0.3908"]])
    assert run(*fixings[:-4], valmer | {"applies_to": "futures"}).rejects == []
    books = command("fix", real_data / "ticks/rofex-2023-05-15-fix.log")
    assert (len(books), [*books[0].values()][3:]) == (30, ["10028.50", 5000, "10030.00", 32])


def test_the_command_asks_for_what_it_lacks():
    assert "--underlying" in one_line_error("import", "closes", "-", input=b"date,close\n2019-04-03,1\n")
    assert "--time-format" in one_line_error(
        "import", "trades", "-", "--symbol", "A", input=b"time,price,size\n93000,1,1\n"
    )
