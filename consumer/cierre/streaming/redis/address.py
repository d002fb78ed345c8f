"""Reads the URL in --redis."""

from dataclasses import dataclass, field
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

from redis.asyncio.connection import parse_url

from cierre.errors import CierreError

SENTINEL_PORT = 26379
_SENTINEL_SCHEMES = ("redis+sentinel", "rediss+sentinel")
_SENTINEL_FORM = "redis+sentinel://host:26379,host:26379/SERVICE"


@dataclass(frozen=True)
class RedisAddress:
    #: The hosts and ports, which are safe to show.
    where: str
    #: redis-py's arguments for a connection to a server that holds data.
    options: dict[str, Any] = field(repr=False)
    sentinels: tuple[tuple[str, int], ...] = ()
    service: str = ""
    sentinel_credentials: dict[str, str] = field(default_factory=dict, repr=False)

    def without_passwords(self, text: str) -> str:
        passwords = (
            self.options.get("password"),
            self.options.get("ssl_password"),
            self.sentinel_credentials.get("password"),
        )
        for password in sorted(filter(None, passwords), key=len, reverse=True):
            text = text.replace(password, "***")
        return text


def read_address(url: str) -> RedisAddress:
    try:
        parts = urlsplit(url)
        # Part of the password would be taken for the host or the service, and shown in errors.
        if parts.scheme != "unix" and "@" in parts.path + parts.query.partition("=")[0] + parts.fragment:
            raise CierreError("--redis has an @ after its host. In a password, write / as %2F, ? as %3F and # as %23.")
        if parts.scheme in _SENTINEL_SCHEMES:
            return _through_sentinels(parts)
        return RedisAddress(parts.netloc.rpartition("@")[2] or "its socket", dict(parse_url(url)))
    except ValueError:
        raise CierreError(
            f"--redis takes a URL such as redis://127.0.0.1:6379, rediss://:password@host:6380 or {_SENTINEL_FORM}."
        ) from None


def _through_sentinels(parts: SplitResult) -> RedisAddress:
    credentials, _, hosts = parts.netloc.rpartition("@")
    sentinels = tuple(_host_and_port(host) for host in hosts.split(","))
    service, _, database = parts.path.strip("/").partition("/")
    if not service:
        raise CierreError(f"--redis lacks the name that the sentinels give the master. Write {_SENTINEL_FORM}.")
    if database and not database.isdecimal():
        raise CierreError(f"In --redis, only the number of a database can follow the service: {_SENTINEL_FORM}/0.")
    scheme = parts.scheme.removesuffix("+sentinel")
    options: dict[str, Any] = dict(parse_url(f"{scheme}://{credentials}@/{database}?{parts.query}"))
    options.pop("connection_class", None)
    if scheme == "rediss":
        options["ssl"] = True
    own = {name: options.pop(f"sentinel_{name}") for name in ("username", "password") if f"sentinel_{name}" in options}
    return RedisAddress(hosts, options, sentinels, unquote(service), own)


def _host_and_port(text: str) -> tuple[str, int]:
    parts = urlsplit(f"//{text}")
    if not parts.hostname:
        raise ValueError("no host")
    return parts.hostname, parts.port or SENTINEL_PORT
