"""The exchange's own listing: series that it states, has adjusted, or withdraws."""

import pytest

from tests.rigs import feed
from tests.rigs.feed import close, official, position, run, series, trade

EVENING, SP, SEPTEMBER = "06-03 18:00", "AXL SP25", "09-19"
START = [feed.curve("06-02"), feed.volatility("06-02 08:00", "0.3"), close("06-02", "16.00"), close("06-03", "16.00")]
CALL = "AX 1600I"


def withdrawal(when, kind="call", strike="16.00"):
    return series(when, kind, SEPTEMBER, strike if kind != "future" else None, withdrawn=True)


def priced(out, date):
    return {price["symbol"] for price in out.of("settlement_price", date=date)}


@pytest.mark.parametrize(
    ("when", "first_day"),
    [("06-03 06:00", "06-03"), ("06-03 12:00", "06-03"), ("06-03 16:00", "06-04"), (EVENING, "06-04")],
)
def test_a_strike_off_the_grid_trades_from_the_session_in_progress_or_the_next(when, first_day):
    out = run(*feed.in_time_order([*START, series(when, "call", SEPTEMBER, "16.25"), close("06-04", "16.00")]))
    assert out.fields("listing", "first_day reason size", symbol="AX 1625I") == [
        (f"2025-{first_day}", "exchange", "100")
    ]
    assert ("AX 1625I" in priced(out, "06-03"), "AX 1625I" in priced(out, "06-04")) == (first_day == "06-03", True)
    assert not out.of("listing", symbol="AX 1625U") and not out.rejects


def test_a_board_loaded_again_and_again_changes_nothing_even_on_an_expiry_day():
    def board(date):
        rows = [("future", "06-20", None), ("future", SEPTEMBER, None), ("call", "06-20", "16"), ("put", "12-19", "15")]
        return [series(f"{date} 18:00", *row) for row in rows]

    days = [feed.curve("06-18"), feed.volatility("06-18 08:00", "0.3"), trade("06-18 10:00", SP, "16.00")]
    days += [close(date, "16.00") for date in ("06-18", "06-19", "06-20", "06-23")]
    loaded = feed.in_time_order([*days, *board("06-18"), *board("06-19"), *board("06-19"), *board("06-20")])
    assert run(*loaded) == run(*days)


@pytest.mark.parametrize("board_first", [True, False])
def test_series_adjusted_before_cierre_came_keep_the_exchanges_symbols_and_sizes(board_first):
    board = [
        series(EVENING, "future", SEPTEMBER, size="102.5"),
        series(EVENING, "call", SEPTEMBER, "15.61", size="102.5", symbol=CALL),
        official("06-03", SP, "16.30"),
    ]
    others = [feed.curve("06-03"), close("06-03", "16.00")]
    held = [
        position("06-03 19:00", name, symbol, 2 * side) for symbol in (SP, CALL) for name, side in (("a", 1), ("b", -1))
    ]
    today = [
        feed.volatility("06-04 08:00", "0.3"),
        feed.instruct("06-04 09:00", "a", CALL),
        trade("06-04 14:57", SP, "16.50"),
    ]
    out = run(*(board + others if board_first else others + board), *held, *today, close("06-04", "16.40"))
    assert not out.rejects
    assert out.total("cash_flow", "cash", account="a") == 41  # 2 x 102.5 x 0.20
    # 2 x 102.5 shares at 15.61, with each contract's half share paid at the close of 16.40.
    assert out.fields("delivery", "shares cash", account="a") == [(204, "-3183.65")]
    standard = out.price(f"{CALL}-1", "06-04")
    assert (standard["strike"], standard["size"], out.price(CALL, "06-04")["strike"]) == ("16.00", "100", "15.61")


def test_a_board_that_has_cierres_adjusted_series_under_another_symbol_is_matched_by_its_terms():
    split = feed.action("06-03 16:00", "split", "06-04", new="5", old="4")
    terms = {"size": "125", "strike": "12.80"}
    evening = [
        series("06-04 18:00", "call", SEPTEMBER, symbol="AX 1600I-7", **terms),
        official("06-04", "AX 1600I-7", "9.99", expiry=SEPTEMBER, **terms),
    ]
    out = run(*START, split, close("06-04", "12.80"), *evening)
    assert not out.of("listing", reason="exchange") and not out.rejects
    assert out.fields("alert", "symbol", code="official_price_differs") == [("AX 1280I-1",)]


