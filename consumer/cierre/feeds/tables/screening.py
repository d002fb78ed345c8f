"""Looks, before any row is read, for what would change a row's meaning: an error, a status, an unread column."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import islice

from cierre.errors import CierreError
from cierre.feeds.tables import spelling, undoing, words
from cierre.feeds.tables.blocks import Block
from cierre.feeds.tables.cancellations import STATUS_FIELDS, drop_cancelled
from cierre.feeds.tables.competing_columns import refuse_rivals
from cierre.feeds.tables.formats.cells import ERROR, unmarked
from cierre.feeds.tables.headers import key, rank
from cierre.feeds.tables.table import NUMBER_FIELDS, Table
from cierre.text import shown

#: Vendors write #N/A for a day with no price. Such a row is passed over with a note.
_MAY_BE_UNKNOWN = ("close", "rate", "settlement", "volatility", "pay_date")
_EXCHANGE_HEADERS = "exchange exch exchangecode exchangename bolsa mercado market venue mic plaza lastmkt"
#: A column with more different values is taken for ids, names or free text.
VALUES_MAX = 50
#: A word or a code, and not a fraction, a date or a time.
_CLASS = re.compile(r"(?!.*\d[-/:.,]\d).*|\d\.0", re.DOTALL)
_NO_CLASS = ("side", "account", "member", "client", "symbol", "underlying", "right", "trade_id", "date", "time")
_FIGURE = re.compile("size|qty|quantity|cantidad|volum|count$|ct$|orders|ordenes|price|precio|seq|secuencia|strike")


def _address(column: int, line: int) -> str:
    letters = ""
    column += 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(65 + letter) + letters
    return f"{letters}{line}"


def _screen_errors(table: Table) -> None:
    def sound(block: Block) -> list[bool]:
        kept = [True] * len(block.lines)
        for field, column in table.columns.items():
            if "#" not in (text := block.text(column)) and ERROR not in text:
                continue
            for index, cell in enumerate(block.cells(column)):
                if spelling.ERRORS.match(cell) and not (
                    field.split()[0] in _MAY_BE_UNKNOWN and spelling.is_absent(cell)
                ):
                    row = block.row(index, ())
                    kept[index] = False
                    what = f"cell {_address(column, row.line)}, the {table.called(field)}, "
                    what += f"is the error {shown(unmarked(cell))}"
                    what += " and not a number" if field in NUMBER_FIELDS else ""
                    if not table.options.skip_errors:
                        raise table.error(row, f"{what}. Correct it, or pass --skip-errors to leave out such rows")
                    table.note(row, f"{what}, and the row was passed over")
        return kept

    if table.options.skip_errors:
        table.keep(sound, "for an error", "every row has an error")
    else:
        for block in table.blocks():
            sound(block)


def refuse_unread(
    table: Table, columns: Sequence[int], matters: Callable[[str], object], why: str, flag: str = "--where {}=VALUE"
) -> None:
    """Stops at a cell that `matters`. In `flag`, {} stands for the column."""
    _refuse(table, columns, matters, f"{why}. Pass {flag}, or")


def _refuse(table: Table, columns: Sequence[int], matters: Callable[[str], object], advice: str) -> None:
    for column in columns:
        for row, cell in table.distinct(column):
            if cell and matters(cell):
                name = table.flag_name(column)
                what = f"{shown(unmarked(cell))} in {table.label(column)}, which is not read"
                raise table.error(row, f"{what}, {advice.replace('{}', name)} --ignore {name}")


def unread_with(table: Table, stems: Sequence[str]) -> list[int]:
    """The unread columns in which any of these occurs: a quick search, before cells are looked at one by one."""
    unread = table.unread()
    found = set[int]()
    for block in table.blocks() if unread else ():
        everything = "\0".join(map(block.text, unread)).lower()
        for stem in (stem for stem in stems if stem in everything):
            found.update(column for column in unread if stem in block.text(column).lower())
    return sorted(found)


def screen_exchanges(table: Table) -> None:
    """Refuses rows of another exchange. A vendor's own code for a file's only exchange is accepted."""
    for column in table.unread_headed(_EXCHANGE_HEADERS):
        cells = {cell for _, cell in table.distinct(column)} - {""}
        said = {*map(key, cells)} - {""}
        mixed = len(said) > 1 and (
            said & words.HOME_EXCHANGES or key(table.heading(column)) not in ("mercado", "market")
        )
        others = said - words.HOME_EXCHANGES if mixed else said & words.OTHER_EXCHANGES
        why = "may be another exchange" + (f", among {listed(sorted(cells))}" if len(cells) > 1 else "")
        refuse_unread(table, [column], lambda cell, others=others: key(cell) in others, why)  # type: ignore[misc]


def _screen_undoing(table: Table, is_tick: bool) -> None:
    """A trade or a quote may undo another row, which choosing rows would leave standing."""
    why = "may undo or amend its row"
    advice = f"{why}. Pass --where {{}}=VALUE, or"
    if is_tick:
        advice = f"{why} or another. {undoing.REMEDY}. If no cell of it does that, pass"
    elif "action" in table.columns:
        advice = f"{why} or another. Add a `cancel` row with the id of each that should not stand. Then pass"
    _refuse(table, unread_with(table, undoing.STEMS), undoing.says_so, advice)
    questions = [column for column in table.unread() if undoing.is_question(table.heading(column))]
    _refuse(table, questions, undoing.answers_yes, advice)
    if is_tick:
        coded = [column for column in table.unread() if undoing.may_hold_codes(table.heading(column))]
        for column in sorted({*coded, *unread_with(table, ["baja"])}):
            _refuse(table, [column], partial(undoing.is_code, table.heading(column)), advice)


def refuse_titles(table: Table, speaks: Callable[[str], bool], of_a_title: str, of_a_footnote: str) -> None:
    """Stops at a title that `speaks` of the rows under it, and warns of such a footnote."""
    for title in table.section_titles:
        if speaks(title):
            raise CierreError(f"{table.name}: the title {shown(title)} {of_a_title}.")
    for caption in table.captions:
        if speaks(caption):
            table.warn(f"the footnote {shown(caption)} is not read. {of_a_footnote}")


def _screen_titles(table: Table) -> None:
    remedy = "add a `cancel` row with its id" if "action" in table.columns else "delete that row"
    refuse_titles(
        table,
        lambda text: undoing.says_so(text) and not undoing.is_denied(text),
        "may say that the rows under it do not stand. Delete it, or rename the sheet. If it does say so, delete those "
        "rows and any that they undo",
        f"If it undoes a row, {remedy}",
    )


def listed(cells: Iterable[str]) -> str:
    first = [shown(unmarked(cell)) for cell in islice(cells, 6)]
    return ", ".join(first[:5]) + (" and more" if first[5:] else "")


def _classes(table: Table, column: int) -> list[str]:
    """The column's values, if they sort the rows into a few classes. Figures, times and ids do so only by gaps."""
    if any("\0\0" in f"\0{block.text(column)}\0" for block in table.blocks()):
        filled = next((cell for _, cell in table.distinct(column) if cell), None)
        return ["", filled] if filled else []
    values: dict[str, None] = {}
    for _, cell in table.distinct(column):
        values[cell] = None
        if len(values) > VALUES_MAX or not _CLASS.fullmatch(unmarked(cell)):
            return []
    are_ids = len(values) == table.length > 2 and all(re.search(r".\d|\d.", cell) for cell in values)
    return [*values] if len(values) > 1 and not are_ids else []


