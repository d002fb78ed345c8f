"""The wire, the sequencing under any order of arrival, bad bytes, and the checkpoint."""

import math
import random
from collections import Counter
from contextlib import suppress
from decimal import Decimal

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cierre.errors import CierreError
from cierre.feeds.intra import checkpoint, ranges, wire
from cierre.feeds.intra.decoder import Decoder
from cierre.feeds.intra.settings import Settings, load_settings
from cierre.feeds.intra.times import moment
from cierre.feeds.source import Checkpoint
from cierre.intake.faults import FeedFault
from cierre_schemas import Input
from tests.feeds.intra import day
from tests.feeds.intra.conftest import RULES, as_json
from tests.feeds.intra.exchange import Exchange, average, event, ms, offer, packet, series, share, status, unreliable
from tests.feeds.intra.pcaps import pcap, pcapng
from tests.rigs.feed import ROOT
from tests.rigs.sizes import size

#: From a comment in Infosel's repository, Infosel-LatAm/mx-exchange-dev-tools on GitHub.
REAL = bytes.fromhex(
    "004701120200320e5700000183f08cb00d0034500000072900000183f08cae18000002b100000001825b7880"
    "4f0000041631430000040fd82f508047424d202043495449203420"
)


def decoded(decoder, datagrams):
    return [each for data in datagrams for found in decoder.packets(data) for each in decoder.receive(found, 0)]


def test_the_one_real_packet():
    (found,) = wire.packets(REAL)
    assert (found.group, found.session, found.sequence, found.promised) == (18, 2, 3_280_471, 1)
    assert moment(found.sent_ms).isoformat() == "2022-10-19T09:01:35.501000-05:00"
    trade = wire.message(found.bodies[0])
    assert (trade.instrument, trade.volume, trade.agreed) == (1833, 689, "O")
    assert (wire.pesos(trade.price), wire.pesos(trade.amount)) == (Decimal("64.82"), Decimal("44660.98"))
    assert packet(18, 2, 3_280_471, found.sent_ms, found.bodies) == REAL, "the stand-in frames as the exchange does"


def test_a_capture_of_the_real_packet_alone_says_that_it_lacks_a_catalogue(imported, said):
    with pytest.raises(CierreError, match="no catalogue"):
        imported([REAL])
    assert "messages 1 to 3280470" in said[0]


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 20), st.integers(1, 4))))
def test_ranges_are_a_set(steps):
    runs, plain = [], set()
    for adds, first, length in steps:
        if adds:
            ranges.add(runs, first, first + length)
            plain |= set(range(first, first + length))
        else:
            ranges.remove(runs, first)
            plain.discard(first)
        assert {each for each in range(30) if ranges.holds(runs, each)} == plain
        assert runs == sorted(set(runs))


@pytest.mark.parametrize("seed", range(size(20, 2000)))
def test_each_message_is_handed_on_once_and_in_order_or_is_in_a_gap(seed):
    chance, exchange = random.Random(seed), Exchange()
    for _ in range(60):
        exchange.send(9, "10:00", *[b"Z"] * chance.randint(0, 4))
    arrived = unreliable(exchange.packets, chance, 0.4) + unreliable(exchange.packets, chance, 0.4)
    found = [next(wire.packets(each)) for each in arrived + exchange.heartbeats("10:01")]
    sequencer, seen, lost = Decoder(RULES, Settings(), Counter()).sequencer, [], []
    for each in found:
        seen += sequencer.receive(each, 0)
    while gap := sequencer.overdue(9, 0)[1]:
        lost += range(gap.first, gap.last + 1)
        seen += sequencer.give_up(gap)
    came = {each.sequence + index for each in found for index in range(each.promised)}
    assert [each.sequence for each in seen] == sorted(came)
    assert lost == sorted(set(range(1, len(exchange.history[9]) + 1)) - came)
    assert sequencer.held_bytes == sequencer.behind == 0


def test_what_follows_a_packet_with_a_wild_sequence_number_is_not_taken_for_repeats():
    decoder, exchange = Decoder(RULES, Settings(), Counter()), day.opened()
    decoded(decoder, [*exchange.packets, packet(9, 1, 2_000_000_000, ms("09:00"), [])])
    decoder.give_up(decoder.overdue(9, 0)[1], "")
    assert len(decoded(decoder, exchange.trade((9,), "10:00", day.SEPTEMBER, 1, 1, "16") * 2)) == 1


