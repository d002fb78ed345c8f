"""Layouts that people use: each is read as its writer meant, or refused with the flag that settles it."""

import datetime as dt
import shlex
from pathlib import Path

import pytest

from cierre import CierreError
from tests.feeds.workbooks import parquet, workbook, zipped
from tests.rigs.feed import cierre, run

CASES = Path(__file__).parent / "cases"
SHARE, DAY = "--underlying AMXB", "--date 2025-06-18"
SERIES = f"{DAY} --symbol 'AXL SP25'"
JUNE_18 = dt.date(2025, 6, 18)
TRADES = "Hora,Precio,Volumen,{}\n14:56:00,16.70,10,{}\n14:57:00,18.70,5,{}\n"
BOARD = "underlying,expiry,right,strike,price,{}\nAMX B,2025-09-19,C,16,1,{}\nAMX B,2025-09-19,P,16,2,{}\n"
ERROR_CELLS = workbook(["Cuenta", "Larga", "Corta"], ["1001", "#N/A", 0], ["1002", 0, "#REF!"], ["1003", 4, 0])
HALF_CONVERTED = workbook(
    ["Fecha", "Cierre"], [dt.date(2025, 11, 6), 16.1], [dt.date(2025, 12, 6), 16.2], ["13/06/2025", 16.3]
)


def source(content):
    is_case = isinstance(content, str) and "\n" not in content
    return (CASES / content).read_bytes() if is_case else content


def short(value):
    """Workbooks hold their time of writing, which would give a test another name in each process."""
    return "binary" if isinstance(value, bytes) else str(value)[:30]


@pytest.mark.parametrize(
    ("name", "flags", "price"),
    [
        ("trades-cancelled-status.csv", "", "16.70"),
        ("trades-utc-header.csv", "", "16.80"),
        ("trades-size-and-running-volume.csv", "", "16.70"),
        ("trades-epoch-s.csv", SERIES, "16.70"),
        ("trades-refinitiv-type.csv", SERIES, "16.70"),
    ],
)
def test_the_final_price_is_the_right_one(command, name, flags, price):
    trades, _ = command("trades", source(name), *shlex.split(flags))
    assert ("AXL SP25", price) in run(*trades, until="06-18 18:00").fields(
        "settlement_price", "symbol price", status="final"
    )


