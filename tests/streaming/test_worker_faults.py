"""Workers that come, go, die and freeze. The test is always that a subscriber got what a replay prints."""

import asyncio
import json
import os
import signal
import subprocess
import time

import pytest
import redis

from benchmarks.feeds import made_up_classes, trading_days
from cierre.streaming.kafka.log import KafkaLog
from cierre.streaming.kafka.topics import check_topics
from cierre.streaming.shard import journal
from cierre.streaming.shard.commits import ENTRY_RECORDS, SNAPSHOT_RECORDS_MIN
from tests.rigs import feed
from tests.rigs.deployment import eventually
from tests.rigs.feed import CIERRE
from tests.rigs.generated import busy_feed, by_day
from tests.rigs.planted import member_process
from tests.rigs.sizes import SOAK, size


def shards_of(worker):
    return (worker.events("shards_assigned") or [{"shards": []}])[-1]["shards"]


def test_one_then_five_then_two_workers_under_load(deployment):
    recording = deployment.recording(busy_feed(2, size(3000, 40_000)))
    workers = [deployment.create(12).worker().ready()]

    def shared_out(among):
        return all(map(shards_of, among)) and sorted(
            number for worker in among for number in shards_of(worker)
        ) == list(range(12))

    # Five and a half days pass in about 12 seconds.
    with subprocess.Popen(
        [*CIERRE, "publish", recording, *deployment.flags, "--speed", str(size(40_000, 5000))]
    ) as publisher:
        eventually(deployment.poll)
        workers += [deployment.worker() for _ in range(4)]
        eventually(lambda: shared_out(workers))
        workers[0].terminate()
        workers[1].terminate()
        workers[2].kill()
        eventually(lambda: shared_out(workers[3:]))
    assert publisher.returncode == 0
    deployment.assert_published(recording)
    deployment.assert_record_replays()


def test_another_worker_is_publishing_within_15_seconds_of_a_kill(deployment):
    records = busy_feed(3, 300)
    first, *rest = by_day(records)
    workers = [deployment.create(1).worker().ready(), deployment.worker().ready()]
    deployment.publish(first)
    eventually(lambda: len(deployment.outputs.of("settlement_price", status="final")) == 12)
    eventually(lambda: sorted(map(shards_of, workers)) == [[], [0]])
    # With the process that would leave the group for it, as when its machine dies.
    owner = max(workers, key=shards_of)
    os.kill(member_process(owner), signal.SIGKILL)
    owner.kill()
    killed = time.monotonic()
    deployment.publish([record for day in rest for record in day])
    eventually(lambda: deployment.outputs.of("settlement_price", date="06-19"))
    print(f"took over in {time.monotonic() - killed:.1f} s")
    assert time.monotonic() - killed < 15
    deployment.assert_published(deployment.recording(records))


@pytest.mark.parametrize(
    "steps",
    [("read", "sent", "committed", "before redis"), ("applied", "offsets sent", "snapshot sent", "after redis")],
)
@pytest.mark.parametrize("partitions", size([1], [1, 3]))
def test_kill_at_each_step(deployment, steps, partitions):
    records = busy_feed(4, size(300, 5000))
    deployment.create(partitions)
    for step, day in zip(steps, by_day(records), strict=True):
        deployment.publish(day, "--no-end-day")
        assert deployment.worker(at=step, snapshot_records=100).wait(120) == -signal.SIGKILL
    deployment.publish([feed.clock("06-23 23:00")])
    deployment.worker()
    deployment.assert_published(deployment.recording(records))


def test_a_worker_frozen_inside_a_transaction_is_fenced_when_it_thaws(deployment):
    records = busy_feed(5, 300)
    days = by_day(records)
    deployment.create(1).publish(days[0])
    frozen = deployment.worker(at="offsets sent", signal="SIGSTOP")
    eventually(lambda: subprocess.check_output(["ps", "-o", "stat=", "-p", str(frozen.pid)]).startswith(b"T"))
    assert not deployment.poll()
    deployment.worker()
    deployment.publish(days[1])
    eventually(lambda: deployment.outputs.of("settlement_price", date="06-19", status="final"))
    frozen.send_signal(signal.SIGCONT)
    eventually(lambda: frozen.events("shard_retrying") or len(frozen.events("shards_assigned")) > 1)
    deployment.publish(days[2] + days[3])
    deployment.assert_published(deployment.recording(records))
    stored = redis.Redis.from_url(deployment.redis_url)
    eventually(
        lambda: json.loads(stored.hget(f"{deployment.prefix}:v1:windows:{{AMX B}}", "AXL SP25"))["as_of"].startswith(
            "2025-06-23"
        )
    )


