import asyncio
import json
import re
import shutil
from contextlib import aclosing
from decimal import Decimal

import msgspec
import pytest

from cierre.feeds.fix.log_source import LogSource
from cierre.feeds.source import Checkpoint
from tests.feeds.fix.building import change, execution, fix, increment, message, new
from tests.feeds.fix.test_reading import stream
from tests.rigs.deployment import eventually
from tests.rigs.feed import clock, run

#: The doubts of a trade that market data and the drop copy amend one after the other.
ONE_SOURCE_FIRST = re.compile("and its fill|is busted in|market data busts|its print stands")


def feed(log, checkpoint=None, symbols=()):
    """One run, until it has caught up."""

    async def read():
        found, state = [], checkpoint and checkpoint.state
        source = LogSource([str(log)], symbols, Decimal(1), None)
        parcels = source.parcels(checkpoint)
        for _ in range(6):
            parcel = await anext(parcels)
            found, state = found + parcel.messages, parcel.state or state
        return json.loads(msgspec.json.encode(found)), Checkpoint(parcel.position, state)

    return asyncio.run(read())


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr("cierre.feeds.fix.log_source.POLL_SECONDS", 0)


@pytest.mark.parametrize("rotate", [shutil.move, shutil.copy])
def test_restarts_and_rotations_in_mid_line_change_nothing(tmp_path, imported, rotate):
    text, log, found, checkpoint = "".join(stream(1)[0]), tmp_path / "fix.log", [], None
    for start in range(0, len(text), 700):
        with log.open("a") as file:
            file.write(text[start : start + 700])
        if start % 2100 == 700:
            rotate(log, tmp_path / f"fix.log-{start:08}")
            log.write_text("")
        more, checkpoint = feed(log, checkpoint)
        found += more
    messages = [each for each in found if each["type"] != "feed_fault"]
    assert sorted(messages, key=lambda each: each.get("booked_at", each["ts"])) == imported("fix", text)
    assert all(ONE_SOURCE_FIRST.search(each["message"]) for each in found if each["type"] == "feed_fault")


def test_faults_quote_no_password_and_a_lost_file_is_a_gap(tmp_path):
    unreadable = increment(new("trade", "x", 1, Symbol="A", Password="sec|ret"))
    (log := tmp_path / "fix.log").write_text(fix(1, unreadable))
    found, checkpoint = feed(log)
    assert [each["code"] for each in found] == ["feed_record"] and "sec" not in f"{found}{checkpoint}"
    log.write_text(fix(2, message("heartbeat")))
    assert [each["code"] for each in feed(log, checkpoint)[0]] == ["feed_gap"]


def test_a_checkpoint_of_version_1_is_still_read(tmp_path):
    book = {"bids": {"sign": -1, "by_id": {"O": ["16.10", 5]}, "sizes": {"16.10": 5}, "prices": ["16.10"]}}
    state = {"quotes": {"books": {"AXL SP25": book | {"offers": {"sign": 1}}}, "owners": {"O": "AXL SP25"}}}
    position = {"version": 1, "places": [{"offset": 0, "line": 1, "tail": 0, "since_ns": 0, "done": []}], "journal": []}
    (log := tmp_path / "fix.log").write_text(fix(1, increment(change(MDEntryID="O", size=7))))
    (quote,), _ = feed(log, Checkpoint(*map(msgspec.msgpack.encode, (position, state))))
    assert (quote["bid"], quote["bid_quantity"]) == ("16.10", 7)


def test_a_killed_feed_gives_the_final_price_of_a_replay(deployment, tmp_path, imported):
    lines, log = stream(1)[0], tmp_path / "fix.log"
    expected = imported("fix", "".join(lines))
    log.write_text("".join(lines[:40]))
    first = deployment.create().feed("fix", log)
    eventually(lambda: first.poll() is not None or deployment.inputs())
    first.kill()
    log.write_text("".join(lines[:70]))
    log.rename(tmp_path / "fix.log.1")
    log.write_text("".join(lines[70:]))
    second = deployment.feed("fix", log).ready()

    def messages():
        return [each for each in deployment.inputs() if not ONE_SOURCE_FIRST.search(each.get("message", ""))]

    eventually(lambda: len(messages()) >= len(expected))
    second.stop()
    assert sorted(map(str, messages())) == sorted(map(str, expected))
    deployment.publish([clock("06-18 18:00")])
    deployment.worker()
    wanted = {"symbol": "AXL SP25", "date": "06-18", "status": "final"}
    final = eventually(lambda: deployment.outputs.fields("settlement_price", "price volume", **wanted))
    assert final == run(*expected, until="06-18 18:00").fields("settlement_price", "price volume", **wanted)


@pytest.mark.parametrize(
    ("resent_at", "expected"), [(11, [(1, 1), (2, 11), (3, 11)]), (18, [(1, 1), (3, 13), (2, 18)])]
)
async def test_a_log_that_is_read_again_waits_for_a_resend_as_long_as_it_did(resent_at, expected, tmp_path):
    """Message 3 comes at second 10, ahead of message 2. A silence of 3 s ends the wait."""

    def line(number, second, **header):
        fill = execution("trade", Symbol="AXL SP25", ExecID=number, LastPx="16", LastQty=number, Side="buy")
        return fix(number, fill, second, TargetCompID="Y", **header)

    resend = {"PossDupFlag": "Y", "OrigSendingTime": "20250618-20:55:09"}
    (log := tmp_path / "fix.log").write_text(line(1, 1) + line(3, 10) + line(2, resent_at, **resend))
    async with aclosing(LogSource([str(log)], (), Decimal(1), None, again=True).parcels(None)) as parcels:
        parcel = await anext(parcels)
    pairs = zip(parcel.messages, parcel.sent_at, strict=True)
    assert [(each.quantity, at % 60) for each, at in pairs if hasattr(each, "quantity")] == expected
