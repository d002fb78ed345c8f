"""Where a value lies in a record: `book.bids[0].px`, or `meta."a.b"` for a key with a dot in it."""

import re
from typing import Any, Final

#: The record has no such key. That may be a misspelling, which a null or a short list cannot be.
ABSENT: Final = object()
_QUOTED = r""""([^"]*)"|'([^']*)'"""
_STEP = re.compile(rf"""\[(-?[0-9]{{1,9}})\]|\[(?:{_QUOTED})\]|\.(?:{_QUOTED}|([^.\[\]"']+))""")


class Path:
    def __init__(self, text: str) -> None:
        self.text = text
        self._steps: list[str | int] = []
        rest = text.strip().removeprefix("$.")
        rest = rest if rest.startswith("[") else f".{rest}"
        at = 0
        while at < len(rest):
            if not (match := _STEP.match(rest, at)):
                raise ValueError(f'{text!r} is not a path such as book.bids[0].px, or meta."a.b" for a key with a dot')
            self._steps.append(int(match[1]) if match[1] else match[match.lastindex or 0])
            at = match.end()

    def find(self, value: Any) -> Any:
        """The value at this path. ABSENT if a key is lacking, and None past a null or a list that is too short."""
        for step in self._steps:
            if type(value) is dict:
                value = value.get(step, ABSENT)
            elif type(value) is list and isinstance(step, int):
                value = value[step] if -len(value) <= step < len(value) else None
            else:
                return None if value is None else ABSENT
        return value
