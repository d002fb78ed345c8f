"""The flags of `cierre send`, and their help, made from the structs of the input messages."""

import datetime as dt
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from typing import NamedTuple

import msgspec
from msgspec import inspect

from cierre.errors import CierreError
from cierre.text import shown
from cierre_schemas import INPUT_TOPICS

#: The input messages, by the name that the command takes.
TYPES = {
    str(shape.__struct_config__.tag).replace("_", "-"): shape for shapes in INPUT_TOPICS.values() for shape in shapes
}
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


class Flag(NamedTuple):
    field: str
    type: inspect.Type
    required: bool
    help: str

    @property
    def name(self) -> str:
        return f"--{self.field.replace('_', '-')}"

    @property
    def takes(self) -> str:
        match self.type:
            case inspect.LiteralType(values):
                return "|".join(map(str, values))
            case inspect.ListType(inspect.TupleType()):
                return "DAYS=RATE,..."
            case inspect.ListType():
                return "NUMBER,..."
            case inspect.StrType(pattern=pattern):
                return "HH:MM" if pattern else "TEXT"
        kinds = {inspect.DateType: "YYYY-MM-DD", inspect.BoolType: "[true|false]", inspect.IntType: "INTEGER"}
        return kinds.get(type(self.type), "NUMBER")


def _closest(word: str, known: Iterable[str]) -> str:
    return "".join(f" Did you mean {each}?" for each in get_close_matches(word, list(known), 1))


def type_named(word: str) -> str:
    if (name := word.lower().replace("_", "-")) not in TYPES:
        raise CierreError(f"{shown(word)} is not a message.{_closest(name, TYPES)} `cierre send --help` lists them.")
    return name


def flags_of(name: str) -> dict[str, Flag]:
    info = inspect.type_info(TYPES[name])
    flags = []
    assert isinstance(info, inspect.StructType)
    for field in info.fields[1:]:  # The first is `ts`, which --at gives.
        assert isinstance(field.type, inspect.Metadata) and field.type.extra_json_schema, "each field is described"
        kind = field.type.type
        kind = kind.types[0] if isinstance(kind, inspect.UnionType) else kind
        flags.append(Flag(field.encode_name, kind, field.required, field.type.extra_json_schema["description"]))
    return {flag.name: flag for flag in flags}


def _items(text: str) -> list[object]:
    """Reads a list: `15,16` or `28=0.07,91=0.08`; or the same as JSON."""
    if text.lstrip().startswith("["):
        return msgspec.json.Decoder(list[object], float_hook=str).decode(text)
    parts = [re.split(r"\s*[=:]\s*", item.strip()) for item in text.split(",")]
    return [each[0] if len(each) == 1 else [int(each[0]), *each[1:]] for each in parts]


def _value(flag: Flag, text: str) -> object:
    try:
        match flag.type:
            case inspect.BoolType():
                return _TRUTHS[text.lower()]
            case inspect.IntType():
                return int(text)
            case inspect.DateType():
                return dt.date.fromisoformat(text)
            case inspect.LiteralType(values):
                return values[values.index(text.lower().replace("-", "_"))]
            case inspect.ListType():
                return _items(text)
        text.encode()  # Bytes of the command line that are not UTF-8 arrive as surrogates.
    except (KeyError, ValueError, RecursionError):
        raise CierreError(f"{flag.name} takes {flag.takes}, not {shown(text)}.") from None
    return text


def fields_from(name: str, arguments: Sequence[str], other_flags: Iterable[str]) -> dict[str, object]:
    """The message's fields. `other_flags` are the command's own, which a misspelt flag may have been meant for."""
    flags = flags_of(name)
    rest = list(arguments)
    fields = dict[str, object]()
    while rest:
        word, text = _split(rest.pop(0), flags)
        if not (flag := flags.get(word.replace("_", "-"))):
            hint = _closest(word, [*flags, *other_flags])
            raise CierreError(f"{name} has no flag {shown(word)}.{hint} `cierre send {name} --help` lists them.")
        value = _value(flag, _take_text(flag, rest) if text is None else text)
        fields[flag.field] = _joined(flag, fields.get(flag.field), value)
    if absent := [flag.name for flag in flags.values() if flag.required and flag.field not in fields]:
        raise CierreError(f"{name} needs {', '.join(absent)}. `cierre send {name} --help` describes them.")
    return fields


def _split(argument: str, flags: dict[str, Flag]) -> tuple[str, str | None]:
    """An argument's flag, and its value if it holds one: `--price=16` does, and so does `--no-closed`."""
    if not argument.startswith("--"):
        raise CierreError(f"{shown(argument)} follows no flag. Put quotes around a value that has spaces.")
    word, equals, text = argument.partition("=")
    if equals:
        return word, text
    negated = flags.get(word.replace("--no-", "--", 1)) if word.startswith("--no-") else None
    if negated and isinstance(negated.type, inspect.BoolType):
        return negated.name, "false"
    return word, None


def _take_text(flag: Flag, rest: list[str]) -> str:
    """Takes the flag's value from the arguments that are left. A flag for yes or no needs none."""
    if rest and not re.fullmatch(r"--[\w-]+(=.*)?", rest[0], re.DOTALL):
        return rest.pop(0)
    if isinstance(flag.type, inspect.BoolType):
        return "true"
    raise CierreError(f"{flag.name} needs a value: {flag.takes}.")


def _joined(flag: Flag, known: object, value: object) -> object:
    """A field's value once its flag has been read again. Only a list's flag may be repeated."""
    if known is not None and not isinstance(known, list):
        raise CierreError(f"{flag.name} is given twice. Keep one.")
    return known + value if isinstance(known, list) and isinstance(value, list) else value


def _columns(rows: Iterable[tuple[str, str]]) -> Iterator[str]:
    for term, text in rows:
        yield from [f"  {term}"] if len(term) > 28 else []
        first = f"  {term if len(term) <= 28 else '':28}  "
        yield from textwrap.wrap(text, 100, initial_indent=first, subsequent_indent=" " * len(first))


def _described(name: str) -> str:
    return " ".join((TYPES[name].__doc__ or "").split())


def types_help() -> str:
    return "\n".join(["Types:", *_columns((name, _described(name)) for name in TYPES)])


def fields_help(name: str) -> str:
    flags = flags_of(name).values()
    rows = ((f"{flag.name} {flag.takes}", flag.help + "  [required]" * flag.required) for flag in flags)
    return "\n".join(
        [
            *(f"Usage: cierre send {name} [FIELDS] [OPTIONS]", ""),
            *textwrap.wrap(_described(name), 100, initial_indent="  ", subsequent_indent="  "),
            *(("", "Fields:") if flags else ()),
            *_columns(rows),
            *("", "The message's time is now, or --at. Its operator is your login name, or --operator."),
            "`cierre send --help` lists the other options.",
        ]
    )
