"""Connections to brokers, one for each request under way, so that no request waits behind another."""

import asyncio
import struct
from collections import defaultdict
from typing import Any, TypeAlias

from aiokafka import errors

from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.kafka.failures import Retry, TooOld
from cierre.streaming.kafka.frames import create_conn
from cierre.streaming.kafka.tokens import NoToken

Address: TypeAlias = tuple[str, int]
#: A broker that has said nothing for this long is asked again, on a new connection.
REQUEST_SECONDS = 10
STRAGGLERS_MAX = 8


def shown(address: Address) -> str:
    return f"{address[0]}:{address[1]}"


class Pool:
    def __init__(self, settings: KafkaSettings) -> None:
        self._security = settings.security()
        #: Each connection with the time until which a quota has muted it.
        self._idle: dict[Address, list[tuple[Any, float]]] = defaultdict(list)
        self._quota_until: dict[tuple[Address, int], float] = {}
        self._stragglers: dict[Address, set[asyncio.Task[Any]]] = defaultdict(set)

    def let_finish(self, address: Address, sending: asyncio.Task[Any]) -> None:
        """Leaves a request running whose answer is not needed. To cancel it would be to close its connection."""
        if len(stragglers := self._stragglers[address]) >= STRAGGLERS_MAX:
            sending.cancel()
        elif not sending.done():
            stragglers.add(sending)
            sending.add_done_callback(stragglers.discard)

    def quota_wait(self, address: Address, request: Any) -> float:
        """How long the broker has asked us to hold back requests of this kind."""
        return self._quota_until.get((address, request.API_KEY), 0) - asyncio.get_running_loop().time()

    def _take(self, address: Address) -> Any:
        idle = self._idle[address]
        now = asyncio.get_running_loop().time()
        for index in reversed(range(len(idle))):
            if idle[index][1] <= now:
                if (connection := idle.pop(index)[0]).connected():
                    return connection
                connection.close()
        return None

    async def send(self, address: Address, request: Any, seconds: float = REQUEST_SECONDS) -> Any:
        connection = self._take(address)
        try:
            async with asyncio.timeout(seconds):
                connection = connection or await create_conn(*address, request_timeout_ms=2**31, **self._security)
                reply = await connection.send(request)
            until = asyncio.get_running_loop().time() + getattr(reply, "throttle_time_ms", 0) / 1000
            key = address, request.API_KEY
            self._quota_until[key] = max(until, self._quota_until.get(key, 0))
            self._idle[address].append((connection, until))
            connection = None
            return reply
        except (errors.IncompatibleBrokerVersion, NotImplementedError):
            raise TooOld(f"The broker at {shown(address)} is too old: Cierre needs Kafka 2.5 or later") from None
        except NoToken as error:
            raise Retry(f"cannot sign in to {shown(address)}: {error}") from None
        except (errors.KafkaError, OSError, ValueError, struct.error) as error:
            # Whatever ended this connection has probably ended its idle neighbours too.
            self._drop(address)
            if isinstance(error, TimeoutError):
                raise Retry(f"{shown(address)} does not answer") from None
            raise Retry(f"the connection to {shown(address)} failed ({type(error).__name__})") from None
        finally:
            if connection:
                connection.close()

    def _drop(self, address: Address) -> None:
        for connection, _ in self._idle.pop(address, ()):
            connection.close()

    def close(self) -> None:
        for sending in set().union(*self._stragglers.values()):
            sending.cancel()
        for address in list(self._idle):
            self._drop(address)
