"""A trade that is marked in a less usual place, or amended out of order, is not taken as written in silence."""

import datetime as dt
import io
import json

import openpyxl
import pytest
from typer.testing import CliRunner

from cierre import CierreError, replay
from cierre.cli import app
from cierre_schemas import SettlementPrice
from tests.feeds.fix.test_codes import standing
from tests.rigs import feed

HEADER = "Date,Time,Symbol,Trade ID,Price,Quantity"
ROW = "2025-06-18,14:56:00,AXL SP25,T1,16.50,10"
FILL = "35=8|37=O|39=2|1=A|55=AXL SP25|54=1|32=10|60=20250618-20:56:00|"
REPORT = "35=AE|1003=T|55=AXL SP25|32=10|60=20250618-20:56:00|"
SIDE = "552=1|54=1|1=A|"
PRINT = "35=X|268=1|269=2|278=T|55=AXL SP25|270=17|271=10|"


def log(*bodies):
    lines = []
    for number, body in enumerate(bodies, 1):
        kind, _, rest = body.partition("|")
        text = f"{kind}|49=MEX|56=BRK|34={number}|52=20250618-20:58:0{number}|{rest}"
        lines.append(f"8=FIX.4.4|9={len(text)}|{text}10=000|\n")
    return "".join(lines)


@pytest.mark.parametrize(
    ("heading", "kind"), [("Block", "block"), ("Off Book", "block"), ("EFP", "block"), ("TAS", "at_settlement")]
)
def test_a_yes_under_a_kind_of_trade_gives_that_kind(command, heading, kind):
    trades, _ = command("trades", f"{HEADER},{heading}\n{ROW},N\n{ROW.replace('T1', 'T2')},Y\n")
    assert [each.get("kind", "regular") for each in trades] == ["regular", kind]


def marked(headings, *cells):
    return f"{HEADER},{headings}\n" + "".join(
        f"{ROW.replace('T1', f'T{at}')},{each}\n" for at, each in enumerate(cells)
    )


def kinds(trades):
    return [each.get("kind", "regular") for each in trades]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("On Book", ["Y", "N"]),
        ("828", ["0", "1"]),
        ("Type,Cond", ["Trade,", "Trade,BLK"]),
        ("Block,TAS", ["N,N", "Y,N"]),
    ],
)
def test_any_column_of_conditions_makes_a_block(command, headings, cells):
    assert kinds(command("trades", marked(headings, *cells))[0]) == ["regular", "block"]


def test_a_column_of_venues_that_marks_blocks_gets_advice_that_keeps_them_out(command):
    table = marked("Venue", "Screen", "Off-book", "Block")
    with pytest.raises(CierreError, match=r"'Off-book' in column \d 'Venue'.*--code Venue:VALUE=KIND"):
        command("trades", table)
    with pytest.raises(CierreError, match=r"the kind 'Screen' .*--code Venue:VALUE=KIND(?!.*--ignore)"):
        command("trades", table, "--code", "Venue:Off-book=block")
    trades, _ = command("trades", table, "--code", "Venue:Off-book=block", "--code", "Venue:Screen=regular")
    assert kinds(trades) == ["regular", "block", "block"]


@pytest.mark.parametrize(
    ("heading", "usual", "other"),
    [
        ("Flags", "", "LRGS"),
        ("Report", "Normal", "Late report"),
        ("Update Last", "Y", "N"),
        ("Flag", "", "7"),
        ("Fecha de baja", "", "2025-06-19"),
    ],
)
def test_an_unread_column_that_sets_rows_apart_is_warned_of_until_it_is_settled(command, heading, usual, other):
    table = marked(heading, usual, other, usual)
    trades, said = command("trades", table)
    assert kinds(trades) == ["regular"] * 3 and f"sets some rows apart, as by '{usual}', '{other}'" in said
    trades, said = command("trades", table, f"--code={heading}:{other}=block", f"--code={heading}:{usual}=regular")
    assert kinds(trades) == ["regular", "block", "regular"] and "Warning" not in said
    assert "Warning" not in command("trades", table, "--ignore", heading)[1]


def test_figures_ids_and_sides_set_no_rows_apart(command):
    table = marked("Order,Fee,Side,Seq,Venue", "O1,1.5,Buy,1,BMV", "O2,2.5,Buy,2,BMV", "O3,1.5,,3,BMV")
    assert "Warning" not in command("trades", table)[1]


