"""Whether each trade is regular, or of a kind that is kept out of the closing price."""

import re
from collections.abc import Callable, Iterator

from cierre.errors import CierreError
from cierre.feeds.fix import tags
from cierre.feeds.fix.codes import TABLES
from cierre.feeds.fix.matches import KINDS, strictest
from cierre.feeds.tables import spelling, undoing, words
from cierre.feeds.tables.blocks import Block, Row
from cierre.feeds.tables.formats.cells import unmarked
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.screening import VALUES_MAX, listed, refuse_titles, unread_with
from cierre.feeds.tables.table import Table
from cierre.text import shown
from cierre_schemas.fields import TradeKind

_FIX_HEADINGS = {
    "trdtype": tags.TRADE_TYPE,
    "matchtype": tags.MATCH_TYPE,
    "mdorigintype": tags.ORIGIN,
    "venuetype": tags.VENUE_TYPE,
}
_FIX_HEADINGS |= {tag: tag for tag in (*_FIX_HEADINGS.values(), tags.SECONDARY_TYPE)}
#: Headings that ask how a trade was made, with the kinds that a yes and a no give.
_QUESTIONS: dict[str, tuple[TradeKind, TradeKind]] = {
    "(is|es)?((en)?bloque|block(trade)?|blk|efr?p|off(book|exchange|market))(flag|ind|indicator)?": (
        "block",
        "regular",
    ),
    "(is)?(tas|atsettlement)(flag|ind|indicator)?": ("at_settlement", "regular"),
    "(is)?onbook|enlibro": ("regular", "block"),
}
_CONDITION = re.compile(
    "(trade|trd|sale)?cond(ition|icion)?(s|es|codes?|de(la)?operacion)?|.*concertacion|secondarytrdtype|(md)?entrytype"
    f"|recordtype|exec(ution)?method|multilegreportingtype|{'|'.join((*_FIX_HEADINGS, *_QUESTIONS))}"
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
#: Letters and digits mean something only under their own header.
_CODES: dict[str, dict[str, TradeKind]] = {
    "concertacion": {"O": "regular", "C": "regular", "E": "block", "H": "at_settlement"},
    "action": {"T": "regular"},
    "mdentrytype": {"2": "regular"},
    "multilegreportingtype": {"1": "regular", "2": "regular"},
    **{
        heading: {code: kind for code, meaning in TABLES[tag].items() for kind in KINDS if kind == meaning}
        for heading, tag in _FIX_HEADINGS.items()
    },
}


def _given(table: Table) -> dict[int, dict[str, TradeKind]]:
    """The values of --code, by column and then by cell."""
    given: dict[int, dict[str, TradeKind]] = {}
    for text in table.options.codes:
        found = re.fullmatch(r"([^:]+):(.*)=(\w+)", text)
        if not found or (kind := next((each for each in KINDS if each == found[3]), None)) is None:
            raise CierreError(f"For a table, --code takes HEADER:VALUE=KIND, where KIND is one of {', '.join(KINDS)}.")
        column = table.column_named(found[1], "--code ")
        if column in table.waived - table.filters:
            raise CierreError(f"--ignore and --code both name {table.label(column)}. Leave one out.")
        given.setdefault(column, {})[found[2].strip()] = kind
    return given


class _Marks:
    """A column that says how each trade was made."""

    def __init__(self, table: Table, column: int, given: dict[str, TradeKind]) -> None:
        self._table = table
        self.column = column
        name = key(table.heading(column))
        self._answers = next((kinds for heading, kinds in _QUESTIONS.items() if re.fullmatch(heading, name)), None)
        self._codes = next((each for heading, each in _CODES.items() if name.endswith(heading)), {}) | given

    def known(self, cell: str) -> TradeKind | None:
        text = unmarked(cell)
        if kind := self._codes.get(text) or self._codes.get(text.upper()) or self._codes.get(text.removesuffix(".0")):
            return kind
        if self._answers and (is_yes := words.YES_OR_NO.get(key(cell))) is not None:
            return self._answers[not is_yes] if text or self._answers[1] == "regular" else None
        return words.TRADE_KINDS.get(key(cell))

    def kinds(self) -> dict[str, TradeKind]:
        """Every cell's kind. A value that --where chose is one that the user knows."""
        table = self._table
        kinds: dict[str, TradeKind] = {}
        unknown: dict[str, Row] = {}
        for row, cell in table.distinct(self.column):
            if kind := self.known(cell):
                kinds[cell] = kind
            elif len(unknown) <= VALUES_MAX:
                unknown.setdefault(cell, row)
        if not unknown:
            return kinds
        if self.column not in table.filters or any(map(_says_not_regular, unknown)):
            raise self._refusal(unknown, has_others=bool({*kinds.values()} - {"regular"}))
        table.warn(
            f"{listed(unknown)} in {table.label(self.column)} counts as regular, since --where chose it. "
            f"If such a trade is not for the closing price, pass --code {table.flag_name(self.column)}:VALUE=block"
        )
        return kinds

    def _refusal(self, unknown: dict[str, Row], has_others: bool) -> CierreError:
        table = self._table
        for cell, row in unknown.items():
            if undoing.is_word_or_code(cell):
                what = f"{shown(unmarked(cell))} in {table.label(self.column)}"
                return table.error(row, f"{what} may undo or amend another row. {undoing.REMEDY}")
        name = table.flag_name(self.column)
        may_be_plain = not has_others and not any(map(_says_not_regular, unknown))
        return table.error(
            next(iter(unknown.values())),
            f"the kind {listed(unknown)} in {table.label(self.column)} is none of at_settlement, block, regular. "
            f"Say which each is, with --code {name}:VALUE=KIND, or choose rows with --where {name}=VALUE"
            + (f", or pass --ignore {name} if every trade is regular" if may_be_plain else ""),
        )


def _says_not_regular(cell: str) -> bool:
    return bool(_NOT_REGULAR.fullmatch(key(cell)) or _CODE.search(spelling.folded(cell[:200])))


def _conditions(table: Table) -> list[int]:
    """The columns headed as a trade's condition. `Fecha de concertación` is a date, and not one of them."""
    return [
        column
        for column in sorted({*table.unread(), *table.filters} - {*table.columns.values()})
        if _CONDITION.fullmatch(name := key(table.heading(column))) and not name.startswith(("fecha", "hora", "precio"))
    ]


def adopt_marks(table: Table) -> None:
    """Reads every column that is headed as a condition, or that --code names. No other may call a trade a block."""
    for column in sorted({*_conditions(table), *_given(table)} - {table.columns.get("kind")}):
        taken = len(_marks(table))
        table.adopt(f"kind {taken + 1}" if taken else "kind", column, "the trade's condition")
    asking = [each for each in table.unread() if re.search("bloque|block", key(table.heading(each)))]
    for column in sorted({*asking, *unread_with(table, _STEMS), *table.filters} - {*table.columns.values()}):
        for row, cell in _in_regular_rows(table, column):
            if _says_not_regular(cell) or (column in asking and words.YES_OR_NO.get(key(cell))):
                name = table.flag_name(column)
                raise table.error(
                    row,
                    f"{shown(unmarked(cell))} in {table.label(column)}, which is not read, may keep the trade out of "
                    f"the closing price. Pass --code {name}:VALUE=KIND for each value, or --ignore {name} if none does",
                )


def _marks(table: Table) -> dict[str, _Marks]:
    """By field: `kind`, `kind 2` and so on."""
    given = _given(table)
    columns = {field: column for field, column in table.columns.items() if field.split()[0] == "kind"}
    return {field: _Marks(table, column, given.get(column, {})) for field, column in columns.items()}


def _in_regular_rows(table: Table, column: int) -> Iterator[tuple[Row, str]]:
    """The column's cells in the rows that nothing else keeps out of the closing price."""
    marks = _marks(table).values()
    for block in table.blocks():
        rows = [*zip(block.cells(column), *(block.cells(each.column) for each in marks), strict=True)]
        for (cell, *said), line in reversed(dict(zip(rows[::-1], block.lines[::-1], strict=True)).items()):
            if all(each.known(text) in (None, "regular") for each, text in zip(marks, said, strict=True)):
                yield Row(line, {}), cell


def _check_titles(table: Table) -> None:
    def speaks(text: str) -> bool:
        return bool(_IN_A_TITLE.search(spelling.folded(text[:300]))) and not undoing.is_denied(text)

    refuse_titles(
        table,
        speaks,
        "may keep the trades under it out of the closing price. Delete it, or rename the sheet. If it does, say block "
        "or at_settlement in a column headed Kind",
        "Mark any such trade in a column headed Kind",
    )


def kinds_of(table: Table) -> Callable[[Block], list[TradeKind]]:
    """Gives each row the most restrictive kind that any of its cells does."""
    if not (known := {field: marks.kinds() for field, marks in _marks(table).items()}):
        _check_titles(table)

    def read(row: Row) -> TradeKind:
        return strictest(kinds.get(table.cell(row, field), "regular") for field, kinds in known.items())

    return lambda block: table.each(block, [*known], read)
