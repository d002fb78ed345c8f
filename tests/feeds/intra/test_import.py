"""Captures of the stand-in exchange, as recordings and as final prices."""

import gzip
import json
import random
from collections import Counter

import pytest

from cierre.errors import CierreError
from cierre.feeds.intra import decoder, importing
from cierre.feeds.intra.settings import Settings
from tests.feeds.intra import day
from tests.feeds.intra.conftest import RULES, as_json
from tests.feeds.intra.day import AMX, CALL, DECEMBER, FINAL, ROLLOVER, SEPTEMBER, final_prices
from tests.feeds.intra.exchange import (
    Exchange,
    average,
    cancel,
    event,
    ms,
    offer,
    packet,
    series,
    share,
    status,
    unreliable,
)
from tests.feeds.intra.pcaps import LINKS, frame, pcap, pcapng
from tests.rigs.feed import cierre, one_line_error
from tests.rigs.sizes import size

PACKETS = day.whole_day().packets


def gaps(messages):
    return [each["message"] for each in messages.of("feed_fault", code="feed_gap")]


def test_the_command_piped_to_replay_gives_the_final_prices_and_no_reject(tmp_path):
    (tmp_path / "a.pcap").write_bytes(pcap(PACKETS[::2]))
    (tmp_path / "b.pcapng").write_bytes(pcapng(PACKETS[1::2]))
    done = cierre("import", "intra", "a.pcap", "b.pcapng", cwd=tmp_path)
    assert b"IPC" in done.stderr and b"GAP" not in done.stderr
    outputs = cierre("replay", "-", "--strict", input=done.stdout).stdout
    assert final_prices(map(json.loads, outputs.splitlines())).items() >= FINAL.items()
    assert "takes one file" in one_line_error("import", "closes", "a.pcap", "b.pcapng", cwd=tmp_path)


def test_what_a_day_becomes(imported):
    messages = imported(PACKETS)
    assert messages.fields("trade", "symbol trade_id kind") == [
        ("WAL SP25", "1", None),
        ("AX 1470U-1", "1", None),
        *[("AXL SP25", number, kind) for number, kind in zip("12345", (None, None, None, "block", None), strict=True)],
        ("WAL SP25", "2", None),
        ("WAL SP25", "3", None),
        ("AXL SP25", "7", "at_settlement"),
    ]
    assert messages.fields("trade_cancel", "symbol trade_id") == [("AXL SP25", "2")]
    assert messages.fields("quote", "bid ask") == [
        *[("17.00", None), ("17.00", "17.49"), ("17.41", "17.49"), (None, "17.49"), (None, None)]
    ]
    assert messages.fields("close_price", "date price") == [("2025-06-02", "16.00"), ("2025-06-03", "16.25")]
    assert messages.fields("official_price", "symbol price", date="06-03") == [
        *[("AXL SP25", "16.40"), ("AXL DC25", "17.47")]
    ]
    assert len(messages.of("official_price", date="06-02")) == 5
    assert messages.fields("series", "strike size symbol", kind="put") == [("14.70", "102", "AX 1470U-1")]
    assert [each["ts"][:19] for each in messages] == sorted(each["ts"][:19] for each in messages)


@pytest.mark.parametrize(
    "capture",
    [
        *(pytest.param(pcap(PACKETS, link), id=link) for link in LINKS),
        pytest.param(pcap(PACKETS, order=">", magic=0xA1B23C4D), id="big-endian nanoseconds"),
        pytest.param(pcapng(PACKETS, tuple(LINKS), ">"), id="interfaces of many kinds"),
        pytest.param(pcapng(PACKETS[:9]) + pcapng(PACKETS[9:], ("cooked",), ">"), id="two sections"),
        pytest.param(gzip.compress(pcap(PACKETS), mtime=0), id="gzip"),
        pytest.param(
            pcap([b"", b"dns" * 30, *PACKETS], frames=[b"", bytes(60), frame(PACKETS[5], protocol=6)]), id="noise"
        ),
    ],
)
def test_every_kind_of_capture_gives_the_same(imported, capture):
    assert imported(capture) == imported(PACKETS)


@pytest.mark.parametrize("seed", range(size(5, 300)))
def test_two_bad_lines_that_have_everything_between_them_give_the_same_prices(imported, replay, seed):
    chance = random.Random(seed)
    a = unreliable(PACKETS, chance, 0.3)
    b = unreliable([each for each in PACKETS if each not in a or chance.random() < 0.7], chance, 0)
    outputs = replay(imported(a, b))
    assert not outputs.of("reject")
    assert final_prices(outputs) == final_prices(replay(imported(PACKETS)))


