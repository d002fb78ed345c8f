"""The terminal's side of sending: asks whether to go on, and prints the verdict."""

import sys
from collections import Counter
from pathlib import Path

import typer

from cierre.codes import RejectCode
from cierre.commands.support.event_loop import open_log, run_async
from cierre.commands.support.terminal import say, write_lines
from cierre.desk.sending import Outcome, review, send
from cierre.desk.what_if import try_out
from cierre.errors import CierreError
from cierre.reports import tables
from cierre.reports.trial import Trial, trial_lines
from cierre.rules.terms import Rules
from cierre.streaming.kafka.connection import KafkaSettings
from cierre.text import printable
from cierre_schemas import Clock, Input, Output, Reject

SHOWN_MAX = 20
_ADVICE: dict[str, str] = {
    RejectCode.SUPERSEDED: " A correction needs a later time than what it corrects: `--at now` stamps it so."
}


def _rejection(reject: Reject) -> bytes:
    return printable(f"Rejected ({reject.code}): {reject.message}.{_ADVICE.get(reject.code, '')}").encode()


def tell_rejects(rejects: list[Reject]) -> None:
    for reject in rejects[:SHOWN_MAX]:
        write_lines([_rejection(reject), b"  " + printable(reject.record[:300]).encode()])
    say(f"Rejected: {len(rejects)}. The rest were applied, or were repeats.")


def send_message(kafka: KafkaSettings, config: Path | None, message: Input, ask: bool, seconds: float) -> None:
    rules, reasons = run_async(_review(kafka, config, message))
    for reason in reasons:
        say(reason)
    if reasons and ask and sys.stdin.isatty() and not _confirmed():
        raise CierreError("Nothing was sent.")
    _tell(run_async(_send(kafka, rules, message, seconds)), message)


def try_message(kafka: KafkaSettings, config: Path | None, message: Input) -> None:
    async def work() -> Trial:
        async with open_log(kafka) as log:
            return await try_out(log, config, message)

    for reason in run_async(_review(kafka, config, message))[1]:
        say(reason)
    trial = run_async(work())
    for caveat in trial.caveats:
        say(caveat)
    if trial.reject:
        write_lines([b"Nothing was sent. It would be rejected.", _rejection(trial.reject)])
        raise typer.Exit(1)
    write_lines(printable(line).encode() for line in trial_lines(trial))


def _confirmed() -> bool:
    try:
        return typer.confirm("Send it all the same?", err=True)
    except typer.Abort:
        return False


async def _review(kafka: KafkaSettings, config: Path | None, message: Input) -> tuple[Rules, list[str]]:
    async with open_log(kafka) as log:
        return await review(log, config, message)


async def _send(kafka: KafkaSettings, rules: Rules, message: Input, seconds: float) -> Outcome:
    async with open_log(kafka) as log:
        return await send(log, rules, message, seconds, lambda line: say(f"Sending {line.decode()}"))


def _tell(outcome: Outcome, message: Input) -> None:
    if outcome.reject:
        write_lines([_rejection(outcome.reject)])
        raise typer.Exit(1)
    if outcome.remark == "held":
        raise CierreError(
            "No verdict yet: that series has no such trade in the session in progress. The message waits for it, "
            "and is rejected at the final run if it has not come. For a trade of the day before, add --date, "
            "and give an allocation a new id."
        )
    if outcome.remark:
        write_lines([b"A repeat: Cierre had this already."])
    else:
        write_lines([printable(f"Accepted: {outcome.receipt}").encode(), *_changes(outcome.published, message)])


def _changes(published: list[Output], message: Input) -> list[bytes]:
    # What is stamped earlier came from a deadline that time passed on its way to this message.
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
