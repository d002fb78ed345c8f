"""A late fact about a factor or a listing ends as a punctual one would, or says what could not be redone."""

import re

import pytest

from tests.engine.test_cases import by_due_date
from tests.rigs import feed
from tests.rigs.feed import action, cancel, clock, close, instruct, message, position, series, trade

JUNE, SP = "AXL JN25", "AXL SP25"
START = [feed.curve("06-17", [1, "0"], applies_to="futures"), close("06-17", "16.00"), close("06-18", "16.00")]
EXPIRED = [
    trade("06-19 10:00", JUNE, "16.00", 10, buyer="A", seller="B"),
    close("06-19", "16.00"),
    close("06-20", "16.00"),
]


def run(*records, **options):
    return feed.run(*START, *records, **options)


def affected(out):
    return [text for (text,) in out.fields("alert", "message", code="adjustment_affected")]


def late_split(first, again, when=None):
    return [action(when or f"{first} 09:00", "split", date, new=2, old=1) for date in (first, again)]


def list_series(when, **fields):
    return message("list_series", when, underlying="AMX B", **fields)


def test_a_late_split_does_not_rescale_a_dividend_that_was_declared_after_it():
    dividends = [
        action("06-19 18:00", "cash_dividend", "06-20", "ordinary", amount="1.00"),
        action("06-19 18:00", "special_dividend", "06-20", "special", amount="0.70"),
    ]
    out = run(*late_split("06-19", "06-20"), close("06-19", "8.00"), *dividends, clock("06-20 08:00"))
    assert out.fields("adjustment", "factor size", symbol=SP) == [("0.50000000", "200"), ("0.90000000", "222.2222")]
    assert not affected(out)


def test_a_dividend_that_a_split_has_overtaken_is_rescaled_even_after_the_close():
    dividend = action("06-18 18:00", "cash_dividend", "07-11", "d", amount="1.00")
    out = run(action("06-18 18:00", "split", "06-19", new=2, old=1), close("06-19", "8.00"), dividend)
    assert out.price(SP, "06-19")["price"] == "7.50"


def test_a_payout_is_judged_by_the_close_that_an_earlier_action_leaves():
    actions = [
        action("06-18 18:00", "split", "06-19", new=1, old=100),
        action("06-18 18:01", "capital_refund", "06-19", "refund", amount="80"),
    ]
    out = run(*actions, clock("06-19 08:00"))
    assert (out.fields("adjustment", "factor", symbol=SP, action_id="refund"), out.rejects) == ([("0.95000000",)], [])


def test_the_correction_of_a_delivery_follows_the_next_adjustment():
    reverse = action("06-23 18:00", "split", "06-24", "reverse", new=1, old=4)
    out = run(*EXPIRED, *late_split("06-23", "06-24"), reverse, clock("06-26 08:00"))
    assert by_due_date(out, "delivery", "shares") == {"2025-06-23": 1000, "2025-06-25": 250}


def test_shares_that_a_late_order_calls_back_follow_the_next_adjustment():
    order = message("delivery_order", "06-23 12:00", underlying="AMX B", date="06-20", reason="", in_cash=True)
    out = run(
        *EXPIRED,
        clock("06-23 14:00"),
        order,
        action("06-23 14:30", "split", "06-24", new=2, old=1),
        clock("06-25 08:00"),
    )
    assert by_due_date(out, "delivery", "shares") == {"2025-06-23": 1000, "2025-06-24": -2000}
    assert out.total("delivery", "cash", account="A") == 0


def test_cash_in_place_of_shares_follows_a_split_that_had_gone_ex_by_its_close():
    order = message("delivery_order", "06-20 12:00", underlying="AMX B", date="06-20", reason="", in_cash=True)
    out = run(*EXPIRED[:2], *late_split("06-20", "06-23"), order, close("06-20", "8.00"), clock("06-24 08:00"))
    assert out.total("cash_flow", "cash", account="A") == -8000 == -out.total("delivery", "cash", account="A")


def test_a_notice_that_comes_after_its_delivery_was_dropped_says_so():
    out = run(*EXPIRED, *late_split("06-23", "06-25", when="06-24 09:00"), clock("06-26 08:00"))
    assert ["from 2025-06-23 to 2025-06-23 are no longer kept" in each for each in affected(out)] == [True]


