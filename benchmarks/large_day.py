"""One share's very busy day: a takeover just before the close, the worker's memory, and a desk's question."""

import datetime as dt
import json
import random
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import Any

import redis

import cierre_schemas as schemas
from benchmarks import feeds
from benchmarks.rig import CORES, Figures, Rig, cpu_seconds, on_cores, peak_megabytes
from cierre_schemas.series import series_key
from cierre_schemas.windows import totals_key, trades_key

TRADES = 3_000_000
ACCOUNTS = 200_000
SHARE = "AMX B"
PREFIX = "large"
ACCOUNT = "ACC00007"
DAY = feeds.business_days(1)[0]
PATIENCE_SECONDS = 900


def trades(count: int) -> Iterator[bytes]:
    """Nine tenths lie evenly from the open to 14:55, and the rest in the closing window."""
    draw = random.Random(1)
    symbols = [f"AXL {month}" for month in feeds.MONTHS]
    early = count * 9 // 10
    for serial in range(count):
        seconds = 26_700 * serial / early if serial < early else 26_700 + 300 * (serial - early) / (count - early)
        ts = (feeds.at(DAY, 7, 30) + dt.timedelta(seconds=seconds)).isoformat(timespec="milliseconds")
        yield feeds.trade_line(draw, ts, serial, symbols, True, ACCOUNTS)


def _wait_for_redis(client: Any, offset: int, after: int = -1) -> int:
    """Until the totals and the sorted sets have reached the offset, by an entry later than `after`. Returns that."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        stamps = [json.loads(client.hget(key(PREFIX, SHARE), "stamp") or "{}") for key in (totals_key, trades_key)]
        if all(each and each["offsets"]["trades"] == offset and each["sequence"] > after for each in stamps):
            return int(max(each["sequence"] for each in stamps))
        time.sleep(0.05)
    raise RuntimeError(f"Redis never showed offset {offset}")


def _wait_for_final_prices(client: Any) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while json.loads(client.hget(series_key(PREFIX, SHARE), "AXL SP25"))["price_status"] != "final":
        if time.monotonic() > deadline:
            raise RuntimeError("the final run never came")
        time.sleep(0.05)


def _cpu_of_positions(rig: Rig, expected: int) -> float:
    command = ["positions", "--account", ACCOUNT, "--format", "csv", "--kafka", rig.kafka, "--prefix", PREFIX]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with on_cores(CORES[-1:]):
        done = subprocess.run([sys.executable, "-m", "cierre", *command], capture_output=True, text=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    rows = [line.split(",") for line in done.stdout.splitlines()[1:]]
    if sum(int(row[-2]) - int(row[-1]) for row in rows) != expected:
        raise RuntimeError(f"{ACCOUNT} should be net long {expected}, and `positions` gives {rows}")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def large_day(rig: Rig, count: int = TRADES) -> Figures:
    """The first worker applies the day up to 14:59 and is killed. One that stands by takes over and ends the day."""
    client = redis.Redis.from_url(rig.redis)
    rig.create(PREFIX, 1)
    net = 0

    def records(lines: Iterator[bytes]) -> Iterator[tuple[str, str, bytes]]:
        nonlocal net
        for line in lines:
            if f'"{ACCOUNT}"'.encode() in line:
                trade = json.loads(line)
                net += trade["quantity"] * ((trade["buyer"] == ACCOUNT) - (trade["seller"] == ACCOUNT))
            yield f"{PREFIX}.trades", SHARE, line

    lines = trades(count)
    until_1459 = count * 98 // 100
    rig.load([(f"{PREFIX}.market", None, schemas.encode(schemas.RateCurve(feeds.at(DAY, 7), DAY, [(28, Decimal(0))])))])
    rig.load(records(islice(lines, until_1459)))
    with rig.worker(PREFIX, "--clock", "feed") as first:
        rig.wait_for("shard_running")
        before = cpu_seconds(first.pid)
        _wait_for_redis(client, until_1459)
        applying = cpu_seconds(first.pid) - before
        with rig.worker(PREFIX, "--clock", "feed") as second:
            rig.wait_for("fast_path_loaded", "shards_assigned")
            sequence = _wait_for_redis(client, until_1459)
            peak = peak_megabytes(first.pid)
            before = cpu_seconds(second.pid)
            started = time.monotonic()
            first.kill()
            first.wait()
            _wait_for_redis(client, until_1459, sequence)
            takeover = cpu_seconds(second.pid) - before
            waited = time.monotonic() - started
            rig.load(records(lines))
            close = schemas.ClosePrice(feeds.at(DAY, 15, 2), SHARE, DAY, Decimal("16.00"))
            rig.load([(f"{PREFIX}.close-prices", SHARE, schemas.encode(close))])
            rig.load([(f"{PREFIX}.market", None, schemas.encode(schemas.Clock(feeds.at(DAY, 18))))])
            _wait_for_final_prices(client)
            positions = _cpu_of_positions(rig, net)
            peak = max(peak, peak_megabytes(second.pid))
    return {
        "large day, CPU to apply it, s": applying,
        "large day, CPU for a takeover at 14:59, s": takeover,
        "large day, seconds until Redis shows the takeover": waited,
        "large day, takeover / applying": takeover / applying,
        "large day, worker's peak, MB": peak,
        "large day, CPU for positions --account, s": positions,
    }
