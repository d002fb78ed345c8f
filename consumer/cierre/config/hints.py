"""What a configuration could have said, where it said something unknown."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

from msgspec import inspect

_FAULT = re.compile(
    r"(?:Object contains unknown field `(?P<key>.*?)`|Invalid enum value .*?)(?: - at `\$(?P<path>[^`]*)`)?", re.DOTALL
)


def _type_at(shape: object, path: str) -> inspect.Type:
    found = inspect.type_info(shape)
    for step in re.findall(r"\w+", path):
        if isinstance(found, inspect.StructType):
            found = next(field.type for field in found.fields if field.encode_name == step)
        elif isinstance(found, inspect.CollectionType):
            found = found.item_type
    return found


def hint(fault: str, shape: object, other_keys: Sequence[str] = ()) -> str:
    """What to add to msgspec's complaint about `shape`. `other_keys` may stand beside its own fields."""
    if not (match := _FAULT.fullmatch(fault)):
        return ""
    found = _type_at(shape, match["path"] or "")
    if isinstance(found, inspect.LiteralType):
        return f". It is one of {', '.join(map(repr, found.values))}"
    if not isinstance(found, inspect.StructType):
        return ""
    keys = sorted([*(field.encode_name for field in found.fields), *(() if match["path"] else other_keys)])
    if close := get_close_matches(match["key"].lower(), keys, 1, 0.7):
        return f". Did you mean `{close[0]}`?"
    return f". The keys there are {', '.join(keys)}"
