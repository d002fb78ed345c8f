import csv
import math
import os
import random
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import cierre
from benchmarks.references import plain_tree, quantlib_option
from cierre.rules import tree
from cierre.rules.model import Option, implied_volatility, premium, premiums, tree_value, tree_values
from tests.rigs import stepwise_tree
from tests.rigs.feed import ROOT
from tests.rigs.sizes import size


def seeded_options(count, spots=(5, 300)):
    draw = random.Random(7)
    for _ in range(count):
        spot, days = draw.uniform(*spots), draw.randint(1, 400)
        option = Option(
            draw.random() < 0.5,
            draw.random() < 0.8,
            spot,
            spot * draw.uniform(0.6, 1.5),
            days / 365,
            draw.uniform(-0.01, 0.12),
        )
        yield option, draw.uniform(0.08, 0.9)


def test_a_seeded_grid_agrees_with_quantlib():
    for option, volatility in seeded_options(size(120, 1500)):
        # QuantLib's tree takes its probability from the drift of the logarithm, which differs by O(1/steps).
        # For a few dates its value also jumps at 1,000 steps, away from its own at 998.
        theirs = (quantlib_option(option._replace(steps=steps), volatility).NPV() for steps in (1000, 998))
        ours = tree_value(option, volatility)
        assert any(abs(ours - value) <= 5e-5 * option.spot for value in theirs), (option, volatility)


def test_the_short_cuts_change_less_than_a_millionth_of_a_peso():
    for number, (option, volatility) in enumerate(seeded_options(size(150, 2000), spots=(1, 8000))):
        if number % 3 == 0:
            option = option._replace(dividends=((option.years * 0.37, option.spot * 0.03),))
        volatility *= 5 if number % 10 == 0 else 0.1 if number % 10 == 1 else 1
        assert tree_value(option, volatility) == pytest.approx(plain_tree(option, volatility), abs=1e-6, rel=0)


def odd_options(count):
    draw = random.Random(11)
    for _ in range(count):
        spot, days = 10 ** draw.uniform(-1, 4), draw.randint(1, 800)
        ex_days = sorted(draw.choice((1, days, draw.randint(1, days))) for _ in range(draw.choice((0, 0, 1, 2, 5))))
        option = Option(
            call=draw.random() < 0.4,
            american=draw.random() < 0.9,
            spot=spot,
            strike=spot * draw.choice((1, draw.uniform(0.7, 1.4), 10 ** draw.uniform(-2, 2))),
            years=days / 365,
            rate=draw.choice((0, 1e-13, -0.02, 0.9, draw.uniform(0, 0.15), draw.uniform(0, 0.15))),
            dividends=tuple((day / 365, spot * draw.choice((0, 1e-4, 0.01, 0.15))) for day in ex_days),
            escrowed=draw.random() < 0.7,
            steps=draw.choice((draw.randint(1, 12), draw.randint(13, 300), 1000, 1001)),
        )
        yield option, draw.choice((draw.uniform(0.1, 0.7), 10 ** draw.uniform(-3, 0.7), 5.0))


def tree_arguments(option, volatility):
    times, amounts = (np.array([each[part] for each in option.dividends], dtype=float) for part in (0, 1))
    return (
        *(volatility, option.spot, option.strike, 1.0 if option.call else -1.0, option.american, option.steps),
        *(option.years, float(option.rate), times, amounts, option.escrowed),
    )


def test_lanes_and_skipped_nodes_change_no_bit():
    for option, volatility in odd_options(size(6000, 200_000, quick=2000)):
        expected = stepwise_tree.value(*tree_arguments(option, volatility)).hex()
        assert tree_value(option, volatility).hex() == expected, (option, volatility)
        assert tree.value(*tree_arguments(option, volatility)).hex() == expected, (option, volatility)


def test_rolling_strikes_back_together_changes_no_bit():
    draw = random.Random(12)
    for option, volatility in odd_options(size(1000, 20_000, quick=300)):
        strikes = [option.strike * draw.uniform(0.8, 1.2) for _ in range(draw.randint(0, 21))]
        volatilities = [volatility if draw.random() < 0.95 else 0.3 for _ in strikes]
        expected = [
            stepwise_tree.value(*tree_arguments(option._replace(strike=strike), each)).hex()
            for strike, each in zip(strikes, volatilities, strict=True)
        ]
        assert [value.hex() for value in tree_values(option, strikes, volatilities)] == expected, (option, volatility)


