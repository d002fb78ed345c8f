"""A table of dividends and other corporate actions."""

import datetime as dt
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from operator import attrgetter
from typing import get_args

import cierre_schemas as schemas
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables import spelling
from cierre.feeds.tables.blocks import Row
from cierre.feeds.tables.cancellations import STATUS_FIELDS, is_cancelled
from cierre.feeds.tables.columns import read_table
from cierre.feeds.tables.headers import HEADERS, key
from cierre.feeds.tables.numbers import Numbers
from cierre.feeds.tables.rows import MORNING, in_order, name_in, one_of, with_underlyings
from cierre.feeds.tables.screening import screen
from cierre.feeds.tables.table import Table
from cierre.feeds.tables.times import Times
from cierre.rules.calendar import Calendar
from cierre.rules.money import plain
from cierre.rules.terms import Rules
from cierre.text import shown
from cierre_schemas import Input
from cierre_schemas.fields import ActionKind

_REVERSE = ("reversesplit", "reversestocksplit", "splitinverso", "contrasplit")
_ACTION_KINDS: dict[str, ActionKind] = {
    **{key(kind): kind for kind in get_args(ActionKind)},
    **dict.fromkeys(
        ("cash", "efectivo", "dividend", "dividendo", "dividendoenefectivo", "dividendoordinario"), "cash_dividend"
    ),
    **dict.fromkeys(("dividendoextraordinario", "dividendoespecial"), "special_dividend"),
    **dict.fromkeys(("reembolso", "reembolsodecapital"), "capital_refund"),
    **dict.fromkeys((*_REVERSE, "stocksplit", "desdoblamiento"), "split"),
    **dict.fromkeys(("suscripcion", "derechodesuscripcion"), "rights_issue"),
    "dividendoenacciones": "stock_dividend",
    "escision": "spin_off",
    "vencimientoanticipado": "early_expiry",
}
_FIGURES = ("amount", "new", "old", "price", "factor")
_FIELDS = ("action_id", "announced", "underlying", "share_series", "kind", "ex_date", "pay_date", "security", "split")
#: Like actions that go ex closer together than this may be one. Equal dividends may be paid each month.
_MOVED_DAYS_MAX = 60
_DIVIDEND_MOVED_DAYS_MAX = 14
_RATIO = re.compile(r"(?i)(\d{1,9}(?:\.\d{1,9})?)[ -]*(?::|/|for|por|x)[ -]*(\d{1,9}(?:\.\d{1,9})?)")


def _is_bare_ratio(table: Table) -> bool:
    """Whether the split's column is headed only `Ratio`, which says neither of what nor which way round."""
    return "split" not in table.asked and key(table.heading(table.columns.get("split"))) in ("ratio", "proporcion")


def _kind_is_in_the_header(table: Table) -> bool:
    """Whether a header such as `Dividends` gives the kind, as in Yahoo's lists, whose only date is the ex-date."""
    if "kind" in table.columns:
        return False
    if (
        "amount" in table.columns
        and _is_bare_ratio(table)
        and not any(cell for _, cell in table.distinct(table.columns["split"]))
    ):
        del table.columns["split"]
    is_dividends = key(table.heading(table.columns.get("amount"))).startswith("dividend")
    if not (is_dividends if "amount" in table.columns else "split" in table.columns) or _is_bare_ratio(table):
        table.require("kind")
    if "ex_date" not in table.columns and len(dates := table.unread_headed(" ".join(HEADERS["date"]))) == 1:
        table.adopt("ex_date", dates[0], "the only date")
    table.remarks |= {"amount": "of a cash dividend", "split": "new shares to old"}
    return True


def _ratio(table: Table, numbers: Numbers, row: Row) -> tuple[Decimal | None, Decimal]:
    text = table.text(row, "split")
    if re.fullmatch(r"\d\d:\d\d:\d\d|\d{4}-.*", text):
        raise table.error(row, f"a spreadsheet has made {shown(text)} of the split. Import the original file")
    if ratio := _RATIO.fullmatch(text):
        return plain(Decimal(ratio[1])), plain(Decimal(ratio[2]))
    new = numbers.number(row, "split")
    return new and plain(new), Decimal(1)


def _split(table: Table, numbers: Numbers, row: Row) -> tuple[Decimal | None, Decimal]:
    """A split's new and old shares. A reverse split leaves fewer, whichever way round it is written."""
    new, old = _ratio(table, numbers, row)
    if new and key(table.text(row, "kind")) in _REVERSE:
        return min(new, old), max(new, old)
    if new and new < old and _is_bare_ratio(table):
        raise table.error(
            row,
            f"the split {shown(table.text(row, 'split'))} may be old shares to new, or a reverse split. If it is new "
            f"shares to old, pass --column split={table.flag_name(table.columns['split'])}",
        )
    return new, old


