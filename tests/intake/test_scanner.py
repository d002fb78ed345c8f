"""The scanner may leave any record alone. One that it reads must be what msgspec and the limits make of it."""

import datetime as dt
import itertools
import json
import math
import random
from decimal import Decimal

import pytest

from cierre.intake import scanner, scanning
from cierre.intake.decoding import decode, decode_all
from cierre.intake.numbers import number
from cierre.intake.records import FeedQuote, FeedTrade, Row, topic_of
from tests.rigs.sizes import size

TRADE = {"type": '"trade"', "ts": '"2025-06-03T14:56:00-06:00"', "trade_id": '"7"', "symbol": '"AXL SP25"'}
TRADE |= {"price": '"16.30"', "quantity": "5", "buyer": '"a"', "seller": '"b"', "kind": '"block"'}
QUOTE = {"type": '"quote"', "ts": '"2024-02-29T23:59:59.9999995Z"', "symbol": '"AXL SP25"', "bid": "16.25"}
QUOTE |= {"bid_quantity": "1", "ask": '"17"', "ask_quantity": "1000000000"}
NUMBERS = "0 00 01 -1 -0 1.0 1. .5 1e2 1E-2 1e999 1e 1000000001 999999999.999999999 16.300000000000001 0.00001"
OTHERS = 'null true false nul nulll True NaN [] {} [1,] [1,[2,{"a":[]}]] {"a":1,} {"a"} {1:2} [} [[1]'
ESCAPES = r"\n \" \\ \/ \x \u00e9 \u00g9 \u00 \ud800 \ud83d\ude00 \u0041"
VALUES = [
    *NUMBERS.split(),
    *OTHERS.split(),
    *(f'"{text}"' for text in ["", "é", "x" * 128, "x" * 129, "é" * 65, "1e2", "016", "16.", "0", "+1", "1_0", " 1"]),
    *(f'"{text}"' for text in ["16.3000000000000", "16.3000000000001", "trade", "quote", "regular", "at_settlement"]),
    *(f'"{text}"' for text in ESCAPES.split()),
    "1" * 5000,
    "[" * 59 + "]" * 59,
    "[" * 101 + "]" * 101,
    '{"":' * 2000 + "1" + "}" * 2000,
    '"' + "x" * 70_000 + '"',
]
NAMES = [
    *TRADE,
    *QUOTE,
    "venue",
    "",
    "trade_idx",
    "xid_quantity",
    r"\u0062uyer",
    "é",
    "Buyer",
    "buyer_closes",
    "seller_closes",
    "operator",
    "booked_at",
    "not_last",
]


def line(fields, spaces=""):
    members = ",".join(spaces.join(["", f'"{name}"', ":", value, ""]) for name, value in fields)
    return spaces.join(["", f"{{{members}}}", ""]).encode()


def any_time(draw):
    year, month, day = draw.choice([1989, 1990, 2000, 2024, 2025, 2099, 2100]), draw.randint(0, 13), draw.randint(0, 32)
    clock = ":".join(f"{draw.randint(0, most):02}" for most in (24, 60, 60))
    fraction = draw.choice(["", f".{draw.getrandbits(40):013}"[: draw.randint(1, 12)], f".{draw.randrange(10**9):09}"])
    zone = draw.choice(["Z", "z", "", "-06:00", "-0600", f"+{draw.randint(0, 24):02}:{draw.randint(0, 60):02}"])
    return f'"{year}-{month:02}-{day:02}{draw.choice("TTTTt ")}{clock}{fraction}{zone}"'


