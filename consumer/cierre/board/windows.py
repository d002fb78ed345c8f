"""A share's last five minutes, from Redis, whichever worker wrote them."""

from typing import Any, cast

import msgspec
from redis import exceptions

from cierre.streaming.worker import Worker
from cierre_schemas.windows import Window, windows_key

CHART_POINTS_MAX = 120


async def windows_stamp(worker: Worker, underlying: str) -> bytes | None:
    """The hash's stamp, which changes whenever the windows do. Empty if it has none; None if Redis cannot be read."""
    try:
        return cast(bytes, await worker.redis.hget(windows_key(worker.kafka.prefix, underlying), "stamp") or b"")
    except (exceptions.RedisError, OSError):
        return None


async def read_windows(worker: Worker, underlying: str) -> list[dict[str, Any]] | None:
    """The share's windows, those with trades first. None if Redis cannot be read."""
    try:
        fields = await worker.redis.hgetall(windows_key(worker.kafka.prefix, underlying))
        # One at a time, since a busy window's trades are many and only a few are kept.
        rows = [_row(msgspec.json.decode(value, type=Window)) for name, value in fields.items() if name != b"stamp"]
    except (exceptions.RedisError, OSError, msgspec.DecodeError):
        return None
    return sorted(rows, key=lambda row: (not row["trades"], row["expiry"], row["symbol"]))


def _row(window: Window) -> dict[str, Any]:
    points = window.trades[:: 1 + len(window.trades) // CHART_POINTS_MAX]
    chart = [(time, price) for time, price, *_ in points]
    return msgspec.structs.asdict(window) | {"trades": len(window.trades), "chart": chart}
