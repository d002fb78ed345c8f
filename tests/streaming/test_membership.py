"""Who has which shard, and what costs a worker its place in the group."""

import itertools
import os
import signal
import time

import pytest

from benchmarks import feeds
from cierre.streaming.kafka.group import Claim, share_out
from tests.rigs import feed
from tests.rigs.deployment import eventually
from tests.rigs.planted import member_process, planted_worker
from tests.rigs.sizes import SOAK, size

#: A recovery that keeps Python's lock from every other thread for as long as a file exists.
HOLDER = """
import ctypes, os, sys, time
from cierre.streaming.shard import journal

decode = journal.decode_snapshot
libc = ctypes.PyDLL(None)  # Its calls keep the lock.

def decode_slowly(packed):
    sys.setswitchinterval(1000)
    time.sleep(0.1)
    open(flag, "w").close()
    while libc.access(flag.encode(), os.F_OK) == 0:
        busy or libc.pause()
    sys.setswitchinterval(0.005)
    return decode(packed)

journal.decode_snapshot = decode_slowly
"""


def assignments(worker):
    return [event["shards"] for event in worker.events("shards_assigned")]


@pytest.mark.parametrize(
    ("shards", "claims", "expected"),
    [
        (5, {"a": Claim(), "b": Claim()}, {"a": [0, 1, 2], "b": [3, 4]}),
        (1, {"a": Claim(), "b": Claim(1, [0])}, {"a": [], "b": [0]}),
        (4, {"a": Claim(3, [2, 3]), "b": Claim(3, [0, 1])}, {"a": [2, 3], "b": [0, 1]}),
        (4, {"a": Claim(), "b": Claim(3, [0, 1]), "c": Claim(3, [2, 3])}, {"a": [3], "b": [0, 1], "c": [2]}),
        (4, {"a": Claim(3, [3]), "c": Claim(3, [0])}, {"a": [3, 1], "c": [0, 2]}),
        (1, {"a": Claim(1, [0]), "b": Claim(2, [0]), "c": Claim(1, [0])}, {"a": [], "b": [0], "c": []}),
    ],
    ids=["new", "one joins", "none moves", "one moves", "one has left", "the dropped come back"],
)
def test_shards_are_shared_evenly_and_stay_where_they_are(shards, claims, expected):
    assert share_out(shards, claims) == expected


def hold_a_recovery(deployment, how):
    """A worker that is in the middle of recovering the one shard, and the file that keeps it there."""
    flag = deployment.folder / "holding"
    holder = planted_worker(deployment, f"flag, busy = {str(flag)!r}, {how == 'busy'}{HOLDER}")
    eventually(flag.exists)
    return holder, flag


def test_a_recovery_that_outlasts_a_session_costs_a_worker_neither_its_place_nor_its_shard(deployment, monkeypatch):
    monkeypatch.setattr(feeds, "ACCOUNTS", 200_000)
    trades = size(100, 3_000_000)
    day = next(feeds.trading_days(1, trades, {"AXL": "AMX B"}, full=True))
    first = deployment.create(1).worker()
    deployment.publish(list(itertools.islice(day, trades)), "--no-end-day")
    eventually(lambda: first.metric("cierre_records_total") == trades, 600)
    first.kill()

    holder, flag = hold_a_recovery(deployment, "busy")
    other = deployment.worker()
    assert eventually(lambda: assignments(other)) == [[]]
    time.sleep(deployment.settings.session_seconds + 2)
    flag.unlink()
    deployment.publish([*day, feed.clock("07-07 15:03")], "--no-end-day")
    eventually(lambda: holder.metric("cierre_outputs_total") >= 4, 600)
    assert (assignments(holder), assignments(other)) == ([[0], [0]], [[]])
    assert not holder.events("shard_retrying")


@pytest.mark.skipif(not SOAK, reason="only in make soak: test_worker_faults.py freezes a worker")
@pytest.mark.parametrize("how", ["asleep", "busy"])
def test_a_worker_whose_loop_never_comes_round_again_loses_its_shard(deployment, how):
    deployment.create(1).worker().ready().stop()
    hold_a_recovery(deployment, how)
    other = deployment.worker()
    eventually(lambda: other.events("shard_running"), 60 if how == "asleep" else 240)


def test_a_worker_and_the_process_that_keeps_its_place_end_together(deployment):
    deployment.create(1).worker("--kafka-session-seconds", 600).ready().kill()
    worker = deployment.worker().ready()  # It could not be ready if Kafka had to wait for that session to end.
    os.kill(member_process(worker), signal.SIGKILL)
    assert worker.wait(60) == 2
    assert "keeps this worker in its group" in worker.log_file.read_text()
