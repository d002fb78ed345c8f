from decimal import Decimal
from itertools import permutations

import pytest

from cierre.feeds.fix.decoder import Decoder, DecoderState
from cierre.feeds.fix.messages import read_messages
from cierre_schemas import Trade
from tests.feeds.fix.test_reading import fix, standing
from tests.rigs.feed import in_time_order, position, run

FILL = "8|55=AXL SP25|31=16.10|60=20250618-20:55:00|150="
BUY, SELL = FILL + "F|17=b|54=1|1=A|32=5", FILL + "F|17=s|54=2|1=B|32=5"
PRINT = "X|268=1|279=0|269=2|55=AXL SP25|270=16.10|271=5"


def log(*bodies):
    return "".join(fix(number, body, (number - 1) * 30) for number, body in enumerate(bodies, 1))


@pytest.mark.parametrize(
    ("bodies", "trades"),
    [
        ([BUY, SELL], [(5, "A", "B")]),
        ([PRINT, BUY, SELL], [(5, "A", "B")]),
        ([BUY, BUY], [(5, "A", None)]),
        ([BUY, FILL + "F|17=s|54=2|1=B|32=2", FILL + "F|17=t|54=2|1=C|32=3"], [(2, "A", "B"), (3, "A", "C")]),
        ([BUY, SELL, FILL + "2|20=1|17=x|19=b|54=1"], [(5, None, "B")]),
        ([BUY, FILL + "2|20=2|17=c|19=b|54=1|32=4", FILL + "2|20=2|17=d|19=c|54=1|32=3"], [(3, "A", None)]),
        ([FILL + "H|17=x|19=s|54=2", SELL, BUY], [(5, "A", None)]),
        ([BUY, SELL + "|442=3", FILL + "I|17=0|54=1|32=5|39=2", FILL + "2|20=3|17=0|54=1|32=5"], [(5, "A", None)]),
        ([BUY, "AE|571=R|17=b|55=AXL SP25|31=16.10|32=5|552=1|54=1|1=A"], [(5, "A", None)]),
    ],
)
def test_each_account_gets_its_contracts_and_each_contract_counts_once(imported, bodies, trades):
    found = standing(imported("fix", log(*bodies)))
    assert [(each["quantity"], each.get("buyer"), each.get("seller")) for each in found] == trades


def test_a_relayed_fill_counts_once(imported):
    found = imported("fix", f"IN {fix(1, BUY)}OUT {fix(2, BUY.replace('17=b', '17=relayed'))}")
    assert len(found) == 1


@pytest.mark.parametrize("later", [[SELL], [SELL, FILL + "H|17=x|19=s|54=2"]])
def test_a_position_stated_between_two_sides_keeps_its_contracts(imported, later):
    records = [*imported("fix", log(BUY, *later)), position("06-18 14:55:10", "A", "AXL SP25", 5)]
    outputs = run(*in_time_order(records), until="06-18 18:00")
    assert (outputs.fields("position_report", "long", account="A"), outputs.rejects) == ([(5,)], [])


def decoded(text):
    """The trades that stand, and the remarks."""
    decoder, trades = Decoder(DecoderState(), (), Decimal(1), forgets=False), {}
    for message in read_messages(text.encode(), 1, None):
        for each in decoder.take(message):
            if isinstance(each, Trade):
                trades[each.symbol, each.trade_id] = each
            else:
                trades.pop((each.symbol, each.trade_id), None)
    return list(trades.values()), [remark.cause for remark in decoder.remarks.take()]


def check(bodies, trades, *doubts):
    """Trades are written as `5 A B`: the quantity, the buyer and the seller."""
    found, remarks = decoded("".join(fix(number, body, 0) for number, body in enumerate(bodies, 1)))
    assert sorted(f"{each.quantity} {each.buyer or '-'} {each.seller or '-'}" for each in found) == sorted(trades)
    assert len(remarks) == len(doubts) and all(map(str.__contains__, remarks, doubts)), remarks
    return found


def report(ids, sides="54=1|1=A|54=2|1=B", quantity=5):
    return f"AE|{ids}|55=AXL SP25|31=16.10|32={quantity}|60=20250618-20:55:00|{sides}"


