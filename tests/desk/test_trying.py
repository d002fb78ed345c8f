"""Trying a message or a rule before it counts: `send --what-if`, and a changed replay of an export."""

import json
import re
from collections import Counter
from decimal import Decimal

import pytest

from cierre import CierreError, Replay
from cierre_schemas import encode
from tests.desk.test_coming import AFTERNOON, CALL, MORNING
from tests.rigs import feed
from tests.rigs.feed import cierre, close, curve, one_line_error, trade

WALMEX = [close("06-20", "60.00", "WALMEX *", when="06-20 15:21")]


def table(printed, title):
    block = next(block for block in printed.split("\n\n") if block.startswith(title))
    return [tuple(re.split(r"\s{2,}", line.strip())) for line in block.splitlines()[2:]]


def test_what_if_shows_prices_and_each_members_money_and_leaves_the_deployment_as_it_was(deployment):
    deployment.create().worker().ready()
    deployment.publish([*MORNING, *AFTERNOON, *WALMEX], "--no-end-day", "--wait")
    before = deployment.inputs()

    def tried(words, code=0, at="2025-06-20T15:30"):
        arguments = [word.replace("_", " ") if word.isupper() else word for word in words.split()]
        return cierre("send", *arguments, "--at", at, "--what-if", *deployment.flags, code=code).stdout.decode()

    # With no interest, the future is at the close less the dividend. Five contracts of 100 shares are held.
    override = tried("price-override --symbol AXL_SP25 --date 2025-06-20 --price 17.00 --reason typo")
    assert table(override, "Prices") == [("AMX B", "AXL SP25", "2025-06-20", "16.78", "17.00", "0.22")]
    assert table(override, "Money") == [
        ("M1", "2025-06-23", "pesos", "110.00"),
        ("M2", "2025-06-23", "pesos", "-110.00"),
    ]
    declined = tried(
        "exercise-instruction --instruction-id x --account a --symbol AX_1600F --action do_not_exercise --quantity 2"
    )
    assert table(declined, "Money") == [
        ("M1", "2025-06-25", "AMX B shares", "-200"),
        ("M1", "2025-06-25", "pesos", "3200.00"),
        ("M2", "2025-06-25", "AMX B shares", "200"),
        ("M2", "2025-06-25", "pesos", "-3200.00"),
    ]
    assert "Prices: no change." in declined and "assigned" not in declined and "will exercise 5 of 10" in declined
    # Seven of ten are exercised, so who is assigned is left to chance. All five of the other series are.
    moving = "transfer --transfer-id m --from-account w --to-account x --long 0 --short 4 --symbol"
    by_chance = tried(f"{moving} AX_1600F")
    assert "apart from what the draws below give each member: no change" in by_chance
    assert table(by_chance, "AX 1600F") == [
        ("(account x, no member)", "0", "1 to 4"),
        ("M2", "7", "3 to 6"),
        ("Total", "7", "7"),
    ]
    assert "does not reach" in tried(
        "corporate-action --action-id a1 --underlying AMX_B --kind split --ex-date 2025-06-24 --cancelled"
    )
    assert ("(account x, no member)", "2025-06-25", "pesos", "6800.00") in table(tried(f"{moving} AX_1700F"), "Money")
    assert "by the end of 2025-06-23" in tried("clock", at="2025-06-21T10:00")
    rates = tried("rate-curve --date 2025-06-20 --points 1=0.1")
    assert {row[0] for row in table(rates, "Prices")} == {"AMX B", "WALMEX *"}
    assert "Rejected (not_listed)" in tried("trade-cancel --trade-id 1 --symbol AXL_JL25", code=1)
    assert "It is a repeat" in tried("close-price --underlying AMX_B --date 2025-06-20 --price 16.98")
    assert deployment.inputs() == before

    # What it said of a corrected close is what then happens.
    corrected = tried("close-price --underlying AMX_B --date 2025-06-20 --price 15.90")
    ends = [feed.run(*MORNING, *AFTERNOON, *more) for more in ([], [close("06-20", "15.90", when="06-20 15:30")])]
    change = Counter()
    for sign, out in zip((-1, 1), ends, strict=True):
        for each in [*out.of("cash_flow", account="a"), *out.of("delivery", account="a")]:
            change[each.get("value_date") or each["delivery_date"]] += sign * Decimal(each["cash"])
    said = {
        due: Decimal(cash) for member, due, of, cash in table(corrected, "Money") if (member, of) == ("M1", "pesos")
    }
    assert said == {due: cash for due, cash in change.items() if cash} and CALL in corrected and len(said) == 2

    # Once two members are short, the draw of 17:00 comes before a message of 17:30, and then stands.
    shorts = [feed.account("06-20 15:30", "x", "M3"), feed.transfer("06-20 15:30", CALL, "w", "x", short=4)]
    deployment.publish(shorts, "--no-end-day", "--wait")
    assert table(tried("account --account x --member M4"), CALL)[1:3] == [("M3", "1 to 4", "0"), ("M4", "0", "1 to 4")]
    limited = tried("position-limit --class AX --contracts 5")
    assert "position_limit: An account" in limited
    late = "exercise-instruction --instruction-id no --account a --symbol AX_1600F --action cancel"
    assert tried(late, code=2, at="2025-06-20T17:30") == ""
    deployment.publish([feed.clock("06-20 17:00")], "--no-end-day", "--wait")
    assert ("M1", "2025-06-25", "AMX B shares", "300") in table(tried(late), "Money")


