"""Sends one day of América Móvil's futures: python examples/producer.py [SERVERS [PREFIX]]"""

import asyncio
import datetime as dt
import sys
from decimal import Decimal
from zoneinfo import ZoneInfo

from aiokafka import AIOKafkaProducer

from cierre_schemas import TOPIC_OF, Clock, ClosePrice, Input, RateCurve, Trade, encode

DAY = dt.date(2025, 6, 24)  # The day after the sample ends. It is past, so run the worker with --clock feed.


def at(time: str) -> dt.datetime:
    return dt.datetime.combine(DAY, dt.time.fromisoformat(time), ZoneInfo("America/Mexico_City"))


# The key is the underlying, never the symbol. Records of the whole market have none.
RECORDS: list[tuple[bytes | None, Input]] = [
    (None, RateCurve(at("07:00"), DAY, points=[(28, Decimal("0.08"))])),
    (b"AMX B", Trade(at("14:56"), trade_id="1", symbol="AXL SP25", price=Decimal("17.20"), quantity=10)),
    (b"AMX B", Trade(at("14:58"), trade_id="2", symbol="AXL SP25", price=Decimal("17.24"), quantity=30)),
    (b"AMX B", ClosePrice(at("15:02"), underlying="AMX B", date=DAY, price=Decimal("17.10"))),
    (None, Clock(at("17:30"))),  # Prices are final once time has passed 17:00.
]


async def main(servers: str = "127.0.0.1:9092", prefix: str = "mexder") -> None:
    # Idempotence keeps a retry from repeating or reordering records. aiokafka places keys with murmur2, as Cierre
    # expects. With librdkafka, set partitioner=murmur2_random.
    async with AIOKafkaProducer(bootstrap_servers=servers, enable_idempotence=True) as producer:
        for key, record in RECORDS:
            # Waiting keeps the order between topics, so that the clock cannot overtake a trade.
            await producer.send_and_wait(f"{prefix}.{TOPIC_OF[type(record)]}", encode(record), key)
    print(f"Sent {len(RECORDS)} records.")


asyncio.run(main(*sys.argv[1:]))
