"""The limit: aiokafka's consumer and msgspec, reading, decoding and summing. It publishes nothing."""

import gc

import uvloop
from aiokafka import AIOKafkaConsumer

from benchmarks.peers import ticks


async def main() -> None:
    stopwatch = ticks.Stopwatch()
    turnover = 0.0
    volume = 0
    async with AIOKafkaConsumer(ticks.INPUT, bootstrap_servers=ticks.KAFKA, auto_offset_reset="earliest") as consumer:
        gc.freeze()
        gc.set_threshold(100_000, 20, 20)
        while not stopwatch.done:
            for records in (await consumer.getmany(timeout_ms=100)).values():
                for record in records:
                    trade = ticks.decode(record.value)
                    turnover += trade.price * trade.quantity
                    volume += trade.quantity
                stopwatch.count(len(records))


uvloop.run(main())