def any_line(draw):
    fields = list(draw.choice([TRADE, QUOTE]).items())
    for _ in range(draw.choice([0, 1, 1, 2])):
        place, change = draw.randrange(len(fields)), draw.randrange(5)
        if change == 0:
            fields[place] = fields[place][0], draw.choice(VALUES)
        elif change == 1:
            del fields[place]
        elif change == 2:
            fields = [(name, any_time(draw) if name == "ts" else value) for name, value in fields]
        else:
            fields.append((draw.choice(NAMES) if change == 3 else "own", draw.choice(VALUES)))
    draw.shuffle(fields)
    raw = bytearray(line(fields, draw.choice(["", "", " ", "\t\r\n"])))
    for _ in range(draw.choice([0, 0, 1, 2])):
        place = draw.randrange(len(raw) + 1)
        raw[place : place + draw.choice([0, 1, 1, 9999])] = draw.choice(
            [b"", *(bytes([b]) for b in b'\0\xff"\\,:{}[]0.e -\x0b')]
        )
    return bytes(raw)


def values_of(rows, index):
    fields, own = rows.fields[index], rows.text[rows.origins[index] :]

    def text(name):
        return own[fields[f"{name}_at"] :][: fields[f"{name}_length"]].tobytes().decode() or None

    def price(name):
        return Decimal(int(fields[name])).scaleb(-9) or None

    def quantity(name):
        return None if fields[name] < 0 else fields[name]

    if topic_of(int(fields["shape"])) == "quotes":
        return FeedQuote(
            None, text("symbol"), price("bid"), quantity("bid_quantity"), price("ask"), quantity("ask_quantity")
        )
    named = text("id"), text("symbol"), price("price"), fields["quantity"], scanner.KINDS[fields["kind"]]
    return FeedTrade(None, *named, text("buyer"), text("seller"))


@pytest.mark.parametrize("seed", range(size(3, 200)))
def test_a_row_holds_what_decoding_reads(seed):
    draw = random.Random(seed)
    raws = [any_line(draw) for _ in range(5000)]
    records, times, rows = scanning.read_all(raws, math.inf)
    assert list(times) == decode_all(raws, math.inf)[1]
    read = {raws[index]: index for index, record in enumerate(records) if isinstance(record, Row)}
    assert 500 < len(read) < 4000
    for raw, index in read.items():
        expected = decode(raw)
        assert isinstance(expected, FeedTrade | FeedQuote), raw
        expected.ts = None
        for name in {"price", "bid", "ask"} & set(expected.__struct_fields__):
            setattr(expected, name, None if getattr(expected, name) is None else number(getattr(expected, name), name))
        assert values_of(rows, index) == expected, raw


def test_what_feeds_usually_send_is_read_even_beside_a_record_that_is_not_utf8():
    own = {"venue": "México", "note": 'a "b"\n', "legs": [{"ratio": -1.5e-3}, None, True], "long": "x" * 5000}
    trade = json.loads(line(TRADE.items())) | {"kind": None, "price": 16.3, "buyer": "Peña"}
    raws = [
        line(QUOTE.items(), " "),
        json.dumps(trade | own, ensure_ascii=False).encode(),
        line(TRADE.items()) + b"\xff",
    ]
    records, times, _ = scanning.read_all(raws, math.inf)
    assert [isinstance(record, Row) for record in records] == [True, True, False]
    assert times[0] == dt.datetime(2024, 3, 1, tzinfo=dt.UTC).timestamp()


def test_a_field_of_the_feeds_own_is_passed_over_exactly_when_python_reads_it_as_utf8():
    edges = [0x41, 0x7F, 0x80, 0x8F, 0x90, 0x9F, 0xA0, 0xBF, 0xC0, 0xC1, 0xC2, 0xDF, 0xE0, 0xED, 0xEF, 0xF0, 0xF4, 0xF5]
    texts = [bytes(each) for length in (1, 2, 3, 4) for each in itertools.product(edges, repeat=length)]
    start = line(TRADE.items())[:-1] + b',"own":"'
    rows = scanner.scan([start + text + b'"}' for text in texts], 0, math.inf)
    assert (rows.fields["shape"] > 0).tolist() == [text.decode(errors="ignore").encode() == text for text in texts]
