"""Compiles the fast path, or loads it from numba's cache, by calling each kernel once on next to nothing."""

import numpy as np

from cierre.engine.clearing import summing
from cierre.engine.fast_path import loop, runs, tables, watched
from cierre.engine.fast_path.open_series import OpenSeries
from cierre.engine.invariants import recounting
from cierre.engine.state.trade_store import StoredTrade, Trades
from cierre.intake.batch import Batch


def load() -> None:
    ids = tables.Ids()
    names = tables.Names()
    traders = tables.Traders()
    accounts = watched.Watched()
    trades = Trades()
    run = runs.Run(Batch())
    ids.take_over(0, trades)
    trades.store(StoredTrade("1", 0.0, 1, 1))
    trades.find("1")
    summing.by_account(trades.packed_between(0, 1), 1)
    recounting.by_account(trades, ["1"], [0.0], True)
    names.put(0, "1", 1)
    watched.set_position(accounts.positions, 1, 1, 0, 0)
    traders.take_over(0, trades)
    for table in (ids.table, traders.table, names.table, accounts.positions):
        tables.grown(table, table.size)
    runs.load()
    OpenSeries().take(run, 0)
    series = np.zeros(0, loop.SERIES)
    packed = np.empty(0, np.uint8)
    ends = np.empty(0, np.int64)
    loop.pack(run.rows, run.text, run.taken, run.touched, series, packed, ends)
