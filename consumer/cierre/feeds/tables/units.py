"""What a header says of its column's unit. One that is not understood stops the import."""

import datetime as dt
import re

from cierre.errors import CierreError
from cierre.feeds.tables import headers, words
from cierre.feeds.tables.table import Table
from cierre.rules.calendar import MEXICO_CITY, time_zone
from cierre.text import shown

PRICES = ("close", "price", "bid", "ask", "settlement", "strike", "amount")
COUNTS = ("quantity", "bid_quantity", "ask_quantity", "long", "short", "net")
FOREIGN = re.compile(r"\b(usd|dolar(es)?|dollars?|dlls?|eur|euros?|gbp|cad|udis)\b|\bus ?\$|[\u20ac\xa3]")
_FILLERS = {"en", "in", "de", "del", "por", "per", "a", "la", "el", "of"}
_MONEY = {
    *words.PESOS,
    "m",
    "n",
    "accion",
    "share",
    "titulo",
    "unitario",
    "puntos",
    "points",
    "pts",
    "local",
    "close",
    "cierre",
}
_CONTRACTS = {"contratos", "contrato", "contracts", "contract", "ctos", "lots", "lotes", "no", "num", "numero", "qty"}
_RATES = {
    *("pct", "percent", "porcentaje", "porciento", "ciento", "anual", "annual", "annualized", "anualizada", "p"),
    *("decimal", "fraction", "fraccion", "simple", "act", "360", "tiie", "mxn", "28", "91", "182", "d", "dias", "days"),
}
BASIS_POINTS = re.compile(r"\b(bps?|pbs?|basis points|puntos base)\b")
_DATE_FORM = re.compile(r"\b(?:[dmya]{1,4}[-/. ]){2}[dmya]{1,4}|\b[dmya]{6,8}\b")
_CLOCK_FORM = re.compile(r"t?\bhh?:?mm(:?ss)?([.,]?[sfmc0]+)?\b|\b(24 ?h(rs)?|am/pm|iso ?(8601)?)\b")
_CLOCK_WORDS = {"unix", "epoch", "s", "ms", "us", "ns", "hora", "time", "hrs", "horario", "tiempo"}
_ZONES = {
    **dict.fromkeys(("utc", "gmt", "z", "zulu"), "UTC"),
    **dict.fromkeys(
        ("cdmx", "mexico", "mx", "ciudad mexico", "mexico city", "centro", "centro mexico"), MEXICO_CITY.key
    ),
    **dict.fromkeys(("et", "ny", "new york", "nueva york", "eastern"), "America/New_York"),
    "chicago": "America/Chicago",
}
_TERMS = {
    **dict.fromkeys(("d", "day", "days", "dia", "dias"), "days"),
    **dict.fromkeys(("w", "week", "weeks", "sem", "semana", "semanas"), "weeks"),
    **dict.fromkeys(("m", "mo", "month", "months", "mes", "meses"), "months"),
    **dict.fromkeys(("y", "yr", "yrs", "year", "years", "a", "ano", "anos"), "years"),
}


def _words(text: str) -> list[str]:
    return [word for word in re.findall(r"[a-z]+|\d+|[\xa2\u20ac\xa3]", text) if word not in _FILLERS]


def _unit(table: Table, field: str) -> str:
    return headers.unit(table.heading(table.columns.get(field)))


def _not_understood(table: Table, field: str, remedy: str) -> CierreError:
    return CierreError(
        f"{table.name}: {table.label(table.columns[field])} has the unit {shown(_unit(table, field))}, "
        f"which Cierre does not understand. Pass {remedy}."
    )


def check_figures(table: Table) -> None:
    """Prices are in pesos, and quantities in contracts, unless the user has named the column or a scale."""
    for field in table.columns:
        is_price = field in PRICES
        known = _MONEY if is_price else _CONTRACTS if field in COUNTS else {"acciones", "shares", "titulos"}
        if not (is_price or field in (*COUNTS, "size")):
            continue
        unit = _unit(table, field)
        scalable = is_price and "ex_date" not in table.columns
        flag = f"--column {table.called(field)}={table.columns[field] + 1}"
        if is_price and FOREIGN.search(unit) and field not in table.asked:
            raise CierreError(
                f"{table.name}: {table.label(table.columns[field])} is not in pesos. Convert it or, if it is, "
                f"pass {flag}."
            )
        scalable = scalable and not FOREIGN.search(unit)
        if (set(_words(unit)) <= known and "%" not in unit) or (scalable and table.options.price_scale != 1):
            continue
        if field not in table.asked:
            scale = "--price-scale to divide it, or " if scalable else ""
            raise _not_understood(table, field, f"{scale}{flag} to take it as written")
        table.warn(f"the {table.called(field)} is taken as written, though its header says {shown(unit)}")


def rate_divisor(table: Table, field: str) -> int | None:
    """What the flags or the header say makes a fraction of a rate or a volatility, if they settle it."""
    if table.options.percent is not None:
        return 100 if table.options.percent else 1
    if BASIS_POINTS.search(unit := _unit(table, field)):
        return 10_000
    if not set(_words(unit)) <= _RATES | ({"implicita", "implied"} if field == "volatility" else set()):
        raise _not_understood(table, field, "--percent or --fraction to take the figures as they are")
    return None


def term_word(text: str) -> str | None:
    return _TERMS.get(text)


def term_unit(table: Table) -> str | None:
    if table.options.term_unit:
        return table.options.term_unit
    heading = table.heading(table.columns["days"])
    said = {_TERMS.get(word) for word in _words(headers.unit(heading)) if word not in ("naturales", "calendar")}
    if None in said or len(said) > 1:
        raise _not_understood(table, "days", "--term-unit days, months or years")
    named = re.search(r"dias|days|semanas|weeks|meses|months|anos|years", headers.key(heading))
    return said.pop() if said else _TERMS[named[0]] if named else None


def day_first(table: Table, field: str) -> bool | None:
    form = _DATE_FORM.search(_unit(table, field))
    return {"d": True, "m": False}.get(form[0][0]) if form else None


def _zone_in(heading: str) -> dt.tzinfo | str:
    """The zone that a header names, or else whatever it says that may be one."""
    text = _CLOCK_FORM.sub("", _DATE_FORM.sub("", headers.unit(heading)))
    if offset := re.fullmatch(r"\W*(?:utc|gmt)\s?([-+])(1[0-4]|0?\d)(?::?([0-5]\d))?\W*", text.replace("\u2212", "-")):
        return dt.timezone(int(offset[1] + "1") * dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    name = " ".join(word for word in _words(text) if word not in {*_CLOCK_WORDS, "america", "local"})
    return time_zone(_ZONES[name]) if name in _ZONES else name


def zone_of(heading: str) -> dt.tzinfo | None:
    return None if isinstance(found := _zone_in(heading), str) else found


def zone(table: Table, field: str, has_clock: bool) -> dt.tzinfo | None:
    """The zone that the header of a date or a time names."""
    heading = table.heading(table.columns.get(field))
    if has_clock and _zone_in(heading) and not zone_of(heading):
        raise _not_understood(table, field, "--time-zone")
    return zone_of(heading)
