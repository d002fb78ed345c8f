"""The ways in which a trade is agreed, and a trade's two times."""

import string
from collections import Counter

import pytest

from cierre.errors import CierreError
from cierre.feeds.intra.agreements import TRADE_USES
from cierre.feeds.intra.decoder import Decoder
from cierre.feeds.intra.settings import Settings
from tests.feeds.intra.conftest import RULES, as_json
from tests.feeds.intra.exchange import Exchange, ms, series, trade
from tests.feeds.intra.pcaps import pcap
from tests.rigs.feed import cierre


def day(*trades):
    exchange = Exchange()
    exchange.send(40, "06:00", series(1, "AXL", "2025-09-19"), series(2, "IPC", "2025-09-19"))
    for body in trades:
        exchange.send(20, "14:57", body)
    return exchange.packets


def agreed(how, number=1, instrument=1, time="14:57"):
    return trade(instrument, number, ms(time, "2025-06-03"), 10, "16.50", how)


def test_every_published_code_is_classed():
    """As the Open Markets Initiative lists them for product 9, version 1.1: every letter, and six signs."""
    assert TRADE_USES.keys() == {*string.ascii_letters, *"%#+&()"}


@pytest.mark.parametrize(
    ("codes", "kind"), [("OCABiYZab", None), ("EXrstuFjk", "block"), ("xyvwMP", "block"), ("gnlmD", "left out")]
)
def test_only_trades_of_the_book_are_regular(imported, codes, kind):
    messages = imported(day(*(agreed(code, number) for number, code in enumerate(codes, 1))))
    assert [each.get("kind") for each in messages.of("trade")] == ([] if kind == "left out" else [kind] * len(codes))


def test_an_undefined_code_stops_an_import_until_the_map_gives_it(imported):
    with pytest.raises(CierreError, match=r"agreed in the way '\?', .* Under \[trades\] in a --map file"):
        imported(day(agreed("?")))
    assert [each["kind"] for each in imported(day(agreed("?")), trades={"?": "block"}).of("trade")] == ["block"]
    assert imported(day(agreed("?", instrument=2))).of("trade") == []


def test_a_live_feed_rejects_an_undefined_code_and_goes_on():
    decoder = Decoder(RULES, Settings(), Counter())
    packets = [packet for each in day(agreed("?"), agreed("O", 2)) for packet in decoder.packets(each)]
    _, fault, sound = as_json(message for packet in packets for message in decoder.receive(packet, 0))
    assert (fault["code"], sound["trade_id"]) == ("feed_record", "2")


def test_trades_that_are_hours_from_their_packets_are_reported_once(imported):
    messages = imported(day(agreed("O", 1, time="08:57"), agreed("O", 2, time="08:57")))
    (fault,) = messages.of("feed_fault")
    assert "6 hours before its packet's" in fault["message"] and len(messages.of("trade")) == 2


@pytest.mark.parametrize(("lost", "flags", "code"), [(1, [], 0), (1, ["--strict"], 1), (0, ["--strict"], 0)])
def test_a_gap_is_in_the_exit_code_under_strict(tmp_path, lost, flags, code):
    packets = day(*(agreed("O", number) for number in (1, 2, 3)))
    (tmp_path / "a.pcap").write_bytes(pcap(packets[:2] + packets[2 + lost :]))
    assert cierre("import", "intra", "a.pcap", *flags, cwd=tmp_path, code=code).stdout.count(b'"trade"') == 3 - lost
