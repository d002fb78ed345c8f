"""What a record becomes. 1748984160 is 2025-06-03 20:56:00 UTC, by `date -u -d @1748984160`."""

import json

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cierre.intake.decoding import decode
from cierre.intake.faults import FeedFault
from cierre.intake.numbers import number
from cierre.intake.records import UnusableRecord
from cierre.recordings.sample import sample
from cierre_schemas import Trade, encode
from tests.feeds.json.conftest import record, rule

AT = "2025-06-03T14:56:00-06:00"
KINDS = '[tables.kinds]\nBLK = "block"\n7 = "at_settlement"\n'


@pytest.mark.parametrize(
    ("field", "entry", "written", "expected"),
    [
        ("price", '"x"', "16.1", "16.1"),
        ("price", '"x"', "1.61e1", "16.1"),
        ("price", '"x"', "1e2", "100"),
        ("price", '"x"', '" 16.10 "', "16.10"),
        ("price", '"x"', "16.100000000000000000001", "16.100000000000000000001"),
        ("price", '{ path = "x", scale = 1_000_000_000 }', "16100000000", "16.1"),
        ("price", '{ path = "x", scale = 1e4 }', '"1000000"', "100"),
        ("price", '"x.a[1].b"', '{"a":[0,{"b":2}]}', "2"),
        ("price", '"x[-1]"', "[1,2,3]", "3"),
        ("price", "'x.\"a.b\"'", '{"a.b":4,"a":{"b":5}}', "4"),
        ("price", "\"$.x['a.b']\"", '{"a.b":4}', "4"),
        ("price", "{ value = 16.10 }", None, "16.10"),
        ("price", '{ path = "x", scale = 100, default = 3 }', None, "3"),
        ("quantity", '"x"', '"5"', 5),
        ("quantity", '"x"', "5.0", 5),
        ("trade_id", '"x"', "123456789012345678901234567890", "123456789012345678901234567890"),
        ("trade_id", '{ template = "{x}-{id}" }', "9007199254740993", "9007199254740993-7"),
        ("kind", '{ path = "x", table = "kinds" }', '"BLK"', "block"),
        ("kind", '{ path = "x", table = "kinds" }', "7", "at_settlement"),
        ("kind", '{ path = "x", table = "kinds", others = "keep" }', '"BLOCK"', "block"),
        ("buyer", '"x"', "null", None),
        ("buyer", '"x"', '""', None),
        ("buyer", '"x[0].account"', "[]", None),
        ("buyer", '{ path = "x", optional = true }', None, None),
        ("ts", '{ path = "x", unit = "s" }', "1748984160", AT),
        ("ts", '{ path = "x", unit = "s" }', "1748984160.000001", "2025-06-03T14:56:00.000001-06:00"),
        ("ts", '{ path = "x", unit = "ms" }', '"1748984160000"', AT),
        ("ts", '{ path = "x", unit = "us" }', "1.74898416e15", AT),
        ("ts", '{ path = "x", unit = "ns" }', "1748984399999999999", "2025-06-03T14:59:59.999999-06:00"),
        ("ts", '"x"', '"2025-06-03T20:56:00.000000999Z"', AT),
        ("ts", '{ path = "x", zone = "America/New_York" }', '"2025-06-03 16:56"', AT),
        ("ts", '{ path = "x", zone = "Asia/Tokyo" }', '"2025-06-03T20:56:00+00:00"', AT),
        ("ts", '{ path = "x", zone = "UTC" }', '"20250603-20:56:00.000"', AT),
        ("ts", '{ path = "x", zone = "UTC", format = "%d/%m/%Y %H%M" }', '"03/06/2025 2056"', AT),
        ("ts", '{ path = "x", zone = "UTC", at = 20:56:00 }', "20250603", AT),
    ],
)
def test_a_value_is_read_exactly(becomes, field, entry, written, expected):
    (trade,) = becomes(KINDS + rule(**{field: entry}), record(x=written))
    assert trade["type"] == "trade" and trade.get(field) == expected


