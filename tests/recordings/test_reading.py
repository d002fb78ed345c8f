import datetime as dt
import gzip
import json
from decimal import Decimal

import cramjam
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cierre import CierreError, replay
from cierre.intake.decoding import decode_all
from cierre.recordings import lines
from cierre_schemas import SettlementPrice, Trade
from tests.rigs import feed
from tests.rigs.feed import run, write
from tests.rigs.generated import busy_feed

SP = "AXL SP25"
RECORDS = [feed.curve("06-03"), feed.trade("06-03 14:56", SP, "16.30", buyer="Muñoz"), feed.close("06-03", "16")]
TEXT = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)
WINDOWS = TEXT.replace("\n", "\r\n")


@pytest.mark.parametrize("block_bytes", [9, 65_536])
@pytest.mark.parametrize(
    "saved",
    [
        WINDOWS.encode("utf-8-sig"),
        WINDOWS.encode("utf-16"),
        WINDOWS.encode("utf-16-be"),
        TEXT.replace("\n", "\n \n\n").strip().encode(),
        gzip.compress(TEXT.encode()),
        bytes(cramjam.zstd.compress(WINDOWS.encode("utf-16"))),
    ],
    ids=["bom", "utf-16", "utf-16 unmarked", "blank lines", "gzip", "zstd"],
)
def test_a_recording_reads_the_same_however_it_was_saved(saved, block_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block_bytes)
    (tmp_path / "saved").write_bytes(saved)
    assert replay(tmp_path / "saved") == replay(write(tmp_path / "plain", RECORDS))


@pytest.mark.parametrize("compress", [gzip.compress, cramjam.zstd.compress])
def test_a_compressed_file_that_is_cut_short_is_named(compress, tmp_path):
    (tmp_path / "cut").write_bytes(bytes(compress(TEXT.encode()))[:-9])
    with pytest.raises(CierreError, match="cut short"):
        replay(tmp_path / "cut")


def test_files_merge_by_time_and_equal_times_go_in_topic_order(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 700)
    records = [record for record in busy_feed(1, 60) if record.get("trade_id") != "odd" and record.get("bid") != "-1"]
    apart = [
        write(tmp_path / kind, [record for record in records if record["type"] == kind])
        for kind in sorted({record["type"] for record in records})
    ]
    assert [output for output in replay(*apart) if isinstance(output, SettlementPrice)][-50:] == [
        output for output in replay(write(tmp_path / "whole", records)) if isinstance(output, SettlementPrice)
    ][-50:]
    suspension = feed.message("trading_status", "06-03 10:00", underlying="AMX B", status="suspended")
    assert run(*(feed.trade("06-03 10:00", SP, "16.00") for _ in range(20)), suspension).rejects == ["suspended"] * 20


@given(
    st.datetimes(dt.datetime(1991, 1, 1), dt.datetime(2098, 1, 1)), st.lists(st.integers(-(10**11), 10**11), max_size=5)
)
def test_a_time_is_the_same_float_whatever_shares_its_batch(first, offsets):
    moments = [first.replace(tzinfo=dt.UTC) + dt.timedelta(microseconds=offset // 4) for offset in (0, *offsets)]
    raws = [feed.line({"type": "clock", "ts": moment.isoformat()}) for moment in moments]
    assert decode_all(raws, 1e10)[1] == [moment.timestamp() for moment in moments]


def test_the_python_api_takes_messages_and_gives_typed_outputs():
    outputs = replay([Trade(feed.at("06-03 14:56"), "1", SP, Decimal("16.30"), 5)], until=feed.at("06-03 15:01"))
    assert [(output.price, output.status) for output in outputs if isinstance(output, SettlementPrice)] == [
        (Decimal("16.30"), "preliminary")
    ]
