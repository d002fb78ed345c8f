"""Answers a question by replaying recordings. It needs no server, and loads no client of one."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from cierre.desk.questions import Answer, Question
from cierre.engine import views
from cierre.engine.state.underlying import Underlying
from cierre.recordings.lines import Progress
from cierre.recordings.replaying import Replay
from cierre.reports.memberships import Memberships
from cierre_schemas import TOPIC_OF, OfficialPrice, Output, SettlementPrice

#: With no date asked for, a replay keeps each underlying's last few days. The latest is among them.
DAYS_KEPT = 4


class _Kept:
    """What a question may need, out of all that passes in a replay."""

    def __init__(self, question: Question) -> None:
        self._question = question
        #: By underlying, and then by date.
        self.outputs: dict[str | None, dict[dt.date, list[Output]]] = defaultdict(dict)
        self.official_prices: list[OfficialPrice] = []
        self.priced_days: set[dt.date] = set()

    def note_inputs(self, records: Iterable[object]) -> None:
        for each in records if self._question.official_prices else ():
            if isinstance(each, OfficialPrice) and self._question.date in (None, each.date):
                self.official_prices.append(each)

    def note_outputs(self, outputs: Iterable[Output]) -> None:
        question = self._question
        for output in outputs:
            if isinstance(output, SettlementPrice):
                self.priced_days.add(output.date)
            date = getattr(output, "date", None)
            if date and TOPIC_OF[type(output)] in question.topics and question.date in (None, date):
                days = self.outputs[output.underlying]
                days.setdefault(date, []).append(output)
                if len(days) > DAYS_KEPT:
                    del days[min(days)]


def ask_recordings(files: list[str], config: Path | None, question: Question, progress: Progress | None) -> Answer:
    kept = _Kept(question)
    run = Replay(
        *files,
        config=config,
        until=question.until,
        progress=progress,
        watch=kept.note_inputs,
        last_day=question.date,
        earlier=True,
    )
    kept.note_outputs(run)
    if question.official_prices and not kept.official_prices:  # The exchange's prices may have been sent long after.
        run.watch_the_rest()
    answer = _answer_from_state(run, question, sorted(kept.priced_days))
    if day := answer.day:
        if run.backup and question.topics:
            run.backup.history.check_has(day)
        answer.outputs = [each for name in _underlyings(run, answer.share) for each in kept.outputs[name].get(day, ())]
        answer.official_prices = [each for each in kept.official_prices if each.date == day]
    return answer


def _underlyings(run: Replay, share: str | None) -> dict[str, Underlying]:
    return {name: each for engine in run.engines for name, each in engine.underlyings.items() if share in (None, name)}


def _answer_from_state(run: Replay, question: Question, priced_days: list[dt.date]) -> Answer:
    """All of the answer that can be read off the engines where the replay ended."""
    share = question.share(run.rules)
    underlyings = _underlyings(run, share)
    standings = [views.standing(underlyings[name]) for name in sorted(underlyings)]
    answer = Answer("recording", run.rules, share, standings, question.day(standings), priced_days)
    answer.memberships = Memberships(each.state for engine in run.engines for each in engine.underlyings.values())
    answer.rejected = run.counts.rejected
    answer.stopped_early = run.stopped_early
    answer.strays = [] if share else [each for engine in run.engines for each in views.strays(engine.underlyings)]
    if question.series:
        answer.series = {name: views.listed_series(each) for name, each in underlyings.items()}
    if question.positions:
        answer.positions = [held for each in underlyings.values() for held in views.open_positions(each)]
    return answer