def test_a_gap_is_loud_with_its_range_even_at_the_tail(imported, replay, said):
    exchange = day.opened()
    for number in range(1, 9):
        exchange.trade((9,), f"10:0{number}", SEPTEMBER, number, 1, "16")
    exchange.heartbeats("10:10")
    messages = imported(exchange.packets[:4] + exchange.packets[7:9] + exchange.packets[10:])
    first, second = gaps(messages)
    assert "group 9, session 1, on 2025-06-03: messages 3 to 5 " in first and "messages 8 to 8 " in second
    assert said[:2] == [f"GAP: {first}", f"GAP: {second}"]
    assert replay(messages).fields("reject", "code") == [("feed_gap",)] * 2
    assert messages.fields("trade", "trade_id") == [("1",), ("2",), ("6",), ("7",)]


def test_a_message_that_comes_after_its_gap_was_given_up_still_counts(imported, monkeypatch):
    monkeypatch.setattr(importing, "PATIENCE_MESSAGES", 2)
    exchange = day.opened()
    sent = [exchange.send(9, f"10:0{each}", offer(DECEMBER, "C", 1, f"17.0{each}")) for each in range(2)]
    sent += [exchange.trade((9,), f"10:0{each}", SEPTEMBER, each, 1, "16")[0] for each in range(2, 7)]
    messages = imported([*exchange.packets[:2], sent[1], *sent[3:], sent[0], sent[2]])
    assert len(messages.of("trade")) == 5 and messages.fields("quote", "bid") == [("17.01",)]


@pytest.mark.parametrize(("start", "is_gap"), [("07:00", False), ("09:00", True)])
def test_joining_late_is_a_gap_once_the_market_has_opened(imported, start, is_gap):
    exchange = day.opened()
    missed = exchange.send(9, "06:30", event("A"))
    exchange.send(9, start, offer(DECEMBER, "C", 1, "17"))
    messages = imported([each for each in exchange.packets if each != missed])
    assert len(messages.of("quote")) == 1 and len(gaps(messages)) == is_gap


@pytest.mark.parametrize(("restart", "same_number"), [(True, False), (False, False), (True, True)])
def test_a_new_session_loses_nothing_though_the_other_line_lags(imported, restart, same_number):
    exchange = day.opened()
    old = [exchange.trade((9,), f"10:0{number}", SEPTEMBER, number, 1, "16")[0] for number in (1, 2, 3)]
    exchange.new_session(restart)
    exchange.session -= same_number
    new = [exchange.trade((9,), f"10:0{number}", SEPTEMBER, number, 1, "16")[0] for number in (4, 5)]
    messages = imported([*exchange.packets[:2], old[0], old[2], new[0], *old, new[1], *new])
    assert messages.fields("trade", "trade_id") == [(number,) for number in "12345"] and not gaps(messages)


def test_a_great_many_sessions_with_gaps_are_not_all_kept():
    exchange = day.opened()
    start, read = ms("10:00"), []
    broken = [
        packet(9, session, 2, start + session, [offer(DECEMBER, "C", session + 1, "17")]) for session in range(99)
    ]
    state = decoder.Decoder(RULES, Settings(), Counter())
    for each in importing._decoded(
        state, (found for data in exchange.packets + broken for found in state.packets(data))
    ):
        read.append(each)
        assert len(state.sequencer.streams.get(9, ())) <= 34
    assert len(as_json(read).of("quote")) == len(gaps(as_json(read))) == 99


def test_numbers_hold_for_one_day(imported, replay):
    exchange = day.whole_day()
    exchange.new_session(date="2025-06-04")
    exchange.trade((9,), "07:31", SEPTEMBER, 1, 1, "17.50")
    exchange.send(40, "07:32", series(SEPTEMBER, "AXL", "2025-12-19", previous="17.47"))
    exchange.send(
        40, "07:32", series(9, "AXL", "2025-09-19", previous="16.40"), share(9, "AMX", "B", "16.25", "2025-06-03")
    )
    exchange.send(40, "07:32", series(10, "AX", "2025-09-19", "P", "14.70", previous="0.30", size=102))
    exchange.trade((9,), "10:00", DECEMBER, 1, 1, "17.60")
    messages = imported(exchange.packets)
    assert [each["symbol"] for each in messages.of("trade") if each["ts"] > "2025-06-04"] == ["AXL DC25"]
    assert "no catalogue entry" in gaps(messages)[0] and f": {DECEMBER}." in gaps(messages)[0]
    assert replay(messages).fields("reject", "code") == [("feed_gap",)]