def mutated(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        at, extreme = chance.randrange(len(data)), chance.choice((b"\xff", b"\0", b"\x7f", b"\x80"))
        width = chance.choice((1, 1, 4, 8))
        data[at : at + width] = chance.choice((extreme * width, chance.randbytes(width), chance.randbytes(width), b"c"))
    return bytes(data)


def test_damaged_packets_give_only_messages_that_fit_the_schema_and_a_checkpoint_that_opens():
    packets = day.whole_day().packets
    for seed in range(size(300, 30_000, quick=100)):
        chance, decoder = random.Random(seed), Decoder(RULES, Settings(volatility="percent"), Counter())
        messages = decoded(decoder, [mutated(each, chance) if chance.random() < 0.3 else each for each in packets])
        for group in decoder.sequencer.streams:
            while (found := decoder.overdue(group, 0))[1]:
                messages += found[0] + decoder.give_up(found[1], "")
        messages += decoder.uncatalogued(math.inf)
        msgspec.json.decode(msgspec.json.encode(messages), type=list[Input | FeedFault])
        checkpoint.restore(checkpoint.save(decoder), RULES, Settings(), Counter())


def test_a_damaged_capture_is_imported_or_refused_with_a_reason(imported):
    packets = day.whole_day().packets[:12]
    for seed in range(size(200, 20_000, quick=50)):
        with suppress(CierreError):
            imported(mutated((pcap, pcapng)[seed % 2](packets), random.Random(seed)))


@pytest.mark.parametrize("changes_bytes_max", [0, 600, 64 * 1024])
def test_a_decoder_restored_after_every_packet_gives_what_one_never_stopped_gives(monkeypatch, changes_bytes_max):
    monkeypatch.setattr(checkpoint, "CHANGES_BYTES_MAX", changes_bytes_max)
    packets, saved, messages = day.whole_day().packets, None, []
    for each in packets:
        decoder = checkpoint.restore(saved, RULES, Settings(), Counter())
        messages += decoded(decoder, [each, packets[0]])
        position, state = checkpoint.save(decoder)
        saved = Checkpoint(position, state or (saved and saved.state))
    assert messages == decoded(Decoder(RULES, Settings(), Counter()), packets)


def test_the_checkpoint_of_version_1_is_still_written_and_read():
    """If this fails, raise the version and go on reading this one."""
    exchange, decoder = Exchange(), Decoder(RULES, Settings(), Counter())
    exchange.send(40, "06:00", series(1, "AX", "2025-09-19", "P", "14.70", size=102), share(1, "AMX", "B"))
    exchange.trade((9,), "10:00", 1, 1, 4, "0.33")
    exchange.send(9, "10:01", offer(1, "C", 5, "0.30"), offer(2, "V", 1, "9"))
    exchange.send(18, "15:01", status(1, "N"), average(1, "16.25"), event("J"))
    decoded(decoder, exchange.packets)
    pinned = (ROOT / "tests/feeds/intra/checkpoint-1.json").read_bytes().strip()
    assert checkpoint.save(decoder) == (pinned, None)
    restored = checkpoint.restore(Checkpoint(pinned, None), RULES, Settings(), Counter())
    quotes = as_json(decoded(restored, [exchange.send(9, "15:02", offer(1, "V", 6, "0.35"))]))
    assert quotes.fields("quote", "symbol bid ask") == [("AX 1470U-1", "0.30", "0.35")]
    with pytest.raises(CierreError, match=r"version 2.*Upgrade"):
        checkpoint.restore(Checkpoint(b'{"version":2}', None), RULES, Settings(), Counter())


@pytest.mark.parametrize(
    ("content", "error"),
    [
        ("version = 2", "version 2"),
        ("wait_msec = 1", "Did you mean `wait_ms`\\?$"),
        ('[trades]\nE = "bloc"', "bloc"),
        ('date_zone = "Mars"', "not a time zone"),
        ("share_groups = [9]", "cannot be in both"),
        ("= 1", "not TOML"),
    ],
)
def test_a_wrong_map_is_refused(tmp_path, content, error):
    (path := tmp_path / "intra.toml").write_text(content)
    with pytest.raises(CierreError, match=error):
        load_settings(path)


def test_the_manual_has_every_setting_and_its_example_loads(tmp_path):
    manual = (ROOT / "docs/intra.md").read_text()
    assert [name for name in Settings.__struct_fields__ if f"`{name}`" not in manual] == []
    (path := tmp_path / "intra.toml").write_text(manual.split("```toml")[1].split("```")[0])
    assert load_settings(path) != Settings()
