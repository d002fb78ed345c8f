"""The register of accounts, allocations, transfers and cash corrections. A contract is 100 shares."""

import json
from collections import Counter
from decimal import Decimal
from pathlib import Path

import pytest

from tests.rigs import feed
from tests.rigs.feed import account, allocation, clock, close, correction, position, run, trade, transfer

SP, CALL = "AXL SP25", "AX 1500I"
#: `SP` goes from 16.00 on the 2nd to 17.00 on the 3rd, and stays there on the 4th.
START = [feed.curve("06-02", [1, "0"]), close("06-02", "16.00"), clock("06-02 18:00")]
HELD = [*START, position("06-02 19:00", "a", SP, 10), position("06-02 19:00", "b", SP, -10)]
FINAL = [close("06-03", "17.00"), clock("06-03 17:00")]
NEXT = [close("06-04", "17.00"), clock("06-04 17:00")]
BOUGHT = trade("06-03 10:00", SP, "16.50", 10, "7", buyer="x", seller="b")


def case(name):
    return [*map(json.loads, (Path(__file__).parent / "account_cases" / f"{name}.jsonl").read_text().splitlines())]


def cash(outputs, by="account", **wanted):
    totals = Counter()
    for each in outputs.of("cash_flow", **wanted):
        totals[each.get(by)] += Decimal(each["cash"])
    return {name: total for name, total in totals.items() if total}


def held(outputs, date="06-03", **wanted):
    reports = outputs.of("position_report", date=date, reason="end_of_day", **wanted)
    last = {each["account"]: (each["long"], each["short"]) for each in reports}
    return {name: each for name, each in last.items() if any(each)}


def alerts(outputs, *codes):
    return [each["code"] for each in outputs.of("alert") if each["code"] in codes]


def test_a_give_up_after_the_final_run_moves_no_price_and_only_the_two_accounts_cash():
    given_up = allocation("2026-12-17 17:20", "WAL MR27", "1", "CLIENT")
    outputs = run(*case("give-up")[:-2], given_up)
    assert [price for price, *_ in outputs.history("WAL MR27", "2026-12-17")] == ["60.20", "60.20"]
    assert {each["account"] for each in outputs if each.get("after_final_run")} == {"EXEC", "CLIENT"}
    assert held(outputs, "2026-12-17") == {"A": (1000, 0), "B": (0, 1010), "CLIENT": (10, 0)}


def test_a_corrected_account_keeps_nothing():
    """100 contracts bought at 58.00 are marked to 58.70 x (1 + 0.07 x 92 / 360) = 59.75."""
    records = [each for each in case("account-correction") if each.get("account") not in ("WRONG", "RIGHT")]
    outputs = run(*records[:-1], allocation("2026-12-17 10:30", "WAL MR27", "1", "RIGHT"), records[-1])
    assert cash(outputs) == {"A": 75_000, "B": -92_500, "RIGHT": 17_500}


@pytest.mark.parametrize("order", ["in order", "positions late", "trade late", "after the final run"])
def test_an_allocation_after_positions_that_had_the_move_is_doubted_and_the_advice_works(order):
    def stated(when):
        return [position(when, "x", SP, 0), position(when, "y", SP, 10)]

    given = allocation("06-03 19:00" if "final" in order else "06-03 11:00", SP, "7", "y")
    records = {
        "in order": [BOUGHT, *stated("06-03 10:30"), given, *stated("06-03 11:05"), *FINAL],
        "positions late": [BOUGHT, given, *stated("06-03 10:30"), *stated("06-03 11:05"), *FINAL],
        "trade late": [*stated("06-03 10:30"), given, BOUGHT, *stated("06-03 11:05"), *FINAL],
        "after the final run": [BOUGHT, *FINAL, *stated("06-03 18:00"), given, *stated("06-03 19:05")],
    }[order]
    outputs = run(*HELD, *records, close("06-04", "18.00"))
    assert outputs.fields("alert", "account", code="allocation_affected") == [("x",), ("y",)]
    assert cash(outputs) == {"a": 2000, "b": -3500, "y": 1500}


