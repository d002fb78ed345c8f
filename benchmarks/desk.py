"""How long a desk's commands take on the latest day, after 10 days of a whole market and after 100."""

import json
import statistics
import subprocess
import sys
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from pathlib import Path

import cierre_schemas as schemas
from benchmarks import market
from benchmarks.feeds import MONTHS, at, business_days
from benchmarks.rig import Figures, Rig, seconds_of

SHORT = 10
LONG = 100
SHARDS = 12
RUNS = 5
ACCOUNTS = 40
COMMANDS = {
    "status": [],
    "prices": [],
    "series": [],
    "positions": [],
    "statement": ["--member", "M1"],
    "reconcile": [],
    "bulletin": ["--output", "bulletin.html"],
    "explain": ["--symbol", "AX 1650O"],
}


def run_cierre(rig: Rig, prefix: str, *arguments: object) -> bytes:
    command = [sys.executable, "-m", "cierre", *map(str, arguments), "--kafka", rig.kafka, "--prefix", prefix]
    done = subprocess.run(command, capture_output=True, cwd=rig.folder)
    if done.returncode > 1:  # 1 says that a person is needed, which is an answer.
        raise RuntimeError(done.stderr.decode())
    return done.stdout


def publish(rig: Rig, prefix: str, config: Path, records: list[schemas.Input]) -> None:
    (path := rig.folder / "desk.jsonl").write_bytes(b"\n".join(map(schemas.encode, records)))
    run_cierre(rig, prefix, "publish", path, "--config", config, "--wait", "--timeout", 1800)


def _history(days: int) -> Iterator[schemas.Input]:
    """The market, with 1,200 positions in a future that outlasts it, and its official price each evening."""
    for day, records in zip(dates := business_days(days), market.days_of_records(days), strict=True):
        yield from records
        for share in market.SHARES:
            symbol = f"{share.future_class} {MONTHS[2]}"
            for number in range(ACCOUNTS) if day == dates[0] else ():
                long = number % 2
                yield schemas.Position(at(day, 18), str(number), symbol, long, 1 - long, f"M{number % 4}")
            yield schemas.OfficialPrice(at(day, 18), symbol, day, share.first_close)


def _fill(rig: Rig, prefix: str, config: Path, days: int) -> None:
    publish(rig, prefix, config, list(_history(days)))
    prices = map(json.loads, run_cierre(rig, prefix, "prices", "--format", "json").splitlines())
    day = business_days(days)[-1]
    board: list[schemas.Input] = [
        schemas.OfficialPrice(at(day, 19), each["symbol"], day, Decimal(each["price"])) for each in prices
    ]
    publish(rig, prefix, config, board)


def desk(rig: Rig) -> Figures:
    """Each time is a whole run of the command, Python's start included. Runs on the two deployments alternate."""
    (config := rig.folder / "market.toml").write_text(market.configuration())
    for days in (SHORT, LONG):
        rig.create(prefix := f"desk{days}", SHARDS)
        with rig.worker(prefix, "--clock", "feed", "--config", str(config)):
            _fill(rig, prefix, config, days)
    figures = {}
    for name, flags in COMMANDS.items():
        runs = [
            [seconds_of(partial(run_cierre, rig, f"desk{days}", name, *flags)) for days in (SHORT, LONG)]
            for _ in range(RUNS)
        ]
        short, long = map(statistics.median, zip(*runs, strict=True))
        figures[f"seconds to answer after {LONG} days: {name}"] = long
        figures[f"{LONG} days / {SHORT} days: {name}"] = long / short
    return figures
