"""A table's numbers, by the decimal mark that the whole file shows."""

from collections.abc import Iterable
from decimal import Decimal
from functools import cached_property

from cierre.feeds.tables import captions, spelling, units
from cierre.feeds.tables.blocks import Row
from cierre.feeds.tables.formats.cells import NUMBER
from cierre.feeds.tables.table import NUMBER_FIELDS, Table
from cierre.intake.numbers import NUMBER_MAX
from cierre.rules.money import plain
from cierre.text import shown


def settled(table: Table, evidence: Iterable[tuple[Row, str, bool | None]], what: str) -> bool | None:
    first: dict[bool, tuple[Row, str]] = {}
    for row, text, verdict in evidence:
        if verdict is not None and verdict not in first:
            first[verdict] = row, text
            if other := first.get(not verdict):
                raise table.error(
                    row, f"{shown(text)} and {shown(other[1])}, on line {other[0].line}, disagree on {what}"
                )
    return next(iter(first), None)


class Numbers:
    def __init__(self, table: Table) -> None:
        self._table = table
        units.check_figures(table)
        captions.check_figures(table)

    def _marked(self, columns: list[int]) -> Iterable[tuple[Row, str]]:
        """Texts with a point or a comma. Digits alone show nothing, and a repeat shows nothing new."""
        seen: set[str] = set()
        for block in self._table.blocks():
            for column in columns:
                if "." in (text := block.text(column)) or "," in text:
                    if len(seen) > 100_000:
                        seen.clear()
                    if seen.issuperset(cells := block.cells(column)):
                        continue
                    for line, cell in zip(block.lines, cells, strict=True):
                        if cell not in seen and len(cell) < 100:
                            seen.add(cell)
                            if not cell.startswith(NUMBER) and ":" not in cell:
                                yield Row(line, {}), cell

    @cached_property
    def _decimal_comma(self) -> bool | None:
        table = self._table
        if table.options.decimal_comma is not None:
            return table.options.decimal_comma

        def verdict(columns: list[int]) -> bool | None:
            evidence = ((row, text, spelling.decimal_comma_in(text)) for row, text in self._marked(columns))
            return settled(table, evidence, "the decimal mark. Write them alike")

        ours = [column for field, column in table.columns.items() if field.split()[0] in NUMBER_FIELDS]
        if (comma := verdict(ours)) is not None or not any(self._marked(ours)):
            return comma
        # Other columns may show that the mark in ours is decimal. They may not make our numbers a thousand times
        # larger: a spreadsheet converts some columns and leaves others as text.
        comma = verdict([column for column in range(table.width) if column not in table.waived])
        return None if any(("." if comma else ",") in text for _, text in self._marked(ours)) else comma

    def number(self, row: Row, field: str) -> Decimal | None:
        """The number in a row's field. None for a cell that is empty, or says that it is."""
        table = self._table
        if spelling.is_absent(cell := table.cell(row, field)):
            return None
        value = spelling.number(cell, bool(self._decimal_comma))
        if value is None or abs(value) >= NUMBER_MAX * table.options.price_scale:
            name = table.called(field)
            is_scaled = value is not None and field in units.PRICES and "ex_date" not in table.columns
            raise table.error(
                row,
                f"the {name} {shown(table.text(row, field))} is not a number that Cierre can take. Correct it, "
                f"or pass {'--price-scale to divide it, or ' * is_scaled}--column {name.split()[0]}=HEADER",
            )
        if self._decimal_comma is None and (other := spelling.number(cell, True)) != value:
            raise table.error(
                row,
                f"{shown(cell)} could be {value} or {other}, and no other row settles it. "
                "Pass --decimal-point or --decimal-comma",
            )
        return value

    def price(self, row: Row, field: str) -> Decimal | None:
        if (value := self.number(row, field)) is None:
            return None
        value /= self._table.options.price_scale
        if not self._table.options.as_written and (short := spelling.without_float_noise(value)) != value:
            places = -int(short.as_tuple().exponent)
            why = f"as all after {places} decimals looks like floating point's noise. --as-written keeps it"
            self._table.changed(row, field, short, why)
            value = short
        return plain(value, 2)

    def count(self, row: Row, field: str) -> int | None:
        if self._decimal_comma is None:
            # 1,200 contracts cannot be 1.2.
            readings = (spelling.number(self._table.cell(row, field), comma) for comma in (False, True))
            if len(whole := {each for each in readings if each is not None and each == int(each)}) == 1:
                return int(whole.pop())
        value = self.number(row, field)
        if value is not None and value % 1:
            raise self._table.error(row, f"the {field} {value} is not a whole number. Correct it")
        return None if value is None else int(value)
