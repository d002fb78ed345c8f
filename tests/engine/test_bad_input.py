import base64
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cierre.engine.state.clearing import ACCOUNTS_MAX
from cierre.engine.state.series import SERIES_MAX
from cierre.recordings.sample import sample
from cierre_schemas import encode
from tests.rigs.bad_records import BAD_RECORDS, GOOD, LAST
from tests.rigs.feed import close, curve, line, message, position, run, trade

SP = "AXL SP25"


@pytest.mark.parametrize(("record", "code", "says"), BAD_RECORDS, ids=[code for _, code, _ in BAD_RECORDS])
def test_a_bad_record_says_why_and_where_and_changes_nothing(record, code, says):
    out = run(GOOD, record, LAST)
    (reject,) = out.of("reject")
    assert reject["code"] == code
    assert says in reject["message"]
    assert reject["source"].endswith("feed.jsonl:2")
    kept = base64.b64decode(reject["record_base64"]) if "record_base64" in reject else reject["record"].encode()
    assert kept == line(record)[:65_536]
    assert [output for output in out if output is not reject] == run(GOOD, LAST)


def test_a_rejected_record_starts_no_underlying():
    out = run(trade("2005-06-03 10:00", SP, "16.00"), GOOD)
    assert (out.rejects, out[1:]) == (["not_listed"], run(GOOD))


def test_exact_repeats_are_counted_and_change_nothing():
    records = [curve("06-03"), position("06-03 08:00", "a", SP, 1), GOOD, close("06-03", "16")]
    out = run(*(record for each in records for record in (each, each)), GOOD | {"price": 16, "kind": "regular"})
    assert (out, out.counts.repeated) == (run(*records), 5)


def test_names_are_read_as_people_write_them_and_unknown_fields_are_ignored():
    untidy = run(GOOD | {"symbol": " axl  sp25", "venue": {"a": [1] * 200}}, close("06-03", 60.5, "walmex*"))
    assert untidy == run(GOOD, close("06-03", "60.50", "WALMEX *"))


def test_an_underlying_has_a_limit_of_series():
    strikes = [f"{number / 100:.2f}" for number in range(1, 2501)]
    out = run(
        *(
            message("list_series", "06-03 10:00", underlying="AMX B", kind="option", expiry=expiry, strikes=strikes)
            for expiry in ("07-18", "08-15")
        ),
        until="06-03 11:00",
    )
    assert (out.rejects, len(out.of("listing"))) == (["limit_exceeded"], 4 + SERIES_MAX // 2)


def test_an_underlying_has_a_limit_of_accounts():
    trades = [
        GOOD | {"trade_id": str(number), "buyer": f"b{number}", "seller": f"s{number}"}
        for number in range(ACCOUNTS_MAX // 2 + 1)
    ]
    assert run(*trades, until="06-03 14:59").rejects == ["limit_exceeded"]


SAMPLE = [json.loads(encode(each)) for each in sample() if getattr(each, "underlying", "") != "ALSEA *"]
RARE = [
    *{(each["type"], each.get("kind"), each.get("action")): each for each in SAMPLE}.values(),
    message(
        "list_series",
        "06-19 10:00",
        underlying="AMX B",
        kind="option",
        expiry="08-15",
        strikes=["16"],
        style="european",
    ),
    message("session", "06-19 10:00", date="06-20", until="06-23", close="14:00", closed=False),
    message(
        "delivery_order",
        "06-19 10:00",
        underlying="AMX B",
        date="06-20",
        in_cash=True,
        delivery_date="06-30",
        reason="",
    ),
    message(
        "corporate_action",
        "06-19 10:00",
        underlying="AMX B",
        action_id="x",
        kind="rights_issue",
        ex_date="06-20",
        new=1,
        old=2,
        price=3,
        amount=1,
        factor=2,
    ),
]
values = st.one_of(
    st.sampled_from(
        [None, True, -1, 0, 10**9 - 1, 10**30, 1e308, "0", "1e-30", "999999999.99", "0.0001", "23:59", "00:00", [], {}]
    ),
    st.sampled_from(
        [
            "1990-01-01",
            "2099-12-31",
            "9999-12-31",
            "2025-06-19",
            "2025-06-21",
            "split",
            "spin_off",
            "factor",
            "early_expiry",
        ]
    ),
    st.sampled_from(sorted({value for each in RARE for value in each.values() if isinstance(value, str)})),
    st.text(max_size=8),
)
mutants = st.sampled_from(RARE).flatmap(
    lambda each: st.dictionaries(st.sampled_from(sorted(each)), values, max_size=2).map(each.__or__)
)


@given(st.lists(mutants | st.binary(max_size=40).map(lambda junk: b"?" + junk.translate(None, b"\r\n")), max_size=8))
def test_no_record_stops_the_engine_and_every_one_is_accounted_for(records):
    base = [each for each in SAMPLE if each["type"] not in ("trade", "trade_cancel")]
    feed = sorted(base + records, key=lambda each: str(each["ts"]) if isinstance(each, dict) else "2025-06-19")
    out = run(*feed, config="[defaults]\ntree_steps = 10")
    assert out.counts.read == len(feed)
    assert out.counts.rejected == len(out.of("reject"))
    assert {reject["record"] for reject in out.of("reject")} >= {
        record.decode(errors="replace") for record in records if isinstance(record, bytes)
    }


@given(
    st.lists(
        st.tuples(st.integers(1, 6), st.sampled_from(["16.00", "16.01", "16.015", "x"]), st.integers(0, 2)), max_size=25
    )
)
def test_every_trade_is_applied_repeated_or_rejected(rows):
    known, repeats, rejects = {}, 0, 0
    for trade_id, price, quantity in rows:
        if (
            price not in ("16.00", "16.01")
            or not quantity
            or known.get(trade_id, (price, quantity)) != (price, quantity)
        ):
            rejects += 1
        else:
            repeats += trade_id in known
            known[trade_id] = price, quantity
    out = run(*(trade("06-03 14:56", SP, price, quantity, str(trade_id)) for trade_id, price, quantity in rows))
    applied = out.price(SP, "06-03")["inputs"]["trades"] if known else 0
    assert (applied, out.counts.repeated, len(out.rejects)) == (len(known), repeats, rejects)
