"""What one of their records becomes."""

import codecs
import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any, Literal, NamedTuple, cast

import msgspec

from cierre.feeds.book_sides import is_empty
from cierre.feeds.json import framing
from cierre.feeds.json.fields import Field, Unwanted
from cierre.feeds.json.filters import Condition, passes
from cierre.feeds.json.values import Misfit
from cierre.feeds.source import unfit
from cierre.intake.decoding import decode
from cierre.intake.faults import FeedFault
from cierre.intake.records import UnusableRecord
from cierre_schemas import Input, Quote, Trade, encode

_decode = msgspec.json.Decoder(float_hook=Decimal).decode


class Outcome(NamedTuple):
    messages: list[Input | FeedFault]
    #: Why the record gave no message.
    left_out: Literal["tombstone", "filtered", "skipped"] | None = None


class Rule:
    def __init__(self, label: str, shape: type, conditions: Sequence[Condition], fields: Sequence[Field]) -> None:
        self.label = label
        self.conditions = conditions
        self._shape = shape
        self._time = next(field for field in fields if field.name == "ts")
        self.reads_array = self._time.starts_in_array
        self._choosers = [field for field in fields if field.may_skip]
        self._fields = [field for field in fields if not field.from_time]
        self._dates = [field.name for field in fields if field.from_time]

    def message(self, record: object) -> Input:
        """The message that this rule makes of a record. Raises Misfit or Unwanted."""
        values: dict[str, Any] = {}
        for field in self._fields:
            try:
                if (value := field.read(record)) is not None:
                    values[field.name] = value
            except Misfit as misfit:
                if self._has_no_size(field.name, record):
                    continue
                for chooser in self._choosers:  # A record that is not wanted need not fit.
                    with suppress(Misfit):
                        chooser.read(record)
                raise Misfit(f"{field.label} {misfit}") from None
        for name in self._dates:
            values[name] = values["ts"].date()
        for side in ("bid", "ask") if self._shape is Quote else ():
            quantity = values.get(f"{side}_quantity")
            if is_empty(values.get(side), quantity):
                values[side] = values[f"{side}_quantity"] = None
            elif quantity is None:
                raise Misfit(f"`{side}` has no `{side}_quantity`")
        try:
            message = cast(Input, msgspec.convert(values, self._shape))
        except msgspec.ValidationError as error:
            raise Misfit(str(error).replace("$.", "")) from None
        # The fields' own checks cover all that a worker asks of a trade or a quote, and those are the many.
        if self._shape not in (Trade, Quote) and isinstance(seen := decode(encode(message)), UnusableRecord):
            raise Misfit(seen.message)
        return message

    def _has_no_size(self, side: str, record: object) -> bool:
        """Whether this is a quote's price beside a size of 0, for which anything may stand."""
        with suppress(Misfit):
            return any(field.name == f"{side}_quantity" and field.read(record) == 0 for field in self._fields)
        return False

    def never_found(self, records: list[object]) -> list[str]:
        taken = [record for record in records if passes(self.conditions, record)]
        return [f"{self.label}: {field.label}" for field in self._fields if taken and all(map(field.lacks, taken))]

    def time(self, record: object) -> dt.datetime | None:
        try:
            return cast(dt.datetime, self._time.read(record))
        except (Misfit, Unwanted):
            return None


def _parsed(raw: bytes) -> object:
    text = framing.payload(raw)
    try:
        record = _decode(text.removeprefix(codecs.BOM_UTF8))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, ArithmeticError) as error:
        looks_like_json = text.lstrip().startswith((b"{", b"["))
        if text is not raw and not looks_like_json:
            raise Misfit(
                f"the record has a schema registry's header, and no JSON after it. {framing.NOT_JSON}"
            ) from None
        cause = f" ({error})" if isinstance(error, msgspec.DecodeError) else ""
        binary = "" if looks_like_json else f". {framing.NOT_JSON}"
        raise Misfit(f"the record is not UTF-8 JSON that can be read{cause}{binary}") from None
    if not isinstance(record, dict | list):
        raise Misfit("the record is not a JSON object or array")
    return record


class JsonMap:
    def __init__(self, rules: dict[str, list[Rule]]) -> None:
        self._rules = rules
        self.topics = list(rules)

    def reads_arrays(self, topic: str) -> bool:
        """Whether each of the topic's records is an array."""
        return any(rule.reads_array for rule in self._rules[topic])

    def never_found(self, topic: str, samples: Sequence[bytes]) -> list[str]:
        """The fields whose path no sample has. With a `default`, a misspelt path would give no reject."""
        records = []
        for raw in samples:
            with suppress(Misfit):
                records.append(_parsed(raw))
        with suppress(Misfit):
            return [each for rule in self._rules[topic] for each in rule.never_found(records)]
        return []

    def apply(self, topic: str, raw: bytes, source: str) -> Outcome:
        """Each rule whose filter the record passes gives a message, or a fault."""
        if not raw:
            return Outcome([], "tombstone")
        try:
            record = _parsed(raw)
        except Misfit as misfit:
            return Outcome([unfit(str(misfit), source, raw)])
        messages: list[Input | FeedFault] = []
        skipped = False
        first_fault = None
        for rule in self._rules[topic]:
            try:
                if passes(rule.conditions, record):
                    messages.append(rule.message(record))
            except Unwanted:
                skipped = True
            except Misfit as misfit:
                first_fault = first_fault or unfit(f"{rule.label}: {misfit}", source, raw, rule.time(record))
        if first_fault:
            messages.append(first_fault)
        return Outcome(messages, None if messages else "skipped" if skipped else "filtered")
