"""Finds the records that people sent: those that name an `operator`, whether or not they can be applied."""

import codecs
import datetime as dt
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta

from cierre.intake.batch import Batch
from cierre.intake.decoding import EARLIEST, LATEST
from cierre.intake.records import Row
from cierre.rules.calendar import local

#: In the bytes of any record that has the field.
MARK = b'"operator"'
_decode_fields = msgspec.json.Decoder(dict[str, Any], float_hook=str).decode


class PersonsRecord(NamedTuple):
    raw: bytes
    fields: dict[str, Any]

    def time(self, field: str) -> dt.datetime | None:
        """The field as a time in Mexico City, if it is one in the years that Cierre reads."""
        try:
            seconds = msgspec.convert(self.fields.get(field), Annotated[dt.datetime, Meta(tz=True)]).timestamp()
        except msgspec.ValidationError:
            return None
        return local(seconds) if EARLIEST <= seconds < LATEST else None

    @property
    def date(self) -> dt.date | None:
        """The date of its `ts`."""
        return ts.date() if (ts := self.time("ts")) else None


def from_person(raw: bytes) -> PersonsRecord | None:
    if MARK not in raw:
        return None
    try:
        fields = _decode_fields(raw.removeprefix(codecs.BOM_UTF8))
    except (ValueError, RecursionError):
        return None
    return PersonsRecord(raw, fields) if fields.get("operator") not in (None, "") else None


def from_people(batch: Batch) -> Iterator[tuple[int, PersonsRecord]]:
    """Each such record with its index. The scanner makes no row of one, so a batch of rows costs one pass in C."""
    if set(map(type, batch.records)) != {Row}:
        for index in [index for index, record in enumerate(batch.records) if type(record) is not Row]:
            if found := from_person(batch.raw(index)):
                yield index, found
