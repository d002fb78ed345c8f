"""Sums packed trades by account, compiled."""

from collections.abc import Iterable
from sys import intern
from typing import Any

import numpy as np

from cierre.compiling import kernel
from cierre.engine.state.clearing import ACCOUNTS_MAX
from cierre.engine.state.packed_trades import first_place, hash_of, read_trade, same_text

_SUMS = np.dtype([*((name, "i8") for name in ("start", "length", "bought", "sold", "cost")), ("last", "f8")])


@kernel
def _add_up(packed: Any, table: Any, sums: Any) -> int:
    """`table` holds places in `sums`, counted from 1. Returns the number of accounts, or -1 if a sum may not fit."""
    at = accounts = 0
    turnover = 0.0
    while at < packed.size:
        _, time, ticks, quantity, _, buyer, seller = read_trade(packed, at)
        at = seller[0] + seller[1]
        turnover += float(ticks) * quantity
        for (start, length), bought in ((buyer, quantity + 0), (seller, -quantity)):
            if not length:
                continue
            place = first_place(hash_of(0, packed, start, length), table.size)
            while table[place]:
                known = sums[table[place] - 1]
                if known.length == length and same_text(packed, start, packed, known.start, length):
                    break
                place = (place + 1) % table.size
            if not table[place]:
                if accounts == sums.size:
                    return -1
                table[place] = accounts + 1
                new = sums[accounts]
                new.start = start
                new.length = length
                new.bought = 0
                new.sold = 0
                new.cost = 0
                new.last = 0.0
                accounts += 1
            own = sums[table[place] - 1]
            own.bought += max(bought, 0)
            own.sold += max(-bought, 0)
            own.cost += bought * ticks
            own.last = max(own.last, time)
    return accounts if turnover < 2**62 else -1


def by_account(packed: bytearray, trades: int) -> Iterable[tuple[str, int, int, int, float]] | None:
    """Does what `unfiled.by_account` does. None if the trades cannot be summed in 63 bits."""
    sums = np.empty(min(2 * trades, ACCOUNTS_MAX + 1), _SUMS)
    if (count := _add_up(np.frombuffer(packed, np.uint8), np.zeros(2 * sums.size, np.int32), sums)) < 0:
        return None
    found = sums[:count]
    starts, lengths, *figures = (found[name].tolist() for name in found.dtype.names or ())
    names = [intern(packed[start : start + length].decode()) for start, length in zip(starts, lengths, strict=True)]
    return zip(names, *figures, strict=True)
