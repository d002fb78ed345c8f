"""Pools of connections that find each new master: through one address, or by asking the sentinels."""

import math
import time
from typing import Any

from redis import exceptions
from redis.asyncio import ConnectionPool
from redis.asyncio.connection import AbstractConnection
from redis.asyncio.sentinel import MasterNotFoundError, Sentinel, SentinelConnectionPool

from cierre.streaming.redis.address import RedisAddress

#: A master that was replaced may keep its connections and answer as before. Only a new connection finds its successor.
CONNECTION_LIFE_SECONDS = 2.0


class RenewingPool(ConnectionPool):
    """Opens a connection again before it is used, if it is old."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._opened_at: dict[AbstractConnection, float] = {}

    def renew_all(self) -> None:
        self._opened_at.clear()

    async def ensure_connection(self, connection: AbstractConnection) -> None:
        if time.monotonic() - self._opened_at.get(connection, -math.inf) > CONNECTION_LIFE_SECONDS:
            await connection.disconnect(nowait=True)
        opening = not connection.is_connected
        await super().ensure_connection(connection)
        if opening:
            self._opened_at[connection] = time.monotonic()


class Sentinels(Sentinel):
    """Says what each sentinel answered when none names a master, and keeps an error of theirs as the cause."""

    async def discover_master(self, service_name: str) -> tuple[str, int]:
        answers = []
        cause = None
        for sentinel in list(self.sentinels):
            server = "{host}:{port}".format_map(sentinel.connection_pool.connection_kwargs)
            try:
                masters: Any = await sentinel.sentinel_masters()
            except exceptions.RedisError as error:
                answers.append(f"{server} failed with {type(error).__name__}: {str(error).rstrip('.')}")
                cause = cause if isinstance(cause, exceptions.AuthenticationError) else error
                continue
            if not (state := masters.get(service_name)):
                answers.append(f"{server} watches only {sorted(masters)}")
            elif not self.check_master_state(state, service_name):
                answers.append(f"{server} says that it is down")
            else:
                self.sentinels.remove(sentinel)
                self.sentinels.insert(0, sentinel)
                return state["ip"], state["port"]
        raise MasterNotFoundError(f"No sentinel names a master for {service_name!r}: {'; '.join(answers)}") from cause


class SentinelPool(RenewingPool, SentinelConnectionPool):
    def __init__(self, address: RedisAddress, options: dict[str, Any]) -> None:
        # A round of silent sentinels lasts two time-outs at most, which leaves a command time to reach the master.
        seconds = options["socket_timeout"] * min(1, 2 / len(address.sentinels))
        own = {name: value for name, value in options.items() if name.startswith("ssl")}
        own |= address.sentinel_credentials | {"socket_timeout": seconds, "socket_connect_timeout": seconds}
        super().__init__(address.service, Sentinels(address.sentinels, sentinel_kwargs=own), **options)

    async def get_master_address(self) -> tuple[str, int]:
        """The master's address. While no sentinel names one, the last one named is the best guess."""
        address: tuple[str, int] | None = self.master_address
        try:
            address = await self.sentinel_manager.discover_master(self.service_name)
        except MasterNotFoundError:
            if address is None:
                raise
        assert address is not None
        self.master_address = address
        return address

    async def aclose(self) -> None:
        try:
            await super().aclose()
        finally:
            await self.sentinel_manager.aclose()
