"""What any version of a format stored must open, whole, in every later release. Never write these files again.

Those of version 1 are one generated run, stopped at 14:57 on the expiry day 2025-06-20. The snapshot of version 2
holds 150 generated trades in each of two series on 2025-06-03: their ids rise in one and fall in the other.
Each `accounts.json` is a snapshot taken after ACCOUNTS, below. The journal and the recording of version 2 are one
generated run with a trade of 16.20 on 2025-06-19. The journal of version 3 has anchors, and early records that wait
across a snapshot. The snapshot of version 4 is of `examples/going-live`, loaded, with the put `AX 1400U` withdrawn.
The journal of version 4, and the summary and Redis hash of version 1, are of the runbook's day, for WALMEX.
Each `trades.json` is a snapshot at 14:56 on 2025-06-24. Account a has bought from b 3 of `AXL JN25` at 16.00, whose
expiry still waits for a close, and then 70 times 2 of `AXL SP25` at 16.10: the second, with the id 37, is a block.
The snapshot of version 6 is taken after LATE_NOTICE, below.
The backup of version 1, in base64, holds snapshots of version 7. It is of a deployment that was itself restored, at
15:05 on 2025-06-03: a has bought 100 of `AXL SP25` from b at 16.00, which is the price. The recording of version 4
follows it, with a late trade that is skipped, one of 30 at 16.23 between the same two, and the final run. The journal
of version 5 is that deployment's. That of version 6 is of a restore with one pending trade, and a sort.
The snapshot of version 8 is taken after MOVES, and the recording of version 5 and the summary of version 2 at the end
of that day.
The snapshot of version 9, the journal of version 7, the recording of version 6 and the summary of version 3 are of one
run, at 15:21 on 2025-06-20. `AX` settles in cash. The share has closed at 16.98, and is to split 3 for 2 on the 24th.
Account a has exercised 2 of `AX 1600I` early, and is to exercise 7 of 10 `AX 1600F` and all its 5 `AX 1700F`.
"""

import base64
import datetime as dt
import json
from pathlib import Path

import cramjam
import msgspec
import pytest

from cierre import CierreError, Replay, replay
from cierre.desk.restoring import read_contents
from cierre.engine.engine import Engine
from cierre.recordings import reading
from cierre.rules.terms import Rules
from cierre.streaming.log import SHARD_INPUTS
from cierre.streaming.shard import journal, summary
from cierre_schemas import encode
from cierre_schemas.series import ListedSeries
from cierre_schemas.windows import WindowTotals
from tests.rigs import feed

STORED = Path(__file__).parent / "version_1"


def assert_holds(now, then):
    """All that was stored is still there. A later release may have added to it."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    elif isinstance(then, list) and all(isinstance(each, str) for each in then):
        assert sorted(now) == sorted(then)  # It may be a set.
    elif isinstance(then, list):
        assert len(now) >= len(then)
        for pair in zip(now, then, strict=False):
            assert_holds(*pair)
    else:
        assert now == then


def without_trades(stored):
    """Version 5 keeps a series' trades in another shape, which is judged by what it goes on to do."""
    if isinstance(stored, dict):
        moved = ("trade_ids", "unfiled", *(("trades", "details") if "cancelled" in stored else ()))
        return {key: without_trades(value) for key, value in stored.items() if key not in moved}
    return [*map(without_trades, stored)] if isinstance(stored, list) else stored


def opened(version, name="snapshot"):
    path = STORED.with_name(f"version_{version}") / f"{name}.json"
    frames = map(bytes.fromhex, path.with_suffix(".hex").read_text().split()) if version > 4 else ()
    skipped = b"".join(b"\x50\x2a\x4d\x18" + len(frame).to_bytes(4, "little") + frame for frame in frames)
    state = journal.decode_snapshot(skipped + bytes(cramjam.zstd.compress(path.read_bytes())))
    stored, now = (
        json.loads(path.read_bytes()),
        json.loads(bytes(cramjam.zstd.decompress(journal.encode_snapshot(state)))),
    )
    assert stored["version"] == version
    if version > 4:
        assert_holds(now["state"], stored["state"])
    elif version > 2 and b'"unfiled":["' not in path.read_bytes():  # Any other changes as it opens.
        assert_holds(now["state"], without_trades(stored["state"]))
    return Engine(state, b"cierre")


def outputs_of(engine, path, records):
    batches = reading.read([feed.write(path, records)])
    return feed.Outputs(json.loads(encode(output)) for batch in batches for output in engine.apply(batch))


