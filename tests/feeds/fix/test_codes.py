"""What coded fields, sub-ids and a message's two times make of a trade or a quote."""

import pytest
from typer.testing import CliRunner

from cierre import CierreError
from cierre.cli import app
from tests.feeds.fix.building import (
    change,
    entry,
    execution,
    fix,
    increment,
    message,
    new,
    side,
    snapshot,
    trade_report,
)
from tests.feeds.fix.test_tailing import feed

SERIES = {"Symbol": "AXL SP25"}
TERMS = {"LastPx": "16.50", "LastQty": 10, **SERIES}


def log(*bodies):
    return "".join(fix(number, body) for number, body in enumerate(bodies, 1))


def trade(name, price="16.50", **fields):
    return increment(new("trade", price, 10, MDEntryID=name, **fields), **SERIES)


def fill(kind, name, **fields):
    return execution(kind, ExecID=name, OrderID="O", Side="buy", Account="A", **TERMS, **fields)


def report(name, **fields):
    return trade_report(side("buy", "A"), TradeReportID=name, TradeID="T", **TERMS, **fields)


def standing(messages):
    cancelled = {each["trade_id"] for each in messages if each["type"] == "trade_cancel"}
    trades = [each for each in messages if each["type"] == "trade" and each["trade_id"] not in cancelled]
    return [f"{each['trade_id']} {each.get('kind', '')}".strip() for each in trades]


@pytest.mark.parametrize(
    ("bodies", "left", "said"),
    [
        ([trade("1"), trade("2"), trade("3", TradeCondition="cancel_last")], ["1"], None),
        ([trade("1"), trade("2"), trade("3", TradeCondition="cancel_open")], ["2"], None),
        ([trade("1"), trade(None, TradeCondition="cancel_only")], [], None),
        ([trade("1"), trade("2"), trade("1", TradeCondition="cancel")], ["2"], None),
        ([trade("1"), trade("2"), *[trade("3", TradeCondition="cancel_last")] * 2], ["1"], "repeats"),
        ([trade("1"), trade("2", "17", TradeCondition="cancel_last")], ["1"], "does not show which"),
        ([trade("1"), trade("2"), trade(None, TradeCondition="cancel")], ["1", "2"], "does not show which"),
        (
            [trade("1"), snapshot(entry("trade", "16.50", 10, MDEntryID="1", TradeCondition="cancel"), **SERIES)],
            [],
            None,
        ),
        (
            [trade("1"), snapshot(entry("trade", "17", 9, TradeCondition="official_close"), **SERIES)],
            ["1"],
            "not a trade's: 1",
        ),
        ([trade("1", TradeCondition="last_and_ex_pit")], ["1 block"], None),
        ([report("R1"), report("R2", TrdRptStatus="disputed")], [], "is disputed"),
        ([trade("1"), report("R", TrdRptStatus="terminated")], ["1"], "or terminated: 1"),
        ([trade("1"), report("R", TrdRptStatus="pending_verification")], ["1"], "or terminated: 1"),
        ([report("R1"), report("R2", TradeReportTransType="cancel", TrdRptStatus="terminated")], [], None),
        ([report("R1"), report("R2", TradeReportTransType="replace", TrdType="option_exercise")], [], None),
        ([fill("clearing_hold", "E1"), fill("released_to_clearing", "E2", ExecRefID="E1")], ["E1"], "repeats"),
        (
            [
                fill("trade", "E1"),
                fill("clearing_hold", "E2", ExecRefID="E1"),
                fill("released_to_clearing", "E3", ExecRefID="E2"),
            ],
            ["E1"],
            "repeats",
        ),
        ([fill("trade", "E1"), fill("released_to_clearing", "E2")], ["E1"], "shares no id"),
        ([fill("released_to_clearing", "E2")], ["E2"], None),
    ],
)
def test_the_trades_that_stand(imported, bodies, left, said):
    notes = []
    assert standing(imported("fix", log(*bodies), note=notes.append)) == left
    assert any(said in note for note in notes) if said else not notes


@pytest.mark.parametrize(
    ("body", "code", "left"),
    [
        (trade("1", TradeCondition="undefined"), "277:ZZ=block", ["1 block"]),
        (trade("1", TrdType="undefined"), "828:1000=regular", ["1"]),
        (snapshot(entry("trade", "16", 1, MDEntryID="1", TrdType="undefined"), **SERIES), "828:1000=regular", ["1"]),
        (fill("undefined", "E"), "150:z=trade", ["E"]),
        (fill("trade", "E", TrdType="undefined"), "828:1000=at_settlement", ["E at_settlement"]),
        (report("R", TradeReportType="undefined"), "856:99=trade", ["T"]),
        (report("R", TrdRptStatus="undefined"), "939:100=trade", ["T"]),
    ],
)
def test_an_undefined_value_stops_an_import_and_is_a_feeds_reject_until_the_flag_gives_it(
    command, tmp_path, body, code, left
):
    advice = f"--code {code.partition('=')[0]}=MEANING"
    with pytest.raises(CierreError, match=advice):
        command("fix", log(body))
    assert standing(command("fix", log(body), "--code", code)[0]) == left
    (fault,), _ = feed(tmp_path / "file")
    assert fault["code"] == "feed_record" and advice in fault["message"]


