"""What is not read, in a table of trades or quotes, and may undo a row. Each piece of advice is followed."""

import io

import openpyxl
import pytest
from openpyxl.styles import Font

from cierre import CierreError
from tests.feeds.test_reported import settled

GOOD = "2025-06-18,14:56:00,AXL SP25,16.00,5"
UNDONE = "2025-06-18,14:57:00,AXL SP25,17.00,5"
REVERSAL = "2025-06-18,14:58:00,AXL SP25,17.00,5"
NO_FIGURES = "2025-06-18,14:57:00,AXL SP25,,"
HEADER = "Date,Time,Symbol,Price,Quantity"


def lines(*rows):
    return "\n".join(rows) + "\n"


def trades(headers, *cells, last=REVERSAL):
    """A good trade, another, and the row that undoes the second, each with its cells under more headers."""
    return lines(f"{HEADER},{headers}", *map(",".join, zip((GOOD, UNDONE, last), cells, strict=False)))


def without(text, *numbers):
    return lines(*(line for number, line in enumerate(text.splitlines(), 1) if number not in numbers))


@pytest.mark.parametrize(
    "text",
    [
        trades("ExecType,ExecID,ExecRefID", "F,1,", "F,2,", "H,3,2"),
        trades("ExecType", "F", "F", "H"),
        trades("ExecID,ExecRefID", "1,", "2,", "3,2"),
        trades("TradeReportTransType", "0", "0", "1"),
        trades("Trade ID,Reverses", "1,", "2,", "3,2"),
        trades("Trade ID,Véase", "1,", "2,", "3,2"),
        trades("Observaciones", "", "", "Reversa"),
        trades("Observaciones", "", "", "Cancela folio 2"),
        trades("Movimiento", "Alta", "Alta", "Baja"),
        trades("Code", "O", "O", "Ca"),
        trades("Code", "O", "O;P", "C;Co"),
        trades("Type", "Trade", "Trade", "Reversal"),
        trades("Status", "New", "New", "Reversed"),
        trades("Disputed", "N", "N", "Y"),
        trades("Trade ID,Status,Orig Trade ID", "1,Filled,", "2,Filled,", "3,Cancelled,2", last=NO_FIGURES),
        trades("Status", "", "", "Cancelled", last=NO_FIGURES),
    ],
    ids=lambda text: text.splitlines()[-1][29:],
)
def test_a_row_that_undoes_another_stops_the_import_until_both_are_deleted(command, text):
    with pytest.raises(CierreError, match=r"line 4: .*Delete") as refusal:
        command("trades", text)
    assert "--where" not in str(refusal.value)
    assert settled(command("trades", without(text, 3, 4))[0]) == ("16.00", "trades")


def test_a_column_that_undoes_nothing_is_ignored_by_the_flag(command):
    text = trades("Code", "Mx", "Mx", "Ca")
    with pytest.raises(CierreError, match="--ignore Code"):
        command("trades", text)
    assert len(command("trades", text, "--ignore", "Code")[0]) == 3


CORRECTION = "2025-06-18,14:57:00,AXL SP25,16.10,5"
CORRECTED = trades("Trade ID,Status,Orig Trade ID", "1,New,", "2,New,", "3,Corrected,2", last=CORRECTION)


def test_a_correction_counts_once_when_the_advice_is_followed(command):
    text = without(CORRECTED, 3)
    for cell, emptied in (("Corrected", ",,2"), ("2", ",,")):
        with pytest.raises(CierreError, match=rf"'{cell}' in .*delete the old row and empty this cell"):
            command("trades", text)
        text = text[: text.rindex(",3,") + 2] + emptied + "\n"
    assert settled(command("trades", text)[0]) == ("16.05", "trades")


def test_choosing_rows_does_not_count_a_trade_and_its_correction(command):
    with pytest.raises(CierreError, match="Orig Trade ID"):
        command("trades", CORRECTED, "--where", "Status=New", "--where", "Status=Corrected")


def test_choosing_rows_by_a_code_warns_that_the_original_counts(command):
    assert "still counts" in command("trades", trades("ExecType", "F", "F", "H"), "--where", "ExecType=F")[1]


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (trades("ExecType,TradeReportTransType", "F,0", "Trade,New", "2,0"), 3),
        (trades("Code,Country", "O,CA", "C;P,CO", "O,MX"), 3),
        (trades("Notes", "", "orden del cliente", "can settle early"), 3),
        (trades("Tendencia", "Alza", "Alza", "Baja"), 3),
        (trades("Trade ID,Fee", "1,", "2,1", "3,7"), 3),
        (trades("Trade ID,Trade Ref", "1,X7", "2,X8", "3,X9"), 3),
        (trades("Trade ID,Orig Trade ID", "1,1", "2,2", "3,0"), 3),
        (trades("Disputed,Last Modified", "N,2025-06-18", "N,2025-06-18"), 2),
        (trades("Trade ID,Status,Orig Trade ID", "1,New,", "2,Cancelled,", "3,New,2", last=CORRECTION), 2),
        (lines(f"{HEADER},Status", f"{GOOD},Filled", f"{NO_FIGURES},Cancelled", f"{REVERSAL},Filled"), 2),
        (lines("Excludes cancelled trades and block trades", HEADER, GOOD, "Subject to correction"), 1),
    ],
)
def test_an_ordinary_file_is_not_refused(command, text, count):
    assert len(command("trades", text)[0]) == count