PART = allocation("06-03 11:00", SP, "7", "y", quantity=4)
STATED = [position("06-03 10:30", "x", SP, 10), position("06-03 10:30", "y", SP, 0)]


@pytest.mark.parametrize(
    "records",
    [
        pytest.param([BOUGHT, PART, *FINAL], id="punctual"),
        pytest.param([BOUGHT, *FINAL, clock("06-04 09:00"), PART], id="late"),
        pytest.param([PART, BOUGHT, *FINAL], id="before its trade"),
        pytest.param([BOUGHT, PART, PART | {"ts": feed.at("06-03 12:00").isoformat()}, *FINAL, PART], id="repeated"),
        pytest.param([BOUGHT, *STATED, PART, *FINAL], id="after a stated position"),
        pytest.param(
            [
                BOUGHT,
                *FINAL,
                position("06-04 07:00", "x", SP, 10),
                allocation("06-04 09:00", SP, "7", "y", quantity=4, date="2025-06-03"),
            ],
            id="next day",
        ),
    ],
)
def test_part_of_a_trade_is_the_other_accounts_from_the_start(records):
    outputs = run(*HELD, *records, *NEXT)
    assert (cash(outputs), outputs.rejects) == ({"a": 1000, "b": -1500, "x": 300, "y": 200}, [])
    assert held(outputs) == held(outputs, "06-04") == {"a": (10, 0), "b": (0, 20), "x": (6, 0), "y": (4, 0)}
    assert not alerts(outputs, "allocation_affected") and outputs.price(SP, "06-03")["volume"] == 10


MOVED = transfer("06-03 12:00", SP, "a", "y", long=4)


@pytest.mark.parametrize("move", [PART, MOVED], ids=["allocation", "transfer"])
@pytest.mark.parametrize("order", ["in order", "after the final run", "cancellation first", "stated in between"])
def test_a_cancelled_move_is_as_never(move, order):
    when = "06-04 08:00" if order == "after the final run" else "06-03 13:00"
    undone = move | {"ts": feed.at(when).isoformat(), "cancelled": True}
    records = {
        "in order": [move, undone, move, undone, *FINAL],
        "after the final run": [move, *FINAL, position("06-04 07:00", "y", SP, 4), undone],
        "cancellation first": [undone, move, *FINAL],
        "stated in between": [move, position("06-03 12:30", "y", SP, 4), undone, *FINAL],
    }[order]
    outputs = run(*HELD, BOUGHT, *records, *NEXT)
    assert cash(outputs) == {"a": 1000, "b": -1500, "x": 500}
    assert held(outputs, "06-04") == {"a": (10, 0), "b": (0, 20), "x": (10, 0)}
    assert outputs.rejects == ["unknown_move"] * (order == "cancellation first")


@pytest.mark.parametrize("late", [False, True])
def test_the_receiver_of_a_transfer_has_the_days_whole_variation(late):
    """x bought at 16.50 and hands on at 16.00."""
    moves = [MOVED, transfer("06-03 12:00", SP, "x", "z", long=10, transfer_id="m2")]
    outputs = run(*HELD, BOUGHT, *([*FINAL, *moves] if late else [*moves, *FINAL]))
    assert cash(outputs) == {"a": 600, "b": -1500, "x": -500, "y": 400, "z": 1000}


def test_a_transfer_before_the_open_is_carried_through_a_split_and_into_delivery():
    june = "AXL JN25"
    records = [
        feed.curve("06-19", [1, "0"]),
        close("06-19", "16.00"),
        feed.action("06-19 16:00", "split", "06-20", new=2, old=1),
    ]
    records += [position("06-19 19:00", name, june, each) for name, each in (("a", 10), ("b", -10))]
    outputs = run(
        *records,
        transfer("06-20 07:00", june, "a", "y", long=4),
        close("06-20", "8.10"),
        config="[defaults]\nsplit_multiplies_positions = true",
    )
    assert cash(outputs) == {"a": 120, "b": -200, "y": 80}
    assert outputs.fields("delivery", "account shares") == [("a", 1200), ("b", -2000), ("y", 800)]
    assert outputs.of("position_report", reason="adjustment", account="y")[0]["adjusted"] == {
        "old_symbol": june,
        "old_size": "100",
        "size": "100",
        "old_long": 4,
        "old_short": 0,
        "old_price": "16.00",
        "price": "8.0000",
    }


