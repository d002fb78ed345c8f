"""Cierre, with everything switched on, against stream frameworks that compute only five-minute averages."""

import datetime as dt
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from decimal import Decimal
from pathlib import Path
from typing import Any

from confluent_kafka.admin import AdminClient, NewTopic  # type: ignore[attr-defined]

import cierre_schemas as schemas
from benchmarks import feeds
from benchmarks.rig import CORES, ROOT, Figures, Rig, on_cores, peak_megabytes, receive, routed
from cierre import Replay
from cierre.dev_servers.kafka_server import resolve_jars
from cierre.streaming.shard.journal import decode_entry

DAYS = 10
PARTITIONS = 4
RUNS = 5
PEERS = Path(__file__).parent / "peers"
#: Low enough that accounts cross it in both directions, every day but the first.
LIMIT_CONTRACTS = 5000
WITH_LIMIT = "Cierre, with a position limit"


def _environment(name: str, *packages: str) -> str:
    folder = ROOT / ".bench" / name
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "-q", "msgspec", *packages], check=True)
        (folder / "ready").touch()
    return str(folder / "bin/python")


def _peers() -> dict[str, tuple[list[str], list[str], float]]:
    """Each one's command, its last arguments, and the share of the trades that it reads."""
    java = [
        "java",
        "-Xms1g",
        "-Xmx1g",
        "-cp",
        f"{resolve_jars((PEERS / 'pom.xml').read_bytes())}/*",
        str(PEERS / "Averages.java"),
    ]
    return {
        "Kafka Streams, in memory": (java, ["memory"], 1),
        "Kafka Streams, RocksDB": (java, ["rocksdb"], 1),
        "Bytewax": ([_environment("bytewax", "bytewax[kafka]==0.21.1"), "-m", "benchmarks.peers.with_bytewax"], [], 1),
        "Quix Streams": ([_environment("quix", "quixstreams==3.28.1"), "-m", "benchmarks.peers.with_quix"], [], 0.2),
        "the limit": ([sys.executable, "-m", "benchmarks.peers.bare"], [], 1),
    }


def _create(rig: Rig, topic: str) -> None:
    admin = AdminClient({"bootstrap.servers": rig.kafka, "log_level": 0})
    admin.create_topics([NewTopic(topic, PARTITIONS, 1, config={"retention.ms": "-1"})])[topic].result()


