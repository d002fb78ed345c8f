"""What needs no server: replay and growth."""

import collections
import gc
import itertools
import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import partial
from pathlib import Path

import msgspec

import cierre_schemas as schemas
from benchmarks import feeds
from benchmarks.rig import CORES, ROOT, Figures, on_cores, seconds_of
from cierre import Replay, load_config
from cierre.commands.support.terminal import tune_collector
from cierre.engine import fast_path
from cierre.recordings.lines import Progress

#: Some 30 ms of decoding: long enough that neither side notices the other in the processor's cache.
TURN_BYTES = 4 * 2**20
_PUBLIC_DECODER = msgspec.json.Decoder(schemas.Input)


def _write(path: Path, lines: Iterable[bytes]) -> Path:
    with path.open("wb") as file:
        file.writelines(line + b"\n" for line in lines)
    return path


def _config(folder: Path, text: str) -> Path:
    (folder / "config.toml").write_text(text)
    return folder / "config.toml"


def _replay(path: Path, config: Path | None = None, progress: Progress | None = None) -> None:
    collections.deque(map(schemas.encode, Replay(path, config=load_config(config), progress=progress)), 0)


def _only_decode(lines: Iterable[bytes]) -> None:
    decode = _PUBLIC_DECODER.decode
    for line in lines:
        decode(line)


def _share_of_decoding(path: Path, config: Path | None = None) -> float:
    """Replay's speed over that of a loop that only decodes the file.

    A shared machine changes speed within seconds, so that one whole run after the other compares two machines.
    Instead the replay pauses every TURN_BYTES, and the loop reads as far.
    """
    gc.collect()  # The last replay's engine would leave the heap in holes, as no `cierre replay` finds it.
    decoding = 0.0
    behind = 0

    def take_turn(read: int) -> None:
        nonlocal decoding, behind
        behind += read
        if behind >= TURN_BYTES:
            decoding += seconds_of(partial(_only_decode, itertools.islice(file, round(behind / line_bytes))))
            behind = 0

    with path.open("rb") as file:
        line_bytes = path.stat().st_size / sum(1 for _ in file)
        file.seek(0)
        replaying = seconds_of(partial(_replay, path, config, take_turn)) - decoding
        return (decoding + seconds_of(partial(_only_decode, file))) / replaying


def _time_ratio(first: Callable[[], object], second: Callable[[], object]) -> float:
    return seconds_of(first) / seconds_of(second)


def _warm_median(name: str, measure: Callable[[], float], runs: int = 5) -> float:
    """Measures once to warm up, then prints the runs that follow and returns their median."""
    figures = [measure() for _ in range(runs + 1)][1:]
    print({name: [round(figure, 2) for figure in figures]}, flush=True)
    return statistics.median(figures)


def _peak_megabytes(path: Path) -> float:
    script = (
        "import os, sys; from benchmarks.rig import peak_megabytes; from cierre.cli import app;"
        "app(['replay', sys.argv[1]], standalone_mode=False); print(peak_megabytes(os.getpid()), file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, path], cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True
    )
    return float(done.stderr.split()[-1])


def replay(folder: Path, trades: int) -> Figures:
    fast_path.load()
    tune_collector()
    two, ten = (
        _write(folder / f"{days}.jsonl", itertools.chain(*feeds.trading_days(days, trades // 10))) for days in (2, 10)
    )
    full = itertools.chain(*feeds.trading_days(2, trades // 10, full=True))
    recordings: dict[str, tuple[Path, Path | None]] = {
        "full trades": (_write(folder / "full.jsonl", full), None),
        "bare trades": (ten, None),
    }
    if data := os.environ.get("CIERRE_REAL_DATA"):
        taifex, config = feeds.taifex_day(Path(data))
        recordings["IBM"] = _write(folder / "ibm.jsonl", feeds.ibm_day(Path(data))), None
        recordings["TAIFEX"] = _write(folder / "taifex.jsonl", taifex), _config(folder, config)
    figures = {}
    with on_cores(CORES[-1:]):
        for name, recording in recordings.items():
            figures[f"replay / decoding alone, {name}"] = _warm_median(name, partial(_share_of_decoding, *recording))
    return figures | {"replay's peak memory, ten days / two": _peak_megabytes(ten) / _peak_megabytes(two)}


def _expiry_with(accounts: int) -> Iterable[bytes]:
    before, expiry = (feeds.business_days(1)[0].replace(month=6, day=day) for day in (19, 20))
    yield schemas.encode(schemas.ClosePrice(feeds.at(before, 15, 2), "AMX B", before, Decimal(16)))
    for number, symbol in itertools.product(range(accounts), ("AXL JN25", "AX 1600F")):
        yield schemas.encode(
            schemas.Position(feeds.at(expiry, 8), str(number), symbol, 5 * (number % 2), 9 * (1 - number % 2))
        )
    yield schemas.encode(schemas.ClosePrice(feeds.at(expiry, 15, 2), "AMX B", expiry, Decimal(17)))


def growth(folder: Path) -> Figures:
    fast_path.load()
    tune_collector()

    def series(count: int) -> tuple[Iterable[bytes], str]:
        classes, text = feeds.made_up_classes(count // 4)
        return itertools.chain(*feeds.trading_days(2, 20 * count, classes)), text

    cases: dict[str, tuple[int, Callable[[int], tuple[Iterable[bytes], str]]]] = {
        "trades in a day": (100_000, lambda count: (itertools.chain(*feeds.trading_days(1, count)), "")),
        "series": (400, series),
        "accounts": (4000, lambda count: (_expiry_with(count), "")),
    }
    figures = {}
    for name, (count, make) in cases.items():
        replays = []
        for size in (10 * count, count):
            lines, text = make(size)
            (place := folder / str(size)).mkdir(exist_ok=True)
            replays.append(partial(_replay, _write(place / "feed.jsonl", lines), _config(place, text)))
        with on_cores(CORES[-1:]):
            figures[f"time for ten times the {name}"] = _warm_median(name, partial(_time_ratio, *replays))
    return figures
