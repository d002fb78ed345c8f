"""A late fact about the calendar ends as a punctual one would, or says what it could not change."""

from collections import Counter
from decimal import Decimal

import pytest

from cierre import CierreError
from tests.rigs import feed
from tests.rigs.feed import cancel, clock, close, instruct, message, position, quote, run, trade

JUNE, SP, CALL = "AXL JN25", "AXL SP25", "AX 1500I"
BEFORE = [
    feed.curve("06-17", [1, "0"]),
    feed.volatility("06-17 08:00", "0.3"),
    close("06-17", "16.00"),
    close("06-17", "60.00", "WALMEX *"),
    *(
        position("06-18 07:00", name, symbol, held)
        for symbol in (JUNE, SP, CALL, "WAL JN25")
        for name, held in (("a", 10), ("b", -10))
    ),
    close("06-18", "16.00"),
    close("06-18", "60.00", "WALMEX *"),
]
QUICK = "[defaults]\ntree_steps = 10"


def session(when, date, **change):
    return message("session", when, date=date, **change)


def closes(*days):
    shares = (("AMX B", 16), ("WALMEX *", 60))
    return [close(f"06-{day}", f"{price}.{day}", name, f"06-{day} 16:30") for day in days for name, price in shares]


def arriving(record, when, *others):
    """The records in time order, but for one that arrives at `when`."""
    ordered = feed.in_time_order([*BEFORE, *others, marker := clock(when)])
    place = ordered.index(marker) + 1
    return run(*ordered[:place], record, *ordered[place:], config=QUICK)


def money(out):
    net = Counter()
    for each in out.of("cash_flow") + out.of("delivery"):
        key = each["symbol"], each["date"], each["account"], each.get("value_date") or each["delivery_date"]
        net[*key, "cash"] += Decimal(each["cash"])
        net[*key, "shares"] += each.get("shares", 0)
    return {key: amount for key, amount in net.items() if amount}


def alerts(out, code="session_affected"):
    return out.fields("alert", "underlying message", code=code)


@pytest.mark.parametrize("when", ["07:30:01", "13:30", "15:00"])
@pytest.mark.parametrize("day", [19, 20, 23])
def test_a_closure_of_a_day_on_which_nothing_has_happened_is_as_if_on_time(day, when):
    closure = session(f"06-{day} 07:00", f"06-{day}", closed=True)
    rest = closes(*(each for each in (19, 20, 23, 24, 25) if each != day))
    late, punctual = (arriving(closure, f"06-{day} {time}", *rest) for time in (when, "07:00"))
    assert money(late) == money(punctual) != {} and not late.rejects
    warnings = {"must be taken off" in message for _, message in alerts(late)}
    assert warnings == ({True} if day > 19 and when > "13:00" else set())  # Nothing is due on the 19th.


@pytest.mark.parametrize(
    "happened",
    [
        trade("06-20 07:31", SP, "16.00"),
        feed.action("06-19 18:00", "split", "06-20", new=11, old=10),
    ],
)
def test_a_share_whose_day_has_begun_keeps_it_and_says_so_and_expires_with_the_rest(happened):
    out = arriving(
        session("06-20 07:00", "06-20", closed=True), "06-20 08:00", happened, *closes(19, 23), *closes(20)[:1]
    )
    ((share, text),) = alerts(out)
    assert share == "AMX B" and "2025-06-20" in text and "needs its close" in text
    assert out.fields("delivery", "symbol date", account="a") == [(JUNE, "2025-06-23"), ("WAL JN25", "2025-06-23")]
    assert (out.price(SP, "06-20")["status"], out.of("settlement_price", underlying="WALMEX *", date="06-20")) == (
        "final",
        [],
    )


@pytest.mark.parametrize(
    ("change", "when"),
    [
        (session("06-19 07:00", "06-19", closed=True), "06-19 15:30"),
        (session("06-19 07:00", "06-19", closed=True), "06-24 10:00"),
        (session("06-19 07:00", "06-19", close="16:00"), "06-19 17:30"),
        (session("06-21 07:00", "06-21", closed=False), "06-22 10:00"),
        (session("06-19 16:50", "06-20", closed=True), "06-19 17:10"),  # June would have expired on the 19th.
        (session("06-19 10:00", "06-19", until="06-20", closed=True), "06-19 10:00"),
    ],
)
def test_every_share_says_what_a_session_came_too_late_for(change, when):
    out = arriving(change, when, *closes(19, 23))
    assert sorted(share for share, _ in alerts(out)) == ["AMX B", "WALMEX *"]