def test_trades_between_the_two_ex_dates_are_listed_and_cancelling_them_leaves_no_money():
    made = trade("06-19 10:00", SP, "8.00", 10, "between", buyer="A", seller="B")
    first, again = late_split("06-19", "06-20")
    out = run(first, made, close("06-19", "8.00"), cancel("06-19 18:00", SP, "between"), again, close("06-20", "8.00"))
    assert [each.endswith("'between'.") for each in affected(out)] == [True] and not out.of("cash_flow")


def test_a_split_that_comes_back_as_its_factor_is_still_exact():
    first = action("06-19 09:00", "split", "06-19", new=15, old=1)
    again = action("06-19 10:00", "factor", "06-20", "again", factor="0.06666667")
    assert run(first, again, clock("06-20 08:00")).fields("adjustment", "size", symbol=SP) == [("1500",)]


def test_a_late_notice_that_is_cancelled_is_forgotten():
    first, _ = late_split("06-19", "06-20")
    out = run(first, first | {"cancelled": True}, trade("06-19 10:00", SP, "16.00", buyer="A", seller="B"))
    assert (out.rejects, affected(out)) == (["too_late"], [])


def test_a_late_action_is_called_off_by_cancelling_its_new_announcement_first():
    first, again = late_split("06-19", "06-20")
    cancels = [each | {"cancelled": True, "ts": again["ts"]} for each in (again, first)]
    traded = trade("06-20 10:00", SP, "16.00", buyer="A", seller="B")
    out = run(first, again, *cancels, traded)
    assert (out.rejects, affected(out), sizes(out)) == (["too_late"], [], [])
    assert affected(run(first, again, *reversed(cancels), traded))


@pytest.mark.parametrize(
    ("figures", "corrected", "size"),
    [
        ({"kind": "special_dividend", "amount": "2"}, "20.00", "111.1111"),  # (20 - 2) / 20
        ({"kind": "rights_issue", "new": 1, "old": 1, "price": "16"}, "20.00", "111.1111"),  # At 16 it changed nothing.
    ],
)
def test_the_factor_that_a_corrected_close_advises_gives_the_size_of_a_punctual_one(figures, corrected, size):
    sent = [
        action("06-18 18:00", ex_date="06-19", **figures),
        clock("06-19 08:00"),
        close("06-18", corrected, when="06-18 19:00"),
    ]
    (advice,) = affected(run(*sent))
    factor = re.search(r"`factor` of ([\d.]+)", advice)[1]
    out = run(*sent, action("06-19 09:00", "factor", "06-20", "mend", factor=factor), clock("06-20 08:00"))
    assert (out.fields("adjustment", "size", symbol=SP)[-1], affected(out)) == ((size,), [advice])


def test_a_quote_from_before_an_adjustment_sets_no_price_however_late_it_comes():
    stale = feed.quote("06-19 07:00", SP, "16.00", 1, "16.00", 1)
    out = run(
        action("06-18 18:00", "split", "06-19", new=2, old=1), clock("06-19 08:00"), stale, close("06-19", "8.00")
    )
    assert out.price(SP, "06-19")["price"] == "8.00"


def test_a_fraction_of_the_parent_waits_for_the_value_of_what_was_spun_off():
    sent = [
        action("06-18 18:00", "factor", "06-19", factor="0.98"),
        *EXPIRED,
        action("06-20 18:00", "spin_off", "06-23", "new", new=1, old=1, security="NEW"),
        clock("06-23 08:00"),
    ]
    assert "the close of NEW" in run(*sent).of("alert", code="delivery_waiting")[0]["message"]
    out = run(*sent, close("06-23", "6.00", security="NEW", when="06-23 12:00"))
    assert out.total("delivery", "cash", account="A") == -16_320  # Ten times 102 shares at 16.00. The rest cancels.


def test_a_listing_that_an_adjustment_has_overtaken_says_so():
    late = list_series("06-18 16:00", kind="option", expiry="07-18", strikes=["16"])
    out = run(action("06-18 18:00", "split", "06-19", new=2, old=1), clock("06-19 08:00"), late)
    assert ["not adjusted" in each for each in affected(out)] == [True]


@pytest.mark.parametrize(("announced", "is_listed"), [("06-19 09:00", False), ("06-19 11:00", True)])
def test_of_an_announcement_and_a_withdrawal_the_newer_stands(announced, is_listed):
    withdrawn = [trade("06-19 08:00", SP, "16.00"), series("06-19 10:00", "future", "09-19", withdrawn=True)]
    out = run(*withdrawn, list_series(announced, kind="future", expiry="09-19"), close("06-20", "16.00"))
    assert bool(out.of("settlement_price", symbol=SP, date="06-20")) == is_listed


