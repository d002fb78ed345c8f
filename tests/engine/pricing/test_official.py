"""Official prices: the start of a market that is already trading, and the check of one that Cierre has priced."""

from decimal import Decimal
from itertools import permutations

import pytest
import QuantLib as ql

from tests.rigs import feed
from tests.rigs.feed import close, official, position, run, series, trade

EVENING, SP, SEPTEMBER = "06-03 18:00", "AXL SP25", "09-19"
PREMIUMS = {"AX 1500I": "1.90", "AX 1550I": "1.55", "AX 1700I": "0.75", "AX 500I": "11.00", "AX 2500I": "0.00"}
FUTURE = [series(EVENING, "future", SEPTEMBER), official("06-03", SP, "16.31")]
OPTIONS = [
    *(series(EVENING, "call", SEPTEMBER, str(Decimal(symbol[3:-1]) / 100)) for symbol in PREMIUMS),
    *(official("06-03", symbol, premium) for symbol, premium in PREMIUMS.items()),
]
YESTERDAY = [feed.curve("06-03", [1, "0"]), close("06-03", "16.00")]
TODAY = [feed.curve("06-04", [1, "0"]), trade("06-04 14:57", SP, "16.50"), close("06-04", "16.40")]
LACKS = ("input_missing", "no_price")


def held(when, symbol=SP):
    return [position(when, "a", symbol, 1000), position(when, "b", symbol, -1000)]


def stamped(records, when):
    return [record | {"ts": feed.at(when).isoformat()} for record in records] if when else records


def black_scholes(spot, strike, days, volatility):
    """With no rate and no dividend, an American call is worth the European."""
    return ql.blackFormula(ql.Option.Call, strike, spot, volatility * (days / 365) ** 0.5)


@pytest.mark.parametrize("when", [None, "06-03 16:30", "06-03 21:00", "06-04 06:00"])
@pytest.mark.parametrize("order", [*permutations(range(3))])
def test_the_first_day_is_the_same_in_any_order_and_at_any_time(order, when):
    parts = [stamped(part, when) for part in (FUTURE + OPTIONS, YESTERDAY[:1], YESTERDAY[1:])]
    out = run(*(record for index in order for record in parts[index]), *held("06-04 07:00"), *TODAY)
    assert not out.rejects and not out.of("alert", code="official_price_differs")
    assert out.fields("cash_flow", "date cash", account="a") == [("2025-06-04", "19000.00")]
    today = out.of("settlement_price", date="06-04", status="final")
    assert len(today) == 4 + 40 + 3 and all(price["price"] for price in today)
    for symbol in ("AX 1500I", "AX 1550I", "AX 1700I"):
        price, strike = out.price(symbol, "06-04"), int(symbol[3:-1]) / 100
        volatility = (
            ql.blackFormulaImpliedStdDev(ql.Option.Call, strike, 16, float(PREMIUMS[symbol])) / (108 / 365) ** 0.5
        )
        assert abs(float(price["price"]) - black_scholes(16.4, strike, 107, volatility)) < 0.006
        assert (price["previous_price"], price["inputs"]["volatility_source"]) == (PREMIUMS[symbol], "previous_day")
        assert PREMIUMS[symbol] in price["inputs"]["note"]
    for symbol, neighbour in (("AX 500I", "AX 1500I"), ("AX 2500I", "AX 1700I")):  # They had no time value.
        inputs, beside = out.price(symbol, "06-04")["inputs"], out.price(neighbour, "06-04")["inputs"]
        assert (inputs["volatility_source"], inputs["volatility"]) == ("neighbours_by_strike", beside["volatility"])


def test_a_dividend_sent_after_the_board_counts_in_the_volatility_that_is_implied():
    dividend = feed.action("06-03 22:00", "cash_dividend", "07-11", amount="1.00")
    out = run(*OPTIONS, *YESTERDAY, dividend, TODAY[0], close("06-04", "16.00"))
    assert out.price("AX 1700I", "06-04")["price"] in ("0.74", "0.75")  # Only a day has passed.


def test_an_official_volatility_is_taken_as_it_is():
    out = run(OPTIONS[0], official("06-03", "AX 1500I", "1.90", volatility="0.42"), *TODAY)
    assert out.price("AX 1500I", "06-04")["inputs"]["volatility"] == "0.42"


def test_without_yesterdays_close_the_alert_says_what_a_premium_needs():
    out = run(*OPTIONS, *TODAY)
    assert "the close and curve of 2025-06-03" in out.of("alert", code="no_price", symbol="AX 1500I")[0]["message"]


