import datetime as dt
import gzip
import json
import os
import pty
import subprocess
from contextlib import suppress
from decimal import Decimal

import cramjam
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cierre import CierreError, load_config, replay
from cierre.engine.records import decode_all
from cierre.files import lines
from cierre_schemas import SettlementPrice, Trade
from tests import feed
from tests.feed import CIERRE, cierre, one_line_error, run, write
from tests.generated import busy_feed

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
    records = [r for r in busy_feed(1, 60) if r.get("trade_id") != "odd" and r.get("bid") != "-1"]
    apart = [
        write(tmp_path / kind, [r for r in records if r["type"] == kind])
        for kind in sorted({r["type"] for r in records})
    ]
    assert [o for o in replay(*apart) if isinstance(o, SettlementPrice)][-50:] == [
        o for o in replay(write(tmp_path / "whole", records)) if isinstance(o, SettlementPrice)
    ][-50:]
    suspension = feed.message("trading_status", "06-03 10:00", underlying="AMX B", status="suspended")
    assert run(*(feed.trade("06-03 10:00", SP, "16.00") for _ in range(20)), suspension).rejects == ["suspended"] * 20


@given(
    st.datetimes(dt.datetime(1991, 1, 1), dt.datetime(2098, 1, 1)), st.lists(st.integers(-(10**11), 10**11), max_size=5)
)
def test_a_time_is_the_same_float_whatever_shares_its_batch(first, offsets):
    moments = [first.replace(tzinfo=dt.UTC) + dt.timedelta(microseconds=n // 4) for n in (0, *offsets)]
    raws = [feed.line({"type": "clock", "ts": moment.isoformat()}) for moment in moments]
    assert decode_all(raws, 1e10)[1] == [moment.timestamp() for moment in moments]


def test_the_python_api_takes_messages_and_gives_typed_outputs():
    outputs = replay([Trade(feed.at("06-03 14:56"), "1", SP, Decimal("16.30"), 5)], until=feed.at("06-03 15:01"))
    assert [(o.price, o.status) for o in outputs if isinstance(o, SettlementPrice)] == [
        (Decimal("16.30"), "preliminary")
    ]


def test_the_command_counts_rejects_and_strict_fails_on_them():
    done = cierre("replay", "-", input=TEXT.encode() + b"junk\n")
    assert done.stderr == b"4 records, 0 repeats, 1 rejects.\n"
    assert cierre("replay", "-", "--strict", input=TEXT.encode() + b"junk\n", code=1).stdout == done.stdout
    early = cierre(
        "replay", "-", "--until", "2025-06-03T15:01", input=TEXT.encode(), env=os.environ | {"CIERRE_FORMAT": "table"}
    )
    assert b"16.30  trades" in early.stdout and b"theoretical" not in early.stdout and b"were not read" in early.stderr
    assert "Check the path" in one_line_error("replay", "nowhere.jsonl")
    assert "--until takes" in one_line_error("replay", "-", "--until", "noon")


def test_users_text_cannot_drive_a_terminal():
    hostile = feed.trade("06-03 14:56", SP, "16.30", buyer="\x1b[2Jx"), feed.trade("06-03 14:57", SP, "16.50")
    table = cierre("replay", "-", "--format", "table", input=b"\n".join(map(feed.line, hostile))).stdout
    assert b"\x1b" not in table and rb"\x1b[2Jx" in table


def test_a_closed_pipe_ends_quietly(tmp_path):
    path = write(tmp_path / "feed", [feed.close("06-03", "16"), feed.clock("09-01 10:00")])
    with subprocess.Popen([*CIERRE, "replay", path], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize(
    ("command", "label"), [(["replay"], b"Replaying"), (["import", "closes", "--underlying", "AMX B"], b"Importing")]
)
def test_progress_shows_on_a_terminal(command, label, tmp_path):
    (tmp_path / "file").write_text(TEXT if command == ["replay"] else "date,close\n2025-06-03,16.1\n")
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen(
        [*CIERRE, *command, tmp_path / "file"], stdout=subprocess.DEVNULL, stderr=theirs, env=environment
    ):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert label in shown


CONFIG = '# Peñoles\r\n[classes.peno]\r\nunderlying = "pe&oles *"\r\nkind = "future"\r\ntick = 0.05\r\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_configuration_reads_the_same_however_it_was_saved(encoding, tmp_path):
    (tmp_path / "c.toml").write_bytes(CONFIG.encode(encoding))
    contract = load_config(tmp_path / "c.toml").rules.classes["PENO"]
    assert (contract.underlying, contract.on(dt.date(2025, 1, 1)).tick) == ("PE&OLES *", Decimal("0.05"))


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("[classes", "line 1|end of document"),
        ("version = 2", "reads version 1"),
        ("[classes.AXL]\ntik = 1", "class AXL.*`tik`"),
        ("[classes.AXL]\ntick = 0", "`tick` must be"),
        ("[classes.AXL]\ntick = nan", "`tick` must be"),
        ('[classes.NEW]\nkind = "future"', "class NEW.*`underlying`"),
        ('[classes.NEW]\nkind = "future"\nunderlying = "amx l"', "both futures on AMX B"),
        ("[[classes.AX.changes]]\nsize = 10", "`from`"),
        ('[hours]\nclose = "7pm"', "hours.close"),
        ('[[sessions]]\ndate = 2025-06-03\nclose = "07:00"', "before it opens"),
        ('[defaults]\nstrike_table = [{ up_to = "5", interval = "1" }]', "last band"),
    ],
)
def test_a_bad_configuration_names_its_fault(text, says, tmp_path):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(CierreError, match=says):
        load_config(tmp_path / "c.toml")