def test_a_series_that_is_stated_again_after_its_withdrawal_keeps_its_adjustments():
    sent = [
        action("06-18 18:00", "split", "06-19", new=2, old=1),
        close("06-19", "8.00"),
        series("06-19 18:00", "future", "09-19", withdrawn=True),
        series("06-19 19:00", "future", "09-19"),
        trade("06-19 10:00", SP, "8.00", 10, buyer="A", seller="B"),
        close("06-20", "9.00"),
    ]
    for multiplies, gain in (("true", 1000), ("false", 2000)):
        out = run(*sent, config=f"[defaults]\nsplit_multiplies_positions = {multiplies}")
        assert out.total("cash_flow", "cash", account="A") == gain


def test_options_that_were_announced_and_get_no_strikes_raise_an_alert():
    sent = [action("06-18 18:00", "early_expiry", "06-19"), list_series("06-19 07:00", kind="option", expiry="07-18")]
    assert run(*sent).fields("alert", "expiry", code="strikes_not_listed") == [("2025-07-18",)]


def test_a_position_under_the_symbol_of_an_expiry_that_waits_is_flagged_and_can_be_sent_for_its_day():
    held = [position("06-19 08:00", "A", "AX 1600F", 5), clock("06-23 08:00")]
    assert run(*held, position("06-23 09:00", "A", "AX 1600F", 6)).of("alert", code="symbol_reused")
    out = run(
        *held, position("06-20 16:59", "A", "AX 1600F", 6, expiry="06-20"), close("06-20", "17", when="06-23 10:00")
    )
    assert (out.total("exercise_notice", "quantity"), out.of("alert", code="symbol_reused")) == (6, [])


@pytest.mark.parametrize("early", [False, True])
def test_after_a_cancellation_every_exercised_contract_is_still_assigned(early):
    day, symbol = ("06-19", "AX 1500I") if early else ("06-20", "AX 1500F")
    sent = [
        trade(f"{day} 10:00", symbol, "1.00", 8, buyer="B", seller="A"),
        trade(f"{day} 11:00", symbol, "1.00", 3, "sale", buyer="C", seller="B"),
        trade(f"{day} 11:00", symbol, "1.00", 2, "other", buyer="D", seller="E"),
        *(instruct(f"{day} 12:00", name, symbol) for name in "BC"),
        close(day, "16.00"),
        *(cancel(f"{day} 18:00", symbol, name) for name in ("other", "sale")),
    ]
    out = run(*sent)
    assert (out.total("delivery", "shares"), out.of("alert", code="unassigned")) == (0, [])
    if not early:
        assert [out.total("delivery", "shares", account=name) for name in "ABCDE"] == [-800, 800, 0, 0, 0]


@pytest.mark.parametrize("multiplies", ["true", "false"])
@pytest.mark.parametrize("again", ["06-19", "06-20"])
def test_a_spin_off_between_the_two_ex_dates_is_paid_on_the_split_shares(again, multiplies):
    sent = [
        trade("06-17 10:00", JUNE, "16.00", 10, buyer="A", seller="B"),
        *late_split("06-18", again),
        close("06-18", "8.00"),
        action("06-18 18:00", "spin_off", "06-19", "new", new=1, old=1, security="NEW"),
        close("06-20", "6.00"),
        close("06-20", "2.00", security="NEW"),
    ]
    out = feed.run(
        *feed.in_time_order(START[:2] + sent), config=f"[defaults]\nsplit_multiplies_positions = {multiplies}"
    )
    assert out.fields("delivery", "security shares cash", account="A") == [
        (None, 2000, "-16000.00"),
        ("NEW", 2000, "0.00"),
    ]


@pytest.mark.parametrize("again", ["06-20", "06-23"])
def test_a_trade_between_the_two_ex_dates_is_listed_even_if_it_comes_late(again):
    made = trade("06-19 10:00", SP, "8.00", 10, "between", buyer="A", seller="B")
    out = run(*late_split("06-19", again), close("06-19", "8.00"), clock("06-20 09:00"), made)
    assert affected(out)[0].endswith("'between'.")


