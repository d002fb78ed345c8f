"""Corrections and busts that come after a position was stated, or after the deadline, through to the money."""

import datetime as dt
import json
import random
import re
from collections import Counter
from decimal import ROUND_HALF_UP, Decimal

import pytest

from cierre import Replay
from cierre_schemas import encode
from tests.feeds.fix.building import change, execution, fix, increment, new, side, trade_report
from tests.rigs import feed
from tests.rigs.sizes import size

SYMBOL = "AXL SP25"
TRADED = feed.at("06-18 14:57")
#: With no interest, the future is worth 17.00 on the 18th unless it trades, and 18.00 on the 19th.
MARKET = [feed.curve("06-18", [28, "0"]), feed.close("06-18", "17.00"), feed.close("06-19", "18.00")]


def stamp(time):
    return f"{time.astimezone(dt.UTC):%Y%m%d-%H:%M:%S}"


def log(sender, *messages):
    """Each message is its sending time and its body."""
    ordered = sorted(messages, key=lambda each: each[0])
    return "".join(
        fix(number, body, 0, SenderCompID=sender, SendingTime=stamp(sent))
        for number, (sent, body) in enumerate(ordered, 1)
    )


def report(number, quantity, price="17.00", buyer="A", traded=TRADED, symbol=SYMBOL, **fields):
    terms = {"Symbol": symbol, "LastPx": price, "LastQty": quantity, "TransactTime": stamp(traded)}
    return trade_report(side("buy", buyer), side("sell", "B"), TradeReportID=f"R{number}", **fields, **terms)


def books(trades, stated, tmp_path):
    """The positions on the 19th, all cash until then, the last price of the 18th, and the rejects."""
    files = [feed.write(tmp_path / f"{at}.jsonl", each) for at, each in enumerate([trades, MARKET, stated]) if each]
    outputs = [json.loads(encode(each)) for each in Replay(*files, until=feed.at("06-20 12:00"))]
    held, cash = {}, Counter()
    for each in outputs:
        if each["type"] == "position_report" and each["date"] == "2025-06-19":
            held[each["account"]] = each["long"] - each["short"]
        elif each["type"] == "cash_flow":
            cash[each["account"]] += Decimal(each["cash"])
    prices = [each for each in outputs if each["type"] == "settlement_price" and each["symbol"] == SYMBOL]
    price = [each["price"] for each in prices if each["date"] == "2025-06-18"][-1]
    rejects = [each["code"] for each in outputs if each["type"] == "reject"]
    return (
        {name: net for name, net in held.items() if net},
        {name: sum_ for name, sum_ in cash.items() if sum_},
        price,
        rejects,
    )


STATED = [feed.position("06-18 19:00", "A", SYMBOL, 10), feed.position("06-18 19:00", "B", SYMBOL, -10)]
REPLACES = {"TradeReportTransType": "replace", "TradeReportRefID": "R1"}
BUST = report(2, 10, TradeReportTransType="cancel", TradeReportRefID="R1")


@pytest.mark.parametrize("stated", [STATED, []])
@pytest.mark.parametrize(
    ("amendments", "buyer", "quantity"),
    [
        ([report(2, 4, **REPLACES)], "A", 4),
        ([report(2, 15, **REPLACES)], "A", 15),
        ([report(2, 10, buyer="C", **REPLACES)], "C", 10),
        ([BUST, report(3, 4)], "A", 4),
        ([BUST, report(3, 10, buyer="C")], "C", 10),
        ([report(3, 4, TradeID="T2", OrigTradeID="T1"), BUST], "A", 4),
    ],
)
def test_a_correction_of_the_next_morning_changes_last_nights_position(
    amendments, buyer, quantity, stated, imported, tmp_path
):
    text = log("X", (TRADED, report(1, 10, TradeID="T1")), *((feed.at("06-19 08:00"), each) for each in amendments))
    held, cash = {buyer: quantity, "B": -quantity}, {buyer: 100 * quantity, "B": -100 * quantity}
    assert books(imported("fix", text), stated, tmp_path) == (held, cash, "17.00", [])


def test_a_late_fill_that_nothing_ties_to_a_bust_is_warned_of_and_the_advice_works(imported, tmp_path):
    morning, notes = feed.at("06-19 08:00"), []
    again = report(3, 4, traded=feed.at("06-18 11:00"))
    trades = imported("fix", log("X", (TRADED, report(1, 10)), (morning, BUST), (morning, again)), note=notes.append)
    assert any("reported over a minute after its time" in note and "state it again" in note for note in notes)
    stated = [*STATED, feed.position("06-19 09:00", "A", SYMBOL, 4), feed.position("06-19 09:00", "B", SYMBOL, -4)]
    assert books(trades, stated, tmp_path) == ({"A": 4, "B": -4}, {"A": 400, "B": -400}, "17.00", [])


