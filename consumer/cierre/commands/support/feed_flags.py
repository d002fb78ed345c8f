"""The flags that `cierre import` and `cierre feed fix` share."""

from typing import Annotated
from zoneinfo import ZoneInfo

from cierre.commands.support.flags import flag
from cierre.errors import CierreError

FixCodes = Annotated[
    list[str] | None, flag("--code", "What a value means, as 856:101=trade or Flag:LRGS=block. May be repeated.")
]
FixLocalTags = Annotated[
    list[str] | None, flag("--local-tag", "A FIX tag whose times are in --time-zone: 273, the default, or 60.")
]


def parse_zone(name: str) -> ZoneInfo:
    from cierre.rules.calendar import time_zone

    try:
        return time_zone(name)
    except (KeyError, ValueError, OSError):
        raise CierreError(f"{name!r} is not a time zone. Try America/New_York or UTC.") from None
