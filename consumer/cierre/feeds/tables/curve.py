"""A table of a rate curve, of a curve for each day, or of daily fixings."""

import datetime as dt
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

import cierre_schemas as schemas
from cierre.errors import CierreError
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables import captions, curve_names, spelling, terms, units
from cierre.feeds.tables.blocks import Row
from cierre.feeds.tables.cancellations import STATUS_FIELDS
from cierre.feeds.tables.columns import read_table
from cierre.feeds.tables.formats.cells import PERCENT, too_many, unmarked
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.numbers import Numbers
from cierre.feeds.tables.rows import MORNING, needed
from cierre.feeds.tables.screening import refuse_unread, screen
from cierre.feeds.tables.table import ROWS_MAX, Table
from cierre.feeds.tables.terms import Term
from cierre.feeds.tables.times import Times
from cierre.intake.decoding import YEARS
from cierre.rules.calendar import MEXICO_CITY
from cierre.rules.money import plain
from cierre.rules.terms import Rules
from cierre.text import shown
from cierre_schemas import Input

_INDEX = re.compile(r"|unnamed\d*|index|indice|indexlevel\d|id|no|n|num|numero|row|fila|renglon")
_LEVELS = re.compile("indice|index|nivel|level|totalreturn|^udis?$")


def _digits(cell: str) -> str:
    return unmarked(cell[:40]).removesuffix(".0").replace(",", "")


def _is_whole(cell: str) -> bool:
    return _digits(cell).isdecimal()


def _node_date(cell: str) -> dt.date | None:
    """The date of a curve's node, which vendors also write as yymmdd."""
    text = _digits(cell) if _is_whole(cell) else cell
    return spelling.moment("20" + text if len(text) == 6 and text.isdecimal() else text).day_first


def _is_index(table: Table, column: int) -> bool:
    """Whether a column only counts the rows, as pandas's index does."""
    if table.header:
        return bool(_INDEX.fullmatch(key(table.heading(column)))) and _counts_rows(table, column)
    return _digits(table.sampled(column)[0]) == "0" and _counts_rows(table, column)


def _counts_rows(table: Table, column: int) -> bool:
    cells = table.sampled(column)
    if not all(map(_is_whole, cells)):
        return False
    dated = "date" in table.columns and len(set(table.sampled(table.columns["date"]))) == len(cells)
    return dated or all(abs(int(_digits(after)) - int(_digits(before))) == 1 for before, after in pairwise(cells))


def _date_from_nodes(table: Table) -> dt.date | None:
    """In a vendor's curve each node's date is the curve's date plus its days. That finds both columns."""
    nodes = table.spare_columns(lambda cell: _node_date(cell) is not None)[:20] + [
        table.columns[field] for field in ("date",) if field in table.columns
    ]
    days = [table.columns["days"]] if "days" in table.columns else table.spare_columns(_is_whole)[:20]
    for node, count in ((node, count) for node in nodes for count in days if node != count):
        pairs = [*zip(map(_node_date, table.sampled(node)), table.sampled(count), strict=True)][:12]
        origins = {date.toordinal() - int(_digits(cell)) if date and _is_whole(cell) else 0 for date, cell in pairs}
        origin = origins.pop() if len(origins) == 1 and len(set(pairs)) > 1 else 0
        if origin > 0 and (date := dt.date.fromordinal(origin)).year in YEARS:
            table.columns.pop("date", None)
            table.adopt("node", node, f"the curve is of {date}")
            table.columns["days"] = count
            return date
    return None


def _term_columns(table: Table) -> dict[str, Term]:
    """Headers that are terms of one rate. Banxico's SF283 is the number of a series, and no term."""
    found = {column: term for column in table.unread() if (term := terms.term_in(table.heading(column)))}
    names = {term.name for term in found.values()}
    if len(found) < 2 or len(names) > 1 or not re.match(r"$|tiie|cete|tasa|rate|plazo|term|zero|cero|d$", names.pop()):
        return {}
    for column in found:
        table.columns[f"rate {table.heading(column)}"] = column
    if len({term[:2] for term in found.values()}) < len(found):
        raise table.ambiguity("rate", [*found])
    return {f"rate {table.heading(column)}": term for column, term in found.items()}