@pytest.mark.parametrize("when", ["15:00:01", "15:12", "15:20"])
@pytest.mark.parametrize("hour", ["14:30", "16:00"])
def test_a_close_that_moves_after_it_has_passed_is_as_if_on_time(hour, when):
    day = [trade("06-19 14:28", SP, "16.10", 3, buyer="a", seller="b"), *closes(19, 20)]
    if hour == "16:00":
        day += [
            trade("06-19 14:58", SP, "16.20", 2, buyer="a", seller="b"),
            quote("06-19 15:00:00.5", "WAL JN25", "61.00", 1, "61.00", 1),
            trade("06-19 15:58", SP, "16.70", buyer="b", seller="a"),
            instruct("06-19 16:10", "a", CALL, quantity=4),
        ]
    late, punctual = (
        arriving(session("06-19 07:00", "06-19", close=hour), f"06-19 {each}", *day) for each in (when, "07:00")
    )
    assert money(late) == money(punctual) and not alerts(late) and not late.rejects
    prices = [late.price(symbol, "06-19")["price"] for symbol in (SP, "WAL JN25")]
    assert prices == (["16.70", "61.00"] if hour == "16:00" else ["16.10", "60.19"])


def test_hours_stand_once_an_exercise_has_been_published():
    out = arriving(session("06-19 07:00", "06-19", close="16:00"), "06-19 15:20", instruct("06-19 10:00", "a", CALL))
    assert [share for share, _ in alerts(out)] == ["AMX B"]


def test_trades_outside_the_new_hours_are_named_and_cancelling_them_ends_as_on_time():
    change = session("06-19 07:00", "06-19", open="09:00", close="13:00")
    made = [trade(f"06-19 {time}", SP, "16.50", 1, time, buyer="a", seller="b") for time in ("08:00", "12:58", "13:02")]
    cancelled = [cancel("06-19 14:00", SP, name) for name in ("08:00", "13:02")]
    late = arriving(change, "06-19 13:05", *made, *cancelled, *closes(19, 20))
    assert alerts(late)[0][1].endswith("'08:00' of AXL SP25, '13:02' of AXL SP25.")
    assert money(late) == money(arriving(change, "06-19 07:00", *made, *closes(19, 20)))


def test_an_instruction_that_its_cut_off_has_overtaken_is_named_and_can_be_cancelled():
    given = [
        instruct("06-19 13:30", "a", CALL, instruction_id="i"),
        instruct("06-20 08:00", "a", CALL, "cancel", None, "i"),
    ]
    out = arriving(session("06-19 07:00", "06-19", close="13:00"), "06-19 13:40", *given, *closes(19, 20))
    assert "stays pending" in alerts(out, "exercise_affected")[0][1] and not out.of("exercise_notice")


def test_an_override_lapses_if_the_session_turns_out_to_go_on():
    override = message("price_override", "06-19 15:05", symbol=SP, date="06-19", price="16.40", reason="")
    out = arriving(session("06-19 07:00", "06-19", close="16:00"), "06-19 15:10", override, *closes(19))
    assert out.price(SP, "06-19")["price"] == "16.19" and alerts(out, "price_affected")


def test_a_cancellation_that_waited_on_a_day_that_is_then_closed_cancels_nothing_of_the_next():
    made = [cancel("06-19 07:40", SP, "1"), trade("06-20 14:58", SP, "16.50", 1, "1")]
    out = arriving(session("06-19 07:00", "06-19", closed=True), "06-19 08:00", *made)
    assert (out.price(SP, "06-20")["price"], out.rejects) == ("16.50", ["unknown_trade"])


@pytest.mark.parametrize(
    "record",
    [
        feed.curve("06-19", [1, "0.2"]),
        feed.action("06-19 07:00", "cash_dividend", "07-11", amount="1"),
        message("trading_status", "06-19 07:00", underlying="AMX B", status="suspended"),
    ],
)
def test_a_record_that_comes_too_late_for_its_days_prices_is_noted(record):
    in_time, late = (arriving(record, when, *closes(19, 20)) for when in ("06-20 14:00", "06-20 15:30"))
    assert alerts(late, "past_revising") and not alerts(in_time, "past_revising")


def test_configured_sessions_may_not_close_a_day_before_it_opens():
    sessions = '[[sessions]]\ndate = 2025-06-03\nuntil = 2025-06-05\nopen = "14:00"\n'
    sessions += '[[sessions]]\ndate = 2025-06-02\nuntil = 2025-06-04\nclose = "13:00"\n'
    sessions += '[[sessions]]\ndate = 2025-06-03\nclose = "15:00"\n'
    with pytest.raises(CierreError, match="2025-06-04 would close before it opens"):
        run(clock("06-02 07:00"), config=sessions)