@pytest.mark.parametrize(("date", "when"), [("2025-06-02", "20:00"), ("2025-06-03", "16:30"), ("2025-06-03", "18:00")])
def test_a_catalogue_of_the_evening_before_or_after_serves(imported, replay, date, when):
    catalogue = Exchange(date)
    catalogue.send(40, when, *(body for _, body in day.whole_day().history[40]))
    outputs = replay(imported(catalogue.packets, [each for each in PACKETS if each[3] != 40]))
    assert final_prices(outputs).items() >= FINAL.items() and not outputs.of("reject")


def test_offers_that_wait_for_the_catalogue_are_thinned_but_keep_the_closing_quote(imported, replay, monkeypatch):
    monkeypatch.setattr(decoder, "THIN_EVERY", 4)
    monkeypatch.setattr(decoder, "WAITING_MAX", 9)
    exchange = Exchange()
    exchange.send(
        9, "14:00", *(offer(1, "C", 30, f"17.{cents}") for cents in range(10, 42)), offer(1, "V", 10, "17.49")
    )
    exchange.send(9, "15:01", *(offer(1, "C", volume, "1") for volume in range(9)))
    exchange.send(40, "15:02", series(1, "AXL", "2025-12-19"))
    assert final_prices(replay(imported(exchange.packets)))["AXL DC25"] == FINAL["AXL DC25"]


def test_a_shares_suspension_stops_its_series_and_a_series_own_only_hides_its_quote(imported, replay):
    exchange = day.opened()
    exchange.send(9, "09:00", offer(DECEMBER, "C", 1, "17"), offer(DECEMBER, "V", 1, "17.10"))
    exchange.send(18, "10:00", status(AMX, "O"), status(7, "O"))
    exchange.send(18, "11:00:00.400", status(AMX, "N"))
    exchange.trade((9,), "11:00:00.900", SEPTEMBER, 1, 1, "16")
    exchange.send(9, "12:00", status(DECEMBER, "O"))
    exchange.trade((9,), "14:59", SEPTEMBER, 2, 1, "16.10")
    messages = imported(exchange.packets)
    assert messages.fields("trading_status", "underlying status") == [("AMX B", "suspended"), ("AMX B", "open")]
    prices = final_prices(outputs := replay(messages))
    assert prices["AXL SP25"] == ("16.10", "trades") and prices["AXL DC25"][1] != "quotes" and not outputs.of("reject")


def test_an_average_counts_only_once_it_is_final_and_can_then_be_corrected(imported, replay, said):
    exchange = day.opened()
    exchange.send(10, "14:10", average(CALL, "1.00"), event("V"))
    exchange.send(18, "14:50", average(AMX, "16.11"))
    exchange.send(10, "15:05", average(CALL, "1.10", "25.5"))
    messages = imported(exchange.packets)
    assert not messages.of("close_price", date="06-03") and not messages.of("official_price", date="06-03")
    assert "AMX B has no close for 2025-06-03" in said[-1]
    exchange.send(18, "15:06", event("J"), average(AMX, "16.12"), event("K"))
    exchange.send(10, "15:40", event("V"), average(CALL, "1.11", "25.5"))
    messages = imported(exchange.packets, volatility="percent")
    assert messages.fields("close_price", "price", date="06-03") == [("16.11",), ("16.12",)]
    assert messages.fields("official_price", "price volatility", date="06-03") == [("1.10", "0.255"), ("1.11", "0.255")]
    assert not replay(messages).of("reject")


def test_series_that_would_share_a_symbol_are_told_apart(imported, replay):
    exchange = Exchange()
    terms = [("2026-09-18", 100), ("2025-09-19", 102), ("2025-09-19", 100), ("2025-09-05", 100)]
    for number, (expiry, shares) in enumerate(terms):
        exchange.send(40, "06:00", series(number, "AX", expiry, "C", "16", "1.00", shares))
    for number in range(4):
        exchange.trade((10,), "10:00", number, 1, number + 1, "1.00")
    outputs = replay(imported(exchange.packets))
    assert not outputs.of("reject")
    traded = outputs.fields("settlement_price", "volume expiry size", status="final", date="06-03")
    assert sorted(each for each in traded if each[0]) == [
        (number + 1, expiry, str(shares)) for number, (expiry, shares) in enumerate(terms)
    ]