def _infer_days(table: Table) -> None:
    dates = table.sampled(table.columns["date"]) if "date" in table.columns else []
    is_daily = len(set(dates)) == len(dates) > 1
    has_spare = len(table.spare_columns(spelling.is_number)) > ("rate" not in table.columns)
    if has_spare and not (is_daily and len(table.spare_columns(_is_whole)) > 1):
        table.infer("days", _is_whole)
        # A rate that happens to be whole, beside the series that was chosen, is no term.
        if "days" in table.columns and curve_names.is_series(table, table.columns["days"]):
            del table.columns["days"]
    table.infer("days", lambda cell: bool((term := terms.term_in(cell)) and term.unit and not term.name))
    if is_daily and (column := table.columns.get("days")) is not None:
        cells = set(table.sampled(column))
        name = table.flag_name(column)
        if len(cells) > 1 or re.fullmatch(r"(19|20)\d\d", _digits(cells.pop())):
            raise CierreError(
                f"{table.name}: each row has its own date, so {table.label(column)} may not be a term. "
                f"Pass --column days={name}, or --ignore {name}."
            )
    if "days" not in table.columns and not is_daily:
        named = [each for each in table.unread() if re.search("plazo|tenor|term|matur", key(table.heading(each)))]
        refuse_unread(table, named, bool, "may be the term", "--column days={} with --term-unit")


def _infer(table: Table) -> None:
    if "days" not in table.columns:
        _infer_days(table)
    if "rate" not in table.columns:
        # A series that starts late in the file is as likely to be the one wanted.
        rates = [
            column
            for column in table.spare_columns(lambda cell: spelling.is_number(cell) or spelling.is_absent(cell))[:50]
            if not re.search("factor|descuento|discount|precio|price|^df$", key(table.heading(column)))
            if table.heading(column) or any(table.sampled(column))
            if any(spelling.is_number(cell) or key(cell) == "ne" for _, cell in table.distinct(column))
        ]
        if len(rates) > 1:
            raise table.ambiguity("rate", rates)
        if rates:
            table.adopt("rate", rates[0])
    table.require("rate")


def _divisor(table: Table, fields: list[str], largest: Decimal) -> int:
    if divisor := units.rate_divisor(table, fields[0]):
        return divisor
    used = [table.columns[field] for field in fields]
    if largest > 1 or any("%" in block.text(column) for block in table.blocks() for column in used):
        return 100
    filled = (cell for column in used for _, cell in table.distinct(column) if not spelling.is_absent(cell))
    if all(cell.startswith(PERCENT) for cell in filled):
        return 1
    if largest > Decimal("0.5") or "%" in table.heading(used[0]) or captions.say_percent(table):
        raise CierreError(
            f"{table.name}: a rate of {largest} could be a percentage or a fraction. Pass --percent or --fraction."
        )
    return 1


def _rate(table: Table, numbers: Numbers, row: Row, field: str) -> Decimal | None:
    rate = numbers.number(row, field)
    if rate is None or table.options.as_written:
        return rate
    if (short := Decimal(f"{rate:.14g}")) != rate:
        table.changed(row, field, short, "to 14 digits. --as-written keeps them all")
    return short


def _points(table: Table, wide: dict[str, Term]) -> Iterator[tuple[Row, Term, Decimal]]:
    numbers = Numbers(table)
    unit = units.term_unit(table) if "days" in table.columns else table.options.term_unit
    lone = None if wide or "days" in table.columns else curve_names.lone_term(table)

    def term_of(row: Row) -> Term:
        if lone:
            return lone  # Each row is a flat curve for its day.
        if (term := terms.term_in(table.text(row, "days"))) and term.unit:
            return term
        count = (
            numbers.number
            if unit == "years" or re.search(r"[.,](\d\d?|\d{4,})$", table.text(row, "days"))
            else numbers.count
        )
        return Term(Decimal(needed(table, row, "days", count(row, "days"))), unit)

    for row in table.rows(progress=True):
        rates = [(term, _rate(table, numbers, row, field)) for field, term in wide.items()]
        if not wide and (rate := _rate(table, numbers, row, "rate")) is not None:
            rates = [(term_of(row), rate)]
        if all(rate is None for _, rate in rates):
            table.note(row, "there is no rate, and the row was passed over")
            table.tally.count("for having no rate")
        for term, rate in rates:
            if rate is not None:
                yield row, Term(term.length, term.unit or unit), rate


def _warn_of_unused_terms(table: Table) -> None:
    others = [each for each in table.unread() if (term := terms.term_in(table.heading(each))) and "tiie" in term.name]
    if others and "days" not in table.columns and "rate" not in table.asked:
        table.warn(
            f"each day's curve is flat, and leaves out {table.label(others[0])}. Head columns by days alone to use all"
        )