def test_a_row_for_each_side_is_warned_of_until_one_side_is_taken(command):
    table = marked("Side", "Buy", "Sell")
    assert "counts twice: take one side, with --where Side=VALUE" in command("trades", table)[1]
    trades, said = command("trades", table, "--where", "Side=Buy")
    assert len(trades) == 1 and "Warning" not in said


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        (["--code", "Flag:7=skip"], "KIND is one of regular, block, at_settlement"),
        (["--code", "Flg:7=block"], "has no column 'Flg'. Check --code"),
        (["--code", "Flag:7=block", "--ignore", "Flag"], "--ignore and --code both name"),
    ],
)
def test_a_code_that_cannot_be_obeyed_is_refused(command, flags, error):
    with pytest.raises(CierreError, match=error):
        command("trades", marked("Flag", "", "7"), *flags)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("MDEntryType", "6"),
        ("Origen", "Fuera de libro"),
        ("PossDupFlag", "Y"),
        ("MultiLegReportingType", "3"),
        ("Record Type", "Bid"),
        ("Trade Source", "Off-book"),
        *(("Comments", each) for each in ("under dispute", "Annulled", "Sin efecto", "Trade broken", "TAS")),
    ],
)
def test_a_column_that_marks_a_row_is_refused(command, heading, cell):
    with pytest.raises(CierreError, match=cell):
        command("trades", f"{HEADER},{heading}\n{ROW},{cell}\n")


@pytest.mark.parametrize("name", ["Block trades", "Cancelled trades"])
def test_a_worksheets_name_is_a_title_until_it_is_renamed(command, name):
    def workbook(title):
        book = openpyxl.Workbook()
        book.active.title = title
        for line in (HEADER, ROW):
            book.active.append(line.split(","))
        book.save(content := io.BytesIO())
        return content.getvalue()

    with pytest.raises(CierreError, match="rename the sheet"):
        command("trades", workbook(name))
    assert len(command("trades", workbook("Trades"))[0]) == 1


def test_a_quote_that_is_not_tradable_is_refused(command):
    content = "Date,Time,Symbol,Bid,Bid Size,Ask,Ask Size,Tradable\n2025-06-18,14:56:00,AXL SP25,16,1,17,1,"
    assert len(command("quotes", content + "true\n")[0]) == 1
    with pytest.raises(CierreError, match="not firm"):
        command("quotes", content + "false\n")


def test_a_footnote_about_a_block_is_warned_of(command):
    assert "is not read. Mark any such trade" in command("trades", f"{HEADER}\n{ROW}\n* Block trade\n")[1]


@pytest.mark.parametrize(
    ("bodies", "left", "said"),
    [
        ([PRINT.replace("269", "279=0|269") + "1024=1|"], ["T block"], ""),
        ([PRINT.replace("268=1|", "828=1|268=1|279=0|")], ["T block"], ""),
        ([REPORT + "571=R|31=17|829=41|" + SIDE], ["T"], "'41' in tag 829, which is not read"),
        ([REPORT + "571=R|31=17|1430=O|" + SIDE], ["T block"], ""),
        ([REPORT + "571=R|31=17|" + SIDE, "35=AR|571=R|1003=T|939=1|"], ["T"], "does not accept trade 'T'"),
        ([FILL + "17=E2|19=E1|150=G|31=17|", FILL + "17=E1|150=F|31=16|828=1|"], ["block"], "has not shown it"),
        (
            [PRINT.replace("269", "279=1|269"), PRINT.replace("269", "279=0|269") + "273=20:40:00|"],
            [""],
            "comes after its own correction",
        ),
    ],
)
def test_the_trades_that_stand_in_a_log(command, bodies, left, said):
    messages, notes = command("fix", log(*bodies))
    assert len(found := standing(messages)) == len(left) and all(map(str.endswith, found, left)) and said in notes


def test_the_last_correction_of_a_chain_stands_whichever_comes_first(command):
    first, second, third = (
        REPORT + each + SIDE for each in ("571=1|31=16.9|", "571=2|572=1|487=2|31=17|", "571=3|572=2|487=2|31=17.2|")
    )
    for order in ((first, second, third), (first, third, second)):
        assert float(command("fix", log(*order))[0][-1]["price"]) == 17.2


def test_an_indicative_bid_is_not_quoted(command):
    entries = "269=0|270=16|271=5|1070=1|269=0|270=17|271=5|1070=0|"
    (quote,), _ = command("fix", log(f"35=W|55=AXL SP25|268=2|{entries}"))
    assert float(quote["bid"]) == 16


