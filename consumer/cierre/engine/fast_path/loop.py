"""The compiled loop over rows, and the packing of the trades that it has taken."""

from typing import Any

import numpy as np

from cierre.compiling import kernel, part
from cierre.engine.clearing.unfiled import TURNOVER_MAX
from cierre.engine.fast_path import watched
from cierre.engine.fast_path.tables import is_new_account, name_entry, place_of
from cierre.engine.state import packed_trades as packing
from cierre.intake.records import QUOTE_ROW, TRADE_ROW
from cierre.intake.scanner import KINDS

#: A series that is trading from `start` to `end`. `tick` is in a row's units, and `scope` is 0 with no position limit.
#: `session` tells one underlying's day from any other.
#: From `trades` on, the fields count what has been taken since the last `pack`; `quote` is a row's index, plus 1.
SERIES = np.dtype(
    [
        *((name, "f8") for name in ("start", "end")),
        *(
            (name, "i8")
            for name in ("share", "session", "scope", "number", "tick", "trades", "contracts", "bytes_max", "quote")
        ),
        *((name, "i8") for name in ("stored_bytes", "first_byte", "next_byte", "next_end")),
    ]
)
#: An underlying. A trade that names accounts must be later than `floor`, and there is `room` for so many new ones.
SHARE = np.dtype([("clock", "f8"), ("floor", "f8"), ("lateness", "f8"), ("room", "i8"), ("has_unfiled", "i8")])
#: For each row: where its texts start in `text` below; its series' slot, or -1; and its id's hash.
TAKEN = np.dtype([("origin", "i8"), ("slot", "i8"), ("hashed", "u8"), ("fetched", "u8")])
_LOOK_AHEAD_ROWS = 32
#: How many series have taken something since the last `pack`, and how many crossings and trades there are.
TOTALS = np.dtype([(name, "i8") for name in ("touched", "crossings", "trades", "bytes_max")])
#: Why the loop stopped: the row needs its handler, or one of its accounts must be copied first.
HANDLER, COPY_BUYER, COPY_SELLER = range(3)

_KINDS = np.frombuffer("".join(kind or "" for kind in KINDS).encode(), np.uint8)
_KIND_ENDS = tuple(np.cumsum([0, *(len(kind or "") for kind in KINDS)]).tolist())


@part
def _look_ahead(rows: Any, taken: Any, text: Any, symbols: Any, symbol_pool: Any, ids: Any) -> None:
    """The table of ids is larger than the processor's cache. Read for many rows at once, it is waited for only once."""
    for index, row in enumerate(rows):
        own = taken[index]
        own.slot = (
            name_entry(symbols, symbol_pool, 0, text, own.origin + row.symbol_at, row.symbol_length + 0).value - 1
        )
        own.hashed = packing.hash_of(own.slot, text, own.origin + row.id_at, row.id_length + 0)
    for own in taken:
        own.fetched = ids[packing.first_place(own.hashed, ids.size)].hash


@part
def _count(accounts: Any, positions: Any, crossings: Any, total: Any, move: tuple[int, ...], clock: float) -> None:
    account, number, bought, sold = move
    if account and watched.trade(accounts, positions, account, number, bought, sold):
        crossing = crossings[total.crossings]
        crossing.account = account
        crossing.held = accounts[account].held
        crossing.clock = clock
        total.crossings += 1