@pytest.mark.skipif(tree.LANES == 4, reason="the two tests above have run on four lanes")
def test_narrower_lanes_change_no_bit(tmp_path):
    narrow = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "+sse2", "NUMBA_CACHE_DIR": str(tmp_path)}
    script = (
        "from tests.rules import test_tree as tests; assert tests.tree.LANES == 4;"
        "tests.test_lanes_and_skipped_nodes_change_no_bit(); tests.test_rolling_strikes_back_together_changes_no_bit()"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=os.environ | narrow, check=True, timeout=1800)


@pytest.mark.parametrize("tick", ["0.01", "0.010", "0.05", "0.0001", "0.00000001", "1", "2.5"])
def test_premiums_rounded_together_are_those_rounded_exactly(tick):
    draw, tick = random.Random(13), Decimal(tick)
    ties = [(int(10 ** draw.uniform(0, 9)) - 0.5) * float(tick) for _ in range(300)]
    values = [0.0, 1e-300, *(10 ** draw.uniform(-4, 9) for _ in range(300))]
    values += [tie + side * gap for tie in ties for side in (-1, 1) for gap in (0, 1e-12, 4e-10, 6e-10, 1.1e-9, 1e-7)]
    assert [*map(str, premiums(values, tick))] == [str(premium(value, tick)) for value in values]


def test_the_published_values_with_dividends(real_data):
    with (real_data / "published/option-values-with-dividends.csv").open() as file:
        rows = list(csv.DictReader(file))
    # Haug, Haug and Lewis, table 5: (model, strike, dividend time) of the rows that no tree reproduces.
    unusable = {
        ("spot", "100", "0.0001"),
        ("escrowed", "100", "0.0001"),
        ("escrowed", "70", "0.5000"),
        ("escrowed", "70", "0.9999"),
    }
    rows = [
        row
        for row in rows
        if row["table"] != "5" or (row["dividend_model"], row["strike"], row["dividend_times"]) not in unusable
    ]
    assert len(rows) == 130
    for row in rows:
        times, amounts = (map(float, row[name].split(";")) for name in ("dividend_times", "dividend_amounts"))
        option = Option(
            row["type"] == "call",
            row["style"] == "american",
            *(float(row[name]) for name in ("spot", "strike", "years", "rate_continuous")),
            tuple(zip(times, amounts, strict=True)),
            row["dividend_model"] == "escrowed",
        )
        assert tree_value(option, float(row["vol"])) == pytest.approx(float(row["value"]), abs=0.01), row


def test_an_implied_volatility_gives_its_premium_back():
    for option, volatility in seeded_options(60):
        premium = tree_value(option, volatility)
        implied = implied_volatility(option, premium)
        if implied is None:
            assert premium == pytest.approx(tree_value(option, 0), abs=1e-6)
        else:
            assert tree_value(option, float(implied)) == pytest.approx(premium, abs=1e-6)


@pytest.mark.parametrize("volatility", [0, 1e-12, 1e-4, 0.0026])
@pytest.mark.parametrize("escrowed", [True, False])
def test_with_no_volatility_an_option_is_worth_its_certain_payoff(volatility, escrowed):
    call = Option(True, False, 100, 90, 1, 0.08, ((0.5, 2),), escrowed)
    assert tree_value(call, volatility) == pytest.approx(100 - 2 * math.exp(-0.04) - 90 * math.exp(-0.08), abs=1e-3)
    assert tree_value(Option(False, True, 100, 110, 1, 0.08), volatility) == pytest.approx(10)


def test_one_day_to_expiry_agrees_with_the_at_the_money_approximation():
    value = tree_value(Option(True, True, 100, 100, 1 / 365, 0), 0.3)
    assert value == pytest.approx(100 * 0.3 * math.sqrt(1 / 365 / (2 * math.pi)), abs=1e-3)


def test_the_second_start_compiles_nothing_even_from_a_read_only_install(tmp_path):
    install = shutil.copytree(
        Path(cierre.__file__).parent, tmp_path / "site/cierre", ignore=shutil.ignore_patterns("__pycache__")
    )
    (install / "rules/__pycache__").touch()  # Not even root can write a cache into a file.
    script = (
        "from cierre.rules import model, tree; model.tree_value(model.Option(False, True, 9, 9, 1, 0.1), 0.2);"
        "print(tree.__file__, len(tree.value.stats.cache_misses))"
    )
    environment = os.environ | {"PYTHONPATH": str(install.parent), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    starts = [
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split() for _ in range(2)
    ]
    assert starts == [[str(install / "rules/tree.py"), "1"], [str(install / "rules/tree.py"), "0"]]