@pytest.mark.parametrize(
    "evening",
    [
        [
            report(1, 10, symbol="AXL DC25"),
            report(2, 10, symbol="AXL DC25", TradeReportTransType="cancel", TradeReportRefID="R1"),
        ],
        [report(1, 10, TradeID="T1", TrdRptStatus="rejected")],
    ],
    ids=["booked in another series", "not yet accepted"],
)
def test_a_trade_that_only_now_enters_its_series_is_added_to_last_nights_position(evening, imported, tmp_path):
    first, *rest = evening
    morning = [(feed.at("06-19 08:00"), each) for each in (*rest, report(3, 10, TradeID="T1", TrdRptStatus="accepted"))]
    flat = [feed.position("06-18 19:00", account, SYMBOL, 0) for account in "AB"]
    trades = [each for each in imported("fix", log("X", (TRADED, first), *morning)) if each["symbol"] == SYMBOL]
    assert books(trades, flat, tmp_path) == ({"A": 10, "B": -10}, {"A": 1000, "B": -1000}, "17.00", [])


def test_a_block_that_is_booked_again_stays_a_block_with_a_warning(imported):
    notes, soon = [], TRADED + dt.timedelta(seconds=30)
    text = log("X", (TRADED, report(1, 10, TrdType="block")), (soon, BUST), (soon, report(3, 10, buyer="C")))
    assert imported("fix", text, note=notes.append)[-1]["kind"] == "block"
    assert any("'R3' takes the place of 'R1'" in note and "It is block" in note for note in notes)


@pytest.mark.parametrize("tie", [{"TradeID": "T1"}, {"TradeID": "T2", "OrigTradeID": "T1"}])
def test_a_trade_that_is_booked_again_in_the_closing_window_keeps_its_time(tie, imported, tmp_path):
    early, notes = feed.at("06-18 11:00"), []
    first, again = report(1, 10, "16.90", traded=early, TradeID="T1"), report(3, 10, "16.90", buyer="C", **tie)
    trades = imported("fix", log("X", (early, first), (TRADED, BUST), (TRADED, again)), note=notes.append)
    assert books(trades, [], tmp_path) == ({"C": 10, "B": -10}, {"C": 1100, "B": -1100}, "17.00", [])
    assert any("has the first one's time" in note for note in notes)


@pytest.mark.parametrize("order", [1, -1])
def test_a_fill_at_the_instant_of_a_block_summary_that_no_id_ties_it_to_is_warned_of(order, imported):
    summary = report(1, 10, "0.30", symbol="AXL SP25-DC25", TrdType="block", MultiLegReportingType="multileg_security")
    notes = []
    imported("fix", log("X", *[(TRADED, summary), (TRADED, report(2, 10))][::order]), note=notes.append)
    assert any("a trade that is block as a package may be 'R2'" in note for note in notes)


@pytest.mark.parametrize(
    ("later", "warning"),
    [
        ([report(2, 6, TradeID="T1", TradeReportType="accept")], "'T1' comes again as new, with other contents"),
        (
            [
                BUST | {"TrdRptStatus": "rejected"},
                report(3, 10, TradeID="T1", TradeReportRefID="R2", TradeReportType="accept"),
            ],
            "a report of trade 'T1' accepts 'R2', which was left out",
        ),
    ],
)
def test_an_acceptance_that_may_amend_its_trade_is_warned_of(later, warning, imported):
    notes = []
    imported("fix", log("X", *((TRADED, each) for each in (report(1, 10, TradeID="T1"), *later))), note=notes.append)
    assert any(warning in note for note in notes)


def test_a_warning_names_a_restated_trades_id_and_a_cancellation_of_the_old_one_is_rejected(imported, tmp_path):
    terms = {"Symbol": SYMBOL, "Side": "buy", "LastPx": "17.10", "LastQty": 10, "TransactTime": stamp(TRADED)}
    printed = increment(new("trade", "17.10", 10, Symbol=SYMBOL, MDEntryID="P1"))
    fill, bust = (
        execution("trade", ExecID="E1", **terms),
        execution("trade_cancel", ExecID="E2", ExecRefID="E1", **terms),
    )
    notes = []
    trades = imported(
        "fix",
        log("X", (TRADED, printed), (TRADED, fill | {"Account": "A"}), (feed.at("06-18 15:30"), bust)),
        note=notes.append,
    )
    (standing,) = re.findall(r"It is published as '(.*)'", "".join(notes))
    for trade_id, price, rejects in (("P1", "17.10", ["unknown_trade"]), (standing, "17.00", [])):
        assert books([*trades, feed.cancel("06-18 15:45", SYMBOL, trade_id)], [], tmp_path) == ({}, {}, price, rejects)