@pytest.mark.parametrize(
    ("field", "entry", "written", "reason"),
    [
        ("price", '"x"', None, "is absent"),
        ("price", '"x"', "null", "is null"),
        ("price", '"x"', '"NaN"', "not a decimal"),
        ("price", '"x"', '"16,10"', "not a decimal"),
        ("price", '"x"', "true", "not a decimal"),
        ("price", '"x"', "1e999999", "not a decimal"),
        ("price", '"x"', "99887766554", "Check its `scale`"),
        ("price", '"x"', "1e-31", "30 decimals"),
        ("price", '{ path = "x", scale = 3 }', "1", "no exact decimal"),
        ("quantity", '"x"', "1.5", "not a whole number"),
        ("quantity", '"x"', "0", ">= 1"),
        ("trade_id", '"x"', "1.2345678901234568e18", "whole digits"),
        ("buyer", '"x"', None, "optional = true"),
        ("buyer", '"x"', '{"account":"99887766554"}', "not text"),
        ("buyer", '"x"', f'"{"99887766554" * 12}"', "length <= 128"),
        ("kind", '"x"', '"99887766554"', "one of at_settlement, block, regular"),
        ("kind", '{ path = "x", table = "kinds" }', '"99887766554"', "not in [tables.kinds]"),
        ("ts", '"x"', '"2025-06-03T14:56:00"', "no offset"),
        ("ts", '"x"', "1748984160", "`unit`"),
        ("ts", '{ path = "x", zone = "UTC" }', '"2025-06-03"', "`at`"),
        ("ts", '{ path = "x", unit = "ms" }', "1748984160", "Check its `unit`"),
        ("ts", '{ path = "x", unit = "s" }', "1748984160000000000", "Check its `unit`"),
        ("ts", '{ path = "x", zone = "America/New_York" }', '"2025-11-02 01:30"', "skips or repeats"),
    ],
)
def test_a_misfit_names_its_field_and_quotes_no_value(becomes, field, entry, written, reason):
    (fault,) = becomes(KINDS + rule(**{field: entry}), raw := record(x=written))
    assert (fault["code"], fault["source"], fault["record"]) == ("feed_record", "md[0]@3", raw.decode())
    assert f"`{field}`" in fault["message"] and reason in fault["message"] and "99887766554" not in fault["message"]
    assert fault.get("ts") == (None if field == "ts" else AT)


@pytest.mark.parametrize(
    ("entry", "written", "expected"),
    [
        ("{ from_time = true }", None, "2025-06-03"),  # It is the 4th in UTC.
        ('"x"', "20250620", "2025-06-20"),
        ('"x"', '"2025-06-20 00:00:00"', "2025-06-20"),
        ('"x"', '"2025-06-20T00:00:00Z"', None),
        ('{ path = "x", zone = "UTC" }', '"2025-06-20T00:00:00Z"', "2025-06-20"),
        ('{ path = "x", unit = "s", zone = "Asia/Tokyo" }', "1748984160", "2025-06-04"),
        ('{ path = "x", format = "%d/%m/%y" }', '"03/06/25"', "2025-06-03"),
        ("{ value = 2025-06-20 }", None, "2025-06-20"),
    ],
)
def test_a_date_is_never_guessed(becomes, entry, written, expected):
    close = rule("close_price", underlying='{ value = "AMX B" }', price='"p"', date=entry)
    assert becomes(close, record(t='"2025-06-04T01:00:00Z"', x=written))[0].get("date") == expected


