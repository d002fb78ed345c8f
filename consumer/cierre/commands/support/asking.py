"""Gets what a report needs: from the running deployment or, given files, from a replay of them."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cierre.commands.support.terminal import progress_bar, say, size_of, tune_collector
from cierre.config.loading import Config, load_config
from cierre.engine.state.standing import Concern, OpenPosition, Standing
from cierre.errors import CierreError
from cierre.intake.rejections import Rejection
from cierre.intake.routing import Router, partition_of
from cierre.reports.memberships import Memberships
from cierre.rules.terms import Rules
from cierre_schemas import TOPIC_OF, OfficialPrice, Output, SettlementPrice
from cierre_schemas.series import ListedSeries

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings
    from cierre.streaming.log import Log

#: With no date asked for, a replay keeps each underlying's last few days. The latest is among them.
DAYS_KEPT = 4


@dataclass(frozen=True)
class Question:
    topics: tuple[str, ...] = ()
    date: dt.date | None = None
    #: With no date, the latest day that has prices is read; or the latest that is final.
    final: bool = False
    #: Either of these narrows it to one share.
    underlying: str | None = None
    symbol: str | None = None
    series: bool = False
    positions: bool = False
    official_prices: bool = False
    #: For a replay: run time to here, and no further.
    until: str | None = None

    def share(self, rules: Rules) -> str | None:
        try:
            if self.underlying:
                return Router(rules).by_name(self.underlying)
            return Router(rules).by_symbol(self.symbol) if self.symbol else None
        except Rejection as rejection:
            raise CierreError(
                f"Check --{'underlying' if self.underlying else 'symbol'}: {rejection.message}."
            ) from None

    def day(self, standings: list[Standing]) -> dt.date | None:
        latest = (each.final_date if self.final else each.priced_date for each in standings)
        return self.date or max(filter(None, latest), default=None)


@dataclass
class Answer:
    source: str
    rules: Rules
    #: The share that was asked about, if one was. All below is then of that share alone.
    share: str | None
    standings: list[Standing]
    #: The day that was read, and all that are known to have prices.
    day: dt.date | None
    priced_days: list[dt.date]
    outputs: list[Output] = field(default_factory=list)
    series: dict[str, list[ListedSeries]] = field(default_factory=dict)
    positions: list[OpenPosition] = field(default_factory=list)
    memberships: Memberships = field(default_factory=Memberships)
    official_prices: list[OfficialPrice] = field(default_factory=list)
    strays: list[Concern] = field(default_factory=list)
    #: Why the answer may be out of date.
    problems: list[str] = field(default_factory=list)
    #: Of a recording: how many records were rejected, and whether the rest was left unread.
    rejected: int = 0
    stopped_early: bool = False

    def _tell_of_recording(self) -> None:
        if self.stopped_early:
            say(f"Reading stopped once {self.day} could no longer change. That takes each file to be in order of time.")
        if self.rejected:
            say(f"Records of the recording that were rejected: {self.rejected}. `cierre replay` shows them.")

    def lacks(self, what: str) -> CierreError:
        days = self.priced_days
        of = f" of {self.share}" if self.share else ""
        if not (days and self.day):
            return CierreError(f"The {self.source} has no {what}{of}. A day's first prices come after its close.")
        last = f"{days[-1]} at least" if self.stopped_early else days[-1]
        return CierreError(
            f"The {self.source} has no {what}{of} for {self.day}: it has prices from {days[0]} to {last}, "
            "on business days. Check --date."
        )

    def priced_day(self) -> dt.date:
        """The day that was read. It warns of the series that have no price for it."""
        if not ((date := self.day) and self.outputs):
            raise self.lacks("prices")
        latest = {
            (each.underlying, each.symbol): each.price for each in self.outputs if isinstance(each, SettlementPrice)
        }
        unpriced = Counter(name for (name, _), price in latest.items() if price is None)
        unpriced |= Counter({each.underlying: each.waiting for each in self.standings if each.date == date})
        if unpriced:
            counts = ", ".join(f"{count} of {name}" for name, count in sorted(unpriced.items()))
            say(f"Series that have no price for {date}: {counts}.")
        if behind := [one.underlying for one in self.standings if not one.has_closed(date)]:
            say(f"The session of {date} has not closed yet for {', '.join(behind)}.")
        self._tell_of_recording()
        return date

    def check_final(self, date: dt.date) -> list[str]:
        """Positions and money are published at the final run. Returns, and tells, why more of them may follow."""
        behind = [each.underlying for each in self.standings if not each.final_date or each.final_date < date]
        if len(behind) == len(self.standings) and not self.outputs:
            raise CierreError(
                f"The {self.source} has not made the final run of {date}, which reports positions and money."
            )
        if not (self.outputs or date in self.priced_days):
            raise self.lacks("positions or money")
        waiting = [each.underlying for each in self.standings if date in each.unsettled_dates]
        caveats = [
            f"{why}: {', '.join(names)}."
            for why, names in (
                (f"The final run of {date} has not been made for", behind),
                (f"Money of {date} may be added or changed, once an input or an override comes for", waiting),
            )
            if names
        ]
        for caveat in caveats:
            say(caveat)
        self._tell_of_recording()
        return caveats

    def closes(self, date: dt.date) -> dict[str, Decimal]:
        return {each.underlying: each.closes[date] for each in self.standings if date in each.closes}


def ask(kafka: "KafkaSettings", files: list[str] | None, config: Path | None, question: Question) -> Answer:
    tune_collector()
    if files:
        return _replay(files, config, question)
    from cierre.commands.support.event_loop import run_async

    if question.until:
        raise CierreError("--until is for recordings. Name one, or leave it out.")
    answer = run_async(_read(kafka, config, question))
    for problem in answer.problems:
        say(problem)
    return answer


async def _read(kafka: "KafkaSettings", config: Path | None, question: Question) -> Answer:
    from cierre.commands.support.event_loop import open_log
    from cierre.desk.deployment import Deployment

    async with open_log(kafka) as log:
        await (deployment := Deployment(log)).refresh()
        rules = deployment.rules if deployment.rules and not config else load_config(config).rules
        share = question.share(rules)
        standings = [each for name, each in deployment.standings.items() if share in (None, name)]
        answer = Answer("deployment", rules, share, standings, question.day(standings), deployment.dates())
        answer.strays = [] if share else deployment.strays
        answer.problems = (await deployment.backlog()).problems
        if date := answer.day:
            async for outputs in deployment.outputs(date, question.topics, share):
                answer.outputs += outputs
            answer.official_prices += await deployment.official_prices(date) if question.official_prices else []
        if question.series:
            answer.series = {each.underlying: deployment.series(each.underlying) for each in standings}
        if question.positions or any(getattr(output, "member", "") is None for output in answer.outputs):
            await _read_state(log, load_config(config), answer, question.positions)
    return answer


async def _read_state(log: "Log", config: Config, answer: Answer, positions: bool) -> None:
    """For what no output holds: every share's members, and perhaps the positions of this moment."""
    from cierre.desk.present_state import present_engine
    from cierre.engine.views import open_positions

    for shard in range(shards := log.partitions("trades")):
        wanted = positions and (answer.share is None or partition_of(answer.share, shards) == shard)
        engine = await present_engine(log, shard, config, only_members=not wanted)
        for name, underlying in engine.underlyings.items() if engine else ():
            answer.memberships.learn(underlying.state)
            answer.positions += open_positions(underlying) if wanted and answer.share in (None, name) else []


