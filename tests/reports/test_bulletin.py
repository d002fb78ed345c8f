import datetime as dt
import json
import re
from decimal import Decimal

import openpyxl

from cierre.reports.bulletin import bulletin_lines, write_bulletin
from cierre_schemas import PriceInputs, SettlementPrice
from tests.rigs.feed import at

DAY = dt.date(2025, 6, 18)


def price(symbol, value, method, inputs, underlying="AMX B", date=DAY, **more):
    inputs = PriceInputs(Decimal("0.01"), **{name: Decimal(each) for name, each in inputs.items()})
    terms = "final", 0, "future", Decimal("1E+2"), 0, inputs
    return SettlementPrice(
        "1", at("06-18 17:00"), underlying, symbol, DAY, date, value and Decimal(value), method, *terms, **more
    )


PRICES = [
    price("B", "1.20", "model", {"close": "16.00", "volatility": "1E-7"}, previous_price=Decimal("1.25"), volume=12),
    price("A", "2.00", "model", {"close": "16.10", "volatility": "0.3"}),
    price("A", "2.50", "override", {"volatility": "0.3"}),
    price("A", "9.00", "model", {"close": "99.00"}, date=dt.date(2025, 6, 19)),
    price("C", None, "none", {}, "PE&OLES *", previous_price=Decimal(1)),
]


def columns(names, closes=None):
    rows = map(json.loads, bulletin_lines(iter(PRICES), DAY, "json", closes))
    return [tuple(row[name] for name in names.split()) for row in rows]


def test_volume_change_volatility_size_and_the_latest_close():
    assert columns("symbol volume change volatility size close") == [
        ("A", None, None, None, "100", "16.10"),
        ("B", 12, "-0.05", "0.0000001", "100", "16.10"),
        ("C", None, None, None, "100", None),
    ]
    assert columns("close", {"AMX B": Decimal("16.20")}) == [("16.20",), ("16.20",), (None,)]
    assert columns("close", {"PE&OLES *": Decimal(500)}) == [("16.10",), ("16.10",), ("500",)]
    assert list(bulletin_lines(PRICES, DAY, "csv"))[2].endswith(b",final,0,12,-0.05,0.0000001,100,16.10")


def test_the_index_leads_to_each_share(tmp_path):
    for suffix in ("html", "xlsx"):
        assert write_bulletin(PRICES, DAY, tmp_path / f"day.{suffix}") == 3
    page = (tmp_path / "day.html").read_text()
    headings = dict(re.findall(r'<h2 id="(.*?)">(.*?)</h2>', page))
    assert [(headings[target], text) for target, text in re.findall(r'href="#(.*?)">.*?</a>: (.*?)<', page)] == [
        ("AMX B", "close 16.10, 2 series"),
        ("PE&amp;OLES *", "no close, 1 series"),
    ]
    book = openpyxl.load_workbook(tmp_path / "day.xlsx")
    assert book.sheetnames == [book.active.title, "Index"]
    assert list(book.active.values)[2][4:] == (None, 1.25, 1.2, 0, "model", "final", 0, 12, -0.05, 1e-7, 100, 16.1)
    assert list(book["Index"].values)[1:] == [("AMX B", 16.1, 2), ("PE&OLES *", None, 1)]
    assert book["Index"]["A3"].hyperlink.location == "'2025-06-18'!A4"