@pytest.mark.parametrize(
    ("where", "written", "expected"),
    [
        ('{ path = "x", is = ["A", 7] }', '"7"', "trade"),
        ('{ path = "x", is = "7" }', "7.0", "trade"),
        ('{ path = "x", is = "A" }', '"a"', "filtered"),
        ('{ path = "x", is = 1 }', "true", "filtered"),
        ('{ path = "x", is_not = true }', "true", "filtered"),
        ('{ path = "x", is = false }', "false", "trade"),
        ('{ path = "x", is = "A" }', None, "feed_fault"),
        ('{ path = "x", is_not = "A" }', "null", "feed_fault"),
        ('{ path = "x", is = "A" }', '["A"]', "feed_fault"),
        ('{ path = "x", is_not = true, default = false }', None, "trade"),
        ('{ path = "x", present = true }', None, "filtered"),
        ('{ path = "x", present = false }', None, "trade"),
        ('[{ path = "x", is = "A" }, { path = "q", is = 6 }]', None, "filtered"),
        ('[{ path = "x", is = "A" }, { path = "q", is = 5 }]', None, "feed_fault"),
    ],
)
def test_a_filter_leaves_out_only_what_it_is_sure_of(becomes, where, written, expected):
    result = becomes(rule(where=where), record(x=written))
    assert (result if isinstance(result, str) else result[0]["type"]) == expected


def test_symbols_are_renamed_kept_or_skipped(becomes):
    text = '[symbols]\nrename = { "axl u5" = "AXL SP25", IPC1 = "WAL SP25" }\nskip = ["IPC*"]\n'
    for theirs, ours in (("AXL  U5", "AXL SP25"), ("IPC1", "WAL SP25"), ("BIM SP25", "BIM SP25")):
        assert becomes(text + rule(), record(s=f'"{theirs}"'))[0]["symbol"] == ours
    assert becomes(text + rule(), record(s='"ipc2"', t='"never"')) == "skipped"
    assert becomes(text + 'others = "skip"\n' + rule(), record()) == "skipped"
    assert "[symbols.rename]" in becomes(text + 'others = "reject"\n' + rule(), record())[0]["message"]
    assert "`symbol`" in becomes(text + 'others = "skip"\n' + rule(), record(s=None))[0]["message"]


def test_each_rule_gives_its_message_and_a_record_one_fault_at_most(becomes):
    text = rule(price='"x"') + rule("quote", symbol='"s"', bid='"p"', bid_quantity='"q"') + rule(quantity='"x"')
    assert [each["type"] for each in becomes(text, record(x="1"))] == ["trade", "quote", "trade"]
    assert [each["type"] for each in becomes(text, record())] == ["quote", "feed_fault"]


def test_a_curve_is_read_from_objects_in_percent(becomes):
    text = rule("rate_curve", date="{ from_time = true }", points='{ path = "x", items = ["d", "r"], scale = 100 }')
    assert becomes(text, record(x='[{"d":28,"r":7.85},{"d":"91","r":8}]'))[0]["points"] == [
        [28, "0.0785"],
        [91, "0.08"],
    ]
    assert "has an item" in becomes(text, record(x='[{"d":28}]'))[0]["message"]


def test_framing_tombstones_and_what_is_not_json(becomes):
    assert becomes(rule(), b"") == "tombstone"
    for head in (b"\xef\xbb\xbf", b"\0\0\0\0\x07"):
        assert becomes(rule(), head + record())[0]["type"] == "trade"
    huge = record(p="1e" + "9" * 30), record(p="9" * 5000), b"[" * 100_000
    for raw in (b"{", b"7", b"null", b'{"t":"\xff"}', b" ", *huge):
        assert [fault["code"] for fault in becomes(rule(), raw)] == ["feed_record"]


def test_our_own_messages_come_through_a_map_of_their_own_names(load):
    messages, text = sample(), ""
    for shape in {type(message) for message in messages}:
        needed = shape.__struct_encode_fields__[: len(shape.__struct_fields__) - len(shape.__struct_defaults__)]
        fields = {name: f'{{ path = "{name}", optional = true }}' for name in shape.__struct_encode_fields__}
        tag = shape.__struct_config__.tag
        text += rule(tag, f'{{ path = "type", is = "{tag}" }}', **fields | {name: f'"{name}"' for name in needed})
    mapping = load(text)
    assert [mapping.apply("md", encode(message), "").messages for message in messages] == [[each] for each in messages]


