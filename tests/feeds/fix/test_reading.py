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
