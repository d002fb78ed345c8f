"""What `cierre demo` does and shows."""

import asyncio
import os
import subprocess
import sys
import tempfile
import time
import webbrowser
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

import cierre_schemas as schemas
from cierre.commands.service import open_log, run_async
from cierre.commands.terminal import say
from cierre.errors import CierreError
from cierre.files import recording
from cierre.files.config import SECRET_VARIABLE, Config, load_config
from cierre.files.replaying import replay
from cierre.files.sample import sample
from cierre.files.tables import summary
from cierre.local.kafka_server import KafkaServer, missing_tools
from cierre.local.process import HOST, die_with_parent, free_port
from cierre.local.redis_server import RedisServer, redis_binary
from cierre.streaming.connection import KafkaSettings
from cierre.streaming.publishing import Publisher
from cierre.streaming.subscriber import Subscriber
from cierre.streaming.topics import create_topics
from cierre_schemas import Output

WAIT_SECONDS = 120


def _table(title: str, columns: str, rows: list[tuple[object, ...]]) -> Table:
    table = Table(
        *columns.split(","),
        title=title,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        padding=(0, 1, 0, 0),
        show_edge=False,
    )
    for row in rows:
        table.add_row(*("" if cell is None else str(cell) for cell in row))
    return table


def show(outputs: list[Output]) -> None:
    """A few of each kind of output: all of them are about a thousand lines."""
    outputs = sorted(outputs, key=lambda output: (output.ts, output.underlying or ""))
    seen: Counter[object] = Counter()

    def is_example(*kind: object, most: int = 2) -> bool:
        seen[kind] += 1
        return seen[kind] <= most

    prices: list[tuple[object, ...]] = [
        (p.date, p.symbol, "none" if p.price is None else p.price, p.method, p.status, p.revision)
        for p in outputs
        if isinstance(p, schemas.SettlementPrice)
        and p.status == "final"
        and is_example(p.method, p.kind == "future", p.revision)
    ]
    listings: list[tuple[object, ...]] = [
        (n.first_day, n.symbol, n.kind, n.strike, n.expiry, n.reason)
        for n in outputs
        if isinstance(n, schemas.Listing) and is_example(n.reason, n.first_day, n.kind == "future")
    ]
    notices: list[tuple[object, ...]] = [
        (n.date, n.symbol, n.account, n.role, n.quantity, n.reason, n.delivery_date)
        for n in outputs
        if isinstance(n, schemas.ExerciseNotice)
    ]
    others: list[tuple[object, ...]] = [
        (o.__struct_config__.tag, getattr(o, "symbol", None), summary(o))
        for o in outputs
        if isinstance(o, schemas.Adjustment | schemas.Delivery | schemas.CashFlow | schemas.Alert | schemas.Reject)
        and is_example(type(o), most=1)
    ]
    console = Console(markup=False, highlight=False)
    for title, columns, rows in (
        ("Settlement prices (examples of each method)", "day,series,price,method,status,revision", prices),
        ("Listings (examples)", "first day,series,kind,strike,expiry,reason", listings),
        ("Exercise notices", "day,series,account,role,contracts,reason,delivery", notices),
        ("One of each of the rest", "type,series,what", others),
    ):
        console.print(_table(title, columns, rows), "")


async def _publish_and_receive(
    kafka: KafkaSettings, config: Config, count: int, worker: subprocess.Popen[bytes]
) -> list[Output]:
    async with open_log(kafka) as log:
        await Publisher(log, config.rules).publish(recording.read([sample()]))
        subscriber, deadline = Subscriber(log, backlog=10 * count), time.monotonic() + WAIT_SECONDS
        received: list[bytes] = []
        while len(received) < count and worker.poll() is None and time.monotonic() < deadline:
            received += await subscriber.catch_up()
            await asyncio.sleep(0.2)
    return [schemas.decode_output(value) for value in received]


def _missing() -> str | None:
    try:
        redis_binary()
    except CierreError as error:
        return str(error)
    return missing_tools()


def demonstrate(config_file: Path | None, interactive: bool) -> None:
    config = load_config(config_file)
    say("Replaying the generated sample (the first run compiles the option tree) ...")
    expected = replay(sample(), config=config)
    if problem := _missing():
        show(expected)
        print(f"That was the sample replayed in-process, with no Kafka, Redis or board.\n{problem}")
        return
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cierre-")))
        say("Starting Kafka, Redis and a worker ...")
        redis = stack.enter_context(RedisServer(folder / "redis"))
        kafka = KafkaSettings(stack.enter_context(KafkaServer(folder / "kafka")).address)
        run_async(create_topics(kafka, partitions=4))
        http, log_file = f"{HOST}:{free_port()}", folder / "worker.log"
        flags = ["--kafka", kafka.servers, "--redis", redis.url, "--clock", "feed", "--http", http]
        worker = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "cierre",
                "run",
                *flags,
                *(["--config", str(config_file)] if config_file else []),
            ],
            # The user's settings for a real deployment must not reach this one.
            env={k: v for k, v in os.environ.items() if not k.startswith("CIERRE_") or k == SECRET_VARIABLE},
            stderr=stack.enter_context(log_file.open("wb")),
            start_new_session=True,
            preexec_fn=die_with_parent,
        )
        stack.callback(worker.wait)
        stack.callback(worker.terminate)
        received = run_async(_publish_and_receive(kafka, config, len(expected), worker))
        if len(received) < len(expected):
            raise CierreError(f"The worker did not finish. It last said: {log_file.read_text().strip()[-300:]}")
        show(received)
        print(f"A subscriber received {len(received)} messages from Kafka; replaying the sample gives {len(expected)}.")
        if interactive:
            print(f"The board is at http://{http}/   (Ctrl-C stops everything)")
            if sys.platform == "darwin" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
                webbrowser.open(f"http://{http}/")
            worker.wait()
