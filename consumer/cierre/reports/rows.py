"""Outputs as flat rows, for pandas and polars."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from functools import cache
from operator import attrgetter
from typing import Any, Literal, get_args, overload

import msgspec
from msgspec import inspect

from cierre.errors import CierreError
from cierre.rules.calendar import MEXICO_CITY
from cierre.text import shown
from cierre_schemas import Output, PositionReport, SettlementPrice

_TYPES: dict[str, type[Output]] = {shape.__struct_config__.tag: shape for shape in get_args(Output)}
_POLARS_DIGITS_MAX = 38

_Kind = Literal["text", "integer", "boolean", "decimal", "date", "time", "json"]
_KINDS: dict[type[inspect.Type], _Kind] = {
    inspect.StrType: "text",
    inspect.LiteralType: "text",
    inspect.IntType: "integer",
    inspect.BoolType: "boolean",
    inspect.DecimalType: "decimal",
    inspect.DateType: "date",
    inspect.DateTimeType: "time",
}


class Rows:
    """Dicts with the same keys, in order. It has a length, and can be indexed, sliced and iterated.

    It is deliberately no list or Sequence. From one of those, polars guesses the columns' types by the first 100 rows:
    it then fails on a column that was empty so far, and silently rounds a later number that has more decimals.
    """

    def __init__(self, items: list[dict[str, Any]], kinds: Mapping[str, _Kind]) -> None:
        self._items = items
        self._kinds = kinds

    @property
    def columns(self) -> list[str]:
        return list(self._kinds)

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self._items)

    @overload
    def __getitem__(self, index: int) -> dict[str, Any]: ...

    @overload
    def __getitem__(self, index: slice) -> "Rows": ...

    def __getitem__(self, index: int | slice) -> "dict[str, Any] | Rows":
        return Rows(self._items[index], self._kinds) if isinstance(index, slice) else self._items[index]

    def __eq__(self, other: object) -> bool:
        return self._items == list(other) if isinstance(other, Rows | list) else NotImplemented

    def __repr__(self) -> str:
        return f"<{len(self)} rows of {', '.join(self._kinds)}>"

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """Arrow's protocol for tables, by which `polars.DataFrame` takes the columns with their types."""
        import polars

        types: dict[_Kind, polars.DataType] = {
            "integer": polars.Int64(),
            "boolean": polars.Boolean(),
            "date": polars.Date(),
            "time": polars.Datetime("us", MEXICO_CITY.key),
        }
        columns = []
        for name, kind in self._kinds.items():
            values = [row[name] for row in self._items]
            dtype = types.get(kind, polars.String())
            if kind == "decimal":
                if (scale := _scale(values)) is not None:
                    dtype = polars.Decimal(_POLARS_DIGITS_MAX, scale)
                else:
                    values = [None if value is None else f"{value:f}" for value in values]
            columns.append(polars.Series(name, values, dtype))
        return polars.DataFrame(columns).__arrow_c_stream__(requested_schema)


def _scale(values: Iterable[Decimal | None]) -> int | None:
    """The decimals that hold every value exactly, or None if a column of polars has too few digits for that."""
    numbers = {value for value in values if value is not None}
    scale = max([2, *(-int(number.as_tuple().exponent) for number in numbers)])
    whole_digits = max([0, *(number.adjusted() + 1 for number in numbers)])
    return scale if whole_digits + scale <= _POLARS_DIGITS_MAX else None


@cache
def _fields(shape: type[msgspec.Struct], prefix: str = "") -> dict[str, tuple[str, _Kind]]:
    """Each column's attribute, as a dotted path, and its kind."""
    found: dict[str, tuple[str, _Kind]] = {}
    described = inspect.type_info(shape)
    assert isinstance(described, inspect.StructType)
    for field in described.fields:
        held = field.type.types[0] if isinstance(field.type, inspect.UnionType) else field.type
        if isinstance(held, inspect.StructType) and field.required:  # One that may be absent is kept as JSON.
            inner = _fields(held.cls, f"{field.encode_name}_")
            found |= {column: (f"{field.name}.{path}", kind) for column, (path, kind) in inner.items()}
        else:
            found[prefix + field.encode_name] = field.name, _KINDS.get(held.__class__, "json")
    return found


def _flattener(shape: type[Output], columns: Iterable[str]) -> Callable[[Output], dict[str, Any]]:
    fields = _fields(shape)
    blank = dict.fromkeys(columns) | {"type": shape.__struct_config__.tag}
    values_of = attrgetter(*(path for path, _ in fields.values()))
    times, nested = ([name for name, (_, kind) in fields.items() if kind == wanted] for wanted in ("time", "json"))

    def flatten(output: Output) -> dict[str, Any]:
        row: dict[str, Any] = blank.copy()
        row.update(zip(fields, values_of(output), strict=True))
        for name in times:
            if row[name] is not None:
                row[name] = row[name].astimezone(MEXICO_CITY)
        for name in nested:
            if row[name] is not None:
                row[name] = msgspec.json.encode(row[name]).decode()
        return row

    return flatten


def _latest(outputs: Iterable[Output]) -> list[Output]:
    kept: dict[object, Output] = {}
    for number, output in enumerate(outputs):
        key: object = number
        if isinstance(output, SettlementPrice):
            key = output.symbol, output.expiry, output.date
        elif isinstance(output, PositionReport):
            key = output.symbol, output.expiry, output.date, output.account, output.reason
        kept.pop(key, None)  # So that it takes the place at which it was published.
        kept[key] = output
    return list(kept.values())


def _checked(outputs: Iterable[object]) -> Iterator[Output]:
    for output in outputs:
        if not isinstance(output, Output):
            raise CierreError(f"`rows` takes the outputs of `replay` or of `decode_output`, not {shown(output)}.")
        yield output


def rows(outputs: Iterable[Output], type: str | type[Output] | None = None, *, latest: bool = False) -> Rows:
    """The outputs as flat rows, in order, which `pandas.DataFrame` and `polars.DataFrame` take as they are.

    `type` keeps one type of output, by its name or its class. `latest` keeps only the last revision of each price
    and position report. Obligations add up, so all of those stay.
    """
    wanted = _TYPES.get(type) if isinstance(type, str) else type
    if type is not None and wanted not in _TYPES.values():
        raise CierreError(f"{shown(type)} is no type of output. They are {', '.join(_TYPES)}.")
    chosen = (output for output in _checked(outputs) if wanted in (None, output.__class__))
    kept = _latest(chosen) if latest else list(chosen)
    present = {wanted, *(output.__class__ for output in kept)}
    shapes = [shape for shape in _TYPES.values() if shape in present]
    kinds: dict[str, _Kind] = {"type": "text"}
    kinds |= {column: kind for shape in shapes for column, (_, kind) in _fields(shape).items()}
    flatten = {shape: _flattener(shape, kinds) for shape in shapes}
    return Rows([flatten[output.__class__](output) for output in kept], kinds)
