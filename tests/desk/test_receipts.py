"""What `cierre send` asks before it sends, and what it says back. The hours are those of docs/configuration.md."""

import asyncio
import json

import pytest

from cierre.desk.deployment import Deployment
from cierre.desk.receipts import receipt
from cierre.desk.sending import review, send
from cierre.reports import tables
from cierre_schemas import decode_input
from tests.feeds.conftest import RULES
from tests.project.test_first_run import blocks
from tests.rigs import feed
from tests.rigs.simulated.scene import play

SP = "AXL SP25"
CALL = "AX 1600I"
JUNE_CALL = "AX 1600F"
HOLDING = [
    feed.close("06-03", "16.00"),
    feed.curve("06-04", [28, "0"]),
    feed.volatility("06-04 07:00", "0.25"),
    *(feed.position("06-04 07:00", "A1", symbol, 10) for symbol in (CALL, JUNE_CALL)),
    *(feed.position("06-04 07:00", "B", symbol, -10) for symbol in (CALL, JUNE_CALL)),
]


async def doubts_of(scene, record):
    return (await review(scene.log(), None, decode_input(feed.line(record))))[1]


async def said_of(scene, record):
    outcome = await send(scene.log(), RULES, decode_input(feed.line(record)), 20)
    assert not (outcome.reject or outcome.remark)
    return outcome.receipt


def override(when, price, symbol=SP):
    return feed.message("price_override", when, symbol=symbol, date="06-04", price=price, reason="Agreed")


def test_an_override_is_compared_with_the_computed_price_whatever_override_stands():
    async def story(scene):
        scene.start()
        await scene.deliver(*HOLDING, feed.close("06-04", "16.00"), pause=1)
        assert await doubts_of(scene, override("06-04 15:10", "17.60")) == []
        await scene.deliver(override("06-04 15:10", "17.60"), pause=1)
        far = "17.61 is more than 10% from the computed price of AXL SP25, 16.00."
        assert await doubts_of(scene, override("06-04 15:11", "17.61", "axl sp25")) == [far]
        await scene.deliver(override("06-04 15:11", "160.00"), pause=1)
        assert await doubts_of(scene, override("06-04 15:12", "16.00")) == []
        assert "more than 20% from the computed" in (await doubts_of(scene, override("06-04 15:12", "9", CALL)))[0]

    play(story, "06-04 16:00", wall_clock=False)


@pytest.mark.parametrize(
    ("stamped", "symbol", "action", "now", "cut_off"),
    [
        ("06-04 15:10", CALL, "exercise", "06-04 15:24", None),
        ("06-04 15:10", CALL, "exercise", "06-04 15:26", "2025-06-04 15:15"),
        ("06-04 15:16", CALL, "exercise", "06-04 15:26", None),  # It is simply rejected.
        ("06-04 15:10", CALL, "do_not_exercise", "06-04 15:26", None),
        ("06-20 15:10", JUNE_CALL, "exercise", "06-20 15:26", None),
        ("06-20 15:10", JUNE_CALL, "do_not_exercise", "06-20 18:00", "2025-06-20 16:00"),
    ],
)
@pytest.mark.parametrize("wall_clock", [False, True])
def test_an_instruction_long_after_its_cut_off_is_doubted(
    stamped, symbol, action, now, cut_off, wall_clock, monkeypatch
):
    async def story(scene):
        monkeypatch.setattr("cierre.desk.doubts.time", type("Wall", (), {"time": scene.wall}))
        await scene.deliver(*HOLDING, feed.close(now[:5], "16.00"), pause=0)
        await scene.deliver(*[] if wall_clock else [feed.clock(now)], pause=0)
        scene.start()
        await asyncio.sleep(20)
        found = await doubts_of(scene, feed.instruct(stamped, "A1", symbol, action))
        assert [f"cut-off of {cut_off}," in each for each in found] == [True] * bool(cut_off)

    play(story, now if wall_clock else "07-01 10:00", wall_clock=wall_clock)


