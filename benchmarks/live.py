"""How long a trade of a live feed takes from its arrival in Kafka to Redis."""

import datetime as dt
import json
import multiprocessing
import random
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from multiprocessing.connection import Connection
from typing import Any, cast

import numpy as np
import redis

from benchmarks import feeds
from benchmarks.rig import CORES, ROOT, Figures, Rig, on_cores, peak_megabytes
from cierre.dev_servers.process import die_with_parent
from cierre.intake.routing import partition_of
from cierre_schemas.windows import totals_key, trades_key, windows_key

RATE = 20_000
PARTITIONS = 4
#: Long enough for the five-minute window to fill, and to roll for half a minute.
SECONDS = 330
#: The feed sends, and Redis is read, this often.
TICK_SECONDS = 0.01
#: The slowest hash is given this long to show the last trade.
PATIENCE_SECONDS = 120

#: For each key: (when it was read, the offset that it had reached), whenever that moved.
_Sightings = dict[str, list[tuple[float, int]]]


def _watch(url: str, keys: Iterable[str], pipe: Connection) -> None:
    """Reads each hash's stamp until it is given offsets, and they have all reached those."""
    client = redis.Redis.from_url(url)
    seen = {key: [(0.0, 0)] for key in keys}
    wanted = None
    deadline = float("inf")
    while time.time() < deadline and not (wanted and all(seen[key][-1][1] >= end for key, end in wanted.items())):
        for key, own in seen.items():
            stamp: Any = client.hget(key, "stamp")
            if stamp and (offset := json.loads(stamp)["offsets"]["trades"]) > own[-1][1]:
                own.append((time.time(), offset))
        if pipe.poll(TICK_SECONDS):
            wanted = pipe.recv()
            deadline = time.time() + PATIENCE_SECONDS
    pipe.send(seen)


def _feed(rig: Rig, topic: str, seconds: int) -> dict[int, int]:
    """Sends full trades at RATE, stamped as far apart as they are sent. Returns each partition's count."""
    producer = rig.producer(linger_ms=5)
    draw = random.Random(1)
    counts = defaultdict[int, int](int)
    books = [(name, [f"{code} {month}" for month in feeds.MONTHS]) for code, name in feeds.CLASSES.items()]
    opening = feeds.at(feeds.business_days(1)[0], 10)
    started = time.monotonic()
    each = round(RATE * TICK_SECONDS)
    for tick in range(round(seconds / TICK_SECONDS)):
        time.sleep(max(0.0, started + tick * TICK_SECONDS - time.monotonic()))
        ts = (opening + dt.timedelta(seconds=tick * TICK_SECONDS)).isoformat(timespec="milliseconds")
        for serial in range(tick * each, (tick + 1) * each):
            name, symbols = books[serial % len(books)]
            producer.produce(topic, feeds.trade_line(draw, ts, serial, symbols, full=True), name)
            counts[partition_of(name, PARTITIONS)] += 1
        producer.poll(0)
    producer.flush()
    if time.monotonic() - started > 1.02 * seconds + 1:
        raise RuntimeError(f"the feed could not send {RATE} trades a second")
    return counts


def _arrivals(rig: Rig, topic: str, counts: dict[int, int]) -> dict[int, Any]:
    """When the broker took each trade, by partition and offset. Cierre's input topics keep that time."""
    consumer = rig.consumer([topic], PARTITIONS)
    times = {number: np.zeros(count) for number, count in counts.items()}
    while records := consumer.consume(100_000, 2):
        for record in records:
            times[record.partition()][record.offset()] = record.timestamp()[1] / 1000
    consumer.close()
    return times


