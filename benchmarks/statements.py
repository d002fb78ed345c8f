"""How long statements take from a deployment of 30 shares and 2,000 accounts."""

import datetime as dt
import random
import statistics
from collections.abc import Iterator
from functools import partial

import cierre_schemas as schemas
from benchmarks import market
from benchmarks.desk import RUNS, SHARDS, publish, run_cierre
from benchmarks.feeds import MONTHS, at, business_days
from benchmarks.rig import Figures, Rig, seconds_of

ACCOUNTS = 2000
MEMBERS = 10
TRADES_A_SHARE = 300
DAYS = business_days(3)
COMMANDS = {
    "one statement": ["statement", "--member", "M1", "--output", "statement.html"],
    "one statement, by due date": ["statement", "--member", "M1", "--due", str(DAYS[2]), "--output", "due.html"],
    "all members": ["statement", "--all-members", "--output", "statements"],
    "status": ["status"],
}


def _history() -> Iterator[schemas.Input]:
    """Every account holds a future on every share, and on the second day some of them trade it."""
    draw = random.Random(1)
    names = [f"{number:05}" for number in range(ACCOUNTS)]
    for number, name in enumerate(names):
        yield schemas.AccountEntry(at(DAYS[0], 6), name, f"M{number // 2 % MEMBERS}")
    yield from market.records(2)
    for share in market.SHARES:
        symbol = f"{share.future_class} {MONTHS[0]}"
        for number, name in enumerate(names):
            yield schemas.Position(at(DAYS[0], 18), name, symbol, 50 * (number % 2), 50 * (1 - number % 2))
        for number in range(TRADES_A_SHARE):
            buyer, seller = draw.sample(names, 2)
            time = at(DAYS[1], 9) + dt.timedelta(seconds=number)
            yield schemas.Trade(time, f"t{number}", symbol, share.first_close, 5, buyer=buyer, seller=seller)


def statements(rig: Rig) -> Figures:
    """Each time is a whole run of the command, Python's start included."""
    (config := rig.folder / "market.toml").write_text(market.configuration())
    rig.create(prefix := "statements", SHARDS)
    with rig.worker(prefix, "--clock", "feed", "--config", str(config)):
        publish(rig, prefix, config, sorted(_history(), key=lambda record: record.ts))
    figures = {}
    for name, command in COMMANDS.items():
        runs = [seconds_of(partial(run_cierre, rig, prefix, *command)) for _ in range(RUNS)]
        print(f"{name}: {', '.join(f'{each:.2f}' for each in runs)} s", flush=True)
        figures[f"seconds for {name}"] = statistics.median(runs)
    return figures
