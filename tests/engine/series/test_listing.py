import csv

from cierre import load_config
from tests.rigs.feed import ROOT, clock, close, message, position, run, trade


def announce(kind, expiry, when="06-03 10:00", **more):
    return message("list_series", when, underlying="AMX L", kind=kind, expiry=expiry, **more)


def test_futures_start_with_the_first_record_and_options_after_the_first_close():
    out = run(trade("06-03 10:00", "AXL SP25", "16.00"), close("06-03", "16.23", "amx l"))
    assert out.fields("listing", "symbol expiry first_day", kind="future") == [
        ("AXL JN25", "2025-06-20", "2025-06-03"),
        ("AXL SP25", "2025-09-19", "2025-06-03"),
        ("AXL DC25", "2025-12-19", "2025-06-03"),
        ("AXL MR26", "2026-03-20", "2025-06-03"),
    ]
    assert out.fields("listing", "symbol", kind="put", expiry="09-19") == [(f"AX {each}00U",) for each in range(14, 19)]
    assert set(out.fields("listing", "first_day underlying style", kind="call")) == {
        ("2025-06-04", "AMX B", "american")
    }
    assert len(out.of("listing")) == 4 + 4 * 5 * 2


def test_yesterdays_close_as_the_first_record_lists_options_for_today():
    out = run(close("06-02", "16.23", when="06-03 07:00"), trade("06-03 10:00", "AX 1600I", "1.00"))
    assert (out.rejects, len(out.of("listing", kind="call", first_day="06-03"))) == ([], 20)


def test_an_expiry_rolls_and_gains_no_strikes_on_its_last_day():
    out = run(close("06-19", "16.00"), close("06-20", "18.20"), trade("06-23 10:00", "AXL JN25", "18.00"))
    assert out.fields("listing", "expiry first_day", symbol="AXL JN26") == [("2026-06-19", "2025-06-23")]
    assert out.fields("listing", "expiry", symbol="AX 1600F") == [("2025-06-20",), ("2026-06-19",)]
    assert out.fields("listing", "symbol", reason="ladder", kind="call", expiry="09-19") == [
        ("AX 1900I",),
        ("AX 2000I",),
    ]
    assert not out.of("listing", reason="ladder", expiry="06-20")
    assert out.rejects == ["not_listed"]


def test_a_close_that_comes_the_next_morning_still_lists_for_that_day():
    out = run(
        close("06-02", "16.00"), close("06-03", "18.00", when="06-04 08:00"), trade("06-04 09:00", "AX 2000I", "0.10")
    )
    assert (out.rejects, out.fields("listing", "first_day", symbol="AX 2000I")) == ([], [("2025-06-04",)])


def test_announced_series_trade_from_the_next_business_day():
    out = run(
        close("06-02", "16.00"),
        announce("future", "07-18"),
        announce("future", "09-05"),
        announce("option", "09-19", strikes=["16", "16.5"]),
        announce("option", "09-19", strikes=["16"], style="european"),
        announce("option", "08-15"),
        announce("option", "2026-09-18", strikes=["16"]),
        announce("future", "07-19"),  # a Saturday
        trade("06-03 11:00", "AXL JL25", "16.00"),
        close("06-03", "16.00"),
        *(trade("06-04 11:00", symbol, "1.00") for symbol in ("AXL JL25", "AX 1650U", "AX 1600IE", "AX 1400H")),
    )
    assert out.rejects == ["invalid_series", "not_listed"]
    assert out.fields("listing", "symbol", reason="announced", kind="future") == [("AXL JL25",), ("AXL SP25-1",)]
    assert out.fields("listing", "symbol", reason="announced", kind="call") == [
        (symbol,) for symbol in ("AX 1650I", "AX 1600IE", "AX 1600I-1", *(f"AX {each}00H" for each in range(14, 19)))
    ]
    assert len(out.of("alert", code="strike_off_interval")) == 1


def test_a_closure_moves_an_expiry_and_its_delivery():
    out = run(
        position("06-17 08:00", "a", "AXL JN25", 1),
        message("session", "06-17 09:00", date="06-20", closed=True),
        close("06-19", "16.00"),
        clock("06-23 08:00"),
    )
    assert out.fields("listing", "symbol expiry", reason="expiry_moved") == [("AXL JN25", "2025-06-19")]
    assert out.fields("delivery", "date delivery_date") == [("2025-06-19", "2025-06-23")]
    assert not out.of("settlement_price", date="06-20")


def test_an_expiry_closed_at_the_last_moment_falls_on_the_next_business_day():
    out = run(
        close("06-19", "16.00"), message("session", "06-20 06:00", date="06-20", closed=True), close("06-23", "16.50")
    )
    assert out.history("AXL JN25", "06-23")[-1] == ("16.50", "expiry", "final", 0)


def test_strikes_added_to_such_an_expiry_end_with_it():
    closure = message("session", "06-20 06:00", date="06-20", closed=True)
    out = run(close("06-19", "16.00"), closure, close("06-19", "18.00", when="06-20 07:00"), close("06-23", "20.50"))
    assert out.history("AX 2000F", "06-23")[-1] == ("0.50", "expiry", "final", 0)


def test_a_wild_close_lists_nothing_and_says_so():
    out = run(close("06-02", "16.00"), close("06-03", "16000000"))
    assert not out.of("listing", reason="ladder")
    assert out.of("alert", code="strikes_not_listed")


def test_the_example_board_has_a_finer_table_a_scale_and_dated_delivery():
    config = ROOT / "examples/mexder.toml"
    out = run(close("06-03", "1015", "PE&OLES *"), close("06-03", "13.20", "CEMEX CPO"), config=config)
    assert out.fields("listing", "strike", symbol="PE 10200L") == [("1020.00",)]
    assert len(out.of("listing", underlying="CEMEX CPO", kind="call", expiry="09-19")) == 11
    for expiry, due in (("2017-06-16", "2017-06-21"), ("2017-09-15", "2017-09-19"), ("2024-06-21", "2024-06-24")):
        symbol = f"CXC {'SP' if '-09-' in expiry else 'JN'}{expiry[2:4]}"
        out = run(position(f"{expiry} 08:00", "a", symbol, 1), close(expiry, "13", "CEMEX CPO"), config=config)
        assert out.fields("delivery", "delivery_date") == [(due,)]


def test_the_example_board_has_every_class_with_its_size_and_settlement(real_data):
    with (real_data / "published/mexder-classes-2026-11.csv").open() as file:
        rows = list(csv.DictReader(file))
    expected = {
        row[f"{kind}_class"]: (row["underlying"], kind, int(row["shares_per_contract"]), row["settlement"] == "cash")
        for row in rows
        for kind in ("future", "option")
        if row[f"{kind}_class"]
    }
    classes = load_config(ROOT / "examples/mexder.toml").rules.classes
    assert expected == {
        code: (contract.underlying, contract.kind, terms.size, terms.settlement == "cash")
        for code, contract in classes.items()
        for _, terms in contract.terms
    }
