"""What a desk is told before the final run: the alert on missing inputs, and how each share stands."""

import math

import pytest

from cierre import Replay, load_config
from cierre.codes import Urgency
from cierre.engine import views
from cierre.engine.engine import Engine
from cierre.intake.batch import Batch
from tests.rigs import feed, histories
from tests.rigs.feed import clock, close, curve, message, position, run, trade, volatility
from tests.rigs.sizes import size

SP, CALL, DAY = "AXL SP25", "AX 1600I", "06-04"
#: AMX B starts with options listed around 16.00, and nothing of the day itself.
START = close("06-03", "16.00", when="06-04 07:00")
INPUTS = {"close": close(DAY, "16.10"), "curve": curve(DAY), "volatility": volatility("06-04 07:05", "0.3")}
NAMED = {"close": "the close of 2025-06-04", "curve": "a rate curve", "volatility": "a volatility"}


def day_without(*lacking):
    return feed.in_time_order([START, *(record for name, record in INPUTS.items() if name not in lacking)])


@pytest.fixture
def engine_after(tmp_path):
    def made(*records, until):
        list(replay := Replay(feed.write(tmp_path / "feed.jsonl", records), until=feed.at(until)))
        return replay.engines[0]

    return made


@pytest.fixture
def needs(engine_after):
    """The concerns that need a person, of AMX B and of no share."""

    def found(*records, until="06-04 16:30"):
        shares = engine_after(*records, until=until).underlyings
        concerns = [*views.standing(shares["AMX B"]).concerns, *views.strays(shares)]
        return [(each.urgency.name, each.code) for each in concerns if each.urgency]

    return found


@pytest.mark.parametrize(
    "lacking", [["close"], ["curve"], ["volatility"], ["close", "volatility"], ["close", "curve", "volatility"]]
)
def test_one_alert_names_all_that_is_missing_ten_minutes_after_the_close(lacking, needs):
    (alert,) = run(*day_without(*lacking)).of("alert", code="input_missing")
    assert (alert["ts"], alert["underlying"], alert["date"]) == ("2025-06-04T15:10:00-06:00", "AMX B", "2025-06-04")
    assert [name for name, text in NAMED.items() if text in alert["message"]] == lacking
    assert alert["message"].endswith(": 40." if lacking == ["volatility"] else ": 44.")  # 4 futures, 40 options
    assert needs(*day_without(*lacking), until="06-04 15:09:59") == []
    assert needs(*day_without(*lacking), until="06-04 15:10") == [("ACT", name) for name in lacking]


def test_nothing_is_raised_for_an_input_that_comes_in_time_or_is_not_needed():
    in_time = close(DAY, "16.10", when="06-04 15:09:59")
    futures_only = close(DAY, "60.00", "WALMEX *")
    assert not run(*day_without("close"), futures_only, in_time).of("alert")
    # A premium that traded implies the volatility, so only the close is asked for.
    out = run(*day_without("close", "volatility"), trade("06-04 14:58", CALL, "1.10"))
    assert "volatility" not in out.of("alert", code="input_missing")[0]["message"]


def test_the_check_follows_a_close_that_was_moved():
    early = message("session", "06-04 08:00", date=DAY, close="13:00")
    assert run(*day_without("close"), early).of("alert", code="input_missing")[0]["ts"][11:16] == "13:10"


def test_a_missing_input_stands_until_it_comes_or_its_day_can_no_longer_change(needs):
    next_day = curve("06-05"), close("06-05", "16.20")
    assert needs(*day_without("close"), close(DAY, "16.10", when="06-04 16:00")) == []
    assert needs(*day_without("close"), *next_day, until="06-05 14:59") == [("ACT", "close")]
    assert needs(*day_without("close"), *next_day, until="06-05 15:30") == []


def override(when, **more):
    return message("price_override", when, symbol=SP, date=DAY, reason="", **more)


CHALLENGE = message("price_challenge", "06-04 15:30", symbol=SP, date=DAY, reason="")
TYPO = close(DAY, "161.00", when="06-04 15:20")
NO_SUCH_DAY = close("06-09", "16.10", when="06-04 15:20")
BAD_CURVE = curve(DAY, [28, "8"], when="06-04 15:20")


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        ([], []),
        ([CHALLENGE], [("ACT", "price_challenged")]),
        ([CHALLENGE, override("06-04 15:40")], []),
        ([TYPO], [("CHECK", "unusual_move")]),
        ([TYPO, close(DAY, "16.10", when="06-04 15:25")], []),
        ([TYPO, close(DAY, "161.00", when="06-04 15:25")], []),  # Sent again, it is confirmed.
        (
            [TYPO, close(DAY, "16.10", when="06-04 15:25"), close(DAY, "161.00", when="06-04 15:26")],
            [("CHECK", "unusual_move")],
        ),
        ([override("06-04 15:40", price="99")], [("CHECK", "unusual_move")]),
        ([override("06-04 15:40", price="99"), override("06-04 15:41", price="99")], []),
        ([override("06-04 15:40", price="16.005")], []),  # Rejected, and the price is as it was.
        ([NO_SUCH_DAY], [("CHECK", "too_early")]),
        ([NO_SUCH_DAY, close(DAY, "16.12", when="06-04 15:25")], []),
        ([trade("06-04 14:00", SP, "16.005")], [("CHECK", "off_tick")]),
        ([b"junk"], [("CHECK", "invalid_json")]),
        ([BAD_CURVE], [("CHECK", "invalid_curve")]),
        ([BAD_CURVE, curve(DAY, [28, "0.07"], when="06-04 15:21")], []),
        ([TYPO, CHALLENGE], [("ACT", "price_challenged"), ("CHECK", "unusual_move")]),
    ],
)
def test_what_needs_a_person(records, expected, needs):
    assert needs(*day_without(), *records) == expected