def test_a_board_from_before_an_adjustment_lists_nothing_after_it():
    split = feed.action("06-03 16:00", "split", "06-04", new="2", old="1")
    late = [series(EVENING, "call", SEPTEMBER, strike) for strike in ("16.00", "16.25")]
    out = run(*START, split, feed.clock("06-04 08:00"), *late)
    assert (out.of("listing", reason="exchange"), out.rejects) == ([], ["superseded"])


@pytest.mark.parametrize(
    ("rows", "why"),
    [
        ([{"size": "100"}, {"size": "105", "symbol": "AX 1625I"}], "has a size of 100, and cannot also have 105"),
        ([{"kind": "future", "strike": None, "size": size} for size in ("105", "100")], "a size of 105, and cannot"),
        ([{}, {"expiry": "2026-09-18", "symbol": "AX 1625I"}], "is another series, with an expiry of 2025-09-19"),
        ([{"expiry": "05-16"}], "is in the past"),
        ([{"expiry": "09-20"}], "is not a business day"),
        ([{"expiry": "2031-09-19"}], "more than five years"),
        ([{"symbol": "AX 1625U"}], "does not fit this series, which is AX 1625I"),
        ([{"symbol": "AX 1700I"}], "does not fit this series"),
        ([{"symbol": "AA 1625I-1", "size": "105"}], "does not fit this series"),
        ([{"symbol": "=cmd()", "size": "105"}], "does not fit this series"),
        ([{"kind": "future"}], "a future has no `strike`"),
        ([{"strike": None}], "needs a `strike`"),
        ([{"size": "0"}], "above zero"),
        ([{"size": "NaN"}], "finite"),
        ([{"strike": "16.255"}], "not a multiple"),
        ([{"strike": "1000"}], "over five digits"),
        ([{"underlying": "WALMEX *"}], "has no option class"),
    ],
)
def test_a_row_that_contradicts_the_board_or_the_terms_is_rejected_alone(rows, why):
    stated = [series(EVENING, **{"kind": "call", "expiry": SEPTEMBER, "strike": "16.25"} | row) for row in rows]
    out = run(*START, *stated, series(EVENING, "put", SEPTEMBER, "16.25"))
    (reject,) = out.of("reject")
    assert why in reject["message"] and reject["record"] == feed.line(stated[-1]).decode()
    assert out.of("listing", symbol="AX 1625U")


@pytest.mark.parametrize("kind", ["call", "future"])
@pytest.mark.parametrize(
    ("when", "last_day"), [("06-04 10:00", "06-03"), ("06-04 16:00", "06-04"), ("06-04 18:00", "06-04")]
)
def test_a_withdrawn_series_is_not_priced_traded_or_listed_again(kind, when, last_day):
    symbol, dates = CALL if kind == "call" else SP, ("06-03", "06-04", "06-05", "06-06")
    later = [*(close(date, "16.00") for date in dates[1:]), trade("06-05 10:00", symbol, "1.00")]
    out = run(*feed.in_time_order([*START, withdrawal(when, kind), withdrawal("06-05 18:00", kind), *later]))
    assert out.fields("series_status", "symbol status reason") == [(symbol, "expired", "withdrawn")]
    assert [date for date in dates if symbol in priced(out, date)][-1] == last_day
    assert (len(out.of("listing", symbol=symbol)), out.rejects) == (1, ["not_listed"])


def test_a_series_withdrawn_after_it_has_traded_gets_that_days_price_and_no_more_trades():
    trades = [trade(f"06-04 {time}", SP, "16.50") for time in ("14:55", "14:56", "14:58", "14:59")]
    out = run(*START, *trades[:2], withdrawal("06-04 14:57", "future"), *trades[2:], close("06-05", "16.00"))
    assert (out.price(SP, "06-04")["inputs"]["volume"], out.rejects) == (2, ["not_listed"] * 2)
    assert SP not in priced(out, "06-05")


