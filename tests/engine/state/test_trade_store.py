import random

import pytest

from cierre.engine.state.trade_store import Packed, StoredTrade, Trades
from tests.rigs.feed import cancel, run, trade


@pytest.mark.parametrize("seed", range(3))
def test_packed_trades_behave_as_a_list_across_snapshots(seed):
    draw, packed, plain = random.Random(seed), Trades(), []
    for number in draw.sample(range(1000), 300):
        plain.append(StoredTrade(str(number), number / 7, 5, number, None, *draw.choices(["a", "b", None], k=2)))
        packed.store(plain[-1])
        if draw.random() < 0.05:
            packed = Trades(Packed(packed.packed), packed.count, packed.contracts)
        if draw.random() < 0.2:
            assert packed.of_account("a") == [each for each in plain if "a" in (each.buyer, each.seller)]
        place = draw.randrange(len(plain))
        assert (packed.find(plain[place].trade_id), packed.find("none")) == (plain[place], None)
        assert list(packed.since(place)) == plain[place:]
    assert (list(reversed(packed)), len(packed)) == (plain[::-1], 300)
    assert packed.contracts == sum(each.quantity for each in plain)


def test_repeats_reuses_and_cancellations_are_found_among_thousands():
    day = [trade("06-03 14:56", "AXL SP25", "16.00", 1, str(serial)) for serial in range(3000)]
    late = [day[5], day[700] | {"quantity": 2}, day[0] | {"trade_id": "a"}, day[1500], day[2999] | {"price": "16.01"}]
    out = run(*day, *late, cancel("06-03 14:59", "AXL SP25", "1234"))
    assert (out.counts.repeated, out.rejects) == (2, ["trade_id_reused"] * 2)
    assert out.price("AXL SP25", "06-03")["inputs"]["volume"] == 3000