def test_a_snapshot_opens_and_its_day_goes_on(tmp_path):
    rest = [
        feed.trade("06-20 14:56", "AXL SP25", "16.30", 1, "7"),
        feed.close("06-20", "16.50"),
        feed.clock("06-20 18:00"),
    ]
    out = outputs_of(opened(1), tmp_path / "rest.jsonl", rest)
    assert (out.price("AXL SP25", "06-20")["inputs"]["volume"], out.price("AXL DC25", "06-20")["price"]) == (
        260,
        "16.30",
    )
    assert out.fields("exercise_notice", "account quantity member") == [("a", 5, "M1"), ("b", 5, None)]
    assert out.fields("cash_flow", "account cash") == [("a", "20.00"), ("b", "-20.00")]


@pytest.mark.parametrize(
    ("version", "date", "time", "symbol", "price", "stored"),
    [
        (1, "06-20", "14:56", "AXL SP25", "16.30", 260),
        (2, "06-03", "14:56", "AXL SP25", "16.30", 150),
        (2, "06-03", "14:57", "AXL DC25", "16.50", 150),
    ],
)
def test_stored_trades_are_known_again_among_later_ones(version, date, time, symbol, price, stored, tmp_path):
    engine = opened(version)
    trades = [feed.trade(f"{date} {time}", symbol, price, 1, str(number)) for number in range(1000)]
    outputs_of(engine, tmp_path / "new", reversed(trades[stored:]))
    engine = Engine(journal.decode_snapshot(journal.encode_snapshot(engine.state)), b"cierre")
    out = outputs_of(engine, tmp_path / "again", [*trades, feed.clock(f"{date} 15:01")])
    assert (engine.outbox.counts.repeated, out.price(symbol, date)["inputs"]["volume"]) == (1000, 1000)


#: With `split_multiplies_positions`. It stops at 11:00 on the day of the split.
ACCOUNTS = [
    feed.close("06-17", "16.00"),
    feed.curve("06-18", [1, "0"]),
    feed.message("position_limit", "06-18 07:01", contracts=8, **{"class": "AXL"}),
    *(feed.position("06-18 07:02", name, "AX 1600I", held, member="M1") for name, held in (("a", 10), ("b", -10))),
    *(feed.position("06-18 07:02", name, "AXL SP25", held) for name, held in (("a", 5), ("b", -5))),
    feed.instruct("06-18 09:00", "a", "AX 1600I", quantity=4, instruction_id="1"),
    feed.action("06-18 10:00", "split", "06-19", new=2, old=1),
    feed.close("06-18", "16.00"),
    feed.trade("06-19 10:00", "AXL SP25", "8.10", 2, "1", buyer="a", seller="b"),
    feed.instruct("06-19 11:00", "a", "AX 800I-1", quantity=2, instruction_id="2"),
]


@pytest.mark.parametrize("version", [2, 3])
def test_accounts_go_on_from_a_snapshot_taken_in_mid_session(version, tmp_path):
    rest = [
        feed.trade("06-18 12:00", "AXL SP25", "15.90", 1, "late", buyer="a", seller="b"),
        feed.message(
            "delivery_order", "06-19 12:00", underlying="AMX B", date="06-18", reason="", delivery_date="06-25"
        ),
        feed.close("06-19", "8.20"),
        feed.clock("06-20 18:00"),
    ]
    out = outputs_of(opened(version, "accounts"), tmp_path / "rest.jsonl", rest)
    # The late purchase gains 0.10. Next day its 2 contracts and the other 10 gain 0.20, and that day's 2 gain 0.10.
    assert out.fields("cash_flow", "date cash member", account="a") == [
        ("2025-06-18", "10.00", "M1"),
        ("2025-06-19", "260.00", "M1"),
    ]
    assert out.fields("delivery", "shares delivery_date", account="a") == [
        (-800, "2025-06-23"),
        (800, "2025-06-25"),
        (200, "2025-06-24"),
    ]
    held = out.fields("position_report", "symbol long", account="a", date="06-19", reason="end_of_day")
    assert (held, out.rejects) == ([("AXL SP25", 14), ("AX 800I-1", 10)], [])
    assert out.fields("alert", "code contracts", account="a") == [("position_limit_close", 6)]


@pytest.mark.parametrize("version", [4, 5])
def test_trades_keep_their_kinds_and_accounts(version, tmp_path):
    engine = opened(version, "trades")
    rest = [
        feed.trade("06-24 14:56", "AXL SP25", "16.10", 2, "74", buyer="a", seller="b"),
        feed.trade("06-24 14:56", "AXL SP25", "16.10", 2, "37", buyer="a", seller="b"),
        feed.trade("06-24 14:57", "AXL SP25", "16.80", 68, "new"),
        feed.cancel("06-24 14:58", "AXL SP25", "0"),
        feed.position("06-20 09:00", "a", "AXL JN25", 1, expiry="06-20"),
        feed.close("06-20", "16.50", when="06-24 16:00"),
        feed.clock("06-24 18:00"),
    ]
    out = outputs_of(engine, tmp_path / "rest.jsonl", rest)
    assert (engine.outbox.counts.repeated, out.rejects) == (1, ["trade_id_reused"])
    # Without the block and the cancelled trade, (136 x 16.10 + 68 x 16.80) / 204 = 16.33. a holds 138 at 16.10.
    assert out.price("AXL SP25", "06-24")["price"] == "16.33"
    assert out.fields("cash_flow", "symbol cash", account="a") == [("AXL JN25", "150.00"), ("AXL SP25", "3174.00")]
    assert out.fields("delivery", "shares", account="a") == [(400,)]