@pytest.mark.parametrize(
    "holding", [position("06-03 10:00", "a", SP, 1), trade("06-04 09:00", SP, "16.00", buyer="a", seller="b")]
)
def test_a_series_that_is_held_cannot_be_withdrawn(holding):
    out = run(*feed.in_time_order([*START, holding, withdrawal("06-04 10:00", "future"), close("06-04", "16.00")]))
    assert out.rejects == ["series_held"] and SP in priced(out, "06-04")


def test_a_late_trade_in_a_withdrawn_series_counts_once_the_series_is_stated_again():
    late = trade("06-03 12:00", SP, "16.00", 3, buyer="a", seller="b")
    again = series("06-04 09:00", "future", SEPTEMBER)
    out = run(
        *START,
        withdrawal(EVENING, "future"),
        late,
        again,
        late,
        trade("06-04 14:57", SP, "16.50"),
        close("06-04", "16"),
    )
    assert out.rejects == ["not_listed"] and out.total("cash_flow", "cash", account="a") == 150


def test_the_newer_of_a_statement_and_a_withdrawal_stands_whichever_comes_first():
    stated, withdrawn = series("06-03 18:00", "call", SEPTEMBER, "16.25"), withdrawal("06-03 19:00", strike="16.25")
    for order in ([stated, withdrawn], [withdrawn, stated]):
        assert "AX 1625I" not in priced(run(*START, *order, close("06-04", "16.00")), "06-04")
    stated["ts"] = feed.at("06-03 20:00").isoformat()
    for order in ([stated, withdrawn], [withdrawn, stated]):
        assert "AX 1625I" in priced(run(*START, *order, close("06-04", "16.00")), "06-04")


def test_a_corrected_close_does_not_cancel_a_strike_that_the_exchange_has():
    stated = series(EVENING, "call", SEPTEMBER, "19.00")
    out = run(*START[:3], close("06-03", "17.40"), stated, close("06-03", "16.00", when="06-03 19:00"))
    cancelled = {status["symbol"] for status in out.of("series_status", reason="listing_cancelled")}
    assert "AX 1900U" in cancelled and "AX 1900I" not in cancelled


def test_with_lists_series_off_cierre_only_says_what_the_terms_call_for():
    expiries = ("06-20", SEPTEMBER, "12-19", "2026-03-20")
    board = [series(EVENING, "future", expiry) for expiry in expiries[:3]]
    board += [
        series(EVENING, "call", each, str(strike)) for each in expiries for strike in range(14, 18 + (each != "12-19"))
    ]
    records = [feed.curve("06-03"), close("06-03", "16.60"), *board, feed.clock("06-04 08:00")]
    out = run(*records, config="[defaults]\nlists_series = false", until="06-04 08:00")
    assert {listing["reason"] for listing in out.of("listing")} == {"exchange"} and len(out.of("listing")) == len(board)
    missing = [(alert["class"], alert["message"]) for alert in out.of("alert", code="series_missing", date="06-04")]
    assert [code for code, _ in missing] == ["AX", "AXL"]
    assert "2025-12-19 the terms call for the strikes 18.00, 19.00" in missing[0][1] and "AXL MR26" in missing[1][1]


@pytest.mark.parametrize(("size", "rejects"), [(None, []), ("101.9108", []), ("102", ["invalid_series"])])
def test_an_adjusted_series_is_known_again_with_no_size_or_a_rounded_one(size, rejects):
    dividend = feed.action("06-03 16:00", "special_dividend", "06-04", amount="0.30")  # R is 15.70 / 16.
    out = run(*START, dividend, close("06-04", "15.70"), series("06-04 18:00", "call", SEPTEMBER, "15.70", size=size))
    assert (out.of("listing", reason="exchange"), out.rejects) == ([], rejects)


def test_an_expiry_a_day_off_is_listed_with_an_alert():
    out = run(*START, series(EVENING, "future", "09-18"))
    assert out.fields("listing", "symbol", reason="exchange") == [("AXL SP25-1",)] and out.of(
        "alert", code="unusual_expiry"
    )