def test_a_strategy_listed_like_its_future_does_not_quote_for_it(imported):
    exchange = day.opened()
    exchange.send(40, "06:01", series(ROLLOVER, "AXL", "2025-09-19", maturity="SPDC"))
    exchange.send(9, "10:00", offer(ROLLOVER, "C", 1, "0.40"))
    exchange.trade((9,), "10:01", SEPTEMBER, 1, 1, "0.40", leg="P")
    exchange.send(9, "10:02", cancel(SEPTEMBER, 1))
    (fault,) = [each for each in imported(exchange.packets) if each["ts"] > "2025-06-03T06:01"]
    assert "would be AXL SP25" in fault["message"]


def test_a_map_renames_classes_and_chooses_codes_and_a_date_may_be_utcs(imported):
    exchange = Exchange()
    exchange.send(40, "06:00", series(1, "AMX", "", expiry_ms=1_758_240_000_000))  # 2025-09-19T00:00Z
    exchange.trade((9,), "10:00", 1, 1, 1, "16", how="C")
    messages = imported(exchange.packets, classes={"amx": "AXL"}, trades={"C": "block"})
    assert messages.fields("series", "expiry") == [("2025-09-19",)]
    assert messages.fields("trade", "symbol kind") == [("AXL SP25", "block")]


def test_a_message_that_is_too_short_is_a_fault_and_the_next_is_read(imported):
    exchange = day.opened()
    exchange.send(9, "10:00", b"Qshort", offer(DECEMBER, "C", 1, "17") + b"a later field")
    messages = imported(exchange.packets)
    assert messages.fields("feed_fault", "code source") == [("feed_record", "intra group 9, message 1")]
    assert len(messages.of("quote")) == 1


@pytest.mark.parametrize("capture", [pcap(PACKETS)[:-20], pcapng(PACKETS)[:-40], pcapng(PACKETS)[:-20]], ids=range(3))
def test_a_truncated_file_is_named_and_what_it_has_is_imported(imported, said, capture):
    assert len(imported(capture).of("trade")) == 10
    assert "line0.pcap is truncated" in said[0]


@pytest.mark.parametrize(
    ("capture", "why"),
    [
        (b"", "is empty"),
        (b"date,close\n", "not a pcap"),
        (pcap([b"dns" * 30]), "no whole INTRA packet.*1 datagrams that are not INTRA"),
        (pcap(PACKETS[:2], snap=96), "snap length"),
        (pcap([]) + bytes(8) + b"\xff" * 8, "no whole INTRA packet"),
        (pcap([each for each in PACKETS if each[3] != 40]), "no catalogue"),
        (pcap([Exchange().send(40, "06:00", series(1, "IPC", "2025-09-19"))]), "no series of Cierre's.*IPC"),
    ],
    ids=range(7),
)
def test_importing_nothing_is_an_error_that_says_why(imported, capture, why):
    with pytest.raises(CierreError, match=why):
        imported(capture)


def test_a_capture_that_ends_before_the_close_says_so(imported, said):
    exchange = day.opened()
    exchange.trade((9,), "14:56", SEPTEMBER, 1, 1, "16")
    imported(exchange.packets)
    assert any(line.startswith("Group 9 ends at 14:56:00 on 2025-06-03, before the close") for line in said)


@pytest.mark.parametrize(
    ("date", "expiry", "symbol"),
    [
        ("2025-06-20", "2025-06-20", "AX 1600F"),
        ("2025-06-20", "2026-06-19", "AX 1600F-1"),  # June 2025 trades for the last time, and keeps the symbol.
        ("2025-06-23", "2026-06-19", "AX 1600F"),
        ("2025-06-03", "2025-06-13", "AX 1600F-1"),  # A quarterly month's symbol is for its third Friday.
        ("2025-06-03", "2025-07-11", "AX 1600G"),
    ],
)
def test_an_option_gets_the_symbol_that_the_engine_would_give_it(imported, replay, date, expiry, symbol):
    exchange = Exchange(date)
    exchange.send(40, "06:00", series(CALL, "AX", expiry, "C", "16"))
    exchange.trade((9,), "10:00", CALL, 1, 1, "0.50")
    messages = imported(exchange.packets)
    assert messages.fields("trade", "symbol") == [(symbol,)]
    (stated,) = messages.of("series")
    stated.pop("symbol", None)
    assert replay([stated]).fields("listing", "symbol expiry", kind="call") == [(symbol, expiry)]
