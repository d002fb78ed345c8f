"""A table of dividends and other corporate actions."""

import datetime as dt
from typing import get_args

import cierre_schemas as schemas
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.rows import (
    MORNING,
    YES_OR_NO,
    in_order,
    one_of,
    with_underlyings,
)
from cierre.feeds.tables.table import Table
from cierre.rules.money import plain
from cierre.rules.terms import Rules
from cierre_schemas import Input
from cierre_schemas.fields import ActionKind

_ACTION_KINDS: dict[str, ActionKind] = {
    **{key(kind): kind for kind in get_args(ActionKind)},
    **dict.fromkeys(("dividend", "dividendo", "dividendoenefectivo", "dividendoordinario"), "cash_dividend"),
    **dict.fromkeys(("dividendoextraordinario", "dividendoespecial"), "special_dividend"),
    **dict.fromkeys(("reembolso", "reembolsodecapital"), "capital_refund"),
    **dict.fromkeys(("reversesplit", "splitinverso", "desdoblamiento"), "split"),
    **dict.fromkeys(("suscripcion", "derechodesuscripcion"), "rights_issue"),
    "dividendoenacciones": "stock_dividend",
    "escision": "spin_off",
    "vencimientoanticipado": "early_expiry",
}


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    figures = ("amount", "new", "old", "price", "factor")
    fields = (
        "action_id",
        "announced",
        "underlying",
        "kind",
        "ex_date",
        "pay_date",
        "security",
        "cancelled",
        *figures,
    )
    table = Table(path, options, fields, ("ex_date", "kind"))
    table.require("kind", "ex_date")
    found: list[Input] = []
    unnamed: set[tuple[str, str]] = set()
    for row, name in with_underlyings(table, rules):
        kind, ex_date = one_of(table, row, "kind", _ACTION_KINDS), table.date(row, "ex_date")
        if (time := table.moment(row, "announced")[1]) is None and options.at:
            ts = options.at
        else:
            time = MORNING if time is None else time
            ts = dt.datetime.combine(table.date(row, "announced"), time, time.tzinfo or options.time_zone)
        if not (action_id := table.text(row, "action_id")):
            if (name, action_id := f"{kind}-{ex_date}") in unnamed:
                raise table.error(
                    row,
                    f"this is a second {kind} going ex on {ex_date}. Give each an id, in a column headed id",
                )
            unnamed.add((name, action_id))
        amount, new, old, price, factor = (
            None if (figure := table.number(row, field)) is None else plain(figure) for field in figures
        )
        found.append(
            schemas.CorporateAction(
                ts,
                action_id,
                name,
                kind,
                ex_date,
                amount,
                table.moment(row, "pay_date")[0],
                new,
                old,
                price,
                factor,
                table.text(row, "security") or None,
                one_of(table, row, "cancelled", YES_OR_NO),
            )
        )
    return in_order(found)
