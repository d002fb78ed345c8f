"""One client for Redis, whether that is a server, a master that sentinels name, or a Cluster."""

import asyncio
import re
import ssl
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from redis import exceptions
from redis.asyncio import Redis, RedisCluster, SSLConnection
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import MasterNotFoundError
from redis.backoff import NoBackoff

from cierre.errors import CierreError
from cierre.streaming.kafka.connection import certificate_problem
from cierre.streaming.redis.address import RedisAddress, read_address
from cierre.streaming.redis.pools import RenewingPool, SentinelPool

TIMEOUT_SECONDS = 2
#: With its retries, redirections and search for the master, a command lasts at most this many time-outs.
TIMEOUTS_PER_COMMAND = 3


class Unreachable(CierreError):
    pass


class FailoverRedis(Redis):
    """Sends each command to the present master of its key. Every failure is a `RedisError` that shows no password.

    A command may be sent twice. Pipelines and subscriptions are not redirected within a Cluster.
    """

    def __init__(self, address: RedisAddress) -> None:
        self._address = address
        self._options: dict[str, Any] = {
            "retry": Retry(NoBackoff(), 1),
            "socket_timeout": TIMEOUT_SECONDS,
            "socket_connect_timeout": TIMEOUT_SECONDS,
        } | address.options
        self._pool = SentinelPool(address, self._options) if address.sentinels else RenewingPool(**self._options)
        self._cluster: RedisCluster | None = None
        self._may_be_cluster = not address.sentinels
        super().__init__(connection_pool=self._pool)
        self.auto_close_connection_pool = True

    async def execute_command(self, *arguments: Any, **options: Any) -> Any:
        seconds = TIMEOUTS_PER_COMMAND * max(self._options["socket_timeout"], self._options["socket_connect_timeout"])
        try:
            async with asyncio.timeout(seconds):
                return await self._route(*arguments, **options)
        except TimeoutError:
            raise exceptions.TimeoutError(f"No answer in {seconds:g} s") from None
        except exceptions.RedisError as error:
            # A server that does not know a command quotes its arguments, which can be the password.
            error.args = (self._address.without_passwords(str(error)),)
            raise
        except Exception as error:
            # The Cluster client's errors are no RedisErrors, nor are those of a bad option or a garbled reply.
            cause = self._address.without_passwords(f"{type(error).__name__}: {error}")
            raise exceptions.ConnectionError(cause) from error

    async def _route(self, *arguments: Any, **options: Any) -> Any:
        if self._may_be_cluster:
            if await self._count_cluster_nodes() > 1:
                await self._as_cluster().initialize()
            self._may_be_cluster = False
        # A Cluster client pings every node, and one dead node should not keep a worker from starting.
        if self._cluster and arguments[0] != "PING":
            return await self._cluster.execute_command(*arguments, **options)
        try:
            return await self._send(*arguments, **options)
        except exceptions.ReadOnlyError:
            self._pool.renew_all()
            return await self._send(*arguments, **options)
        except exceptions.AskError:
            # MOVED or ASK: the Cluster had one node when it was first asked, or would not say.
            return await self._as_cluster().execute_command(*arguments, **options)

    async def _send(self, *arguments: Any, **options: Any) -> Any:
        return await super().execute_command(*arguments, **options)  # type: ignore[no-untyped-call]

    async def _count_cluster_nodes(self) -> int:
        try:
            ranges = await self._send("CLUSTER", "SLOTS")
        except exceptions.ResponseError:
            return 0
        return len({(host, port) for _, _, *nodes in ranges for host, port, *_ in nodes})

    def _as_cluster(self) -> RedisCluster:
        if not self._cluster:
            options = dict(self._options)
            tls = options.pop("connection_class", None) is SSLConnection
            # The address given is kept, since it may be a name that outlives every node.
            self._cluster = RedisCluster(ssl=tls, dynamic_startup_nodes=False, require_full_coverage=False, **options)
        return self._cluster

    def node_of(self, key: str) -> str | None:
        """The node of a Cluster that holds the key, as far as is known."""
        nodes = self._cluster.nodes_manager.slots_cache.get(self._cluster.keyslot(key)) if self._cluster else None
        return nodes[0].name if nodes else None

    async def aclose(self, close_connection_pool: bool | None = None) -> None:
        if self._cluster:
            with suppress(exceptions.RedisError, OSError):
                await self._cluster.aclose()
        with suppress(exceptions.RedisError, OSError):
            await super().aclose(close_connection_pool)


def connect(url: str) -> Redis:
    """A client for the URL. It opens no connection until the first command."""
    address = read_address(url)
    try:
        return FailoverRedis(address)
    except (exceptions.RedisError, TypeError, ValueError) as error:
        raise CierreError(f"--redis has a wrong option: {address.without_passwords(str(error))}.") from None


async def check_redis(redis: Redis, url: str) -> None:
    address = read_address(url)
    try:
        await redis.ping()
    except (exceptions.RedisError, OSError, TypeError) as error:
        raise _explain(error, address) from None


def _explain(error: Exception, address: RedisAddress) -> CierreError:
    where = address.where
    causes = list(_causes(error))
    if any(isinstance(cause, exceptions.AuthenticationError) for cause in causes):
        if isinstance(error, MasterNotFoundError):
            return CierreError(f"Sentinel at {where} refused the credentials. Check ?sentinel_password= in --redis.")
        server = f"The master of {address.service!r}" if address.sentinels else f"Redis at {where}"
        return CierreError(f"{server} refused the credentials. Check the password in --redis.")
    for each in causes:
        if isinstance(each, ssl.SSLCertVerificationError):
            return CierreError(f"Redis at {where} {certificate_problem(each, 'Add ?ssl_ca_certs=FILE to --redis')}.")
    cause = " ".join(address.without_passwords(str(error)).split()).rstrip(".")
    if isinstance(error, exceptions.ResponseError) and re.search(r"\b(select|DB index)\b", cause, re.IGNORECASE):
        return Unreachable(
            f"Redis at {where} refused to SELECT database {address.options.get('db')} ({cause}). "
            "Allow this user SELECT, or take the database out of --redis."
        )
    tls = "rediss+sentinel://" if address.sentinels else "rediss://"
    return Unreachable(
        f"Cannot reach Redis at {where} ({type(error).__name__}: {cause}). Check --redis ({tls} for TLS), "
        "start one with `cierre dev`, or pass --start-without-redis."
    )


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = []
    while error is not None and error not in seen:
        seen.append(error)
        yield error
        error = error.__cause__ or error.__context__