OPTIONS = [
    feed.series("06-02 19:00", "call", "09-19", "15"),
    trade("06-03 10:00", CALL, "1.00", 10, "o", buyer="a", seller="b"),
    feed.instruct("06-03 12:00", "a", CALL, quantity=8),
    clock("06-03 15:20"),
]


@pytest.mark.parametrize(
    ("records", "code", "reason"),
    [
        (
            [transfer("06-03 12:00", SP, "a", "y", long=11)],
            "exceeds_position",
            "11 long contracts at 12:00:00, from an account that then holds 10",
        ),
        ([transfer("06-03 12:00", SP, "a", "y", short=1)], "exceeds_position", "that then holds 0"),
        ([MOVED, transfer("06-03 11:00", SP, "a", "z", long=7, transfer_id="m2")], "exceeds_position", "'m1' moves 4"),
        ([BOUGHT, PART, allocation("06-03 12:00", SP, "7", "z", allocation_id="g2")], "exceeds_position", "has 6 left"),
        ([BOUGHT, PART, PART | {"account": "z"}], "id_reused", "other contents"),
        ([transfer("06-03 12:00", SP, "a", "a", long=1)], "invalid_field", "two different accounts"),
        ([MOVED, MOVED | {"cancelled": True}, transfer("06-03 13:00", SP, "a", "y", long=4)], "id_reused", "cancelled"),
        ([PART], "unknown_trade", "no trade '7'"),
        ([*OPTIONS, transfer("06-03 15:00", CALL, "a", "y", long=3)], "already_exercised", "exercised or assigned"),
        ([*OPTIONS, transfer("06-03 15:00", CALL, "b", "y", short=3)], "already_exercised", "exercised or assigned"),
        ([*OPTIONS, transfer("06-03 15:30", CALL, "a", "y", long=3)], "exceeds_position", "after the day's exercise"),
        ([*OPTIONS, allocation("06-03 15:30", CALL, "o", "y", quantity=3)], "already_exercised", "never taken back"),
        ([correction("06-03 12:00", SP, "a", "b", "0.001")], "invalid_field", "whole centavos"),
        ([correction("06-03 12:00", CALL, "a", "b", "1")], "invalid_field", "is premium"),
        ([correction("06-03 12:00", "AXL MR25", "a", "b", "1")], "not_listed", "`expiry` names one"),
    ],
)
def test_what_cannot_be_moved_is_rejected_with_the_reason_and_changes_nothing(records, code, reason):
    outputs = run(*HELD, *records, *FINAL)
    (reject,) = outputs.of("reject")
    assert reject["code"] == code and reason in reject["message"]
    without = run(*HELD, *records[:-1], *FINAL)
    assert (cash(outputs), held(outputs)) == (cash(without), held(without))


def test_past_revising_a_transfer_and_a_correction_do_what_the_allocation_would_have():
    mended = [transfer("06-04 16:00", SP, "x", "y", long=4), correction("06-04 16:00", SP, "x", "y", "200.00")]
    outputs = run(*HELD, BOUGHT, *FINAL, NEXT[0], PART, *mended, *mended, NEXT[1])
    assert outputs.rejects == ["too_late"] and "a `cash_correction`" in outputs.of("reject")[0]["message"]
    assert cash(outputs) == {"a": 1000, "b": -1500, "x": 300, "y": 200} and held(outputs, "06-04")["y"] == (4, 0)
    assert outputs.fields("cash_flow", "account cash date value_date reason", correction_id="c1") == [
        (name, each, "2025-06-04", "2025-06-05", "a wrong price") for name, each in (("x", "-200.00"), ("y", "200.00"))
    ]


def test_a_correction_follows_a_closure_and_a_member_that_is_named_later():
    closed = feed.message("session", "06-03 18:00", date="2025-06-04", closed=True)
    sent = correction("06-03 12:00", "AXL MR25", "x", "y", "9", expiry="2025-03-21", operator="ana")
    outputs = run(*START, sent, *FINAL, closed, account("06-03 19:00", "y", "M"))
    assert cash(outputs, "value_date", account="y") == {"2025-06-05": 9} and cash(outputs, "member", account="y") == {
        "M": 9
    }
    assert {each["operator"] for each in outputs.of("cash_flow")} == {"ana"}


