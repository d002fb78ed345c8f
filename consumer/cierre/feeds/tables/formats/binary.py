"""The process that `isolated.py` starts: a file's bytes in, and a line of JSON out for each batch or for the error."""

import datetime as dt
import io
import re
import resource
import sys
from collections.abc import Iterator
from typing import Any

import msgspec

from cierre.errors import CierreError
from cierre.feeds.tables.formats import cells
from cierre.feeds.tables.headers import unit

MEMORY_BYTES_MAX = 1800 << 20
PARQUET_BYTES_MAX = 1 << 30
Rows = Iterator[tuple[int, list[str]]]


def _parquet_cells(column: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        # A value is converted once, however many rows repeat it.
        used = column.indices.unique().drop_null()
        values = dict(zip(used.to_pylist(), _parquet_cells(column.dictionary.take(used)), strict=True))
        return [values.get(index, "") for index in column.indices.to_pylist()]
    try:
        texts = [text or "" for text in column.cast(pa.string()).to_pylist()]
    except pa.ArrowException:
        return [f"{cells.ERROR}a value of type {cells.text_cell(str(column.type))}"] * len(column)
    if pa.types.is_decimal(column.type) or pa.types.is_integer(column.type):
        return [text and cells.NUMBER + text for text in texts]
    if pa.types.is_floating(column.type):
        return [text and cells.number_cell(text) for text in texts]
    if pa.types.is_timestamp(column.type):
        # pandas keeps a date as its midnight.
        if all(re.fullmatch(r"(.{10} 00:00:00[.0]*)?", text) for text in texts):
            return [text[:10] for text in texts]
        return texts
    return [*map(cells.text_cell, texts)]


def _parquet(data: bytes, name: str, rows_max: int) -> Rows:
    import pyarrow as pa
    import pyarrow.parquet as pq

    about = pq.read_metadata(pa.BufferReader(data))
    if about.num_rows > rows_max:
        raise cells.too_many(name, rows_max, "rows")
    if about.num_rows * about.num_columns > cells.CELLS_MAX:
        raise cells.too_many(name, cells.CELLS_MAX, "cells")
    if sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups)) > PARQUET_BYTES_MAX:
        raise cells.too_many(name, PARQUET_BYTES_MAX, "bytes once unpacked")
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=about.schema.names, pre_buffer=False)
    # Spark and Hive write INT96 in UTC. Arrow reads it as having no zone.
    in_utc = {column.name for column in about.schema if column.physical_type == "INT96"}
    zones = [" (UTC)" if each in in_utc and not unit(each) else "" for each in file.schema_arrow.names]
    yield 1, [cells.text_cell(each) + zone for each, zone in zip(file.schema_arrow.names, zones, strict=True)]
    line = 2
    for batch in file.iter_batches(max(1, cells.BATCH_CELLS // max(1, about.num_columns)), use_threads=False):
        yield from enumerate(map(list, zip(*map(_parquet_cells, batch.columns), strict=True)), line)
        line += batch.num_rows


def _xls(data: bytes, name: str, sheet: str | None) -> Rows:
    """Reads an .xls workbook with xlrd, which tells an error from an empty cell."""
    import xlrd

    book = xlrd.open_workbook(file_contents=data, ragged_rows=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        match cell.ctype:
            case xlrd.XL_CELL_NUMBER:
                return cells.number_cell(repr(cell.value))
            case xlrd.XL_CELL_DATE:
                return cells.date_cell(cell.value, bool(book.datemode))
            case xlrd.XL_CELL_ERROR:
                return cells.ERROR + str(xlrd.error_text_from_code.get(cell.value, "#N/A"))
            case xlrd.XL_CELL_BOOLEAN:
                return str(bool(cell.value))
        return cells.text_cell(cell.value)

    filled = [
        each.name
        for each in book.sheets()
        if not sheet and cells.may_hold_table([*map(text, row)] for row in each.get_rows())
    ]
    chosen = book.sheet_by_name(cells.choose(filled or book.sheet_names(), name, sheet))
    return enumerate(([*map(text, row)] for row in chosen.get_rows()), 1)


def _other(data: bytes, name: str, sheet: str | None) -> Rows:
    """Reads an OpenDocument or .xlsb workbook."""
    from python_calamine import CalamineWorkbook

    def text(value: object) -> str:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return cells.number_cell(repr(value))
        return value.isoformat() if isinstance(value, dt.date | dt.time) else cells.text_cell(str(value))

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    filled = [
        each
        for each in book.sheet_names
        if not sheet
        and cells.may_hold_table([*map(text, row)] for row in book.get_sheet_by_name(each).to_python(nrows=100))
    ]
    grid = book.get_sheet_by_name(cells.choose(filled or book.sheet_names, name, sheet)).to_python(False)
    return ((line, [*map(text, row)]) for line, row in enumerate(grid, 1) if row.count("") < len(row))


def main(kind: str, name: str, sheet: str, rows_max: str) -> None:
    def reply(value: object) -> None:
        sys.stdout.buffer.write(msgspec.json.encode(value) + b"\n")

    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if not 0 <= soft < MEMORY_BYTES_MAX:
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES_MAX, hard))
    data = sys.stdin.buffer.read()
    try:
        workbook = _xls if kind == "xls" else _other
        rows = _parquet(data, name, int(rows_max)) if kind == "parquet" else workbook(data, name, sheet or None)
        for batch in cells.batched(rows):
            reply(batch)
    except CierreError as error:
        reply(str(error))
    except Exception as error:  # These libraries raise almost anything on a damaged file.
        reason = " ".join(str(error)[:100].split()) or type(error).__name__
        reply(f"{name} cannot be read ({reason}). Save it again, or as CSV.")


if __name__ == "__main__":
    main(*sys.argv[1:])
