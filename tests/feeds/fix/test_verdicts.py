"""How a trade counts belongs to the trade: the most restrictive word on it wins, in any order of arrival."""

from decimal import Decimal
from itertools import combinations, permutations

import msgspec
import pytest

from cierre import CierreError
from cierre.feeds.fix.decoder import Decoder, DecoderState
from cierre.feeds.fix.messages import read_messages
from cierre_schemas import Trade, TradeCancel
from tests.feeds.fix.building import change, delete, entry, execution, fix, increment, new, side, snapshot, trade_report
from tests.feeds.fix.test_codes import log
from tests.feeds.fix.test_tailing import feed
from tests.feeds.test_reported import settled

SERIES = {"Symbol": "AXL SP25"}
TERMS = {**SERIES, "LastPx": "17.00", "LastQty": 5, "TransactTime": "20250618-20:55:00"}
SPREAD = {"Symbol": "AXL SP25-DC25", "LastPx": "0.30"}


def printed(name="T", price="17.00", **fields):
    return increment(new("trade", price, 5, MDEntryID=name, MDEntryTime="20:55:00", **fields), **SERIES)


def shown_again(**fields):
    return snapshot(entry("trade", "17.00", 5, MDEntryID="T", MDEntryTime="20:55:00", **fields), **SERIES)


def fill(kind="trade", **fields):
    return execution(kind, **({"ExecID": "E", "TrdMatchID": "T", "Side": "buy", "Account": "A"} | TERMS | fields))


def report(name="R", role="buy", **fields):
    return trade_report(
        side(role, "A"), **({"TradeReportID": name, "TradeID": "T", "TrdMatchID": "T"} | TERMS | fields)
    )


def summary(**fields):
    return report("S", MultiLegReportingType="multileg_security", **SPREAD, **fields)


def corrected_report(**fields):
    return report("C", TradeReportTransType="replace", TradeReportRefID="R", LastPx="17.10", **fields)


def told(*bodies):
    """The trades that stand, and the remarks, from a feed that is restored from its checkpoint after every message."""
    stored = msgspec.msgpack.encode(DecoderState())
    trades = {}
    remarks = []
    for number, body in enumerate(bodies, 1):
        decoder = Decoder(msgspec.msgpack.decode(stored, type=DecoderState), (), Decimal(1), forgets=True)
        for each in decoder.take(next(read_messages(fix(number, body, 0).encode(), 1, None))):
            if isinstance(each, Trade):
                trades[each.trade_id] = each
            elif isinstance(each, TradeCancel):
                trades.pop(each.trade_id, None)
        remarks += [remark.cause for remark in decoder.remarks.take()]
        stored = msgspec.msgpack.encode(decoder.state)
    return [*trades.values()], remarks


#: One trade of 5, as each source tells of it with no word on how it counts.
VIEWS = [printed(), shown_again(), fill(), fill(ExecID="F", Side="sell", Account="B"), report("P")]
#: One more message about that trade, and the kind that it then has. None is for a trade that is left out.
WORDS = {
    "nothing": (report(), "regular"),
    "a block in a report": (report(TrdType="block"), "block"),
    "a block as a secondary type": (report(TrdType="regular", SecondaryTrdType="block"), "block"),
    "a block in a fill": (fill(TrdType="block"), "block"),
    "a block in a print": (printed(TrdType="block"), "block"),
    "a block in a snapshot": (shown_again(TrdType="block"), "block"),
    "a block in its package's summary": (summary(TrdType="block"), "block"),
    "a block in a summary of type package": (report("S", TrdType="package", MatchType="two_party_report"), "block"),
    "a regular package": (report("S", TrdType="package", **SPREAD), "regular"),
    "at settlement": (report(TrdType="at_settlement"), "at_settlement"),
    "an exercise in a report": (report(TrdType="option_exercise"), None),
    "an exercise in a fill": (fill(TrdType="option_exercise"), None),
    "a closing price in a print": (printed(TradeCondition="official_close"), None),
    "a closing price in a snapshot": (shown_again(TradeCondition="official_close"), None),
    "an undefined code in a print": (printed(TradeCondition="undefined"), None),
    "an undefined code in a report": (report(TrdType="undefined"), None),
    "an undefined code in its package's summary": (summary(TrdType="undefined"), None),
    "disputed": (report(TrdRptStatus="disputed"), None),
    "terminated, with no figures": (report(TrdRptStatus="terminated", LastPx=None, LastQty=None), None),
}


@pytest.mark.parametrize(("word", "kind"), WORDS.values(), ids=WORDS)
def test_a_word_on_a_trade_holds_in_every_order_of_its_messages(word, kind):
    for views in (each for count in (1, 2, 3) for each in combinations(VIEWS, count)):
        for order in permutations([word, *views]):
            trades, remarks = told(*order)
            assert [(each.quantity, each.kind) for each in trades] == ([(5, kind)] if kind else []), order
            if not kind and any(each in VIEWS[2:] for each in views):
                assert remarks, "contracts were left out in silence"


