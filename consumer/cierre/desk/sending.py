"""Sends one message to a deployment, and waits for the workers' verdict on it or on a recording."""

import asyncio
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cierre.config.loading import load_config
from cierre.desk.deployment import Deployment
from cierre.desk.doubts import computed_price, doubts
from cierre.desk.receipts import receipt
from cierre.desk.verdicts import Watch
from cierre.engine.state.outbox import Remark
from cierre.errors import CierreError
from cierre.intake import sent_at
from cierre.intake.routing import Router, partition_of
from cierre.rules.terms import Rules
from cierre.streaming.log import CONFIRM_SECONDS, Log, LogError, OutgoingRecord, Partition
from cierre_schemas import TOPIC_OF, Input, Output, Reject, encode


class Outcome(NamedTuple):
    """What became of a message. With no reject and no remark, it was applied."""

    reject: Reject | None
    remark: Remark | None
    #: All that has been published for its share since it was sent.
    published: list[Output]
    #: What it does and when, in plain words, if it was applied.
    receipt: str = ""


async def review(log: Log, config: Path | None, message: Input) -> tuple[Rules, list[str]]:
    """The rules to route the message by, and any reasons to doubt that it should be sent."""
    deployment = Deployment(log)
    await deployment.refresh()
    rules = deployment.rules or load_config(config).rules
    return rules, list(doubts(message, deployment, rules, await computed_price(message, deployment, rules)))


async def send(
    log: Log, rules: Rules, message: Input, seconds: float, show: Callable[[bytes], None] = lambda _: None
) -> Outcome:
    """Sends the message, and waits this long for its verdict. `show` is given what to send again after a restore."""
    name = Router(rules).key(message)
    topic = TOPIC_OF[type(message)]
    partition = Partition(topic, partition_of(name, log.partitions(topic)))
    record = OutgoingRecord(partition, name.encode() if name else None, encode(message))
    deployment = Deployment(log)
    await deployment.refresh()  # Before the message changes the series that it is about.
    watch = await Watch.begin(log)
    await log.take_over(f"send-{secrets.token_hex(8)}")
    watch.sent([record])
    show(sent_at.added(record.value, time.time()))
    try:
        await log.commit([record], {})
        await log.confirm(CONFIRM_SECONDS)
    except LogError as error:
        again = f"--at {message.ts.isoformat()}"
        raise CierreError(f"{error}. It may have been sent. Send it again with {again}: a repeat is dropped.") from None
    try:
        async with asyncio.timeout(seconds):
            rejects, remarks = await watch.verdict()
            source = await watch.source_of(record)
            published = await watch.outputs_of(name)
    except (TimeoutError, LogError):
        raise _no_verdict("the message", seconds) from None
    remark = next((remark for where, remark in remarks.items() if where.split(" via ")[0] == source), None)
    if rejects or remark:
        return Outcome(rejects[0] if rejects else None, remark, published)
    return Outcome(None, None, published, receipt(message, published, deployment, rules))


async def rejects_of(watch: Watch, seconds: float) -> list[Reject]:
    """Waits this long for the verdict on a recording that has been published."""
    try:
        async with asyncio.timeout(seconds):
            return (await watch.verdict()).rejects
    except (TimeoutError, LogError):
        raise _no_verdict("the recording", seconds) from None


def _no_verdict(what: str, seconds: float) -> CierreError:
    return CierreError(
        f"No verdict in {seconds:g} s. Kafka has {what}, and a worker will come to it, so do not send it again. "
        "`cierre status` says whether one is running."
    )
