"""Refuses a title or a footnote that gives a zone, a currency or a unit, since it does not say for which column."""

import re

from cierre.errors import CierreError
from cierre.feeds.tables import headers, spelling, units, words
from cierre.feeds.tables.table import Table
from cierre.text import shown

_PLACES = (
    "new[ _]york|nueva york|ny|chicago|london|londres|madrid|greenwich|eastern|este|pacific|pacifico|mountain|universal"
    "|tijuana|cancun"
)
_OTHER_ZONE = re.compile(
    r"\b(utc|gmt)\b(?! ?[-\u2212] ?0?6(:?00)?\b(?!:))|\b(zulu|est|edt|cdt|pst|pdt|cet|cest|bst)\b(?!\.\s?\w)"
    rf"|\b(horas?|horarios?|tiempo|times?)\b.{{0,20}}\b({_PLACES}|et|ct)\b(?! (reporte|archivo|informe|documento))"
    rf"|\b({_PLACES})( \w+)? time\b|\((et|ct)\)"
)
_SOME_ZONE = re.compile(r"time ?zone|zona horaria|\bhuso\b|\bcst\b|\bcentral( \w+)? time")
_HOME_ZONE = re.compile(r"mexico|cdmx|centro|\blocal\b|(utc|gmt) ?[-\u2212] ?0?6")
_CENTS = re.compile(r"(?<!por )(?<!per )\b(centavos|cents)\b")
_MANY = r"\b(miles|millones|cientos|thousands?|millions?|hundreds|000s)\b|\(['x ]*1?,?000\)"
_MANY_CONTRACTS = re.compile(rf"(?:{_MANY})(?! (de|of) (pesos|mxn|dolares|dollars))")
_MANY_PESOS = re.compile(rf"\b(precios?|prices?|cierres?)\b[^.;,]{{0,15}}(?:{_MANY})")
_TERM_UNIT = re.compile(r"\b(en|in) (semanas|meses|anos|weeks|months|years)\b")
_PERCENT = re.compile(r"%|por ?ciento|porcentaje|per ?cent")


def _saying(table: Table, pattern: re.Pattern[str]) -> str | None:
    return next((each for each in table.captions if pattern.search(spelling.folded(each))), None)


def _refusal(table: Table, caption: str, what: str, remedy: str) -> CierreError:
    return CierreError(f"{table.name}: the title or footnote {shown(caption)} may give {what}. {remedy}.")


def check_zone(table: Table) -> None:
    for caption in table.captions:
        text = spelling.folded(caption)
        if _OTHER_ZONE.search(text) or (_SOME_ZONE.search(text) and not _HOME_ZONE.search(text)):
            raise _refusal(table, caption, "the times' zone", "Pass --time-zone")


def check_figures(table: Table) -> None:
    """A column's own unit outranks a caption's, as does the user's naming of the column."""
    for field, column in table.columns.items():
        heading = table.heading(column)
        if headers.unit(heading) or "mxn" in heading.lower():
            continue
        flag = f"--column {table.called(field)}={column + 1}"
        doubts = []
        if field in units.PRICES:
            doubts.append((units.FOREIGN, "currency", f"Convert it to pesos or, if it is in pesos, pass {flag}"))
            if table.options.price_scale == 1:
                scale = "--price-scale to divide it, or " * ("ex_date" not in table.columns)
                doubts += [
                    (each, "unit", f"Pass {scale}{flag} to take it as written") for each in (_CENTS, _MANY_PESOS)
                ]
            if field in ("close", "settlement"):
                doubts.append((words.NOT_FINAL, "standing", f"If it is final, pass {flag}"))
        elif field in units.COUNTS:
            doubts.append((_MANY_CONTRACTS, "unit", f"Convert it to contracts or, if it is in contracts, pass {flag}"))
        for pattern, what, remedy in doubts:
            if caption := _saying(table, pattern):
                if field not in table.asked:
                    raise _refusal(table, caption, f"the {what} of {table.label(column)}", remedy)
                table.warn(f"the {table.called(field)} is taken as written, though the file says {shown(caption)}")


def check_curve(table: Table, rate: int) -> None:
    if (
        table.options.percent is None
        and not headers.unit(table.heading(rate))
        and (caption := _saying(table, units.BASIS_POINTS))
    ):
        remedy = "Add (bps) to the header or, if they are not basis points, pass --percent or --fraction"
        raise _refusal(table, caption, "the rates' unit", remedy)
    if "days" in table.columns and not units.term_unit(table) and (caption := _saying(table, _TERM_UNIT)):
        raise _refusal(table, caption, "the terms' unit", "Pass --term-unit days, months or years")


def say_percent(table: Table) -> bool:
    return _saying(table, _PERCENT) is not None
