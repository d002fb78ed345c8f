"""The sums of `traded`, compiled. Cancellations are left to the caller."""

from typing import Any

import numpy as np

from cierre.compiling import kernel, part
from cierre.engine.state.packed_trades import first_place, hash_of, read_trade, same_text
from cierre.engine.state.trade_store import Trades

#: No other kind of trade has a name of this length.
_AT_SETTLEMENT_BYTES = len("at_settlement")


@part
def _place_of(text: Any, start: int, length: int, names: Any, starts: Any, table: Any) -> Any:
    """Where the table has this name, or the free place for it."""
    place = first_place(hash_of(0, text, start, length), table.size)
    while table[place]:
        known = starts[table[place] - 1]
        if starts[table[place]] - known == length and same_text(text, start, names, known, length):
            break
        place = (place + 1) % table.size
    return place


@kernel
def _add_up(packed: Any, names: Any, starts: Any, stated_at: Any, is_future: bool, table: Any, sums: Any) -> float:
    """`table` holds places in `sums`, counted from 1. Returns the turnover in ticks, which no sum can exceed."""
    for index in range(stated_at.size):
        table[_place_of(names, starts[index], starts[index + 1] - starts[index], names, starts, table)] = index + 1
    at = 0
    turnover = 0.0
    while at < packed.size:
        _, time, ticks, quantity, kind, buyer, seller = read_trade(packed, at)
        at = seller[0] + seller[1]
        turnover += float(ticks) * quantity
        for (start, length), bought in ((buyer, quantity + 0), (seller, -quantity)):
            if not length:
                continue
            index = table[_place_of(packed, start, length, names, starts, table)] - 1
            if index < 0:
                sums[stated_at.size, 0] += quantity
                continue
            if time > stated_at[index]:
                sums[index, 0] += bought
            sums[index, 1] += bought
            if not (is_future and kind[1] == _AT_SETTLEMENT_BYTES):
                sums[index, 2] += bought
                sums[index, 3] += bought * ticks
    return turnover


def by_account(trades: Trades, names: list[str], stated_at: list[float], is_future: bool) -> list[list[int]] | None:
    """None if a sum might not fit in 63 bits."""
    encoded = [*map(str.encode, names)]
    sums = np.zeros((len(names) + 1, 4), np.int64)
    turnover = _add_up(
        np.frombuffer(trades.packed, np.uint8),
        np.frombuffer(bytearray().join(encoded), np.uint8),
        np.fromiter([0, *map(len, encoded)], np.int64).cumsum(),
        np.array(stated_at, np.float64),
        is_future,
        np.zeros(4 * len(names) + 1, np.int32),
        sums,
    )
    return sums.tolist() if turnover < 2**62 else None
