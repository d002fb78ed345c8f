"""Options terms VI.2: exercises are proposed once the close is known, and the last proposal is what is done."""

import pytest

from tests.rigs import promised
from tests.rigs.feed import (
    account,
    action,
    allocation,
    cancel,
    close,
    curve,
    instruct,
    message,
    position,
    run,
    trade,
    transfer,
)

CALL = "AX 1600F"
PUT = "AX 1600R"
BEFORE = [
    curve("06-18"),
    close("06-18", "16.00"),
    account("06-18 18:00", "a", "M1"),
    trade("06-19 10:00", CALL, "0.40", 10, buyer="a", seller="w"),
    trade("06-19 10:00", PUT, "0.40", 4, buyer="b", seller="w"),
    trade("06-19 10:00", "AX 1600I", "0.90", 5, buyer="a", seller="w"),
    close("06-19", "16.00"),
    trade("06-20 10:00", CALL, "0.40", 2, "today", buyer="a", seller="w"),
]
CLOSE = close("06-20", "16.01")


def proposed(*records):
    out = run(*BEFORE, *records)
    assert (out.rejects, promised.broken(out)) == ([], [])
    return [
        (each["ts"][11:16], each["symbol"], each["account"], each["long"], each["quantity"])
        for each in out.of("exercise_proposal")
    ]


def test_each_long_position_that_expires_is_proposed_with_the_close():
    out = run(*BEFORE, CLOSE)
    assert out.fields("exercise_proposal", "ts symbol expiry account member long quantity cut_off") == [
        ("2025-06-20T15:02:00-06:00", CALL, "2025-06-20", "a", "M1", 12, 12, "2025-06-20T16:00:00-06:00"),
        ("2025-06-20T15:02:00-06:00", PUT, "2025-06-20", "b", None, 4, 0, "2025-06-20T16:00:00-06:00"),
    ]


@pytest.mark.parametrize(
    ("record", "again"),
    [
        (instruct("06-20 15:21", "a", CALL, "do_not_exercise", 5), [(CALL, "a", 12, 7)]),
        (instruct("06-20 15:21", "b", PUT), [(PUT, "b", 4, 4)]),
        (instruct("06-20 15:21", "a", CALL), []),
        (close("06-20", "15.99", when="06-20 16:30"), [(CALL, "a", 12, 0), (PUT, "b", 4, 4)]),
        (close("06-20", "16.50", when="06-20 15:21"), []),
        (trade("06-20 14:00", CALL, "0.10", 12, buyer="c", seller="a"), [(CALL, "a", 0, 0), (CALL, "c", 12, 12)]),
        (cancel("06-20 15:05", CALL, "today"), [(CALL, "a", 10, 10)]),
        (allocation("06-20 15:05", CALL, "today", "c"), [(CALL, "a", 10, 10), (CALL, "c", 2, 2)]),
        (transfer("06-20 15:30", PUT, "b", "c", long=1), [(PUT, "b", 3, 0), (PUT, "c", 1, 0)]),
        (position("06-20 15:30", "a", CALL, 20), [(CALL, "a", 20, 20)]),
        (account("06-20 15:30", "a", "M2"), [(CALL, "a", 12, 12)]),
        (position("06-20 15:30", "b", "AXL SP25", 0, member="M3"), [(PUT, "b", 4, 0)]),
    ],
)
def test_only_what_a_record_changes_is_proposed_again(record, again):
    assert [each[1:] for each in proposed(CLOSE, record)[2:]] == again


def test_a_close_that_comes_early_is_proposed_from_once_trading_has_ended():
    early = close("06-20", "16.01", when="06-20 14:00")
    late = trade("06-20 14:59", CALL, "0.01", 3, buyer="a", seller="w")
    assert proposed(early, late) == [("15:00", CALL, "a", 15, 15), ("15:00", PUT, "b", 4, 0)]


def test_a_close_that_comes_after_the_final_run_leaves_nothing_to_propose():
    assert proposed(close("06-20", "16.01", when="06-20 17:30")) == []


def test_a_basket_waits_for_all_its_closes():
    spin_off = action("06-19 16:00", "spin_off", "06-20", new=1, old=2, security="NEW")
    closes = close("06-20", "15.00"), close("06-20", "2.02", when="06-20 15:30", security="NEW")
    out = run(*BEFORE[:-1], spin_off, *closes)
    assert [(ts[11:16], *rest) for ts, *rest in out.fields("exercise_proposal", "ts symbol quantity")] == [
        ("15:30", f"{CALL}-1", 10),  # 15.00 + 2.02 / 2 = 16.01
        ("15:30", f"{PUT}-1", 0),
    ]


def test_a_new_cut_off_is_announced():
    out = run(*BEFORE, CLOSE, message("session", "06-20 14:50", date="06-20", close="15:30"))
    assert [each[0][11:16] for each in out.fields("exercise_proposal", "cut_off", account="a")] == ["16:00", "16:30"]


def test_proposals_are_withdrawn_if_the_expiry_moves_away():
    out = run(
        message("session", "06-17 10:00", date="06-20", closed=True),
        *BEFORE[:-1],
        message("session", "06-19 15:30", date="06-20", closed=False),
    )
    assert out.fields("exercise_proposal", "date long", account="a") == [("2025-06-19", 10), ("2025-06-19", 0)]


def test_an_expiry_that_is_brought_forward_past_its_cut_off_raises_an_alert_whose_advice_works():
    closure = message("session", "06-19 16:30", date="06-20", closed=True)
    out = run(*BEFORE[:-2], close("06-19", "17.00"), closure, instruct("06-19 16:00", "a", CALL, "do_not_exercise", 4))
    assert "cut-off of 16:00 has passed" in out.of("alert", code="session_affected")[0]["message"]
    assert out.fields("exercise_notice", "quantity", account="a") == [(6,)]