@pytest.mark.parametrize("flags", [(), ("--symbol", "AXL SP25"), ("--where", "Symbol=AXL SP25")])
def test_a_section_of_cancelled_trades_stops_the_import(command, flags):
    text = lines(HEADER, GOOD, UNDONE, "", "Operaciones canceladas", HEADER, UNDONE)
    with pytest.raises(CierreError, match=r"the title 'Operaciones canceladas' .* those rows and any that they undo"):
        command("trades", text, *flags)
    assert settled(command("trades", without(text, 3, 5, 7), *flags)[0]) == ("16.00", "trades")


def test_a_title_or_a_footnote_that_undoes_trades_is_not_passed_over(command):
    with pytest.raises(CierreError, match="the title 'Cancelled trades'"):
        command("trades", lines("Cancelled trades", HEADER, UNDONE))
    assert "If it undoes a row" in command("trades", lines(HEADER, GOOD, UNDONE, "El último fue cancelado"))[1]


def test_a_section_of_blocks_needs_a_column_of_kinds(command):
    with pytest.raises(CierreError, match="in a column headed Kind"):
        command("trades", lines(HEADER, GOOD, "Block trades", UNDONE), "--symbol", "AXL SP25")
    assert settled(command("trades", trades("Kind", "", "block"))[0]) == ("16.00", "trades")


def test_a_sale_may_be_negative_if_every_sale_is(command):
    flags = ("--where", "Side=SELL", "--column", "seller=Account")
    rows = (f"{HEADER},Side,Account", f"{GOOD},BUY,A", "2025-06-18,14:57:00,AXL SP25,17.00,-5,SELL,A")
    (sale,), said = command("trades", lines(*rows), *flags)
    assert (sale["quantity"], sale["seller"]) == (5, "A") and "is read as 5" in said
    with pytest.raises(CierreError, match="may be a sale or a reversal"):
        command("trades", lines(*rows, f"{UNDONE},SELL,A"), *flags)


@pytest.mark.parametrize(
    ("header", "firm", "other"),
    [("QuoteCondition", "A", "I"), ("QuoteType", "Firm", "Indicative"), ("Note", "ok", "non-firm"), ("Firm", "Y", "N")],
)
def test_a_quote_that_may_not_be_firm_stops_the_import_until_rows_are_chosen(command, header, firm, other):
    text = lines(
        f"Date,Time,Symbol,Bid,Bid Size,Ask,Ask Size,{header}",
        f"2025-06-18,14:51:00,AXL SP25,16.0,10,16.6,10,{firm}",
        f"2025-06-18,14:52:00,AXL SP25,16.4,10,16.6,10,{other}",
    )
    with pytest.raises(CierreError, match=f"line 3: .* not firm.* --where {header}=VALUE"):
        command("quotes", text)
    assert settled(command("quotes", text, "--where", f"{header}={firm}")[0])[0] == "16.30"


@pytest.mark.parametrize("flag", ["AXL SP25", "AXL SP25/DC25=AXL SP25"])
def test_a_spread_cannot_be_named_as_an_outright(command, flag):
    with pytest.raises(CierreError, match="is a spread"):
        command("trades", lines(HEADER, "2025-06-18,14:56:00,AXL SP25/DC25,0.30,5"), "--symbol", flag)


@pytest.mark.parametrize("name", ["AX 2400C-1", "AX-SEP25-1600C", "DLR/MAY23", "AXLU5", "MEX1-AXLU25"])
def test_a_vendors_outright_is_not_taken_for_a_spread(command, name):
    assert command("trades", lines(HEADER, GOOD.replace("AXL SP25", name)), "--symbol", f"{name}=AXL SP25")[0]


def test_emptying_a_quote_that_is_not_firm_leaves_none_standing(command):
    header = "Date,Time,Symbol,Bid,Bid Size,Ask,Ask Size,QuoteCondition"
    text = lines(header, "2025-06-18,14:51:00,AXL SP25,16.0,10,16.6,10,A", "2025-06-18,14:52:00,AXL SP25,,10,,10,")
    assert settled(command("quotes", text)[0])[1] == "theoretical"


def test_a_struck_through_trade_stops_the_import(command):
    book = openpyxl.Workbook()
    for row in (HEADER, GOOD, UNDONE):
        book.active.append(row.split(","))
    book.active["D2"].font = Font(bold=True)
    book.active["D3"].font = Font(strike=True)
    book.save(file := io.BytesIO())
    with pytest.raises(CierreError, match=r"line 3: .*struck through"):
        command("trades", file.getvalue())
