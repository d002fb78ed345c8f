"""What `cierre send` does once it has a message, and how a verdict is told."""

import asyncio
import secrets
import sys
from collections import Counter
from pathlib import Path

import typer

from cierre.commands.support.event_loop import open_log, run_async
from cierre.commands.support.terminal import say, write_lines
from cierre.config.loading import load_config
from cierre.desk.deployment import Deployment
from cierre.desk.doubts import doubts
from cierre.desk.verdicts import Watch
from cierre.errors import CierreError
from cierre.intake.routing import Router, partition_of
from cierre.reports import tables
from cierre.rules.terms import Rules
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.streaming.log import CONFIRM_SECONDS, LogError, OutgoingRecord, Partition
from cierre.text import printable
from cierre_schemas import TOPIC_OF, Clock, Input, Output, Reject, encode

SHOWN_MAX = 20
_ADVICE = {"superseded": " A correction needs a later time than what it corrects: `--at now` stamps it so."}


def _rejection(reject: Reject) -> bytes:
    return printable(f"Rejected ({reject.code}): {reject.message}.{_ADVICE.get(reject.code, '')}").encode()


async def rejects_of(watch: Watch, seconds: float) -> list[Reject]:
    try:
        async with asyncio.timeout(seconds):
            return (await watch.verdict()).rejects
    except (TimeoutError, LogError):
        raise _no_verdict("the recording", seconds) from None


def tell_rejects(rejects: list[Reject]) -> None:
    for reject in rejects[:SHOWN_MAX]:
        write_lines([_rejection(reject), b"  " + printable(reject.record[:300]).encode()])
    say(f"Rejected: {len(rejects)}. The rest were applied, or were repeats.")


def _no_verdict(what: str, seconds: float) -> CierreError:
    return CierreError(
        f"No verdict in {seconds:g} s. Kafka has {what}, and a worker will come to it, so do not send it again. "
        "`cierre status` says whether one is running."
    )


def send_message(kafka: KafkaSettings, config: Path | None, message: Input, ask: bool, seconds: float) -> None:
    rules, reasons = run_async(_look(kafka, config, message))
    for reason in reasons:
        say(reason)
    if reasons and ask and sys.stdin.isatty() and not _confirmed():
        raise CierreError("Nothing was sent.")
    if not run_async(_send(kafka, rules, message, seconds)):
        raise typer.Exit(1)


def _confirmed() -> bool:
    try:
        return typer.confirm("Send it all the same?", err=True)
    except typer.Abort:
        return False


async def _look(kafka: KafkaSettings, config: Path | None, message: Input) -> tuple[Rules, list[str]]:
    async with open_log(kafka) as log:
        await (deployment := Deployment(log)).refresh()
    rules = deployment.rules or load_config(config).rules
    return rules, list(doubts(message, deployment, rules))


async def _send(kafka: KafkaSettings, rules: Rules, message: Input, seconds: float) -> bool:
    """Returns False if the message was rejected."""
    name = Router(rules).key(message)
    topic = TOPIC_OF[type(message)]
    async with open_log(kafka) as log:
        partition = Partition(topic, partition_of(name, log.partitions(topic)))
        record = OutgoingRecord(partition, name.encode() if name else None, encode(message))
        watch = await Watch.begin(log)
        await log.take_over(f"send-{secrets.token_hex(8)}")
        watch.sent([record])
        try:
            await log.commit([record], {})
            await log.confirm(CONFIRM_SECONDS)
        except LogError as error:
            again = f"--at {message.ts.isoformat()}"
            raise CierreError(
                f"{error}. It may have been sent. Send it again with {again}: a repeat is dropped."
            ) from None
        try:
            async with asyncio.timeout(seconds):
                rejects, remarks = await watch.verdict()
                source = await watch.source_of(record)
                outputs = await watch.outputs_of(name)
        except (TimeoutError, LogError):
            raise _no_verdict("the message", seconds) from None
    remark = next((remark for where, remark in remarks.items() if where.split(" via ")[0] == source), None)
    if rejects:
        write_lines(map(_rejection, rejects[:1]))
    elif remark == "held":
        raise CierreError(
            "No verdict yet: that series has no such trade in the session in progress. The cancellation waits for it, "
            "and is rejected at the final run if it has not come. For a trade of the day before, add --date."
        )
    else:
        write_lines([b"A repeat: Cierre had this already."] if remark else _changes(outputs, message))
    return not rejects


def _changes(published: list[Output], message: Input) -> list[bytes]:
    # What is stamped earlier followed from a deadline that time passed on its way to this message.
    outputs = [output for output in published if output.ts >= message.ts or isinstance(message, Clock)]
    earlier = len(published) - len(outputs)
    before = [f"Before it, the share's deadlines and other records published {earlier} messages."] if earlier else []
    if not outputs:
        return [line.encode() for line in ("Applied. It changed nothing that has been published.", *before)]
    counts = Counter(str(output.__struct_config__.tag) for output in outputs)
    # The first few of each type, so that an alert is not lost among hundreds of prices.
    share = max(1, SHOWN_MAX // len(counts))
    seen = Counter[type]()
    lines = []
    for output in outputs:
        seen[type(output)] += 1
        if seen[type(output)] <= share:
            lines.append(tables.row(output))
    more = [f"... and {len(outputs) - len(lines)} more."] if len(lines) < len(outputs) else []
    head = f"Applied. Published with it: {', '.join(f'{count} {name}' for name, count in counts.items())}."
    return [line.encode() for line in (head, *lines, *more, *before)]