def test_the_receipt_says_when_a_message_takes_effect():
    async def story(scene):
        scene.start()
        await scene.deliver(*HOLDING, pause=1)
        exercise, split = (line.removeprefix("Accepted: ") for line in blocks("docs/audit.md", "text")[0].splitlines())
        assert await said_of(scene, feed.instruct("06-04 10:00", "A1", CALL, quantity=5)) == exercise
        assert await said_of(scene, feed.message("session", "06-04 10:01", date="06-05", close="13:00")) == (
            "on 2025-06-05 the market closes at 13:00."
        )
        half_day = await said_of(scene, feed.instruct("06-05 10:00", "A1", CALL, quantity=1))
        assert "cut-off of 13:15 on 2025-06-05" in half_day
        assert await said_of(scene, feed.instruct("06-05 10:01", "A1", JUNE_CALL, "do_not_exercise")) == (
            "account A1 declines to exercise its whole position in AX 1600F at expiry. "
            "It meets the cut-off of 16:00 on 2025-06-20."
        )
        saturday = feed.action("06-05 10:02", "cash_dividend", "06-07", "d", amount="0.20")
        assert "0.20 a share at the open of 2025-06-09" in await said_of(scene, saturday)
        money = {"symbol": SP, "kind": "variation", "payer": "A1", "receiver": "B", "cash": "10.50", "reason": "A typo"}
        correction = feed.message("cash_correction", "06-05 10:02", correction_id="c", operator="ana", **money)
        outcome = await send(scene.log(), RULES, decode_input(feed.line(correction)), 20)
        assert outcome.receipt.endswith("10.50 pesos of variation on AXL SP25, with value date 2025-06-06.")
        assert tables.row(outcome.published[-1]).endswith("(correction c: A typo), by ana")
        assert await said_of(scene, feed.action("06-05 10:03", "split", "06-18", new="2", old="1")) == split

    play(story, "07-01 10:00", wall_clock=False)


def test_every_example_of_the_manual_has_a_sentence_and_braces_in_a_name_stay_text():
    async def story(scene):
        deployment = Deployment(scene.log())
        examples = [json.loads(line) for block in blocks("docs/examples.md", "json") for line in block.splitlines()]
        for example in (each for each in examples if "id" not in each):
            said = receipt(decode_input(feed.line(example)), [], deployment, RULES)
            assert said.endswith(".") and "None" not in said and "the message" not in said and "{" not in said
        entry = feed.message("account", "06-04 10:00", account="{ts}", member="{0}", gross=True)
        assert receipt(decode_input(feed.line(entry)), [], deployment, RULES) == (
            "from 10:00 on 2025-06-04, in every share, account {ts} is gross, of member {0} and no named client."
        )

    play(story, "07-01 10:00")


MOVE = {"transfer_id": "t", "symbol": SP, "from_account": "A", "to_account": "B", "long": 3, "short": 0}
GIVE_UP = {"allocation_id": "g", "trade_id": "7", "symbol": SP, "side": "sell", "account": "B"}


@pytest.mark.parametrize(
    ("kind", "fields", "said"),
    [
        ("transfer", MOVE, "3 long and 0 short of AXL SP25 move from account A to account B as of 10:00 on 2025-06-04"),
        ("transfer", MOVE | {"cancelled": True}, "transfer t of AXL SP25 counts as never made."),
        ("allocation", GIVE_UP | {"quantity": 2}, "2 of the contracts sold in trade 7 of AXL SP25 are account B's"),
        ("allocation", GIVE_UP | {"cancelled": True}, "allocation g on AXL SP25 counts as never made."),
    ],
)
def test_a_move_between_accounts_is_said_back(kind, fields, said):
    assert receipt(decode_input(feed.line(feed.message(kind, "06-04 10:00", **fields))), [], None, RULES).startswith(
        said
    )
