"""Answers a question from a running deployment."""

from pathlib import Path

from cierre.config.loading import Config, load_config
from cierre.desk.deployment import Deployment
from cierre.desk.present_state import present
from cierre.desk.questions import Answer, Question
from cierre.engine.views import open_positions
from cierre.errors import CierreError
from cierre.intake.routing import partition_of
from cierre.streaming.log import Log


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
        async for outputs in deployment.outputs(date, question.topics, share):
            answer.outputs += outputs
    if date and question.official_prices:
        answer.official_prices += await deployment.official_prices(date)
    if question.series:
        answer.series = {each.underlying: deployment.series(each.underlying) for each in standings}
    if question.positions or any(getattr(output, "member", "") is None for output in answer.outputs):
        await _read_state(log, load_config(config), answer, question.positions)
    return answer


async def _read_state(log: Log, config: Config, answer: Answer, positions: bool) -> None:
    """Adds to the answer what no output holds: every share's members, and perhaps the positions of this moment."""
    for shard in range(shards := log.partitions("trades")):
        wanted = positions and (answer.share is None or partition_of(answer.share, shards) == shard)
        try:
            found = await present(log, shard, config, only_members=not wanted)
        except CierreError as error:
            raise CierreError(f"{error} --date gives the positions at the end of a day.") from None
        for name, underlying in found.engine.underlyings.items() if found else ():
            answer.memberships.learn(underlying.state)
            answer.positions += open_positions(underlying) if wanted and answer.share in (None, name) else []