def test_what_is_raised_overnight_is_still_shown_in_the_session_and_not_a_day_later(needs):
    records = *day_without(), close("06-09", "16", when="06-04 20:00"), b"junk"
    assert needs(*records, until="06-05 12:00") == [("CHECK", "too_early"), ("CHECK", "invalid_json")]
    assert needs(*records, close("06-05", "16.10", when="06-05 15:02"), until="06-06 07:30") == []


@pytest.mark.parametrize(
    ("until", "name", "at"),
    [
        ("06-20 07:10", "the open", "06-20 07:30"),
        ("06-20 10:00", "the close", "06-20 15:00"),
        ("06-20 15:01", "the cut-off for early exercise", "06-20 15:15"),
        ("06-20 15:30", "the cut-off for instructions at expiry", "06-20 16:00"),
        ("06-20 16:00", "the final run", "06-20 17:00"),
        ("06-20 17:00", "the open", "06-23 07:30"),
    ],
)
def test_the_next_deadline_on_an_expiry_day(until, name, at, engine_after):
    share = engine_after(close("06-19", "16.00", when="06-20 07:00"), until=until).underlyings["AMX B"]
    assert (views.standing(share).deadline.name, views.standing(share).deadline.at) == (
        name,
        feed.at(at).timestamp(),
    )


def test_a_listed_series_has_its_latest_price_in_its_present_terms(engine_after):
    records = (
        *day_without(),
        trade("06-04 14:58", SP, "16.40"),
        feed.action("06-04 18:00", "split", "06-05", new=2, old=1),
    )
    suspended = message("trading_status", "06-05 09:00", underlying="AMX B", status="suspended")

    def future(until):
        share = engine_after(*feed.in_time_order([*records, suspended]), until=until).underlyings["AMX B"]
        each = next(each for each in views.listed_series(share) if each.symbol == SP)
        return each.price and float(each.price), each.date and each.date.day, each.price_status, each.size, each.status

    assert future("06-04 14:59") == (None, None, None, 100, "open")
    assert future("06-04 15:01") == (16.40, 4, "preliminary", 100, "open")
    assert future("06-04 19:00") == (16.40, 4, "final", 100, "open")
    assert future("06-05 10:00") == (8.20, 4, "final", 200, "suspended")
    assert future("06-05 16:00") == (8.20, 4, "final", 200, "suspended")  # It waits for that day's close.
    assert future("06-05 17:00") == (None, 5, "final", 200, "suspended")


def test_volume_is_the_whole_days_less_what_was_cancelled():
    trades = [trade("06-04 10:00", SP, "16.00", quantity, str(quantity)) for quantity in range(1, 201)]
    block = trade("06-04 11:00", SP, "16.00", 1000, kind="block", buyer="a", seller="b")
    cancels = feed.cancel("06-04 12:00", SP, "7"), feed.cancel("06-04 15:30", SP, "200")
    out = run(*feed.in_time_order([*day_without(), *trades, trades[0], block, *cancels]))
    assert out.fields("settlement_price", "volume", symbol=SP) == [(20_100 + 1000 - 7,), (20_100 + 1000 - 207,)]


def test_positions_stand_as_of_the_last_record(engine_after):
    records = START, position("06-04 07:10", "a", SP, 5, member="M1"), trade("06-04 10:00", SP, "16", 2, seller="a")
    share = engine_after(*records, clock("06-04 11:00"), until="06-04 11:00").underlyings["AMX B"]
    assert [(each.member, each.account, each.long - each.short) for each in views.open_positions(share)] == [
        ("M1", "a", 3)
    ]


@pytest.mark.parametrize("seed", range(size(12, 400, quick=4)))
def test_a_view_changes_only_with_its_version_and_no_series_waits_unexplained(seed, tmp_path):
    """A worker builds a view again only if the version has changed."""
    history = histories.history(seed)
    (tmp_path / "c.toml").write_text(history.config)
    engine, known, reused = Engine.new(load_config(tmp_path / "c.toml").rules, b""), {}, 0
    for record in history.records:
        engine.apply(Batch.decode([feed.line(record)], "", [0], math.inf))
        for name, share in engine.underlyings.items():
            view = (stands := views.standing(share)), views.listed_series(share)
            if name in known and known[name][0] is share.version:
                assert view == known[name][1], record
                reused += 1
            known[name] = share.version, view
            assert not stands.overdue or ("missing", Urgency.ACT) in {
                (one.kind, one.urgency) for one in stands.concerns
            }
    assert reused