# fmt: off
READ = [
    ("positions", "positions-side-column.csv", "", "account long short", ["1001 10 0", "1002 0 10"]),
    ("positions", "positions-total-general.csv", SERIES, "account", ["1001", "1002"]),
    ("positions", "Account,L/S,Qty\na,L,3\na,S,2\n", SERIES, "long short", ["3 2"]),
    ("positions", "Cuenta,Posición,Contratos\na,Corta,3\n", SERIES, "long short", ["0 3"]),
    ("positions", "Cuenta,Tipo,Neto\na,Corto,3\n", SERIES, "long short", ["0 3"]),
    ("positions", "Cuenta,Clase,Serie,Neto\na,AXL,SP25,3\n", DAY, "symbol", ["AXL SP25"]),
    ("positions", "Cuenta,Serie,Neto\nTotal Play,AXL SP25,3\nTotal Norte,,3\nb,AXL SP25,1\n", DAY, "account",
     ["Total Play", "b"]),
    ("positions", ERROR_CELLS, f"{SERIES} --skip-errors", "account", ["1003"]),
    ("trades", "trades-operacion-is-side.csv", "", "trade_id", ["1", "2", "3"]),
    ("trades", "trades-hmmsscc.csv", f"{SERIES} --time-format hhmmsscc", "ts",
     ["2025-06-18T08:45:00.090000-06:00", "2025-06-18T13:45:00.010000-06:00"]),
    *(("trades", f"ts,price,size\n1750280160{digits},1,1\n", SERIES, "ts", ["2025-06-18T14:56:00.250000-06:00"])
      for digits in (".25", "250", "250000", "250000000")),
    ("trades", "ts,price,size\n20250618145600,1,1\n", SERIES, "ts", ["2025-06-18T14:56:00-06:00"]),
    ("trades", "hora_utc,precio,volumen\n20:56:00,1,1\n", SERIES, "ts", ["2025-06-18T20:56:00Z"]),
    ("trades", "Hora (GMT-5),precio,volumen\n15:56,1,1\n", SERIES, "ts", ["2025-06-18T15:56:00-05:00"]),
    ("trades", workbook(["Hora", "Folio", "Precio", "Volumen"],
                        *([dt.time(14, 56, n), 2025061800000120 + n, 16.7, 10] for n in (1, 2, 3))),
     SERIES, "trade_id", ["2025061800000121", "2025061800000122", "2025061800000123"]),
    ("trades", TRADES.format("Tipo", "Compra", "Venta"), SERIES, "price", ["16.70", "18.70"]),
    ("trades", TRADES.format("Anulada", "No", "Sí"), SERIES, "price", ["16.70"]),
    ("trades", TRADES.format("Type", "Trade", "Quote"), f"{SERIES} --where Type=Trade", "price", ["16.70"]),
    ("trades", TRADES.format("Type", "T", "U"), f"{SERIES} --ignore Type", "price", ["16.70", "18.70"]),
    ("trades", parquet(ts=[dt.datetime(2025, 6, 18, 20, 56, tzinfo=dt.UTC)], id=[2**62 + 1], price=[16.7], size=[1]),
     SERIES, "ts trade_id price", ["2025-06-18T20:56:00Z 4611686018427387905 16.70"]),
    ("curve", "curve-months.csv", DAY, "points", ["[[30, '0.085'], [92, '0.082'], [183, '0.078'], [365, '0.072']]"]),
    ("curve", "Tenor,Rate (bps)\n1W,850\n1Y,800\n", DAY, "points", ["[[7, '0.085'], [365, '0.08']]"]),
    ("curve", "curve-banxico-wrong-series.csv", "--column 'rate=TIIE a 28 días'", "points", ["[[28, '0.8948']]"]),
    ("curve", "curve-pandas-index.csv", "", "points", [f"[[28, '0.085{last}']]" for last in "213"]),
    ("curve", "curve-wide.txt", "", "points", [
        "[[28, '0.085'], [91, '0.0831'], [182, '0.0812'], [364, '0.0796']]",
        "[[28, '0.0852'], [91, '0.083'], [182, '0.0811'], [364, '0.0795']]"]),
    ("curve", "curve-banxico.json", "", "date points", ["2025-06-17 [[28, '0.08739']]", "2025-06-18 [[28, '0.0874']]"]),
    ("actions", "actions-yahoo-dividends.csv", SHARE, "kind ex_date amount",
     ["cash_dividend 2024-07-12 0.24", "cash_dividend 2024-11-08 0.24"]),
    ("actions", "actions-yahoo-splits.csv", SHARE, "kind ex_date new old", ["split 2011-06-29 2 1"]),
    ("actions", "Date,Dividends,Stock Splits\n2024-07-12,0.24,0.0\n2024-08-12,0.0,3.0\n", SHARE, "kind",
     ["cash_dividend", "split"]),
    ("actions", "tipo,fecha ex,monto,estatus\ndividendo,2025-07-11,1,Cancelado\n", f"{SHARE} {DAY}", "cancelled",
     ["True"]),
    ("closes", "closes-emisora-serie.csv", "", "underlying price", ["AMX B 16.42", "BIMBO A 52.10", "WALMEX * 62.42"]),
    ("closes", "closes-html.xls", SHARE, "date price", ["2025-06-18 16.42"]),
    ("closes", zipped({"a.csv": source("closes-other-share.csv"), "__MACOSX/._a.csv": "\0"}), "", "price", ["62.42"]),
    ("closes", zipped({"a.xlsx": workbook(["Fecha", "Cierre"], [JUNE_18, 16.42])}), SHARE, "price", ["16.42"]),
    ("closes", "Fecha (dd/mm/aaaa),Cierre\n03/04/2019,1\n", SHARE, "date", ["2019-04-03"]),
    ("closes", "Date,Close\n2025-06-17,#N/A N/A\n2025-06-18,1\n", SHARE, "date", ["2025-06-18"]),
    ("closes", workbook(["Fecha", "Cierre"], [JUNE_18, 16.42, None, "revisar"], H900=5), SHARE, "price", ["16.42"]),
    ("closes", "Fecha,Emisora,Cierre\n,,-\n2025-06-18,AMX B\0\0,1\n", "", "underlying", ["AMX B"]),
    ("closes", '[{"date": "2025-06-18", "close": 1.234}]\n', SHARE, "price", ["1.234"]),
    ("closes", parquet(Date=[dt.datetime(2025, 6, 18)], Close=[16.42]), SHARE, "date price", ["2025-06-18 16.42"]),
    ("trades", "Hora,Precio,Volumen\nUTC,MXN,\n20:56:00,1,1\n", SERIES, "ts", ["2025-06-18T20:56:00Z"]),
    ("positions", "Cuenta,Lado,Posición\na,C,4\nb,L,4\n", SERIES, "long short", ["0 4", "4 0"]),
    ("positions", "Cuenta,Lado,Posición\na,C,4\nb,V,4\n", SERIES, "long short", ["4 0", "0 4"]),
    ("positions", "Account,Quantity\na,-4\n", SERIES, "long short", ["0 4"]),
    ("trades", TRADES.format("Operación", "Apertura", "Apertura"), SERIES, "trade_id", ["1", "2"]),
    ("closes", "Date,Ticker,Close\n2025-06-18,AMXB.MX,17\n2025-06-18,WALMEX.MX,67\n", SHARE, "price", ["17.00"]),
    ("closes", "Price,Close,Close\nTicker,AMXB.MX,WALMEX.MX\nDate,,\n2025-06-18,16,62\n",
     f"{SHARE} --column close=AMXB.MX", "price", ["16.00"]),
    ("board", "Emisora,Serie,Vencimiento,Precio\nAMX,B,2025-09-19,16.3\n", DAY, "type", ["series", "official_price"]),
    ("board", BOARD.format("Estatus", "Activa", "Cancelada"), DAY, "type", ["series", "official_price"]),
]
REFUSED = [
    ("positions", ERROR_CELLS, SERIES, "cell B2.*#N/A.*--skip-errors"),
    ("positions", workbook(["Cuenta", "Larga", "Corta"], ["a", "=1+1", 0]), SERIES, "cell B2.*never calculated"),
    ("positions", "Cuenta,Neto\n#¡REF!,1\n", SERIES, "cell A2"),
    ("positions", "Cuenta,X,Neto\na,V,3\n", SERIES, "--column side=X, or --ignore X"),
    ("positions", "Cuenta,Neto\na,3\nTotal Norte,3\n", SERIES, "may be a total"),
    ("trades", TRADES.format("Estatus", "Vigente", "En revisión"), SERIES, "line 3.*--where Estatus=.*--ignore"),
    ("trades", TRADES.format("Nota", "", "Operación anulada"), SERIES, "line 3.*--ignore Nota"),
    ("trades", TRADES.format("Mercado", "Normal", "Bloque"), SERIES, "--code Mercado:"),
    ("trades", TRADES.format("Moneda", "MXN", "USD"), SERIES, "is not pesos"),
    ("trades", TRADES.format("Vencimiento", "SP25", "DC25"), SERIES, "--where Vencimiento="),
    ("trades", TRADES.format("Size", 100, 100), SERIES, "columns 3 and 4.*--column quantity="),
    ("trades", TRADES.format("Folio", 7, 7), SERIES, "two different trades"),
    ("trades", TRADES.format("Folio", "2.02506E+15", 7), SERIES, "lost its last digits"),
    ("trades", TRADES.format("Folio,Estatus", "7,Vigente", "7,Cancelada"), SERIES, "cancelled on line 3"),
    ("trades", TRADES.format("Zona horaria", "UTC", "UTC"), SERIES, "--time-zone"),
    ("trades", "Time (CST),Price,Size\n14:56:00,1,1\n", SERIES, "--time-zone"),
    ("trades", "Time,Price,Volumen (miles)\n14:56:00,1,1\n", SERIES, "--column quantity=3"),
    ("trades", "trades-hmmsscc.csv", SERIES, "--time-format .*hhmmsscc"),
    ("quotes", "time,level,bid,bid size,ask,ask size\n14:00,1,2,1,3,1\n14:00,2,1,1,4,1\n", SERIES, "--where level="),
    ("curve", "curve-banxico-wrong-series.csv", "", "TIIE.*TIIP.*--column rate="),
    ("curve", "curve-pliq-layout.csv", "", "not a whole number of days"),
    ("curve", "Plazo,Tasa\n1,8.5\n3,8.2\n6,7.8\n12,7.2\n", DAY, "--term-unit"),
    ("curve", "Plazo (trimestres),Tasa\n1,8.5\n", DAY, "--term-unit"),
    ("closes", HALF_CONVERTED, SHARE, "swapped the day and month"),
    ("closes", "closes-wide-empty-column.csv", f"{SHARE} --column close=AMXB.MX", "nothing to import.*no close"),
    ("closes", "Fecha,Cierre (centavos)\n2025-06-18,1642\n", SHARE, "--price-scale"),
    ("closes", "Date,Volume\n2025-06-18,1642\n", SHARE, "--column close="),
    ("closes", "Date,Nombre,Close\n2025-06-18,WALMEX.MX,62\n", SHARE, "names another share"),
    ("closes", b"PAR1\0\0", SHARE, "cannot be read"),
    ("actions", "Date,Dividends\n2024-07-12,0\n", SHARE, "nothing to import.*no dividend"),
    ("positions", "Cuenta,Lado,Posición\na,C,4\n", SERIES, "Compra or Corta"),
    ("positions", "Cuenta,Es corta,Posición\na,Sí,4\n", SERIES, "may give the side"),
    ("trades", TRADES.format("Activa", "Sí", "No"), SERIES, "line 3.*--where Activa="),
    ("trades", "Time,Type,Price,Volume\n14:56,Quote,,\n14:57,Trade,1,1\n", SERIES, "--where Type="),
    ("curve", "Plazo,Factor de descuento\n28,0.9934\n", DAY, "--column rate="),
    ("board", BOARD.format("Prima", 3, 4), DAY, "columns 5 and 6"),
    ("board", BOARD.format("Modalidad", "Americana", "Europea"), DAY, "--column style=Modalidad"),
]
# fmt: on


