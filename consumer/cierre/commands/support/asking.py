"""Puts a report's question to the running deployment or to recordings, and prints the answer's caveats."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

from cierre.commands.support.terminal import progress_bar, say, size_of, tune_collector
from cierre.desk.from_recordings import ask_recordings
from cierre.desk.questions import Answer, Question
from cierre.errors import CierreError
from cierre.streaming.kafka.connection import KafkaSettings
from cierre_schemas import Output, SettlementPrice


def ask(kafka: KafkaSettings, files: list[str] | None, config: Path | None, question: Question) -> Answer:
    tune_collector()
    if files:
        with progress_bar("Replaying", size_of(files), prints=False) as progress:
            answer = ask_recordings(files, config, question, progress)
    else:
        answer = _ask_deployment(kafka, config, question)
    for sentence in (*answer.problems, *answer.notes):
        say(sentence)
    return answer


def _ask_deployment(kafka: KafkaSettings, config: Path | None, question: Question) -> Answer:
    if question.until:
        raise CierreError("--until is for recordings. Name one, or leave it out.")
    # Imported here, so that a report on a file loads no client of Kafka.
    from cierre.commands.support.event_loop import open_log, run_async
    from cierre.desk.from_deployment import ask_deployment

    async def read() -> Answer:
        async with open_log(kafka) as log:
            return await ask_deployment(log, config, question)

    return run_async(read())


def check_priced(answer: Answer) -> dt.date:
    """Returns the day that was read, and warns of the prices that it lacks."""
    date = answer.priced_day()
    for caveat in (*answer.price_caveats(date), *answer.recording_caveats()):
        say(caveat)
    return date


def check_priced_days(answer: Answer, first: dt.date) -> dict[dt.date, list[Output]]:
    """Returns the prices of each day of a range, oldest first, and warns of those that they lack."""
    days: dict[dt.date, list[Output]] = {}
    for each in answer.outputs:
        if isinstance(each, SettlementPrice):
            days.setdefault(each.date, []).append(each)
    if not days:
        known = f" It has them from {priced[0]} to {priced[-1]}." if (priced := answer.priced_days) else ""
        raise CierreError(
            f"The {answer.source} has no prices in that range, from {first}.{known} Check --from and --to."
        )
    days = dict(sorted(days.items()))
    caveats = [each for date, own in days.items() for each in replace(answer, outputs=own).price_caveats(date)]
    for caveat in (*caveats, *answer.recording_caveats()):
        say(caveat)
    return days


def check_final(answer: Answer, date: dt.date, due: bool = False) -> list[str]:
    """Returns, and prints, the reasons why more of the day's positions and money may come, or more may fall due."""
    caveats = answer.due_caveats(date) if due else answer.money_caveats(date)
    for caveat in (*caveats, *answer.recording_caveats()):
        say(caveat)
    return caveats