def _replay(files: list[str], config: Path | None, question: Question) -> Answer:
    from cierre.engine import views
    from cierre.recordings.replaying import Replay

    kept: dict[str | None, dict[Any, list[Output]]] = defaultdict(dict)
    official: list[OfficialPrice] = []
    priced_days: set[dt.date] = set()

    def watch(records: Iterable[object]) -> None:
        for each in records if question.official_prices else ():
            if isinstance(each, OfficialPrice) and question.date in (None, each.date):
                official.append(each)

    with progress_bar("Replaying", size_of(files), prints=False) as progress:
        run = Replay(
            *files, config=config, until=question.until, progress=progress, watch=watch, last_day=question.date
        )
        for output in run:
            if isinstance(output, SettlementPrice):
                priced_days.add(output.date)
            date = getattr(output, "date", None)
            if date and TOPIC_OF[type(output)] in question.topics and question.date in (None, date):
                (days := kept[output.underlying]).setdefault(date, []).append(output)
                if len(days) > DAYS_KEPT:
                    del days[min(days)]
        if question.official_prices and not official:  # The exchange's prices may have been sent long after.
            run.watch_the_rest()
    share = question.share(run.rules)
    underlyings = {
        name: each for engine in run.engines for name, each in engine.underlyings.items() if share in (None, name)
    }
    standings = [views.standing(underlyings[name]) for name in sorted(underlyings)]
    answer = Answer("recording", run.rules, share, standings, question.day(standings), sorted(priced_days))
    answer.memberships = Memberships(each.state for engine in run.engines for each in engine.underlyings.values())
    answer.rejected = run.counts.rejected
    answer.stopped_early = run.stopped_early
    answer.outputs = [output for name in underlyings for output in kept[name].get(answer.day, ())]
    answer.official_prices = [each for each in official if each.date == answer.day]
    answer.strays = [] if share else [each for engine in run.engines for each in views.strays(engine.underlyings)]
    if question.series:
        answer.series = {name: views.listed_series(each) for name, each in underlyings.items()}
    if question.positions:
        answer.positions = [held for each in underlyings.values() for held in views.open_positions(each)]
    return answer
