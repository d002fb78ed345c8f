"""Options: the tree beside QuantLib's, a board of implied volatilities, and a quiet day on a large board."""

import datetime as dt
import math
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from pathlib import Path

import cierre_schemas as schemas
from benchmarks import feeds, market
from benchmarks.references import plain_tree, quantlib_option
from benchmarks.rig import CORES, ROOT, Figures, on_cores, seconds_of
from cierre import Replay, load_config
from cierre.engine.engine import Engine
from cierre.intake.batch import Batch
from cierre.rules import model
from cierre.rules.money import round_to

BOARD_UNDERLYINGS = 21
BOARD_STRIKES_EACH_SIDE = 19
#: With 30 shares and four expiries, 6,000 options.
QUIET_STRIKES_EACH_SIDE = 12
#: The first day lists the options, and the second compiles the tree and leaves prices for the third to take over.
DAYS_UNTIMED = 2
DAYS_TIMED = 3
QUIET_RUNS = 5
#: Each run is a new process. It prints each day's processor time, from the records' bytes to the outputs' bytes, and
#: how many options the model priced.
_RUN_DAYS = """
import gc, math, pathlib, sys, time
from cierre import load_config
from cierre.engine.engine import Engine
from cierre.intake.batch import Batch
from cierre_schemas import encode
config, *days = sys.argv[1:]
engine = Engine.new(load_config(config).rules, b"")
gc.freeze()
gc.set_threshold(100_000, 20, 20)  # As the commands do.
for day in days:
    lines = pathlib.Path(day).read_bytes().splitlines()
    started = time.process_time()
    outputs = [*map(encode, engine.apply(Batch.decode(lines, "", [*range(len(lines))], math.inf)))]
    seconds = time.process_time() - started
    print(seconds, sum(b'"status":"final"' in line and b'"method":"model"' in line for line in outputs))
"""


def time_board(folder: Path) -> tuple[float, int]:
    """Seconds for one close of a board on which every option is quoted, so that each volatility is implied."""
    classes, text = feeds.made_up_classes(BOARD_UNDERLYINGS, "option")
    (config := folder / "config.toml").write_text(
        f"{text}defaults.strikes_each_side = {BOARD_STRIKES_EACH_SIDE}\ndefaults.strike_table = [{{ interval = 1 }}]"
    )
    first, second = feeds.business_days(2)
    start: list[schemas.Input] = [schemas.RateCurve(feeds.at(first, 7), first, [(28, Decimal("0.08"))])]
    for number, name in enumerate(classes.values()):
        start.append(
            schemas.CorporateAction(
                feeds.at(first, 15, 2), "d", name, "cash_dividend", second.replace(month=8), Decimal(1)
            )
        )
        start.append(schemas.ClosePrice(feeds.at(first, 15, 2), name, first, Decimal(100 + number)))
    closes = [
        schemas.ClosePrice(feeds.at(second, 15, 2), name, second, Decimal(100 + number))
        for number, name in enumerate(classes.values())
    ]
    supplied = [schemas.Volatility(feeds.at(second, 8), name, Decimal("0.3")) for name in classes.values()]
    quotes = [
        schemas.Quote(feeds.at(second, 14), price.symbol, price.price, 1, price.price + Decimal("0.02"), 1)
        for price in Replay([*start, *supplied, *closes], config=config)
        if isinstance(price, schemas.SettlementPrice) and price.status == "final" and price.price
    ]
    model.cached_value.cache_clear()
    engine = Engine.new(load_config(config).rules, b"")

    def apply(*messages: schemas.Input) -> None:
        engine.apply(Batch.decode([*map(schemas.encode, messages)], "", [*range(len(messages))], math.inf))

    apply(*start, *quotes, schemas.Clock(feeds.at(second, 15, 1)))
    return seconds_of(partial(apply, *closes)), len(quotes)


def tree(folder: Path) -> Figures:
    draw = random.Random(1)
    figures = {}
    totals = [0.0, 0.0]
    gap = 0.0
    with on_cores(CORES[-1:]):
        for name in ("calls", "puts"):
            cases = [
                (
                    model.Option(name == "calls", True, 100, draw.uniform(70, 130), draw.randint(7, 365) / 365, 0.08),
                    draw.uniform(0.15, 0.6),
                )
                for _ in range(100)
            ]
            gap = max(gap, *(abs(model.tree_value(*case) - plain_tree(*case)) for case in cases))
            theirs = []
            ours = []
            for _ in range(5):
                contracts = [quantlib_option(*case) for case in cases]
                theirs.append(seconds_of(lambda: [contract.NPV() for contract in contracts]))  # noqa: B023
                ours.append(seconds_of(lambda: [model.tree_value(*case) for case in cases]))  # noqa: B023
            figures[f"tree / QuantLib's speed, {name}"] = statistics.median(theirs) / statistics.median(ours)
            totals = [totals[0] + statistics.median(theirs), totals[1] + statistics.median(ours)]
    figures["tree / QuantLib's speed, half and half"] = totals[0] / totals[1]
    figures["largest gap from the plain tree, millionths of a peso"] = 1e6 * gap
    script = (
        "import pathlib, sys; from benchmarks.options import time_board; print(*time_board(pathlib.Path(sys.argv[1])))"
    )
    for name, cores in (("one core", CORES[-1:]), ("every core", CORES)):
        with on_cores(cores):
            runs = [subprocess.check_output([sys.executable, "-c", script, folder], cwd=ROOT).split() for _ in range(3)]
        figures[f"board on {name}, seconds"] = statistics.median(float(run[0]) for run in runs)
        figures["series on the board"] = int(runs[0][1])
    return figures | {
        f"board's speed, {len(CORES)} cores / one": figures["board on one core, seconds"]
        / figures["board on every core, seconds"]
    }