def warn_of_classes(table: Table, advice: str) -> None:
    """A vendor's own words cannot be known, so any unread column that sets some rows apart may matter.

    In `advice`, {} stands for the column.
    """
    for column in table.unread():
        heading = table.heading(column)
        is_known = any(rank(field, heading) is not None for field in _NO_CLASS) or _FIGURE.search(key(heading))
        if not is_known and (values := _classes(table, column)):
            name = table.flag_name(column)
            table.warn(
                f"{table.label(column)} is not read, and sets some rows apart, as by {listed(values)}. If it undoes a "
                f"row, delete that row. {advice.replace('{}', name)}. If it changes nothing, pass --ignore {name}"
            )


def screen(table: Table, keep_cancelled: bool = False, exchanges: bool = True) -> None:
    is_tick = not keep_cancelled and ("price" in table.columns or "bid" in table.columns)
    if is_tick or "action" in table.columns:
        _screen_titles(table)
    if not keep_cancelled and table.columns.keys() & set(STATUS_FIELDS):
        drop_cancelled(table)
    _screen_errors(table)
    refuse_rivals(table)
    _screen_undoing(table, is_tick)
    refuse_unread(
        table,
        table.unread_headed("active activa activo vigente valid valida valido isvalid isactive"),
        lambda cell: words.YES_OR_NO.get(key(cell)) is False,
        "may undo its row",
    )
    if exchanges and table.columns.keys() & {"close", "settlement", "quantity", "bid"}:
        screen_exchanges(table)
    if table.columns.keys() & {"close", "settlement"}:
        refuse_unread(
            table,
            unread_with(table, ("prelim", "provisional", "indicativ", "estima", "unofficial")),
            lambda cell: words.NOT_FINAL.search(spelling.folded(cell[:300])),
            "says that the price is not final",
        )
    if "account" not in table.columns:
        refuse_unread(
            table,
            table.unread_headed("currency moneda divisa ccy crncy"),
            lambda cell: key(cell) not in {"", *words.PESOS},
            "is not pesos",
        )
