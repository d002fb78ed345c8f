"""How one field of our message is read from their record."""

import datetime as dt
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

from msgspec import inspect

from cierre.feeds.json.layout import FieldEntry, MapFile, Others, suggestion
from cierre.feeds.json.paths import ABSENT, Path
from cierre.feeds.json.times import TimeForm
from cierre.feeds.json.values import Misfit, as_decimal, as_flag, as_key, as_text, as_whole
from cierre.rules.calendar import time_zone
from cierre.rules.symbols import tidy

Reader = Callable[[Any], Any]
#: The keys that only some types of field take.
_KEYS_OF: dict[type, set[str]] = {
    inspect.DateTimeType: {"unit", "zone", "format", "at"},
    inspect.DateType: {"unit", "zone", "format", "from_time"},
    inspect.DecimalType: {"scale"},
    inspect.IntType: {"scale"},
    inspect.ListType: {"scale", "items"},
}


class Unwanted(Exception):
    """The map says to skip records with this value."""


def zone_named(name: str) -> ZoneInfo:
    try:
        return time_zone(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone such as America/Mexico_City or UTC") from None


def _bare(kind: inspect.Type) -> inspect.Type:
    """A field's type without its description, and without the None of an optional field."""
    if isinstance(kind, inspect.Metadata):
        return _bare(kind.type)
    return _bare(kind.types[0]) if isinstance(kind, inspect.UnionType) else kind


def _choice(choices: tuple[Any, ...], value: object) -> str:
    if (key := as_key(value).lower()) not in choices:
        raise Misfit(f"is not one of {', '.join(choices)}. A `table` can translate it")
    return key


def _list_reader(pairs: bool, entry: FieldEntry) -> Reader:
    """A reader of a list of strikes, or of a curve's pairs of days and a rate."""
    if len(entry.items) not in (0, 1 + pairs):
        raise ValueError(f"`items` takes {'two paths: of the days and of the rate' if pairs else 'one path'}")
    paths = [Path(text) for text in entry.items or (["[0]", "[1]"] if pairs else [])]

    def item(value: object) -> object:
        number = as_decimal(paths[-1].find(value) if paths else value, entry.scale)
        return (as_whole(paths[0].find(value)), number) if pairs else number

    def read(value: object) -> list[object]:
        if not isinstance(value, list):
            raise Misfit("is not a list")
        try:
            return [item(each) for each in value]
        except Misfit as misfit:
            raise Misfit(f"has an item that {misfit}") from None

    return read


def _reader(kind: inspect.Type, entry: FieldEntry, zone: dt.tzinfo | None) -> Reader:
    scale = entry.scale and Decimal(f"{entry.scale:f}")  # Divided by 1e4, a price would keep four idle zeros.
    form = TimeForm(entry.unit, zone_named(entry.zone) if entry.zone else None, entry.format, entry.at)
    match kind:
        case inspect.DateTimeType():
            return TimeForm(form.unit, form.zone or zone, form.format, form.at).time
        case inspect.DateType():
            return form.date
        case inspect.DecimalType():
            return partial(as_decimal, scale=scale)
        case inspect.IntType():
            return partial(as_whole, scale=scale)
        case inspect.BoolType():
            return as_flag
        case inspect.LiteralType():
            return partial(_choice, kind.values)
        case inspect.ListType():
            return _list_reader(isinstance(kind.item_type, inspect.TupleType), entry)
    return as_text


def _check_keys(entry: FieldEntry, kind: inspect.Type) -> None:
    blank = FieldEntry()
    given = {key for key in entry.__struct_fields__ if getattr(entry, key) != getattr(blank, key)}
    if len(given & {"path", "template", "value", "from_time"}) != 1:
        raise ValueError("give one of `path`, `template`, `value` and `from_time`")
    if idle := given & set().union(*_KEYS_OF.values()) - _KEYS_OF.get(type(kind), set()):
        raise ValueError(f"this field takes no `{min(idle)}`")
    if given & {"value", "from_time"} and len(given) > 1:
        raise ValueError("`value` and `from_time` take no other key")
    if "others" in given and "table" not in given:
        raise ValueError("`others` needs a `table`")
    if {"unit", "format"} <= given:
        raise ValueError("give a `unit` or a `format`, and not both")
    if isinstance(kind, inspect.DateType) and "unit" in given and "zone" not in given:
        raise ValueError("a date with a `unit` needs the `zone` whose day is meant")
    if entry.scale is not None and not (entry.scale.is_finite() and Decimal("1e-30") <= entry.scale <= 10**30):
        raise ValueError("`scale` is what their number is divided by, such as 10000")


def _filled(parts: list[str | Path], record: object) -> object:
    values = [part.find(record) if isinstance(part, Path) else part for part in parts]
    if ABSENT in values or None in values:
        return ABSENT if ABSENT in values else None
    return "".join(map(as_text, values))


def _finder(entry: FieldEntry) -> Reader:
    if entry.template is None:
        return Path(entry.path).find if entry.path is not None else lambda _: None
    pieces = re.split(r"\{([^{}]*)\}", entry.template)
    if len(pieces) == 1 or re.search("[{}]", "".join(pieces)):
        raise ValueError('a `template` has paths in braces, such as "{root} {month}"')
    return partial(_filled, [Path(piece) if index % 2 else piece for index, piece in enumerate(pieces)])


class Field:
    def __init__(self, target: inspect.Field, entry: FieldEntry, file: MapFile) -> None:
        kind = _bare(target.type)
        _check_keys(entry, kind)
        self.name = target.encode_name
        self.from_time = entry.from_time
        self.starts_in_array = bool(re.search(r"(^|\{)\s*(\$\.)?\[-?[0-9]", entry.path or entry.template or ""))
        self._required = target.required
        self._origin = entry.path or entry.template
        self.label = f"`{self.name}`" + (f" ({self._origin})" if self._origin else "")
        zone = zone_named(file.time_zone) if file.time_zone else None
        self._find = _finder(entry)
        self._read = _reader(kind, entry, zone)
        self._ours = _reader(kind, FieldEntry(), zone)
        fixed = entry.default if entry.value is None else entry.value
        self._default = None if fixed is None else self._own(fixed, "its `value` or `default`")
        if entry.optional and target.required and self._default is None:
            raise ValueError("the message needs this field. Give it a `default` in place of `optional`")
        self._may_lack = entry.optional or self._default is not None
        self._set_table(entry, file)

    def _own(self, value: object, what: str) -> object:
        """Reads a value written in the map itself, which is in our terms: it has no scale and no unit."""
        try:
            return self._ours(value.isoformat() if isinstance(value, dt.date | dt.time) else value)
        except Misfit as misfit:
            raise ValueError(f"{what} {str(misfit).partition('. ')[0]}") from None

    def _set_table(self, entry: FieldEntry, file: MapFile) -> None:
        if entry.table is not None and entry.table not in file.tables:
            raise ValueError(f"there is no [tables.{entry.table}]. {suggestion(entry.table, file.tables)}")
        table: Mapping[str, object] = file.tables[entry.table] if entry.table is not None else {}
        self._others: Others = "keep" if entry.table is None else entry.others
        self._table_name = f"[tables.{entry.table}]"
        skip = entry.skip
        if self.name == "symbol":
            skip = skip + file.symbols.skip
            if entry.table is None:
                table = file.symbols.rename
                self._others = file.symbols.others
                self._table_name = "[symbols.rename]"
        self._tidy: Callable[[str], str] = tidy if self.name in ("symbol", "underlying") else str.strip
        self._table: dict[str, object] = {}
        for theirs, written in table.items():
            ours = self._own(written, f"{theirs!r} in {self._table_name}")
            if self._table.setdefault(self._tidy(theirs), ours) != ours:
                raise ValueError(f"{self._table_name} has {theirs!r} twice, but for case or spaces")
        patterns = [re.escape(self._tidy(str(each))).replace(r"\*", ".*") for each in skip]
        self._skip = re.compile("|".join(patterns)) if patterns else None
        self.may_skip = bool(patterns) or self._others == "skip"
        self._looks_up = bool(table or patterns) or self._others != "keep"

    def lacks(self, record: object) -> bool:
        """Whether the map gives a path that the record does not have."""
        with suppress(Misfit):
            return bool(self._origin) and self._find(record) is ABSENT
        return False

    def read(self, record: object) -> object:
        """This field's value in a record. None if the message goes without it. Raises Misfit or Unwanted."""
        value = self._find(record)
        if value is ABSENT or value is None or (value == "" and "" not in self._table):
            if self._may_lack or not (self._required or value is ABSENT):
                return self._default
            if self._required:
                raise Misfit("is absent" if value is ABSENT else "is null or empty")
            raise Misfit("is absent. If it may be, say `optional = true`")
        if self._looks_up:
            if (key := self._tidy(as_key(value))) in self._table:
                return self._table[key]
            if self._others == "skip" or (self._skip and self._skip.fullmatch(key)):
                raise Unwanted
            if self._others == "reject":
                raise Misfit(f"is not in {self._table_name}")
        return self._read(value)