@pytest.mark.parametrize(
    ("change", "shares"),
    [
        (action("06-23 09:00", "special_dividend", "06-23", amount="3"), 1230),  # 100 x 16 / 13 = 123.08
        (action("06-23 09:00", "factor", "06-23", factor="0.8"), 1250),
        (action("06-23 09:00", "special_dividend", "06-23", amount="2", cancelled=True), 1000),
        (action("06-23 09:00", "cash_dividend", "06-23", "d", amount="6"), 1250),  # 100 x 10 / 8
        (action("06-23 09:00", "cash_dividend", "06-24", "d", amount="1"), 1140),  # 100 x 16 / 14 = 114.29
    ],
)
def test_the_factor_advised_for_changed_figures_reaches_only_what_the_action_did(change, shares):
    sent = [*EXPIRED, action("06-20 18:00", "special_dividend", "06-23", amount="2")]
    if change["action_id"] == "d":
        sent.append(action("06-20 18:00", "cash_dividend", "06-23", "d", amount="1"))
    factor = re.search(r"`factor` of ([\d.]+)", affected(run(*sent, change))[0])[1]
    out = run(*sent, change, action("06-23 10:00", "factor", "06-24", "mend", factor=factor), clock("06-26 08:00"))
    assert out.total("delivery", "shares", account="A") == shares
    assert all(each["old_symbol"][-2] == "-" for each in out.of("adjustment", action_id="mend") if "strike" in each)


def test_a_dividend_of_a_splits_own_ex_date_is_for_each_old_share_whenever_it_is_sent():
    sent = [
        action("06-18 18:00", "split", "06-19", new=2, old=1),
        action("06-18 18:01", "special_dividend", "06-19", "s", amount="2"),
    ]
    out = run(*sent, action("06-19 09:00", "cash_dividend", "06-19", "d", amount="1"))
    assert "gives 0.73333333" in affected(out)[0]  # (8 - 0.50 - 2) / (8 - 0.50)


def test_a_factor_from_a_close_that_still_holds_a_spin_off_raises_an_alert():
    spin_off = action("06-18 18:00", "spin_off", "06-19", new=1, old=1, security="NEW")
    out = run(spin_off, action("06-18 18:01", "special_dividend", "06-19", "s", amount="2"), clock("06-19 08:00"))
    assert "still holds NEW" in out.of("alert", code="stale_close")[0]["message"]


def test_a_factor_that_is_not_the_one_advised_says_that_it_is_a_new_action():
    first, _ = late_split("06-19", "06-20")
    assert (
        "counts as a new action"
        in affected(run(first, action("06-19 10:00", "factor", "06-20", "x", factor="0.51")))[0]
    )


def test_a_notice_that_is_left_too_long_says_so_and_can_still_be_taken_up():
    sent = [special("06-19 09:00", "06-19"), close("06-19", "14.00"), clock("06-27 08:00")]
    assert "has not been announced again" in run(*sent).of("alert", code="late_action")[-1]["message"]
    out = run(*sent, special("06-27 09:00", "06-19"), special("06-27 09:01", "06-30"), clock("06-30 08:00"))
    assert out.fields("adjustment", "factor", symbol=SP) == [("0.87500000",)]


def test_a_correction_that_a_later_close_makes_needless_is_to_be_cancelled():
    sent = [action("06-18 18:00", "special_dividend", "06-19", amount="2"), close("06-18", "20", when="06-19 08:00")]
    mend = action("06-19 09:00", "factor", "06-20", "mend", factor="1.02857143")
    assert "Cancel it" in affected(run(*sent, mend, close("06-18", "16", when="06-19 10:00")))[-1]


def test_an_expiry_whose_prices_are_overridden_says_that_it_still_needs_the_close():
    override = message("price_override", "06-20 16:00", symbol="AX 1500F", date="06-20", price="1.00", reason="")
    sent = [trade("06-19 10:00", "AX 1500F", "1.00", buyer="A", seller="B"), override, clock("06-23 08:00")]
    assert run(*sent).fields("alert", "symbol", code="delivery_waiting") == [("AX 1500F",)]
    assert run(*sent, close("06-20", "16.00", when="06-24 09:00")).total("delivery", "shares", account="A") == 100


def special(when, ex_date, action_id="a1", amount="2", **more):
    return action(when, "special_dividend", ex_date, action_id, amount=amount, **more)


