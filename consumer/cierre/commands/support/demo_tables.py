"""The tables that `cierre demo` prints."""

from collections import Counter

from rich import box
from rich.console import Console
from rich.table import Table

import cierre_schemas as schemas
from cierre.codes import Urgency
from cierre.engine.state.standing import Standing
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
        (
            price.date,
            price.symbol,
            "none" if price.price is None else price.price,
            price.method,
            price.status,
            price.revision,
        )
        for price in outputs
        if isinstance(price, schemas.SettlementPrice)
        and price.status == "final"
        and is_example(price.method, price.kind == "future", price.revision)
    ]
    listings: list[tuple[object, ...]] = [
        (listing.first_day, listing.symbol, listing.kind, listing.strike, listing.expiry, listing.reason)
        for listing in outputs
        if isinstance(listing, schemas.Listing)
        and is_example(listing.reason, listing.first_day, listing.kind == "future")
    ]
    notices: list[tuple[object, ...]] = [
        (notice.date, notice.symbol, notice.account, notice.role, notice.quantity, notice.reason, notice.delivery_date)
        for notice in outputs
        if isinstance(notice, schemas.ExerciseNotice)
    ]
    others: list[tuple[object, ...]] = [
        (output.__struct_config__.tag, getattr(output, "symbol", None), summary(output))
        for output in outputs
        if isinstance(output, schemas.Adjustment | schemas.Delivery | schemas.CashFlow | schemas.Alert | schemas.Reject)
        and is_example(type(output), most=1)
    ]
    console = Console(markup=False, highlight=False)
    for title, columns, rows in (
        ("Settlement prices (examples of each method)", "day,series,price,method,status,revision", prices),
        ("Listings (examples)", "first day,series,kind,strike,expiry,reason", listings),
        ("Exercise notices", "day,series,account,role,contracts,reason,delivery", notices),
        ("One of each of the rest", "type,series,what", others),
    ):
        console.print(_table(title, columns, rows), "")


def show_attention(title: str, standings: list[Standing]) -> None:
    rows: list[tuple[object, ...]] = [
        (standing.underlying, standing.priced, standing.waiting, concern.message)
        for standing in sorted(standings, key=lambda each: (-each.urgency, -each.waiting))
        for concern in standing.concerns
        if concern.urgency > Urgency.NOTE
    ]
    console = Console(markup=False, highlight=False)
    console.print()
    console.print(_table(title, "share,priced,waiting,what", rows))
    console.print()
