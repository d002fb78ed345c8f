import csv
import datetime as dt

import msgspec
import openpyxl
import pytest

import cierre_schemas as schemas
from cierre import explain, replay
from cierre.recordings.sample import sample
from cierre.reports.bulletin import write_bulletin
from tests.rigs.feed import cierre, one_line_error, write


@pytest.fixture(scope="module")
def outputs():
    return replay(sample())


@pytest.fixture
def recording(tmp_path):
    return write(tmp_path / "sample.jsonl", map(schemas.encode, sample()))


def test_the_sample_shows_every_method_and_notice(outputs):
    assert {getattr(output, "method", "none") for output in outputs} == {
        "trades",
        "quotes",
        "theoretical",
        "model",
        "expiry",
        "override",
        "none",
    }
    assert {type(output) for output in outputs} == {
        shape for shapes in schemas.OUTPUT_TOPICS.values() for shape in shapes
    }
    assert {output.reason for output in outputs if isinstance(output, schemas.ExerciseNotice)} == {
        "early",
        "automatic",
        "instruction",
        "expiry",
    }


def test_the_bulletin_is_in_mexders_order_in_each_format(recording, tmp_path):
    for suffix in ("csv", "xlsx", "html"):
        cierre("bulletin", recording, "--date", "2025-06-20", "--output", tmp_path / f"day.{suffix}")
    rows = list(csv.DictReader((tmp_path / "day.csv").read_text().splitlines()))
    assert [row["symbol"] for row in rows if row["underlying"] == "AMX B"][:10] == [
        *("AXL JN25", "AXL SP25", "AXL DC25", "AXL MR26"),
        *(f"AX {each}00F" for each in range(14, 19)),
        "AX 1400R",
    ]
    by_symbol = {row["symbol"]: row for row in rows}
    assert [by_symbol["AX 1600F"][name] for name in ("strike", "price", "open_interest")] == ["16.00", "1.12", "50"]
    assert [by_symbol["BIM JN25"][name] for name in ("price", "revision")] == ["51.90", "1"]
    sheet = list(openpyxl.load_workbook(tmp_path / "day.xlsx").active.values)[1:]
    assert [(row[1], row[6]) for row in sheet] == [(row["symbol"], float(row["price"])) for row in rows]
    assert (tmp_path / "day.html").read_text().count("<tr><td>") == len(rows)
    assert "2025-06-18 to 2025-06-23" in one_line_error(
        "bulletin", recording, "--date", "2025-06-21", "--output", tmp_path / "x.csv"
    )


def test_text_stays_text_in_a_bulletin(outputs, tmp_path):
    price = next(output for output in outputs if isinstance(output, schemas.SettlementPrice))
    for suffix in ("csv", "xlsx", "html"):
        write_bulletin(
            [msgspec.structs.replace(price, underlying="=1+<b>")], dt.date(2025, 6, 18), tmp_path / f"day.{suffix}"
        )
    assert "\n'=1+<b>," in (tmp_path / "day.csv").read_text()
    assert openpyxl.load_workbook(tmp_path / "day.xlsx").active["A2"].data_type == "s"
    assert "<b>" not in (tmp_path / "day.html").read_text()


def test_explain_shows_each_revision_and_its_arithmetic(recording):
    text = cierre("explain", recording, "--symbol", "bim  sp25", "--date", "2025-06-19").stdout.decode()
    assert "(52.05 - 0.00) x (1 + 0.083079120879 x 92 / 360) = 53.15509" in text
    assert "revision 1, final" in text and "Set from the last offers" in text


def test_an_override_is_laid_to_its_operator(outputs):
    price = next(output for output in outputs if getattr(output, "method", None) == "override")
    for operator, words in (("ana", "by ana set"), (None, "by an unnamed operator set")):
        inputs = msgspec.structs.replace(price.inputs, operator=operator)
        assert words in explain(msgspec.structs.replace(price, inputs=inputs))[-1]


def test_every_explanation_ends_at_its_price(outputs):
    for price in (
        output
        for output in outputs
        if isinstance(output, schemas.SettlementPrice) and output.method not in ("none", "override")
    ):
        *_, unrounded, rounded = explain(price)
        assert rounded.endswith(f": {price.price}")
        assert abs(float(unrounded.split()[-1].rstrip(".")) - float(price.price)) <= 0.005001