def test_what_if_keeps_a_holders_own_exercise_apart_from_the_draw_of_its_short_contracts(deployment):
    held = {"account": "g", "symbol": "AX 1600I", "long": 10, "short": 2}
    others = [feed.position("06-19 09:00", "w", "AX 1600I", -10), feed.position("06-19 09:00", "l", "AX 1600I", 2)]
    records = [
        *MORNING[:5],
        feed.account("06-19 08:00", "g", "M5", gross=True),
        feed.message("position", "06-19 09:00", **held),
    ]
    deployment.create().worker().ready()
    deployment.publish([*records, *others, close("06-19", "17.00")], "--no-end-day", "--wait")
    flags = ["--instruction-id", "1", "--account", "g", "--symbol", "AX 1600I", "--action", "exercise"]
    tried = cierre("send", "exercise-instruction", *flags, "--at", "2025-06-19T15:05", "--what-if", *deployment.flags)
    assert table(tried.stdout.decode(), "Money") == [
        ("(those assigned by a draw)", "2025-06-24", "AMX B shares", "-1000"),
        ("(those assigned by a draw)", "2025-06-24", "pesos", "16000.00"),
        ("M5", "2025-06-24", "AMX B shares", "1000"),
        ("M5", "2025-06-24", "pesos", "-16000.00"),
    ]
    assert table(tried.stdout.decode(), "AX 1600I")[:2] == [("M2", "0", "8 to 10"), ("M5", "0", "0 to 2")]


DAY = [
    curve("06-03", [1, "0"]),
    *(trade("06-03 14:58", "AXL SP25", price) for price in ("16.12", "16.13")),
    close("06-03", "16.00"),
    close("06-03", "60.00", "WALMEX *"),
]
DOWN = '[defaults]\nrounding = "down"\n'


def price(symbol, *files, **options):
    run = Replay(*files, **options)
    out = feed.Outputs(json.loads(encode(output)) for output in run)
    return out.price(symbol, "06-03")["price"], " ".join(run.notes)


def test_an_export_is_never_replayed_otherwise_than_it_seems(deployment, tmp_path):
    worker = deployment.create(3).worker().ready()
    deployment.publish(DAY, "--wait")
    exported = cierre("record", *deployment.flags).stdout
    (export := tmp_path / "export").write_bytes(exported)
    cierre("backup", "--output", backup := tmp_path / "backup", *deployment.flags)
    (config := tmp_path / "c.toml").write_text(DOWN)
    (secrets := tmp_path / "s.toml").write_text('earlier_assignment_secrets = ["old"]')
    (more := tmp_path / "m.toml").write_text('[classes.CXC]\nunderlying = "CEMEX CPO"\nkind = "future"')

    for arguments in (["replay", export], ["prices", export], ["replay", backup]):
        assert "other rules than --config: class AA" in one_line_error(*arguments, "--config", config)
    assert price("AXL SP25", export) == price("AXL SP25", export, config=secrets) == ("16.13", "")
    tried = cierre("replay", export, "--config", config, "--use-config")
    assert b'"price":"16.12"' in tried.stdout and b"not what was published" in tried.stderr
    with pytest.raises(CierreError, match="not which classes"):
        price("AXL SP25", export, config=more, rules="configured")

    # Whichever shard wrote last, each of these lands on another.
    for record, prices in (
        (close("06-03", "17.00", when="06-04 06:00"), {"AXL DC25": "17.00"}),
        (close("06-03", "61.00", "WALMEX *", when="06-04 06:00"), {"WAL DC25": "61.00"}),
        (curve("06-03", [1, "0.36"], when="06-04 06:00"), {"AXL DC25": "19.18", "WAL DC25": "71.94"}),  # 199 days
    ):
        export.write_bytes(exported + feed.line(record) + b"\n")
        for symbol, expected in prices.items():
            assert price(symbol, export)[0] == expected
    assert b"Messages after the export's last line: 1." in cierre("prices", export, "--date", "2025-06-03").stderr

    cierre("bulletin", export, "--date", "2025-06-03", "--output", tmp_path / "b.html", "--language", "es")
    assert "Esto es una prueba" in (tmp_path / "b.html").read_text()
    export.write_bytes(exported + feed.line(trade("06-03 14:00", "AXL SP25", "16", buyer="a", seller="b")) + b"\n")
    assert b"This is a trial" in cierre("statement", export, "--account", "a", "--date", "2025-06-03").stdout

    *body, end = exported.splitlines()
    closes = [close("06-03", "17.00", name, when="06-04 06:00") for name in ("AMX B", "WALMEX *")]
    assert "has been edited" in price("AXL SP25", feed.write(export, [*body, *closes, end]))[1]
    assert b"cut short" in cierre("prices", feed.write(export, body)).stderr
    assert "was not applied" in price("AXL SP25", feed.write(export, [*body, *closes]))[1]

    deployment.publish([close(day, "16.00") for day in ("06-04", "06-05", "06-06")], "--wait")
    export.write_bytes(cierre("record", *deployment.flags).stdout.replace(b'"16.12"', b'"16.02"'))
    assert b"has been edited" in cierre("prices", export, "--date", "2025-06-03").stderr

    # The deployment's newest configuration opens an export that began under an older one.
    worker.stop()
    deployment.worker("--config", config, "--accept-new-rules").ready()
    export.write_bytes(cierre("record", *deployment.flags).stdout)
    assert price("AXL SP25", export, config=config) == ("16.13", "")