def _delays(rig: Rig, prefix: str, keys: dict[str, dict[str, int]], seconds: int) -> dict[str, Any]:
    """For each kind of hash, given as keys with their partitions: every trade's arrival and its delay, in seconds."""
    partitions = {key: number for kind in keys.values() for key, number in kind.items()}
    ours, theirs = multiprocessing.Pipe()
    watcher = multiprocessing.get_context("fork").Process(
        target=_watch, args=(rig.redis, partitions, theirs), daemon=True
    )
    with on_cores(CORES[:1]):
        watcher.start()
        counts = _feed(rig, f"{prefix}.trades", seconds)
    ours.send({key: counts[number] for key, number in partitions.items()})
    seen: _Sightings = ours.recv()
    arrivals = _arrivals(rig, f"{prefix}.trades", counts)
    found = {}
    for name, kind in keys.items():
        rows = []
        for key, number in kind.items():
            times, offsets = np.array(seen[key]).T
            if offsets[-1] < counts[number]:
                raise RuntimeError(f"{key} never showed the last trade")
            shown = times[np.searchsorted(offsets, np.arange(counts[number]), side="right")]
            rows.append(np.stack([arrivals[number], shown - arrivals[number]]))
        found[name] = np.concatenate(rows, axis=1)
    return found


def _check_contents(rig: Rig, prefix: str, seconds: int) -> None:
    """The stamps were read in place of the contents, so those must be what the stamps say."""
    client = redis.Redis.from_url(rig.redis)
    counted = listed = 0
    for name in feeds.CLASSES.values():
        fields: Any = client.hgetall(totals_key(prefix, name))
        for totals in (json.loads(value) for symbol, value in fields.items() if symbol != b"stamp"):
            counted += totals["trade_count"]
            listed += client.zcard(trades_key(prefix, name, totals["symbol"]))
    if {counted, listed} != {expected := round(RATE * min(seconds, 300 + TICK_SECONDS))}:
        raise RuntimeError(f"the totals count {counted} trades and the sets list {listed}, and not {expected}")


def freshness(rig: Rig, seconds: int = SECONDS) -> Figures:
    partitions = {name: partition_of(name, PARTITIONS) for name in feeds.CLASSES.values()}
    rig.create("live-bare", PARTITIONS)
    command = [sys.executable, "-m", "benchmarks.peers.bare_redis", rig.kafka, "live-bare.trades", rig.redis]
    with on_cores(CORES[-1:]):
        bare = subprocess.Popen(command, cwd=ROOT, preexec_fn=die_with_parent)
    try:
        time.sleep(5)
        keys = {f"live-bare.trades:{number}": number for number in partitions.values()}
        found = _delays(rig, "live-bare", {"the bare loop": keys}, seconds)
    finally:
        bare.kill()
        bare.wait()
    figures = {}
    for name, flags in (("hash off", ["--no-windows-hash"]), ("hash on", [])):
        rig.create(prefix := name.replace(" ", "-"), PARTITIONS)
        kinds: dict[str, Callable[[str, str], str]] = {"totals": totals_key, "sorted sets": trades_key}
        kinds |= {} if flags else {"whole windows": windows_key}
        hashes = {
            f"{name}, Cierre's {kind}": {key(prefix, share): number for share, number in partitions.items()}
            for kind, key in kinds.items()
        }
        with rig.worker(prefix, "--clock", "feed", *flags) as worker:
            rig.wait_for("fast_path_loaded", *["shard_running"] * PARTITIONS)
            found |= _delays(rig, prefix, hashes, seconds)
            _check_contents(rig, prefix, seconds)
            figures[f"worker's peak on the live feed, {name}, MB"] = peak_megabytes(worker.pid)
        client = redis.Redis.from_url(rig.redis)
        figures[f"Redis's memory on the live feed, {name}, MB"] = cast(Any, client.info())["used_memory"] / 1e6
        client.flushall(asynchronous=True)
    for name, (_, delays) in found.items():
        for label, rank in (("median", 50), ("99th", 99)):
            figures[f"ms to Redis, {name}, {label}"] = 1000 * float(np.percentile(delays, rank))
    sets, totals = (figures[f"ms to Redis, hash off, Cierre's {kind}, 99th"] for kind in ("sorted sets", "totals"))
    return figures | {"sorted sets / totals, 99th": sets / totals}
