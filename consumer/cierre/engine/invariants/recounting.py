"""The sums of `traded`, compiled. Cancellations are left to the caller."""

from typing import Any

import msgspec
import numpy as np

from cierre.compiling import kernel, part
from cierre.engine.state.packed_trades import first_place, hash_of, read_text, read_trade
from cierre.engine.state.trade_store import Trades

#: No other kind of trade has a name of this length.
_AT_SETTLEMENT_BYTES = len("at_settlement")
_PLACE = np.dtype([("hashed", "u8"), ("account", "i8")])


@part
def _place_of(hashed: Any, table: Any) -> Any:
    """Where the table has this hash, or the free place for it. The table's size is a power of two."""
    place = np.uint64(first_place(hashed, table.size))
    while table[place].hashed and table[place].hashed != hashed:
        place = (place + np.uint64(1)) & np.uint64(table.size - 1)
    return place


@kernel
def _add_up(packed: Any, names: Any, stated_at: Any, is_future: bool, table: Any, sums: Any) -> bool:
    """Returns whether the sums hold: no two accounts have one hash, no other has traded, and all fit in 63 bits."""
    at = 1 if stated_at.size < 16 else 3 if stated_at.size < 2**16 else 5  # Past the length of the list of names.
    for index in range(stated_at.size):
        start, length = read_text(names, at)
        at = start + length
        hashed = hash_of(0, names, start, length)
        entry = table[_place_of(hashed, table)]
        if entry.hashed:
            return False
        entry.hashed = hashed
        entry.account = index
    at = 0
    turnover = 0.0
    while at < packed.size:
        _, time, ticks, quantity, kind, buyer, seller = read_trade(packed, at)
        at = seller[0] + seller[1]
        turnover += float(ticks) * quantity
        has_price = not (is_future and kind[1] == _AT_SETTLEMENT_BYTES)
        for (start, length), bought in ((buyer, quantity + 0), (seller, -quantity)):
            if not length:
                continue
            entry = table[_place_of(hash_of(0, packed, start, length), table)]
            if not entry.hashed:
                return False
            account = np.uint64(entry.account)
            sums[account, 0] += bought * (time > stated_at[account])
            sums[account, 1] += bought
            sums[account, 2] += bought * has_price
            sums[account, 3] += bought * has_price * ticks
    return turnover < 2**62


def by_account(trades: Trades, names: list[str], stated_at: list[float], is_future: bool) -> list[list[int]] | None:
    """The four columns of sums, or None if they must be worked out in Python."""
    sums = np.zeros((len(names), 4), np.int64)
    holds = _add_up(
        np.frombuffer(trades.packed, np.uint8),
        np.frombuffer(msgspec.msgpack.encode(names), np.uint8),
        np.array(stated_at, np.float64),
        is_future,
        np.zeros(4 << len(names).bit_length(), _PLACE),
        sums,
    )
    return sums.T.tolist() if holds else None
