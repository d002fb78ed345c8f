"""Alerts on fields that Cierre ignores, since one may be a misspelt field that it would have read."""

import datetime as dt
from collections.abc import Iterator

from cierre.codes import AlertCode
from cierre.engine.state.events import FieldsNoted
from cierre.engine.state.market import Market
from cierre.engine.state.outbox import Outbox
from cierre.engine.state.underlying import Underlying
from cierre.intake.decoding import unknown_fields
from cierre.intake.records import Record
from cierre.rules.calendar import local
from cierre.text import shown
from cierre_schemas import Alert

#: The most fields that raise an alert in one day, for an underlying or for the market.
NAMES_MAX = 100
_CODE = AlertCode.UNKNOWN_FIELD.value


def _first_seen(noted: FieldsNoted, date: dt.date, record: Record, raw: bytes) -> Iterator[str]:
    """A message for each unknown field that has not had one on this date."""
    for name in unknown_fields(record, raw):
        if date > noted.date:
            noted.date = date
            noted.names = []
        if (name := shown(name)) not in noted.names and len(noted.names) < NAMES_MAX:
            noted.names.append(name)
            yield f"A {record.__struct_config__.tag} has the field {name}, which Cierre ignores. Is it misspelt?"


def check(underlying: Underlying, record: Record, raw: bytes) -> None:
    date = local(underlying.state.clock).date()
    for message in _first_seen(underlying.state.share.unknown_fields, date, record, raw):
        underlying.publish(Alert(**underlying.stamp("alert"), code=_CODE, message=message, date=date))


def check_market(market: Market, outbox: Outbox, record: Record, time: float, raw: bytes) -> None:
    """A market record is of no underlying, so its alert has an empty one."""
    noted = market.state.unknown_fields
    for message in _first_seen(noted, local(time).date(), record, raw):
        if outbox.speaks_for_market:
            alert_id = f"alert/market/{noted.date}/{len(noted.names)}{outbox.era}"
            outbox.outputs.append(Alert(alert_id, local(time), "", _CODE, message, noted.date))
            market.raised_at(time).alert(_CODE, message, "")