def quiet_configuration() -> str:
    return "".join(
        f'classes.{share.option_class} = {{ underlying = "{share.name}", kind = "option", '
        f"strikes_each_side = {QUIET_STRIKES_EACH_SIDE}, strike_scale = {10 if share.first_close > 700 else 1}, "
        f'strike_table = [{{ interval = "{share.strike_interval}" }}] }}\n'
        for share in market.SHARES
    )


def quiet_days(count: int) -> Iterator[list[schemas.Input]]:
    """Each day's records: a new curve, new closes, and a clock past the final run. Every share has a dividend forecast
    in each quarter. Half get a new volatility every day, and the rest carry the first day's."""
    draw = random.Random(1)
    closes = {share.name: share.first_close for share in market.SHARES}
    for number, day in enumerate(feeds.business_days(count)):
        curve = [(days, rate + Decimal(draw.randint(-20, 20)) / 100_000) for days, rate in market.CURVE]
        records: list[schemas.Input] = [schemas.RateCurve(feeds.at(day, 7), day, curve)]
        for place, (name, before) in enumerate(closes.items()):
            if number == 0:
                first = dt.date(2025, 8, 4) + dt.timedelta(weeks=draw.randint(0, 5))
                for quarter in range(4):
                    ex_date = first + dt.timedelta(weeks=13 * quarter, days=1)
                    amount = round_to(before * draw.randint(50, 125) / 10_000, market.CENT)
                    records.append(
                        schemas.CorporateAction(feeds.at(day, 7), str(quarter), name, "cash_dividend", ex_date, amount)
                    )
            if number == 0 or place % 2:
                records.append(schemas.Volatility(feeds.at(day, 8), name, Decimal(draw.randint(2000, 4200)) / 10_000))
            closes[name] = round_to(before * (10_000 + round(draw.gauss(0, 110))) / 10_000, market.CENT)
            records.append(schemas.ClosePrice(feeds.at(day, 15, 2), name, day, closes[name]))
        yield [*sorted(records, key=lambda record: record.ts), schemas.Clock(feeds.at(day, 23))]


def _run_days(config: Path, days: list[Path]) -> tuple[float, int]:
    """The mean seconds of a timed day, and how many options the model priced on the last."""
    with on_cores(CORES[-1:]):
        printed = subprocess.check_output([sys.executable, "-c", _RUN_DAYS, config, *days])
    timed = [line.split() for line in printed.splitlines()[DAYS_UNTIMED:]]
    return statistics.mean(float(seconds) for seconds, _ in timed), int(timed[-1][1])


def _quantlib_seconds() -> float:
    """The mean processor time that QuantLib takes to price a call or a put with no dividend."""
    contracts = [
        quantlib_option(model.Option(is_call, True, 100, strike, 0.5, 0.08), 0.3)
        for is_call in (True, False)
        for strike in range(75, 125)
    ]
    started = time.process_time()
    for contract in contracts:
        contract.NPV()
    return (time.process_time() - started) / len(contracts)


def quiet_day(folder: Path) -> Figures:
    (config := folder / "quiet.toml").write_text(quiet_configuration())
    days = [folder / f"quiet-{number}.jsonl" for number in range(DAYS_UNTIMED + DAYS_TIMED)]
    for path, records in zip(days, quiet_days(len(days)), strict=True):
        path.write_bytes(b"\n".join(map(schemas.encode, records)))
    runs = [_run_days(config, days) for _ in range(QUIET_RUNS)]
    times = [seconds for seconds, _ in runs]
    options = runs[0][1]
    return {
        "options priced on a quiet day": options,
        "seconds for a quiet day": statistics.median(times),
        "seconds for a quiet day, least": min(times),
        "seconds for a quiet day, most": max(times),
        "quiet day's speed / QuantLib's trees alone": options * _quantlib_seconds() / statistics.median(times),
    }
