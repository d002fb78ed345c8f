"""What a table says of which curve its rates are on, and of the term of a lone series."""

import re
from decimal import Decimal

from cierre.errors import CierreError
from cierre.feeds.tables import spelling, units
from cierre.feeds.tables.formats.cells import unmarked
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.table import Table
from cierre.feeds.tables.terms import Term
from cierre.text import shown

FIXING = Term(Decimal(28), "days")
_COLUMNS_JUDGED = 200
_CURVE = re.compile("curv[ae]")
_NAMING = re.compile(
    r"instrumento?|indice|index|nombre|name|series?|tipo(de(tasa|instrumento))?|(rate)?type|referencia|benchmark"
    r"|ratename|escenario|scenario"
)
_FAMILY = re.compile("tiie|tiip|cete|udi|bonde|bono|sofr|libor|euribor|treasury|fedfunds")
_LENGTH = r"(?<![\d./-])(\d{1,4})[ -]?(dias?|days?|d|semanas?|weeks?|w|mes|meses|months?|m|anos?|years?|y)\b"
_RATE = "(?:tiie|cetes?|tasa|rate|sofr|libor|plazo|term|bills?)"
_NAMED_TERMS = [
    re.compile(each)
    for each in (
        rf"{_RATE}(?:(?!ultim|last|past)\D){{0,25}}{_LENGTH}",
        rf"{_LENGTH} {_RATE}",
        r"(?:tiie|cetes?) ?(\d{1,3})\b()",
    )
]
_BANXICO_DAYS = {"sf43783": 28, "sf43878": 91, "sf111916": 182}


def _curve_named(heading: str, cell: str) -> str:
    if _CURVE.search(heading):
        return key(cell)
    if _NAMING.fullmatch(heading):  # TIIE 28 and TIIE 91 are points of one curve.
        return key(re.sub(r"\d+ ?[a-z]*", "", spelling.folded(cell[:200])))
    return family[0] if (family := _FAMILY.search(key(cell))) else ""


def refuse_several(table: Table) -> None:
    for column in table.unread()[:_COLUMNS_JUDGED]:
        heading = key(table.heading(column))
        first = None
        if all(map(spelling.is_figure, table.sampled(column))) and not _CURVE.search(heading):
            continue
        for row, cell in table.distinct(column):
            if (curve := _curve_named(heading, cell)) and not spelling.is_date(cell):
                first = first or (curve, cell)
                if curve != first[0]:
                    name = table.flag_name(column)
                    raise table.error(
                        row,
                        f"{table.label(column)} has both {shown(unmarked(first[1]))} and {shown(unmarked(cell))}, "
                        f"which may be two curves. Pass --where {name}=VALUE or, if they are one, --ignore {name}",
                    )


def _terms_in(texts: list[str]) -> set[Term]:
    plain = [spelling.folded(text[:300]).replace("_", " ") for text in texts]
    for pattern in _NAMED_TERMS:
        if found := [each for text in plain for each in pattern.findall(text)]:
            return {Term(Decimal(length), units.term_word(unit) or "days") for length, unit in found}
    return set()


def is_series(table: Table, column: int) -> bool:
    """Whether the column is headed as Banxico heads a series."""
    return bool(re.fullmatch(r"sf\d+", key(table.heading(column))))


def lone_term(table: Table) -> Term:
    """The term that the rate's header gives, or the cells above it, or the table's title."""
    column = table.columns["rate"]
    heading = table.heading(column)
    if days := _BANXICO_DAYS.get(key(heading)):
        return Term(Decimal(days), "days")
    above = [cells[column] for cells in table.titles if column < len(cells)]
    titles = [cells[0] for cells in table.titles if not any(cells[1:])]
    found = _terms_in([f"rate {heading}"]) or _terms_in(above) or _terms_in(titles)
    if len(found) > 1:
        raise CierreError(
            f"{table.name}: its headings give {table.label(column)} several terms. Head it by one, as `TIIE a 91 días`."
        )
    return found.pop() if found else FIXING
