"""How soon prices follow the close, and what a worker costs when nothing happens."""

import asyncio
import os
import statistics
import time
from decimal import Decimal
from pathlib import Path
from unittest import mock

from aiokafka import AIOKafkaProducer

import cierre_schemas as schemas
from benchmarks import feeds
from benchmarks.rig import CORES, Figures, Rig, cpu_seconds, on_cores, receive, routed
from cierre.commands.support import precompiled
from cierre.rules.calendar import local
from cierre.streaming.kafka.topics import PARTITIONS_DEFAULT

FUTURES = 512
CLOSES = 20
WARM_UPS = 3
STARTS = 3
#: Long enough for the transaction before to have finished, which would slow the next.
REST_SECONDS = 0.5


async def _closes(
    rig: Rig, prefix: str, partitions: int, config: Path, classes: dict[str, str]
) -> tuple[list[float], list[float]]:
    subscriber, bare_subscriber = (
        rig.consumer([f"{price}.settlement-prices"], partitions) for price in (prefix, f"{prefix}-bare")
    )
    feed = rig.producer()
    served = []
    bare = []
    async with (
        AIOKafkaProducer(bootstrap_servers=rig.kafka) as ticker,
        AIOKafkaProducer(bootstrap_servers=rig.kafka, transactional_id=prefix, max_batch_size=256 * 1024) as producer,
    ):
        for day in feeds.business_days(WARM_UPS + CLOSES):
            trades = [
                schemas.encode(
                    schemas.Trade(
                        feeds.at(day, 14, 56), str(number), f"{code} {month}", Decimal(1600 + number).scaleb(-2), 5
                    )
                )
                for code in classes
                for month in feeds.MONTHS
                for number in range(5)
            ]
            rig.load(routed(trades, prefix, config), feed)
            await asyncio.sleep(2 * REST_SECONDS)
            started = time.perf_counter()
            await ticker.send_and_wait(f"{prefix}.market", schemas.encode(schemas.Clock(feeds.at(day, 15, 0, 5))))
            prices = receive(subscriber, FUTURES)
            served.append(time.perf_counter() - started)

            await asyncio.sleep(REST_SECONDS)
            with on_cores(CORES[-1:]):  # The worker's core, which is idle now.
                started = time.perf_counter()
                async with producer.transaction():
                    for price in prices:
                        await producer.send(f"{prefix}-bare.settlement-prices", price.value(), price.key())
                receive(bare_subscriber, FUTURES)
                bare.append(time.perf_counter() - started)
            await ticker.send_and_wait(f"{prefix}.market", schemas.encode(schemas.Clock(feeds.at(day, 18))))
            receive(subscriber, FUTURES)
    subscriber.close()
    bare_subscriber.close()
    return served[WARM_UPS:], bare[WARM_UPS:]


def close(rig: Rig) -> Figures:
    classes, text = feeds.made_up_classes(FUTURES // 4)
    (config := rig.folder / "close.toml").write_text(text)
    figures = {}
    for partitions in (4, PARTITIONS_DEFAULT):
        for prefix in (f"close{partitions}-bare", f"close{partitions}"):
            rig.create(prefix, partitions)
        with rig.worker(prefix, "--clock", "feed", "--config", str(config)):
            served, bare = asyncio.run(_closes(rig, prefix, partitions, config, classes))
        for name, pick in (("median", statistics.median), ("worst", max)):
            label = f"{partitions} shards, {name}"
            figures[f"close, {label}, ms"] = 1000 * pick(served)
            figures[f"bare transaction, {label}, ms"] = 1000 * pick(bare)
            figures[f"close / bare transaction, {label}"] = pick(served) / pick(bare)
    return figures


def start(rig: Rig) -> Figures:
    """CPU until a worker's shards run on the fast path, with the image's settings: its cache empty, and then kept."""
    precompiled.make(brought := rig.folder / "compiled")
    rig.create("start", PARTITIONS_DEFAULT)
    runs: dict[str, list[float]] = {"new": [], "warm": []}
    for run in range(STARTS):
        settings = {precompiled.VARIABLE: str(brought), "NUMBA_CACHE_DIR": str(rig.folder / f"numba{run}")}
        for seconds in runs.values():
            with mock.patch.dict(os.environ, settings), rig.worker("start") as worker:
                rig.wait_for("fast_path_loaded", *["shard_running"] * PARTITIONS_DEFAULT)
                seconds.append(cpu_seconds(worker.pid))
    new, warm = map(statistics.median, runs.values())
    return {
        "CPU to start, new, s": new,
        "CPU to start, warm, s": warm,
        "a new start / a warm one": new / warm,
    }


def idle(rig: Rig) -> Figures:
    """A worker with the default twelve shards, the wall clock and the board, and three underlyings in hand."""
    rig.create("idle", PARTITIONS_DEFAULT)
    now = local(time.time())
    rig.load(
        routed(
            [schemas.encode(schemas.Volatility(now, name, Decimal("0.3"))) for name in feeds.CLASSES.values()], "idle"
        )
    )
    with rig.worker("idle", "--http", ":0") as worker:
        time.sleep(10)
        before = cpu_seconds(worker.pid)
        time.sleep(30)
        return {"idle worker, % of a core": 100 * (cpu_seconds(worker.pid) - before) / 30}
