"""Reads a TOML configuration and lays it over the built-in classes."""

import datetime as dt
import os
import re
import tomllib
from decimal import Decimal
from functools import cache
from hashlib import pbkdf2_hmac
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from cierre import text
from cierre.config.hints import hint
from cierre.errors import CierreError
from cierre.rules.calendar import Calendar
from cierre.rules.symbols import name_key, tidy
from cierre.rules.terms import ContractClass, Hours, Rules, SessionChange, Terms

CONFIG_VERSION = 1
CONFIG_BYTES_MAX = 1 << 20
SECRET_VARIABLE = "CIERRE_ASSIGNMENT_SECRET"
#: Anyone can foresee assignments that are drawn with this. It serves replays and trials.
PUBLIC_SECRET = "cierre"

Shape = TypeVar("Shape")


@cache
def secret_fingerprint(secret: bytes) -> str:
    """Tells two assignment secrets apart, and is slow enough not to give a good one away."""
    return pbkdf2_hmac("sha256", secret, b"cierre assignment secret", 200_000, 8).hex()


class Config(Struct, frozen=True):
    rules: Rules
    secret: bytes
    earlier_secrets: tuple[bytes, ...] = ()
    #: Whether a file said anything of the rules, and not only of secrets.
    sets_rules: bool = False

    def secret_with(self, fingerprint: str) -> bytes | None:
        known = (self.secret, *self.earlier_secrets, PUBLIC_SECRET.encode())
        return next((secret for secret in known if secret_fingerprint(secret) == fingerprint), None)

    def __repr__(self) -> str:
        return f"Config(classes={list(self.rules.classes)})"


class _File(Struct, forbid_unknown_fields=True):
    version: int = CONFIG_VERSION
    assignment_secret: str | None = None
    earlier_assignment_secrets: tuple[str, ...] = ()
    hours: Hours = msgspec.field(default_factory=Hours)
    sessions: tuple[SessionChange, ...] = ()
    aliases: dict[str, str] = {}
    defaults: dict[str, Any] = {}
    classes: dict[str, dict[str, Any]] = {}


class _Identity(Struct):
    underlying: str
    kind: Literal["future", "option"]


class _Change(Struct):
    start: dt.date = msgspec.field(name="from")


def load_config(path: str | os.PathLike[str] | None = None) -> Config:
    """The built-in classes, with the file at `path` laid over them."""
    builtin = _parse(files("cierre.config").joinpath("builtin.toml").read_text(encoding="utf-8"))
    try:
        given = _File() if path is None else _parse(_read(Path(path)))
        rules = _combine(builtin, given)
    except OSError as error:
        raise CierreError(f"Cannot read the configuration {path}: {error.strerror}. Check --config.") from None
    except (ValueError, RecursionError) as error:
        fault = str(error) if str(error).endswith("?") else f"{error}."
        raise CierreError(f"{path}: {fault} `cierre example-config` prints a valid configuration.") from None
    secret = os.environ.get(SECRET_VARIABLE) or given.assignment_secret or PUBLIC_SECRET
    sets_rules = replace(given, assignment_secret=None, earlier_assignment_secrets=()) != _File()
    return Config(rules, os.fsencode(secret), tuple(map(str.encode, given.earlier_assignment_secrets)), sets_rules)


def _read(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(CONFIG_BYTES_MAX + 1)
    if len(data) > CONFIG_BYTES_MAX:
        raise ValueError(f"a configuration holds {CONFIG_BYTES_MAX} bytes at most")
    return "\n".join(text.decode(data, str(path)).splitlines())


def _parse(source: str) -> _File:
    document = tomllib.loads(source, parse_float=Decimal)
    if document.get("version", CONFIG_VERSION) != CONFIG_VERSION:
        raise ValueError(f"this release reads version {CONFIG_VERSION}, not {document['version']!r}")
    return _convert(document, _File, "")


def _convert(value: object, shape: type[Shape], where: str, other_keys: tuple[str, ...] = ()) -> Shape:
    try:
        return msgspec.convert(value, shape)
    except msgspec.ValidationError as error:
        raise ValueError(where + str(error).replace("$.", "") + hint(str(error), shape, other_keys)) from None


def _combine(builtin: _File, given: _File) -> Rules:
    classes: dict[str, ContractClass] = {}
    aliases = {name_key(alias): tidy(name) for alias, name in (builtin.aliases | given.aliases).items()}
    changed = {tidy(code): entry for code, entry in given.classes.items()}
    owners: dict[tuple[str, str], str] = {}
    for code in [*builtin.classes, *(code for code in changed if code not in builtin.classes)]:
        if not re.fullmatch(r"[A-Z0-9&]{1,8}", code):
            raise ValueError(f"the class code {code!r} must be 1 to 8 letters or digits")
        layers = [builtin.defaults, builtin.classes.get(code, {}), given.defaults, changed.get(code, {})]
        classes[code] = contract = _build_class(code, layers, aliases)
        if (other := owners.setdefault((contract.underlying, contract.kind), code)) != code:
            raise ValueError(f"{other} and {code} are both {contract.kind}s on {contract.underlying}: keep one")
    if unknown := set(aliases.values()) - {contract.underlying for contract in classes.values()}:
        raise ValueError(f"an alias points to {min(unknown)}, on which there is no class")
    calendar = Calendar(given.hours, given.sessions)
    for session in given.sessions:
        calendar.check_hours(session)
    return Rules(given.hours, given.sessions, dict(sorted(classes.items())), aliases)


def _build_class(code: str, layers: list[dict[str, Any]], aliases: dict[str, str]) -> ContractClass:
    where = f"class {code}: "
    values = {key: value for layer in layers for key, value in layer.items() if key != "changes"}
    identity = _convert(values, _Identity, where)
    del values["underlying"], values["kind"]
    if not re.fullmatch(r"[\w&*.\- ]{1,40}", name := tidy(identity.underlying)):
        raise ValueError(f"{where}`underlying` must be 1 to 40 letters, digits, spaces or & * . -: {name!r}")
    changes = [
        (_convert(change, _Change, where).start, change)
        for layer in layers
        for change in _convert(layer.get("changes", []), list[dict[str, Any]], where)
    ]
    terms = [(dt.date.min, _convert(values, Terms, where, ("underlying", "kind", "changes")))]
    for start, change in sorted(changes, key=lambda dated: dated[0]):
        values |= {key: value for key, value in change.items() if key != "from"}
        terms.append((start, _convert(values, Terms, f"class {code} from {start}: ", ("from",))))
    return ContractClass(aliases.setdefault(name_key(name), name), identity.kind, tuple(terms))
