from decimal import Decimal
from itertools import permutations

import pytest

from cierre.feeds.fix.decoder import Decoder, DecoderState
from cierre.feeds.fix.messages import read_messages
from cierre_schemas import Trade
from tests.feeds.fix.building import change, delete, entry, execution, fix, increment, new, side, snapshot, trade_report
from tests.feeds.fix.test_reading import standing
from tests.rigs.feed import account, in_time_order, position, run

TERMS = {"Symbol": "AXL SP25", "LastPx": "16.10", "TransactTime": "20250618-20:55:00"}
BUYER = side("buy", "A")
SELLER = side("sell", "B")


def fill(exec_id, role, account, quantity):
    return execution("trade", ExecID=exec_id, Side=role, Account=account, LastQty=quantity, **TERMS)


def bust(of, role):
    return execution("trade_cancel", ExecID="x", ExecRefID=of, Side=role, **TERMS)


def fix_42(transaction, **fields):
    """FIX 4.2 amends a fill by its ExecTransType, where later versions have an ExecType."""
    return execution("fill", ExecTransType=transaction, Side="buy", **TERMS, **fields)


def report(report_id, *sides, **fields):
    return trade_report(*(sides or (BUYER, SELLER)), TradeReportID=report_id, **(TERMS | {"LastQty": 5} | fields))


def printed(quantity, **fields):
    return increment(new("trade", "16.10", quantity, Symbol="AXL SP25", **fields))


def but(body, **fields):
    return body | fields


def at(time, body):
    return but(body, TransactTime=f"20250618-{time}")


BUY = fill("b", "buy", "A", 5)
SELL = fill("s", "sell", "B", 5)
CANCEL_OF_R = trade_report(TradeReportID="S", TradeReportRefID="R", TradeReportTransType="cancel")


def log(*bodies):
    return "".join(fix(number, body, (number - 1) * 30) for number, body in enumerate(bodies, 1))


@pytest.mark.parametrize(
    ("bodies", "trades"),
    [
        ([BUY, SELL], [(5, "A", "B")]),
        ([printed(5), BUY, SELL], [(5, "A", "B")]),
        ([BUY, BUY], [(5, "A", None)]),
        ([BUY, fill("s", "sell", "B", 2), fill("t", "sell", "C", 3)], [(2, "A", "B"), (3, "A", "C")]),
        ([BUY, SELL, fix_42("cancel", ExecID="x", ExecRefID="b")], [(5, None, "B")]),
        (
            [
                BUY,
                fix_42("correct", ExecID="c", ExecRefID="b", LastQty=4),
                fix_42("correct", ExecID="d", ExecRefID="c", LastQty=3),
            ],
            [(3, "A", None)],
        ),
        ([bust("s", "sell"), SELL, BUY], [(5, "A", None)]),
        (
            [
                BUY,
                but(SELL, MultiLegReportingType="multileg_security"),
                execution("order_status", ExecID="0", Side="buy", LastQty=5, OrdStatus="filled", **TERMS),
                fix_42("status", ExecID="0", LastQty=5),
            ],
            [(5, "A", None)],
        ),
        ([BUY, report("R", BUYER, ExecID="b", TransactTime=None)], [(5, "A", None)]),
    ],
)
def test_each_account_gets_its_contracts_and_each_contract_counts_once(imported, bodies, trades):
    found = standing(imported("fix", log(*bodies)))
    assert [(each["quantity"], each.get("buyer"), each.get("seller")) for each in found] == trades


def test_a_relayed_fill_counts_once(imported):
    found = imported("fix", f"IN {fix(1, BUY)}OUT {fix(2, but(BUY, ExecID='relayed'))}")
    assert len(found) == 1


@pytest.mark.parametrize("later", [[SELL], [SELL, bust("s", "sell")]])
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


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("bodies", "trades"),
    [
        ([BUY, SELL, report("R")], ["5 A B"]),
        ([but(BUY, TrdMatchID="M"), report("R", TradeID="T")], ["5 A B"]),
        (
            [but(BUY, OrderID="O"), at("20:55:09", report("R", but(BUYER, OrderID="O"), but(SELLER, OrderID="P")))],
            ["5 A B"],
        ),
        ([at("20:55:00.123", BUY), report("R", ExecID="other")], ["5 A B"]),
        ([BUY, but(BUY, ExecID="c"), report("R", BUYER), report("S", BUYER)], ["5 A -"] * 2),
        ([BUY, report("R", BUYER), report("S", BUYER)], ["5 A -"] * 2),
        ([but(BUY, TradeID="T"), report("R", BUYER, TradeID="U")], ["5 A -"] * 2),
        ([BUY, report("R", side("buy", "C"))], ["5 A -", "5 C -"]),
        ([at("20:55:07", but(BUY, OrderID="O")), SELL, report("R", but(BUYER, OrderID="O"), SELLER)], ["5 A B"]),
    ],
)
def test_a_fill_in_both_types_of_report_counts_once(bodies, trades, step):
    check(bodies[::step], trades)


