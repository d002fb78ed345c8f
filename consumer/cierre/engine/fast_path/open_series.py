"""The series that the loop may trade, and the passing of state between it and the handlers."""

import math
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from cierre.engine.clearing import limits, positions
from cierre.engine.fast_path import loop
from cierre.engine.fast_path.runs import Run
from cierre.engine.fast_path.tables import Ids, Names, Traders, with_room
from cierre.engine.fast_path.watched import Watched
from cierre.engine.state.events import BestQuote
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.intake.scanner import PRICE_DECIMALS

#: A feed may spell a symbol in many ways, and an account is copied again each time that a handler checks it.
COPIES_MAX = 2_000_000


class _Slot(NamedTuple):
    underlying: Underlying
    day: Day
    series_day: SeriesDay


class OpenSeries:
    def __init__(self) -> None:
        self._watched = Watched()
        self._start_afresh()

    def _start_afresh(self) -> None:
        """Lets go of the sessions that have closed. The rest are taken over again."""
        self._ids = Ids()
        self._series = np.zeros(16, loop.SERIES)
        self._shares = np.zeros(4, loop.SHARE)
        self._traders = Traders()
        self._slots: list[_Slot] = []
        #: By the identity of a `SeriesDay`, which its slot keeps alive.
        self._slot_of: dict[int, int] = {}
        self._share_of: dict[str, tuple[int, Underlying]] = {}
        self._symbols = Names()
        self._open = dict[str, int]()

    def reset(self) -> None:
        if self._open or self._watched:
            self._symbols = Names()
            self._watched = Watched()
            self._open = {}

    def is_open(self, symbol: str, series_day: SeriesDay) -> bool:
        return self._open.get(symbol, -1) == self._slot_of.get(id(series_day))

    def open(self, symbol: str, underlying: Underlying, day: Day, series_day: SeriesDay, start: float) -> None:
        series = series_day.series
        if (tick := day.terms[series.class_code].tick.scaleb(PRICE_DECIMALS)) % 1 or tick > Decimal(2**62):
            return
        if len(self._open) + len(self._watched) > COPIES_MAX:
            self.reset()
        # After a reset or a restart, accounts are copied again, and the copies must hold the trades taken before it.
        positions.file_all_trades(underlying)
        is_known = id(series_day) in self._slot_of
        slot = self._slot(underlying, day, series_day)
        share, _ = self._share_of.setdefault(underlying.state.name, (len(self._share_of), underlying))
        scope = self._watched.scope(underlying, series.class_code) if limits.has_limit(underlying, series) else 0
        self._series = with_room(self._series, slot + 1)
        self._shares = with_room(self._shares, share + 1)
        session = day.date.toordinal() << 32 | share
        if not is_known:  # The state has counted these already.
            self._traders.take_over(session, series_day.trading.trades)
        self._series[slot] = start, day.timetable.close, share, session, scope, series.number, int(tick), *[0] * 8
        self._symbols.put(0, symbol, slot + 1)
        self._open[symbol] = slot

    def _slot(self, underlying: Underlying, day: Day, series_day: SeriesDay) -> int:
        if id(series_day) not in self._slot_of:
            if self._slots and self._slots[-1].day.date != day.date:
                still_open = sum(
                    len(each.series_day.trading.trades) for each in self._slots if each.day.phase == Phase.OPEN
                )
                if 2 * still_open <= self._ids.entries:
                    self._start_afresh()
            self._slot_of[id(series_day)] = len(self._slots)
            self._ids.take_over(len(self._slots), series_day.trading.trades)
            self._slots.append(_Slot(underlying, day, series_day))
        return self._slot_of[id(series_day)]

    def sync(self, name: str | None, checked: list[tuple[str, str]]) -> None:
        """Copies the clock of this underlying or, with None, of all. Forgets the accounts that a handler `checked`."""
        for code, account in checked:
            self._watched.forget(code, account)
        for each in self._share_of if name is None else self._share_of.keys() & [name]:
            share, underlying = self._share_of[each]
            floor = underlying.account_facts_until
            clock = math.inf if underlying.state.clearing.unfinished else underlying.state.clock  # Past every close.
            self._shares[share] = clock, floor, 0.0, positions.room(underlying), 0

    def take(self, run: Run, first: int) -> int:
        """Applies rows from `first` on. Returns the index of the first that needs its handler."""
        ids = self._ids
        watched = self._watched
        at = first
        ids.make_room(run.rows.size - first)
        self._traders.make_room(run.rows.size - first)
        while True:
            watched.make_room(2 * (run.rows.size - first))
            at, why = loop.take(
                at, run.rows, run.text, run.taken, run.totals, run.touched, run.crossings,
                self._symbols.table, self._symbols.pool, self._series, self._shares, ids.table, ids.counts,
                self._traders.table, watched.names.table, watched.names.pool, watched.accounts, watched.positions,
            )  # fmt: skip
            if why == loop.HANDLER:
                break
            side = "buyer" if why == loop.COPY_BUYER else "seller"
            origin, slot, *_ = run.taken[at].item()
            start = origin + int(run.rows[at][f"{side}_at"])
            name = run.text[start : start + int(run.rows[at][f"{side}_length"])].tobytes().decode()
            watched.copy(int(self._series[slot]["scope"]), name)
        if at > first:
            self._hand_over(run, first, at)
        return at

    def _hand_over(self, run: Run, first: int, end: int) -> None:
        """Puts what the loop has taken into the state."""
        series_touched, crossings, trades, bytes_max = run.totals[0].item()
        run.totals[0] = (0, 0, 0, 0)
        touched = run.touched[:series_touched]
        slots = [self._slots[slot] for slot in touched.tolist()]
        self._ids.entries += trades
        self._watched.note_trades(trades)
        self._watched.publish(run.crossings[:crossings])
        self._series["stored_bytes"][touched] = [len(slot.series_day.trading.trades.packed) for slot in slots]
        packed = np.empty(bytes_max, np.uint8)
        ends = np.empty(trades, np.int64)
        loop.pack(run.rows[first:end], run.text, run.taken[first:end], touched, self._series, packed, ends)
        taken = self._series[touched]
        shares = {}
        ends_bytes = ends.view(np.uint8).data
        for slot, counted in zip(slots, taken.tolist(), strict=True):
            _, _, share, _, _, _, tick, count, contracts, _, quote, _, first_byte, next_byte, next_end = counted
            trading = slot.series_day.trading
            shares[share] = slot
            if count:
                own_ends = ends_bytes[8 * (next_end - count) : 8 * next_end]
                trading.trades.extend(packed.data[first_byte:next_byte], own_ends, contracts)
            if quote:
                trading.quote = _quote(run.rows[quote - 1], tick)
        for field in ("trades", "contracts", "bytes_max", "quote"):
            self._series[field][touched] = 0
        for share, (underlying, day, _) in shares.items():
            underlying.state.clock, _, lateness, room, has_unfiled = self._shares[share].item()
            day.lateness = max(day.lateness, lateness)
            self._traders.entries += (new := positions.room(underlying) - room)
            underlying.state.clearing.unadmitted += new
            underlying.state.clearing.has_unfiled |= bool(has_unfiled)


def _quote(row: Any, tick: int) -> BestQuote:
    bid_quantity, ask_quantity = (
        None if (each := int(row[name])) < 0 else each for name in ("bid_quantity", "ask_quantity")
    )
    return BestQuote(float(row["time"]), int(row["bid"]) // tick, bid_quantity, int(row["ask"]) // tick, ask_quantity)
