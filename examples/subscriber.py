import asyncio
import sys

from aiokafka import AIOKafkaConsumer

from cierre_schemas import SettlementPrice, decode_output


async def main(servers: str = "127.0.0.1:9092", prefix: str = "mexder") -> None:
    options = {"bootstrap_servers": servers, "isolation_level": "read_committed", "auto_offset_reset": "earliest"}
    finals: dict[object, tuple[object, str]] = {}  # The price and method that stand. A price of None is no price.
    async with AIOKafkaConsumer(f"{prefix}.settlement-prices", **options) as consumer:
        async for record in consumer:
            if isinstance(new := decode_output(record.value), SettlementPrice):
                was, _ = finals.get(key := (new.symbol, new.expiry, new.date), (None, ""))  # The last one stands.
                finals[key] = now, how = (new.price, new.method) if new.status == "final" else (None, "challenged")
                if new.status == "final" or was is not None:  # A challenge makes a final price preliminary again.
                    print(new.date, new.symbol, now, how, *([] if was in (None, now) else ["was", was]), flush=True)


asyncio.run(main(*sys.argv[1:]))
