"""A generated venue that runs for days, against what it knows itself to have traded and to hold in its books."""

import datetime as dt
import json
import random
import sys
from base64 import b64decode
from collections import Counter
from pathlib import Path

import msgspec
import pytest

from cierre import CierreError
from cierre.feeds.fix import log_source, market_data
from cierre.feeds.fix.decoder import DecoderState
from cierre.feeds.source import Checkpoint
from tests.feeds.fix.building import change, delete, entry, execution, fix, increment, message, new, snapshot
from tests.feeds.fix.test_tailing import feed
from tests.rigs.sizes import size

OPTION = {"Symbol": "AX", "MaturityMonthYear": "202509", "StrikePrice": 16}
#: Two options share their tag 55, and the future has none.
INSTRUMENTS = {
    "AXL SP25": ("1001", {"SecurityID": "1001", "SecurityIDSource": "exchange_symbol"}),
    "AX 1600I": ("AX 202509 C 16", OPTION | {"PutOrCall": "call"}),
    "AX 1600U": ("AX 202509 P 16", OPTION | {"PutOrCall": "put"}),
}
SYMBOLS = [f"{name}={symbol}" for symbol, (name, _) in INSTRUMENTS.items()]
SIDES = ("bid", "offer")


class Venue:
    def __init__(self, seed):
        self.draw, self.log, self.number, self.ids = random.Random(seed), [], 0, 0
        #: Trades by id, as [symbol, time, price, quantity, is a block]; and the last that each snapshot tells of.
        self.trades, self.last = {}, {}
        self.books = {symbol: {} for symbol in INSTRUMENTS}

    def send(self, body):
        self.number += 1
        self.now += dt.timedelta(seconds=2)
        sent = f"{self.now:%Y%m%d-%H:%M:%S}"
        self.log.append(fix(self.number, body, TargetCompID="Y", SendingTime=sent))
        if self.draw.random() < 0.1:
            later = f"{self.now + dt.timedelta(seconds=1):%Y%m%d-%H:%M:%S}"
            resend = {"SendingTime": later, "PossDupFlag": "Y", "OrigSendingTime": sent}
            self.log.append(fix(self.number, body, TargetCompID="Y", **resend))

    def step(self):
        draw, symbol = self.draw, self.draw.choice([*INSTRUMENTS])
        named, book = INSTRUMENTS[symbol][1], self.books[symbol]
        price, quantity, choice = f"1.{draw.randint(10, 14)}", draw.randint(1, 3), draw.randrange(10)
        self.ids += 1
        own = [name for name, each in self.trades.items() if each[0] == symbol and each[1].date() == self.now.date()]
        if choice < 3:
            name, block = f"T{self.ids}" if choice else self.ids, draw.random() < 0.2
            self.trades[name] = [symbol, self.now, price, quantity, block]
            trade = entry(
                "trade", price, quantity, MDEntryTime=f"{self.now:%H:%M:%S}", MDEntryID=name if choice else None
            )
            self.last[symbol] = trade | {"MDEntryDate": f"{self.now:%Y%m%d}" if draw.randrange(2) else None}
            self.send(increment(new("trade", TrdType="block" if block else None, **named) | trade))
        elif choice == 3 and (own := [name for name in own if isinstance(name, str)]):
            name = draw.choice(own)
            self.last.pop(symbol, None)
            if draw.random() < 0.5:
                del self.trades[name]
                self.send(increment(delete(MDEntryID=name)))
            else:
                self.trades[name][2:4] = price, quantity
                self.send(increment(change("trade", price, quantity, MDEntryID=name, **named)))
        elif choice < 6:
            entries = [entry(SIDES[side], at, held, MDEntryID=name) for name, (side, at, held) in book.items()]
            entries += [self.last[symbol]] if symbol in self.last else []
            self.send(snapshot(*entries, **named))
        elif choice == 6:
            self.number = 0
            self.send(message("logon", ResetSeqNumFlag="Y"))
        elif choice == 7 and book:
            del book[name := draw.choice([*book])]
            self.send(increment(delete(MDEntryID=name)))
        else:
            side = draw.randrange(2)
            book[name := f"O{self.ids}"] = side, price.replace("1.", f"{1 + side}."), quantity
            self.send(increment(new(SIDES[side], book[name][1], quantity, MDEntryID=name, **named)))

    def day(self, number, steps=60):
        """Each day starts earlier than the last ended, so a stale trade's time of day is still to come."""
        self.now = dt.datetime(2025, 6, 16 + number, 19, 50, tzinfo=dt.UTC) - dt.timedelta(minutes=20 * number)
        for _ in range(steps):
            self.step()
        lines, self.log = "".join(self.log), []
        return lines

    def top(self, symbol):
        best = []
        for side, pick in ((0, max), (1, min)):
            orders = [(price, held) for each, price, held in self.books[symbol].values() if each == side]
            price = pick((price for price, _ in orders), default=None)
            best += [price, sum(held for at, held in orders if at == price) or None]
        return best


def assert_agrees(found, venue):
    cancelled = {
        (each["symbol"], each["ts"][:10], each["trade_id"]) for each in found if each["type"] == "trade_cancel"
    }
    trades = [each for each in found if each["type"] == "trade"]
    assert len({(each["symbol"], each["ts"][:10], each["trade_id"]) for each in trades}) == len(trades)
    assert Counter(
        (each["symbol"], dt.datetime.fromisoformat(each["ts"]), each["price"], each["quantity"], "kind" in each)
        for each in trades
        if (each["symbol"], each["ts"][:10], each["trade_id"]) not in cancelled
    ) == Counter(map(tuple, venue.trades.values()))
    for symbol in INSTRUMENTS:
        quote = [{}, *(each for each in found if each["type"] == "quote" and each["symbol"] == symbol)][-1]
        assert [quote.get(name) for name in ("bid", "bid_quantity", "ask", "ask_quantity")] == venue.top(symbol)