@pytest.mark.parametrize(
    ("last", "held"),
    [
        (BUST | {"TradeReportID": "R4"}, 0),
        (report(4, 6, **REPLACES), 6),
        (BUST, 4),
    ],
    ids=["a new bust", "a correction", "the first bust again"],
)
def test_an_amendment_that_refers_to_the_first_report_finds_the_trade_as_booked_again(last, held, imported, tmp_path):
    first = report(1, 10, TradeID="T1")
    messages = [first, *({"TradeID": "T1"} | each for each in (BUST, report(3, 4), last))]
    trades = imported("fix", log("X", *((TRADED + dt.timedelta(seconds=at), each) for at, each in enumerate(messages))))
    assert books(trades, [], tmp_path)[0].get("A", 0) == held


def test_a_busted_trades_id_in_another_series_and_account_is_another_trade(imported):
    early = feed.at("06-18 11:00")
    first = report(1, 10, traded=early, symbol="AXL DC25", TradeID="5")
    other = trade_report(side("buy", "C"), TradeID="5", Symbol=SYMBOL, LastPx="17.00", LastQty=1)
    *_, last = imported("fix", log("X", (early, first), (early, BUST | {"Symbol": "AXL DC25"}), (TRADED, other)))
    assert (last["ts"], last.get("booked_at")) == ("2025-06-18T20:57:00Z", None)


def test_a_halt_in_a_book_is_warned_of(imported):
    notes, halted = [], new("bid", "17.00", 1, Symbol=SYMBOL, SecurityTradingStatus=2)
    imported("fix", log("X", (TRADED, increment(halted))), note=notes.append)
    assert any("quotes have '2' in tag 326" in note for note in notes)


def test_fills_and_their_allocated_report_are_warned_of(imported):
    terms, notes = (
        {"Symbol": SYMBOL, "LastPx": "17.00", "LastQty": 10, "TransactTime": stamp(TRADED), "TrdMatchID": "M"},
        [],
    )
    shares = [{"AllocAccount": "C", "AllocQty": 6}, {"AllocAccount": "D", "AllocQty": 4}]
    fill = execution("trade", ExecID="E1", Side="buy", Account="A", **terms)
    allocated = trade_report(side("buy", NoAllocs=shares), TradeReportID="R1", **terms)
    imported("fix", log("X", (TRADED, fill), (TRADED, allocated)), note=notes.append)
    assert any("both 35=8 and 35=AE tell of one side of trade 'M'" in note for note in notes)


@pytest.mark.parametrize("sent", ["06-18 15:47", "06-19 08:00"])
@pytest.mark.parametrize("amendment", [{"price": "0.90"}, {"price": "1.00", "buyer": "C"}])
def test_no_option_is_exercised_between_a_cancellation_and_its_replacement(sent, amendment, imported):
    """B holds 10, sells 6 in the closing window, and exercises all that it has left."""
    call = "AX 1600I"
    first, again = report(1, 6, "1.00", symbol=call), report(2, 6, symbol=call, **amendment, **REPLACES)
    trade, *correction = imported("fix", log("X", (TRADED, first), (feed.at(sent), again)))
    outputs = feed.run(
        feed.close("06-17", "16.00"),
        *(feed.position("06-18 07:00", account, call, held) for account, held in (("B", 10), ("W", -10))),
        trade,
        feed.close("06-18", "17.00"),
        feed.instruct("06-18 15:05", "B", call),
        *correction,
        until="06-19 12:00",
    )
    assert outputs.fields("exercise_notice", "account quantity") == [("B", 4), ("W", 4)]
    assert not {each["code"] for each in outputs.of("alert")} & {"exercise_affected", "exercise_reduced"}


def test_a_correction_whose_last_record_is_rejected_ends_when_time_moves_on(tmp_path):
    trade = feed.trade("06-18 14:57", SYMBOL, "17.05", 10, "T1", buyer="A", seller="B")
    cancel = feed.cancel("06-19 08:00", SYMBOL, "T1", date="06-18", not_last=True)
    off_tick = trade | {"trade_id": "T2", "price": "17.005", "booked_at": cancel["ts"]}
    assert books([trade, cancel, off_tick], [], tmp_path) == ({}, {}, "17.00", ["off_tick"])


def test_a_correction_past_the_deadline_is_too_late_in_a_replay_too(imported, tmp_path):
    late = feed.at("06-20 08:00")
    fills = imported("fix", log("X", (TRADED, report(1, 10)), (late, report(2, 10, "17.10", **REPLACES))))
    assert books(fills, [], tmp_path) == ({"A": 10, "B": -10}, {"A": 1000, "B": -1000}, "17.00", ["too_late"] * 2)
    printed = increment(new("trade", "17.05", 1, Symbol=SYMBOL, MDEntryID="P1"))
    prints = imported("fix", log("X", (TRADED, printed), (late, increment(change("trade", "17.10", MDEntryID="P1")))))
    assert books(prints, [], tmp_path) == ({}, {}, "17.05", ["too_late"] * 2)