def test_the_feed_takes_the_flags_of_an_import(monkeypatch, tmp_path):
    sources = []
    monkeypatch.setattr("cierre.commands.support.feed_process.run_feed", lambda *given: sources.append(given[4]))
    monkeypatch.setattr("tests.feeds.fix.test_tailing.LogSource", lambda *_: sources[0])
    (path := tmp_path / "fix.log").write_text(log(trade("1", TrdType="undefined", MDEntryTime="14:55:00")))
    flags = ["--code", "828:1000=block", "--time-zone", "America/Mexico_City"]
    CliRunner().invoke(app, ["feed", "fix", str(path), *flags], catch_exceptions=False)
    assert [(each["ts"], each["kind"]) for each in feed(path)[0]] == [("2025-06-18T20:55:00Z", "block")]


def test_an_undefined_value_of_an_instrument_that_is_not_wanted_stops_nothing(imported):
    other = report("R", TradeReportType="undefined") | {"Symbol": "OTHER"}
    assert standing(imported("fix", log(other, trade("1")), symbols=["AXL SP25"])) == ["1"]


@pytest.mark.parametrize(("code", "error"), [("856=trade", "TAG:VALUE=MEANING"), ("276:ZZ=trade", "firm, skip")])
def test_a_wrong_code_flag_says_what_it_takes(command, code, error):
    with pytest.raises(CierreError, match=error):
        command("fix", log(trade("1")), "--code", code)


def test_a_bid_of_an_undefined_condition_takes_the_one_that_it_replaces_out_of_the_book(command, tmp_path):
    bids = new("bid", "16.50", 5, MDEntryID="a"), change("bid", "16.60", 5, MDEntryID="a", QuoteCondition="undefined")
    text = log(*(increment(each, **SERIES) for each in bids))
    assert command("fix", text, "--code", "276:ZZ=firm")[0][-1]["bid"] == "16.60"
    (_, quote, fault), _ = feed(tmp_path / "file")
    assert "bid" not in quote and "--code 276:ZZ" in fault["message"]


@pytest.mark.parametrize(("price", "size"), [("0", 5), ("-1", 0), ("1.7976931348623157e308", 0)])
def test_a_side_with_no_price_or_no_size_is_empty(imported, price, size):
    (quote,) = imported("fix", log(snapshot(entry("bid", "16", 5), entry("offer", price, size), **SERIES)))
    assert (quote["bid"], quote.get("ask")) == ("16.00", None)


def test_a_fills_local_time_is_warned_of_and_the_advice_mends_it(command):
    text = log(fill("trade", "E", TransactTime="20250618-14:55:00"))
    assert "--time-zone ZONE --local-tag 60" in command("fix", text)[1]
    (mended,), said = command("fix", text, "--time-zone", "America/Mexico_City", "--local-tag", "60")
    assert mended["ts"] == "2025-06-18T20:55:00Z" and "tag 60" not in said


def test_an_increments_own_transact_time_is_its_trades(imported):
    body = increment(new("trade", "16.50", 1), TransactTime="20250618-20:54:59", **SERIES)
    assert imported("fix", log(body))[0]["ts"] == "2025-06-18T20:54:59Z"


def test_sub_ids_that_name_traders_stay_one_session(imported):
    notes = []
    text = "".join(fix(number, fill("trade", f"E{number}"), TargetSubID="AB"[number % 2]) for number in range(1, 6))
    assert len(standing(imported("fix", text, note=notes.append))) == 5 and notes == []


def test_two_sessions_that_are_taken_for_one_lose_no_resend(imported):
    resend = {"PossDupFlag": "Y", "OrigSendingTime": "20250618-20:55:01"}
    text = (
        fix(1, message("heartbeat"), TargetSubID="DC")
        + fix(2, trade("1", "17"), TargetSubID="MD")
        + fix(2, fill("trade", "E"), 5, TargetSubID="DC", **resend)
    )
    assert standing(imported("fix", text)) == ["E", "1"]


@pytest.mark.parametrize(("flags", "second", "code"), [([], 3, 0), (["--strict"], 3, 1), (["--strict"], 2, 0)])
def test_a_gap_is_in_the_exit_code_under_strict(monkeypatch, tmp_path, flags, second, code):
    monkeypatch.setattr("cierre.commands.import_.tune_collector", lambda: None)
    (path := tmp_path / "fix.log").write_text(fix(1, trade("1")) + fix(second, trade("2")))
    done = CliRunner().invoke(app, ["import", "fix", str(path), *flags])
    assert (done.exit_code, done.stdout.count('"trade"')) == (code, 2)