#: It stops on the day on which a late split is applied. `BIM JN26` was first listed after the split's true ex-date.
LATE_NOTICE = [
    feed.curve("06-19", [1, "0"]),
    feed.message("position_limit", "06-19 07:01", contracts=8, **{"class": "BIM"}),
    feed.trade("06-19 10:00", "BIM SP25", "16.00", 10, "1", buyer="a", seller="b"),
    feed.trade("06-19 10:00", "BIM JN25", "16.00", 1, "1", buyer="a", seller="b"),
    feed.close("06-19", "16.00", "BIMBO A"),
    feed.action("06-20 09:00", "split", "06-20", underlying="BIMBO A", new=2, old=1),
    feed.close("06-20", "8.00", "BIMBO A"),
    feed.trade("06-23 10:00", "BIM JN26", "8.00", 5, "2", buyer="c", seller="d"),
    feed.action("06-23 11:00", "split", "06-24", underlying="BIMBO A", new=2, old=1),
    feed.close("06-23", "8.00", "BIMBO A"),
    feed.clock("06-24 10:00"),
]


def test_a_late_adjustment_and_an_order_to_close_go_on_from_a_snapshot(tmp_path):
    out = outputs_of(
        opened(6), tmp_path / "rest.jsonl", [feed.close("06-24", "8.10", "BIMBO A"), feed.clock("06-24 18:00")]
    )
    # a gets back the 8,000 that the split seemed to cost it. Both gain 0.10 a share, on 2,000 shares and on 500.
    assert [out.total("cash_flow", "cash", account=name) for name in "ac"] == [8200, 50]
    assert not out.of("alert", code="position_limit_close") and not out.of("alert", code="books_unbalanced")


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6, 7])
def test_a_journal_opens(version):
    topics = ("market", "corporate-actions", "operations", "trades", "quotes", "close-prices", "clearing", "forwarded")
    assert topics == SHARD_INPUTS, "an entry lists its offsets in this order"
    for line in (STORED.with_name(f"version_{version}") / "journal.jsonl").read_bytes().splitlines():
        assert_holds(json.loads(msgspec.json.encode(journal.decode_entry(line))), json.loads(line))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_recorded_run_replays(version):
    recording = STORED.with_name(f"version_{version}") / "recording.jsonl"
    out = feed.Outputs(json.loads(encode(output)) for output in replay(recording))
    assert (out.price("AXL SP25", "06-19")["price"], out.rejects) == ("16.20", ["invalid_json"])


def test_a_backup_opens_and_the_export_after_it_replays(tmp_path):
    (backup := tmp_path / "backup").write_bytes(base64.b64decode((STORED / "backup.base64").read_bytes()))
    run = Replay(backup, STORED.with_name("version_4") / "recording.jsonl", earlier=True)
    out = feed.Outputs(json.loads(encode(output)) for output in run)
    # (1,600 + 486.90) / 130 = 16.05, at which a gains 500 on its first trade and loses 540 on its second.
    assert out.fields("settlement_price", "price", symbol="AXL SP25") == [("16.00",), ("16.05",), ("16.05",)]
    assert (out.fields("cash_flow", "cash", account="a"), out.rejects) == ([("-40.00",)], ["skipped"])
    assert out.of("cash_flow")[0]["id"].endswith(run.engines[0].state.era) and run.engines[0].state.era
    assert "settlement_price/AMX B/2025-06-03/4" in run.engines[0].state.underlyings["AMX B"].last_ids.values()


def test_a_backup_and_an_export_of_0_4_0_are_restored_and_checked_against_what_it_published(tmp_path):
    (backup := tmp_path / "backup").write_bytes(base64.b64decode((STORED / "backup.base64").read_bytes()))
    contents = read_contents([str(backup), str(STORED.with_name("version_4") / "recording.jsonl")], None)
    assert contents.is_checked and b'"cash":"-40.00"' in b"".join(contents.history.outputs[dt.date(2025, 6, 3)])