@pytest.mark.parametrize("seed", range(size(20, 2000)))
def test_three_days_of_snapshots_increments_resends_and_resets(imported, seed):
    venue = Venue(seed)
    assert_agrees(imported("fix", "".join(venue.day(number) for number in range(3)), symbols=SYMBOLS), venue)


def test_a_feed_that_is_started_anew_each_day_agrees_too_and_forgets_old_days(tmp_path, monkeypatch):
    monkeypatch.setattr(log_source, "POLL_SECONDS", 0)
    venue, log, found, checkpoint = Venue(1), tmp_path / "fix.log", [], None
    for number in range(8):
        with log.open("a") as file:
            file.write(venue.day(number))
        more, checkpoint = feed(log, checkpoint, SYMBOLS)
        found += more
    assert_agrees(found, venue)
    state = msgspec.msgpack.decode(checkpoint.state, type=DecoderState)
    assert len(state.ledger.days) == 3 and min(state.ledger.days).day >= 19


def test_a_checkpoint_of_version_1_knows_its_trades_and_their_sides(tmp_path, monkeypatch):
    """It was taken after a buyer's fill and the print of another trade. Never write it again."""
    monkeypatch.setattr(log_source, "POLL_SECONDS", 0)
    stored = json.loads((Path(__file__).parent / "checkpoint_1.json").read_text())
    terms = {"Symbol": "AXL SP25", "LastPx": "16.10", "LastQty": 5}
    sale = execution("trade", TrdMatchID="M1", ExecID="E2", Side="sell", Account="B", **terms)
    rest = fix(3, sale) + fix(4, increment(delete(MDEntryID="T2")))
    (log := tmp_path / "fix.log").write_text(rest)
    found, _ = feed(log, Checkpoint(b64decode(stored["position"]), b64decode(stored["state"])))
    assert [(each["type"], each["trade_id"][:2], each.get("buyer"), each.get("seller")) for each in found] == [
        ("trade_cancel", "M1", None, None),
        ("trade", "M1", "A", "B"),
        ("trade_cancel", "T2", None, None),
    ]


def test_a_checkpoint_of_version_2_knows_that_a_fill_closes(tmp_path, monkeypatch):
    """It was taken after a buyer's fill with PositionEffect C. Never write it again."""
    monkeypatch.setattr(log_source, "POLL_SECONDS", 0)
    stored = json.loads((Path(__file__).parent / "checkpoint_2.json").read_text())
    terms = {"Symbol": "AXL SP25", "LastPx": "16.10", "LastQty": 5}
    (log := tmp_path / "fix.log").write_text(
        fix(3, execution("trade", TrdMatchID="M1", ExecID="E2", Side="sell", Account="B", **terms))
    )
    (_, trade), _ = feed(log, Checkpoint(b64decode(stored["position"]), b64decode(stored["state"])))
    assert (trade["buyer"], trade["buyer_closes"], trade["seller"]) == ("A", True, "B")


def test_a_checkpoint_of_version_3_keeps_two_sessions_apart(tmp_path, monkeypatch):
    """It was taken after message 1 of the sub-id DC, and messages 1 and 2 of MD. Never write it again."""
    monkeypatch.setattr(log_source, "POLL_SECONDS", 0)
    stored = json.loads((Path(__file__).parent / "checkpoint_3.json").read_text())
    fill = execution("trade", ExecID="E", Side="buy", Account="A", Symbol="AXL SP25", LastPx="16.10", LastQty=5)
    (log := tmp_path / "fix.log").write_text(fix(2, fill, 9, TargetSubID="DC", PossDupFlag="Y"))
    found, _ = feed(log, Checkpoint(b64decode(stored["position"]), b64decode(stored["state"])))
    assert [each["trade_id"] for each in found] == ["E"]


def test_a_checkpoint_of_version_3_knows_what_does_not_count(tmp_path, monkeypatch):
    """It was taken after a dispute of T1, a closing price T2, and a bid B that is not firm. Never write it again."""
    monkeypatch.setattr(log_source, "POLL_SECONDS", 0)
    stored = json.loads((Path(__file__).parent / "checkpoint_3_left_out.json").read_text())
    fill = execution("trade", TradeID="T1", Side="buy", Account="A", Symbol="AXL SP25", LastPx="16.10", LastQty=5)
    changes = increment(change(MDEntryID="T2", size=6), change(MDEntryID="B", size=6))
    (log := tmp_path / "fix.log").write_text(fix(3, fill) + fix(4, changes))
    found, _ = feed(log, Checkpoint(b64decode(stored["position"]), b64decode(stored["state"])))
    assert [(each["type"], each.get("bid")) for each in found if each["type"] != "feed_fault"] == [("quote", None)]


def test_four_times_the_resting_orders_take_about_four_times_the_steps(imported):
    def steps(orders):
        bids = (new("bid", f"{10 + n / 100:.2f}", 1, Symbol="AXL SP25", MDEntryID=f"O{n}") for n in range(orders))
        text = "".join(fix(number, increment(bid), 0) for number, bid in enumerate(bids, 1))
        count = Counter()
        sys.setprofile(lambda *_: count.update("."))
        try:
            imported("fix", text)
        finally:
            sys.setprofile(None)
        return count.total()

    assert steps(800) < 6 * steps(200)  # Searching the book for each would make it 16 times.


def test_a_log_past_the_limit_is_refused(imported, monkeypatch):
    monkeypatch.setattr(market_data, "TRADES_MAX", 5)
    with pytest.raises(CierreError, match="more than 5 trades"):
        imported("fix", Venue(1).day(0), symbols=SYMBOLS)
