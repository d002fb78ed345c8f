"""The documents in Spanish, and on paper."""

import ast
import datetime as dt
import re
from decimal import Decimal
from typing import get_args

import openpyxl
import pytest
from msgspec.structs import replace

from cierre import replay
from cierre.recordings.sample import sample
from cierre.reports import bulletin, notice, statement_tables, wording
from cierre.reports.spanish import SPANISH
from cierre.reports.statement import statement_lines, statement_of, write_statement
from cierre_schemas import SettlementPrice
from cierre_schemas.fields import ActionKind
from tests.board.conftest import browser  # noqa: F401
from tests.reports.test_workings import BUSY_DAY, SP, run
from tests.rigs import feed

DAY = dt.date(2025, 6, 20)


@pytest.fixture(scope="module")
def outputs():
    return replay(sample())


def test_every_heading_title_and_sentence_has_its_spanish():
    layouts = statement_tables._LAYOUTS.values()
    columns = {*bulletin.COLUMNS, "date", *(column for layout in layouts for column in layout.columns.split())}
    columns |= {*notice._ACTION_COLUMNS, *notice._SERIES_COLUMNS, *notice._DELIVERY_COLUMNS}
    texts = {wording.heading(column, "en") for column in columns} | set(wording._WORDS.values())
    texts |= {text for layout in layouts for text in (layout.title, layout.key) if text}
    texts |= {notice._PREFACE, notice._SERIES_KEY, notice._DELIVERIES_KEY, *notice._TERMS.values()}
    texts |= {wording.word(kind, "en") for kind in get_args(ActionKind)}
    for path in (
        *(feed.ROOT / "consumer/cierre/reports").glob("*.py"),
        feed.ROOT / "consumer/cierre/desk/questions.py",
    ):
        nodes = ast.walk(ast.parse(path.read_text()))
        constants = (node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))
        texts |= {text for text in constants if re.search(r" \{\w+\}", text) and path.name != "spanish.py"}
    assert texts - SPANISH.keys() == set()
    for english, spanish in SPANISH.items():
        assert sorted(re.findall(r"\{\w+\}", english)) == sorted(re.findall(r"\{\w+\}", spanish))


def test_spanish_changes_pages_and_workbooks_but_not_csv_or_a_users_text(outputs, tmp_path):
    renamed = [replace(each, account="premium") if getattr(each, "account", "") == "1001" else each for each in outputs]
    english, spanish = (statement_of(renamed, DAY, "M1", language=language) for language in ("en", "es"))
    for form in ("csv", "json"):
        assert list(statement_lines(english, form)) == list(statement_lines(spanish, form))
    for suffix in ("html", "xlsx"):
        write_statement(spanish, tmp_path / f"s.{suffix}")
    page = (tmp_path / "s.html").read_text()
    assert 'lang="es"' in page and "Socio Liquidador M1" in page and ">premium<" in page and ">-48,000.00<" in page
    sheet = openpyxl.load_workbook(tmp_path / "s.xlsx")["Efectivo neto total"]
    assert [cell.value for cell in sheet[2]] == ["Fecha de Liquidación", "Importe"]
    bulletin.write_bulletin(outputs, dt.date(2025, 6, 19), tmp_path / "b.html", language="es")
    assert all(each in (tmp_path / "b.html").read_text() for each in (">33.00%<", ">Precio de Ejercicio<", ">Total<"))


@pytest.mark.parametrize("language", ["en", "es"])
def test_nothing_is_cut_on_letter_paper(browser, outputs, tmp_path, language):  # noqa: F811
    long = "W" * 64
    busy = run(
        tmp_path,
        *BUSY_DAY,
        feed.message("account", "06-02 06:00", account=long, member="M1", gross=True),
        feed.trade("06-03 10:05", SP, "16.41", 999_999, long, buyer="B", seller="A"),
        feed.message(
            "allocation", "06-03 12:00", allocation_id=long, trade_id=long, symbol=SP, side="buy", account=long
        ),
    )
    write_statement(statement_of(busy, dt.date(2025, 6, 3), "M1", language=language), tmp_path / "busy.html")
    write_statement(statement_of(outputs, DAY, "M1", language=language), tmp_path / "expiry.html")
    due = statement_of(outputs, dt.date(2025, 6, 24), None, "1003", due=True, language=language)
    write_statement(due, tmp_path / "due.html")
    large = {"price": Decimal("12345.6789"), "previous_price": Decimal("23456.78"), "open_interest": 1_234_567}
    prices = [replace(each, **large) for each in outputs if isinstance(each, SettlementPrice)]
    bulletin.write_bulletin(prices, DAY, tmp_path / "bulletin.html", language=language)
    page = browser.new_page()
    page.emulate_media(media="print")
    for path in tmp_path.glob("*.html"):
        inches = 11 if "letter landscape" in path.read_text() else 8.5
        page.set_viewport_size({"width": (width := int((inches - 24 / 25.4) * 96)), "height": 800})
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width, path.name
        assert f"/MediaBox [0 0 {inches * 72:.0f} ".encode() in page.pdf(prefer_css_page_size=True)
    page.close()