def sizes(out):
    return [size for (size,) in out.fields("adjustment", "size", symbol=SP)]


@pytest.mark.parametrize("name", ["a1", "new"])
@pytest.mark.parametrize("wrong", ["06-20", "06-24"])
def test_an_action_whose_ex_date_is_corrected_too_late_is_applied_once(wrong, name):
    sent = [special("06-18 18:00", wrong), special("06-19 09:00", "06-19"), special("06-19 10:00", "06-20", name)]
    assert sizes(run(*sent, close("06-19", "14.00"), clock("06-25 08:00"))) == ["114.2857"]  # 100 x 16 / 14


@pytest.mark.parametrize("missed", ["06-19", "06-20"])
def test_a_correcting_factor_that_misses_an_open_is_applied_once_and_not_advised_again(missed):
    sent = [special("06-18 18:00", "06-19"), special("06-19 08:00", "06-19", amount="4")]
    sent += [action(f"{missed} 09:00", "factor", date, "mend", factor="0.85714286") for date in (missed, "06-23")]
    out = run(*sent, clock("07-03 08:00"))
    assert (sizes(out), len(affected(out)), len(out.of("alert", code="late_action"))) == (
        ["114.2857", "133.3333"],
        1,
        1,
    )


def test_the_factor_that_undoes_a_split_gives_a_dividend_its_amount_back():
    split = action("06-18 18:00", "split", "06-19", new=2, old=1)
    sent = [action("06-18 18:00", "cash_dividend", "07-11", "d", amount="1"), split, clock("06-19 08:00")]
    sent += [split | {"cancelled": True}, action("06-19 09:00", "factor", "06-20", "mend", factor="2")]
    assert run(*sent, close("06-20", "16.00")).price(SP, "06-20")["price"] == "15.00"


def test_an_adjustment_that_is_cancelled_and_then_confirmed_needs_no_correction():
    sent = [
        special("06-18 18:00", "06-19"),
        special("06-19 08:00", "06-19", cancelled=True),
        special("06-19 09:00", "06-19"),
    ]
    out = run(*sent, clock("07-03 08:00"))
    assert (sizes(out), out.of("alert", code="late_action")) == (["114.2857"], [])


def test_cancelling_a_late_notice_names_the_action_that_announced_it_again():
    sent = [
        special("06-19 09:00", "06-19"),
        special("06-19 10:00", "06-20", "n"),
        special("06-19 11:00", "06-19", cancelled=True),
    ]
    assert "'n', which announced it again, stands" in affected(run(*sent))[-1]
    assert sizes(run(*sent, special("06-19 12:00", "06-20", "n", cancelled=True), clock("06-20 08:00"))) == []


@pytest.mark.parametrize("order", [1, -1])
def test_a_second_action_with_the_figures_of_a_late_one_is_its_own(order):
    both = [special("06-19 10:00", "06-20"), special("06-19 10:00", "06-24", "second")][::order]
    out = run(special("06-19 09:00", "06-19"), *both, close("06-23", "14.00"), clock("06-24 08:00"))
    assert sizes(out) == ["114.2857", "133.3333"]  # 16 / 14, and then 14 / 12
    assert ["counts as a new action" in each for each in affected(out)] == [False] * (order == -1) + [True]


def test_an_action_that_could_not_be_applied_is_made_up_for_as_a_late_one():
    sent = [feed.curve("06-19"), special("06-19 07:00", "06-20"), clock("06-20 08:00")]
    out = feed.run(*sent, action("06-23 09:00", "factor", "06-24", factor="0.8"), clock("06-24 08:00"))
    assert out.of("alert", code="action_not_applied") and not out.rejects
    assert (sizes(out), out.of("adjustment", symbol="AXL JN26")) == (["125"], [])


@pytest.mark.parametrize("when", ["06-20 18:00", "06-23 09:00"])
def test_the_zeros_that_follow_an_expiry_do_not_erase_one_that_waits(when):
    zeros = [position(when, name, JUNE, 0) for name in "AB"]
    out = run(*EXPIRED[:2], *zeros, EXPIRED[2])
    assert (out.total("delivery", "shares", account="A"), out.rejects) == (1000, ["too_late"] * 2)


def test_a_size_that_an_adjustment_has_overtaken_is_rejected():
    stated = series("06-18 18:00", "future", "09-19", size="150")
    assert run(action("06-18 18:00", "split", "06-19", new=2, old=1), clock("06-19 08:00"), stated).rejects == [
        "invalid_series"
    ]


