"""`cierre import board`, and `--at`."""

import datetime as dt
import json

import pytest

from tests.rigs.feed import cierre, one_line_error


def imported(kind, text, *flags):
    return [json.loads(line) for line in cierre("import", kind, "-", *flags, input=text.encode()).stdout.splitlines()]


def test_a_board_in_spanish_with_a_future_an_adjusted_put_and_rows_that_are_left_out():
    text = """Boletín del día
Subyacente;Vencimiento;Tipo;Precio de ejercicio;Precio de liquidación;Volatilidad;Clave;Tamaño
AMX B;19/09/2025;Futuro;;16,31;;;
amx l;19/09/2025;Venta;14,71;0,42;31,5%;ax 1471u-1;102
AMX B;19/09/2025;Compra;16;n/d;;;
AAPL;19/09/2025;Compra;4000;100,00;25%;;
"""
    done = cierre("import", "board", "-", "--date", "2025-06-03", input=text.encode())
    share = {"type": "series", "ts": "2025-06-03T18:00:00-06:00", "underlying": "AMX B", "expiry": "2025-09-19"}
    price = {"type": "official_price", "ts": share["ts"], "date": "2025-06-03", "expiry": "2025-09-19"}
    put = {"strike": "14.71", "size": "102", "symbol": "AX 1471U-1"}
    assert [json.loads(line) for line in done.stdout.splitlines()] == [
        share | {"kind": "future"},
        share | {"kind": "put"} | put,
        share | {"kind": "call", "strike": "16.00"},
        price | {"symbol": "AXL SP25", "price": "16.31"},
        price | {"price": "0.42", "volatility": "0.315"} | put,
    ]
    assert "AX 1600I has no price" in done.stderr.decode() and "1 options on 'AAPL'" in done.stderr.decode()


HEADER = "underlying,expiry,right,strike,price"


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (f"{HEADER}\nAMX B,2025-09-19,X,16,1", "line 2: the right 'X'"),
        (f"{HEADER}\nAMX B,2025-09-19,C,,1", "line 2: there is no strike"),
        (f"{HEADER}\nAMX B,,C,16,1", "line 2: there is no expiry"),
        (f"{HEADER}\nAMX,2025-09-19,C,16,1", "Pass --underlying or --config"),
        ("underlying,expiry,strike,price\nAMX B,2025-09-19,16,1", "which column is the right"),
        ("underlying,expiry,right,strike,x\nAMX B,2025-09-19,C,16,1", "--column"),
        (f"{HEADER},volatility\nAMX B,2025-09-19,C,16,1,3", "--percent or --fraction"),
        (f"{HEADER},date\nAMX B,2025-09-19,C,16,1,2025-06-02", "Choose one day with --date"),
    ],
)
def test_a_board_that_cannot_be_read_says_why(text, says):
    assert says in one_line_error("import", "board", "-", "--date", "2025-06-03", input=text.encode())


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("board", f"{HEADER},date\nAMX B,2025-09-19,C,16,1,2025-06-03"),
        ("closes", "underlying,date,close\nAMX B,2025-06-03,16"),
        ("curve", "date,days,rate\n2025-06-03,28,0.08"),
        ("positions", "account,symbol,net\na,AXL SP25,5"),
        ("positions", "date,account,symbol,net\n2025-06-03,a,AXL SP25,5"),
        ("actions", "underlying,kind,ex_date,amount,announced\nAMX B,dividend,2025-07-11,0.2,2025-04-01"),
    ],
)
def test_at_stamps_rows_that_have_no_time_of_day(kind, text):
    assert {record["ts"] for record in imported(kind, text, "--at", "2025-06-03 19:30")} == {
        "2025-06-03T19:30:00-06:00"
    }


def test_at_leaves_a_rows_own_time_and_takes_now():
    text = "account,symbol,net,date,time\na,AXL SP25,5,2025-06-03,16:00\nb,AXL SP25,-5,2025-06-03,"
    before = dt.datetime.now(dt.UTC)
    own, stamped = (record["ts"] for record in imported("positions", text, "--at", "now"))
    assert own == "2025-06-03T16:00:00-06:00" and before <= dt.datetime.fromisoformat(stamped) <= dt.datetime.now(
        dt.UTC
    )
    for wrong in ("tonight", "2025-06-03"):
        assert "--at takes" in one_line_error("import", "positions", "-", "--at", wrong, input=text.encode())


@pytest.mark.parametrize("row", ["AMX B,2025-09-19,,,16.31,WAL SP25", "AMX B,2025-09-19,C,15.50,0.45,AX 1550U"])
def test_a_price_never_goes_to_the_series_whose_symbol_a_row_has_by_mistake(row):
    assert [each["type"] for each in imported("board", f"{HEADER},symbol\n{row}", "--date", "2025-06-03")] == ["series"]