def _days(table: Table, row: Row, term: Term, date: dt.date) -> int:
    if (days := terms.days_in(term.length, term.unit, date)) is None:
        raise table.error(
            row,
            f"the term {shown(str(term.length))} is not a whole number of "
            f"{'months' if term.unit in ('months', 'years') else 'days'}. "
            "Pass --term-unit, or --column days=HEADER",
        )
    return days


class _Curves(NamedTuple):
    #: By date and by days: the rate as it is written.
    rates: dict[dt.date, dict[int, Decimal]]
    #: The first terms that came with no unit, and were taken as days.
    bare_terms: set[Decimal]
    has_months: bool
    rows: int


def _gather(table: Table, wide: dict[str, Term], date_of: Callable[[Row], dt.date]) -> _Curves:
    rates: dict[dt.date, dict[int, Decimal]] = {}
    bare_terms: set[Decimal] = set()
    has_months = False
    rows = last_line = 0
    for count, (row, term, rate) in enumerate(_points(table, wide)):
        rows += row.line != last_line
        last_line = row.line
        date = date_of(row)
        days = _days(table, row, term, date)
        if rates.setdefault(date, {}).setdefault(days, rate) != rate:
            raise table.error(
                row, f"{date} has two rates for {days} days. Keep one, or pass --column days=HEADER or --where"
            )
        if term.unit is None and len(bare_terms) < 1000:
            bare_terms.add(term.length)
        has_months |= term.unit in ("months", "years")
        if count >= ROWS_MAX:
            raise too_many(table.name, ROWS_MAX, "rates")
    return _Curves(rates, bare_terms, has_months, rows)


def _check_curves(table: Table, curves: _Curves, rate_field: str, terms_are_days: bool) -> None:
    if not curves.rates:
        raise CierreError(
            f"There is nothing to import from {table.name}: {table.label(table.columns[rate_field])} has no rate in "
            "any row. Pass another --column rate=HEADER."
        )
    if not terms_are_days and terms.could_be_months(curves.bare_terms):
        listed = ", ".join(map(str, sorted(curves.bare_terms)[:6]))
        raise CierreError(f"{table.name}: the terms {listed} may not be days. Pass --term-unit days, months or years.")


def _check_not_levels(table: Table, field: str, largest: Decimal) -> None:
    """An index's levels look like rates in percent. Mexico's rates last passed 100% in 1995."""
    column = table.columns[field]
    doubt = f"{table.label(column)} may hold an index's levels, and not rates: they reach {plain(100 * largest)}%"
    if table.remarks.get(field) == "by its cells" and (largest > 1 or _LEVELS.search(key(table.heading(column)))):
        raise CierreError(f"{table.name}: {doubt}. If they are rates, pass --column rate={table.flag_name(column)}.")
    if largest > 1:
        table.warn(doubt)


def _settle_units(table: Table, curves: _Curves, fields: list[str]) -> int:
    """What the rates are divided by to give fractions. The report will say how they and the terms were read."""
    largest = max(abs(rate) for rates in curves.rates.values() for rate in rates.values())
    divisor = _divisor(table, fields, largest)
    _check_not_levels(table, fields[0], largest / divisor)
    table.remarks[fields[0]] = {1: "a fraction", 100: "in percent", 10_000: "in basis points"}[divisor]
    if curves.has_months:
        table.remarks["days" if "days" in table.columns else fields[-1]] = "calendar months, counted in days"
    return divisor


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    table = read_table(path, options, ("date", "days", "rate", *STATUS_FIELDS), ("rate", "days", "date"))
    table.waived |= {column for column in table.unread()[:20] if _is_index(table, column)}
    vendor_date = _date_from_nodes(table)
    if not vendor_date:
        table.infer("date", spelling.is_date)
    wide = {} if table.columns.keys() & {"rate", "days"} else _term_columns(table)
    if not wide:
        _infer(table)
    _warn_of_unused_terms(table)
    screen(table)
    curve_names.refuse_several(table)
    times = Times(table)
    fields = [*wide] or ["rate"]
    captions.check_curve(table, table.columns[fields[0]])
    curves = _gather(table, wide, (lambda _: options.date or vendor_date) if vendor_date else times.day)
    _check_curves(table, curves, fields[0], terms_are_days=vendor_date is not None)
    divisor = _settle_units(table, curves, fields)
    table.report(curves.rows)
    return [
        schemas.RateCurve(
            options.at or dt.datetime.combine(date, MORNING, MEXICO_CITY),
            date,
            [(days, plain(rate / divisor)) for days, rate in sorted(curves.rates.pop(date).items())],
            options.applies_to,
        )
        for date in sorted(curves.rates)
    ]
