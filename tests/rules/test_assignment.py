from collections import Counter
from math import comb

from hypothesis import given
from hypothesis import strategies as st

from cierre.rules.assignment import assign


@given(st.dictionaries(st.text(min_size=1), st.integers(1, 10**6), max_size=8), st.integers(0, 3 * 10**6))
def test_all_that_can_be_is_assigned_whatever_the_order_of_accounts(shorts, exercised):
    assigned = assign(shorts, exercised, b"secret", "draw")
    assert sum(assigned.values()) == min(exercised, sum(shorts.values()))
    assert all(0 < count <= shorts[account] for account, count in assigned.items())
    assert assign(dict(reversed(shorts.items())), exercised, b"secret", "draw") == assigned


def test_every_short_contract_is_equally_likely():
    """Uniform over contracts means that each split comes with its multivariate hypergeometric probability."""
    draws = 6000
    seen = Counter(
        (split.get("a", 0), split.get("b", 0))
        for split in (assign({"a": 2, "b": 3, "c": 5}, 4, b"secret", str(number)) for number in range(draws))
    )
    expected = {
        (first, second): draws * comb(2, first) * comb(3, second) * comb(5, 4 - first - second) / comb(10, 4)
        for first in range(3)
        for second in range(4)
        if first + second <= 4
    }
    chi_squared = sum((seen[split] - count) ** 2 / count for split, count in expected.items())
    assert chi_squared < 29.59  # The 99.9th percentile with 10 degrees of freedom.


def test_the_secret_decides_the_draw():
    shorts = {str(number): 100 for number in range(20)}
    assert assign(shorts, 500, b"one", "draw") != assign(shorts, 500, b"two", "draw")


def test_a_billion_contracts_are_assigned_close_to_pro_rata():
    assigned = assign({"a": 10**9, "b": 10**9}, 10**9, b"secret", "draw")
    assert abs(assigned["a"] - 5 * 10**8) < 6 * 11_181  # The standard deviation is sqrt(10^9 / 8).
