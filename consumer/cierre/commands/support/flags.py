"""Flags that several commands share. Each flag has a CIERRE_* environment variable."""

import datetime as dt
import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from cierre.errors import CierreError

MECHANISMS = "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER."
EXTENSIONS = "Sent with the token: NAME=VALUE, with commas between."


def flag(name: str, text: str, **more: Any) -> Any:
    variable = "CIERRE_" + name.partition("/")[0].removeprefix("--").replace("-", "_").upper()
    return typer.Option(name, help=text, envvar=variable, **more)


ConfigFile = Annotated[Path | None, flag("--config", "A TOML file that adds or changes classes and hours.")]
Recordings = Annotated[
    list[str], typer.Argument(metavar="FILE...", help="JSON Lines, plain, .gz or .zst; - is standard input.")
]


class ClockKind(StrEnum):
    wall = "wall"
    feed = "feed"


def parse_date(text: str, name: str = "--date") -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise CierreError(f"{name} takes YYYY-MM-DD, not {text!r}.") from None


def parse_time(text: str, name: str, zone: dt.tzinfo) -> dt.datetime:
    """Reads the value of the flag `name`. `zone` is for a time with no offset."""
    if text.strip().lower() == "now":
        return dt.datetime.now(zone)
    try:
        time = dt.datetime.fromisoformat(text.strip())
    except ValueError:
        time = None
    if time is None or len(text.strip()) <= len("2026-11-19"):
        raise CierreError(f"{name} takes `now`, or a date and a time such as 2026-11-19T19:30, not {text!r}.")
    return time if time.tzinfo else time.replace(tzinfo=zone)


def _kafka_flags(
    kafka: Annotated[str, flag("--kafka", "Bootstrap servers, as HOST:PORT, with commas between.")] = "127.0.0.1:9092",
    prefix: Annotated[str, flag("--prefix", "The start of every topic's name.")] = "mexder",
    kafka_tls: Annotated[bool, flag("--kafka-tls", "Connect with TLS.")] = False,
    kafka_ca_file: Annotated[Path | None, flag("--kafka-ca-file", "Use TLS, trusting this PEM authority.")] = None,
    kafka_cert_file: Annotated[Path | None, flag("--kafka-cert-file", "A PEM client certificate with its key.")] = None,
    kafka_sasl: Annotated[str | None, flag("--kafka-sasl", MECHANISMS)] = None,
    kafka_username: Annotated[str | None, flag("--kafka-username", "The SASL user, or the OAuth client.")] = None,
    kafka_password: Annotated[str | None, flag("--kafka-password", "Safer in its environment variable.")] = None,
    kafka_token_file: Annotated[Path | None, flag("--kafka-token-file", "A file that holds an OAuth token.")] = None,
    kafka_token_url: Annotated[str | None, flag("--kafka-token-url", "Where the OAuth client gets tokens.")] = None,
    kafka_token_scope: Annotated[str | None, flag("--kafka-token-scope", "The scope to ask for there.")] = None,
    kafka_token_extensions: Annotated[str | None, flag("--kafka-token-extensions", EXTENSIONS)] = None,
    kafka_transaction_seconds: Annotated[
        int, flag("--kafka-transaction-seconds", "Kafka aborts a transaction that takes longer.", min=1, max=3600)
    ] = 60,
) -> Any:
    from cierre.streaming.kafka.connection import KafkaSettings

    return KafkaSettings(
        *(kafka, prefix, kafka_tls, kafka_ca_file, kafka_cert_file, kafka_sasl, kafka_username, kafka_password),
        transaction_seconds=kafka_transaction_seconds,
        token_file=kafka_token_file,
        token_url=kafka_token_url,
        token_scope=kafka_token_scope,
        token_extensions=kafka_token_extensions,
    )


def uses_kafka(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the Kafka flags, and hands it them as one KafkaSettings in its first parameter."""
    shared = inspect.signature(_kafka_flags).parameters
    parameters = [*list(inspect.signature(command).parameters.values())[1:], *shared.values()]

    @functools.wraps(command)
    def with_settings(**values: Any) -> None:
        command(_kafka_flags(**{name: values.pop(name) for name in shared}), **values)

    with_settings.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_settings.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_settings


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


class Language(StrEnum):
    en = "en"
    es = "es"


InLanguage = Annotated[
    Language, flag("--language", "Of tables, pages and workbooks. CSV and JSON are the same in both.")
]
Sources = Annotated[
    list[str] | None,
    typer.Argument(metavar="[FILE...]", help="Recordings to replay. With none, it asks the running deployment."),
]
LatestDate = Annotated[str | None, flag("--date", "The business day, as YYYY-MM-DD. The latest if not given.")]
UntilTime = Annotated[str | None, flag("--until", "With recordings: as things stood at this time.")]
OfMember = Annotated[str | None, flag("--member", "Only this clearing member's accounts.")]
OfAccount = Annotated[str | None, flag("--account", "Only this account.")]
Share = Annotated[str | None, flag("--underlying", "Only this share, such as 'AMX B'.")]
Form = Annotated[Format, flag("--format", "json is one object to a line.")]
OutputFile = Annotated[Path | None, flag("--output", "Write this file and print nothing: .html, .csv or .xlsx.")]
FeedName = Annotated[str, flag("--name", "Its checkpoint is kept under this name. Each feed needs its own.")]
FeedAgain = Annotated[bool, flag("--again", "After a restore: give each message its source's time as `sent_at`.")]
FeedHttp = Annotated[str | None, flag("--http", "Serve health and metrics on [HOST]:PORT; loopback by default.")]
Timeout = Annotated[float, flag("--timeout", "Seconds to wait for a verdict.", min=0, max=86_400)]
