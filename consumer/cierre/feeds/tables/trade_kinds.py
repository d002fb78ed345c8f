"""Whether each trade is regular, or of a kind that is kept out of the closing price."""

import re
from collections.abc import Callable

from cierre.errors import CierreError
from cierre.feeds.fix import tags
from cierre.feeds.fix.codes import TABLES
from cierre.feeds.fix.matches import KINDS
from cierre.feeds.tables import spelling, undoing, words
from cierre.feeds.tables.blocks import Row
from cierre.feeds.tables.formats.cells import unmarked
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.screening import refuse_unread, unread_with
from cierre.feeds.tables.table import Table
from cierre.text import shown
from cierre_schemas.fields import TradeKind

_FIX_HEADINGS = {
    "trdtype": tags.TRADE_TYPE,
    "matchtype": tags.MATCH_TYPE,
    "mdorigintype": tags.ORIGIN,
    "venuetype": tags.VENUE_TYPE,
}
#: Headings that ask whether a trade is of a kind.
_QUESTIONS: dict[TradeKind, str] = {
    "block": "(is|es)?((en)?bloque|block(trade)?|blk|efr?p|off(book|exchange|market))(flag|ind|indicator)?",
    "at_settlement": "(is)?(tas|atsettlement)(flag|ind|indicator)?",
}
_CONDITION = re.compile(
    "(trade|trd|sale)?cond(ition|icion)?(s|es|codes?|de(la)?operacion)?|.*concertacion|secondarytrdtype|(md)?entrytype"
    f"|recordtype|exec(ution)?method|multilegreportingtype|{'|'.join((*_FIX_HEADINGS, *_QUESTIONS.values()))}"
)
_NOT_REGULAR = re.compile(
    "(en|operacion(de|en))?bloque|block(trade)?|tas|(trade)?atsettlement|apreciodeliquidacion|off(book|exchange|market)"
    "|(privately)?negotiated(trade)?|traspaso|expit|fuerade(l)?(libro|corro|mercado)"
)
_CODE = re.compile(r"\b(blk|efp|efrp?|efs)\b")
_IN_A_TITLE = re.compile(r"\b(block trades?|blocks|bloques?|off.book|at settlement|a precio de liquidacion)\b|^block$")
_STEMS = (
    "blo",
    "blk",
    "efp",
    "efr",
    "efs",
    "settlement",
    "liquidaci",
    "off",
    "negotiated",
    "traspaso",
    "tas",
    "pit",
    "fuera",
)
_WHY = "may keep the trade out of the closing price"
_MARK_THEM = "--column kind={} once its cells say block or regular"
#: Letters and digits mean something only under their own header.
_CODES: dict[str, dict[str, TradeKind]] = {
    "concertacion": {"o": "regular", "c": "regular", "e": "block", "h": "at_settlement"},
    "action": {"t": "regular"},
    "mdentrytype": {"2": "regular"},
    "multilegreportingtype": {"1": "regular", "2": "regular"},
    **{
        heading: {key(code): kind for code, meaning in TABLES[tag].items() for kind in KINDS if kind == meaning}
        for heading, tag in _FIX_HEADINGS.items()
    },
}


def _known_kind(table: Table, column: int, cell: str) -> TradeKind | None:
    name = key(table.heading(column))
    if asked := next((kind for kind, heading in _QUESTIONS.items() if re.fullmatch(heading, name)), None):
        answer = words.YES_OR_NO.get(key(cell))
        return words.TRADE_KINDS.get(key(cell)) if answer is None else asked if answer else "regular"
    codes = next((each for header, each in _CODES.items() if name.endswith(header)), {})
    return codes.get(key(cell)) or words.TRADE_KINDS.get(key(cell))


def _kind(table: Table, column: int, cell: str) -> TradeKind | None:
    if kind := _known_kind(table, column, cell):
        return kind
    # A value that --where chose is one that the user knows.
    return "regular" if column in table.filters and not _says_not_regular(cell) else None


def _says_not_regular(cell: str) -> bool:
    return bool(_NOT_REGULAR.fullmatch(key(cell)) or _CODE.search(spelling.folded(cell[:200])))


