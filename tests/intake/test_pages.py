"""Lines that are decoded together, and quickly, must mean what each means when read alone and with care."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple

from cierre.intake.batch import Batch
from cierre.intake.decoding import RECORD_BYTES_MAX, decode
from cierre.intake.page import Page
from cierre.intake.records import topic_of
from tests.rigs import feed

TRADE = feed.line(feed.trade("06-03 14:56", "AXL SP25", "16.30", 5, "1", buyer="a"))
QUOTE = feed.line(feed.quote("06-03 14:57", "AXL SP25", 16.25, 1, None, None))
PIECES = [
    TRADE + TRADE,
    TRADE + b" true " + QUOTE,
    TRADE.replace(b",", b",\n", 1),
    TRADE.replace(b'"a"', b"\n"),
    TRADE.replace(b"AXL ", b"AXL\n"),
    TRADE.replace(b"}", b', "venue":\n}'),
    TRADE.replace(b"}", b', "venue": "X"}'),
    TRADE.replace(b"}", b', "venue": ' + b"[" * 200 + b"]" * 200 + b"}"),
    TRADE.replace(b"}", b', "venue":' + b'{"":' * 100 + b"1" + b"}" * 101),
    TRADE.replace(b"}", b', "venue":' + b'{"":' * 5000 + b"1" + b"}" * 5001),
    TRADE.replace(b"}", b', "venue": "' + b"[{" * 200 + b'"}'),
    TRADE.replace(b"}", b', "venue": "' + "é".encode() * 200 + b'"}'),
    TRADE.replace(b"}", b', "venue": "' + b"\xe9" * 200 + b'"}'),
    TRADE.replace(b"}", b', "venue": "' + b"x" * 200 + b'\\ud800"}'),
    TRADE.replace(b"2025", b"1925"),
    TRADE.replace(b"AXL", b"\xff"),
    TRADE + b" " * 300,
    TRADE + b" " * RECORD_BYTES_MAX,
    feed.line(feed.clock("06-03 14:58")),
    b"true",
    b" ",
    b"",
]


@given(st.lists(st.sampled_from([TRADE, QUOTE]) | st.sampled_from(PIECES), min_size=1, max_size=5))
def test_any_page_gives_the_records_of_its_lines(pieces):
    assert_same_as_its_lines(b"\n".join(pieces))


@pytest.mark.parametrize("piece", PIECES, ids=range(len(PIECES)))
def test_one_odd_line_among_plain_ones(piece):
    assert_same_as_its_lines(b"\n".join([TRADE, piece, QUOTE]))


def assert_same_as_its_lines(text):
    batch = Batch.decode_page(Page(text, 7), "file:", math.inf)
    lines = {number: line for number, line in enumerate(text.split(b"\n"), 7) if line.strip()}
    records = [decode(line) for line in lines.values()]
    assert dict(zip(batch.offsets, batch.raws, strict=True)) == lines
    assert [(topic_of(record), astuple(record)) for record in batch.messages()] == [
        (topic_of(record), astuple(record)) for record in records
    ]
    assert list(batch.times) == [record.ts.timestamp() if record.ts else 0 for record in records]


def test_only_the_line_that_is_dated_in_the_future_is_refused():
    page = Page(b"\n".join([TRADE, QUOTE, TRADE]), 1)
    batch = Batch.decode_page(page, "file:", feed.at("06-03 14:56").timestamp())
    assert [getattr(record, "code", None) for record in batch.records] == [None, "future_time", None]


def test_a_reject_from_a_page_names_its_line_and_holds_its_bytes():
    trades = [
        feed.trade("06-03 14:56", "AXL SP25", "16.305" if number == 1200 else "16.30") for number in range(1, 2000)
    ]
    (reject,) = feed.run(*trades).of("reject")
    assert (reject["source"].rpartition(":")[2], reject["record"]) == ("1200", feed.line(trades[1199]).decode())