def test_a_withdrawal_that_an_expiry_has_overtaken_is_rejected():
    withdrawn = series("06-20 08:00", "future", "06-20", withdrawn=True)
    assert run(*EXPIRED, clock("06-20 18:00"), withdrawn).rejects == ["too_late"]


@pytest.mark.parametrize("name", ["s", "s2"])
@pytest.mark.parametrize(("amount", "size"), [("2", "114.2857"), ("4", "133.3333")])
def test_an_action_that_was_made_up_for_under_a_new_id_is_known_by_both(name, amount, size):
    sent = [special("06-19 09:00", "06-19", "s"), special("06-19 10:00", "06-20", "s2")]
    sent.append(special("06-20 09:00", "06-19", name, amount))
    advised = re.findall(r"announce a `factor` of ([\d.]+)", " ".join(affected(run(*sent))))
    mends = [action("06-20 10:00", "factor", "06-23", "mend", factor=factor) for factor in advised]
    out = run(*sent, *mends, clock("06-23 08:00"))
    assert (sizes(out)[-1], len(out.of("alert", code="late_action"))) == (size, 1)


@pytest.mark.parametrize("place", [0, 2, 3])
def test_a_position_stated_between_the_two_ex_dates_is_flagged_and_can_be_stated_again(place):
    sent = [*late_split("06-19", "06-20"), clock("06-20 08:00")]
    sent.insert(place, position("06-19 08:00", "A", JUNE, 20))
    again = position("06-20 09:00", "A", JUNE, 20)
    out = run(*sent, again, close("06-20", "8.00"), config="[defaults]\nsplit_multiplies_positions = true")
    assert ["Positions in AXL JN25 were stated" in each for each in affected(out)] == [True]
    assert out.total("delivery", "shares", account="A") == 2000


@pytest.mark.parametrize(
    ("symbol", "rows"),
    [
        ("AX 1600F", [series("06-19 12:00", "call", "2026-06-19", "16", symbol="AX 1600F")]),
        (SP, [series("06-19 12:00", "future", "09-19", size="200")]),
        (
            SP,
            [
                series("06-19 11:00", "future", "09-19", withdrawn=True),
                series("06-19 12:00", "future", "09-19", size="200"),
            ],
        ),
    ],
)
def test_a_record_older_than_the_terms_of_its_symbol_is_flagged(symbol, rows):
    newer = trade("06-19 13:00", symbol, "1.00", buyer="A", seller="B")
    assert not run(*rows, newer).of("alert", code="symbol_reused")
    for older in (trade("06-19 10:00", symbol, "1.00", buyer="A", seller="B"), position("06-19 10:00", "C", symbol, 1)):
        assert run(*rows, newer, older).fields("alert", "symbol", code="symbol_reused") == [(symbol,)]


def test_a_position_of_a_day_that_a_withdrawal_has_taken_away_says_when_it_is_booked_from():
    rows = [series("06-19 11:00", "future", "09-19", withdrawn=True), series("06-19 18:00", "future", "09-19")]
    (alert,) = run(*rows, position("06-19 10:00", "A", SP, 10)).of("alert", code="symbol_reused")
    assert "booked from 2025-06-20" in alert["message"]


def test_an_override_past_revising_says_that_trades_at_the_settlement_price_keep_the_old_one():
    about = {"symbol": SP, "date": "06-19", "reason": ""}
    sent = [close("06-19", "16.00"), message("price_challenge", "06-19 15:10", **about)]
    sent.append(trade("06-19 15:25", SP, "16.00", buyer="A", seller="B", kind="at_settlement"))
    out = run(*sent, message("price_override", "06-20 15:30", price="16.80", **about))
    assert "stay cleared at 16.00, not at 16.80" in out.of("alert", code="cash_affected")[0]["message"]


def test_a_shares_first_position_belongs_to_the_next_day_if_it_comes_in_the_evening():
    out = feed.run(position("06-18 19:00", "A", SP, 10), position("06-18 19:00", "B", SP, -10), clock("06-19 18:00"))
    assert out.fields("position_report", "date account") == [("2025-06-19", "A"), ("2025-06-19", "B")]