@pytest.mark.parametrize("board_first", [True, False])
def test_going_live_on_the_eve_of_a_split(board_first):
    opening = FUTURE + OPTIONS + YESTERDAY if board_first else YESTERDAY + FUTURE + OPTIONS
    split = feed.action("06-03 19:00", "split", "06-04", new="2", old="1")
    out = run(*opening, split, *held("06-03 19:00"), TODAY[0], trade("06-04 14:57", SP, "8.25"), close("06-04", "8.00"))
    assert out.fields("adjustment", "old_price price", symbol=SP) == [("16.31", "8.1550")]
    assert out.total("cash_flow", "cash", account="a") == 19_000
    assert out.price("AX 850I-1", "06-04")["price"] in ("0.37", "0.38")  # Half of 0.75.


def test_a_dividend_announced_weeks_before_does_not_make_yesterday_cierres_own():
    dividend = feed.action("05-12 07:00", "cash_dividend", "07-11", amount="0.20")
    out = run(dividend, *YESTERDAY, *FUTURE, *held("06-04 07:00"), *TODAY)
    assert out.total("cash_flow", "cash", account="a") == 19_000


@pytest.mark.parametrize("board_first", [True, False])
@pytest.mark.parametrize("stated", ["06-03 19:00", "06-04 09:00"])
@pytest.mark.parametrize("sent", [None, "06-04 12:00", "06-04 16:00", "06-05 09:00"])
def test_positions_with_nothing_to_mark_from_raise_an_alert_and_are_paid_once_the_price_comes(
    board_first, stated, sent
):
    opening = OPTIONS + YESTERDAY if board_first else YESTERDAY + OPTIONS
    late = [official("06-03", SP, "16.31", when=sent)] if sent else []
    out = run(*opening, *feed.in_time_order([*held(stated), *held(stated, "AX 1500I"), *TODAY, *late]))
    (alert,) = out.of("alert", code="no_previous_price")
    assert (alert["symbol"], alert["ts"][11:16]) == (SP, "07:30" if stated < "06-04" else "09:00")
    assert (out.total("cash_flow", "cash", account="a"), out.rejects) == (19_000 if sent else 0, [])


RUNNING = [
    feed.curve("06-02", [1, "0"]),
    feed.volatility("06-02 08:00", "0.3"),
    close("06-02", "15.90"),
    *held("06-03 07:00"),
]


@pytest.mark.parametrize("when", ["06-03 15:30", EVENING, "06-04 12:00"])
def test_official_prices_of_a_day_that_cierre_priced_are_compared_and_never_used(when):
    theirs = [
        official("06-03", *each, when=when) for each in ((SP, "16.02"), ("AXL DC25", "16.01"), ("AX 1500I", "3.00"))
    ]
    plain, out = (run(*feed.in_time_order([*RUNNING, *YESTERDAY, *extra, *TODAY])) for extra in ([], theirs))
    assert [output for output in out if output["type"] != "alert"] == [
        each for each in plain if each["type"] != "alert"
    ]
    alerts = out.of("alert", code="official_price_differs")
    assert [alert["symbol"] for alert in alerts] == [SP, "AX 1500I"]
    assert "is 16.02. Cierre's is 16.00, by the method `theoretical`" in alerts[0]["message"]


def test_the_gap_that_is_allowed_is_a_setting_and_a_revision_is_compared_too():
    records = [*RUNNING, *YESTERDAY, official("06-03", SP, "16.02")]
    assert not run(*records, config="[defaults]\nofficial_price_ticks = 2").of("alert")
    revised = run(*records[:-1], official("06-03", SP, "16.00"), close("06-03", "16.10", when="06-03 19:00"))
    assert len(revised.of("alert", code="official_price_differs")) == 1


def test_a_first_day_with_a_trade_is_cierres_own():
    out = run(YESTERDAY[0], trade("06-03 10:00", SP, "16.20"), YESTERDAY[1], *FUTURE, *held("06-04 07:00"), *TODAY)
    assert out.total("cash_flow", "cash", account="a") == 50_000 and out.of("alert", code="official_price_differs")


@pytest.mark.parametrize(
    ("close_comes", "expected"), [(False, ["41000.00", "19000.00"]), (True, ["41000.00", "-31000.00", "50000.00"])]
)
def test_a_day_that_cierre_could_not_price_loses_no_variation(close_comes, expected):
    late = [close("06-03", "16.00", when="06-03 20:00")] * close_comes
    out = run(*RUNNING, YESTERDAY[0], official("06-03", SP, "16.31"), *late, *TODAY)
    assert [flow["cash"] for flow in out.of("cash_flow", account="a")] == expected


def test_a_correction_needs_a_later_time():
    prices = [
        official("06-03", SP, price, when)
        for price, when in (("16.40", EVENING), ("16.30", "06-03 19:00"), ("9", "06-03 18:30"))
    ]
    out = run(*FUTURE, *prices, *held("06-04 07:00"), *TODAY)
    assert (out.rejects, out.total("cash_flow", "cash", account="a")) == (["invalid_price", "superseded"], 20_000)


