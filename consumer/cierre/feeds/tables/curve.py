"""A table of a rate curve, or of daily fixings."""

import datetime as dt
from decimal import Decimal

import cierre_schemas as schemas
from cierre.errors import CierreError
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables import spelling
from cierre.feeds.tables.cells import Cell
from cierre.feeds.tables.rows import (
    MORNING,
    needed,
)
from cierre.feeds.tables.table import Table, is_date
from cierre.rules.calendar import MEXICO_CITY
from cierre.rules.money import plain
from cierre.rules.terms import Rules
from cierre_schemas import Input

FIXING_DAYS = 28


def _digits(cell: Cell) -> str:
    return str(cell).removesuffix(".0").replace(",", "")


def _is_whole(cell: Cell) -> bool:
    return _digits(cell).isdecimal()


def _node_date(cell: Cell) -> dt.date | None:
    """The date of a curve's node, which vendors also write as yymmdd."""
    text = _digits(cell) if _is_whole(cell) else str(cell)
    return spelling.moment("20" + text if len(text) == 6 and text.isdecimal() else text).day_first


def _date_from_nodes(table: Table) -> dt.date | None:
    """In a vendor's curve each node's date is the curve's date plus its days. That finds both columns."""
    nodes = table.spare_columns(lambda cell: _node_date(cell) is not None) + [
        table.columns[field] for field in ("date",) if field in table.columns
    ]
    days = [table.columns["days"]] if "days" in table.columns else table.spare_columns(_is_whole)
    rows = [row for row in table.rows[:12] if max([0, *nodes, *days]) < len(row.cells)]
    for node, count in ((node, count) for node in nodes for count in days if node != count and len(rows) > 1):
        origins = {
            date.toordinal() - int(_digits(row.cells[count])) if date and _is_whole(row.cells[count]) else None
            for row in rows
            for date in [_node_date(row.cells[node])]
        }
        if len(origins) == 1 and (origin := origins.pop()) and origin > 0:
            table.columns.pop("date", None)
            table.columns |= {"node": node, "days": count}
            return dt.date.fromordinal(origin)
    return None


def _in_percent(table: Table, rates: list[Decimal]) -> bool:
    if table.options.percent is not None:
        return table.options.percent
    heading = str(table.header.cells[table.columns["rate"]]) if table.header else ""
    largest = max(map(abs, rates), default=0)
    if largest > 1 or any("%" in table.text(row, "rate") for row in table.rows):
        return True
    if largest > Decimal("0.5") or "%" in heading:
        raise CierreError(
            f"{table.name}: a rate of {largest} could be a percentage or a fraction. Pass --percent or --fraction."
        )
    return False


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    table = Table(path, options, ("date", "days", "rate"), ("rate", "days", "date"))
    vendor_date = _date_from_nodes(table)
    table.infer("date", is_date)
    if len(table.spare_columns(spelling.is_number)) > ("rate" not in table.columns):
        table.infer("days", _is_whole)
    table.infer("rate", spelling.is_number)
    table.require("rate")
    points = []
    for row in table:
        if (rate := table.number(row, "rate")) is None:
            options.note(f"{table.name}, line {row.line}: there is no rate, and the row was passed over.")
            continue
        # With no days, each row is a fixing: a flat curve for its day.
        days = needed(table, row, "days", table.count(row, "days")) if "days" in table.columns else FIXING_DAYS
        points.append(
            (
                row,
                (options.date or vendor_date) if vendor_date else table.date(row),
                days,
                Decimal(f"{rate:.14g}"),
            )
        )
    scale = 100 if _in_percent(table, [rate for *_, rate in points]) else 1
    curves: dict[dt.date, dict[int, Decimal]] = {}
    for row, date, days, rate in points:
        if curves.setdefault(date or dt.date.min, {}).setdefault(days, plain(rate / scale)) != rate / scale:
            raise table.error(row, f"{date} has two rates for {days} days. Keep one, or pass --column days=HEADER")
    return [
        schemas.RateCurve(
            options.at or dt.datetime.combine(date, MORNING, MEXICO_CITY),
            date,
            sorted(rates.items()),
            options.applies_to,
        )
        for date, rates in sorted(curves.items())
    ]