@pytest.mark.parametrize(
    ("stamped", "arrives", "asks", "is_named"),
    [
        ("12:30", "12:30", {"in_cash": True}, False),
        ("12:30", "15:10", {"in_cash": True}, True),
        ("13:30", "13:30", {"in_cash": True}, True),
        ("12:30", "14:00", {"delivery_date": "06-27"}, True),
    ],
)
def test_an_order_that_is_in_time_only_for_the_options_names_the_futures(stamped, arrives, asks, is_named):
    order = message("delivery_order", f"06-23 {stamped}", underlying="AMX B", date="06-20", reason="", **asks)
    bought = trade("06-19 10:00", "AX 1500F", "1.00", buyer="A", seller="B")
    out = run(bought, *EXPIRED, clock(f"06-23 {arrives}"), order)
    assert [JUNE in each["message"] for each in out.of("alert", code="delivery_affected")] == [True] * is_named
    assert out.of("delivery", symbol="AX 1500F", account="A")[1]["reverses"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"kind": "special_dividend", "amount": "2"}, {"amount": "1"}),  # 7 / 8
        ({"kind": "rights_issue", "new": 1, "old": 1, "price": "12"}, {"price": "6"}),  # (8 + 6) / 16
    ],
)
def test_an_action_that_waits_across_a_split_is_questioned_and_can_be_sent_again(old, new):
    sent = [
        action("06-18 18:00", ex_date="06-23", action_id="w", **old),
        action("06-18 19:00", "split", "06-19", new=2, old=1),
    ]
    again = action("06-19 09:00", ex_date="06-23", action_id="w", **old | new)
    out = run(*sent, again, close("06-20", "8.00"), clock("06-23 08:00"))
    assert (sizes(out), ["for each new share" in each for each in affected(out)]) == (["200", "228.5714"], [True])


@pytest.mark.parametrize("second", ["06-19", "06-20"])
def test_two_late_actions_with_the_same_figures_are_both_made_up_for(second):
    late = [special("06-20 09:00", "06-19", "one"), special("06-20 09:01", second, "two")]
    again = [special("06-20 10:00", "06-23", name) for name in ("one", "two")]
    closes = [close("06-19", "14.00" if second == "06-20" else "12.00"), close("06-20", "12.00")]
    out = run(closes[0], *late, *again, closes[1], clock("06-23 08:00"))
    assert sizes(out) == ["114.2857", "133.3333"]  # 16 / 14, and then 14 / 12
    assert ["counts as another action" in each for each in affected(out)] == [True]


def test_a_new_announcement_that_is_taken_for_another_late_action_can_be_put_right():
    sent = [special("06-19 09:00", "06-19"), close("06-19", "14.00"), special("06-20 09:00", "06-20", "n")]
    advised = [special("06-20 10:00", "06-20", "n", cancelled=True), special("06-20 10:01", "06-23")]
    assert sizes(run(*sent, *advised, clock("06-24 08:00"))) == ["114.2857"]


def test_a_late_action_from_before_every_series_adjusts_none_unless_a_factor_follows():
    sent = [
        series("06-18 18:00", "future", "09-19"),
        *late_split("06-18", "06-19", when="06-18 19:00"),
        clock("06-19 08:00"),
    ]
    assert not feed.run(*sent).of("adjustment") and feed.run(*sent).of("alert", code="action_not_applied")
    assert sizes(feed.run(*sent, action("06-19 09:00", "factor", "06-20", factor="0.5"), clock("06-20 08:00"))) == [
        "200"
    ]


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_an_action_that_is_amended_keeps_its_place_among_the_days(order):
    versions = [special("06-18 18:00", "06-19", "s", "3"), special("06-18 20:00", "06-19", "s", "2")]
    sent = [versions[0], action("06-18 19:00", "split", "06-19", new=2, old=1), versions[1]]
    assert sizes(run(*(sent[place] for place in order), clock("06-19 08:00"))) == ["114.2857", "228.5714"]


def test_actions_of_one_time_are_applied_as_they_came_and_a_close_sent_again_questions_neither():
    sent = [special("06-18 18:00", "06-19", name) for name in ("b", "a")]
    out = run(
        *sent,
        close("06-18", "17", when="06-18 19:00"),
        clock("06-19 08:00"),
        close("06-18", "17.000001", when="06-18 20:00"),
    )
    assert (sizes(out), affected(out)) == (["113.3333", "130.7692"], [])  # 17 / 15, and then 15 / 13