def _events(table: Table, numbers: Numbers, row: Row) -> Iterator[tuple[ActionKind, dict[str, Decimal | None]]]:
    figures = {field: None if (each := numbers.number(row, field)) is None else plain(each) for field in _FIGURES}
    if "kind" in table.columns:
        kind = one_of(table, row, "kind", _ACTION_KINDS)
        ratio = table.text(row, "split")
        if kind == "split" and not figures["new"]:
            if not spelling.is_absent(ratio):
                figures["new"], figures["old"] = _split(table, numbers, row)
            elif figures["factor"]:
                raise table.error(
                    row,
                    "a split takes new shares to old, and no factor. Give columns headed new and old or, if the factor "
                    f"is new shares to old, pass --column split={table.flag_name(table.columns['factor'])}",
                )
        elif not spelling.is_absent(ratio) and _is_bare_ratio(table):
            if kind == "factor" and not figures["factor"]:
                figures["factor"] = (factor := numbers.number(row, "split")) and plain(factor)
            elif kind in ("stock_dividend", "rights_issue", "spin_off") and not figures["new"]:
                raise table.error(
                    row,
                    f"the ratio {shown(ratio)} of a {kind} can be read several ways. Give columns headed new and old",
                )
        yield kind, figures
        return
    if figures["amount"]:
        yield "cash_dividend", {"amount": figures["amount"]}
    new, old = _ratio(table, numbers, row)
    if new and new != old:
        yield "split", {"new": new, "old": old}


def _day_before(calendar: Calendar, date: dt.date) -> dt.date:
    earlier = (date - dt.timedelta(days) for days in range(1, 30))
    return next((day for day in earlier if calendar.timetable(day)), date - dt.timedelta(1))


def _check_distinct(table: Table, actions: list[tuple[int, schemas.CorporateAction]]) -> None:
    """A share's actions of one kind, with no ids, are named by their ex-dates. One that was moved would apply twice."""
    terms = attrgetter(*_FIGURES)
    for (other, first), (line, second) in pairwise(sorted(actions, key=lambda each: each[1].ex_date)):
        days = (second.ex_date - first.ex_date).days
        days_max = _MOVED_DAYS_MAX if first.kind != "cash_dividend" else _DIVIDEND_MOVED_DAYS_MAX
        if not days:
            raise table.error(
                Row(line, {}),
                f"this is a second {first.kind} going ex on {first.ex_date}. Give each an id, in a column headed id",
            )
        if days <= days_max and terms(first) == terms(second) and not (first.cancelled or second.cancelled):
            raise table.error(
                Row(line, {}),
                f"this {first.kind} may be that of line {other}, moved from {first.ex_date} to {second.ex_date}. In a "
                "column headed id, give them one id if it is, or two if it is not",
            )


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    table = read_table(path, options, (*_FIELDS, *_FIGURES, *STATUS_FIELDS), ("ex_date", "kind", "amount", "split"))
    undated = _kind_is_in_the_header(table) and not ("announced" in table.columns or options.date or options.at)
    table.require("ex_date")
    screen(table, keep_cancelled=True)
    times = Times(table)
    numbers = Numbers(table)
    calendar = Calendar(rules.hours, rules.sessions)
    found: list[Input] = []
    unnamed: dict[tuple[str, str], list[tuple[int, schemas.CorporateAction]]] = {}
    rows = 0
    for row, name in with_underlyings(table, rules):
        events = [*_events(table, numbers, row)]
        if events:
            rows += 1
        else:
            table.tally.count("for having no dividend or split")
        for kind, figures in events:
            ex_date = times.day(row, "ex_date")
            time = times.moment(row, "announced")[1]
            if time is None:
                day = _day_before(calendar, ex_date) if undated else None
                ts = options.at or dt.datetime.combine(day or times.date(row, "announced"), MORNING, options.time_zone)
            else:
                ts = dt.datetime.combine(times.date(row, "announced"), time, time.tzinfo or times.zone)
            action_id = name_in(table, row, "action_id")
            action = schemas.CorporateAction(
                *(ts, action_id or f"{kind}-{ex_date}", name, kind, ex_date),
                pay_date=times.day_if_any(row, "pay_date"),
                security=name_in(table, row, "security") or None,
                cancelled=is_cancelled(table, row),
                **figures,  # type: ignore[arg-type]
            )
            found.append(action)
            if not action_id:
                unnamed.setdefault((name, kind), []).append((row.line, action))
    for actions in unnamed.values():
        _check_distinct(table, actions)
    table.report(rows)
    if undated:
        table.warn("it has no dates of announcement, so each is the business day before its ex-date. --at gives one")
    if not found:
        options.note(f"{table.name} has no dividend or split in any row.")
    return in_order(found)
