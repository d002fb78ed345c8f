"""Gives ordinary trades and quotes to the compiled loop, and every other record to its handler.

The loop decides nothing: sending every record to its handler would change no output. It relies on these facts, and
whoever changes one must change the loop:

1. While a session is open, a trade and a quote with a side publish nothing but the breach of a position limit.
   They are only stored, and a trade is filed under its accounts when a position is next needed.
2. No deadline falls between the open and the close, so an underlying's clock can move there without the timeline.
3. A series that is open stays so until the close, unless the hours, the rules, the share's status, a position limit,
   the register or the exchange's listing change, or a cancellation or an allocation starts to wait for its trade.
   Each of those calls `reset`: a message's row in `handler_table` says whether it must.
4. A trade that is later than every stated position and instruction changes no more than its accounts' sums. Whatever
   keeps one of those, or any other fact whose effect depends on the trades before it, calls
   `Underlying.note_account_fact`.
5. While a correction is unfinished, any record of its underlying may end it. So all of them go to their handlers.

This module is the only one of its folder that others import. The rest load numba.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypeAlias

from cierre.engine.series import suspension
from cierre.engine.state.outbox import Outbox
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.intake import scanning
from cierre.intake.batch import Batch
from cierre.intake.records import Record, Row

if TYPE_CHECKING:
    from cierre.engine.fast_path.open_series import OpenSeries

#: Takes a record with its time, its bytes and its source. Returns its underlying, or None if it may concern any.
Dispatch: TypeAlias = Callable[[Record, float, bytes, str], str | None]


def load() -> None:
    """Turns the fast path on for this process. That takes under a second, or far longer the first time on a machine."""
    from cierre.engine.fast_path import loading

    loading.load()
    scanning.turn_on()


class FastPath:
    def __init__(self, outbox: Outbox, underlyings: Mapping[str, Underlying]) -> None:
        self._outbox = outbox
        self._underlyings = underlyings
        self._open: OpenSeries | None = None

    def reset(self) -> None:
        """Sends the next record of every series to its handler."""
        if self._open:
            self._open.reset()

    def learn(self, symbol: str, underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
        """Opens the series of a trade or quote that its handler accepted, so that the next needs no handler."""
        state = underlying.state
        if (
            self._open
            and day.phase == Phase.OPEN
            and not self._open.is_open(symbol, series_day)
            and not series_day.trading.waiting_cancels
            and not series_day.clearing.waiting_allocations
            and series_day.withdrawn_at is None
            and not suspension.is_suspended(underlying, day, series_day.series, state.clock)
        ):
            status_at = state.listings.statuses[-1].time if state.listings.statuses else 0
            start = max(day.timetable.open, status_at, series_day.series.restated_at)
            self._open.open(symbol, underlying, day, series_day, start)

    def _learn_traded(self) -> None:
        """Opens the series that have traded already. After a takeover, a handler would first file all their trades."""
        for underlying in self._underlyings.values():
            for symbol, series_day in underlying.today.series_days.items():
                if series_day.trading.trades:
                    self.learn(symbol, underlying, underlying.today, series_day)
        self.sync(None)

    def sync(self, name: str | None) -> None:
        """Updates the loop's copies, after anything else has changed this underlying or, with None, any."""
        if self._open:
            self._open.sync(name, self._outbox.checked)
        self._outbox.checked.clear()

    def run(self, batch: Batch, dispatch: Dispatch) -> None:
        def handle(index: int) -> None:
            self.sync(dispatch(batch.message(index), batch.times[index], batch.raw(index), batch.whole_source(index)))

        if not scanning.is_on():
            for index in range(len(batch)):
                handle(index)
            return
        from cierre.engine.fast_path.open_series import OpenSeries
        from cierre.engine.fast_path.runs import Run

        if self._open is None:
            self._open = OpenSeries()
            self._learn_traded()
        run = Run(batch)
        index = 0
        while index < len(batch):
            if type(batch.records[index]) is Row:
                index = self._open.take(run, index)
            if index < len(batch):
                handle(index)
                index += 1