def test_the_most_restrictive_of_several_words_wins():
    words = [printed(TrdType="block"), fill(), report(TrdType="at_settlement")]
    for order in permutations(words):
        assert [each.kind for each in told(*order)[0]] == ["at_settlement"]
    for order in permutations([*words, report("D", TrdRptStatus="disputed")]):
        assert told(*order)[0] == []


@pytest.mark.parametrize(
    "bodies",
    [
        [printed(TradeCondition="official_close"), increment(change("trade", "17.10", 5, MDEntryID="T"), **SERIES)],
        [printed(TradeCondition="undefined"), increment(change(price="17.10", MDEntryID="T")), fill(LastPx="17.10")],
        [report(TrdType="option_exercise"), corrected_report()],
        [report(TrdType="undefined"), corrected_report()],
        [report(TradeReportType="alleged"), corrected_report()],
        [report(TradeReportType="alleged"), corrected_report(), fill(LastPx="17.10")],
        [report(TradeReportType="alleged"), fill()],
        [fill(), report(TradeReportType="alleged")],
        [report(), report("D", TrdRptStatus="disputed"), corrected_report()],
        [report(TradeID="1"), report("V", "sell", TradeID="2", ReversalIndicator="Y", TradeReportRefID="R")],
        [fill(), summary(TradeReportTransType="cancel")],
        *permutations([printed(), fill(), fill("trade_cancel", ExecID="X", ExecRefID="E")]),
    ],
)
def test_a_trade_that_is_left_out_stays_out(bodies):
    assert told(*bodies)[0] == []


def test_a_bust_in_market_data_leaves_the_fill_with_a_warning_in_every_order():
    for order in permutations([printed(), fill(), increment(delete("trade", MDEntryID="T"), **SERIES)]):
        (trade,), remarks = told(*order)
        assert (trade.buyer, trade.quantity) == ("A", 5) and any(
            "fill" in each and "stands" in each for each in remarks
        )


def test_a_correction_that_calls_a_block_regular_counts_with_a_warning():
    (trade,), (remark,) = told(report(TrdType="block"), corrected_report(TrdType="regular"))
    assert (trade.price, trade.kind) == (Decimal("17.10"), "regular") and "against an earlier message" in remark


def test_a_block_stays_one_when_the_side_that_said_so_is_busted():
    bust = fill("trade_cancel", ExecID="X", ExecRefID="E")
    (trade,), _ = told(fill(TrdType="block"), fill(ExecID="F", Side="sell", Account="B"), bust)
    assert (trade.buyer, trade.seller, trade.kind) == (None, "B", "block")


@pytest.mark.parametrize(
    ("bodies", "kind"),
    [
        ([report(TradeReportType="alleged", TrdType="block"), report("A", TradeReportType="accept")], "block"),
        ([fill(), report(TradeReportType="alleged"), report("A")], "regular"),
        ([report("A"), report(TradeReportType="alleged")], "regular"),
        ([report(), report("D", TrdRptStatus="disputed"), report("A", TrdRptStatus="accepted")], "regular"),
        ([report(), report("X", TradeReportTransType="cancel", TrdRptStatus="rejected")], "regular"),
        ([report(), corrected_report(TradeReportType="decline")], "regular"),
        ([fill(TradeID="1"), report(TradeID="2", TrdRptStatus="disputed")], "regular"),
        ([fill(), report(TrdRptStatus="disputed", Symbol="AXL DC25")], "regular"),
        ([printed(), printed(price="16.00", TradeCondition="official_close")], "regular"),
    ],
)
def test_a_trade_stands_once_it_is_accepted_or_if_the_word_is_not_on_it(bodies, kind):
    (trade,), _ = told(*bodies)
    assert (trade.price, trade.quantity, trade.kind) == (17, 5, kind)


def test_the_legs_of_a_blocks_order_are_blocks():
    leg = fill(TrdMatchID=None, OrderID="O", MultiLegReportingType="leg")
    whole = leg | SPREAD | {"ExecID": "S", "MultiLegReportingType": "multileg_security", "TrdType": "block"}
    for order in permutations([leg, whole]):
        assert [each.kind for each in told(*order)[0]] == ["block"]


@pytest.mark.parametrize(
    "words",
    [
        [printed("X", TradeCondition="official_close")],
        [printed("X"), increment(delete(MDEntryID="X"))],
        [report(TradeID=None, TrdMatchID=None, TrdRptStatus="disputed")],
    ],
)
def test_a_fill_that_only_looks_like_one_left_out_stands_with_a_warning(words):
    for order in ([*words, fill()], [fill(), *words]):
        (trade,), (remark,) = told(*order)
        assert trade.buyer == "A" and ("no id joins them" in remark or "which stands" in remark)


