"""The least that a live window can cost: a loop that reads trades, sums them by series and writes the sums to Redis.

It keeps no trade, drops none from its sums, and commits nothing. Its arguments are Kafka, the topic and Redis.
"""

import sys
from collections import defaultdict

import msgspec
import uvloop
from aiokafka import AIOKafkaConsumer
from redis.asyncio import Redis


class Trade(msgspec.Struct, gc=False):
    symbol: str
    price: float
    quantity: int


async def main(kafka: str, topic: str, redis_url: str) -> None:
    decode = msgspec.json.Decoder(Trade, strict=False).decode
    redis = Redis.from_url(redis_url)
    sums: dict[str, list[float]] = defaultdict(lambda: [0.0, 0])
    async with AIOKafkaConsumer(topic, bootstrap_servers=kafka, auto_offset_reset="earliest") as consumer:
        while True:
            for partition, records in (await consumer.getmany(timeout_ms=1000)).items():
                for record in records:
                    trade = decode(record.value)
                    own = sums[trade.symbol]
                    own[0] += trade.price * trade.quantity
                    own[1] += trade.quantity
                stamp = {"offsets": {"trades": records[-1].offset + 1}}
                await redis.hset(
                    f"{topic}:{partition.partition}",
                    mapping={name: msgspec.json.encode(value) for name, value in (*sums.items(), ("stamp", stamp))},
                )


uvloop.run(main(*sys.argv[1:]))
