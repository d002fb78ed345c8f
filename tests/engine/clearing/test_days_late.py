"""A record that comes days late, as after a restore, does nothing that it would not have done on time."""

import pytest

from tests.rigs import feed

PUT, CALL = "AX 1600R", "AX 1600F"
WEEK = [
    *(
        feed.position("06-17 08:00", name, symbol, held)
        for name, held in (("a", 8), ("b", -8))
        for symbol in (PUT, CALL)
    ),
    *(feed.close(f"06-{day}", "16.40") for day in (16, 17, 18, 19, 20)),
    *(feed.curve(f"06-{day}") for day in (16, 20)),
    feed.volatility("06-16 07:10", "0.25"),
]


def run(*late, until):
    """The week of the June expiry, the 20th; and then the late records."""
    return feed.run(*feed.in_time_order(WEEK), feed.clock(until), *late, feed.clock("06-27 18:00"))


@pytest.mark.parametrize("stamped", ["06-17 10:00", "06-17 15:37", "06-19 10:00", "06-19 15:37"])
@pytest.mark.parametrize("comes", ["06-20 15:30", "06-20 18:00"])
def test_an_instruction_of_an_earlier_day_is_not_carried_out_at_expiry(stamped, comes):
    out = run(feed.instruct(stamped, "a", PUT, quantity=8), until=comes)
    assert (out.rejects, out.of("exercise_notice", symbol=PUT)) == (["too_late"], [])


@pytest.mark.parametrize(
    ("instruction", "exercised"),
    [
        (feed.instruct("06-19 18:00", "a", PUT, quantity=8), [CALL, PUT]),
        (feed.instruct("06-17 15:37", "a", CALL, "do_not_exercise"), []),
    ],
)
def test_one_that_was_for_the_expiry_all_along_still_counts(instruction, exercised):
    out = run(instruction, until="06-20 15:30")
    assert sorted(out.fields("exercise_notice", "symbol", account="a")) == [(each,) for each in exercised]


@pytest.mark.parametrize(
    "record", [feed.position("06-19 09:00", "c", CALL, 150), feed.instruct("06-19 09:00", "a", CALL, "do_not_exercise")]
)
def test_a_record_about_an_expired_option_does_not_reach_next_years(record):
    out = run(record, until="06-26 10:00")
    assert out.of("listing", symbol=CALL, expiry="2026-06-19") and not out.of("position_report", expiry="2026-06-19")
    assert out.rejects == ["too_late"] and "expired on 2025-06-20" in out.of("reject")[0]["message"]