def test_a_zone_that_does_not_reach_a_fill_is_warned_of_until_its_tag_is_named(command):
    content = log(FILL.replace("20:56", "14:56") + "17=E|150=F|31=17|")
    flags = "--time-zone", "America/Mexico_City"
    assert "add --local-tag 60" in command("fix", content, *flags)[1]
    (trade,), notes = command("fix", content, *flags, "--local-tag", "60")
    assert trade["ts"] == "2025-06-18T20:56:00Z" and "--local-tag" not in notes


def test_choosing_rows_by_what_they_do_is_warned_of_whatever_the_code(command):
    _, said = command("trades", f"{HEADER},action\n{ROW},T\n{ROW},C\n", "--where", "action=T")
    assert "that one still counts" in said


BOTH_SIDES = "552=2|54=1|1=A|54=2|1=B|"
PRINTED = PRINT.replace("269", "279=0|269") + "273=20:56:00|1003=T|"
BOUGHT, SOLD = (
    FILL + "17=E|150=F|31=17|1003=T|",
    FILL.replace("1=A", "1=B").replace("54=1", "54=2") + "17=F|150=F|31=17|1003=T|",
)


@pytest.mark.parametrize(
    "bodies",
    [
        [PRINTED, REPORT + "571=R|31=17|" + BOTH_SIDES],
        [PRINTED, REPORT + "571=R|31=17|" + BOTH_SIDES, REPORT + "571=S|572=R|487=1|31=17|" + BOTH_SIDES],
        [PRINTED, BOUGHT, FILL + "17=G|19=E|150=H|31=17|"],
        [BOUGHT, SOLD, FILL + "17=G|19=E|150=H|31=17|"],
        [PRINTED, BOUGHT, SOLD, FILL + "17=G|19=E|150=H|31=17|"],
        [PRINTED, PRINT.replace("269", "279=1|269")],
    ],
)
def test_a_trade_counts_once_in_a_price_that_is_made_before_its_last_message(command, tmp_path, bodies):
    """Ten at 16 and ten at 17 average 16.50. The last message is sent after the final run."""
    other = PRINTED.replace("=T|", "=U|").replace("270=17", "270=16")
    content = log(other, *bodies).replace(f"20:58:0{len(bodies) + 1}", "23:30:00")
    (path := tmp_path / "day.jsonl").write_text("".join(json.dumps(each) + "\n" for each in command("fix", content)[0]))
    outputs = replay(path, until=dt.datetime.fromisoformat("2025-06-18T18:00-06:00"))
    prices = [each for each in outputs if isinstance(each, SettlementPrice) and each.symbol == "AXL SP25"]
    assert float(prices[0].price) == 16.5


@pytest.mark.parametrize(
    ("bodies", "said"),
    [
        ([PRINTED, "35=f|55=AXL SP25|326=2|"], "35=f are not read"),
        ([PRINTED, BOUGHT, FILL.replace("32=10", "32=5") + "17=G|19=E|150=G|31=17|"], "smaller, and its print stands"),
        ([BOUGHT, FILL.replace("20:56", "20:40") + "17=G|19=E|150=G|31=17|"], "another time"),
        (
            [REPORT + each + "31=17|" + SIDE for each in ("571=1|", "571=2|700=Y|", "571=3|572=2|487=1|")],
            "stays busted",
        ),
    ],
)
def test_an_amendment_that_is_not_followed_is_warned_of(command, bodies, said):
    assert said in command("fix", log(*bodies))[1]


@pytest.mark.parametrize(
    ("heading", "regular", "block"),
    [("SecondaryTrdType", "0", "1"), ("VenueType", "E", "X"), ("MatchType", "4", "1"), ("MDOriginType", "0", "1")],
)
def test_a_column_with_a_fix_tags_name_has_its_codes(command, heading, regular, block):
    trades, _ = command("trades", f"{HEADER},{heading}\n{ROW},{regular}\n{ROW.replace('T1', 'T2')},{block}\n")
    assert [each.get("kind", "regular") for each in trades] == ["regular", "block"]


def test_rows_of_two_zones_are_refused_until_each_is_imported_apart(command):
    content = f"{HEADER},Time Zone\n{ROW},CDMX\n{ROW.replace('T1', 'T2')},NY\n"
    flags = "--time-zone", "America/New_York"
    with pytest.raises(CierreError, match="several zones"):
        command("trades", content, *flags)
    (trade,), _ = command("trades", content, *flags, "--where", "Time Zone=NY")
    assert trade["ts"] == "2025-06-18T14:56:00-04:00"


def test_an_unknown_condition_that_is_chosen_is_warned_of(command):
    assert "counts as regular" in command("trades", f"{HEADER},Condition\n{ROW},Z\n", "--where", "Condition=Z")[1]


