"""A member's sheet of exercise instructions."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple

from msgspec.structs import replace

from cierre.errors import CierreError
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables.blocks import Row
from cierre.feeds.tables.cancellations import STATUS_FIELDS, is_cancelled
from cierre.feeds.tables.columns import read_table
from cierre.feeds.tables.formats.cells import PERCENT
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.numbers import Numbers
from cierre.feeds.tables.positions import account_in, check_subaccounts
from cierre.feeds.tables.rows import name_in, needed, symbols_of
from cierre.feeds.tables.screening import refuse_unread, screen
from cierre.feeds.tables.spelling import folded
from cierre.feeds.tables.table import Table
from cierre.feeds.tables.times import Times
from cierre.rules.calendar import MEXICO_CITY
from cierre.rules.symbols import strike_digits
from cierre.rules.terms import Rules
from cierre.text import shown
from cierre_schemas import ExerciseInstruction, Input

Action = Literal["exercise", "do_not_exercise", "cancel"]

_FIELDS = ("date", "time", "instruction_id", "account", "subaccount", "symbol", "class", "action", "quantity")
#: A sheet may repeat these beside the symbol.
_TERMS = ("expiry", "strike")
_RIGHTS = {"call": "ABCDEFGHIJKL", "put": "MNOPQRSTUVWX"}
_OPTION = re.compile(r"\S+ (\d+)([A-X])E?(-\d+)?")
#: An hour of the afternoon, or of the night? A workbook's cell that shows 4:30 reads as 04:30.
_BARE_HOUR = re.compile(r"(?:^|[\sT])0?[1-6]:\d\d(:\d\d)?$")
_ACTIONS: dict[str, Action] = {
    **dict.fromkeys(("exercise", "ejercer", "ejerce", "ejercicio", "ejercicioanticipado", "earlyexercise"), "exercise"),
    **dict.fromkeys(("donotexercise", "dontexercise", "noexercise", "dne", "abandon"), "do_not_exercise"),
    **dict.fromkeys(("noejercer", "noejerce", "noejercicio", "abandonar"), "do_not_exercise"),
    **dict.fromkeys(("cancel", "cancelar", "cancelacion", "cancellation"), "cancel"),
}
_TO_CORRECT = (
    "To correct one, send a sheet with a column headed id: a cancel row with the id that `cierre exercises` shows, and "
    "new ids for what is wanted"
)
_WHOLE_POSITION = ("all", "todo", "todos", "toda", "todas", "todalaposicion", "wholeposition")
#: Headings that cannot change an instruction. Any other that is not read may give a day, a part or a row to replace.
_HARMLESS = re.compile(
    "name|nombre|client|cliente|titular|holder|member|socio|miembro|operator|operador|underlying|subyacente|emisora"
    "|style|estilo|comments?|comentarios?|notes?|notas?|remarks?|observaci(on|ones)"
)


class _Written(NamedTuple):
    row: Row
    #: The row's own date and time, if any. With those of a flag, a sheet that is sent again would count twice.
    stamp: str
    instruction: ExerciseInstruction


def _word(cell: str) -> str:
    """Stricter than a header's key, to which `ejercer (no)` and `¿ejercer?` are `ejercer`."""
    return re.sub(r"[\s_'\u2019-]", "", folded(cell[:200]))


def _check_columns(table: Table) -> None:
    table.require("account", "action")
    if "quantity" not in table.columns:
        raise CierreError(
            f"{table.name}: cannot tell which column is the quantity. Pass --column quantity=HEADER, or add a "
            "column headed quantity that has a number of contracts, or `all` for the whole position."
        )
    screen(table, keep_cancelled=True)
    refuse_unread(
        table, table.unread(), lambda cell: _word(cell) in _ACTIONS, "may be the instruction", "--column action={}"
    )
    refuse_unread(
        table,
        table.unread(),
        lambda cell: re.search(r"\b(al vencimiento|(at|on) expir)", folded(cell[:300])),
        "may ask to wait for the expiry, and before that day an exercise is early. Send the row on that day",
        "--where {}=VALUE for the other rows",
    )
    check_subaccounts(table)
    refuse_unread(
        table,
        [each for each in table.unread() if not _HARMLESS.fullmatch(key(table.heading(each)))],
        lambda cell: _word(cell) not in _RIGHTS,
        "may say how many to exercise, or on what day, or what the row replaces",
        "--column FIELD={}",
    )


def _action(table: Table, row: Row) -> Action:
    text = table.text(row, "action")
    if (action := _ACTIONS.get(_word(text))) is None:
        raise table.error(
            row,
            f"{shown(text)} in {table.label(table.columns['action'])} is not clear. Write exercise, do not exercise "
            "or cancel (ejercer, no ejercer or cancelar)",
        )
    if is_cancelled(table, row):
        raise table.error(
            row, "the row is marked as cancelled. If it was never sent, delete it. If it was, make its action cancel"
        )
    return action


def _quantity(table: Table, numbers: Numbers, row: Row, action: Action) -> int | None:
    """None is the whole position, which only a word can ask for."""
    text = table.text(row, "quantity")
    if _word(text) in _WHOLE_POSITION or (action == "cancel" and text in ("", "-")):
        return None
    if action == "cancel":
        raise table.error(
            row,
            f"a cancellation takes back a whole instruction, and cannot be of {shown(text)} contracts. Leave its "
            "quantity empty, and give what is still wanted on a new row below it",
        )
    count = numbers.count(row, "quantity")
    if count is None or count <= 0 or "%" in text or PERCENT in table.cell(row, "quantity"):
        raise table.error(
            row,
            f"the quantity {shown(text)} is not a number of contracts. Write one, or `all` for the whole position",
        )
    return count


