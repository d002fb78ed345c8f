import datetime as dt
import json
import pickle
from decimal import Decimal

import pandas
import polars
import pytest
from msgspec.structs import replace

import cierre
from cierre.recordings.sample import sample
from cierre_schemas import CashFlow, PositionReport, SettlementPrice, encode
from tests.rigs.bad_records import BAD_RECORDS
from tests.rigs.feed import write


@pytest.fixture(scope="module")
def outputs():
    return cierre.replay(sample())


def assert_holds(row, output):
    """Every field of the message's JSON is in the row, and the row has nothing else."""
    message = json.loads(encode(output))
    message |= {f"inputs_{name}": value for name, value in message.pop("inputs", {}).items()}
    for name, written in message.items():
        cell = row.pop(name)
        if written is None:
            assert pandas.isna(cell)
        elif isinstance(written, list | dict):
            assert json.loads(cell) == written
        elif isinstance(cell, dt.date):
            assert cell == (dt.datetime if "T" in written else dt.date).fromisoformat(written)
        else:
            assert cell == (Decimal(written) if isinstance(cell, Decimal) else written)
    assert all(pandas.isna(cell) or cell is False or cell == "[]" for cell in row.values())


def assert_both_hold(rows, outputs):
    for records in (pandas.DataFrame(rows).to_dict("records"), polars.DataFrame(rows).to_dicts()):
        for row, output in zip(records, outputs, strict=True):
            assert_holds(row, output)


def test_pandas_and_polars_lose_nothing_of_the_sample(outputs):
    assert_both_hold(cierre.rows(iter(outputs)), outputs)
    for chosen, shape in (("settlement_price", SettlementPrice), (CashFlow, CashFlow)):
        assert_both_hold(cierre.rows(outputs, chosen), [output for output in outputs if type(output) is shape])
    frame = pickle.loads(pickle.dumps(pandas.DataFrame(cierre.rows(outputs)[:5])))
    assert str(frame.ts.dt.tz) == "America/Mexico_City"


@pytest.mark.parametrize("late", ["16.123456789012", "999999999." + "1" * 30])
def test_what_first_appears_after_100_rows_is_kept(outputs, late):
    first = next(output for output in outputs if isinstance(output, SettlementPrice))
    last = replace(first, price=Decimal(late), previous_price=Decimal("1E+3"), ts=first.ts.astimezone(dt.UTC))
    prices = [*[first] * 150, last]
    assert_both_hold(cierre.rows(prices)[1:], prices[1:])


def test_the_rejects_of_bad_records_make_a_frame(tmp_path):
    rejects = cierre.replay(write(tmp_path / "bad.jsonl", [record for record, *_ in BAD_RECORDS]))
    assert_both_hold(cierre.rows(rejects), rejects)


def test_latest_keeps_the_last_price_and_position_and_every_obligation(outputs):
    price, report, cash = (
        next(output for output in outputs if isinstance(output, shape))
        for shape in (SettlementPrice, PositionReport, CashFlow)
    )
    other_day = dt.date(2026, 1, 2)
    given = [
        *(price, report, cash, cash, replace(price, expiry=other_day), replace(price, date=other_day)),
        *(replace(report, account="other"), replace(report, reason="adjustment")),
        *(replace(price, status="preliminary", revision=1), replace(report, long=0)),
    ]
    numbered = [replace(output, id=str(number)) for number, output in enumerate(given)]
    assert [row["id"] for row in cierre.rows(numbered, latest=True)] == list("23456789")


def test_no_rows_still_have_columns_and_a_mistake_is_named():
    assert polars.DataFrame(cierre.rows([], "alert")).schema["contracts"] == polars.Int64
    assert pandas.DataFrame(cierre.rows([])).empty
    with pytest.raises(cierre.CierreError, match="They are settlement_price, listing"):
        cierre.rows([], "prices")
    with pytest.raises(cierre.CierreError, match="takes the outputs"):
        cierre.rows("sample.jsonl")
