"""The routes under /api/: what each answers, and what must change before it is built again."""

import datetime as dt
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import TypeAlias

import msgspec

from cierre.board.answers import Answer, Recent
from cierre.board.challenges import Challenges
from cierre.board.days import ShareDay, ShareDays
from cierre.board.deployment_reader import DeploymentReader, Unavailable
from cierre.board.events import Events
from cierre.board.freshness import Freshness
from cierre.board.market import market_page
from cierre.board.market_days import MarketDays, Named
from cierre.board.search import search
from cierre.board.share import DAYS_OFFERED, Extras, days_of, interest_date, share_page
from cierre.board.windows import read_windows, windows_stamps
from cierre.reports.explanation import explain
from cierre.streaming.worker import Worker

Query: TypeAlias = Mapping[str, str]
#: Compressed, a share's answer takes about 10 kB.
ANSWERS_KEPT = 200
QUERY_LETTERS_MAX = 40


class NotFound(Exception):
    """A page asked for a share, day or series that there is not. The message says which."""


class Api:
    def __init__(self, worker: Worker, show_accounts: bool) -> None:
        self._worker = worker
        self._show_accounts = show_accounts
        self._reader = DeploymentReader(worker)
        self._deployment = self._reader.deployment
        self._days = ShareDays(self._reader)
        self._market_days = MarketDays(self._reader)
        self._challenges = Challenges(self._reader)
        self._events = Events(self._reader, show_accounts)
        self._freshness = Freshness(self._reader)
        self._answers = Recent[Answer](ANSWERS_KEPT)
        routes = self.market, self.search, self.gaps, self.share, self.working, self.windows, self.events, self.board
        self.routes: dict[str, Callable[[Query], Awaitable[Answer]]] = {
            f"/api/{route.__name__}": route for route in routes
        }

    async def close(self) -> None:
        await self._reader.close()

    def _recall_or_build(self, key: tuple[object, ...], version: object, build: Callable[[], object]) -> Answer:
        return self._answers.get(key, version) or self._answers.put(key, version, Answer.json(build()))

    def _underlying(self, query: Query) -> str:
        if (name := query.get("underlying", "")) not in self._reader.underlyings:
            raise NotFound("There is no such share.")
        return name

    def _date(self, underlying: str | None, text: str | None) -> dt.date | None:
        """The day that `text` names or, with no text, the share's latest session."""
        standing = self._deployment.standings.get(underlying or "")
        days = days_of(self._reader, standing)
        if not text:
            return standing.date if standing else max(days, default=None)
        if not (date := next((day for day in days if str(day) == text), None)):
            raise NotFound("There are no prices for that day.")
        return date

    async def _day(self, underlying: str, date: dt.date | None) -> ShareDay:
        return await self._days.load(underlying, date) if date else ShareDay({}, {})

    async def market(self, query: Query) -> Answer:
        reader = self._reader
        await reader.refresh()
        version = self._deployment.version, reader.lag, reader.problems
        return self._recall_or_build(("market",), version, lambda: market_page(reader, self._show_accounts))

    async def search(self, query: Query) -> Answer:
        await self._reader.refresh()
        text = query.get("q", "")[:QUERY_LETTERS_MAX]
        standings = self._deployment.standings
        share = name if (name := query.get("underlying")) in standings else None
        latest = max((each.date for each in standings.values()), default=None)
        date = next((day for day in self._deployment.dates() if str(day) == query.get("date")), latest)
        priced: set[Named] = set()
        # Until its final run, a day's series are the listed ones.
        if date and any(each.final_date and each.final_date >= date for each in standings.values()):
            with suppress(Unavailable):
                priced = (await self._market_days.load(date)).series
        version = self._deployment.version, len(priced)
        return self._recall_or_build(
            ("search", text, share, date), version, lambda: search(self._reader, text, share, date, priced)
        )

    async def gaps(self, query: Query) -> Answer:
        """A day's prices beside the exchange's: one share's or, with no underlying, the market's."""
        await self._reader.refresh()
        name = self._underlying(query) if "underlying" in query else None
        version = self._deployment.version
        if answer := self._answers.get(key := ("gaps", name, query.get("date")), version):
            return answer
        dates = self._deployment.dates()
        date = self._date(name, query["date"]) if "date" in query else max(dates, default=None)
        rows = (await self._market_days.load(date)).comparisons if date else []
        series = [row._asdict() for row in rows if name in (None, row.underlying)]
        page = {"date": date, "dates": sorted({*dates[-DAYS_OFFERED:], date}) if date else [], "series": series}
        return self._answers.put(key, version, Answer.json(page))

    async def share(self, query: Query) -> Answer:
        await self._reader.refresh()
        underlying = self._underlying(query)
        version = self._deployment.version
        if answer := self._answers.get(key := ("share", underlying, query.get("date")), version):
            return answer
        day = await self._day(underlying, date := self._date(underlying, query.get("date")))
        page = share_page(self._reader, underlying, date, day, await self._extras(underlying, date))
        return self._answers.put(key, version, Answer.json(page))

    async def _extras(self, underlying: str, date: dt.date | None) -> Extras:
        """The prices are shown even if these cannot be read."""
        extras = Extras()
        if not (date and (standing := self._deployment.standings.get(underlying))):
            return extras
        with suppress(Unavailable):
            if challenged := standing.challenged.get(date):
                extras.reasons = await self._challenges.reasons(underlying, date, challenged)
            if date == standing.date and (before := interest_date(standing)):
                extras.prices_before = (await self._days.load(underlying, before)).prices
        return extras

    async def working(self, query: Query) -> Answer:
        await self._reader.refresh()
        underlying = self._underlying(query)
        day = await self._day(underlying, self._date(underlying, query.get("date")))
        if not (price := day.prices.get(query.get("symbol", ""))):
            raise NotFound("That series has no price for that day.")
        return Answer.json(explain(price, run_tree=False))

    async def windows(self, query: Query) -> Answer:
        await self._reader.refresh()
        underlying = self._underlying(query)
        stamp, _ = stamps = await windows_stamps(self._worker, underlying)
        problem = await self._freshness.problem(underlying, stamp)
        if answer := self._answers.get(key := ("windows", underlying), (stamps, problem)):
            return answer
        windows = None if stamp is None else await read_windows(self._worker, underlying)
        answer = Answer.json({"windows": windows, "problem": problem})
        return answer if windows is None else self._answers.put(key, (stamps, problem), answer)

    async def events(self, query: Query) -> Answer:
        """A share's events or, with no underlying, those that belong to none."""
        await self._reader.refresh()
        name = self._underlying(query) if "underlying" in query else None
        events = self._events
        await events.catch_up()
        return self._recall_or_build(("events", name), events.versions.get(name), lambda: events.groups(name))

    async def board(self, query: Query) -> Answer:
        """All about one share in one answer, for scripts. An unknown share or day gives way to a known one."""
        reader = self._reader
        await reader.refresh()
        names = reader.underlyings
        standings = self._deployment.standings
        problems = reader.problems
        if (underlying := query.get("underlying", "")) not in names:
            underlying = max(names, key=lambda name: standings[name].listed if name in standings else 0)
        latest = standings[underlying].priced_date if underlying in standings else None
        dates = [day for day in self._deployment.dates() if latest and day <= latest][-DAYS_OFFERED:]
        date = next((day for day in dates if str(day) == query.get("date")), max(dates, default=None))
        try:
            prices = (await self._day(underlying, date)).prices
            await self._events.catch_up()
        except Unavailable as error:
            prices = {}
            problems = [str(error)]
        stamp, _ = await windows_stamps(self._worker, underlying)
        page = {
            "underlyings": names,
            "underlying": underlying,
            "dates": dates,
            "date": date,
            "lag": reader.lag,
            "problem": " ".join(problems) or None,
            "show_accounts": self._show_accounts,
            "windows_problem": await self._freshness.problem(underlying, stamp),
            "windows": await read_windows(self._worker, underlying),
            "prices": [
                msgspec.structs.asdict(price) | {"inputs": None, "volatility": price.inputs.volatility}
                for price in prices.values()
            ],
        }
        return Answer.json(page | self._events.rows(underlying))