@pytest.mark.parametrize(
    ("record", "code"),
    [
        (official("06-03", SP, "0"), "invalid_price"),
        (official("06-03", "AX 1500I", "-1"), "invalid_price"),
        (official("06-03", "AX 1500I", "1", volatility="30"), "invalid_volatility"),
        (official("06-03", "AX 1525I", "1"), "not_listed"),
        (official("06-03", "AX 1500I", "1", expiry="2026-09-18"), "not_listed"),
        (official("06-03", SP, "16", size="105"), "not_listed"),
        (official("06-04", SP, "16", when="06-04 12:00"), "too_early"),
        (official("06-01", SP, "16", when=EVENING), "not_business_day"),
        (official("05-29", SP, "16", when=EVENING), "too_late"),
        (official("06-03", SP, "16", when="06-04 16:00"), "too_late"),
    ],
)
def test_an_official_price_that_cannot_be_used_is_rejected(record, code):
    assert run(*RUNNING, *YESTERDAY, record).rejects == [code]


@pytest.mark.parametrize("board_first", [True, False])
@pytest.mark.parametrize("positions_first", [True, False])
def test_the_price_of_a_row_that_was_rejected_counts_for_nothing(board_first, positions_first):
    rows = (("102", "16.31"), ("100", "16.40"))
    board = [series(EVENING, "future", SEPTEMBER, size=size) for size, _ in rows]
    board += [official("06-03", SP, price, expiry=SEPTEMBER, size=size) for size, price in reversed(rows)]
    opening = board + YESTERDAY if board_first else YESTERDAY + board
    out = run(*(held("06-03 07:00") + opening if positions_first else opening + held("06-04 07:00")), *TODAY)
    assert (out.rejects, out.total("cash_flow", "cash", account="a")) == (["invalid_series"] * 2, 19_380)


def test_a_future_on_the_board_with_no_price_is_not_marked_from_a_theoretical_one():
    out = run(*YESTERDAY, FUTURE[0], *held("06-04 07:00"), *TODAY)
    assert out.of("alert", code="no_previous_price") and not out.of("cash_flow")


def test_positions_that_come_with_a_board_before_the_final_run_raise_nothing_for_that_day():
    out = run(*YESTERDAY, *stamped(FUTURE, "06-03 15:30"), *held("06-03 16:00"), *TODAY)
    assert not out.of("alert", code="no_previous_price") and out.total("cash_flow", "cash", account="a") == 19_000


@pytest.mark.parametrize("board_first", [True, False])
@pytest.mark.parametrize("when", [EVENING, "06-04 09:00"])
def test_an_implausible_official_price_raises_an_alert(board_first, when):
    board = [FUTURE[0], OPTIONS[0], official("06-03", "AX 1500I", "99")]
    typo = official("06-03", SP, "163.10", when)
    out = run(*(board + YESTERDAY if board_first else YESTERDAY + board), typo, *TODAY)
    raised = [(alert["code"], alert["symbol"]) for alert in out.of("alert") if alert["code"] not in LACKS]
    assert raised == [("unusual_move", SP), ("no_implied_volatility", "AX 1500I")]


@pytest.mark.parametrize("when", ["06-03 18:30", "06-03 20:00"])
def test_a_session_on_the_evening_of_a_takeover_does_not_run_that_day(when):
    other = feed.message("session", when, date="12-24", close="13:00")
    out = run(*FUTURE, *YESTERDAY, other, *held("06-03 21:00"), *TODAY)
    assert (out.total("cash_flow", "cash", account="a"), out.of("settlement_price", date="06-03")) == (19_000, [])


@pytest.mark.parametrize(
    "other", [trade("06-03 14:58", "AXL DC25", "16.50"), official("06-02", "AXL DC25", "16.00", when=EVENING)]
)
def test_no_record_of_another_series_undoes_an_official_price(other):
    out = run(*YESTERDAY, *FUTURE, *held("06-03 19:00"), other, *TODAY)
    assert out.total("cash_flow", "cash", account="a") == 19_000


@pytest.mark.parametrize("traded", [False, True])
def test_a_future_that_is_withdrawn_and_stated_with_another_size_is_marked_from_its_official_price(traded):
    flat = [trade("06-03 10:00", SP, "16.00", buyer=one, seller=other) for one, other in ("cd", "dc")] * traded
    restated = [
        series("06-03 19:00", "future", SEPTEMBER, withdrawn=True),
        series("06-03 19:01", "future", SEPTEMBER, size="102"),
    ]
    price = official("06-03", SP, "16.31", when="06-04 08:00")
    out = run(YESTERDAY[0], *flat, YESTERDAY[1], *restated, *held("06-04 07:00"), price, *TODAY)
    assert (out.total("cash_flow", "cash", account="a"), out.rejects) == (19_380, [])
