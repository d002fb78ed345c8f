"""The keys that a map may have."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal
from difflib import get_close_matches
from typing import Any, Literal, TypeAlias, TypeVar

import msgspec
from msgspec import Struct

from cierre.config.hints import hint
from cierre.feeds.json.times import Unit

MAP_VERSION = 1
Shape = TypeVar("Shape")
#: What becomes of a value that a table lacks.
Others: TypeAlias = Literal["reject", "keep", "skip"]


class FieldEntry(Struct, forbid_unknown_fields=True):
    path: str | None = None
    template: str | None = None
    value: Any = None
    from_time: bool = False
    optional: bool = False
    default: Any = None
    table: str | None = None
    others: Others = "reject"
    skip: list[str | int] = []
    scale: Decimal | None = None
    items: list[str] = []
    unit: Unit = "text"
    zone: str | None = None
    format: str | None = None
    at: dt.time | None = None


class ConditionEntry(Struct, forbid_unknown_fields=True):
    path: str
    is_: Any = msgspec.field(name="is", default=None)
    is_not: Any = None
    present: bool | None = None
    default: Any = None


class RuleEntry(Struct, forbid_unknown_fields=True):
    topic: str | list[str]
    type: str
    fields: dict[str, Any]
    where: dict[str, Any] | list[dict[str, Any]] = []


class SymbolsEntry(Struct, forbid_unknown_fields=True):
    rename: dict[str, str] = {}
    skip: list[str | int] = []
    others: Others = "keep"


class MapFile(Struct, forbid_unknown_fields=True):
    version: int
    rule: list[dict[str, Any]]
    time_zone: str | None = None
    symbols: SymbolsEntry = msgspec.field(default_factory=SymbolsEntry)
    tables: dict[str, dict[str, Any]] = {}


def convert(value: object, shape: type[Shape]) -> Shape:
    try:
        return msgspec.convert(value, shape)
    except msgspec.ValidationError as error:
        raise ValueError(str(error).replace("$.", "") + hint(str(error), shape)) from None


def suggestion(name: str, known: Iterable[str]) -> str:
    names = sorted(known)
    if close := get_close_matches(name.lower(), names, 1, 0.7):
        return f"Did you mean `{close[0]}`?"
    return f"Choose from {', '.join(names)}" if names else "The map has none"
