"""An adjustment whose notice came after the open, and is announced again. In each case `a` is long 5 futures, the
share goes ex on 06-04, and the variation of that day's fall must come back."""

import pytest

from tests.rigs.feed import action, close, curve, in_time_order, position, run

SP = "AXL SP25"
START = curve("06-03", [1, "0"]), position("06-03 08:00", "a", SP, 5), close("06-03", "16")
SPLIT = {"kind": "split", "new": 2, "old": 1}
SPECIAL = {"kind": "special_dividend", "amount": "2"}


def announced(when, ex_date, figures, action_id="late"):
    figures = dict(figures)
    return action(when, figures.pop("kind"), ex_date, action_id, **figures)


@pytest.mark.parametrize("split_on", ["06-05", "06-06"])
@pytest.mark.parametrize(
    "figures",
    [
        SPECIAL,
        {"kind": "rights_issue", "new": 1, "old": 1, "price": "12"},
        {"kind": "spin_off", "new": 1, "old": 2, "security": "NEWCO"},
    ],
    ids=lambda figures: figures["kind"],
)
def test_a_split_between_the_two_ex_dates_changes_nothing_of_the_late_action(figures, split_on):
    records = [
        announced("06-03 18:00", split_on, SPLIT, "split"),
        announced("06-04 08:00", "06-04", figures),
        close("06-04", "14"),
        close("06-05", "7" if split_on == "06-05" else "14"),
        announced("06-05 18:00", "06-06", figures),
        close("06-06", "7"),
        *([close("06-06", "4", security="NEWCO")] if "security" in figures else []),
    ]
    assert run(*START, *in_time_order(records)).fields("cash_flow", "cash") == [("-1000.00",), ("1000.00",)]


@pytest.mark.parametrize("as_factors", [False, True])
def test_two_late_notices_compound_and_so_do_the_factors_that_their_rejects_give(as_factors):
    late = {"split": SPLIT, "special": SPECIAL | {"amount": "1"}}
    factors = {"split": "0.50000000", "special": "0.87500000"}  # 1 / 2, then (8 - 1) / 8.
    again = {name: {"kind": "factor", "factor": factor} for name, factor in factors.items()} if as_factors else late
    out = run(
        *START,
        *(announced("06-04 08:00", "06-04", figures, name) for name, figures in late.items()),
        close("06-04", "7"),
        *(announced("06-04 18:00", "06-05", figures, f"{name} again") for name, figures in again.items()),
        close("06-05", "7"),
    )
    assert [reject["message"][-10:] for reject in out.of("reject")] == [*factors.values()]
    assert out.total("cash_flow", "cash") == 0
    assert not out.of("alert", code="unusual_move", date="06-05")


def test_a_series_that_expires_before_the_action_is_announced_again_gets_an_alert():
    held, closed = position("06-20 07:00", "a", "AXL JN25", 5), close("06-20", "8")
    for when in ("06-20 09:00", "06-20 18:00"):
        out = run(*in_time_order([held, closed, announced(when, "06-20", SPLIT)]))
        assert out.fields("alert", "symbol", code="adjustment_affected") == [("AXL JN25",)]