def test_either_type_of_report_busts_a_fill_that_both_gave():
    check([BUY, report("R"), CANCEL_OF_R], [])
    check([report("R"), BUY, bust("b", "buy")], ["5 - B"])


def test_reports_of_one_order_that_disagree_are_doubted():
    check([but(BUY, OrderID="O"), report("R", side("buy", "C", OrderID="O"))], ["5 A -", "5 C -"], "do not agree")


@pytest.mark.parametrize("reference", [None, "R"])
@pytest.mark.parametrize("buyer", ["A", "C"])
def test_a_cancelled_trade_is_booked_again_under_its_id(reference, buyer):
    first = report("R", TradeID="T")
    cancel = report("S", TradeID="T", TradeReportTransType="cancel", TradeReportRefID=reference)
    again = report("U", side("buy", buyer), SELLER, TradeID="T")
    check([first, cancel, first], [])
    check([first, cancel, again], [f"5 {buyer} B"])
    check([first, cancel, again, first, cancel, again], [f"5 {buyer} B"])


def test_a_possible_resend_does_not_book_a_trade_again():
    first = report("R", BUYER, TradeID="T")
    check([first, CANCEL_OF_R, report("U", BUYER, TradeID="T", PossResend="Y")], [], "may be a resend")


def bought(quantity, **fields):
    return fill(f"b{quantity}", "buy", "A", quantity) | fields


@pytest.mark.parametrize(
    ("bodies", "trades"),
    [
        ([printed(10), bought(4), bought(6)], ["4 A -", "6 A -"]),
        ([printed(10), bought(4, TrdMatchID="M"), bought(5, TrdMatchID="N")], ["4 A -", "5 A -", "1 - -"]),
        ([printed(4), printed(10), bought(4), bought(10)], ["4 A -", "10 A -"]),
        ([printed(4), printed(10), bought(4)], ["4 A -", "10 - -"]),
        ([printed(10, TradeID="T"), bought(4, TradeID="U")], ["4 A -", "10 - -"]),
    ],
)
def test_a_print_that_sums_fills_counts_once_in_any_order(bodies, trades):
    for order in permutations(bodies):
        check(order, trades)


def test_a_block_print_covers_fills_that_give_no_kind_and_says_that_it_guessed():
    for order in permutations([printed(10, TrdType="block"), bought(4), bought(6)]):
        found = check(order, ["4 A -", "6 A -"], "parts of one trade", "parts of one trade")
        assert {each.kind for each in found} == {"block"}


def test_a_fill_that_sums_prints_counts_once():
    check([bought(10), printed(4), printed(6)], ["10 A -"])
    check([printed(4), printed(6), bought(10)], ["10 A -"])


def test_market_data_alone_does_not_amend_a_fill_and_says_so():
    known = [printed(5, MDEntryID="7"), BUY]
    deletion = increment(delete(MDEntryID="7"))
    check([*known, deletion], ["5 A -"], "market data busts the trade of fill 'b', which stands")
    check([*known, increment(change(MDEntryID="7", price="16.20"))], ["5 A -"], "market data corrects")
    check([*known, bust("b", "buy"), deletion], [], "busted in the drop copy may be '7'")


def test_a_side_with_no_account_goes_to_its_allocations_or_is_doubted():
    shares = [{"AllocAccount": "C", "AllocQty": 2}, {"AllocAccount": "D", "AllocQty": 3}]
    sides = side("buy", NoAllocs=shares), SELLER
    check([report("R", *sides)] * 2, ["2 C B", "3 D B"])
    check([report("R"), report("S", *sides, TradeReportRefID="R", TradeReportTransType="replace")], ["2 C B", "3 D B"])
    check([report("R", *sides), report("S", *sides, TradeReportRefID="R", TradeReportTransType="cancel")], [])
    check([report("R", side("buy", NoAllocs=[{"AllocAccount": "C"}]))], ["5 C -"])
    check([report("R", *sides, LastQty=6)], ["6 - B"], "do not add up")
    check([report("R", side("buy"), SELLER)], ["5 - B"], "only one side")


