"""Prints a share's listed series and latest prices: python examples/latest_prices.py [SHARE [REDIS_URL [PREFIX]]]"""

import sys
from typing import cast

import msgspec
from redis import Redis

from cierre_schemas.series import ListedSeries, series_key


def main(underlying: str = "AMX B", url: str = "redis://127.0.0.1:6379", prefix: str = "mexder") -> None:
    key = series_key(prefix, underlying)
    with Redis.from_url(url) as redis:
        fields = cast(dict[bytes, bytes], redis.hgetall(key))
    if not fields:
        sys.exit(f"Redis has no {key}. Check the share's name, and that a worker has read a record of it.")
    # Every field is a symbol, apart from `stamp`, which is the worker's own.
    listed = [msgspec.json.decode(value, type=ListedSeries) for field, value in fields.items() if field != b"stamp"]
    for series in sorted(listed, key=lambda each: (each.expiry, each.kind, each.strike or 0)):
        # The exchange's own price has no status.
        price = f"{series.price} {series.price_status or 'official'} {series.date}"
        print(series.symbol, series.expiry, series.status, "no price" if series.price is None else price)


main(*sys.argv[1:])
