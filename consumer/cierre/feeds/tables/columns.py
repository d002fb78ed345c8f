"""Chooses each field's column by its header, and refuses to choose between equals that differ."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from cierre.errors import CierreError
from cierre.feeds.tables import spelling, words
from cierre.feeds.tables.formats.cells import unmarked
from cierre.feeds.tables.headers import key, rank
from cierre.rules.symbols import class_of, tidy

if TYPE_CHECKING:
    from cierre.feeds.tables.table import Table


def is_symbol(cell: str) -> bool:
    return class_of(tidy(cell)) is not None


#: Where several columns have a field's header, the only one whose cells are of this sort is the field's.
_SORTS: dict[str, Callable[[str], bool]] = {
    "symbol": is_symbol,
    **dict.fromkeys(("price", "close", "settlement", "quantity", "amount", "rate", "days"), spelling.is_number),
}


def headed(header: Sequence[str], name: str) -> list[int]:
    """`Time (UTC)` finds that very header if there is one, and otherwise any `Time`."""
    wanted = spelling.folded(name.strip())
    exact = [column for column, cell in enumerate(header) if spelling.folded(unmarked(cell[:200])) == wanted]
    return exact or [column for column, cell in enumerate(header) if key(name) and key(cell) == key(name)]


def candidates(header: Sequence[str], fields: Sequence[str], asked: Mapping[str, str]) -> dict[str, list[list[int]]]:
    """By field, the columns that have its header, in groups of equals and best first."""
    found: dict[str, list[list[int]]] = {}
    filled = [(column, cell) for column, cell in enumerate(header) if cell]
    for field in fields:
        ranks: dict[int, list[int]] = {}
        if field not in asked:
            for column, cell in filled:
                if (place := rank(field, cell)) is not None:
                    ranks.setdefault(place, []).append(column)
        elif not (asked[field].isdecimal() and asked[field].strip("0")) and (named := headed(header, asked[field])):
            ranks[0] = named
        if ranks:
            found[field] = [ranks[place] for place in sorted(ranks)]
    return found


def several(table: "Table", field: str, found: Sequence[int]) -> CierreError:
    titles = [
        f" Above them stands {[unmarked(cells[column])[:40] for column in found[:5]]}."
        for cells in table.titles
        if max(found) < len(cells) and len({cells[column] for column in found} - {""}) > 1
    ]
    return CierreError(
        f"{table.name}: {table.labels(found)} could each be the {table.called(field)}.{''.join(titles[:1])} "
        f"Pass --column {table.called(field)}=HEADER, or its number."
    )


def agree(table: "Table", field: str, first: int, second: int) -> bool:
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


def _is_something_else(table: "Table", field: str, column: int) -> bool:
    """`Operación` and `Type` head many things."""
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


def _running_total(table: "Table", total: int, part: int, symbol: int | None) -> bool:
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


def _pick(table: "Table", field: str, equals: list[int], chosen: Mapping[str, int]) -> int:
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
    raise several(table, field, equals)


def choose(table: "Table", fields: Sequence[str]) -> dict[str, int]:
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
