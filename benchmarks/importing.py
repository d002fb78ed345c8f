"""`cierre import` of a million trades, beside the release that held every row in memory."""

import filecmp
import io
import os
import random
import subprocess
import sys
import tarfile
from pathlib import Path

from benchmarks.rig import ROOT, Figures

BEFORE = "0ce2289"
TRADES = 1_000_000
_SYMBOLS = [f"{code} {month}" for code in ("AXL", "WAL", "BIM") for month in ("JN25", "SP25", "DC25", "MR26")]
#: A child's peak starts at its parent's size, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1000, file=sys.stderr)
"""


def _write(path: Path, shuffled: bool) -> None:
    """One session, in which no two trades share a millisecond."""
    chance = random.Random(1)
    numbers = list(range(TRADES))
    if shuffled:
        chance.shuffle(numbers)
    with path.open("w") as file:
        file.write("date,time,trade_id,symbol,price,quantity,buyer,seller\n")
        for number in numbers:
            seconds, milliseconds = divmod(27_000_000 + 27 * number, 1000)
            file.write(
                f"2025-06-18,{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{milliseconds:03},"
                f"{number + 1},{chance.choice(_SYMBOLS)},{chance.randrange(1500, 6500) / 100:.2f},"
                f"{chance.randrange(1, 500)},{chance.randrange(1000, 3000)},{chance.randrange(1000, 3000)}\n"
            )


def _import(source: Path, file: Path, output: Path) -> tuple[float, float]:
    """Seconds of processor time, and the peak of resident megabytes."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "cierre", "import", "trades", str(file)]
    path = os.pathsep.join(str(source / each) for each in ("consumer", "schemas"))
    with output.open("wb") as out:
        done = subprocess.run(
            command, stdout=out, stderr=subprocess.PIPE, env=os.environ | {"PYTHONPATH": path}, check=True
        )
    seconds, megabytes = map(float, done.stderr.split())
    return seconds, megabytes


def trades(folder: Path) -> Figures:
    archive = subprocess.check_output(["git", "archive", BEFORE, "consumer", "schemas"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / BEFORE, filter="data")
    figures: Figures = {}
    file, ours, theirs = (folder / name for name in ("trades.csv", "now.jsonl", "before.jsonl"))
    for order in ("in order", "shuffled"):
        _write(file, order == "shuffled")
        seconds, megabytes = _import(ROOT, file, ours)
        seconds_before, megabytes_before = _import(folder / BEFORE, file, theirs)
        if not filecmp.cmp(ours, theirs, shallow=False):
            raise RuntimeError(f"the trades {order} do not import to the bytes that {BEFORE} gives")
        figures |= {
            f"seconds to import a million trades, {order}": seconds,
            f"seconds at {BEFORE}, {order}": seconds_before,
            f"import's speed / {BEFORE}'s, {order}": seconds_before / seconds,
            f"MB to import them, {order}": megabytes,
            f"MB at {BEFORE}, {order}": megabytes_before,
            f"import's peak memory / {BEFORE}'s, {order}": megabytes / megabytes_before,
        }
    return figures