def _load(rig: Rig, kind: str, trades: int, prefixes: list[str], recording: Path) -> dict[str, float]:
    """Fills every contestant's topics. Returns the first day's averages, against which peers are checked."""
    _create(rig, f"{kind}-by-series")
    for prefix in prefixes:
        rig.create(prefix, PARTITIONS)
    sums: dict[str, list[float]] = defaultdict(lambda: [0, 0])
    dates = feeds.business_days(DAYS)
    with recording.open("wb") as file:
        for date, day in zip(dates, feeds.trading_days(DAYS, trades // DAYS, full=kind == "full"), strict=True):
            lines = [schemas.encode(schemas.Volatility(feeds.at(date, 6), "AMX B", Decimal("0.3"))), *day]
            lines.append(schemas.encode(schemas.Clock(feeds.at(date, 23))))
            file.write(b"\n".join(lines) + b"\n")
            records = list(routed(lines, ""))
            rig.load((prefix + topic, key, line) for prefix in prefixes for topic, key, line in records)
            parsed = [(json.loads(line), line) for topic, _, line in records if topic == ".trades"]
            rig.load((f"{kind}-by-series", trade["symbol"], line) for trade, line in parsed)
            for trade, _ in parsed if date == dates[0] else ():
                window = sums[
                    f"{trade['symbol']}@{int(dt.datetime.fromisoformat(trade['ts']).timestamp()) // 300 * 300}"
                ]
                window[0] += float(trade["price"]) * trade["quantity"]
                window[1] += trade["quantity"]
    return {key: turnover / volume for key, (turnover, volume) in sums.items()}


def _run_peer(rig: Rig, name: str, command: list[str], output: str, expected: dict[str, float]) -> float:
    with tempfile.TemporaryDirectory(dir=rig.folder) as state, on_cores(CORES[-1:]):
        done = subprocess.run(
            command, cwd=state, env={**os.environ, "PYTHONPATH": str(ROOT)}, capture_output=True, timeout=900
        )
    if done.returncode or not done.stdout:
        raise RuntimeError(f"{name} failed: {done.stderr.decode()[-2000:]}")
    if name != "the limit":
        consumer = rig.consumer([output], PARTITIONS)
        averages = dict[str, Any]()
        while records := consumer.consume(100_000, 2):
            averages |= {record.key().decode(): json.loads(record.value()) for record in records}
        consumer.close()
        found = {key: float(value["average"] if isinstance(value, dict) else value) for key, value in averages.items()}
        right = sum(math.isclose(found.get(key, 0), average) for key, average in expected.items())
        if right < len(expected) / 4:  # A peer that reads only a part may not finish the day in every partition.
            raise RuntimeError(f"{name} got only {right} of the first day's {len(expected)} averages right")
    return float(done.stdout.split()[-1])


def _run_cierre(
    rig: Rig, prefix: str, trades: int, expected: list[bytes], module: str = "cierre"
) -> tuple[float, float]:
    """Its rate comes from its own journal: records committed, after the warm-up, by the time of the commit."""
    consumer = rig.consumer((f"{prefix}.{topic}" for topic in schemas.OUTPUT_TOPICS), PARTITIONS)
    with rig.worker(prefix, "--clock", "feed", module=module) as worker:
        received = receive(consumer, len(expected))
        peak = peak_megabytes(worker.pid)
    if sorted(record.value() for record in received) != expected:
        raise RuntimeError("Cierre published something other than its replay")
    consumer.close()
    consumer = rig.consumer([f"{prefix}.journal"], PARTITIONS)
    entries = []
    while records := consumer.consume(100_000, 2):
        entries += [decode_entry(record.value()) for record in records]
    consumer.close()
    done = 0
    marks = []
    for entry in sorted(entries, key=lambda entry: entry.committed_at):
        done += sum(entry.ends[1:]) - sum(entry.starts[1:])
        if entry.steps and done >= trades // 4:
            marks.append((done, entry.committed_at))
    return (marks[-1][0] - marks[0][0]) / (marks[-1][1] - marks[0][1]), peak


def _heats(rig: Rig, kind: str, trades: int) -> tuple[Figures, float]:
    """Each contestant's median rate on full or on bare trades, and the worker's peak memory."""
    opening = feeds.at(feeds.business_days(1)[0], 6, 30)
    limits = [schemas.PositionLimit(opening, code, LIMIT_CONTRACTS) for code in feeds.CLASSES]
    ours = {"Cierre": [], WITH_LIMIT: limits} if kind == "full" else {"Cierre": []}
    prefixes = {(name, run): f"{kind}{index}{run}" for index, name in enumerate(ours) for run in range(RUNS)}
    peers = _peers()
    recording = rig.folder / f"{kind}.jsonl"
    if kind == "bare":
        peers = {name: peer for name, peer in peers.items() if name.startswith("Kafka Streams")}
    averages = _load(rig, kind, trades, list(prefixes.values()), recording)
    for (name, _), prefix in prefixes.items():
        rig.load(routed([*map(schemas.encode, ours[name])], prefix))
    expected = {name: sorted(map(schemas.encode, Replay(recording, more))) for name, more in ours.items()}
    rates = defaultdict(list)
    peaks = []
    for run in range(RUNS):
        for name in ours:
            rate, peak = _run_cierre(rig, prefixes[name, run], trades, expected[name])
            rates[name].append(rate)
            peaks.append(peak)
        for index, (name, (command, more, share)) in enumerate(peers.items()):
            _create(rig, output := f"averages-{kind}-{run}-{index}")
            counts = str(int(trades * share) // 4), str(int(trades * share))
            arguments = [rig.kafka, f"{kind}-by-series", output, *counts, *more]
            rates[name].append(_run_peer(rig, name, command + arguments, output, averages))
        print(kind, {name: round(each[-1]) for name, each in rates.items()}, file=sys.stderr)
    return {name: statistics.median(each) for name, each in rates.items()}, max(peaks)


def race(rig: Rig, trades: int) -> Figures:
    figures: Figures = {}
    for kind in ("full", "bare"):
        rates, peak = _heats(rig, kind, trades)
        streams = max(rate for name, rate in rates.items() if name.startswith("Kafka Streams"))
        figures |= {f"{kind} trades a second: {name}": rate for name, rate in rates.items()}
        figures[f"{kind} trades, Cierre / Kafka Streams"] = rates["Cierre"] / streams
        if kind == "full":
            for name in ("Bytewax", "Quix Streams", "the limit"):
                figures[f"full trades, Cierre / {name}"] = rates["Cierre"] / rates[name]
            figures["full trades, with a position limit / with none"] = rates[WITH_LIMIT] / rates["Cierre"]
        figures[f"worker's peak on {kind} trades, MB"] = peak
    return figures


def checks(rig: Rig, trades: int) -> Figures:
    """The invariants' share of the time that the race's full trades take at the worker's rate.

    Two runs differ by far more than that share, so it is timed inside each run.
    """
    prefixes = [f"checks{run}" for run in range(RUNS)]
    _load(rig, "full", trades, prefixes, recording := rig.folder / "checks.jsonl")
    expected = sorted(map(schemas.encode, Replay(recording)))
    shares = []
    for prefix in prefixes:
        rate, _ = _run_cierre(rig, prefix, trades, expected, "benchmarks.timed_worker")
        seconds = float((rig.folder / "worker.log").read_text().split()[-1])
        shares.append(100 * seconds / (trades / rate))
        print({"trades a second": round(rate), "invariants, %": round(shares[-1], 2)}, file=sys.stderr)
    return {"invariants, % of the race": statistics.median(shares)}