def test_a_like_trade_with_ids_of_its_own_is_not_touched():
    other = [printed("U"), fill(ExecID="F", TrdMatchID="U")]
    (trade,), (remark,) = told(printed(TradeCondition="official_close"), fill(), *other)
    assert (trade.trade_id[0], trade.buyer) == ("U", "A") and remark.startswith("trade 'T' ")


def test_a_package_at_another_time_than_its_leg_is_doubted():
    (trade,), (remark,) = told(summary(TrdType="block", TransactTime="20250618-20:50:00"), fill())
    assert trade.kind == "block" and "another time" in remark


@pytest.mark.parametrize("time", ["20250618-20:55:00", "20250619-14:00:00"])
def test_the_next_days_report_makes_a_trade_a_block(time):
    late = report(TrdType="block", TradeDate="20250618", TransactTime=time, SendingTime="20250619-14:00:00")
    assert [each.kind for each in told(fill(), late)[0]] == ["block"]


def test_a_dispute_that_does_not_give_an_earlier_trades_day_only_warns():
    late = report(TrdRptStatus="disputed", TransactTime=None, SendingTime="20250619-14:00:00")
    (_,), (remark,) = told(fill(), late)
    assert "of an earlier day" in remark
    assert told(fill(), late | {"TradeDate": "20250618"})[0] == []


def test_a_print_that_comes_after_its_deletion_is_left_out_with_a_warning():
    trades, (remark,) = told(increment(delete("trade", MDEntryID="T"), **SERIES), printed())
    assert trades == [] and "after its own deletion" in remark


@pytest.mark.parametrize(
    "bodies",
    [
        [printed(TradeCondition="undefined"), increment(delete(MDEntryID="T"))],
        [report(TrdType="undefined"), report("X", TradeReportTransType="cancel")],
    ],
)
def test_the_bust_of_a_rejected_trade_is_raised_since_it_may_have_been_sent_by_hand(bodies):
    assert "was left out" in told(*bodies)[1][-1]


def test_a_live_feed_raises_the_doubt(tmp_path):
    (path := tmp_path / "fix.log").write_text(log(fill(), report(TrdRptStatus="disputed")))
    found, _ = feed(path)
    assert [each.get("code", each["type"]) for each in found] == ["trade", "trade_cancel", "feed_record"]


GOOD = printed("G", "16.00")


@pytest.mark.parametrize(
    "bodies",
    [
        [fill(), report(TrdType="block")],
        [fill(), report(TrdType="option_exercise")],
        [summary(TrdType="block"), fill(MultiLegReportingType="leg")],
        [printed(), report(TrdRptStatus="terminated")],
        [printed(), fill(), fill("trade_cancel", ExecID="X", ExecRefID="E")],
        [printed(), report(TradeID="T", TradeReportTransType="cancel")],
        [printed(TradeCondition="official_close"), increment(delete("trade", MDEntryID="T"), **SERIES)],
        [printed(None, "16.00", TradeCondition="official_close"), printed(None, "16.00", TradeCondition="cancel")],
    ],
)
def test_the_one_good_trade_sets_the_price_and_nothing_is_rejected(imported, bodies):
    assert settled(imported("fix", log(GOOD, *bodies))) == ("16.00", "trades")


@pytest.mark.parametrize("named", [{"MDEntryID": "b"}, {"MDEntryPositionNo": 1}])
@pytest.mark.parametrize(("condition", "bid"), [(None, ("16.00", 10)), ("open", ("16.40", 20))])
def test_a_bid_that_is_not_firm_stays_so_until_a_change_says_otherwise(imported, named, condition, bid):
    entries = [
        new("bid", "16.00", 10),
        new("bid", "16.40", 10, QuoteCondition="non_firm", **named),
        change("bid", size=20, **named),
        change("bid", "16.40", QuoteCondition=condition, **named),
    ]
    quote = imported("fix", log(*(increment(each, **SERIES) for each in entries)))[-1]
    assert (quote["bid"], quote["bid_quantity"]) == bid


def test_no_advice_takes_a_spread_for_an_outright(command):
    said = command("fix", log(GOOD, report(**SPREAD)))[1]
    assert "are spreads" in said and "--symbol" not in said


@pytest.mark.parametrize(
    ("instrument", "flag"),
    [
        (SPREAD, "AXL SP25-DC25=AXL SP25"),
        (SPREAD, "AXL SP25"),
        ({"Symbol": "ESU5-ESZ5"}, "ESU5-ESZ5=AXL SP25"),
        ({"Symbol": "1003", "NoLegs": 2}, "1003=AXL SP25"),
    ],
)
def test_a_spread_cannot_be_named_as_an_outright(command, instrument, flag):
    with pytest.raises(CierreError, match="is a spread"):
        command("fix", log(report(**instrument)), "--symbol", flag)