def at(time, body):
    return body.replace("20:55:00", time)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("bodies", "trades"),
    [
        ([BUY, SELL, report("571=R")], ["5 A B"]),
        ([BUY + "|880=M", report("571=R|1003=T")], ["5 A B"]),
        ([BUY + "|37=O", at("20:55:09", report("571=R", "54=1|37=O|1=A|54=2|37=P|1=B"))], ["5 A B"]),
        ([at("20:55:00.123", BUY), report("571=R|17=other")], ["5 A B"]),
        ([BUY, BUY + "|17=c", report("571=R", "54=1|1=A"), report("571=S", "54=1|1=A")], ["5 A -"] * 2),
        ([BUY, report("571=R", "54=1|1=A"), report("571=S", "54=1|1=A")], ["5 A -"] * 2),
        ([BUY + "|1003=T", report("571=R|1003=U", "54=1|1=A")], ["5 A -"] * 2),
        ([BUY, report("571=R", "54=1|1=C")], ["5 A -", "5 C -"]),
        ([at("20:55:07", BUY) + "|37=O", SELL, report("571=R", "54=1|37=O|1=A|54=2|1=B")], ["5 A B"]),
    ],
)
def test_a_fill_in_both_types_of_report_counts_once(bodies, trades, step):
    check(bodies[::step], trades)


def test_either_type_of_report_busts_a_fill_that_both_gave():
    check([BUY, report("571=R"), "AE|571=S|572=R|487=1"], [])
    check([report("571=R"), BUY, FILL + "H|17=x|19=b|54=1"], ["5 - B"])


def test_reports_of_one_order_that_disagree_are_doubted():
    check([BUY + "|37=O", report("571=R", "54=1|37=O|1=C")], ["5 A -", "5 C -"], "do not agree")


@pytest.mark.parametrize("reference", ["", "|572=R"])
@pytest.mark.parametrize("buyer", ["A", "C"])
def test_a_cancelled_trade_is_booked_again_under_its_id(reference, buyer):
    first, cancel = report("571=R|1003=T"), report(f"571=S|1003=T|487=1{reference}")
    again = report("571=U|1003=T", f"54=1|1={buyer}|54=2|1=B")
    check([first, cancel, first], [])
    check([first, cancel, again], [f"5 {buyer} B"])
    check([first, cancel, again, first, cancel, again], [f"5 {buyer} B"])


def test_a_possible_resend_does_not_book_a_trade_again():
    first, cancel = report("571=R|1003=T", "54=1|1=A"), "AE|571=S|572=R|487=1"
    check([first, cancel, report("97=Y|571=U|1003=T", "54=1|1=A")], [], "may be a resend")


def printed(quantity, more=""):
    return PRINT.replace("271=5", f"271={quantity}") + more


def bought(quantity, more=""):
    return f"{FILL}F|17=b{quantity}|54=1|1=A|32={quantity}{more}"


@pytest.mark.parametrize(
    ("bodies", "trades"),
    [
        ([printed(10), bought(4), bought(6)], ["4 A -", "6 A -"]),
        ([printed(10), bought(4, "|880=M"), bought(5, "|880=N")], ["4 A -", "5 A -", "1 - -"]),
        ([printed(4), printed(10), bought(4), bought(10)], ["4 A -", "10 A -"]),
        ([printed(4), printed(10), bought(4)], ["4 A -", "10 - -"]),
        ([printed(10, "|828=1"), bought(4)], ["4 A -", "10 - -"]),
        ([printed(10, "|1003=T"), bought(4, "|1003=U")], ["4 A -", "10 - -"]),
    ],
)
def test_a_print_that_sums_fills_counts_once_in_any_order(bodies, trades):
    for order in permutations(bodies):
        check(order, trades)


def test_a_fill_that_sums_prints_counts_once():
    check([bought(10), printed(4), printed(6)], ["10 A -"])
    check([printed(4), printed(6), bought(10)], ["10 A -"])


def test_market_data_alone_does_not_amend_a_fill_and_says_so():
    known, bust = [printed(5, "|278=7"), BUY], "X|268=1|279=2|278=7"
    check([*known, bust], ["5 A -"], "market data busts")
    check([*known, "X|268=1|279=1|278=7|270=16.20"], ["5 A -"], "market data corrects")
    check([*known, FILL + "H|17=x|19=b|54=1", bust], [])


