"""The share's status on the cash market."""

from cierre.engine import settlement
from cierre.engine.series import suspension
from cierre.engine.state.underlying import Underlying
from cierre_schemas import TradingStatus


def trading_status(underlying: Underlying, record: TradingStatus, time: float) -> None:
    suspension.change_status(underlying, record.status, time)
    for day in underlying.state.days[-2:]:
        if time <= day.timetable.close:  # It decides whether the closing quotes were in force.
            settlement.revise(underlying, day)
    settlement.note_if_past_revising(underlying, time, "A trading status")
