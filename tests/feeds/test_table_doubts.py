"""What stands beside, above or below a figure, and changes what it means."""

import io
import shlex

import openpyxl
import pytest

from cierre import CierreError

SHARE, DAY = "--underlying AMXB", "--date 2025-06-18"
SERIES = f"{DAY} --symbol 'AXL SP25'"
TRADE = "Hora,Precio,Volumen\n14:56:00,16.70,10\n"
CLOSE = "Date,Close\n2025-06-18,17\n"
CURVES = "{},Plazo,Tasa\n{},28,8.75\n{},30,4.3\n"
SUBACCOUNTS = "Cuenta,Subcuenta,Neto\n100,01,5\n100,02,5\n"
BOARD = "Serie,Tipo,Strike,Vencimiento,Precio\nAX 1600I,Opción de compra,16,2025-09-19,0.85\n"


def trades(header, *cells):
    return f"Hora,Precio,Volumen,{header}\n" + "".join(f"02:56:00,16.70,10,{cell}\n" for cell in cells)


def close(header, cells):
    return f"Fecha,{header}\n2025-06-18,{cells}\n"


def action(kind, ratio, header="Ratio"):
    return f"Action,Ex Date,{header}\n{kind},2025-07-18,{ratio}\n"


FLAGS = {"trades": SERIES, "quotes": SERIES, "positions": SERIES, "closes": SHARE, "actions": f"{SHARE} {DAY}"}
# fmt: off
READ = [
    ("trades", "TransactTime,OrderQty,Price,LastQty,LastPx\n20250618-20:56:00.000,10,17,4,16\n", "",
     "ts price quantity", ["2025-06-18T20:56:00Z 16.00 4"]),
    ("trades", trades("Cantidad ejecutada,Precio ejecutado", "4,16"), "", "price quantity", ["16.00 4"]),
    ("trades", "Time,Order Qty,Limit Price,Fill Qty,Fill Price\n14:56,9,17,4,16\n", "", "price quantity", ["16.00 4"]),
    ("trades", trades("Bid Price,Ask Size,Volumen acumulado,Avg Price", "1,2,3,16.7"), "", "price", ["16.70"]),
    ("trades", trades("Avg Fill Price", 16), "--column price=4", "price", ["16.00"]),
    ("trades", "Time,TradePrice,TradeQty\n14:56,1,2\n", "", "quantity", ["2"]),
    ("closes", close("Último,Cierre oficial", "1,2"), "", "price", ["2.00"]),
    ("closes", close("Precio anterior,Último,PPP", "3,1,2"), "", "price", ["2.00"]),
    ("closes", close("close,closeadj,closeunadj", "1,3,2"), "", "price", ["2.00"]),
    ("closes", close("Close,Adj Close,Prev Close,VWAP,Exchange", "2,1,3,4,BMV"), "", "price", ["2.00"]),
    ("trades", trades("Cond", "", "BLK", "EFP"), "", "kind", ["None", "block", "block"]),
    ("trades", trades("Concertación", "O", "C", "E", "H"), "", "kind", ["None", "None", "block", "at_settlement"]),
    ("trades", trades("Tipo", "Cruce", "Bloque"), "", "kind", ["None", "block"]),
    ("trades", trades("Cond", "X", "BLK", "Y"), "--where Cond=X --where Cond=BLK", "kind", ["None", "block"]),
    ("curve", CURVES.format("Curva", "TIIE", "SOFR"), "--where Curva=TIIE", "points", ["[[28, '0.0875']]"]),
    ("curve", CURVES.format("Instrumento", "TIIE 28", "TIIE 30"), "", "points", ["[[28, '0.0875'], [30, '0.043']]"]),
    ("curve", "Título,TIIE a 28 días,TIIE a 91 días\nFecha,SF1,SF2\n2025-06-18,8,9\n", "--column rate=SF2", "points",
     ["[[91, '0.09']]"]),
    ("curve", "91-day bill\nDate,Rate\n2025-06-18,9\n", "", "points", ["[[91, '0.09']]"]),
    ("curve", "Tenor,Rate\n3x1,9\n1.5 Month,8\n", "", "points", ["[[42, '0.08'], [84, '0.09']]"]),
    ("trades", f"Times in UTC\n{TRADE}", "--time-zone UTC", "ts", ["2025-06-18T14:56:00Z"]),
    ("trades", f"{TRADE}Hora del centro de México (GMT-6). Importes en miles de pesos\n", "", "ts",
     ["2025-06-18T14:56:00-06:00"]),
    ("closes", f"Precios en centavos\n{CLOSE}", "--price-scale 100", "price", ["0.17"]),
    ("trades", trades("AM/PM,Millis", "p. m.,85"), "", "ts", ["2025-06-18T14:56:00.085000-06:00"]),
    ("trades", "Hora,Segundos,Precio,Volumen\n14:56,7,1,1\n", "", "ts", ["2025-06-18T14:56:07-06:00"]),
    ("positions", SUBACCOUNTS, "--column subaccount=2", "account", ["100-01", "100-02"]),
    ("positions", "Account,Long Qty,Short Qty\na,3,-4\n", "", "long short", ["3 4"]),
    ("actions", action("Split", "3-for-1"), "", "new old factor", ["3 1 None"]),
    *(("actions", action("Reverse Split", ratio), "", "new old", ["1 10"]) for ratio in ("10", "10:1", "1:10")),
    ("actions", action("Split", "1:3"), "--column split=Ratio", "new old", ["1 3"]),
    ("actions", action("Split", "2", "Factor"), "--column split=Factor", "new old factor", ["2 1 None"]),
    ("actions", action("Factor", "0.5"), "", "factor", ["0.5"]),
    ("actions", "Ex/EFF Date,Type,Cash Amount,Declaration Date\n06/18/2025,Cash,$0.65,06/02/2025\n", "", "ts amount",
     ["2025-06-02T07:00:00-06:00 0.65"]),
    ("quotes", "Time,BidPx,BidQty,OfferPx,OfferQty\n14:56,1,2,3,4\n", "", "ask ask_quantity", ["3.00 4"]),
    ("board", BOARD, "", "underlying kind", ["AMX B call", "None None"]),
]
REFUSED = [
    *(("trades", trades(header, 16), "", "--column price=") for header in ("Avg Fill Price", "LastPx", "Precio real")),
    *(("trades", trades(header, 4), "", "--column quantity=") for header in ("Filled Qty", "Cantidad pendiente")),
    ("trades", "Hora,Precio,Cantidad,Cantidad ejecutada\n14:56,1,9,4\n", "", "order's price.*--column price="),
    ("closes", close("Last,VWAP", "1,2"), "", "--column close="),
    ("closes", close("Cierre,Cierre BMV", "1,2"), "", "--column close="),
    ("trades", trades("Nota", "", "late EFP"), "", "line 3.*--code Nota:"),
    ("trades", trades("Cond", "BLK", "X"), "", "--where Cond=(?!.*--ignore)"),
    *(("curve", CURVES.format(header, "TIIE", "SOFR"), "", f"--where {header}=") for header in ("Curva", "Clave")),
    *(("trades", text, "", "--time-zone") for text in (f"Times in UTC\n{TRADE}", f"{TRADE}Horario de Nueva York\n")),
    *(("closes", f"{title}\n{CLOSE}", "", "Convert it to pesos") for title in ("Currency in USD", "En dólares")),
    ("closes", close("Close (USD)", 17), "--price-scale 100", "not in pesos(?!.*--price-scale)"),
    ("positions", "Cifras en miles\nCuenta,Neto\na,1\n", "", "--column net=2"),
    ("curve", "Tasas en puntos base\nPlazo,Tasa\n28,850\n", "", "bps"),
    ("closes", close("Close,Exchange", "17,NYSE"), "", "--where Exchange="),
    ("closes", close("Cierre,Nota", "17,Preliminar"), "", "not final"),
    ("trades", trades("Operador", "PM"), "", "--ignore Operador"),
    ("positions", SUBACCOUNTS, "", "--column subaccount=Subcuenta"),
    ("positions", SUBACCOUNTS, "--ignore Subcuenta", "two positions"),
    ("positions", "Account,Trade Date,Net,Trade Price\na,2025-06-02,1,16\na,2025-06-03,2,17\n", "", "may be lots"),
    ("actions", action("Split", "1:3"), "", "--column split=Ratio"),
    ("actions", action("Split", "2", "Factor"), "", "--column split=Factor"),
    ("actions", action("Stock dividend", "0.05"), "", "new and old"),
    ("trades", "Time,Price,Size\n14:56,16310000000,1\n", "", "--price-scale"),
    ("board", "Vencimiento,Strike\n2025-09-19,16\n", "", "--column price="),
]
# fmt: on


