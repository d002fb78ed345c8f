import random
from collections import Counter
from pathlib import Path

import pytest

from cierre import CierreError
from tests.rigs.feed import run
from tests.rigs.sizes import size

CASES = Path(__file__).parent / "cases"


def fix(number, body, second=None, more=""):
    second = number if second is None else second
    return f"8=FIX.4.4|49=X|34={number}|52=20250618-20:{55 + second // 60}:{second % 60:02}|{more}35={body}|10=000|\n"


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
        imported("fix", fix(1, "8|150=0|55=AXL SP25"))


def stream(seed):
    """A log, and what a reader that sees the truth holds: trades by id, and the bids."""
    draw, trades, bids, log, number = random.Random(seed), {}, {}, [], 0
    for step in range(60):
        price, quantity, bodies = f"16.{draw.randint(10, 15)}", draw.randint(1, 9), []
        name, choice = draw.choice([*trades, None]), draw.randrange(7)
        if choice < 2 or name is None:
            name, block = f"T{step}", int(draw.random() < 0.2)
            trades[name] = [price, quantity, block]
            bodies = [f"X|268=1|279=0|269=2|55=AXL SP25|278={name}|270={price}|271={quantity}|828={block}"]
            fill = f"8|150=F|55=AXL SP25|880={name}|31={price}|32={quantity}"
            bodies += [f"{fill}|17={name}s{side}v0|54={side}|1=A{side}" for side in (1, 2)]
        elif choice == 2:
            trades[name][:2] = price, quantity
            bodies = [f"X|268=1|279=1|278={name}|270={price}|271={quantity}"]
            fill = f"8|150=G|55=AXL SP25|31={price}|32={quantity}"
            bodies += [f"{fill}|17={name}s{side}v{step}|19={name}s{side}v0|54={side}" for side in (1, 2)]
        elif choice == 3:
            del trades[name]
            bodies = [f"X|268=1|279=2|278={name}"]
            bodies += [f"8|150=H|55=AXL SP25|17=H{step}{side}|19={name}s{side}v0|54={side}" for side in (1, 2)]
        elif choice == 4:
            bodies, number = ["A|141=Y"], 0
        elif (order := f"O{draw.randrange(4)}") in bids:
            del bids[order]
            bodies = [f"X|268=1|279=2|278={order}"]
        else:
            bids[order] = price
            bodies = [f"X|268=1|279=0|269=0|55=AXL SP25|278={order}|270={price}|271=1"]
        draw.shuffle(bodies)
        lines = [fix(number := number + 1, body, step * 3) for body in bodies]
        if len(lines) == 3 and log and draw.random() < 0.3:  # The first comes only when it is asked for again.
            lines = [*lines[1:], lines[0].replace("|35=", "|43=Y|35="), lines[1]]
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
    report = "AE|55=AXL SP25|32=5|552=2|54=1|1=A|54=2|453=1|448=B|452=24"
    log = fix(1, f"{report}|571=R1|31=16.10") + fix(2, f"{report}|571=R2|572=R1|487=2|31=16.20")
    assert [(each["price"], each["buyer"], each["seller"]) for each in standing(imported("fix", log))] == [
        ("16.20", "A", "B")
    ]
    assert standing(imported("fix", log + fix(3, "AE|571=R3|572=R2|487=1"))) == []


BOOK = "X|268=1|55=AXL SP25|279"
TRADE = f"{BOOK}=0|269=2|270=16.60|271"


@pytest.mark.parametrize(
    ("log", "bid", "warning"),
    [
        (fix(1, f"{BOOK}=0|269=0|270=16.50|271=5") + fix(2, f"{BOOK}=1|269=0|270=16.40|271=5"), "16.40", "only entry"),
        (fix(1, f"{BOOK}=0|269=0|270=16.50|271=5") + fix(2, f"{BOOK}=0|269=0|270=16.55|271=5|276=B"), "16.50", None),
        (
            fix(1, f"{BOOK}=0|269=0|278=a|270=16.50|271=5")
            + fix(3, f"{BOOK}=2|269=0|278=b")
            + fix(4, "0", 30)
            + fix(2, f"{BOOK}=0|269=0|278=b|270=16.80|271=5", 40, "43=Y|122=20250618-20:55:02|"),
            "16.50",
            "messages 2 to 2",
        ),
        (
            fix(1, f"{BOOK}=0|269=0|278=a|270=16.90|271=5").replace("0618", "0617")
            + fix(2, f"{BOOK}=0|269=0|278=b|270=16.20|271=5"),
            "16.90",
            "from an earlier day",
        ),
        (
            fix(1, f"{BOOK}=0|269=0|270=16.50|271=5") + fix(9, "0") + fix(2, "4|123=Y|36=9", 9, "43=Y|"),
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
    refused = "20250618-20:55:03 : Invalid message: Expected CheckSum=1 in " + fix(2, f"{TRADE}=200")
    log = fix(1, f"{TRADE}=1") + refused + fix(2, f"{TRADE}=2", 4, "43=Y|122=20250618-20:55:02|")
    assert [each["quantity"] for each in imported("fix", log)] == [1, 2]


def test_the_cfi_code_tells_a_call_from_a_put_and_an_unknown_name_is_warned_of(imported):
    entry = "279=0|269=2|55=AX|200=202509|202=16|271=1"
    log, notes = fix(1, f"X|268=2|{entry}|461=OCASPS|270=1.5|{entry}|461=OPASPS|270=0.5"), []
    found = imported("fix", log, symbols=["AX 202509 C 16=AX 1600I", "AX 202509 P 16=AX 1600U"])
    assert [(each["symbol"], each["price"]) for each in found] == [("AX 1600I", "1.50"), ("AX 1600U", "0.50")]
    imported("fix", log, note=notes.append)
    assert '--symbol "AX 202509 C 16=' in notes[0]


def test_a_fill_with_no_sending_time_takes_its_own(imported):
    (fill,) = imported(
        "fix", "8=FIX.4.4|35=8|17=e|150=F|1=A|55=AXL SP25|54=1|32=2|31=16.6|60=20250618-20:57:00|10=000|"
    )
    assert fill["ts"] == "2025-06-18T20:57:00Z"
