"""The lines of `cierre log`: what people sent, and what became of it."""

import datetime as dt
import math
from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

import msgspec

from cierre.engine.state.standing import Standing
from cierre.intake.decoding import decode
from cierre.intake.operators import PersonsRecord
from cierre.intake.routing import Router
from cierre.rules.terms import Rules
from cierre_schemas import Reject

Verdict: TypeAlias = Literal["applied", "repeat", "rejected", "held", "not yet read", "applied or repeat", "unknown"]
_OWN_COLUMNS = ("type", "ts", "operator", "sent_at")
_TABLE_TEXT_MAX = 300


class Entry(NamedTuple):
    record: PersonsRecord
    source: str
    arrived: dt.datetime | None
    verdict: Verdict
    reject: Reject | None = None


class DayLog(NamedTuple):
    entries: list[Entry]
    #: Why the day may have messages that are not listed, as sentences.
    gaps: list[str]
    #: What else a reader should know.
    notes: list[str]


class LogRow(NamedTuple):
    arrived: str | None
    ts: str | None
    operator: str
    type: str
    verdict: str
    code: str | None
    reason: str | None
    source: str
    #: The record as it was sent.
    message: str


class TableRow(NamedTuple):
    arrived: str | None
    ts: str | None
    operator: str
    type: str
    verdict: str
    what: str


def is_of(date: dt.date, record: PersonsRecord, arrived: dt.datetime | None) -> bool:
    """A message shows on the day of its `ts` and on the day that it came, so that back-dating hides nothing."""
    return date in (record.date, arrived and arrived.date())


def held_or_applied(record: PersonsRecord, standings: Mapping[str, Standing], rules: Rules | None) -> Verdict:
    """The verdict on a cancellation that waited for its trade. If the final run did not reject it, the trade came."""
    cancel = decode(record.raw)
    standing = standings.get(Router(rules).key(cancel) or "") if rules else None
    date = getattr(cancel, "date", None) or record.date
    return "applied" if date and standing and standing.final_date and standing.final_date >= date else "held"


def _text(value: object) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()


def _in_order(entries: list[Entry]) -> list[Entry]:
    return sorted(
        entries, key=lambda each: time.timestamp() if (time := each.arrived or each.record.time("ts")) else math.inf
    )


def log_rows(entries: list[Entry]) -> list[LogRow]:
    return [
        LogRow(
            arrived=arrived.isoformat() if arrived else None,
            ts=ts.isoformat() if (ts := record.time("ts")) else None,
            operator=_text(record.fields["operator"]),
            type=_text(record.fields.get("type", "")),
            verdict=verdict,
            code=reject.code if reject else None,
            reason=reject.message if reject else None,
            source=source,
            message=record.raw.decode("utf-8-sig", errors="replace"),
        )
        for record, source, arrived, verdict, reject in _in_order(entries)
    ]


def table_rows(entries: list[Entry]) -> list[TableRow]:
    rows = []
    for entry, row in zip(_in_order(entries), log_rows(entries), strict=True):
        fields = entry.record.fields
        what = _cut(", ".join(f"{name} {_text(value)}" for name, value in fields.items() if name not in _OWN_COLUMNS))
        why = f" [{row.code}: {row.reason}]" if row.code else ""
        arrived, ts = (time and time[:19].replace("T", " ") for time in (row.arrived, row.ts))
        rows.append(TableRow(arrived, ts, _cut(row.operator), _cut(row.type), row.verdict, what + why))
    return rows


def _cut(text: str) -> str:
    return text if len(text) <= _TABLE_TEXT_MAX else f"{text[:_TABLE_TEXT_MAX]}..."