@pytest.mark.parametrize(("today", "date", "warns"), [("37=P|1=C|", "2025-06-18", False), ("37=O|1=A|", None, True)])
def test_a_bust_finds_its_day_when_ids_start_again(command, today, date, warns):
    fill = "35=8|17=1|150=F|55=AXL SP25|54=1|31=17|32=10|"
    bust = "35=8|17=2|19=1|150=H|55=AXL SP25|54=1|31=17|32=10|37=O|1=A|"
    content = log(fill + "37=O|1=A|", fill + today, bust)
    messages, said = command("fix", content.replace("20250618", "20250619").replace("20250619", "20250618", 1))
    assert [each.get("date") for each in messages if each["type"] == "trade_cancel"] == [date]
    assert ("have that id" in said) == warns


def test_two_logs_are_to_be_joined_so_that_their_trade_counts_once(command):
    with pytest.raises(CierreError, match="Join them"):
        CliRunner().invoke(app, ["import", "fix", "a", "b"], catch_exceptions=False)
    joined = log(PRINTED).replace("49=MEX", "49=MKT") + log(BOUGHT)
    assert len(standing(command("fix", joined)[0])) == 1


def test_a_row_for_each_side_of_a_match_is_refused_until_one_side_is_taken(command):
    content = f"{HEADER},Match ID,Side\n{ROW},M,Buy\n{ROW.replace('T1', 'T2')},M,Sell\n"
    with pytest.raises(CierreError, match="--where Side=VALUE"):
        command("trades", content)
    assert len(command("trades", content, "--where", "Side=Buy")[0]) == 1


def test_a_row_that_mirrors_another_is_warned_of(command):
    assert "line 3 mirrors an earlier row" in command("trades", marked("Buyer,Seller", "A,B", "B,A"))[1]


def test_a_position_has_its_expiry_only_where_the_symbol_may_be_another_years(command):
    rows = [("AX 1600F", "2025-06-20"), ("AX 1600I", "2025-09-19"), ("AX 1700F", "2026-06-19")]
    table = "Date,Account,Symbol,Expiry,Long,Short\n" + "".join(
        f"2025-06-23,A,{each},{day},1,0\n" for each, day in rows
    )
    positions, _ = command("positions", table)
    assert [each.get("expiry") for each in positions] == ["2025-06-20", None, "2026-06-19"]


def test_positions_with_no_time_say_that_they_are_the_mornings_and_the_advice_works(command):
    table = "End of day positions\nDate,Account,Symbol,Long,Short\n2025-06-18,A,AXL SP25,10,0\n"
    assert "taken as of 07:00" in command("positions", table)[1]
    positions, said = command("positions", table, "--at", "2025-06-18T18:00")
    outputs = feed.run(*positions, feed.trade("06-18 11:00", "AXL SP25", "16.50", 10, buyer="A"), until="06-19 18:00")
    assert "Warning" not in said and outputs.fields("position_report", "long", account="A")[-1] == (10,)


def test_a_negative_amount_is_warned_of(command):
    assert "line 3 has a negative column" in command("trades", marked("Importe", "17000", "-17000"))[1]


def test_a_subtotal_that_has_a_symbol_is_warned_of(command):
    _, said = command(
        "positions", "Cuenta,Serie,Largos,Cortos\nTotal serie,AX 1600I,10,10\n", "--at", "2025-06-18T19:00"
    )
    assert "'Total serie' is read as an account" in said and "may be a total" in said


@pytest.mark.parametrize("title", ["Indicative quotes - not tradable", "Cotizaciones indicativas"])
def test_a_title_that_calls_quotes_indicative_is_refused(command, title):
    with pytest.raises(CierreError, match="are not firm"):
        command("quotes", f"{title}\nts,Symbol,Bid,Bid Size,Ask,Ask Size\n2025-06-18 14:58,AXL SP25,17.00,1,17.20,1\n")


@pytest.mark.parametrize("name", ["REVERSA-2", "2 (corrected)", "2 CANCELADA"])
def test_an_id_that_undoes_a_row_is_refused(command, name):
    with pytest.raises(CierreError, match=r"line 2: the id .* may undo or amend a row"):
        command("trades", f"{HEADER}\n{ROW.replace('T1', name)}\n")


def test_one_time_for_positions_of_several_dates_is_warned_of(command):
    table = "Date,Account,Symbol,Long,Short\n2025-06-17,A,AXL SP25,10,0\n2025-06-18,C,AXL SP25,5,0\n"
    assert "if all are of one day, pass --at" in command("positions", table)[1]
    assert "one time to rows of several dates" in command("positions", table, "--at", "2025-06-18T18:00")[1]
