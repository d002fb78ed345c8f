"""A European option may have the exchange's own symbol, with no E."""

from tests.rigs.feed import action, close, curve, instruct, message, official, run, series, trade

START = [curve("06-02"), close("06-02", "16.00")]
OWN = "AX 1600I"
STATED = series("06-02 18:00", "call", "09-19", "16", style="european", symbol=OWN)


def test_it_takes_the_symbol_from_an_unused_american_option_and_is_exercised_only_at_expiry():
    bought = trade("06-03 14:58", OWN, "1.00", buyer="a", seller="b")
    out = run(*START, STATED, bought, instruct("06-03 14:59", "a", OWN), close("06-03", "16.00"), STATED)
    assert out.rejects == ["not_american"]
    assert [out.price(symbol, "06-03")["inputs"]["style"] for symbol in (OWN, f"{OWN}-1")] == ["european", "american"]


def test_it_does_not_take_the_symbol_of_an_american_option_that_is_held():
    out = run(
        *START, trade("06-03 10:00", OWN, "1.00", buyer="a", seller="b"), STATED | {"ts": "2025-06-03T11:00:00-06:00"}
    )
    assert out.rejects == ["invalid_series"] and "it is American" in out.of("reject")[0]["message"]


def test_one_that_was_announced_drops_its_e_unless_it_has_traded():
    announced = message(
        "list_series",
        "06-02 16:00",
        underlying="AMX B",
        kind="option",
        expiry="09-19",
        strikes=["16"],
        style="european",
    )
    out = run(*START, announced, STATED)
    assert out.fields("listing", "style", symbol=OWN)[-1] == ("european",) and out.of("series_status", symbol=f"{OWN}E")
    traded = trade("06-03 10:00", f"{OWN}E", "1.00")
    assert run(*START, announced, traded, STATED | {"ts": "2025-06-03T11:00:00-06:00"}).rejects == ["invalid_series"]


def test_an_adjustment_adds_no_e_and_the_exchanges_price_finds_the_series():
    split = action("06-02 19:00", "split", "06-04", new=2, old=1)
    only = "[classes.AX]\nlists_series = false"
    price = official("06-04", "AX 800I", "0.50", expiry="09-19", strike="8")
    out = run(*START, STATED, split, close("06-03", "16.00"), close("06-04", "8.00"), price, config=only)
    assert (out.fields("adjustment", "symbol", old_symbol=OWN), out.rejects) == ([("AX 800I-1",)], [])


def test_its_expiry_price_still_says_that_it_is_european():
    stated = series("06-02 18:00", "put", "06-20", "16", style="european", symbol="AX 1600R")
    out = run(*START, stated, close("06-20", "15.00"), config="[defaults]\ntree_steps = 10")
    assert out.price("AX 1600R", "06-20")["inputs"]["style"] == "european"