@pytest.mark.parametrize(
    ("records", "code", "positions"),
    [
        (
            [BOUGHT, transfer("06-03 12:00", SP, "x", "y", long=4), feed.cancel("06-03 13:00", SP, "7")],
            "position_overdrawn",
            {"x": (0, 4), "y": (4, 0)},
        ),
        (
            [account("06-03 07:00", "x", "M", gross=True), BOUGHT | {"buyer_closes": True}],
            "position_overdrawn",
            {"x": (10, 0)},
        ),
        ([BOUGHT, PART, feed.cancel("06-03 13:00", SP, "7")], "allocation_affected", {}),
        ([PART | {"quantity": 11}, BOUGHT], "allocation_affected", {"x": (10, 0)}),
        ([PART | {"ts": feed.at("06-03 09:00").isoformat()}, BOUGHT], "allocation_affected", {"x": (10, 0)}),
    ],
)
def test_what_no_longer_fits_raises_an_alert(records, code, positions):
    outputs = run(*HELD, *records, *FINAL)
    assert alerts(outputs, code) == [code]
    assert {name: each for name, each in held(outputs).items() if name in "xy"} == positions


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(("closes", "left"), [(None, (300, 160)), (False, (300, 160)), (True, (260, 120))])
def test_a_gross_account_opens_unless_it_says_that_it_closes(closes, left, late):
    entry = account("06-02 18:30", "o", "M", gross=True)
    omnibus = feed.message("position", "06-02 19:00", account="o", symbol=SP, long=300, short=120)
    records = [omnibus, trade("06-03 10:00", SP, "16.50", 40, buyer="x", seller="o", seller_closes=closes), *FINAL]
    outputs = run(*START, *([*records, entry] if late else [entry, *records]), *NEXT)
    assert held(outputs)["o"] == held(outputs, "06-04")["o"] == left and cash(outputs)["o"] == 18_000 - 2000


def test_the_register_outranks_a_position_in_every_share():
    *before, amx, walmex = case("member-move-one-share")
    outputs = run(
        *before[:-1], account("06-03 07:00", "A", "M2"), position("06-03 08:00", "A", SP, 10, member="M3"), amx, walmex
    )
    assert cash(outputs, "member", account="A") == {"M2": -1000}


@pytest.mark.parametrize(
    ("named", "stamped", "arrives", "expected"),
    [
        (None, "06-03 18:00", "06-03 18:00", {"New": 1000}),
        ("Old", "06-03 16:00", "06-03 18:00", {"New": 1000}),
        ("Old", "06-03 16:00", "06-04 14:00", {"New": 1000}),
        ("Old", "06-03 18:00", "06-03 18:00", {"Old": 1000}),
        ("Old", "06-03 16:00", "06-04 15:30", {"Old": 1000}),
    ],
)
def test_a_days_money_is_the_members_at_its_final_run_or_the_first_to_be_named(named, stamped, arrives, expected):
    outputs = run(
        *START, position("06-02 19:00", "a", SP, 10, member=named), *FINAL, clock(arrives), account(stamped, "a", "New")
    )
    assert cash(outputs, "member", date="06-03") == expected
    assert [outputs.of("position_report", date="06-03")[-1]["member"]] == [*expected]
    late = {"06-04 14:00": ["cash_affected"], "06-04 15:30": ["account_affected"]}
    assert alerts(outputs, "cash_affected", "account_affected") == late.get(arrives, [])