@pytest.mark.parametrize("dates", [("06-19", "06-20"), ("06-20", "06-19")])
def test_an_ordinary_dividend_counts_in_the_factor_if_a_closure_brings_both_to_one_open(dates):
    sent = [action("06-18 18:00", "cash_dividend", dates[0], "d", amount="1"), special("06-18 18:00", dates[1])]
    out = run(*sent, message("session", "06-18 19:00", date="06-19", closed=True), clock("06-20 08:00"))
    assert sizes(out) == ["115.3846"]  # 100 x 15 / 13


def test_an_action_that_a_closure_brings_to_the_open_of_a_split_is_questioned():
    sent = [special("06-18 18:00", "06-20", "s"), action("06-18 18:30", "split", "06-19", new=2, old=1)]
    out = run(*sent, message("session", "06-18 19:00", date="06-19", closed=True), clock("06-20 08:00"))
    assert "for each new share" in affected(out)[0]


def test_a_late_notice_that_was_stamped_before_a_split_gets_the_factor_of_its_own_turn():
    sent = [
        action("06-18 19:00", "split", "06-19", new=2, old=1),
        clock("06-19 08:00"),
        special("06-18 18:00", "06-19", "s"),
    ]
    out = run(*sent, special("06-19 09:00", "06-20", "s"), clock("06-20 08:00"))
    assert out.of("reject")[0]["message"].endswith("0.87500000") and (sizes(out), affected(out)) == (
        ["200", "228.5714"],
        [],
    )


def test_a_rights_issue_says_that_it_leaves_an_ordinary_dividend_out():
    sent = [
        action("06-18 18:00", "cash_dividend", "06-19", "d", amount="1"),
        action("06-18 18:00", "rights_issue", "06-19", new=1, old=1, price="8"),
    ]
    assert "a dividend of 1.00" in run(*sent, clock("06-19 08:00")).of("alert", code="stale_close")[0]["message"]


def test_an_order_for_the_day_of_a_late_early_expiry_follows_it():
    order = message("delivery_order", "06-19 09:00", underlying="AMX B", date="06-19", reason="", in_cash=True)
    late = [action("06-19 08:00", "early_expiry", date) for date in ("06-19", "06-24")]
    out = run(trade("06-18 10:00", SP, "16.00", buyer="A", seller="B"), *late, order, close("06-24", "16.00"))
    assert out.fields("delivery", "date shares", account="A") == [("2025-06-24", 0)]


@pytest.mark.parametrize("arrives", ["07:00", "09:00"])
def test_an_adjusted_symbol_names_nothing_before_the_open_however_late_the_record_comes(arrives):
    early = position("06-19 07:00", "A", "AX 800I-1", 5)
    out = run(action("06-18 18:00", "split", "06-19", new=2, old=1), clock(f"06-19 {arrives}"), early)
    assert (out.rejects, out.of("position_report")) == (["not_listed"], [])


def test_the_close_of_a_share_whose_spin_off_is_late_values_that_days_cash_delivery():
    figures = {"new": 1, "old": 2, "security": "NEW", "price": "2"}
    sent = [
        trade("06-19 08:00", "AX 1500I", "1.00", buyer="A", seller="B"),
        *(action("06-19 09:00", "spin_off", date, **figures) for date in ("06-19", "06-20")),
        instruct("06-19 10:00", "A", "AX 1500I"),
        message("delivery_order", "06-19 11:00", underlying="AMX B", date="06-19", reason="", in_cash=True),
        close("06-19", "14.00"),
        close("06-19", "4.00", security="NEW"),
    ]
    assert run(*sent, clock("06-20 08:00")).total("delivery", "cash", account="A") == 100 * 14 + 50 * 4 - 1500


@pytest.mark.parametrize(
    ("arrives", "codes"), [("12:00", []), ("19:00", ["position_limit_close", "position_limit_hedged"])]
)
def test_a_hedge_that_comes_after_the_order_to_close_withdraws_it(arrives, codes):
    about = {"class": "AXL"}
    sent = [
        message("position_limit", "06-19 08:00", contracts=8, **about),
        trade("06-19 10:00", SP, "16.00", 10, buyer="A"),
    ]
    hedge = message("hedge_exemption", "06-20 12:00", account="A", contracts=2, accepted=True, **about)
    out = run(*sent, clock(f"06-20 {arrives}"), hedge)
    assert [code for (code,) in out.fields("alert", "code", account="A")] == ["position_limit", *codes]
