"""What `cierre demo` does: servers, a worker, the sample, a subscriber, and then a day that needs a person."""

import asyncio
import datetime as dt
import os
import shlex
import subprocess
import sys
import tempfile
import time
import webbrowser
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path

from msgspec.structs import replace

import cierre_schemas as schemas
from cierre.commands.support.demo_tables import show, show_attention
from cierre.commands.support.event_loop import open_log, run_async
from cierre.commands.support.terminal import say
from cierre.config.loading import SECRET_VARIABLE, Config, load_config
from cierre.desk.deployment import Deployment
from cierre.desk.publishing import Publisher
from cierre.desk.subscriber import Subscriber
from cierre.dev_servers.kafka_server import KafkaServer, missing_tools
from cierre.dev_servers.process import HOST, die_with_parent, free_port
from cierre.dev_servers.redis_server import RedisServer, redis_binary
from cierre.engine.state.standing import Standing
from cierre.errors import CierreError
from cierre.recordings import reading
from cierre.recordings.replaying import replay
from cierre.recordings.sample import DAYS, sample
from cierre.rules.calendar import DAY, MEXICO_CITY
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.kafka.topics import create_topics
from cierre_schemas import Input, Output

WAIT_SECONDS = 120
OPEN_DAY = DAYS[-1] + DAY
CLOSES = {"AMX B": "17.21", "WALMEX *": "62.48", "BIMBO A": "51.95"}
#: The share whose close never comes, and the close that the user is invited to send.
WITHHELD = "ALSEA *"
WITHHELD_CLOSE = "46.80"
CHALLENGED = "WAL SP25"


def _at(hour: int, minute: int) -> dt.datetime:
    return dt.datetime.combine(OPEN_DAY, dt.time(hour, minute), MEXICO_CITY)


def _unfinished_day() -> list[Input]:
    """The day after the sample, up to 15:40. It trades as the day before did, but one close never comes."""
    messages: list[Input] = []
    for message in sample():
        if message.ts.date() == DAYS[-1] and isinstance(message, schemas.Trade | schemas.Quote):
            messages.append(replace(message, ts=message.ts + DAY))
        elif message.ts.date() == DAYS[-1] and isinstance(message, schemas.RateCurve):
            messages.append(replace(message, ts=message.ts + DAY, date=OPEN_DAY))
    return [
        *messages,
        *(schemas.ClosePrice(_at(15, 2), name, OPEN_DAY, Decimal(close)) for name, close in CLOSES.items()),
        schemas.PriceChallenge(_at(15, 25), CHALLENGED, OPEN_DAY, "Out of line with the share's close"),
        schemas.Clock(_at(15, 40)),
    ]


async def _publish_unfinished_day(kafka: KafkaSettings, config: Config) -> list[Standing]:
    async with open_log(kafka) as log:
        await Publisher(log, config.rules).publish(reading.read([_unfinished_day()]), end_day=False)
        deployment = Deployment(log)
        deadline = time.monotonic() + WAIT_SECONDS
        while (await deployment.backlog()).records and time.monotonic() < deadline:
            await asyncio.sleep(0.2)
        await deployment.refresh()
        return list(deployment.standings.values())


def _commands_to_try(kafka: KafkaSettings) -> list[str]:
    program = sys.argv[0] if Path(sys.argv[0]).name == "cierre" else "cierre"
    date = str(OPEN_DAY)
    close = ["close-price", "--underlying", WITHHELD, "--date", date, "--price", WITHHELD_CLOSE]
    override = ["price-override", "--symbol", CHALLENGED, "--date", date, "--reason", "Upheld"]
    commands = (
        ["status"],
        ["send", *close, "--at", _at(15, 41).isoformat()],
        ["send", *override, "--at", _at(15, 42).isoformat()],
    )
    return [shlex.join([program, *command, "--kafka", kafka.servers]) for command in commands]


async def _publish_and_receive(
    kafka: KafkaSettings, config: Config, count: int, worker: subprocess.Popen[bytes]
) -> list[Output]:
    async with open_log(kafka) as log:
        await Publisher(log, config.rules).publish(reading.read([sample()]))
        subscriber = Subscriber(log, backlog=10 * count)
        deadline = time.monotonic() + WAIT_SECONDS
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
        http = f"{HOST}:{free_port()}"
        log_file = folder / "worker.log"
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
            env={
                name: value
                for name, value in os.environ.items()
                if not name.startswith("CIERRE_") or name == SECRET_VARIABLE
            },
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
        standings = run_async(_publish_unfinished_day(kafka, config))
        show_attention(f"One more day, {OPEN_DAY}, has reached 15:40. What needs attention", standings)
        if interactive:
            print("Put it right from another terminal, and watch the board:")
            print(*(f"  {command}" for command in _commands_to_try(kafka)), "", sep="\n")
            print(f"The board is at http://{http}/   (Ctrl-C stops everything)")
            if sys.platform == "darwin" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
                webbrowser.open(f"http://{http}/")
            worker.wait()