def test_a_snapshot_of_several_chunks(deployment):
    held = [
        feed.position(
            "06-19 08:00",
            f"account {number:06} {number * 2654435761 % 2**32:x}",
            "AXL JN25",
            (1 + number // 2 % 9) * (-1) ** number,
        )
        for number in range(size(40_000, 100_000))
    ]
    first = deployment.create(1).worker()
    deployment.publish(held, "--no-end-day")
    eventually(lambda: first.metric("cierre_records_total") == len(held))
    first.stop()
    assert asyncio.run(journal_tail(deployment))[0].snapshot.chunks > 1
    deployment.worker()
    deployment.publish([feed.close("06-20", "16.00")])
    deployment.assert_published(deployment.recording([*held, feed.close("06-20", "16.00")]))
    assert len(deployment.outputs.of("delivery")) == len(held)


async def journal_tail(deployment, take_over=False):
    log = KafkaLog(deployment.settings, await check_topics(deployment.settings))
    try:
        if take_over:  # As a new owner does, which ends a transaction that a killed worker left open.
            await log.take_over("0")
        return await journal.read_tail(log, 0)
    finally:
        await log.close()


def test_recovery_and_memory_do_not_grow_with_age(deployment):
    trades_a_day, peaks, tails = size(40_000, 400_000), [], []
    days = [list(lines) for lines in trading_days(10, trades_a_day)]
    deployment.create(1)
    for part in (days[:3], days[3:]):
        deployment.publish([line for day in part for line in day])
        worker = deployment.worker()
        expected = sum(map(len, part)) + 1
        eventually(lambda worker=worker, expected=expected: worker.metric("cierre_records_total") == expected, 600)
        with open(f"/proc/{worker.pid}/status") as status:
            peaks.append(next(int(line.split()[1]) for line in status if line.startswith("VmHWM")))
        worker.kill()
        tail = asyncio.run(journal_tail(deployment, take_over=True))
        tails.append(sum(tail[-1].ends) - sum(tail[0].ends) + ENTRY_RECORDS * len(tail))
    print(f"peak kB {peaks}, records to replay {tails}")
    assert peaks[1] < 1.25 * peaks[0]
    assert max(tails) < max(SNAPSHOT_RECORDS_MIN, 4 * trades_a_day) + 30_000


@pytest.mark.skipif(not SOAK, reason="only in make soak: test_membership.py plants a longer batch")
def test_valuing_a_whole_board_never_costs_a_worker_its_place_in_the_group(deployment):
    """6,552 series with trees of 10,000 steps, on one core: a batch that outlasts a session of the group."""
    classes, text = made_up_classes(21, "option")
    config = deployment.folder / "board.toml"
    config.write_text(
        f"{text}defaults = {{ strikes_each_side = 19, strike_table = [{{ interval = 1 }}], tree_steps = 10000 }}"
    )
    records = [feed.curve("06-02"), *(feed.volatility("06-02 08:00", "0.3", name) for name in classes.values())]
    records += [
        feed.action("06-02 08:00", "cash_dividend", "06-10", underlying=name, amount="1") for name in classes.values()
    ]
    records += [
        feed.close(date, str(100 + number), name)
        for date in ("06-02", "06-03")
        for number, name in enumerate(classes.values())
    ]
    deployment.create(1).publish(records)
    worker = deployment.worker("--config", config)
    os.sched_setaffinity(worker.pid, [min(os.sched_getaffinity(0))])
    eventually(lambda: len(deployment.poll(1)) >= 3 * 6552, 300)
    assert len(deployment.outputs.of("settlement_price", method="model", status="final")) == 6552
    assert len(worker.events("shards_assigned")) == 1 and not worker.events("shard_retrying")