@pytest.mark.parametrize(
    ("day", "symbol", "given", "fate"),
    [
        ("06-19", CALL, [("10:00", "exercise"), ("14:30", "cancel")], "has been carried out"),
        ("06-20", "AX 1500F", [("15:10", "do_not_exercise")], "It counts"),
    ],
)
def test_any_instruction_that_its_cut_off_has_overtaken_is_named(day, symbol, given, fate):
    sent = [instruct(f"{day} {time}", "a", symbol, action, None, "i") for time, action in given]
    held = [position("06-18 08:00", "a", symbol, 10), position("06-18 08:00", "b", symbol, -10)]
    out = arriving(session(f"{day} 07:00", day, close="14:00"), f"{day} 15:12", *held, *sent, *closes(19, 20))
    assert [fate in text for _, text in alerts(out, "exercise_affected")] == [True]


def test_an_order_does_not_follow_an_expiry_that_only_passed_through_its_date():
    order = message("delivery_order", "06-19 09:00", underlying="AMX B", date="06-19", reason="", in_cash=True)
    closure = session("06-19 10:00", "06-20", closed=True)
    out = arriving(session("06-19 10:05", "06-20", closed=False), "06-19 10:05", order, closure, *closes(19, 20))
    assert out.fields("delivery", "date shares", symbol=JUNE, account="a") == [("2025-06-20", 1000)]


@pytest.mark.parametrize(
    ("change", "when", "overtaken", "what"),
    [
        (
            session("06-19 10:00", "06-20", closed=True),
            "06-19 11:00",
            [message("delivery_order", "06-19 10:02", underlying="AMX B", date="06-19", reason="", in_cash=True)],
            "delivery orders",
        ),
        (
            session("06-19 05:00", "06-19", open="06:00"),
            "06-19 07:10",
            [trade("06-18 10:00", SP, "16.00", 1, "1"), cancel("06-19 07:00", SP, "1")],
            "cancellations that were taken to be of 2025-06-18",
        ),
        (
            session("06-19 07:01", "06-19", close="15:00"),
            "06-19 18:00",
            [session("06-19 07:00", "06-19", close="20:00")],
            "stated for 2025-06-19 since 17:00",
        ),
        (session("06-21 07:00", "06-21", closed=False), "06-21 13:30", [], "due dates that left out 2025-06-21"),
    ],
)
def test_what_was_read_by_the_old_calendar_is_named(change, when, overtaken, what):
    assert what in dict(alerts(arriving(change, when, *overtaken)))["AMX B"]


@pytest.mark.parametrize(
    ("older", "newer"),
    [
        (session("06-19 13:00", "06-20", closed=True), session("06-19 18:00", "06-20", closed=True)),
        (session("06-19 10:00", "06-20", closed=True), session("06-19 18:00", "06-20", closed=False)),
        (session("06-19 09:00", "06-19", close="14:00"), session("06-19 14:30", "06-19", close="15:00")),
    ],
)
def test_a_session_that_a_newer_one_has_overtaken_says_so(older, newer):
    out = arriving(older, "06-19 19:00", newer, *closes(19))
    assert {share for share, _ in alerts(out)} == {"AMX B", "WALMEX *"}


@pytest.mark.parametrize(
    ("changes", "expiry"),
    [
        ([session("06-19 17:30", "06-20", closed=True)], "2025-06-23"),
        ([session("06-19 10:00", "06-20", closed=True), session("06-19 18:00", "06-20", closed=False)], "2025-06-19"),
    ],
)
def test_a_share_that_starts_after_a_session_has_come_expires_with_the_rest(changes, expiry):
    made = trade("06-19 10:00", JUNE, "16.00", buyer="a", seller="b")
    for sent in ([made, *changes], [*changes, made]):
        out = run(*sent, *closes(19), *closes(23), config=QUICK)
        assert out.fields("delivery", "date", account="a") == [(expiry,)]


def test_a_takeover_on_the_eve_of_an_expiry_that_a_closure_has_put_off():
    board = [feed.series("06-19 18:00", "future", "06-23"), feed.official("06-19", JUNE, "16.00")]
    held = [position("06-19 19:00", "a", JUNE, 10), position("06-19 19:00", "b", JUNE, -10)]
    out = run(session("06-19 17:30", "06-20", closed=True), *board, *held, close("06-23", "16.50"), config=QUICK)
    assert (out.total("cash_flow", "cash", account="a"), out.total("delivery", "shares", account="a")) == (500, 1000)
