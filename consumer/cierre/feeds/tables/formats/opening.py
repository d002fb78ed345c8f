"""Tells a file's format from its first bytes, whatever its name says."""

import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator

from cierre.errors import CierreError
from cierre.feeds.files import FILE_BYTES_MAX, read_bytes, too_large
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables.formats import delimited, isolated, web, xlsx
from cierre.feeds.tables.formats.cells import CELLS_MAX, Batch, choose, too_many
from cierre.recordings.lines import display_name

MEMBERS_MAX = 100_000
_ZIP = b"PK\x03\x04"


def read_batches(path: str, options: ImportOptions, rows_max: int) -> Iterator[Batch]:
    name = display_name(path)
    cells = 0
    try:
        for batch in _open(read_bytes(path), name, options, options.sheet, rows_max):
            if (cells := cells + sum(map(len, batch.rows))) > CELLS_MAX:
                raise too_many(name, CELLS_MAX, "cells")
            yield batch
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError) as error:
        raise CierreError(f"{name} cannot be opened ({str(error)[:100]}). Unpack it, or save it again.") from None


def _is_litter(member: str) -> bool:
    """Whether an archive's member is a folder, or something that macOS, Windows or Excel leaves in one."""
    leaf = member.rpartition("/")[2]
    return "__MACOSX/" in member or leaf.startswith((".", "~$")) or leaf.lower() in ("", "thumbs.db", "desktop.ini")


def _open(
    data: bytes, name: str, options: ImportOptions, sheet: str | None, rows_max: int, nested: bool = False
) -> Iterator[Batch]:
    if data.startswith(_ZIP):
        if data.count(b"PK\x01\x02") > MEMBERS_MAX:
            raise too_many(name, MEMBERS_MAX, "members")
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > FILE_BYTES_MAX:
            raise too_large(name)
        members = archive.namelist()
        if "mimetype" in members or "xl/workbook.bin" in members:
            options.report(f"Warning: in {name}'s format a cell that is an error reads as empty. Prefer .xlsx.")
            return isolated.read("other", data, name, sheet, rows_max)
        if "[Content_Types].xml" in members:
            return xlsx.read(archive, name, sheet, options.report)
        if nested:
            raise CierreError(f"{name} is a zip file inside a zip file. Unpack it first.")
        files = [member for member in members if not _is_litter(member)]
        is_workbook = len(files) == 1 and files[0].lower().endswith((".xlsx", ".xlsm", ".xls", ".xlsb", ".ods"))
        if is_workbook and sheet == files[0]:
            sheet = None
        with archive.open(choose(files, name, None if is_workbook else sheet)) as member:
            data = b"".join(iter(lambda: member.read(1 << 16), b""))
        return _open(data, name, options, sheet if is_workbook else None, rows_max, nested=True)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return isolated.read("xls", data, name, sheet, rows_max)
    if data.startswith(b"PAR1") and b"\0" in data[:1000]:
        return isolated.read("parquet", data, name, sheet, rows_max)
    if data.startswith(b"%PDF-"):
        raise CierreError(f"{name} is a PDF, which Cierre cannot read. Ask for it as CSV or Excel.")
    encoding = delimited.encoding_of(data, name, options.encoding)
    if reader := web.reader_for(data[:4096].decode(encoding, "ignore")):
        return reader(web.whole_text(data, encoding, name), name, sheet)
    return delimited.read(data, encoding, name, rows_max)
