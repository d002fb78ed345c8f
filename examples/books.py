"""Keeps each account's cash and shares in SQLite, and keeps them right when the deployment is restored.

python books.py books.db 127.0.0.1:9092 mexder    reads the topics to their ends, and prints the books
python books.py books.db < outputs.jsonl          takes in outputs from a file instead
"""

import asyncio
import sqlite3
import sys
from collections import Counter, defaultdict
from collections.abc import AsyncIterator
from decimal import Decimal

from aiokafka import AIOKafkaConsumer

from cierre_schemas import Alert, CashFlow, Delivery, Output, decode_output


async def read(servers: str, prefix: str) -> AsyncIterator[bytes]:
    topics = f"{prefix}.alerts", f"{prefix}.obligations"
    options = {"bootstrap_servers": servers, "isolation_level": "read_committed", "auto_offset_reset": "earliest"}
    async with AIOKafkaConsumer(*topics, **options) as consumer:
        for partition, end in (await consumer.end_offsets(consumer.assignment())).items():
            while await consumer.position(partition) < end:
                for record in (await consumer.getmany(partition, timeout_ms=200)).get(partition, []):
                    yield record.value


def keep(database: sqlite3.Connection, value: bytes) -> str:
    """An id never names two contents, so one that is known is a repeat."""
    output_id = decode_output(value).id
    database.execute("INSERT OR IGNORE INTO outputs VALUES (?, ?)", (output_id, value))
    return output_id


def era_of(output_id: str) -> str:
    return output_id.partition("@")[2]


def place_of(output_id: str) -> tuple[tuple[str, str, str], tuple[str, int]]:
    """What an id counts, and how far: `cash_flow/WALMEX */2026-12-17/3@5f0c2a9e41d7` is the third of that day."""
    kind, underlying, date, serial = output_id.partition("@")[0].split("/")
    return (kind, underlying, era_of(output_id)), (date, int(serial))


def restored_alerts(outputs: dict[str, Output], era: str) -> list[Alert]:
    alerts = [each for each in outputs.values() if isinstance(each, Alert) and era_of(each.id) == era]
    notices = [each for each in alerts if each.code == "restored"]
    for each in alerts:
        if each.code == "restore_unchecked":
            print(f"warning: {each.message}", file=sys.stderr)
        elif each.counted_since:
            print(f"warning: a gap in {each.underlying} before {each.counted_since} would not show", file=sys.stderr)
    if era and not notices:
        sys.exit("The deployment was restored, and its `restored` alerts are missing.")
    return notices


def standing(outputs: dict[str, Output], era: str, notices: list[Alert]) -> list[CashFlow | Delivery]:
    """The obligations of this era, and those of earlier eras that its `restored` alerts let stand."""
    last = dict(place_of(each) for notice in notices for each in notice.stands_up_to or ())
    kept = []
    for output in outputs.values():
        if isinstance(output, CashFlow | Delivery):
            counter, place = place_of(output.id)
            if era_of(output.id) == era or place <= last.get(counter, ("", 0)):
                kept.append(output)
            else:
                print(f"void: {output.id}, {output.cash} for {output.account}", file=sys.stderr)
    return kept


def never_read(kept: list[CashFlow | Delivery], era: str, notice: Alert) -> int:
    """How many of one underlying's obligations from before the restore are missing."""
    places = [place_of(each.id) for each in kept if each.underlying == notice.underlying and era_of(each.id) != era]
    held = Counter(kind for (kind, _, _), (date, _) in places if date >= str(notice.counted_since or ""))
    return sum((notice.standing_counts or {}).get(kind, 0) - held[kind] for kind in ("cash_flow", "delivery"))


async def main(path: str, servers: str | None = None, prefix: str = "mexder") -> None:
    with sqlite3.connect(path) as database:
        database.execute("CREATE TABLE IF NOT EXISTS outputs (id TEXT PRIMARY KEY, value BLOB)")
        database.execute("CREATE TABLE IF NOT EXISTS deployment (one INTEGER PRIMARY KEY, era TEXT)")
        if servers:
            async for value in read(servers, prefix):  # All that one deployment publishes is of one era.
                database.execute("REPLACE INTO deployment VALUES (1, ?)", (era_of(keep(database, value)),))
        else:
            for line in sys.stdin.buffer:
                keep(database, line.strip())
    (era,) = database.execute("SELECT era FROM deployment").fetchone() or ("",)
    outputs = {key: decode_output(value) for key, value in database.execute("SELECT * FROM outputs")}
    books: dict[tuple[str, str, str], Decimal] = defaultdict(Decimal)
    notices = restored_alerts(outputs, era)
    for each in (kept := standing(outputs, era, notices)):
        due = str(each.value_date if isinstance(each, CashFlow) else each.delivery_date)
        books[due, each.account, "MXN"] += each.cash
        if isinstance(each, Delivery):
            books[due, each.account, each.security or each.underlying] += each.shares
    for key, amount in sorted(books.items()):
        print(*key, amount, sep="\t")
    if missing := {each.underlying: count for each in notices if (count := never_read(kept, era, each))}:
        sys.exit(f"These books lack obligations that were never read: {missing}. Use `cierre replay --earlier`.")


asyncio.run(main(*sys.argv[1:]))