def test_a_report_stamped_well_after_fills_of_its_account_and_size_is_warned_of(imported):
    terms, notes = {"Symbol": SYMBOL, "LastPx": "17.00", "LastQty": 10, "TransactTime": stamp(TRADED)}, []
    later = TRADED + dt.timedelta(seconds=40)
    fill = execution("trade", ExecID="E1", Side="buy", Account="A", **terms)
    imported("fix", log("X", (TRADED, fill), (later, report(1, 10, traded=later))), note=notes.append)
    assert any("fill 'R1' may be 'E1'" in note for note in notes)


def test_a_print_with_no_id_joins_a_fill_at_its_corrected_price(imported, tmp_path):
    soon = TRADED + dt.timedelta(seconds=30)
    printed = increment(new("trade", "17.10", 10, Symbol=SYMBOL, MDEntryTime="20:57:00"))
    text = log("X", (TRADED, report(1, 10)), (soon, report(2, 10, "17.10", **REPLACES)), (soon, printed))
    assert [each["type"] for each in imported("fix", text)] == ["trade", "trade_cancel", "trade"]


class Venue:
    """Amends each side of a trade in that side's own drop copy, at that side's own time, and states true positions."""

    def __init__(self, seed):
        self.draw = random.Random(seed)
        self.logs = {"buy": [], "sell": []}
        #: (when, account, contracts bought, price), of all that was ever booked or taken back.
        self.entries = []
        self.standing = []
        self.times = iter(self.draw.sample(range(1, 1300), 100))
        for number in range(self.draw.randint(1, 3)):
            self.trade(number)

    def some_times(self, count, second):
        return sorted(
            feed.at("06-18 14:59") + dt.timedelta(minutes=next(self.times), seconds=second) for _ in range(count)
        )

    def terms(self):
        return Decimal(self.draw.randint(1700, 1703)) / 100, self.draw.randint(1, 9)

    def trade(self, number):
        draw, traded = self.draw, TRADED + dt.timedelta(seconds=10 * number)
        steps = [("trade", *self.terms())] + [("trade_correct", *self.terms()) for _ in range(draw.randint(0, 2))]
        steps += draw.choice([[], [], [("trade_cancel", 0, 0)], [("trade_cancel", 0, 0), ("trade", *self.terms())]])
        self.standing.append(steps[-1][1:])
        for role, sign in (("buy", 1), ("sell", -1)):
            last = None
            for index, (sent, (kind, price, quantity)) in enumerate(
                zip([traded, *self.some_times(len(steps) - 1, 0)], steps, strict=True)
            ):
                account = role[0] + draw.choice("112")
                fields = {"ExecID": f"{role}{number}.{index}", "Side": role, "Symbol": SYMBOL}
                fields |= {"ExecRefID": None if kind == "trade" else f"{role}{number}.{index - 1}"}
                fields |= {"TransactTime": stamp(traded), "TrdMatchID": f"M{number}"}
                fields |= {"LastPx": price, "LastQty": quantity, "Account": account} if quantity else {}
                self.logs[role].append((sent, execution(kind, **fields)))
                self.entries += [(sent, last[0], -last[1], last[2])] if last else []
                self.entries.append((sent, *(last := (account, sign * quantity, price))))

    def held(self, account, time):
        return sum(bought for sent, whose, bought, _ in self.entries if whose == account and sent <= time)

    def stated(self):
        return [
            feed.position(f"{time:%m-%d %H:%M:%S}", account, SYMBOL, self.held(account, time))
            for time in self.some_times(self.draw.randint(0, 4), 30)
            for account in self.draw.sample(["b1", "b2", "s1", "s2"], 3)
        ]

    def books(self):
        held, cash = Counter(), Counter()
        for _, account, bought, price in self.entries:
            held[account] += bought
            cash[account] += bought * 100 * (18 - price)
        volume = sum(quantity for _, quantity in self.standing)
        mean = sum(price * quantity for price, quantity in self.standing) / volume if volume else Decimal(17)
        price = str(mean.quantize(Decimal("0.01"), ROUND_HALF_UP))
        return (
            {name: net for name, net in held.items() if net},
            {name: sum_ for name, sum_ in cash.items() if sum_},
            price,
            [],
        )


@pytest.mark.parametrize("joined", ["in time order", "one after the other"])
def test_generated_drop_copies_end_in_the_venues_own_books(joined, imported, tmp_path):
    for seed in range(size(60, 2000, quick=20)):
        venue = Venue(seed)
        buys, sells = venue.logs.values()
        text = log("X", *buys, *sells) if joined == "in time order" else log("X", *buys) + log("Y", *sells)
        assert books(imported("fix", text), venue.stated(), tmp_path) == venue.books(), seed
