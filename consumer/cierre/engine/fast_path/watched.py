"""The loop's copy of where accounts stand against their position limits.

An account is copied when it first trades, and forgotten whenever a handler checks it.
"""

from typing import Any

import numpy as np

from cierre.compiling import kernel, part
from cierre.engine.clearing import holdings, limits
from cierre.engine.fast_path.tables import Names, grown, place_of, with_room
from cierre.engine.state.packed_trades import first_place
from cierre.engine.state.underlying import Underlying

_ACCOUNT = np.dtype([("held", "i8"), ("allowed", "i8"), ("breached", "?"), ("needs_handler", "?")], align=True)
#: One account's position in one series. An account that has none there is flat.
_POSITION = np.dtype([("hash", "u8"), ("long", "i8"), ("short", "i8")])
#: An account that has gone over its limit, or back within it.
CROSSING = np.dtype([("account", "i8"), ("held", "i8"), ("clock", "f8")])
#: So that no number of trades overflows it.
_HELD_MAX = 2**50
_MIX = np.uint64(0x9E3779B97F4A7C15)


@part
def _position(positions: Any, account: int, number: int) -> Any:
    key = np.uint64(account << 32 | number) * _MIX  # No two give the same, and none gives 0.
    position = positions[place_of(positions, key, first_place(key, positions.size))]
    position.hash = key
    return position


@kernel
def set_position(positions: Any, account: int, number: int, long: int, short: int) -> None:
    position = _position(positions, account, number)
    position.long = long
    position.short = short


@part
def trade(accounts: Any, positions: Any, account: int, number: int, bought: int, sold: int) -> bool:
    """Does what `holdings.after_trades` and `limits.count` do. Returns whether the account crossed its limit."""
    own = accounts[account]
    position = _position(positions, account, number)
    long = position.long - sold
    short = position.short - bought
    if long < 0 or short < 0:
        long, short = max(long - short, 0), max(short - long, 0)
    own.held += long + short - position.long - position.short
    position.long = long
    position.short = short
    was_breached = own.breached
    own.breached = own.held > own.allowed
    return bool(own.breached != was_breached)


class Watched:
    def __init__(self) -> None:
        self.names = Names()
        self.accounts = np.zeros(16, _ACCOUNT)
        self.positions = np.zeros(64, _POSITION)
        #: By scope, from 1: each class with a limit. By number, from 1: each account's scope and name.
        self._classes: list[tuple[Underlying, str]] = []
        self._copied: list[tuple[int, str]] = []
        self._scopes: dict[str, int] = {}
        self._counts: dict[str, str] = {}
        self._known: set[tuple[str, str]] = set()
        #: At least as many as `positions` holds.
        self._positions_max = 0

    def __len__(self) -> int:
        return len(self._copied) + self._positions_max

    def scope(self, underlying: Underlying, code: str) -> int:
        """A class gets a new one when its limit comes to be counted otherwise, so its accounts are copied again."""
        counts = underlying.today.terms[code].limit_counts
        if self._counts.get(code) != counts:
            self._counts[code] = counts
            self._classes.append((underlying, code))
            self._scopes[code] = len(self._classes)
        return self._scopes[code]

    def make_room(self, more: int) -> None:
        if self._classes and 2 * (self._positions_max + more) >= self.positions.size:
            self._positions_max = int(np.count_nonzero(self.positions["hash"]))
            self.positions = grown(self.positions, 3 * (self._positions_max + more) // 2)

    def note_trades(self, trades: int) -> None:
        self._positions_max += 2 * trades if self._classes else 0

    def copy(self, scope: int, name: str) -> None:
        """Copies an account's positions for the loop, which has taken none of its trades since they were filed."""
        underlying, code = self._classes[scope - 1]
        number = len(self._copied) + 1
        found = [
            (series_day.series.number, account)
            for series_day in underlying.today.series_days.values()
            if (account := series_day.clearing.accounts.get(name)) and series_day.series.class_code == code
        ]
        usage = limits.usage(underlying, code, name)
        held, allowed, breached = usage or (0, 0, False)
        needs_handler = not usage or held > _HELD_MAX or any(holdings.depends_on_order(account) for _, account in found)
        self.make_room(len(found))
        for series, account in () if needs_handler else found:
            set_position(self.positions, number, series, account.holding.long, account.holding.short)
        self._positions_max += len(found)
        self.accounts = with_room(self.accounts, number + 1)
        self.accounts[number] = min(held, _HELD_MAX), allowed, breached, needs_handler
        self.names.put(scope, name, number)
        self._copied.append((scope, name))
        self._known.add((code, name))

    def forget(self, code: str, name: str) -> None:
        if (code, name) in self._known:
            self._known.remove((code, name))
            self.names.put(self._scopes[code], name, 0)

    def publish(self, crossings: Any) -> None:
        """Raises or ends each breach. This leaves each underlying's clock at its last crossing."""
        for account, held, clock in crossings.tolist():
            scope, name = self._copied[account - 1]
            underlying, code = self._classes[scope - 1]
            underlying.state.clock = clock
            limits.crossed(underlying, code, name, held)
