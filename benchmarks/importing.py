"""`cierre import` of a million trades, beside a plain loop that turns the same rows into JSON and checks nothing."""

import random
import subprocess
import sys
from pathlib import Path

import msgspec

from benchmarks.rig import Figures

TRADES = 1_000_000
_SYMBOLS = [f"{code} {month}" for code in ("AXL", "WAL", "BIM") for month in ("JN25", "SP25", "DC25", "MR26")]
#: A child's peak starts at its parent's size, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1000, file=sys.stderr)
"""
#: It neither sorts the rows nor keeps them.
_PLAIN_LOOP = """
import csv, sys, msgspec
for row in csv.DictReader(open(sys.argv[1])):
    sys.stdout.buffer.write(msgspec.json.encode(row) + b"\\n")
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


def _measure(arguments: list[str], output: Path) -> tuple[float, float]:
    """Seconds of processor time, and the peak of resident megabytes, of a Python that is given these arguments."""
    with output.open("wb") as out:
        command = [sys.executable, "-c", _MEASURE, sys.executable, *arguments]
        done = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, check=True)
    seconds, megabytes = map(float, done.stderr.split())
    return seconds, megabytes


def _check_trades(output: Path) -> None:
    """The ids were given in order of time."""
    with output.open("rb") as lines:
        ids = [int(msgspec.json.decode(line)["trade_id"]) for line in lines]
    if ids != list(range(1, TRADES + 1)):
        raise RuntimeError("the import does not give each trade once, in order of time")


def trades(folder: Path) -> Figures:
    figures: Figures = {}
    file = folder / "trades.csv"
    output = folder / "trades.jsonl"
    for order in ("in order", "shuffled"):
        _write(file, order == "shuffled")
        plain_seconds, _ = _measure(["-c", _PLAIN_LOOP, str(file)], output)
        seconds, megabytes = _measure(["-m", "cierre", "import", "trades", str(file)], output)
        _check_trades(output)
        figures |= {
            f"seconds to import a million trades, {order}": seconds,
            f"import's time / a plain loop's, {order}": seconds / plain_seconds,
            f"MB to import them, {order}": megabytes,
        }
    return figures
