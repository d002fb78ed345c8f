"""A register of accounts."""

import re

from cierre.errors import CierreError
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables import spelling, words
from cierre.feeds.tables.blocks import Row
from cierre.feeds.tables.cancellations import STATUS_FIELDS
from cierre.feeds.tables.columns import read_table
from cierre.feeds.tables.headers import key, rank
from cierre.feeds.tables.positions import account_in, check_subaccounts
from cierre.feeds.tables.rows import MORNING, in_order, name_in, needed, yes_or_no
from cierre.feeds.tables.screening import refuse_unread, screen
from cierre.feeds.tables.table import Table
from cierre.feeds.tables.times import Times
from cierre.rules.terms import Rules
from cierre.text import shown
from cierre_schemas import AccountEntry, Input

_FIELDS = ("date", "time", "account", "subaccount", "member", "client", "gross")


def _check_columns(table: Table) -> None:
    if table.header is None:  # With no figures to go by, nothing else tells a title from an account.
        raise CierreError(f"{table.name} has no header that is known. Add one, or pass --column account=HEADER.")
    if table.columns.get("account") == table.columns.get("client") and "account" not in table.asked:
        table.columns.pop("account", None)  # Only in a table of positions may `Client` head the accounts.
    table.require("account", "member")


def _check_unread(table: Table) -> None:
    """An entry replaces the whole of the last, so a column that is missed would make an account net."""
    if "gross" in table.columns:
        return
    for column in table.unread():
        is_headed = re.search("gross|brut[ao]|omnibus|global|net(ting|eo|ea|ted)", key(table.heading(column)))
        refuse_unread(
            table,
            [column],
            bool if is_headed else lambda cell: words.GROSS_OR_NET.get(key(cell), key(cell) == "omnibus"),
            "may say whether the account is gross",
            "--column gross={}",
        )


def _name(table: Table, row: Row, field: str) -> str | None:
    """A dash or `n/a` is no name. As a client's, it would put unrelated accounts under one position limit."""
    if not spelling.is_absent(name := name_in(table, row, field)):
        return name
    if name:
        table.note(row, f"{shown(name)} is taken as no {field}")
    return None


def _is_gross(table: Table, row: Row) -> bool:
    """Under a header such as `Gross/Net`, a yes could mean either."""
    is_question = "net" not in key(table.heading(table.columns.get("gross")))
    choices = words.GROSS_OR_NET | (words.YES_OR_NO if is_question else {"": False})
    return yes_or_no(table, row, "gross", choices, "yes or no" if is_question else "gross or net")


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    table = read_table(path, options, (*_FIELDS, *STATUS_FIELDS), ("account",))
    _check_columns(table)
    screen(table)
    _check_unread(table)
    check_subaccounts(table)
    times = Times(table)
    found: dict[object, tuple[int, AccountEntry]] = {}
    for row in table.rows(progress=True):
        entry = AccountEntry(
            times.timestamp(row, MORNING),
            account_in(table, row),
            needed(table, row, "member", _name(table, row, "member")),
            _name(table, row, "client"),
            _is_gross(table, row),
        )
        line, first = found.setdefault((entry.ts, entry.account), (row.line, entry))
        if rank("account", entry.account) == 0:
            raise table.error(row, "this is a second header. Import each table from a file of its own")
        if line != row.line:
            table.tally.count("as a repeat")
        if first != entry:
            raise table.error(
                row, f"account {shown(entry.account)} is also on line {line}, which differs. Keep one row"
            )
    table.report(len(found))
    return in_order([entry for _, entry in found.values()])
