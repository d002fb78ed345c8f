"""A record counts from its own time, whenever it arrives. The model covers the common cases; these are the rest."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.rigs.feed import action, cancel, clock, close, curve, instruct, message, position, quote, run, trade

SP, JN, CALL = "AXL SP25", "AXL JN25", "AX 1600F"
START = close("06-17", "16.00")
HELD = position("06-18 07:00", "a", CALL, 10), position("06-18 07:00", "b", CALL, -10)


def gross(when, long, short):
    return message("position", when, account="a", symbol=SP, long=long, short=short)


def reported(out, date, symbol=SP):
    return ([(0, 0), *out.fields("position_report", "long short", account="a", symbol=symbol, date=date)])[-1]


def moved(holding, bought):
    long, short = holding
    closed = min(abs(bought), short if bought > 0 else long)
    return (long + bought - closed, short - closed) if bought > 0 else (long - closed, short - bought - closed)


@given(
    st.tuples(st.integers(0, 9), st.integers(0, 9)),
    st.lists(st.tuples(st.integers(-9, 9).filter(bool), st.none() | st.integers(0, 6), st.booleans()), max_size=6),
    st.randoms(use_true_random=False),
)
def test_a_cancelled_trade_never_happened_though_statements_held_it_and_in_any_order(opening, steps, draw):
    """An account that is both long and short gets true statements. Step n is at (8 + n):00."""

    def truth(until, known_at):
        holding = opening
        for step, (bought, delay, _) in enumerate(steps[: until + 1]):
            if delay is None or step + delay > known_at:
                holding = moved(holding, bought)
        return holding

    records = [gross("06-03 07:00", *opening)]
    for step, (bought, delay, stated) in enumerate(steps):
        side = {"buyer" if bought > 0 else "seller": "a"}
        records.append(trade(f"06-03 {8 + step:02}:00", SP, "16.00", abs(bought), str(step), **side))
        if delay is not None:
            records.append(cancel(f"06-03 {8 + step + delay:02}:10", SP, str(step)))
        if stated:
            records.append(gross(f"06-03 {8 + step:02}:20", *truth(step, step)))
    draw.shuffle(records)
    assert reported(run(*records), "06-03") == truth(len(steps), 99)


def test_a_trade_cancelled_next_morning_comes_out_of_that_mornings_statement_even_a_late_one():
    bought = trade("06-03 14:56", SP, "16.00", 5, "1", buyer="a")
    statement, cancelled = position("06-04 07:00", "a", SP, 8), cancel("06-04 09:00", SP, "1", date="06-03")
    for rest in ((statement, cancelled), (cancelled, clock("06-04 16:00"), statement)):
        assert reported(run(bought, *rest), "06-04") == (3, 0)


def test_a_statement_of_a_day_that_is_locked_counts_only_if_nothing_followed_it():
    sold, later = trade("06-03 10:00", SP, "16.00", 4, seller="a"), clock("06-05 08:00")
    assert reported(run(sold, later, position("06-03 11:00", "a", SP, 6)), "06-05") == (6, 0)
    assert run(sold, later, position("06-03 09:00", "a", SP, 10)).rejects == ["superseded"]
    closed = position("06-03 12:00", "a", SP, 0)
    assert run(closed, later, position("06-03 09:00", "a", SP, 10)).rejects == ["too_late"]


def test_an_instruction_in_time_is_exercised_when_it_arrives_with_an_alert():
    out = run(START, *HELD, clock("06-19 09:00"), instruct("06-18 11:00", "a", CALL, quantity=4), until="06-19 10:00")
    assert out.fields("exercise_notice", "account quantity date") == [("a", 4, "2025-06-18"), ("b", 4, "2025-06-18")]
    assert (out.total("delivery", "shares", account="a"), len(out.of("alert", code="exercise_affected"))) == (400, 1)
    assert run(START, *HELD, clock("06-19 15:01"), instruct("06-18 11:00", "a", CALL)).rejects == ["too_late"]


def test_a_close_corrected_into_the_money_exercises_what_was_missed():
    out = run(START, *HELD, close("06-20", "15.90"), close("06-20", "16.10", when="06-20 18:00"))
    assert out.fields("exercise_notice", "account quantity ts")[0] == ("a", 10, "2025-06-20T18:00:00-06:00")
    assert out.fields("alert", "symbol", code="exercise_affected") == [(CALL,)]


def test_an_instruction_rejected_for_a_position_that_was_late_counts_unless_another_followed():
    wish, (own, other) = instruct("06-18 10:00", "a", CALL, quantity=8), HELD
    out = run(START, other, wish, own)
    assert (out.rejects, len(out.of("alert", code="instruction_reinstated"))) == (["exceeds_position"], 1)
    assert out.total("exercise_notice", "quantity", account="a") == 8
    fewer = instruct("06-18 10:05", "a", CALL, quantity=2)
    out = run(START, other, position("06-18 06:50", "a", CALL, 2), wish, fewer, own)
    assert out.total("exercise_notice", "quantity", account="a") == 2


def test_an_instructions_id_stays_known():
    def exercised(*records):
        out = run(START, *HELD, instruct("06-18 09:00", "a", CALL, quantity=2, instruction_id="1"), *records)
        return out.total("exercise_notice", "quantity", account="a"), out.rejects

    def again(when, action="exercise", quantity=2, instruction_id="1"):
        return instruct(when, "a", CALL, action, quantity, instruction_id)

    assert exercised(again("06-19 09:00", quantity=3)) == (5, [])
    assert exercised(again("06-18 10:00", "cancel"), again("06-18 11:00")) == (0, ["instruction_id_reused"])
    assert exercised(again("06-19 09:00", "cancel")) == (2, ["too_late"])
    everything, new = again("06-18 10:00", "cancel", None, "all"), again("06-18 11:00", instruction_id="2")
    assert exercised(everything, new, again("06-18 12:00", "cancel", None, "all")) == (2, ["instruction_id_reused"])


def test_an_evening_cancellation_that_overtakes_a_refusal_to_exercise_cancels_it():
    declined, cancelled = (
        instruct(when, "a", CALL, what, instruction_id="1")
        for when, what in (("06-18 16:00", "do_not_exercise"), ("06-18 18:00", "cancel"))
    )
    out = run(START, *HELD, cancelled, declined, close("06-20", "17"))
    assert out.total("exercise_notice", "quantity", account="a") == 10


def test_a_correction_of_a_delivery_that_was_made_follows_a_split_on_its_own_day():
    out = run(
        trade("06-20 10:00", JN, "16.00", 5, buyer="a", seller="b"),
        close("06-20", "16.00"),
        action("06-23 09:00", "split", "06-24", new=2, old=1),
        clock("06-23 14:00"),
        trade("06-20 11:00", JN, "16.00", 1, buyer="a", seller="b"),
        clock("06-24 08:00"),
    )
    assert out.total("delivery", "shares", account="a", delivery_date="2025-06-23") == 500
    assert out.total("delivery", "shares", account="a", delivery_date="2025-06-24") == 200
    assert out.total("delivery", "cash", account="a") == -9600


def test_an_order_that_arrives_after_the_delivery_it_was_in_time_for_undoes_it():
    order = message("delivery_order", "06-23 12:00", underlying="AMX B", date="06-20", reason="", in_cash=True)
    out = run(position("06-20 08:00", "a", JN, 5), close("06-20", "16.00"), clock("06-23 14:00"), order)
    assert out.fields("delivery", "shares delivery_date") == [(500, "2025-06-23"), (-500, "2025-06-24")]


def test_an_order_follows_an_early_expiry():
    order = message("delivery_order", "06-03 09:00", underlying="AMX B", date="09-19", reason="", in_cash=True)
    held = position("06-03 08:00", "a", SP, 1), position("06-03 08:00", "a", JN, 1)
    out = run(*held, order, action("06-03 10:00", "early_expiry", "06-04"), close("06-04", "16.00"))
    assert out.fields("delivery", "symbol shares") == [(JN, 100), (SP, 0)]


def test_no_older_record_replaces_a_newer():
    def session(when, closed):
        return message("session", when, date="06-04", closed=closed)

    out = run(
        curve("06-03"),
        close("06-03", "16"),
        session("06-03 19:00", False),
        session("06-03 18:00", True),
        clock("06-04 18:00"),
    )
    assert out.of("settlement_price", date="06-04")

    def rate(when, value):
        return curve("06-03", [1, value], when=f"06-03 {when}")

    out = run(rate("07:00", "0"), rate("09:00", "0"), rate("08:00", "0.1"), close("06-03", "16"))
    assert (out.price(SP, "06-03")["price"], out.rejects) == ("16.00", ["superseded"])

    def split(when, new):
        return action(f"06-03 {when}", "split", "06-04", new=new, old=1)

    out = run(split("07:00", 2), split("09:00", 2), split("08:00", 4), clock("06-04 08:00"))
    assert (out.fields("adjustment", "size", symbol=SP), out.rejects) == ([("200",)], ["superseded"])

    def hedge(when, accepted):
        return message("hedge_exemption", when, account="a", contracts=5, accepted=accepted, **{"class": "AXL"})

    assert run(hedge("06-03 09:00", True), hedge("06-03 08:00", False)).rejects == ["superseded"]
    out = run(close("06-02", "16", when="06-03 07:00"), close("06-02", "30", when="06-03 06:00"))
    assert (out.rejects, out.of("listing", strike="30.00")) == (["superseded"], [])
    newer, older = (position(f"06-03 {at}", "a", SP, 1, member=at) for at in ("09:00", "08:00"))
    assert run(newer, older).fields("position_report", "member") == [("09:00",)]


def test_a_challenge_and_an_override_obey_their_times():
    about, traded = {"symbol": SP, "date": "06-03", "reason": ""}, trade("06-03 14:56", SP, "16.00")
    override = message("price_override", "06-03 16:00", price="16.10", **about)
    out = run(traded, override, message("price_challenge", "06-03 15:30", **about))
    assert (out.price(SP, "06-03")["status"], out.rejects) == ("final", ["superseded"])
    last = run(traded, message("price_challenge", "06-03 16:30", **about), override).price(SP, "06-03")
    assert (last["price"], last["status"]) == ("16.10", "preliminary")


def test_a_dividend_or_a_suspension_that_arrives_late_revises_its_day():
    day = (
        curve("06-03", [1, "0"]),
        quote("06-03 12:00", JN, "10.00", 1, "12.00", 1),
        close("06-03", "16"),
        clock("06-03 18:00"),
    )
    assert run(*day, action("06-03 09:00", "cash_dividend", "07-11", amount="1")).price(SP, "06-03")["price"] == "15.00"
    suspended = message("trading_status", "06-03 13:00", underlying="AMX B", status="suspended")
    assert [run(*day, *more).price(JN, "06-03")["price"] for more in ([], [suspended])] == ["11.00", "16.00"]


def test_a_cancellation_with_no_date_means_the_session_that_had_opened_when_it_was_sent():
    trades = (trade(f"{day} 14:56", SP, "16.00", 1, "1", buyer="a") for day in ("06-03", "06-04"))
    out = run(*trades, cancel("06-04 07:00", SP, "1"))
    assert (reported(out, "06-03"), reported(out, "06-04")) == ((0, 0), (1, 0))


@pytest.mark.parametrize(
    "change",
    [
        message("session", "06-03 18:00", date="06-04", closed=True),
        action("06-03 18:00", "early_expiry", "06-09"),
    ],
    ids=["closed", "put off"],
)
def test_an_order_for_the_day_of_an_early_expiry_follows_it(change):
    order = message("delivery_order", "06-03 17:30", underlying="AMX B", date="06-04", reason="", in_cash=True)
    ending = action("06-03 17:10", "early_expiry", "06-04")
    out = run(position("06-03 08:00", "a", SP, 5), ending, order, change, close("06-05", "17"), close("06-09", "17"))
    assert out.fields("delivery", "shares") == [(0,)]


def test_a_corrected_close_of_a_spun_off_share_corrects_cash_that_has_fallen_due():
    out = run(
        position("06-20 08:00", "a", JN, 10),
        close("06-20", "16"),
        action("06-20 18:00", "spin_off", "06-23", new=1, old=8, security="NEWCO"),
        close("06-23", "60", security="NEWCO"),
        close("06-23", "6", security="NEWCO", when="06-24 14:00"),
    )
    assert out.total("delivery", "cash") == -16_000 + 30  # Half a share for each contract.


def test_a_payment_whose_day_is_closed_is_taken_back_from_the_member_that_it_named():
    out = run(
        position("06-20 07:00", "a", JN, 0, member="M1"),
        trade("06-20 10:00", JN, "16.00", buyer="a"),
        close("06-20", "17"),
        position("06-20 18:00", "a", SP, 0, member="M9"),
        message("session", "06-20 19:00", date="06-23", closed=True),
    )
    assert out.fields("cash_flow", "cash member") == [("100.00", "M1"), ("-100.00", "M1"), ("100.00", "M1")]


def test_an_accepted_instruction_exercises_what_a_cancellation_leaves():
    bought = trade("06-18 09:00", CALL, "0.50", 5, "1", buyer="a", seller="b")
    out = run(START, *HELD, bought, instruct("06-18 10:00", "a", CALL, quantity=12), cancel("06-18 12:00", CALL, "1"))
    assert out.total("exercise_notice", "quantity", account="a") == 10
    assert out.fields("alert", "contracts", code="exercise_reduced") == [(2,)]


def test_the_manuals_way_to_move_a_trade_to_a_new_account_on_the_day_after():
    """Ten contracts of 100 shares, bought at 16.00 and settled at 16.50, gain 500 pesos."""
    out = run(
        trade("06-18 10:00", SP, "16.00", 10, "1", buyer="a", seller="s"),
        trade("06-18 14:58", SP, "16.50"),
        clock("06-19 08:00"),
        message("position", "06-18 07:00", account="b", symbol=SP, long=0, short=0, member="M2"),
        cancel("06-19 09:00", SP, "1", date="06-18"),
        trade("06-18 10:00", SP, "16.00", 10, "1-moved", buyer="b", seller="s"),
    )
    assert out.rejects == []
    assert [out.total("cash_flow", "cash", account=name, date="06-18") for name in "abs"] == [0, 500, -500]
    assert out.fields("cash_flow", "member", account="b", date="06-18") == [("M2",)]
    assert reported(out, "06-18") == (0, 0)