@pytest.mark.parametrize(
    ("first", "arrives", "moves"),
    [(None, "14:00", True), ("Old", "14:00", True), ("Old", "16:00", False)],
)
def test_a_cash_correction_that_has_fallen_due_follows_the_register_as_the_days_other_cash_does(first, arrives, moves):
    fields = {"correction_id": "c", "symbol": SP, "kind": "variation", "payer": "p", "receiver": "n", "reason": "r"}
    records = [account("06-03 07:00", "n", first)] if first else []
    records += [feed.message("cash_correction", "06-03 10:00", cash="111", **fields), *FINAL, clock(f"06-04 {arrives}")]
    outputs = run(*START, *records, account("06-03 09:00", "n", "New"), account("06-03 09:01", "o", "New"), *NEXT)
    flows = [(each.get("member"), each["cash"], each["value_date"]) for each in outputs.of("cash_flow", account="n")]
    moved = [(first, "-111.00", "2025-06-05"), ("New", "111.00", "2025-06-05")]
    assert flows == [(first, "111.00", "2025-06-04"), *(moved if moves else [])]
    assert len(outputs.of("alert", code="cash_affected", account="n")) == moves


@pytest.mark.parametrize(
    ("arrives", "expected"),
    [("09:00", [("Old", "2025-06-04")]), ("14:00", [("Old", "2025-06-05")] * 2 + [("Old", "2025-06-06")])],
)
def test_a_late_cash_correction_goes_to_the_member_of_its_own_day_and_follows_a_closure(arrives, expected):
    members = account("06-03 07:00", "n", "Old"), *FINAL, account("06-04 08:00", "n", "New"), clock(f"06-04 {arrives}")
    closure = feed.message("session", "06-04 18:00", date="06-05", closed=True)
    outputs = run(*START, *members, feed.correction("06-03 10:00", SP, "p", "n", "77"), *NEXT, closure)
    assert outputs.fields("cash_flow", "member value_date", account="n") == expected
    assert cash(outputs, "member", account="n") == {"Old": 77}


def test_one_that_is_too_late_for_that_member_is_refused_until_it_has_the_present_time():
    members = account("06-03 07:00", "n", "Old"), *FINAL, account("06-04 08:00", "n", "New"), clock("06-04 16:00")
    outputs = run(*START, *members, *(feed.correction(ts, SP, "p", "n", "77") for ts in ("06-03 10:00", "06-04 16:00")))
    assert outputs.fields("reject", "code") == [("too_late",)] and cash(outputs, "member", account="n") == {"New": 77}


def test_a_mistaken_member_is_put_right_by_two_entries():
    entries = [("06-04 09:00", "Typo"), ("06-03 16:00", "M1"), ("06-04 09:05", "M1")]
    held = position("06-02 19:00", "a", SP, 10)
    outputs = run(*START, held, *FINAL, *(account(ts, "a", member) for ts, member in entries), *NEXT)
    assert [*cash(outputs, "member", account="a")] == ["M1"]


@pytest.mark.parametrize(("counts", "breaches"), [("both_sides", [("A", 20), ("B", 20)]), ("each_side", [])])
def test_a_term_says_whether_longs_and_shorts_count_together(counts, breaches):
    outputs = run(*case("limit-spread"), config=f'[defaults]\nlimit_counts = "{counts}"')
    assert sorted(outputs.fields("alert", "account contracts", code="position_limit")) == breaches


LIMIT = feed.message("position_limit", "06-03 07:00", contracts=100, **{"class": "AXL"})
SPREAD = [trade("06-03 10:00", SP, "16.00", each, buyer=name) for name, each in (("p", 50), ("q", 70))]
CLIENT = [account("06-03 07:10", name, "M", client="K") for name in "pq"]


@pytest.mark.parametrize("records", [[*CLIENT, *SPREAD], [*SPREAD, *CLIENT]])
def test_a_clients_accounts_share_one_limit_and_a_transfer_between_them_ends_no_breach(records):
    moved = transfer("06-04 09:00", SP, "q", "p", long=5)
    outputs = run(*START, LIMIT, *records, *FINAL, moved, account("06-04 10:00", "o", "M", client="K"), *NEXT)
    found = [
        (each["code"], each["client"], each["account"], each["contracts"])
        for each in outputs.of("alert")
        if "client" in each
    ]
    assert found == [("position_limit", "K", "q", 20), ("position_limit_close", "K", "q", 20)]


