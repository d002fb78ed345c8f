"""The whole market: a row for each share, worst first, and what needs attention, with like concerns grouped."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from msgspec.structs import asdict, replace

from cierre.board.deployment_reader import DeploymentReader
from cierre.desk.deployment import Deployment
from cierre.engine.state.standing import Concern, Standing
from cierre.rules.money import round_to

_MEMBERS_NAMED = " The members to tell:"
_NO_RECORDS: dict[str, Any] = {"closes": [], "listed": 0, "priced": 0, "waiting": 0, "overdue": 0, "concerns": []}


def move(close: Decimal | None, previous_close: Decimal | None) -> dict[str, Decimal | None]:
    change = None
    percent = None
    if close and previous_close:
        change = close - previous_close
        percent = round_to(100 * change / previous_close, Decimal("0.01"))
    return {"close": close, "previous_close": previous_close, "change": change, "move_percent": percent}


def _worst_first(standing: Standing) -> tuple[object, ...]:
    return -standing.urgency, -standing.overdue, -standing.waiting, not standing.concerns, standing.underlying


def _row(standing: Standing) -> dict[str, Any]:
    closes = [price for _, price in sorted(standing.closes.items())]
    return asdict(standing) | move(standing.close, standing.previous_close) | {"closes": closes}


def _line(alike: list[tuple[Standing | None, Concern]]) -> dict[str, Any]:
    """One line for like concerns. Each message has its own share's figures, so none can speak for several."""
    first = alike[0][1]
    shares = {share.underlying: share for share, _ in alike if share}
    count = sum(concern.count for _, concern in alike)
    message = first.message
    if len(alike) > 1 and first.kind == "missing":
        waiting = sum(share.overdue if first.urgency else share.waiting for share in shares.values())
        message = f"Series that wait, in all: {waiting:,}."
    elif len(alike) > 1:
        message = f"{next(iter(shares))}: {message}"
    parts = [{"underlying": share and share.underlying, "message": concern.message} for share, concern in alike]
    return asdict(first) | {
        "count": count,
        "message": message,
        "underlyings": [*shares],
        "parts": parts,
    }


def _grouped(concerns: Iterable[tuple[Standing | None, Concern]]) -> list[dict[str, Any]]:
    """An urgent concern never joins a note."""
    groups = defaultdict(list)
    for share, concern in concerns:
        groups[concern.kind, concern.code, concern.urgency].append((share, concern))
    return sorted(map(_line, groups.values()), key=lambda line: (-line["urgency"], line["kind"] != "missing"))


def _without_members(standing: Standing) -> Standing:
    concerns = [
        replace(each, message=each.message.partition(_MEMBERS_NAMED)[0]) if each.kind == "restated" else each
        for each in standing.concerns
    ]
    return replace(standing, concerns=concerns)


def _coming(deployment: Deployment) -> dict[str, list[dict[str, Any]]]:
    """Each share's proposed exercises in one sum, and each notice without its series."""
    exercises = []
    notices = []
    for name in deployment.standings:
        announced = deployment.announced(name)
        if proposals := announced.proposals:
            sums = {field: sum(getattr(each, field) for each in proposals) for field in ("long", "quantity")}
            exercises.append({"underlying": name, "cut_off": min(each.cut_off for each in proposals), **sums})
        fields = "underlying", "kind", "status", "takes_effect"
        notices += [{field: getattr(notice, field) for field in fields} for notice in announced.notices]
    return {"exercises": exercises, "notices": sorted(notices, key=lambda notice: notice["takes_effect"])}


def market_page(reader: DeploymentReader, show_accounts: bool) -> dict[str, Any]:
    deployment = reader.deployment
    by_name = deployment.standings
    strays = deployment.strays
    standings = sorted(by_name.values(), key=_worst_first)
    if not show_accounts:
        standings = [*map(_without_members, standings)]
    concerns = [(standing, concern) for standing in standings for concern in standing.concerns]
    return {
        "date": max((standing.date for standing in standings), default=None),
        # With the wall clock the page keeps the time itself, and this answer does not change with it.
        "clock": None if deployment.wall_clock else deployment.clock,
        "deadline": min((standing.deadline for standing in standings), key=lambda each: each.at, default=None),
        "lag": reader.lag,
        "problems": reader.problems,
        **{
            total: sum(getattr(standing, total) for standing in standings)
            for total in ("listed", "priced", "waiting", "overdue")
        },
        "attention": _grouped([*concerns, *((None, concern) for concern in strays)]),
        "coming": _coming(deployment),
        "strays": bool(strays),
        "shares": [
            *map(_row, standings),
            *({"underlying": name} | _NO_RECORDS for name in reader.underlyings if name not in by_name),
        ],
    }
