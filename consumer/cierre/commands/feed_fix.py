"""`cierre feed fix`."""

from decimal import Decimal
from typing import TYPE_CHECKING, Annotated

import typer

from cierre.commands.support.feed_flags import FixCodes, FixLocalTags, parse_zone
from cierre.commands.support.flags import ConfigFile, FeedAgain, FeedHttp, FeedName, flag, uses_kafka

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def feed_fix(
    kafka: "KafkaSettings",
    logs: Annotated[list[str], typer.Argument(metavar="LOG...", help="Your FIX engine's log; - is standard input.")],
    symbol: Annotated[list[str] | None, flag("--symbol", "A series to take, or FROM=TO. May be repeated.")] = None,
    price_scale: Annotated[int, flag("--price-scale", "Divide prices by this.", min=1)] = 1,
    encoding: Annotated[str | None, flag("--encoding", "If not UTF-8 or Windows-1252.")] = None,
    name: FeedName = "fix",
    http: FeedHttp = None,
    again: FeedAgain = False,
    config: ConfigFile = None,
    code: FixCodes = None,
    time_zone: Annotated[str | None, flag("--time-zone", "The zone of trades' own times, if not UTC.")] = None,
    local_tag: FixLocalTags = None,
) -> None:
    """Follow a FIX log's market data and drop copies."""
    from cierre.commands.support.feed_process import run_feed
    from cierre.config.loading import load_config
    from cierre.feeds.fix.dialect import Dialect
    from cierre.feeds.fix.log_source import LogSource

    dialect = Dialect(code or (), parse_zone(time_zone) if time_zone else None, local_tag or ())
    source = LogSource(logs, symbol or (), Decimal(price_scale), encoding, again, dialect)
    run_feed(kafka, load_config(config).rules, name, http, source, again)
