"""Tables for people to read: as an HTML page that prints on letter paper, and as text."""

import html
from collections.abc import Iterator, Sequence
from decimal import Decimal, localcontext
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple
from urllib.parse import quote

from cierre.reports import formats
from cierre.reports.wording import cell_text, heading, translated
from cierre.rules.money import EXACT
from cierre.text import printable

_STYLE = """body{font:13px system-ui,sans-serif;margin:1.5rem;color:#1c2430}h1{font-size:1.6em}
h2{font-size:1.2em;margin:1.6em 0 .4em}p{margin:.4em 0;max-width:62em}h1,h2,p,li,.u{overflow-wrap:anywhere}
table{border-collapse:collapse}th,td{padding:.2em .6em;text-align:left;border-bottom:1px solid #dde2e8}
td{white-space:nowrap;vertical-align:top}.u,.reason,.time{white-space:pre-wrap}.u{min-width:4.5em}.reason{min-width:9.5em}
th{background:#eef1f5;position:sticky;top:0;vertical-align:bottom}
.n{text-align:right;font-variant-numeric:tabular-nums}.total td{font-weight:600;border-top:1px solid #7b8594}
.group td{font-weight:600;padding-top:.9em;color:#1a3f75}
nav ul{columns:26em;list-style:none;padding:0;line-height:1.6}a{color:#1a56a8}
@media print{body{font-size:7.5pt;margin:0}th{position:static}th,td{padding:.15em .4em}
tr,tbody:has(.group){break-inside:avoid}h2,h2+p,.group{break-after:avoid}.total{break-before:avoid}}
@page{margin:12mm 12mm 15mm;@bottom-right{content:counter(page) " / " counter(pages);font:8pt system-ui,sans-serif}}"""
#: A page with a wider table is printed sideways.
_UPRIGHT_COLUMNS_MAX = 9
#: The columns of users' text, which may be of any length and so is broken wherever it must be.
_FREE_TEXT = frozenset(
    ("member", "account", "other_account", "trade_id", "reference", "operator", "note", "file", "action_id", "terms")
)


class Total(list[object]):
    """A row that adds up those above it."""


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    #: In HTML, what the index says beside the link to this table. In Excel, a line above the headings.
    caption: str = ""
    #: How to read the table. It goes under the title.
    key: str = ""
    #: In HTML, so many leading columns become a heading over the rows that share them.
    grouped_by: int = 0

    def with_total(self, *columns: str) -> "Table":
        """With a last row that adds up these columns, if it has any of them and several rows."""
        if len(self.rows) < 2 or not set(columns) & set(self.columns):
            return self
        with localcontext(EXACT):
            total = Total(
                sum(row[place] for row in self.rows if row[place] is not None) if column in columns else None
                for place, column in enumerate(self.columns)
            )
        total[0] = "Total"
        return self._replace(rows=[*self.rows, total])


def text_table(table: Table, language: str) -> Iterator[str]:
    texts = [[heading(column, language) for column in table.columns]]
    texts += ([cell_text(*each, language) for each in zip(row, table.columns, strict=True)] for row in table.rows)
    return formats.aligned(texts, formats.numeric_columns(table.columns, table.rows))


def text_page(title: str, preface: str, tables: Sequence[Table], language: str) -> Iterator[str]:
    yield from (printable(title), printable(preface))
    for table in tables:
        yield from ("", table.title, *([table.key] if table.key else []))
        yield from text_table(table, language) if table.rows else [translated("None.", language)]


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def html_page(title: str, preface: str, tables: Sequence[Table], language: str) -> Iterator[str]:
    is_wide = any(len(table.columns) - table.grouped_by > _UPRIGHT_COLUMNS_MAX for table in tables)
    yield f'<!doctype html><html lang="{language}"><meta charset="utf-8"><title>{_escaped(title)}</title>'
    yield f"<style>{_STYLE}@page{{size:letter {'landscape' if is_wide else 'portrait'}}}</style>"
    yield f"<h1>{_escaped(title)}</h1><p>{_escaped(preface)}</p>"
    yield f"<p>{translated('Worked out by Cierre, which is not affiliated with MexDer.', language)}</p>"
    if index := [table for table in tables if table.caption]:
        yield "<nav><ul>"
        for table in index:
            yield f'<li><a href="#{quote(table.title)}">{_escaped(table.title)}</a>: {_escaped(table.caption)}</li>'
        yield "</ul></nav>"
    for table in tables:
        yield f'<h2 id="{quote(table.title)}">{_escaped(table.title)}</h2>'
        yield from [f"<p>{_escaped(table.key)}</p>"] if table.key else []
        yield from _html_table(table, language) if table.rows else [f"<p>{translated('None.', language)}</p>"]
    yield "</html>\n"


@lru_cache(maxsize=4096)
def _html_text(cell: object, column: str, language: str) -> str:
    return html.escape(cell_text(cell, column, language))


def _style(column: str, is_numeric: bool) -> str:
    name = "n" if is_numeric else "u" if column in _FREE_TEXT else column if column in ("reason", "time") else None
    return f' class="{name}"' if name else ""


def _html_table(table: Table, language: str) -> Iterator[str]:
    first = table.grouped_by
    columns = table.columns[first:]
    styles = list(map(_style, table.columns, formats.numeric_columns(table.columns, table.rows)))[first:]
    yield "<table><thead><tr>"
    for column, style in zip(columns, styles, strict=True):
        yield f"<th{style if style == _style(column, True) else ''}>{_escaped(heading(column, language))}</th>"
    yield "</tr></thead>"
    labels = [_escaped(heading(column, language)) for column in table.columns[:first]]
    form = "".join(f"<td{style}>{{}}</td>" for style in styles) + "</tr>"
    for group, rows in groupby(table.rows, key=lambda row: tuple(row[:first])):
        yield "<tbody>"
        if group:
            cells = zip(labels, group, table.columns, strict=False)
            names = (f"{label} {_html_text(cell, column, language)}" for label, cell, column in cells)
            yield f'<tr class="group"><td class="u" colspan="{len(columns)}">{" · ".join(names)}</td></tr>'
        for row in rows:
            # Equal decimals can differ in their digits, so they are not cached.
            texts = [
                "" if cell is None else (cell_text if type(cell) is Decimal else _html_text)(cell, column, language)
                for cell, column in zip(row[first:], columns, strict=True)
            ]
            yield ('<tr class="total">' if isinstance(row, Total) else "<tr>") + form.format(*texts)
        yield "</tbody>"
    yield "</table>"