def test_whatever_is_published_passes_the_workers_checks(load):
    sides = {"bid": '"p"', "ask": '{ path = "x", scale = 8 }', "bid_quantity": '"q"', "ask_quantity": '"x"'}
    mapping = load(
        'time_zone = "UTC"\n'
        + rule(buyer='"x"', where='{ path = "id", is_not = 1 }')
        + rule("quote", symbol='"s"', **sides)
        + rule("clock", ts='{ path = "x", unit = "ms" }')
        + rule("list_series", underlying='"s"', kind='{ value = "option" }', expiry='"t"', strikes='"x"')
    )
    leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.datetimes().map(str)
    values = st.recursive(leaves | st.decimals().map(str), st.lists, max_leaves=3).map(json.dumps)

    @given(st.dictionaries(st.sampled_from(["t", "id", "s", "p", "q"]), values, max_size=2), values)
    @example({"t": '"0001-01-01T00:00:00+23:00"'}, "1e-30")
    @example({"t": '"2025-06-03T00:00:00+05:30:15"', "p": "0e99"}, "1e99")
    def check(changes, other):
        for message in mapping.apply("md", record(**changes, x=other), "").messages:
            seen = decode(encode(message))
            assert seen.code == "feed_record" if isinstance(message, FeedFault) else type(seen) is not UnusableRecord
            if isinstance(message, Trade):
                assert number(seen.price, "price") == message.price

    check()


def test_a_side_of_zeros_is_empty_and_a_price_with_no_quantity_does_not_fit(becomes):
    quotes = f"""[[rule]]
topic = "md"
type = "quote"
[rule.fields]
ts = {{ value = "{AT}" }}
symbol = {{ value = "AXL SP25" }}
bid = "b[0]"
bid_quantity = "b[1]"
ask = "a[0]"
ask_quantity = "a[1]"
"""
    (quote,) = becomes(quotes, b'{"b":[0,0],"a":[16.4,1]}')
    assert (quote.get("bid"), quote.get("bid_quantity"), quote["ask"]) == (None, None, "16.4")
    (fault,) = becomes(quotes, b'{"b":[16.3],"a":[]}')
    assert "`bid` has no `bid_quantity`" in fault["message"]


@pytest.mark.parametrize(
    "message",
    [
        {"type": "account", "account": "007", "member": "M1", "client": "C", "gross": True, "operator": "ana"},
        {"type": "trade", "trade_id": "7", "symbol": "AXL SP25", "price": "16.3", "quantity": 5, "seller_closes": True},
        {
            "type": "allocation",
            "allocation_id": "g",
            "trade_id": "7",
            "symbol": "AXL SP25",
            "side": "buy",
            "account": "B",
        },
        {"type": "transfer", "transfer_id": "t", "symbol": "AXL SP25", "from_account": "A", "to_account": "B"}
        | {"long": 3, "short": 0},
        {"type": "cash_correction", "correction_id": "c", "symbol": "AXL SP25", "kind": "premium", "payer": "A"}
        | {"receiver": "B", "cash": "10.50", "reason": "A wrong price"},
    ],
    ids=lambda message: message["type"],
)
def test_a_map_makes_the_messages_of_accounts(becomes, message):
    paths = {name: f'"{name}"' for name in message if name != "type"}
    theirs = json.dumps(message | {"t": AT}).encode()
    assert becomes(rule(message["type"], **paths), theirs) == [message | {"ts": AT}]


@pytest.mark.parametrize(("price", "size"), [("1.7976931348623157e+308", "0"), ("-1", "0"), ("-1", "-1")])
def test_a_side_with_no_size_or_no_price_is_empty(becomes, price, size):
    quotes = rule("quote", symbol='"s"', bid='"p"', bid_quantity='"q"', ask='"a"', ask_quantity='"n"')
    (quote,) = becomes(quotes, record(a=price, n=size))
    assert (quote["bid"], quote.get("ask"), quote.get("ask_quantity")) == ("16.3", None, None)
