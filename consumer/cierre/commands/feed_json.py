"""`cierre feed json`."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cierre.commands.support.flags import (
    EXTENSIONS,
    MECHANISMS,
    ConfigFile,
    FeedAgain,
    FeedHttp,
    FeedName,
    flag,
    uses_kafka,
)
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


class Start(StrEnum):
    beginning = "beginning"
    end = "end"


@uses_kafka
def feed_json(
    kafka: "KafkaSettings",
    map_file: Annotated[Path, flag("--map", "A TOML file that names their topics and fields.")],
    check: Annotated[bool, flag("--check", "Show what a few records would become, and send nothing.")] = False,
    count: Annotated[int, flag("--count", "With --check: so many records of each topic.", min=1, max=10_000)] = 5,
    records: Annotated[str | None, flag("--records", "With --check: a file of samples; - is standard input.")] = None,
    topic: Annotated[str | None, flag("--topic", "With --check: only this topic, or the one --records is of.")] = None,
    start: Annotated[Start, flag("--start", "Where to start in a topic that it has never read.")] = Start.beginning,
    name: FeedName = "json",
    http: FeedHttp = None,
    again: FeedAgain = False,
    config: ConfigFile = None,
    servers: Annotated[str | None, flag("--from-kafka", "Their bootstrap servers, if they are not ours.")] = None,
    tls: Annotated[bool, flag("--from-kafka-tls", "Connect to theirs with TLS.")] = False,
    ca_file: Annotated[Path | None, flag("--from-kafka-ca-file", "Use TLS, trusting this PEM authority.")] = None,
    cert_file: Annotated[Path | None, flag("--from-kafka-cert-file", "A PEM client certificate with its key.")] = None,
    sasl: Annotated[str | None, flag("--from-kafka-sasl", MECHANISMS)] = None,
    username: Annotated[str | None, flag("--from-kafka-username", "The SASL user or OAuth client there.")] = None,
    password: Annotated[str | None, flag("--from-kafka-password", "Safer in its environment variable.")] = None,
    token_file: Annotated[Path | None, flag("--from-kafka-token-file", "A file that holds an OAuth token.")] = None,
    token_url: Annotated[str | None, flag("--from-kafka-token-url", "Where the OAuth client gets tokens.")] = None,
    token_scope: Annotated[str | None, flag("--from-kafka-token-scope", "The scope to ask for there.")] = None,
    token_extensions: Annotated[str | None, flag("--from-kafka-token-extensions", EXTENSIONS)] = None,
) -> None:
    """Read other people's JSON topics, and publish ours."""
    from cierre.commands.support import map_check
    from cierre.commands.support.feed_process import run_feed
    from cierre.config.loading import load_config
    from cierre.feeds.json.map_file import load_map
    from cierre.gateways.json_feed.access import as_their_flags, open_topics
    from cierre.gateways.json_feed.source import TopicSource
    from cierre.streaming.kafka.connection import KafkaSettings

    if not check and (records or topic):
        raise CierreError("--records and --topic are for --check. Add it, or leave them out.")
    security = tls, ca_file, cert_file, sasl, username, password
    tokens: dict[str, Any] = {
        "token_file": token_file,
        "token_url": token_url,
        "token_scope": token_scope,
        "token_extensions": token_extensions,
    }
    if not servers and any((*security, *tokens.values())):
        raise CierreError("The --from-kafka-* flags need --from-kafka, even if it is the same as --kafka.")
    with as_their_flags():
        theirs = KafkaSettings(servers, kafka.prefix, *security, **tokens) if servers else None
    mapping = load_map(map_file)
    rules = load_config(config).rules
    if topic and topic not in mapping.topics:
        raise CierreError(f"{map_file} has no rule for {topic}. --topic takes one of {', '.join(mapping.topics)}.")
    topics = [topic] if topic else mapping.topics
    connect = partial(open_topics, topics, kafka, theirs)
    if not check:
        run_feed(kafka, rules, name, http, TopicSource(mapping, connect, start is Start.end), again)
        return
    if records:
        samples = map_check.from_file(records, topics, mapping)
    else:
        samples = map_check.from_kafka(connect(), topics, count)
    if not map_check.show(mapping, rules, samples):
        raise typer.Exit(1)
