"""Answers a question from a running deployment."""

import datetime as dt
import time
from collections.abc import Sequence
from pathlib import Path

from cierre.config.loading import Config, load_config
from cierre.desk.deployment import DUE_WITHIN, Deployment
from cierre.desk.due_days import day_in_doubt, days_still_delivering, usual_days
from cierre.desk.present_state import present
from cierre.desk.questions import Answer, Question
from cierre.errors import CierreError
from cierre.intake.routing import partition_of
from cierre.rules.terms import Rules
from cierre.streaming.log import Log
from cierre.streaming.shard.origin import read_history
from cierre_schemas import CashFlow, Delivery, ExerciseNotice, ExerciseProposal, Output, PositionReport

_OF_ACCOUNTS = CashFlow, PositionReport, Delivery, ExerciseNotice, ExerciseProposal


async def ask_deployment(log: Log, config: Path | None, question: Question) -> Answer:
    deployment = Deployment(log)
    await deployment.refresh()
    rules = deployment.rules if deployment.rules and not config else load_config(config).rules
    share = question.share(rules)
    standings = [each for name, each in deployment.standings.items() if share in (None, name)]
    answer = Answer("deployment", rules, share, standings, question.day(standings), deployment.dates())
    answer.strays = [] if share else deployment.strays
    answer.problems = (await deployment.backlog()).problems
    workers = await log.members()
    if workers == 0 and not deployment.unsummarised:
        answer.problems.append("No worker is running, so nothing is being applied or published. Start `cierre run`.")
    answer.workers_unknown = workers is None
    if (date := answer.day) and question.topics:
        await _read_outputs(deployment, config, question, answer, date)
    if date and question.official_prices:
        answer.official_prices += await deployment.official_prices(date)
    if question.series:
        answer.series = {each.underlying: deployment.series(each.underlying) for each in standings}
    answer.now = time.time() if deployment.wall_clock else deployment.clock
    to_adjust = (
        each for each in standings if question.series and question.date and each.actions_to_come(question.date)
    )
    wanted = {partition_of(each.underlying, deployment.shards) for each in to_adjust}
    if question.positions or question.exercises or question.actions:  # A restored shard has no summary at first.
        wanted = {partition_of(share, deployment.shards)} if share else set(range(deployment.shards))
    if wanted or (not question.checks_members and _leave_members_in_doubt(answer.outputs)):
        await _read_state(log, load_config(config), answer, question, wanted)
    return answer


async def _read_outputs(
    deployment: Deployment, config: Path | None, question: Question, answer: Answer, date: dt.date
) -> None:
    if question.since:
        answer.outputs = await deployment.outputs_between(question.since, date, question.topics, answer.share)
    elif question.due:
        for day in sorted(await _days_due(deployment, config, answer.rules, date)):
            try:
                answer.outputs += await _day(deployment, day, question, answer)
            except CierreError:
                answer.missing_days.add(day)
    elif not question.checks_members:
        answer.outputs = await _day(deployment, date, question, answer)
    elif any(each.has_members for each in deployment.standings.values()):
        try:
            answer.outputs = await _day(deployment, date, question, answer)
        except CierreError as error:  # The rest of the status is still wanted.
            answer.problems.append(f"The members of {date} cannot be checked. {error}")


async def _day(deployment: Deployment, date: dt.date, question: Question, answer: Answer) -> list[Output]:
    return [each async for outputs in deployment.outputs(date, question.topics, answer.share) for each in outputs]


async def _days_due(deployment: Deployment, config: Path | None, rules: Rules, due: dt.date) -> set[dt.date]:
    """The days that have something due then, and those before the index that may have had."""
    possible = usual_days(rules, due)
    if not deployment.is_indexed(due - DUE_WITHIN):
        possible |= day_in_doubt(await read_history(deployment.log), rules, due)
        for shard in range(deployment.shards):
            if found := await present(deployment.log, shard, load_config(config), only_members=True):
                possible |= days_still_delivering([found.engine.state], due)
    vouched = {date for date in possible if deployment.knows_due_dates(date)}
    return await deployment.days_due(due) | (possible - vouched)


def _leave_members_in_doubt(outputs: Sequence[Output]) -> bool:
    """Whether a message names no member, or an account with an exercise notice is under two."""
    noticed = {each.account for each in outputs if isinstance(each, ExerciseNotice)}
    named = {(each.account, each.member) for each in outputs if isinstance(each, _OF_ACCOUNTS)}
    return any(member is None for _, member in named) or sum(name in noticed for name, _ in named) > len(noticed)


async def _read_state(log: Log, config: Config, answer: Answer, question: Question, wanted: set[int]) -> None:
    """Adds to the answer what no output holds: every share's members, and how the `wanted` shards stand this moment."""
    for shard in range(log.partitions("trades")):
        try:
            found = await present(log, shard, config, only_members=shard not in wanted)
        except CierreError as error:
            advice = " --date gives the positions at the end of a day." if question.positions else ""
            raise CierreError(f"{error}{advice}") from None
        for name, underlying in found.engine.underlyings.items() if found else ():
            answer.memberships.learn(underlying.state)
            if shard in wanted and answer.share in (None, name):
                answer.read_off(underlying, question)
        if found:
            answer.memberships.learn_register(found.engine.state)
