"""How each underlying stands, as lines."""

from collections.abc import Iterator, Sequence

import msgspec

from cierre.codes import Urgency
from cierre.engine.state.standing import Concern, Standing
from cierre.reports import formats
from cierre.rules.calendar import local
from cierre.text import printable

COLUMNS = (
    *("underlying", "date", "stage", "close", "series", "priced", "waiting"),
    *("missing", "challenges", "alerts", "rejects", "needs"),
)
ALIKE_SHOWN_MAX = 3
_NEEDS = {Urgency.ACT: "action", Urgency.CHECK: "a look", Urgency.NOTE: None}
_LEVELS = {Urgency.ACT: "act", Urgency.CHECK: "check", Urgency.NOTE: "note"}


def needs_a_person(standings: Sequence[Standing], strays: Sequence[Concern]) -> bool:
    return any(each.urgency for each in standings) or any(each.urgency for each in strays)


def _row(standing: Standing | None, concerns: Sequence[Concern]) -> tuple[object, ...]:
    own: tuple[object, ...] = (None,) * COLUMNS.index("missing")
    if standing:
        own = standing.underlying, standing.date, standing.stage, standing.close
        own += standing.listed, standing.priced, standing.waiting
    missing = ", ".join(dict.fromkeys(each.code for each in concerns if each.kind == "missing"))
    counts = (sum(each.count for each in concerns if each.kind == kind) for kind in ("challenge", "alert", "reject"))
    return *own, missing or None, *counts, _NEEDS[max((each.urgency for each in concerns), default=Urgency.NOTE)]


def _sentence(concern: Concern) -> str:
    if concern.kind in ("missing", "challenge", "restated", "members"):
        return concern.message
    if concern.count == 1:
        return f"{concern.kind.capitalize()} {concern.code}: {concern.message}"
    return f"{concern.count} {concern.kind}s {concern.code}, the last: {concern.message}"


def status_lines(standings: Sequence[Standing], strays: Sequence[Concern], form: str) -> Iterator[bytes]:
    """Worst first. What belongs to no underlying has a row with none."""
    groups: list[tuple[Standing | None, Sequence[Concern]]] = [(each, each.concerns) for each in standings]
    groups += [(None, strays)] if strays else []
    groups.sort(key=lambda group: -max((each.urgency for each in group[1]), default=0))
    if form == "json":
        for standing, concerns in groups:
            listed = [msgspec.structs.asdict(each) | {"urgency": _LEVELS[each.urgency]} for each in concerns]
            yield msgspec.json.encode(dict(zip(COLUMNS, _row(standing, concerns), strict=True)) | {"concerns": listed})
    elif form == "csv":
        rows = [(*_row(*group), " | ".join(map(_sentence, group[1]))) for group in groups]
        yield from formats.lines((*COLUMNS, "concerns"), rows, form)
    else:
        yield from formats.lines(COLUMNS, [_row(*group) for group in groups], form)
        yield from (printable(line).encode() for line in _details(groups))


def _details(groups: Sequence[tuple[Standing | None, Sequence[Concern]]]) -> Iterator[str]:
    alike: dict[tuple[Urgency, str, str], list[tuple[str, Concern]]] = {}
    for standing, concerns in groups:
        for each in concerns:
            name = standing.underlying if standing else "members" if each.kind == "members" else "no share"
            alike.setdefault((each.urgency, each.kind, each.code), []).append((name, each))
    yield from [""] if alike else []
    for (urgency, kind, code), own in sorted(alike.items(), key=lambda item: -item[0][0]):
        level = f"{_LEVELS[urgency]:5}"
        yield from (f"{level}  {name}: {_sentence(each)}" for name, each in own[:ALIKE_SHOWN_MAX])
        if rest := dict.fromkeys(name for name, _ in own[ALIKE_SHOWN_MAX:]):
            yield f"{level}  The like ({kind} {code}) in {', '.join(rest)}. --underlying shows one."
    if deadlines := [standing.deadline for standing, _ in groups if standing]:
        first = min(deadlines, key=lambda deadline: deadline.at)
        yield from ("", f"Next: {first.name}, at {local(first.at):%H:%M on %Y-%m-%d}.")
