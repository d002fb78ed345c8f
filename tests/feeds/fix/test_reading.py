import random
from collections import Counter
from pathlib import Path

import pytest

from cierre import CierreError
from tests.feeds.fix.building import change, delete, execution, fix, increment, message, new, side, trade_report
from tests.rigs.feed import run
from tests.rigs.sizes import size

CASES = Path(__file__).parent / "cases"
SP = "AXL SP25"
SIDES = ((1, "buy"), (2, "sell"))


def standing(messages):
    cancelled = {each["trade_id"] for each in messages if each["type"] == "trade_cancel"}
    return [each for each in messages if each["type"] == "trade" and each["trade_id"] not in cancelled]


@pytest.mark.parametrize(
    ("case", "price"),
    [
        ("corrected-twice", "20.10"),
        ("deleted-by-id", "20.00"),
        ("resend-first", "20.50"),
        ("yesterdays-last-trade", "20.00"),
        ("security-id-only", "16.70"),
        ("block-trade", "16.70"),
        ("seq-reset", "16.80"),
        ("compact-time", "16.70"),
        ("last-trade-no-size", "16.75"),
        ("delete-thru", None),
    ],
)
def test_a_case_settles_at_its_price(imported, case, price):
    symbols = ["1001=AXL SP25"] if case == "security-id-only" else []
    found = imported("fix", (CASES / f"fix-{case}.fix").read_bytes(), symbols=symbols)
    if price is None:
        assert "bid" in found[0] and "bid" not in found[-1]
        return
    outputs = run(*found, until=f"{found[-1]['ts'][:10]} 18:00")
    assert (outputs.price(found[-1]["symbol"], found[-1]["ts"][:10])["price"], outputs.rejects) == (price, [])


def test_cmes_archive(imported, real_data):
    trades = standing(imported("fix", (real_data / "ticks/cme-es-2013-07-15.fix").read_bytes()))
    assert (len(trades), sum(each["quantity"] for each in trades)) == (21, 192)


def test_importing_nothing_says_why(imported):
    with pytest.raises(CierreError, match="not fills"):
        imported("fix", fix(1, execution("new", Symbol="AXL SP25")))


def stream(seed):
    """A log, and what a reader that sees the truth holds: trades by id, and the bids."""
    draw, trades, bids, log, number = random.Random(seed), {}, {}, [], 0
    for step in range(60):
        price, quantity, bodies = f"16.{draw.randint(10, 15)}", draw.randint(1, 9), []
        name, choice = draw.choice([*trades, None]), draw.randrange(7)
        if choice < 2 or name is None:
            name, block = f"T{step}", int(draw.random() < 0.2)
            trades[name] = [price, quantity, block]
            kind = "block" if block else "regular"
            bodies = [increment(new("trade", price, quantity, Symbol=SP, MDEntryID=name, TrdType=kind))]
            fill = execution("trade", Symbol=SP, TrdMatchID=name, LastPx=price, LastQty=quantity)
            bodies += [fill | {"ExecID": f"{name}s{n}v0", "Side": role, "Account": f"A{n}"} for n, role in SIDES]
        elif choice == 2:
            trades[name][:2] = price, quantity
            bodies = [increment(change(MDEntryID=name, price=price, size=quantity))]
            fill = execution("trade_correct", Symbol=SP, LastPx=price, LastQty=quantity)
            bodies += [
                fill | {"ExecID": f"{name}s{n}v{step}", "ExecRefID": f"{name}s{n}v0", "Side": role} for n, role in SIDES
            ]
        elif choice == 3:
            del trades[name]
            bodies = [increment(delete(MDEntryID=name))]
            bust = execution("trade_cancel", Symbol=SP)
            bodies += [
                bust | {"ExecID": f"H{step}{n}", "ExecRefID": f"{name}s{n}v0", "Side": role} for n, role in SIDES
            ]
        elif choice == 4:
            bodies = [message("logon", ResetSeqNumFlag="Y")]
            number = 0
        elif (order := f"O{draw.randrange(4)}") in bids:
            del bids[order]
            bodies = [increment(delete(MDEntryID=order))]
        else:
            bids[order] = price
            bodies = [increment(new("bid", price, 1, Symbol=SP, MDEntryID=order))]
        draw.shuffle(bodies)
        lines = [fix(number := number + 1, body, step * 3) for body in bodies]
        if len(lines) == 3 and log and draw.random() < 0.3:  # The first comes only when it is asked for again.
            lines = [*lines[1:], fix(number - 2, bodies[0], step * 3, PossDupFlag="Y"), lines[1]]
        log += lines
    return log, trades, bids