#: It stops in the session of the 3rd.
MOVES = [
    feed.curve("06-02", [1, "0"]),
    feed.close("06-02", "16.00"),
    feed.account("06-02 18:00", "g", "M1", client="K", gross=True),
    feed.message("position", "06-02 19:00", account="g", symbol="AXL SP25", long=30, short=12),
    feed.trade("06-03 10:00", "AXL SP25", "16.50", 10, "7", buyer="x", seller="g", seller_closes=True),
    feed.allocation("06-03 11:00", "AXL SP25", "7", "y", quantity=4),
    feed.transfer("06-03 12:00", "AXL SP25", "g", "z", short=2),
    feed.correction("06-03 12:30", "AXL SP25", "x", "y", "9.50"),
]


def assert_moves_count(out):
    assert [out.total("cash_flow", "cash", account=name) for name in "gxyz"] == [1500, 300, 200, -200]
    assert out.fields("position_report", "long short member", account="g") == [(20, 10, "M1")]


def test_the_register_and_the_moves_go_on_from_a_snapshot(tmp_path):
    engine = opened(8)
    out = outputs_of(
        engine, tmp_path / "rest.jsonl", [*MOVES[-3:], feed.close("06-03", "17.00"), feed.clock("06-03 18:00")]
    )
    assert_moves_count(out)
    assert engine.outbox.counts.repeated == 3


def test_an_export_with_moves_replays():
    replayed = replay(STORED.with_name("version_5") / "recording.jsonl")
    assert_moves_count(
        feed.Outputs(each for each in map(json.loads, map(encode, replayed)) if "reason" not in each or "long" in each)
    )


def test_a_board_that_was_taken_over_goes_on_from_a_snapshot(tmp_path):
    day = (feed.ROOT / "examples/going-live/feed.jsonl").read_bytes().splitlines()
    out = outputs_of(opened(4), tmp_path / "rest.jsonl", [*day, feed.clock("06-05 18:00")])
    assert out.fields("cash_flow", "cash", account="1001") == [("27000.00",)]
    assert out.price("AX 1471I-1", "06-04")["price"] == "2.20" and not out.of("listing", symbol="AX 1400U")


def test_proposals_and_notices_go_on_from_a_snapshot(tmp_path):
    rest = [feed.close("06-20", "17.00", when="06-20 15:30"), feed.clock("06-24 08:00")]
    out = outputs_of(opened(9), tmp_path / "rest.jsonl", rest)
    assert (out.of("exercise_proposal"), out.fields("adjustment_notice", "status")) == ([], [("final",)])
    assert (out.total("delivery", "cash", account="a"), out.total("delivery", "shares", account="a")) == (900, 0)


def test_an_export_with_the_terms_of_version_6_replays():
    replayed = replay(STORED.with_name("version_6") / "recording.jsonl", until="2025-06-20")
    out = feed.Outputs(map(json.loads, map(encode, replayed)))
    assert (out.total("delivery", "cash", account="a"), out.total("delivery", "shares", account="a")) == (9 * 98, 0)


@pytest.mark.parametrize("version", [2, 3])
def test_a_later_summary_opens(version):
    stored = (STORED.with_name(f"version_{version}") / "summary.json").read_bytes()
    read = summary.decode_summary([bytes(cramjam.zstd.compress(stored))])
    assert_holds(json.loads(msgspec.json.encode(read)), json.loads(stored))


def test_a_summary_and_a_listed_series_open():
    stored = (STORED / "summary.json").read_bytes()
    read = summary.decode_summary([bytes(cramjam.zstd.compress(stored))])
    assert_holds(json.loads(msgspec.json.encode(read)), json.loads(stored))
    assert [(each.underlying, str(each.close)) for each in read.standings] == [("WALMEX *", "62.40")]
    assert msgspec.json.decode(summary.unpack(read.rules), type=Rules).classes["WAL"].underlying == "WALMEX *"
    listed = msgspec.json.decode(summary.unpack(read.series["WALMEX *"]), type=list[ListedSeries])
    assert_holds(json.loads(msgspec.json.encode(listed[0])), json.loads((STORED / "series.json").read_bytes()))


def test_a_windows_totals_open():
    stored = (STORED / "totals.json").read_bytes()
    assert_holds(json.loads(msgspec.json.encode(msgspec.json.decode(stored, type=WindowTotals))), json.loads(stored))


def test_a_later_version_is_refused_by_name(tmp_path):
    for opening in (
        lambda: journal.decode_entry(b'{"version":99}'),
        lambda: journal.decode_snapshot(bytes(cramjam.zstd.compress(b'{"version":99}'))),
        lambda: replay(feed.write(tmp_path / "b", [b"cierre backup 99 0"])),
        lambda: replay(
            feed.write(
                tmp_path / "r", [{"type": "recording", "ts": "2025-06-20T00:00:00Z", "version": 99, "shards": 1}]
            )
        ),
    ):
        with pytest.raises(CierreError, match="version 99"):
            opening()