@pytest.mark.parametrize(("kind", "content", "flags", "fields", "expected"), READ)
def test_what_is_certain_is_read(command, kind, content, flags, fields, expected):
    messages, _ = command(kind, content, *shlex.split(f"{FLAGS.get(kind, DAY)} {flags}"))
    assert [" ".join(str(message.get(field)) for field in fields.split()) for message in messages] == expected


@pytest.mark.parametrize(("kind", "content", "flags", "says"), REFUSED)
def test_what_is_doubtful_is_refused(command, kind, content, flags, says):
    with pytest.raises(CierreError, match=says):
        command(kind, content, *shlex.split(f"{FLAGS.get(kind, DAY)} {flags}"))


def test_a_position_at_the_close_follows_that_days_trades(command):
    (position,), _ = command("positions", "Fecha de cierre,Cuenta,Serie,Neto\n2025-06-18,a,AXL SP25,1\n")
    assert position["ts"] == "2025-06-18T18:00:00-06:00"


def test_a_workbooks_percent_format_is_heeded_and_a_hidden_row_is_told_of(command):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["Plazo", "Tasa (%)"], [28, 0.085]):
        book.active.append(row)
    book.active["B2"].number_format = "0.00%"
    book.active.row_dimensions[2].hidden = True
    book.save(file)
    (curve,), said = command("curve", file.getvalue(), *DAY.split())
    assert curve["points"] == [[28, "0.085"]] and "hidden rows are read like any other: line 2" in said
