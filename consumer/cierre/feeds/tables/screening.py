"""Looks, before any row is read, for what would change a row's meaning: an error, a status, an unread column."""

from collections.abc import Callable, Sequence
from functools import partial

from cierre.errors import CierreError
from cierre.feeds.tables import spelling, undoing, words
from cierre.feeds.tables.blocks import Block
from cierre.feeds.tables.cancellations import STATUS_FIELDS, drop_cancelled
from cierre.feeds.tables.competing_columns import refuse_rivals
from cierre.feeds.tables.formats.cells import ERROR, unmarked
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.table import NUMBER_FIELDS, Table
from cierre.text import shown

#: Vendors write #N/A for a day with no price. Such a row is passed over with a note.
_MAY_BE_UNKNOWN = ("close", "rate", "settlement", "volatility", "pay_date")
_EXCHANGE_HEADERS = "exchange exch exchangecode exchangename bolsa mercado market venue mic plaza lastmkt"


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


def _screen_exchanges(table: Table) -> None:
    """Refuses rows of another exchange. A vendor's own code for a file's only exchange is accepted."""
    for column in table.unread_headed(_EXCHANGE_HEADERS):
        said = {key(cell) for _, cell in table.distinct(column)} - {""}
        mixed = len(said) > 1 and (
            said & words.HOME_EXCHANGES or key(table.heading(column)) not in ("mercado", "market")
        )
        others = said - words.HOME_EXCHANGES if mixed else said & words.OTHER_EXCHANGES
        refuse_unread(table, [column], lambda cell, others=others: key(cell) in others, "may be another exchange")  # type: ignore[misc]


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


def _screen_titles(table: Table) -> None:
    for title in table.section_titles:
        if undoing.says_so(title) and not undoing.is_denied(title):
            raise CierreError(
                f"{table.name}: the title {shown(title)} may say that the rows under it do not stand. Delete it, or "
                "rename the sheet. If it does say so, delete those rows and any that they undo."
            )
    remedy = "add a `cancel` row with its id" if "action" in table.columns else "delete that row"
    for caption in table.captions:
        if undoing.says_so(caption) and not undoing.is_denied(caption):
            table.warn(f"the footnote {shown(caption)} is not read. If it undoes a row, {remedy}")


def screen(table: Table, keep_cancelled: bool = False) -> None:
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
    if table.columns.keys() & {"close", "settlement", "quantity", "bid"}:
        _screen_exchanges(table)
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
