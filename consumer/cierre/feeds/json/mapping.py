"""What one of their records becomes."""

import codecs
import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any, Literal, NamedTuple, cast

import msgspec

from cierre.feeds.json.fields import Field, Unwanted
from cierre.feeds.json.filters import Condition, passes
from cierre.feeds.json.values import Misfit
from cierre.feeds.source import unfit
from cierre.intake.decoding import decode
from cierre.intake.faults import FeedFault
from cierre.intake.records import UnusableRecord
from cierre_schemas import Input, Quote, Trade, encode

#: Confluent's serializer puts a zero and a schema's id before the JSON.
_REGISTRY_HEADER_BYTES = 5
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
                for chooser in self._choosers:  # A record that is not wanted need not fit.
                    with suppress(Misfit):
                        chooser.read(record)
                raise Misfit(f"{field.label} {misfit}") from None
        for name in self._dates:
            values[name] = values["ts"].date()
        for side in ("bid", "ask") if self._shape is Quote else ():
            quantity = values.get(f"{side}_quantity")
            if not values.get(side) or quantity == 0:  # Feeds write an empty side as zeros.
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

    def time(self, record: object) -> dt.datetime | None:
        try:
            return cast(dt.datetime, self._time.read(record))
        except (Misfit, Unwanted):
            return None


class JsonMap:
    def __init__(self, rules: dict[str, list[Rule]]) -> None:
        self._rules = rules
        self.topics = list(rules)

    def apply(self, topic: str, raw: bytes, source: str) -> Outcome:
        """Each rule whose filter the record passes gives a message, or a fault."""
        if not raw:
            return Outcome([], "tombstone")
        framed = raw[0] == 0 and raw.startswith((b"{", b"["), _REGISTRY_HEADER_BYTES)
        try:
            record = _decode(raw[_REGISTRY_HEADER_BYTES:] if framed else raw.removeprefix(codecs.BOM_UTF8))
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError, ArithmeticError) as error:
            cause = f" ({error})" if isinstance(error, msgspec.DecodeError) else ""
            return Outcome([unfit(f"the record is not UTF-8 JSON that can be read{cause}", source, raw)])
        if not isinstance(record, dict | list):
            return Outcome([unfit("the record is not a JSON object or array", source, raw)])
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
