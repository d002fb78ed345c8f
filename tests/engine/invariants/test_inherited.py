"""What a release with no invariants left in its snapshot raises an alert, and stops nothing."""

import json
import random

import pytest

from cierre.engine.engine import Engine
from cierre.streaming.shard.journal import decode_snapshot
from tests.engine.clearing.test_against_the_model import applied
from tests.engine.test_books_cases import CASES, records
from tests.rigs import feed
from tests.rigs.histories import history
from tests.rigs.released import LAST_0_1_0, Release
from tests.rigs.sizes import size

QUICK = "[defaults]\ntree_steps = 10"


@pytest.fixture(scope="module")
def last_release(tmp_path_factory):
    return Release(tmp_path_factory.mktemp("release"), LAST_0_1_0)


def carried_on(release, jobs):
    """For each (configuration, records, place): what follows a snapshot that the release took at that place."""
    snapshots = release.run([(config, sent[:place]) for config, sent, place in jobs])
    for (_, sent, place), (_, snapshot) in zip(jobs, snapshots, strict=True):
        yield feed.Outputs(applied(Engine(decode_snapshot(snapshot), b"cierre"), sent[place:]))


@pytest.mark.parametrize(
    ("name", "place", "what"),
    [
        ("cancel-after-expiry-unbalanced", 13, "1100 contracts are exercised and 800 are assigned"),
        ("symbol-overwrite-crash", 7, "2 accounts do not start the next day"),
    ],
)
def test_an_imbalance_that_was_stored_raises_an_alert_and_the_days_go_on(name, place, what, last_release):
    sent = [*map(json.loads, records(name)[:place]), feed.close("06-23", "17"), feed.close("06-24", "17")]
    if name == "symbol-overwrite-crash":
        sent.insert(place, feed.cancel("06-23 08:00", "AX 1500F", "none", date="06-19"))
        sent.insert(place, feed.trade("06-19 11:00", "AX 1500F", "1.00", buyer="A", seller="B"))
    (out,) = carried_on(last_release, [(QUICK, sent, place)])
    ((symbol, message),) = out.fields("alert", "symbol message", code="books_unbalanced")
    assert symbol == "AX 1500F" and what in message
    assert out.price("AXL SP25", "06-24")["price"] == "17.00"


def test_every_case_goes_on_from_a_snapshot_taken_after_any_record(last_release):
    jobs = []
    for path in sorted(CASES.iterdir()):
        sent = [*map(json.loads, records(path.stem))]
        end = {"type": "clock", "ts": f"{sent[-1]['ts'][:8]}28T18:00:00-06:00"}
        if "2025-06-0" in sent[-1]["ts"]:
            end = feed.clock("06-09 18:00")
        # The release itself stops on the last record of one case.
        places = range(3, len(sent) + (path.stem != "symbol-overwrite-crash"))
        jobs += [(QUICK, [*sent, end], place) for place in places[:: -size(2, 1, quick=9)]]
    priced = [bool(out.of("settlement_price", status="final")) for out in carried_on(last_release, jobs)]
    assert sum(priced) > 0.9 * len(jobs)  # After an early expiry there is nothing left to price.


def test_sound_books_raise_nothing_wherever_the_snapshot_was_taken(last_release):
    pasts = [*map(history, range(size(30, 1000, quick=10)))]
    jobs = [
        (past.config, past.records, random.Random(n).randrange(1, len(past.records))) for n, past in enumerate(pasts)
    ]
    alerts = [each for out in carried_on(last_release, jobs) for each in out.of("alert", code="books_unbalanced")]
    # The release could leave contracts unassigned, and nothing else that these histories hold.
    assert [each["message"] for each in alerts if "are assigned" not in each["message"]] == []
