"""A share's last five minutes, from Redis, whichever worker wrote them."""

from typing import Any, cast

import msgspec
from redis import exceptions

from cierre.streaming.redis.scripts import is_forbidden
from cierre.streaming.worker import Worker
from cierre_schemas.windows import WindowTotals, totals_key, trades_key

CHART_POINTS_MAX = 120
#: For each sorted set, a JSON list of evenly spaced trades.
_SAMPLES = """
local samples = {}
for i, key in ipairs(KEYS) do
    local count, trades = redis.call('ZCARD', key), {}
    for rank = 0, count - 1, 1 + math.floor(count / ARGV[1]) do
        trades[#trades + 1] = redis.call('ZRANGE', key, rank, rank)[1]
    end
    samples[i] = '[' .. table.concat(trades, ',') .. ']'
end
return samples
"""


async def windows_stamps(worker: Worker, underlying: str) -> tuple[bytes | None, bytes | None]:
    """Those of the totals and of the sorted sets. Each is empty if there is none; None if Redis cannot be read."""
    try:
        keys = totals_key(worker.kafka.prefix, underlying), trades_key(worker.kafka.prefix, underlying)
        totals, sets = [cast(bytes, await worker.redis.hget(key, "stamp") or b"") for key in keys]
    except (exceptions.RedisError, OSError):
        return None, None
    return totals, sets


async def read_windows(worker: Worker, underlying: str) -> list[dict[str, Any]] | None:
    """The share's windows, those with trades first. None if Redis cannot be read."""
    try:
        fields = await worker.redis.hgetall(totals_key(worker.kafka.prefix, underlying))
        every = [msgspec.json.decode(value, type=WindowTotals) for name, value in fields.items() if name != b"stamp"]
        charts = await _charts(worker, underlying, [each.symbol for each in every if each.trade_count])
    except (exceptions.RedisError, OSError, msgspec.DecodeError):
        return None
    rows = [
        msgspec.structs.asdict(each) | {"trades": each.trade_count, "chart": charts.get(each.symbol, [])}
        for each in every
    ]
    return sorted(rows, key=lambda row: (not row["trades"], row["expiry"], row["symbol"]))


async def _charts(worker: Worker, underlying: str, symbols: list[str]) -> dict[str, list[object]]:
    """Each series' points, as a time and a price. There are none for a Redis user who may not read sorted sets."""
    keys = [trades_key(worker.kafka.prefix, underlying, symbol) for symbol in symbols]
    try:
        samples = await worker.redis.register_script(_SAMPLES)(keys, [CHART_POINTS_MAX]) if keys else []
    except exceptions.ResponseError as error:
        if not is_forbidden(error):
            raise
        return {}
    trades = map(msgspec.json.decode, samples)
    return {symbol: [each[:2] for each in own] for symbol, own in zip(symbols, trades, strict=True)}
