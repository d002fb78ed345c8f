"""Reads a map, and finds what is wrong with it before any record is read."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

from msgspec import inspect

from cierre import text
from cierre.errors import CierreError
from cierre.feeds.json.fields import Field, zone_named
from cierre.feeds.json.filters import Condition
from cierre.feeds.json.layout import MAP_VERSION, ConditionEntry, FieldEntry, MapFile, RuleEntry, convert, suggestion
from cierre.feeds.json.mapping import JsonMap, Rule
from cierre_schemas import INPUT_TOPICS

MAP_BYTES_MAX = 4 << 20
_SHAPES = {str(shape.__struct_config__.tag): shape for shapes in INPUT_TOPICS.values() for shape in shapes}


def load_map(path: Path) -> JsonMap:
    try:
        with path.open("rb") as file:
            data = file.read(MAP_BYTES_MAX + 1)
        if len(data) > MAP_BYTES_MAX:
            raise ValueError(f"a map holds {MAP_BYTES_MAX} bytes at most")
        return _build(tomllib.loads("\n".join(text.decode(data, str(path)).splitlines()), parse_float=Decimal))
    except OSError as error:
        raise CierreError(f"Cannot read the map {path}: {error.strerror}. Check --map.") from None
    except (ValueError, RecursionError, ArithmeticError) as error:
        advice = "" if str(error).endswith("?") else ". Correct the map."
        raise CierreError(f"{path}: {error}{advice}") from None


@contextmanager
def _within(where: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None


def _build(document: dict[str, Any]) -> JsonMap:
    if isinstance(version := document.get("version"), int) and version != MAP_VERSION:
        raise ValueError(f"this release reads maps of version {MAP_VERSION}, not {version}")
    file = convert(document, MapFile)
    if file.time_zone is not None:
        zone_named(file.time_zone)
    if not file.rule:
        raise ValueError("a map needs a [[rule]]")
    rules: dict[str, list[Rule]] = {}
    for number, written in enumerate(file.rule, 1):
        with _within(f"rule {number}"):
            entry = convert(written, RuleEntry)
            rule = _rule(f"rule {number} ({entry.type})", entry, file)
            for topic in dict.fromkeys([entry.topic] if isinstance(entry.topic, str) else entry.topic or [""]):
                if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
                    raise ValueError(f"{text.shown(topic)} is not the name of a topic")
                rules.setdefault(topic, []).append(rule)
    return JsonMap(rules)


def _rule(label: str, entry: RuleEntry, file: MapFile) -> Rule:
    if (shape := _SHAPES.get(entry.type)) is None:
        raise ValueError(f"`{entry.type}` is not a type of input. {suggestion(entry.type, _SHAPES)}")
    described = inspect.type_info(shape)
    assert isinstance(described, inspect.StructType)
    targets = {target.encode_name: target for target in described.fields}
    fields = []
    for name, written in entry.fields.items():
        if name not in targets:
            raise ValueError(f"{entry.type} has no field `{name}`. {suggestion(name, targets)}")
        with _within(f"`{name}`"):
            if not isinstance(written, str | dict):
                raise ValueError("give a path in quotes, or a constant as { value = ... }")
            field = FieldEntry(written) if isinstance(written, str) else convert(written, FieldEntry)
            fields.append(Field(targets[name], field, file))
    if missing := [f"`{name}`" for name, target in targets.items() if target.required and name not in entry.fields]:
        raise ValueError(f"{entry.type} needs {', '.join(missing)} in its `fields`")
    with _within("`where`"):
        listed = entry.where if isinstance(entry.where, list) else [entry.where]
        return Rule(label, shape, [Condition(convert(each, ConditionEntry)) for each in listed], fields)
