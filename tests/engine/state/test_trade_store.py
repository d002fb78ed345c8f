from hypothesis import given
from hypothesis import strategies as st

from cierre.engine.state import trade_store
from tests.rigs.feed import cancel, run, trade


@given(st.lists(st.integers(0, 150), max_size=60, unique=True).map(sorted), st.lists(st.integers(0, 200), max_size=30))
def test_packed_trades_behave_as_a_dictionary_whether_or_not_ids_rise(rising, then):
    packed, plain = trade_store.Trades(chunk_trades=4), {}
    for serial, number in enumerate(rising + then):
        entry = (str(number), float(serial), serial, 1)
        stored = trade_store.StoredTrade(*entry)
        assert packed.add(entry) == (plain.setdefault(str(number), stored) is stored)
        if serial % 3:
            packed.pack()
        assert [packed.find(str(each)) for each in rising + then] == [plain.get(str(each)) for each in rising + then]
    assert (list(reversed(packed)), len(packed)) == (list(reversed(plain.values())), len(plain))


def test_repeats_reuses_and_cancellations_are_found_among_thousands():
    day = [trade("06-03 14:56", "AXL SP25", "16.00", 1, str(serial)) for serial in range(3000)]
    late = [day[5], day[700] | {"quantity": 2}, day[0] | {"trade_id": "a"}, day[1500], day[2999] | {"price": "16.01"}]
    out = run(*day, *late, cancel("06-03 14:59", "AXL SP25", "1234"))
    assert (out.counts.repeated, out.rejects) == (2, ["trade_id_reused"] * 2)
    assert out.price("AXL SP25", "06-03")["inputs"]["volume"] == 3000
