"""A day's prices in the order of MexDer's bulletin, as HTML, CSV or Excel."""

import csv
import datetime as dt
import html
from collections.abc import Callable, Iterable
from decimal import Decimal
from itertools import groupby
from pathlib import Path
from typing import TypeAlias

from cierre.errors import CierreError
from cierre.reports.formats import inert
from cierre_schemas import Output, SettlementPrice

COLUMNS = (
    *("underlying", "symbol", "expiry", "right", "strike", "previous_price", "price", "open_interest"),
    *("method", "status", "revision"),
)
_Row: TypeAlias = tuple[str | int | Decimal | dt.date | None, ...]
_STYLE = """body{font:14px system-ui,sans-serif;margin:2rem;color:#1c2430}table{border-collapse:collapse}
th,td{padding:.2rem .8rem;text-align:right;border-bottom:1px solid #dde2e8;font-variant-numeric:tabular-nums}
th{background:#eef1f5}td:first-child,th:first-child{text-align:left}"""


def bulletin_order(price: SettlementPrice) -> tuple[object, ...]:
    """By share, futures before options; then expiry, right and strike."""
    return price.underlying, price.kind != "future", price.expiry, price.kind, price.strike or 0, price.symbol


def prices_of(outputs: Iterable[Output], date: dt.date) -> list[SettlementPrice]:
    """The latest revision of each of the day's prices."""
    latest, dates = {}, set()
    for output in outputs:
        if isinstance(output, SettlementPrice):
            dates.add(output.date)
            if output.date == date:
                latest[output.symbol] = output
    if not latest:
        has = f"has them from {min(dates)} to {max(dates)}, on business days" if dates else "has none at all"
        raise CierreError(f"The recording has no prices for {date}: it {has}. Check --date.")
    return sorted(latest.values(), key=bulletin_order)


def _row(price: SettlementPrice) -> _Row:
    return (
        price.underlying,
        price.symbol,
        price.expiry,
        price.kind,
        price.strike,
        price.previous_price,
        price.price,
        price.open_interest,
        price.method,
        price.status,
        price.revision,
    )


def _csv(rows: list[_Row], date: dt.date, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        writer.writerows(map(inert, row) for row in rows)


def _html(rows: list[_Row], date: dt.date, path: Path) -> None:
    def cells(tag: str, values: Iterable[object]) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}>{html.escape('' if value is None else str(value))}</{tag}>" for value in values)
            + "</tr>"
        )

    title = f"Settlement prices, {date}"
    parts = [f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>']
    parts.append(f"<h1>{title}</h1><p>Worked out by Cierre, which is not affiliated with MexDer.</p>")
    for underlying, own in groupby(rows, key=lambda row: row[0]):
        parts.append(f"<h2>{html.escape(str(underlying))}</h2><table>")
        parts.append(cells("th", (column.replace("_", " ") for column in COLUMNS[1:])))
        parts += [*(cells("td", row[1:]) for row in own), "</table>"]
    path.write_text("\n".join(parts) + "\n</html>\n", encoding="utf-8")


def _xlsx(rows: list[_Row], date: dt.date, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    sheet = book.worksheets[0]
    sheet.title, sheet.freeze_panes = str(date), "A2"
    for line, row in enumerate([COLUMNS, *rows], 1):
        for column, value in enumerate(row, 1):
            cell = sheet.cell(line, column, value)
            if isinstance(value, str):
                cell.data_type = "s"  # Never a formula.
            elif isinstance(value, Decimal):
                cell.number_format = "0.00##"
            if line == 1:
                cell.font = Font(bold=True)
                sheet.column_dimensions[chr(64 + column)].width = 15
    book.save(path)


_WRITERS: dict[str, Callable[[list[_Row], dt.date, Path], None]] = {
    ".html": _html,
    ".csv": _csv,
    ".xlsx": _xlsx,
}


def write_bulletin(outputs: Iterable[Output], date: dt.date, path: Path) -> int:
    """Returns the number of series written."""
    if path.suffix.lower() not in _WRITERS:
        raise CierreError(f"--output must end in {', '.join(_WRITERS)}: {path}")
    rows = [_row(price) for price in prices_of(outputs, date)]
    try:
        _WRITERS[path.suffix.lower()](rows, date, path)
    except OSError as error:
        raise CierreError(f"Cannot write {path}: {error.strerror}. Check --output.") from None
    return len(rows)