@pytest.mark.parametrize(("kind", "content", "flags", "fields", "expected"), READ, ids=short)
def test_a_file_is_read_as_it_was_meant(command, kind, content, flags, fields, expected):
    messages, _ = command(kind, source(content), *shlex.split(flags))
    assert [" ".join(str(message[field]) for field in fields.split()) for message in messages] == expected


@pytest.mark.parametrize(("kind", "content", "flags", "says"), REFUSED, ids=short)
def test_what_could_be_misread_is_refused(command, kind, content, flags, says):
    with pytest.raises(CierreError, match=says):
        command(kind, source(content), *shlex.split(flags))


@pytest.mark.parametrize("content", ["closes-other-share.csv", "Date,WALMEX.MX\n2025-06-18,62.42\n"])
def test_renaming_a_share_is_warned_of(command, content):
    _, said = command("closes", source(content), *SHARE.split())
    assert "Warning" in said and "WALMEX *" in said


def test_every_column_is_reported(command, tmp_path):
    said = command("trades", source("trades-size-and-running-volume.csv"))[1]
    assert said.replace(f"{tmp_path}/", "").splitlines()[1:] == [
        "  column 1 'Date' is read as date",
        "  column 2 'Time' is read as time",
        "  column 3 'Symbol' is read as symbol",
        "  column 4 'Price' is read as price",
        "  column 5 'Size' is read as quantity (column 6 'Volume' is its running total)",
        "  ignored: column 6 'Volume'",
        "file has 4 lines: 3 imported, 1 passed over as a header.",
        "Imported 3 records.",
    ]


def test_a_fault_far_down_prints_its_error_and_nothing_else():
    rows = ["14:56:00,16.70,1\n"] * 30_000
    rows[20_000] = "14:56:00,dear,1\n"
    done = cierre(
        "import", "trades", "-", *shlex.split(SERIES), input=f"time,price,size\n{''.join(rows)}".encode(), code=2
    )
    (error,) = done.stderr.decode().splitlines()
    assert done.stdout == b"" and "line 20002" in error
