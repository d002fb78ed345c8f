"""Answers a question by replaying recordings. It needs no server, and loads no client of one."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from cierre.config.loading import SECRET_VARIABLE
from cierre.desk.due_days import day_in_doubt, days_still_delivering, usual_days
from cierre.desk.questions import Answer, Question
from cierre.engine import views
from cierre.engine.clearing.due_dates import due_date
from cierre.engine.state.underlying import Underlying
from cierre.errors import CierreError
from cierre.recordings.lines import Progress
from cierre.recordings.replaying import CUT_SHORT, Replay
from cierre.reports.memberships import Memberships
from cierre_schemas import TOPIC_OF, ExerciseNotice, OfficialPrice, Output, SettlementPrice

#: With no date asked for, a replay keeps each underlying's last few days. The latest is among them.
DAYS_KEPT = 4
#: For a due date it keeps more, since a day that waited for an override can come to owe something long afterwards.
DAYS_KEPT_FOR_DUE = 30


class _Kept:
    """What a question may need, out of all that passes in a replay."""

    def __init__(self, question: Question) -> None:
        self._question = question
        #: By underlying, and then by date.
        self.outputs: dict[str | None, dict[dt.date, list[Output]]] = defaultdict(dict)
        self.official_prices: list[OfficialPrice] = []
        self.priced_days: set[dt.date] = set()
        #: The days that have something due on the date asked for.
        self.days_due: set[dt.date] = set()
        #: Each underlying and expiry in which a draw has changed positions.
        self.assigned_early: set[tuple[str, dt.date]] = set()

    def note_inputs(self, records: Iterable[object]) -> None:
        for each in records:
            if isinstance(each, OfficialPrice) and self._question.date in (None, each.date):
                self.official_prices.append(each)

    def note_outputs(self, outputs: Iterable[Output]) -> None:
        question = self._question
        for output in outputs:
            if isinstance(output, SettlementPrice):
                self.priced_days.add(output.date)
            elif isinstance(output, ExerciseNotice) and output.reason == "early":
                self.assigned_early.add((output.underlying, output.expiry))
            date = getattr(output, "date", None)
            if date and TOPIC_OF[type(output)] in question.topics and self._is_wanted(date):
                if question.due and due_date(output) == question.date:
                    self.days_due.add(date)
                days = self.outputs[output.underlying]
                days.setdefault(date, []).append(output)
                if not question.since and len(days) > (DAYS_KEPT_FOR_DUE if question.due else DAYS_KEPT):
                    days.pop(min(days.keys() - self.days_due, default=dt.date.min), None)

    def _is_wanted(self, date: dt.date) -> bool:
        question = self._question
        first = dt.date.min if question.due else question.since or question.date or dt.date.min
        return first <= date <= (question.date or dt.date.max)

    def days(self, last: dt.date) -> list[dt.date]:
        """The days that the answer is to have."""
        if since := self._question.since:
            return sorted(date for date in self.priced_days if since <= date <= last)
        return sorted(self.days_due) if self._question.due else [last]


def ask_recordings(files: list[str], config: Path | None, question: Question, progress: Progress | None) -> Answer:
    kept = _Kept(question)
    run = Replay(
        *files,
        config=config,
        until=question.until,
        progress=progress,
        watch=kept.note_inputs if question.official_prices else None,
        last_day=question.date,
        earlier=True,
        ends_by=question.date if question.actions else None,
        ends_day=not question.exercises,
        needs_secret=not question.exercises,
    )
    kept.note_outputs(run)
    if question.official_prices and not kept.official_prices:  # The exchange's prices may have been sent long after.
        run.watch_the_rest()
    answer = _answer_from_state(run, question, sorted(kept.priced_days))
    if day := answer.day:
        if (backup := run.backup) and question.due:
            states = map(backup.state, range(len(backup.shards)))
            possible = usual_days(run.rules, day) | days_still_delivering(states, day) | kept.days_due
            possible |= day_in_doubt(backup.history, run.rules, day)
            answer.missing_days = {date for date in possible if not backup.history.has(date)}
        elif backup and question.topics and not question.checks_members:
            backup.history.check_has(question.since or day, and_all_later=bool(question.since))
        if not question.checks_members or any(views.standing(one).has_members for one in _underlyings(run).values()):
            days = [date for date in kept.days(day) if date not in answer.missing_days]
            kept_days = (kept.outputs[name].get(date, ()) for date in days for name in _underlyings(run, answer.share))
            answer.outputs = [each for outputs in kept_days for each in outputs]
        answer.official_prices = [each for each in kept.official_prices if each.date == day]
    expiries = {(each.underlying, each.expiry) for each in answer.exercises}
    expiries |= {(each.underlying, question.date) for each in answer.standings if question.date}
    if run.lacks_secret and kept.assigned_early & expiries:
        raise CierreError(
            "Some of these options were assigned early, and only the recorded run's secret says what that left of "
            f"each position. Give it in {SECRET_VARIABLE}, or ask the running deployment."
        )
    return answer


def _underlyings(run: Replay, share: str | None = None) -> dict[str, Underlying]:
    return {name: each for engine in run.engines for name, each in engine.underlyings.items() if share in (None, name)}


def _answer_from_state(run: Replay, question: Question, priced_days: list[dt.date]) -> Answer:
    """All of the answer that can be read off the engines where the replay ended."""
    share = question.share(run.rules)
    underlyings = _underlyings(run, share)
    standings = [views.standing(underlyings[name]) for name in sorted(underlyings)]
    answer = Answer("recording", run.rules, share, standings, question.day(standings), priced_days)
    answer.memberships = Memberships(each.state for engine in run.engines for each in engine.underlyings.values())
    for engine in run.engines:
        answer.memberships.learn_register(engine.state)
    answer.rejected = run.counts.rejected
    answer.stopped_early = run.stopped_early and not (question.until or question.actions)
    answer.strays = [] if share else [each for engine in run.engines for each in views.strays(engine.underlyings)]
    answer.notes = run.notes + [CUT_SHORT] * run.lacks_end
    answer.now = max((engine.underlyings.clock for engine in run.engines), default=0.0)
    for underlying in underlyings.values():
        answer.read_off(underlying, question)
    return answer