def _check_terms(table: Table, times: Times, numbers: Numbers, row: Row, symbol: str, day: dt.date) -> None:
    """Only the symbol is sent, so one with a wrong letter would exercise another series."""
    if not (option := _OPTION.fullmatch(symbol)):
        return
    digits, letter = option[1], option[2]
    expiry = times.day_if_any(row, "expiry")
    strike = numbers.price(row, "strike")
    said = {_word(cell) for cell in row.cells.values()} & _RIGHTS.keys()
    wrong = {
        "expiry": expiry and letter not in (letters[expiry.month - 1] for letters in _RIGHTS.values()),
        "year": expiry and not -31 < (expiry - day).days < 364,  # A symbol means the next such month.
        "strike": strike and int(digits) not in (strike_digits(strike, 10**power) for power in range(5)),
        "right": any(letter not in _RIGHTS[right] for right in said),
    }
    if terms := [term for term, is_wrong in wrong.items() if is_wrong]:
        raise table.error(row, f"the row's {' and '.join(terms)} cannot be that of {symbol}. Correct one or the other")


def _when(table: Table, times: Times, row: Row) -> tuple[str, dt.datetime]:
    """The row's own stamp, and its time. There is no default time, since any would decide the cut-off."""
    for text in (table.text(row, "time"), table.text(row, "date")):
        if _BARE_HOUR.search(text):
            raise table.error(row, f"{shown(text)} may be in the afternoon. Write it as 16:30, or as the text 4:30 am")
    date, clock = times.moment(row, "date")
    # Midnight is how a spreadsheet writes a date alone.
    if table.text(row, "time") or clock not in (None, dt.time()):
        ts = times.timestamp(row)
        return f"-{ts.astimezone(MEXICO_CITY):%Y-%m-%dT%H:%M:%S}", ts
    at = table.options.at
    if at is None:
        raise table.error(
            row, "there is no time of day, which decides the cut-off. Fill it in, or pass --at TIME or --at now"
        )
    day = date or table.options.date
    if day and day != at.astimezone(table.options.time_zone).date():
        raise table.error(row, f"the instruction is of {day}, and --at is on another day. Pass --at {day}THH:MM")
    return f"-{date}" if date else "", at


def _written(table: Table) -> Iterator[_Written]:
    symbols = symbols_of(table)
    times = Times(table)
    numbers = Numbers(table)
    for block in table.blocks(progress=True):
        for row, symbol in zip(block.rows([*table.columns.values(), *table.unread()]), symbols(block), strict=True):
            action = _action(table, row)
            quantity = _quantity(table, numbers, row, action)
            stamp, ts = _when(table, times, row)
            _check_terms(table, times, numbers, row, symbol, ts.date())
            name = name_in(table, row, "instruction_id")
            instruction = ExerciseInstruction(
                ts, name, account_in(table, row), symbol, action, quantity, strict_id=True
            )
            yield _Written(row, stamp, instruction)


def _check_ties(table: Table, rows: list[_Written]) -> None:
    """In a sheet that is not oldest first, nothing says whether a cancellation came before a row of the same time."""
    cancels: dict[object, bool] = {}
    for row, _, each in rows:
        is_cancel = each.action == "cancel"
        if cancels.setdefault((each.ts, each.account, each.symbol), is_cancel) != is_cancel:
            raise table.error(
                row,
                "an instruction and a cancellation have one time, and either may be first. Put the oldest row first",
            )


def _with_own_ids(table: Table, rows: list[_Written]) -> Iterator[Input]:
    """The engine takes a second instruction under one id as a repeat. A row cancels its own id alone."""
    lines: dict[tuple[str, str, str], int] = {}
    for row, _, each in rows:
        name = needed(table, row, "instruction_id", each.instruction_id)
        first = lines.get((each.account, each.symbol, name))
        if each.action != "cancel" and first:
            raise table.error(
                row,
                f"the id {shown(name)} is also on line {first}, so only one of the two would count. If this row "
                "is a copy, delete it. If it is not, give it an id that has not been sent",
            )
        lines[each.account, each.symbol, name] = row.line
        yield each


def _with_made_ids(table: Table, rows: list[_Written]) -> Iterator[Input]:
    """An id is a row's own stamp and its place among the like rows, and says nothing of its contents.

    So a row that is corrected clashes with what was sent, and the engine rejects it.
    """
    table.warn(f"it has no ids, so its rows are numbered. A corrected sheet does not replace it. {_TO_CORRECT}")
    if table.options.ignored:
        table.warn("if --ignore hides its ids, a row that was already sent under its own id counts again")
    if not all("T" in each.stamp for each in rows):
        table.warn("it has no times either, so a row like one of an earlier sheet counts as a repeat, not as more")
    places = Counter[object]()
    for row, stamp, each in rows:
        if each.action == "cancel":  # With no ids, nothing tells a correction from one that is sent again.
            raise table.error(row, f"a cancellation needs an id. {_TO_CORRECT}")
        places[like := (stamp, each.account, each.symbol)] += 1
        yield replace(each, instruction_id=f"sheet{stamp}-{places[like]}")


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    table = read_table(path, options, (*_FIELDS, *_TERMS, *STATUS_FIELDS), ("account", "action"))
    _check_columns(table)
    rows = [*_written(table)]
    if rows[0].instruction.ts > rows[-1].instruction.ts:
        _check_ties(table, rows)
    rows.sort(key=lambda each: each.instruction.ts)
    with_ids = _with_own_ids if "instruction_id" in table.columns else _with_made_ids
    messages = [*with_ids(table, rows)]
    table.report(len(messages))
    return messages
