import asyncio
import sys

from aiokafka import AIOKafkaConsumer

from cierre_schemas import SettlementPrice, decode_output


async def main(servers: str = "127.0.0.1:9092", prefix: str = "mexder") -> None:
    options = {"bootstrap_servers": servers, "isolation_level": "read_committed", "auto_offset_reset": "earliest"}
    async with AIOKafkaConsumer(f"{prefix}.settlement-prices", **options) as consumer:
        async for record in consumer:
            price = decode_output(record.value)
            if isinstance(price, SettlementPrice) and price.status == "final":
                print(price.date, price.symbol, price.price, price.method, flush=True)


asyncio.run(main(*sys.argv[1:]))