def test_prints_that_share_a_trade_id_are_told_apart_by_their_entries():
    first = printed(5, TradeID="T", MDEntryID="a")
    second = printed(4, TradeID="T", MDEntryID="b")
    check([first, second, first, second], ["5 - -", "4 - -"], "same tag 1003")
    check([first, second, increment(delete(TradeID="T", MDEntryID="a"))], ["4 - -"], "same tag 1003")
    check([first, second, increment(delete(TradeID="T"))], ["5 - -"], "same tag 1003", "does not say which")


def test_a_snapshot_repeats_a_trade_under_an_id_of_its_own():
    def showing(*ids):
        trades = (entry("trade", "16.10", 5, MDEntryTime="20:54:59.120", MDEntryID=each) for each in ids)
        return snapshot(*trades, Symbol="AXL SP25")

    known = printed(5, MDEntryID="7", MDEntryTime="20:54:59.120")
    check([known, showing("s"), showing("t")], ["5 - -"])
    check([known, showing("7", "8")], ["5 - -"] * 2)
    check([showing("7"), showing("8", "7")], ["5 - -"] * 2)
    check([showing("s"), showing("t")], ["5 - -"] * 2, "has the time, price and size")


@pytest.mark.parametrize(
    ("match_type", "kind"), [("one_party_report", "block"), ("two_party_report", "block"), ("auto_match", "regular")]
)
def test_a_privately_negotiated_trade_is_a_block(match_type, kind):
    assert check([printed(5, MatchType=match_type)], ["5 - -"])[0].kind == kind


def test_a_correction_changes_the_side_or_the_series():
    correction = but(BUY, ExecType="trade_correct", ExecID="c", ExecRefID="b")
    check([BUY, but(correction, Side="sell")], ["5 - A"])
    moved = but(correction, Symbol="AXL DC25")
    assert check([BUY, moved, BUY, moved], ["5 A -"])[0].symbol == "AXL DC25"
    check([BUY, but(moved, Account="C")], ["5 A -", "5 C -"], "has not shown it")
    replacement = report("S", TradeReportRefID="R", TradeReportTransType="replace", Symbol="AXL DC25")
    check([report("R"), replacement], ["5 A B"])


def test_sides_a_moment_apart_are_doubted_unless_ids_tell():
    later = at("20:55:00.001", SELL)
    check([BUY, later], ["5 A -", "5 - B"], "may be one trade")
    check([but(BUY, TrdMatchID="M"), but(later, TrdMatchID="N")], ["5 A -", "5 - B"])


def test_fills_that_run_both_ways_with_no_marks_are_doubted():
    relayed = fix(1, but(BUY, ExecID="c"), SenderCompID="ME", TargetCompID="CLIENT")
    assert "both receives and sends" in decoded(fix(1, BUY, TargetCompID="ME") + relayed)[1][0]
    assert decoded(fix(1, BUY, TargetCompID="DESK") + relayed)[1] == []


def test_a_cross_counts_once_and_moves_no_position():
    one = but(BUY, Side="cross")
    other = but(SELL, Side="cross")
    check([one, other, one, other], ["5 - -"], "a cross", "a cross")
    check([report("R", side("cross", "A"), side("cross", "B"))], ["5 - -"], "a cross")
    check([one, bust("b", "cross")], [], "a cross")


def test_an_as_of_trade_belongs_to_its_day_and_sets_no_price():
    late = report("R", TradeID="T", AsOfIndicator=1, TradeDate="20250617")
    (trade,) = check([late, late], ["5 A B"], "as of 2025-06-17", "over a minute after its time")
    assert (trade.ts.isoformat(), trade.kind) == ("2025-06-17T18:00:00+00:00", "block")
    first = printed(5, TradeID="T", MDEntryDate="20250617", MDEntryTime="20:58:00")
    (trade,) = check([first, late], ["5 A B"], "over a minute after its time")
    assert (trade.ts.isoformat(), trade.kind) == ("2025-06-17T20:58:00+00:00", "regular")


@pytest.mark.parametrize(
    ("effect", "corrected", "left"), [("O", None, (10, 4)), ("C", None, (6, 0)), ("C", "O", (10, 4))]
)
def test_position_effect_says_whether_a_fill_closes_a_gross_accounts_contracts(effect, corrected, left, imported):
    sale = fill("2", "sell", "A", 4) | {"PositionEffect": effect}
    amended = execution("trade_correct", ExecID="3", ExecRefID="2", Side="sell", PositionEffect=corrected, **TERMS)
    records = imported("fix", fix(1, fill("1", "buy", "A", 10)) + fix(2, sale) + fix(3, amended))
    outputs = run(account("06-18 07:00", "A", "M", gross=True), *records)
    assert outputs.fields("position_report", "long short", account="A") == [left]
