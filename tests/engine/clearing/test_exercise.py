import random
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.rigs.feed import cancel, clock, close, instruct, message, position, run, trade

CALL, PUT = "AX 1600F", "AX 1600R"  # They expire on Friday 2025-06-20.
START = close("06-17", "16.00")
NOTICE = "account role quantity reason"


def held(symbol, contracts=10):
    return position("06-18 08:00", "long", symbol, contracts, member="M1"), position(
        "06-18 08:00", "short", symbol, -contracts
    )


def test_early_exercise_is_published_at_the_cut_off_and_delivered_three_days_later():
    out = run(START, *held(CALL), clock("06-18 15:15"), instruct("06-18 15:15", "long", CALL, quantity=4))
    assert out.fields("exercise_notice", f"{NOTICE} member delivery_date ts") == [
        ("long", "exercised", 4, "early", "M1", "2025-06-23", "2025-06-18T15:15:00-06:00"),
        ("short", "assigned", 4, "early", None, "2025-06-23", "2025-06-18T15:15:00-06:00"),
    ]
    assert out.fields("delivery", "account shares cash") == [("long", 400, "-6400.00"), ("short", -400, "6400.00")]
    assert out.price(CALL, "06-18")["open_interest"] == 6


@pytest.mark.parametrize(
    ("instructions", "code"),
    [
        ([instruct("06-18 15:15:00.000001", "long", CALL)], "too_late"),
        ([instruct("06-18 18:00", "long", CALL)], "too_late"),
        ([instruct("06-18 10:00", "long", CALL, quantity=11)], "exceeds_position"),
        ([instruct("06-18 10:00", "short", CALL)], "exceeds_position"),
        ([instruct("06-18 10:00", "long", "AXL JN25")], "invalid_instruction"),
        ([instruct("06-18 10:00", "long", CALL, "cancel")], "unknown_instruction"),
        (
            [
                instruct("06-18 10:00", "long", CALL, instruction_id="1"),
                instruct("06-18 15:15", "long", CALL, "cancel", instruction_id="1"),
            ],
            None,
        ),
        ([instruct("06-18 10:00", "long", CALL), instruct("06-18 11:00", "long", CALL, "cancel")], None),
    ],
)
def test_instructions_that_exercise_nothing(instructions, code):
    out = run(START, *held(CALL), *instructions)
    assert (out.rejects, out.of("exercise_notice")) == ([code] if code else [], [])


def test_a_european_series_is_exercised_on_its_expiry_alone():
    listing = message(
        "list_series",
        "06-17 16:00",
        underlying="AMX B",
        kind="option",
        expiry="06-20",
        strikes=["16"],
        style="european",
    )
    out = run(START, listing, *held("AX 1600FE"), instruct("06-18 10:00", "long", "AX 1600FE"), close("06-20", "17"))
    assert (out.rejects, out.fields("exercise_notice", "date quantity")) == (["not_american"], [("2025-06-20", 10)] * 2)


@pytest.mark.parametrize(
    ("price", "instructions", "exercised"),
    [
        ("15.99", [], [(10, "automatic")]),
        ("15.991", [], []),  # below the threshold
        ("16.00", [], []),
        ("15.00", [instruct("06-20 16:00", "long", PUT, "do_not_exercise", 3)], [(7, "automatic")]),
        ("15.00", [instruct("06-20 16:00", "long", PUT, "do_not_exercise")], []),
        ("15.00", [instruct("06-20 16:00:01", "long", PUT, "do_not_exercise")], [(10, "automatic")]),
        ("16.50", [instruct("06-20 15:30", "long", PUT, quantity=2)], [(2, "instruction")]),
    ],
)
def test_exercise_at_expiry(price, instructions, exercised):
    out = run(START, *held(PUT), close("06-20", price), *instructions)
    assert out.fields("exercise_notice", "quantity reason", role="exercised") == exercised
    # The exerciser of a put hands over the shares.
    assert out.fields("delivery", "shares cash", account="long") == [
        (-100 * each, f"{1600 * each}.00") for each, _ in exercised
    ]


def test_an_expiry_waits_for_its_close_even_past_the_next_session():
    out = run(START, *held(CALL), *held("AXL JN25"), close("06-20", "17.00", when="06-24 09:00"))
    assert out.fields("exercise_notice", "date ts")[0] == ("2025-06-20", "2025-06-24T09:00:00-06:00")
    assert out.fields("delivery", "symbol shares cash", account="long") == [
        ("AXL JN25", 1000, "-17000.00"),
        (CALL, 1000, "-16000.00"),
    ]


def test_a_corrected_close_changes_no_exercise_but_raises_an_alert_and_restates_futures():
    out = run(
        START, *held(CALL), *held("AXL JN25"), close("06-20", "16.10"), close("06-20", "15.90", when="06-20 18:00")
    )
    assert len(out.of("exercise_notice")) == 2
    assert out.fields("alert", "symbol", code="exercise_affected") == [(CALL,)]
    assert out.fields("delivery", "cash", account="long", symbol="AXL JN25") == [
        ("-16100.00",),
        ("16100.00",),
        ("-15900.00",),
    ]