def _conditions(table: Table) -> list[int]:
    """The columns headed as a trade's condition. `Fecha de concertación` is a date, and not one of them."""
    return [
        column
        for column in sorted({*table.unread(), *table.filters} - {*table.columns.values()})
        if _CONDITION.fullmatch(name := key(table.heading(column))) and not name.startswith(("fecha", "hora", "precio"))
    ]


def _check_others(table: Table) -> None:
    """No other column may call a trade a block that is read as regular."""
    conditions = _conditions(table)
    ours = table.columns.get("kind")
    for column in sorted({*conditions, *unread_with(table, _STEMS), *table.filters} - {*table.columns.values()}):
        for block in table.blocks():
            pairs = [*zip(block.cells(ours), block.cells(column), strict=True)]
            for own, cell in dict.fromkeys(pairs):
                matters = _kind(table, column, cell) != "regular" if column in conditions else _says_not_regular(cell)
                if matters and (ours is None or _kind(table, ours, own) == "regular"):
                    name = table.flag_name(column)
                    raise table.error(
                        Row(block.lines[pairs.index((own, cell))], {}),
                        f"{shown(unmarked(cell))} in {table.label(column)}, which is not read, may keep the trade out "
                        f"of the closing price. Pass --column kind={name} or, if it does not, --ignore {name}. If two "
                        "columns mark such trades, mark them all in one",
                    )


def _warn_of_chosen(table: Table) -> None:
    for column in table.filters.intersection([table.columns.get("kind"), *_conditions(table)]):
        if unknown := [cell for _, cell in table.distinct(column) if not _known_kind(table, column, cell)]:
            table.warn(
                f"{shown(unmarked(unknown[0]))} in {table.label(column)} counts as regular, since --where chose it. "
                "If such a trade is not for the closing price, write block in its cell"
            )


def _check_titles(table: Table) -> None:
    for title in table.section_titles:
        if _IN_A_TITLE.search(spelling.folded(title[:300])) and not undoing.is_denied(title):
            raise CierreError(
                f"{table.name}: the title {shown(title)} may keep the trades under it out of the closing price. "
                "Delete it, or rename the sheet. If it does, say block or at_settlement in a column headed Kind."
            )
    for caption in table.captions:
        if _IN_A_TITLE.search(spelling.folded(caption[:300])) and not undoing.is_denied(caption):
            table.warn(f"the footnote {shown(caption)} is not read. Mark any such trade in a column headed Kind")


def _refuse_undoing(table: Table, column: int) -> None:
    for row, cell in table.distinct(column):
        if undoing.is_word_or_code(cell):
            what = f"{shown(unmarked(cell))} in {table.label(column)}"
            raise table.error(row, f"{what} may undo or amend another row. {undoing.REMEDY}")


def kinds_of(table: Table) -> Callable[[Row], TradeKind]:
    if "kind" not in table.columns and (conditions := _conditions(table)):
        table.adopt("kind", conditions[0], "the trade's condition")
    _check_others(table)
    _warn_of_chosen(table)
    on_book = table.unread_headed("onbook isonbook enlibro")
    refuse_unread(table, on_book, lambda cell: not words.YES_OR_NO.get(key(cell)), _WHY, _MARK_THEM)
    refuse_unread(
        table,
        [each for each in table.unread() if re.search("bloque|block", key(table.heading(each)))],
        lambda cell: words.YES_OR_NO.get(key(cell)),
        _WHY,
        _MARK_THEM,
    )
    if (column := table.columns.get("kind")) is None:
        _check_titles(table)
        return lambda row: "regular"

    def read(row: Row) -> TradeKind:
        if kind := _kind(table, column, text := table.text(row, "kind")):
            return kind
        _refuse_undoing(table, column)
        name = table.flag_name(column)
        has_others = any(_kind(table, column, cell) not in (None, "regular") for _, cell in table.distinct(column))
        raise table.error(
            row,
            f"the kind {shown(text)} is none of at_settlement, block, regular. Correct it, or pass --where "
            f"{name}=VALUE for each value to import, of which any unknown is taken as regular"
            + ("" if has_others else f", or --ignore {name} if every trade is regular"),
        )

    return read
