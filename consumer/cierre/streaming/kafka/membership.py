"""Keeps a worker's place in the consumer group from a process of its own.

Loading or saving a large shard, or one garbage collection, can hold Python's lock for longer than a session. No thread
of the worker could send a heartbeat meanwhile. The child sends them, but only while the worker shows life.

The worker writes the child its settings, and then answers each ping with a line. The child writes lines of JSON.
"""

import asyncio
import json
import logging
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import structlog

from cierre.errors import CierreError
from cierre.streaming.kafka.cluster import Cluster
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.kafka.group import LEAVE_SECONDS, Member

#: A worker whose event loop has not come round for this long is stuck, however busy it is.
BUSY_SECONDS_MAX = 120
POLL_SECONDS = 0.05

logger = structlog.get_logger()


class Membership:
    """Calls `on_rebalance` when our share of the shards is in doubt, and `on_assigned` once it is known."""

    def __init__(
        self, cluster: Cluster, shards: int, on_rebalance: Callable[[], None], on_assigned: Callable[[set[int]], None]
    ) -> None:
        self._settings = cluster.settings
        self._shards = shards
        self._on_rebalance = on_rebalance
        self._on_assigned = on_assigned
        self._child: asyncio.subprocess.Process | None = None

    async def keep(self) -> None:
        """Joins the group, and stays in it until `leave`."""
        pipe = asyncio.subprocess.PIPE
        # In a session of its own, so that a terminal's signals reach only the worker.
        child = self._child = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, start_new_session=True
        )
        assert child.stdin and child.stdout
        # A copy, which leaves behind the worker's own source of tokens.
        child.stdin.write(pickle.dumps((replace(self._settings), self._shards)))
        async for line in child.stdout:
            match json.loads(line):
                case ["ping"] if not child.stdin.is_closing():
                    child.stdin.write(b"\n")
                case ["rebalance"]:
                    self._on_rebalance()
                case ["assigned", shards]:
                    self._on_assigned(set(shards))
                case ["log", level, fields]:
                    getattr(logger, level)(**fields)
                case ["error", message]:
                    raise CierreError(message)
        raise CierreError(
            f"The process that keeps this worker in its group ended with status {await child.wait()}. "
            "Start the worker again."
        )

    async def leave(self) -> None:
        """Hands the shards on at once."""
        if self._child and self._child.stdin:
            self._child.stdin.close()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._child.wait(), 2 * LEAVE_SECONDS)


def _tell(*message: object) -> None:
    with suppress(BrokenPipeError):
        os.write(sys.stdout.fileno(), json.dumps(message).encode() + b"\n")


def _forward_log(_: object, level: str, fields: Any) -> NoReturn:
    _tell("log", level, fields)
    raise structlog.DropEvent


class _Parent:
    """The worker, as the child sees it."""

    def __init__(self) -> None:
        self.gone = asyncio.Event()
        self._stat = Path(f"/proc/{os.getppid()}/stat")
        self._answered_at = time.monotonic()
        asyncio.get_running_loop().add_reader(sys.stdin, self._hear)

    def _hear(self) -> None:
        self._answered_at = time.monotonic()
        if not os.read(sys.stdin.fileno(), 4096):
            asyncio.get_running_loop().remove_reader(sys.stdin)
            self.gone.set()

    def _processor_time(self) -> list[bytes]:
        """Its user time and its system time, which stand still while it is frozen or deadlocked."""
        try:
            return self._stat.read_bytes().rpartition(b")")[2].split()[11:13]
        except OSError:
            return []

    async def wait_for_life(self) -> None:
        """Waits until the worker answers a ping, or is seen to be too busy to."""
        asked_at = time.monotonic()
        used = self._processor_time()
        _tell("ping")
        while self._answered_at < asked_at:
            await asyncio.sleep(POLL_SECONDS)
            if self._processor_time() != used and time.monotonic() - self._answered_at < BUSY_SECONDS_MAX:
                return


async def _serve(settings: KafkaSettings, shards: int) -> None:
    """Leaves the group once the worker closes the pipe, which it also does by dying."""
    parent = _Parent()
    member = Member(
        Cluster(settings, ["trades"]),
        shards,
        on_rebalance=lambda: _tell("rebalance"),
        on_assigned=lambda shards: _tell("assigned", shards),
        wait_for_life=parent.wait_for_life,
    )
    keeping = asyncio.create_task(member.keep())
    keeping.add_done_callback(lambda _: parent.gone.set())
    await parent.gone.wait()
    keeping.cancel()
    await member.leave()
    try:
        await keeping
    except CierreError as error:
        _tell("error", str(error))
    except asyncio.CancelledError:
        pass


if __name__ == "__main__":
    # A service manager signals every process of the service, and the worker needs its place until it has saved.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    logging.disable()
    structlog.configure(processors=[_forward_log])
    with suppress(EOFError):
        asyncio.run(_serve(*pickle.load(sys.stdin.buffer)))
