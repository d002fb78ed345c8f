"""`cierre import accounts`, and the columns of trades that only gross accounts need."""

import datetime as dt

import pytest

from cierre import CierreError

DAY = dt.date(2025, 6, 18)
HEADER = "account,member,client,gross\n"
TRADES = "time,symbol,price,quantity,buyer,seller,{}\n2025-06-18 10:00,AXL SP25,16.00,5,A,B,{}\n"


def register(messages):
    return [(each["account"], each["member"], each.get("client"), each.get("gross", False)) for each in messages]


@pytest.mark.parametrize(
    "content",
    [
        HEADER + "OMNI,M1,,yes\n007,01,0042,no\n7,M1,Peña,\nÚLTIMA,M2,Peña,FALSE\n",
        "Catálogo de cuentas\n\nCuenta;Socio liquidador;Cliente;Bruta\nOMNI;M1;-;Sí\n007;01;0042;No\n7;M1;Peña;N\n"
        "ÚLTIMA;M2;Peña;0\nTotal;4;;\nFuente:;Asigna;;\nCifras al cierre;;;\n",
        "Client,Gross/Net,Member,Account\nn/a,Gross,M1,OMNI\n0042,Net,01,007\nPeña,net,M1,7\nPeña,,M2,ÚLTIMA\n",
    ],
)
def test_a_register_keeps_its_names_as_text_and_its_rows_that_have_no_figure(imported, content):
    messages = imported("accounts", content, date=DAY)
    assert register(messages) == [
        ("OMNI", "M1", None, True),
        ("007", "01", "0042", False),
        ("7", "M1", "Peña", False),
        ("ÚLTIMA", "M2", "Peña", False),
    ]
    assert {(each["type"], each["ts"]) for each in messages} == {("account", "2025-06-18T07:00:00-06:00")}


def test_an_account_may_be_written_twice_alike_or_move_on_a_later_date(imported):
    messages = imported("accounts", "date,account,member\n2025-06-18,A,M1\n2025-06-18,A,M1\n2025-06-19,A,M2\n")
    assert [(each["ts"][:10], each["member"]) for each in messages] == [("2025-06-18", "M1"), ("2025-06-19", "M2")]


@pytest.mark.parametrize(
    ("content", "error"),
    [
        (HEADER + "A,M1,,no\nB,M1,,no\nA,M2,,no\n", "line 4: account 'A' is also on line 2, which differs"),
        (HEADER + "A,M1,,no\nA,M1,,yes\n", "line 3: account 'A' is also on line 2"),
        (HEADER + "A,M1,,maybe\n", "line 2: 'maybe' in column 4 'gross' is not clear. Write yes or no"),
        (HEADER + "A,M1,,?\n", "line 2: '?' in column 4"),
        (HEADER + "A,M1,,✓\n", "line 2: '✓' in column 4"),
        (HEADER + "A,M1,,-1\n", "line 2: '-1' in column 4"),
        ("account,member,gross/net\nA,M1,yes\n", "Write gross or net"),
        (HEADER + "A,M1,,no\nB,,,\n", "line 3: there is no member"),
        (HEADER + ",M1,,no\n", "line 2: there is no account"),
        (HEADER + "1.23457E+15,M1,,no\n", "has lost its last digits"),
        ("client,member\nPeña,M1\n", "cannot tell which column is the account"),
        ("account,client\nA,Peña\n", "cannot tell which column is the member"),
    ],
)
def test_a_doubtful_register_is_refused_with_its_row(imported, content, error):
    with pytest.raises(CierreError) as raised:
        imported("accounts", content, date=DAY)
    assert error in str(raised.value)


@pytest.mark.parametrize(
    ("content", "advice", "flags"),
    [
        ("account,member,Omnibus\nA,M1,yes\n", "--column gross=Omnibus", ["--column", "gross=Omnibus"]),
        ("cuenta,socio,Tipo\nA,M1,Bruta\n", "--column gross=Tipo", ["--column", "gross=Tipo"]),
        ("Ref,member,gross\nA,M1,yes\n", "--column account=HEADER", ["--column", "account=Ref"]),
    ],
)
def test_the_advice_on_a_column_that_is_not_known_works(command, content, advice, flags):
    with pytest.raises(CierreError, match=advice):
        command("accounts", content, "--at", "now")
    assert register(command("accounts", content, "--at", "now", *flags)[0]) == [("A", "M1", None, True)]


@pytest.mark.parametrize(
    ("headers", "cells", "closes"),
    [
        ("buyer_closes,seller_closes", "no,true", (None, True)),
        ("Buyer Open/Close,Seller Open/Close", "C,O", (True, None)),
        ("Apertura/cierre comprador,Apertura/cierre vendedor", "Apertura,Cierre", (None, True)),
        ("Vendedor cierra", "Sí", (None, True)),
    ],
)
def test_a_trade_says_which_of_its_sides_close(imported, headers, cells, closes):
    (trade,) = imported("trades", TRADES.format(headers, cells))
    assert (trade.get("buyer_closes"), trade.get("seller_closes")) == closes


def test_open_or_close_is_never_guessed(command):
    with pytest.raises(CierreError, match=r"line 2: '1' in column 7 .* Write open or close"):
        command("trades", TRADES.format("Buyer Open/Close", "1"))
    (trade,), said = command("trades", content := TRADES.format("Open/Close", "C"))
    assert "seller_closes" not in trade and "--column seller_closes=7" in said
    assert command("trades", content, "--column", "seller_closes=7")[0][0]["seller_closes"] is True
