"""The whole market as the board shows it: outputs from Kafka and windows from Redis, whichever worker made them."""

import asyncio
import datetime as dt
import time
from collections import defaultdict, deque
from typing import Any

import msgspec
from redis import exceptions

import cierre_schemas as schemas
from cierre.reports.bulletin import bulletin_order
from cierre.reports.explanation import explain
from cierre.reports.tables import summary
from cierre.streaming.kafka.log import KafkaLog
from cierre.streaming.log import LogError, input_partitions
from cierre.streaming.subscriber import Subscriber, output_partitions
from cierre.streaming.worker import Worker
from cierre_schemas import Output, SettlementPrice
from cierre_schemas.windows import Window, windows_key

BACKLOG_OFFSETS = 30_000
DAYS_KEPT = 5
EVENTS_KEPT = 100
CHART_POINTS_MAX = 120
FRESH_SECONDS = 1.0
KAFKA_SECONDS = 8
FEEDS = ("listings", "exercise-notices", "alerts", "rejects")


class MarketView:
    """Reads only when a page asks, so a board that nobody watches costs nothing."""

    def __init__(self, worker: Worker, show_accounts: bool) -> None:
        self._worker, self._show_accounts = worker, show_accounts
        self._log = KafkaLog(worker.kafka, worker.counts, worker.cluster)
        partitions = [
            partition
            for partition in output_partitions(self._log)
            if partition.topic not in ("obligations", "positions")
        ]
        self._subscriber = Subscriber(self._log, BACKLOG_OFFSETS, partitions)
        self._prices: dict[str, dict[dt.date, dict[str, SettlementPrice]]] = defaultdict(dict)
        self._events: dict[tuple[str | None, str], deque[dict[str, Any]]] = defaultdict(
            lambda: deque(maxlen=EVENTS_KEPT)
        )
        self._lag: int | None = None
        self._problem: str | None = None
        self._read_at = 0.0
        self._reading: asyncio.Task[None] | None = None

    async def close(self) -> None:
        if self._reading:
            self._reading.cancel()
        await self._log.close()

    async def _refresh(self) -> None:
        """One read at a time serves every page, and none waits long for a broker that is away."""
        if (self._reading is None or self._reading.done()) and time.monotonic() - self._read_at > FRESH_SECONDS:
            self._reading = asyncio.create_task(self._read())
        if self._reading and (await asyncio.wait([self._reading], timeout=KAFKA_SECONDS))[1]:
            self._lag, self._problem = None, "Kafka is slow to answer; what is shown may be old."

    async def _read(self) -> None:
        log = self._log
        try:
            for count, value in enumerate(await self._subscriber.catch_up()):
                self._take(value)
                if count % 500 == 499:
                    await asyncio.sleep(0)
            partitions = [
                partition for shard in range(log.partitions("trades")) for partition in input_partitions(shard)[1:]
            ]
            committed, ends = await log.committed(partitions), await log.ends(partitions)
            self._lag, self._problem = (
                sum(max(0, ends[partition] - committed.get(partition, 0)) for partition in partitions),
                None,
            )
        except LogError as error:
            self._lag, self._problem = None, f"{error}; what is shown may be old."
            await log.close()
        self._read_at = time.monotonic()

    def _take(self, value: bytes) -> None:
        try:
            output = schemas.decode_output(value)
        except msgspec.DecodeError:  # From a newer release, or not from Cierre.
            return
        if isinstance(output, SettlementPrice):
            days = self._prices[output.underlying]
            days.setdefault(output.date, {})[output.symbol] = output
            if len(days) > DAYS_KEPT:
                del days[min(days)]
        else:
            self._events[output.underlying or None, schemas.TOPIC_OF[type(output)]].append(self._event(output))

    def _event(self, output: Output) -> dict[str, Any]:
        event = {"ts": output.ts, "symbol": getattr(output, "symbol", None), "what": summary(output)}
        if self._show_accounts:
            # A rejected record may hold an account anywhere in its text.
            return event | {
                "account": getattr(output, "account", None),
                "record": getattr(output, "record", "")[:300],
            }
        return event

    async def _windows(self, underlying: str) -> list[dict[str, Any]] | None:
        try:
            fields = await self._worker.redis.hgetall(windows_key(self._worker.kafka.prefix, underlying))
            windows = [msgspec.json.decode(value, type=Window) for name, value in fields.items() if name != b"stamp"]
        except (exceptions.RedisError, OSError, msgspec.DecodeError):
            return None
        return [
            msgspec.structs.asdict(window)
            | {
                "trades": len(window.trades),
                "chart": [
                    (time, price) for time, price, *_ in window.trades[:: 1 + len(window.trades) // CHART_POINTS_MAX]
                ],
            }
            for window in sorted(windows, key=lambda window: (not window.trades, window.expiry, window.symbol))
        ]

    async def page(self, underlying: str | None, date: str | None) -> dict[str, Any]:
        await self._refresh()
        names = sorted({contract.underlying for contract in self._worker.context.config.rules.classes.values()})
        if underlying not in names:
            underlying = max(
                names, key=lambda name: len(self._events[name, "exercise-notices"]) + len(self._prices[name])
            )
        days = self._prices[underlying]
        shown = next((day for day in days if str(day) == date), max(days, default=None))
        prices = sorted(days[shown].values(), key=bulletin_order) if shown else []
        return {
            "underlyings": names,
            "underlying": underlying,
            "dates": sorted(days),
            "date": shown,
            "lag": self._lag,
            "problem": self._problem,
            "show_accounts": self._show_accounts,
            "windows": await self._windows(underlying),
            "prices": [
                msgspec.structs.asdict(price) | {"inputs": None, "volatility": price.inputs.volatility}
                for price in prices
            ],
            **{feed: [*self._events[None, feed], *self._events[underlying, feed]][::-1] for feed in FEEDS},
        }

    def working(self, underlying: str, date: str, symbol: str) -> list[str] | None:
        for day, prices in self._prices.get(underlying, {}).items():
            if str(day) == date and symbol in prices:
                return explain(prices[symbol], run_tree=False)
        return None