def test_cancelling_a_trade_that_was_exercised_raises_an_alert():
    bought = trade("06-18 09:00", CALL, "0.50", 5, "1", buyer="long", seller="short")
    out = run(START, bought, instruct("06-18 10:00", "long", CALL), cancel("06-18 16:00", CALL, "1"))
    assert (len(out.of("exercise_notice")), len(out.of("alert", code="exercise_affected"))) == (2, 1)


def test_too_few_shorts_are_all_assigned_with_an_alert():
    out = run(
        START,
        position("06-18 08:00", "long", CALL, 10),
        position("06-18 08:00", "short", CALL, -7),
        close("06-20", "17"),
    )
    assert out.fields("exercise_notice", "role quantity") == [("exercised", 10), ("assigned", 7)]
    assert out.fields("alert", "contracts", code="unassigned") == [(3,)]


@pytest.mark.parametrize(
    ("symbol", "underlying", "due", "cash"),
    [  # Terms IV.5: only AXL's round the close.
        ("AXL JN25", "AMX B", "06-23", "10002.00"),
        ("BIM JN25", "BIMBO A", "06-24", "10001.00"),
        ("WAL JN25", "WALMEX *", "06-25", "10001.00"),
    ],
)
def test_each_future_delivers_after_its_own_number_of_days(symbol, underlying, due, cash):
    out = run(*held(symbol, 2), close("06-20", "50.005", underlying))
    assert out.fields("delivery", "shares cash delivery_date") == [
        (200, f"-{cash}", f"2025-{due}"),
        (-200, cash, f"2025-{due}"),
    ]


def order(when, **what):
    return message("delivery_order", when, underlying="AMX B", date="06-20", reason="contingency", **what)


@pytest.mark.parametrize("when", ["06-20 16:00", "06-24 09:00"], ids=["before", "after"])
def test_delivery_in_cash_pays_the_intrinsic_value(when):
    out = run(START, *held(CALL), close("06-20", "17.25"), order(when, in_cash=True))
    assert (out.total("delivery", "shares", account="long"), out.total("delivery", "cash", account="long")) == (0, 1250)


def test_a_postponed_delivery_is_reversed_and_stated_again():
    out = run(
        START,
        *held(CALL),
        close("06-20", "17"),
        order("06-23 09:00", delivery_date="06-30"),
        order("07-01 09:00", in_cash=True),
    )
    first, reversal, again = out.of("delivery", account="long")
    assert [(delivery["shares"], delivery["delivery_date"][5:]) for delivery in (first, reversal, again)] == [
        (1000, "06-25"),
        (-1000, "06-25"),
        (1000, "06-30"),
    ]
    assert (reversal["reverses"], out.rejects) == (first["id"], ["too_late"])


@given(
    st.lists(
        st.tuples(st.sampled_from("abcde"), st.sampled_from("abcde"), st.sampled_from([CALL, PUT]), st.integers(1, 50)),
        min_size=1,
        max_size=10,
    ),
    st.lists(
        st.tuples(
            st.sampled_from("abcde"),
            st.sampled_from([CALL, PUT]),
            st.sampled_from(["exercise", "do_not_exercise"]),
            st.integers(1, 9),
        ),
        max_size=5,
    ),
    st.sampled_from(["15.50", "16.00", "16.50"]),
)
def test_exercised_equals_assigned_and_shares_and_cash_sum_to_zero(trades, instructions, price):
    out = run(
        close("06-18", "16.00"),
        *(
            trade("06-19 09:00", symbol, "0.40", each, buyer=buyer, seller=seller)
            for buyer, seller, symbol, each in trades
        ),
        *(instruct("06-19 10:00", *each) for each in instructions),
        close("06-20", price),
    )
    for symbol in (CALL, PUT):
        for date in ("06-19", "06-20"):
            exercised, assigned = (
                out.total("exercise_notice", "quantity", symbol=symbol, date=date, role=notice)
                for notice in ("exercised", "assigned")
            )
            assert exercised == assigned
            assert out.total("delivery", "shares", symbol=symbol, date=date) == 0
            assert out.total("delivery", "cash", symbol=symbol, date=date) == Decimal(0)
    assert out.total("cash_flow", "cash") == 0


def test_assignment_does_not_depend_on_the_order_of_positions():
    positions = [position("06-18 08:00", f"s{each}", CALL, -10) for each in range(12)] + [
        position("06-18 08:00", "long", CALL, 30)
    ]
    first = run(START, *positions, close("06-20", "17")).of("exercise_notice")
    random.Random(1).shuffle(positions)
    assert run(START, *positions, close("06-20", "17")).of("exercise_notice") == first
    assert (
        run(START, *positions, close("06-20", "17"), config='assignment_secret = "other"').of("exercise_notice")
        != first
    )
