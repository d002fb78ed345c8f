"""Chooses each field's column by its header, and refuses to choose between equals that differ."""

from collections.abc import Callable, Mapping, Sequence

from cierre.feeds.options import ImportOptions
from cierre.feeds.tables import spelling, words
from cierre.feeds.tables.headers import candidates, key
from cierre.feeds.tables.table import ROWS_MAX, Table
from cierre.rules.symbols import class_of, tidy


def is_symbol(cell: str) -> bool:
    return class_of(tidy(cell)) is not None


#: Where several columns have a field's header, the only one whose cells are of this sort is the field's.
_SORTS: dict[str, Callable[[str], bool]] = {
    "symbol": is_symbol,
    **dict.fromkeys(("price", "close", "settlement", "quantity", "amount", "rate", "days"), spelling.is_number),
}


def agree(table: Table, field: str, first: int, second: int) -> bool:
    def alike(one: str, other: str) -> bool:
        if field in ("date", "time"):  # A time may repeat the end of a timestamp.
            return bool(one) and (one in other or other in one)
        return spelling.is_number(one) and spelling.number(one, False) == spelling.number(other, False) is not None

    return all(
        block.text(first) == block.text(second)
        or all(
            one == other or alike(one, other) for one, other in {*zip(*map(block.cells, (first, second)), strict=True)}
        )
        for block in table.blocks()
    )


def _is_something_else(table: Table, field: str, column: int) -> bool:
    """Whether a column's cells belie its header. `Operación` and `Type` head many things."""
    cells = {key(cell) for cell in table.sampled(column)} - {""}
    if field == "trade_id":
        repeats_words = (
            len(cells) < len(table.sample) and all(map(str.isalpha, cells)) and "" not in table.sampled(column)
        )
        return bool(cells) and (repeats_words or cells <= words.NOT_TRADE_KINDS | words.TRADE_KINDS.keys())
    if field == "kind":
        return bool(cells) and all(key(cell) in {"", *words.NOT_TRADE_KINDS} for _, cell in table.distinct(column))
    filled = [*filter(None, table.sampled(column))]
    return field == "underlying" and bool(cells) and (all(map(is_symbol, filled)) or all(map(spelling.is_date, filled)))


def _running_total(table: Table, total: int, part: int, symbol: int | None) -> bool:
    """Whether, in each series, one column rises by the other, in the file's order or against it."""
    last: dict[str, tuple[int, int]] = {}
    forwards = backwards = True
    compared = False
    for row in next(table.blocks()).rows([total, part, *([] if symbol is None else [symbol])]):
        figures = [
            "".join(filter(str.isdecimal, row.cells[column][:30].removesuffix(".0"))) for column in (total, part)
        ]
        if not all(figures):
            return False
        now, size = map(int, figures)
        series = "" if symbol is None else row.cells[symbol]
        if series in last:
            before, size_before = last[series]
            forwards &= now - before == size or now == size
            backwards &= before - now == size_before or before == size_before
            compared = True
        last[series] = now, size
    return compared and (forwards or backwards)


def _pick(table: Table, field: str, equals: list[int], chosen: Mapping[str, int]) -> int:
    if len(equals) > 1:
        equals = [column for column in equals[:20] if any(cell for _, cell in table.distinct(column))] or equals[:1]
    if len(equals) > 1 and field in _SORTS:
        equals = [column for column in equals if any(map(_SORTS[field], table.sampled(column)))] or equals
    if all(agree(table, field, equals[0], other) for other in equals[1:]):
        return max(equals, key=lambda column: len(table.sampled(column)[0])) if field == "time" else equals[0]
    if field == "quantity" and len(equals) == 2:
        for total, part in (equals, equals[::-1]):
            if _running_total(table, total, part, chosen.get("symbol")):
                table.remarks[field] = f"{table.label(total)} is its running total"
                return part
    raise table.ambiguity(field, equals)


def _choose(table: Table, fields: Sequence[str]) -> dict[str, int]:
    chosen: dict[str, int] = {}
    taken = {*table.columns.values(), *table.waived}
    # Choosing rows by a column does not stop it being read, unless it is their type or status.
    filters = table.filters
    for field, ranks in candidates(table.header or [], fields, {}).items():
        barred = taken if field in ("status", "cancelled") else taken - filters
        for equals in ranks:
            fitting = [each for each in equals if each not in barred and not _is_something_else(table, field, each)]
            if field == "kind" and "trade_id" in {*fields, *table.asked}:
                fitting = [
                    each
                    for each in fitting
                    if each not in filters or all(key(cell) in words.TRADE_KINDS for cell in table.sampled(each))
                ]
            if fitting:
                chosen[field] = _pick(table, field, fitting, table.columns | chosen)
                break
    return chosen


def read_table(
    path: str, options: ImportOptions, fields: Sequence[str], anchors: Sequence[str], rows_max: int = ROWS_MAX
) -> Table:
    """The file's table, in which each of `fields` has the column that --column or a header gives it, if any does."""
    table = Table(path, options, fields, anchors, rows_max)
    table.columns |= _choose(table, [field for field in fields if field not in table.asked])
    return table