@kernel
def take(
    first: int, rows: Any, text: Any, taken: Any, totals: Any, touched: Any, crossings: Any,
    symbols: Any, symbol_pool: Any, all_series: Any, shares: Any, ids: Any, counts: Any, traders: Any,
    names: Any, name_pool: Any, accounts: Any, positions: Any,
) -> tuple[int, int]:  # fmt: skip
    """Takes rows from `first` on. Returns the index of the one that it did not take, if any, and why."""
    total = totals[0]
    for index in range(first, rows.size):
        if (index - first) % _LOOK_AHEAD_ROWS == 0:
            ahead = slice(index, index + _LOOK_AHEAD_ROWS)
            _look_ahead(rows[ahead], taken[ahead], text, symbols, symbol_pool, ids)
        row = rows[index]
        origin = taken[index].origin
        slot = taken[index].slot
        hashed = taken[index].hashed
        if slot < 0:
            return index, HANDLER
        series = all_series[slot]
        share = shares[series.share]
        is_first = series.trades == 0 and series.quote == 0
        if not (series.start <= row.time <= series.end and share.clock <= series.end):
            return index, HANDLER
        if row.shape == QUOTE_ROW:
            if row.time < share.clock or row.bid % series.tick or row.ask % series.tick:
                return index, HANDLER
            series.quote = index + 1
            share.clock = row.time
        else:
            names_accounts = row.buyer_length > 0 or row.seller_length > 0
            if row.price % series.tick or row.price // series.tick * float(row.quantity) > TURNOVER_MAX:
                return index, HANDLER
            if names_accounts and (row.time <= share.floor or share.room < 2):
                return index, HANDLER
            entry = ids[place_of(ids, hashed, packing.first_place(hashed, ids.size))]
            if entry.hash:
                return index, HANDLER
            buyer = seller = 0
            if series.scope and row.buyer_length:
                buyer = name_entry(
                    names, name_pool, series.scope, text, origin + row.buyer_at, row.buyer_length + 0
                ).value
                if not buyer:
                    return index, COPY_BUYER
            if series.scope and row.seller_length:
                at = origin + row.seller_at
                seller = name_entry(names, name_pool, series.scope, text, at, row.seller_length + 0).value
                if not seller:
                    return index, COPY_SELLER
            if accounts[buyer].needs_handler or accounts[seller].needs_handler:
                return index, HANDLER
            entry.hash = hashed
            entry.place = counts[slot]
            size = packing.FIXED_BYTES_MAX + row.id_length + row.buyer_length + row.seller_length
            counts[slot] += 1
            series.trades += 1
            total.trades += 1
            series.bytes_max += size
            total.bytes_max += size
            series.contracts += row.quantity
            share.lateness = max(share.lateness, share.clock - row.time)
            share.clock = max(share.clock, row.time)
            share.room -= is_new_account(traders, series.session, text, origin + row.buyer_at, row.buyer_length + 0)
            share.room -= is_new_account(traders, series.session, text, origin + row.seller_at, row.seller_length + 0)
            share.has_unfiled |= names_accounts
            if series.scope and buyer != seller:
                _count(accounts, positions, crossings, total, (buyer, series.number, row.quantity + 0, 0), share.clock)
                _count(accounts, positions, crossings, total, (seller, series.number, 0, row.quantity + 0), share.clock)
            elif series.scope:
                both = (buyer, series.number, row.quantity + 0, row.quantity + 0)
                _count(accounts, positions, crossings, total, both, share.clock)
        if is_first:
            touched[total.touched] = slot
            total.touched += 1
    return rows.size, HANDLER


@kernel
def pack(rows: Any, text: Any, taken: Any, touched: Any, all_series: Any, out: Any, ends: Any) -> None:
    """Writes each series' trades into a stretch of `out`, and into one of `ends` where they will end in its store."""
    next_byte = next_end = 0
    for slot in touched:
        series = all_series[slot]
        series.first_byte = next_byte
        series.next_byte = next_byte
        series.next_end = next_end
        next_byte += series.bytes_max
        next_end += series.trades
    for index, row in enumerate(rows):
        if row.shape == TRADE_ROW:
            series = all_series[taken[index].slot]
            origin = taken[index].origin
            kind = _KIND_ENDS[row.kind]
            at = packing.write_start(out, series.next_byte)
            at = packing.write_text(out, at, text, origin + row.id_at, row.id_length + 0)
            at = packing.write_time(out, at, row.time)
            at = packing.write_count(out, at, row.price // series.tick)
            at = packing.write_count(out, at, row.quantity + 0)
            at = packing.write_text(out, at, _KINDS, kind, _KIND_ENDS[row.kind + 1] - kind)
            at = packing.write_text(out, at, text, origin + row.buyer_at, row.buyer_length + 0)
            at = packing.write_text(out, at, text, origin + row.seller_at, row.seller_length + 0)
            ends[series.next_end] = series.stored_bytes + at - series.first_byte
            series.next_byte = at
            series.next_end += 1