def test_a_hedge_of_any_of_a_clients_accounts_counts_and_a_breach_ends_when_they_part():
    hedge = feed.message("hedge_exemption", "06-03 16:00", account="p", contracts=20, accepted=True, **{"class": "AXL"})
    for remedy in (hedge, account("06-03 16:00", "q", "M")):
        outputs = run(*START, LIMIT, *CLIENT, *SPREAD, remedy, *FINAL, *NEXT)
        assert alerts(outputs, "position_limit", "position_limit_close") == ["position_limit"]


@pytest.mark.parametrize(("arrives", "raised"), [("15:24", []), ("15:26", [("a", "ana")])])
def test_an_instruction_that_comes_long_after_its_cut_off_counts_with_an_alert(arrives, raised):
    outputs = run(*START, *OPTIONS[:2], clock(f"06-03 {arrives}"), OPTIONS[2] | {"operator": "ana"})
    assert outputs.fields("alert", "account operator", code="late_instruction") == raised
    assert outputs.fields("exercise_notice", "quantity", account="a") == [(8,)]


@pytest.mark.parametrize(("price", "raised"), [("18.70", []), ("18.71", ["unusual_move"])])
def test_an_override_names_its_operator_and_one_far_from_the_computed_price_raises_an_alert(price, raised):
    override = feed.message(
        "price_override", "06-03 16:00", symbol=SP, date="2025-06-03", price=price, reason="r", operator="ana"
    )
    outputs = run(*START, FINAL[0], override)
    assert outputs.price(SP, "06-03")["inputs"]["operator"] == "ana" and alerts(outputs, "unusual_move") == raised


def test_who_sent_a_message_is_no_unknown_field_and_does_not_make_it_another():
    outputs = run(*({**each, "operator": name} for each in HELD for name in ("ana", "luis")))
    assert not alerts(outputs, "unknown_field") and outputs.counts.repeated == len(HELD) - 1


def test_a_busy_series_gives_each_accounts_trades_as_their_totals(monkeypatch):
    monkeypatch.setattr("cierre.engine.clearing.workings.SERIES_TRADES_MAX", 1)
    outputs = run(*START, BOUGHT, trade("06-03 11:00", SP, "16.60", 3, buyer="b", seller="x"), *FINAL)
    (flow,) = outputs.of("cash_flow", account="x")
    assert flow["workings"]["movements"] == [{"kind": "trades", "contracts": 7, "cost": "11520.00"}]
    assert flow["cash"] == "380.00"


def test_a_final_price_that_changes_no_cash_still_reaches_the_workings():
    """With no earlier price there is no variation."""
    june = "AXL JN25"
    outputs = run(position("06-20 08:00", "a", june, 2), close("06-20", "16.40", when="06-20 18:00"))
    assert [each["workings"].get("price") for each in outputs.of("position_report")] == [None, "16.40"]
    assert outputs.fields("delivery", "shares cash") == [(200, "-3280.00")] and not outputs.of("cash_flow")


def test_a_correction_must_say_which_series_a_symbol_that_has_just_passed_on_means():
    sent = correction("06-20 18:00", "AX 1600F", "a", "b", "5", kind="premium")
    records = [
        feed.curve("06-19"),
        close("06-19", "16.00"),
        close("06-20", "16.00"),
        sent,
        sent | {"expiry": "2025-06-20"},
    ]
    outputs = run(*records)
    assert outputs.rejects == ["not_listed"] and outputs.fields("cash_flow", "expiry") == [("2025-06-20",)] * 2


@pytest.mark.parametrize("entry_comes_first", [True, False])
def test_a_difference_in_a_delivery_that_was_made_goes_to_the_member_that_had_it(entry_comes_first):
    """Ten futures are delivered at 17.00 on the 23rd. Then it turns out that they were to be settled in cash."""
    held = [account("06-20 07:00", "a", "Old"), position("06-20 08:00", "a", "AXL JN25", 10)]
    order = feed.message("delivery_order", "06-23 12:00", underlying="AMX B", date="06-20", in_cash=True, reason="r")
    late = [account("06-20 16:00", "a", "New"), order]
    outputs = run(*held, feed.close("06-20", "17.00"), clock("06-23 14:00"), *late[:: 1 if entry_comes_first else -1])
    assert outputs.fields("delivery", "member shares", account="a") == [("Old", 1000), ("Old", -1000)]
