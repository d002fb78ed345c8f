"""The tables that `cierre demo` prints."""

from collections import Counter

from rich import box
from rich.console import Console
from rich.table import Table

import cierre_schemas as schemas
from cierre.reports.tables import summary
from cierre_schemas import Output


def _table(title: str, columns: str, rows: list[tuple[object, ...]]) -> Table:
    table = Table(
        *columns.split(","),
        title=title,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        padding=(0, 1, 0, 0),
        show_edge=False,
    )
    for row in rows:
        table.add_row(*("" if cell is None else str(cell) for cell in row))
    return table


def show(outputs: list[Output]) -> None:
    """A few of each kind of output: all of them are about a thousand lines."""
    outputs = sorted(outputs, key=lambda output: (output.ts, output.underlying or ""))
    seen: Counter[object] = Counter()

    def is_example(*kind: object, most: int = 2) -> bool:
        seen[kind] += 1
        return seen[kind] <= most

    prices: list[tuple[object, ...]] = [
        (p.date, p.symbol, "none" if p.price is None else p.price, p.method, p.status, p.revision)
        for p in outputs
        if isinstance(p, schemas.SettlementPrice)
        and p.status == "final"
        and is_example(p.method, p.kind == "future", p.revision)
    ]
    listings: list[tuple[object, ...]] = [
        (n.first_day, n.symbol, n.kind, n.strike, n.expiry, n.reason)
        for n in outputs
        if isinstance(n, schemas.Listing) and is_example(n.reason, n.first_day, n.kind == "future")
    ]
    notices: list[tuple[object, ...]] = [
        (n.date, n.symbol, n.account, n.role, n.quantity, n.reason, n.delivery_date)
        for n in outputs
        if isinstance(n, schemas.ExerciseNotice)
    ]
    others: list[tuple[object, ...]] = [
        (o.__struct_config__.tag, getattr(o, "symbol", None), summary(o))
        for o in outputs
        if isinstance(o, schemas.Adjustment | schemas.Delivery | schemas.CashFlow | schemas.Alert | schemas.Reject)
        and is_example(type(o), most=1)
    ]
    console = Console(markup=False, highlight=False)
    for title, columns, rows in (
        ("Settlement prices (examples of each method)", "day,series,price,method,status,revision", prices),
        ("Listings (examples)", "first day,series,kind,strike,expiry,reason", listings),
        ("Exercise notices", "day,series,account,role,contracts,reason,delivery", notices),
        ("One of each of the rest", "type,series,what", others),
    ):
        console.print(_table(title, columns, rows), "")