def test_a_side_with_no_account_goes_to_its_allocations_or_is_doubted():
    sides = "54=1|78=2|79=C|80=2|79=D|80=3|54=2|1=B"
    check([report("571=R", sides)] * 2, ["2 C B", "3 D B"])
    check([report("571=R"), report("571=S|572=R|487=2", sides)], ["2 C B", "3 D B"])
    check([report("571=R", sides), report("571=S|572=R|487=1", sides)], [])
    check([report("571=R", "54=1|78=1|79=C")], ["5 C -"])
    check([report("571=R", sides, 6)], ["6 - B"], "do not add up")
    check([report("571=R", "54=1|54=2|1=B")], ["5 - B"], "only one side")


def test_prints_that_share_a_trade_id_are_told_apart_by_their_entries():
    first, second = printed(5, "|1003=T|278=a"), printed(4, "|1003=T|278=b")
    check([first, second, first, second], ["5 - -", "4 - -"], "same tag 1003")
    check([first, second, "X|268=1|279=2|1003=T|278=a"], ["4 - -"], "same tag 1003")
    check([first, second, "X|268=1|279=2|1003=T"], ["5 - -"], "same tag 1003", "does not say which")


def test_a_snapshot_repeats_a_trade_under_an_id_of_its_own():
    def snapshot(*ids):
        entries = "".join(f"|269=2|270=16.10|271=5|273=20:54:59.120|278={each}" for each in ids)
        return f"W|55=AXL SP25|268={len(ids)}{entries}"

    known = printed(5, "|278=7|273=20:54:59.120")
    check([known, snapshot("s"), snapshot("t")], ["5 - -"])
    check([known, snapshot("7", "8")], ["5 - -"] * 2)
    check([snapshot("7"), snapshot("8", "7")], ["5 - -"] * 2)
    check([snapshot("s"), snapshot("t")], ["5 - -"] * 2, "has the time, price and size")


@pytest.mark.parametrize(("code", "kind"), [(1, "block"), (2, "block"), (4, "regular")])
def test_a_privately_negotiated_trade_is_a_block(code, kind):
    assert check([printed(5, f"|574={code}")], ["5 - -"])[0].kind == kind


def test_a_correction_changes_the_side_or_the_series():
    correction = FILL + "G|17=c|19=b|1=A|32=5|54="
    check([BUY, correction + "2"], ["5 - A"])
    moved = (correction + "1").replace("SP25", "DC25")
    assert check([BUY, moved, BUY, moved], ["5 A -"])[0].symbol == "AXL DC25"
    check([BUY, moved.replace("1=A", "1=C")], ["5 A -", "5 C -"], "has not shown it")
    check([report("571=R"), report("571=S|572=R|487=2").replace("SP25", "DC25")], ["5 A B"])


def test_sides_a_moment_apart_are_doubted_unless_ids_tell():
    later = at("20:55:00.001", SELL)
    check([BUY, later], ["5 A -", "5 - B"], "may be one trade")
    check([BUY + "|880=M", later + "|880=N"], ["5 A -", "5 - B"])


def test_fills_that_run_both_ways_with_no_marks_are_doubted():
    relayed = fix(1, BUY + "|17=c", more="56=CLIENT|").replace("49=X", "49=ME")
    assert "both receives and sends" in decoded(fix(1, BUY, more="56=ME|") + relayed)[1][0]
    assert decoded(fix(1, BUY, more="56=DESK|") + relayed)[1] == []


def test_a_cross_counts_once_and_moves_no_position():
    one, other = BUY.replace("54=1", "54=8"), SELL.replace("54=2", "54=8")
    check([one, other, one, other], ["5 - -"], "a cross", "a cross")
    check([report("571=R", "54=8|1=A|54=8|1=B")], ["5 - -"], "a cross")
    check([one, FILL + "H|17=x|19=b|54=8"], [], "a cross")


def test_an_as_of_trade_belongs_to_its_day_and_sets_no_price():
    late = report("571=R|1003=T|1015=1|75=20250617")
    (trade,) = check([late, late], ["5 A B"], "as of 2025-06-17")
    assert (trade.ts.isoformat(), trade.kind) == ("2025-06-17T18:00:00+00:00", "block")
    (trade,) = check([printed(5, "|1003=T|272=20250617|273=20:58:00"), late], ["5 A B"])
    assert (trade.ts.isoformat(), trade.kind) == ("2025-06-17T20:58:00+00:00", "regular")