@pytest.mark.parametrize("seed", range(size(20, 2000)))
def test_a_seeded_stream_agrees_with_a_naive_model(imported, seed):
    log, trades, bids = stream(seed)
    found = imported("fix", "".join(log))
    assert Counter(
        (each["price"], each["quantity"], "kind" in each, each.get("buyer"), each.get("seller"))
        for each in standing(found)
    ) == Counter((price, quantity, bool(block), "A1", "A2") for price, quantity, block in trades.values())
    assert [each for each in found if each["type"] == "quote"][-1].get("bid") == max(bids.values(), default=None)


def test_a_trade_report_is_replaced_and_cancelled_by_reference(imported):
    seller = side("sell", NoPartyIDs=[{"PartyID": "B", "PartyRole": "customer_account"}])

    def report(**fields):
        return trade_report(side("buy", "A"), seller, Symbol=SP, LastQty=5, **fields)

    replacement = report(TradeReportID="R2", TradeReportRefID="R1", TradeReportTransType="replace", LastPx="16.20")
    cancel = trade_report(TradeReportID="R3", TradeReportRefID="R2", TradeReportTransType="cancel")
    log = fix(1, report(TradeReportID="R1", LastPx="16.10")) + fix(2, replacement)
    assert [(each["price"], each["buyer"], each["seller"]) for each in standing(imported("fix", log))] == [
        ("16.20", "A", "B")
    ]
    assert standing(imported("fix", log + fix(3, cancel))) == []


def update(one):
    return increment(one, Symbol=SP)


FIRST_BID = fix(1, update(new("bid", "16.50", 5)))
RESEND_OF_2 = {"PossDupFlag": "Y", "OrigSendingTime": "20250618-20:55:02"}


@pytest.mark.parametrize(
    ("log", "bid", "warning"),
    [
        (FIRST_BID + fix(2, update(change("bid", "16.40", 5))), "16.40", "only entry"),
        (FIRST_BID + fix(2, update(new("bid", "16.55", 5, QuoteCondition="closed"))), "16.50", None),
        (
            fix(1, update(new("bid", "16.50", 5, MDEntryID="a")))
            + fix(3, update(delete("bid", MDEntryID="b")))
            + fix(4, message("heartbeat"), 30)
            + fix(2, update(new("bid", "16.80", 5, MDEntryID="b")), 40, **RESEND_OF_2),
            "16.50",
            "messages 2 to 2",
        ),
        (
            fix(1, update(new("bid", "16.90", 5, MDEntryID="a")), SendingTime="20250617-20:55:01")
            + fix(2, update(new("bid", "16.20", 5, MDEntryID="b"))),
            "16.90",
            "from an earlier day",
        ),
        (
            FIRST_BID
            + fix(9, message("heartbeat"))
            + fix(2, message("sequence_reset", GapFillFlag="Y", NewSeqNo=9), 9, PossDupFlag="Y"),
            "16.50",
            "messages 2 to 8 of 'X to ' were skipped",
        ),
    ],
)
def test_a_book_in_doubt_is_never_so_in_silence(imported, log, bid, warning):
    notes = []
    assert imported("fix", log, note=notes.append)[-1]["bid"] == bid
    assert any(warning in note for note in notes) if warning else not notes


def test_the_resend_counts_and_not_the_message_that_the_engine_refused(imported):
    first, damaged, resent = (update(new("trade", "16.60", quantity)) for quantity in (1, 200, 2))
    refused = "20250618-20:55:03 : Invalid message: Expected CheckSum=1 in " + fix(2, damaged)
    log = fix(1, first) + refused + fix(2, resent, 4, **RESEND_OF_2)
    assert [each["quantity"] for each in imported("fix", log)] == [1, 2]


def test_the_cfi_code_tells_a_call_from_a_put_and_an_unknown_name_is_warned_of(imported):
    option = {"Symbol": "AX", "MaturityMonthYear": "202509", "StrikePrice": 16}
    call = new("trade", "1.5", 1, **option, CFICode="OCASPS")
    put = new("trade", "0.5", 1, **option, CFICode="OPASPS")
    log = fix(1, increment(call, put))
    notes = []
    found = imported("fix", log, symbols=["AX 202509 C 16=AX 1600I", "AX 202509 P 16=AX 1600U"])
    assert [(each["symbol"], each["price"]) for each in found] == [("AX 1600I", "1.50"), ("AX 1600U", "0.50")]
    imported("fix", log, note=notes.append)
    assert '--symbol "AX 202509 C 16=' in notes[0]


def test_a_fill_with_no_sending_time_takes_its_own(imported):
    terms = {"Symbol": SP, "LastQty": 2, "LastPx": "16.6", "TransactTime": "20250618-20:57:00"}
    body = execution("trade", ExecID="e", Side="buy", Account="A", **terms)
    (fill,) = imported("fix", fix(None, body, 0, SenderCompID=None, SendingTime=None).rstrip())
    assert fill["ts"] == "2025-06-18T20:57:00Z"
