"""Binary files, built in the tests."""

import io
import zipfile

import openpyxl
import pyarrow.parquet


def workbook(*rows, **cells):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for address, value in cells.items():
        book.active[address] = value
    book.save(file)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def with_rows(book, xml, strings=""):
    """The workbook with more rows, and with shared strings, written as XML."""
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    members[sheet] = members[sheet].replace("</sheetData>", f"{xml}</sheetData>")
    if strings:
        members["xl/sharedStrings.xml"] = members.get("xl/sharedStrings.xml", "<sst></sst>").replace(
            "</sst>", f"{strings}</sst>"
        )
    return zipped(members)


def parquet(**columns):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), file, store_schema=False)
    return file.getvalue()
