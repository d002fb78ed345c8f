"""A deployment that an earlier release made is taken over in mid-session, with no step of the user's."""

import json

from cierre.desk.restoring import read_contents
from cierre.recordings.export_format import as_before_version_5
from cierre_schemas import decode_output, encode
from tests.desk import test_coming
from tests.rigs import feed
from tests.rigs.deployment import Deployment, by_stream, eventually, replayed
from tests.rigs.released import LAST_0_1_0, LAST_0_4_0, LAST_0_5_0, Release

SP = "AXL SP25"
MORNING = [
    feed.curve("06-19", [1, "0"]),
    feed.position("06-19 07:10", "a", SP, 5, member="M1"),
    feed.position("06-19 07:10", "b", SP, -5),
    feed.close("06-19", "16.00"),
    feed.close("06-19", "60.00", "WALMEX *"),
    feed.trade("06-20 10:00", SP, "16.10", 2, "1", buyer="a", seller="b"),
]
AFTERNOON = [
    feed.curve("06-20", [1, "0"], when="06-20 11:00") | {"source": "a vendor"},
    feed.trade("06-19 12:00", SP, "15.90", 1, "late", buyer="a", seller="b"),
    feed.close("06-20", "16.20"),
    feed.close("06-20", "1620", when="06-20 15:03"),
    feed.close("06-20", "16.20", when="06-20 15:04"),
]


def test_a_worker_takes_over_from_snapshots_of_version_2_whose_subscribers_go_on_decoding(deployment, release):
    feed.cierre("topics", "create", "--partitions", 2, *deployment.flags, env=release.environment)
    deployment.partitions = 2
    old = deployment.worker(release=release)
    deployment.publish(MORNING, "--no-end-day")
    eventually(lambda: old.metric("cierre_records_total") == len(MORNING) + 1)  # Both shards read the curve.
    old.stop()
    new = deployment.worker().ready()
    assert [each["topics"] for each in new.events("topics_created")] == [
        [f"{deployment.prefix}.{topic}"] for topic in ("positions", "announcements")
    ]
    deployment.publish(AFTERNOON)
    eventually(lambda: deployment.outputs.of("position_report", date="06-20", account="b"))
    eventually(lambda: deployment.outputs.of("cash_flow", date="06-20", account="b"))
    out = deployment.outputs
    assert out.fields("cash_flow", "date cash", account="a") == [("2025-06-19", "10.00"), ("2025-06-20", "140.00")]
    eventually(lambda: deployment.outputs.fields("alert", "underlying", code="unknown_field") == [("",)])
    known = "\n".join(value.decode() for topic, value in deployment.received if topic != "positions")
    script = "from cierre_schemas import *; print(len([decode_output(line) for line in open(0)]), len(OUTPUT_TOPICS))"
    assert release.python(script, known).split() == [str(len(known.splitlines())), "6"]
    assert len({json.loads(value)["id"] for _, value in deployment.received}) == len(deployment.received)
    # The day before the upgrade is in no index, and has both the old release's price and the late trade's money.
    prices = feed.cierre("prices", "--date", "2025-06-19", "--symbol", SP, "--format", "json", *deployment.flags)
    assert json.loads(prices.stdout)["price"] == "16.00"
    statement = feed.cierre(
        "statement", "--member", "M1", "--date", "2025-06-19", "--format", "json", *deployment.flags
    )
    assert json.loads(statement.stdout.splitlines()[0])["cash"] == "10.00"
    new.stop()
    deployment.worker().ready()  # The rules that it stored are now those of the configuration.


def test_a_worker_takes_over_from_0_1_0_in_mid_session_and_publishes_what_a_replay_does(deployment, tmp_path_factory):
    old = deployment.create().worker(release=Release(tmp_path_factory.mktemp("release"), LAST_0_1_0))
    deployment.publish(MORNING, "--no-end-day")
    eventually(lambda: old.metric("cierre_records_total") == len(MORNING) + 1)
    old.stop()
    new = deployment.worker()
    afternoon = [feed.trade("06-20 14:56", SP, "16.30", 1, "2", buyer="a", seller="b"), feed.close("06-20", "16.20")]
    deployment.publish(afternoon)
    expected = replayed(deployment.recording(MORNING + afternoon))
    eventually(lambda: len(deployment.poll()) >= len(expected))
    # The earlier release published the morning without the fields that have been added since.
    published, replay = (
        by_stream((topic, encode(as_before_version_5(decode_output(value)))) for topic, value in each)
        for each in (deployment.poll(0.7), expected)
    )
    assert published == replay
    assert new.events("starting") and not old.events("starting")


def test_a_restore_that_0_4_0_began_and_sorted_is_sorted_again_with_nothing_doubled(deployment, tmp_path):
    earlier = (release := Release(tmp_path / "release", LAST_0_4_0)).environment
    deployment.create(1).worker(release=release).ready()
    deployment.publish(MORNING, "--no-end-day", "--wait")
    feed.cierre("backup", "--output", tmp_path / "backup", *deployment.flags, env=earlier)
    unlisted = feed.trade("06-20 12:00", "AXL JL25", "16.00", 4, buyer="a", seller="b")
    with Deployment(deployment.kafka, deployment.redis_url, f"{deployment.prefix}-new", tmp_path).create(2) as new:
        feed.cierre("restore", tmp_path / "backup", *new.flags, env=earlier)
        new.publish([unlisted, feed.trade("06-20 11:00", SP, "16.10", 3, buyer="a", seller="b")], "--no-end-day")
        for environment in (earlier, None):
            assert b"There are 2." in feed.cierre("topics", "sort", *new.flags, env=environment).stderr
        new.worker().ready()
        new.publish(AFTERNOON[-1:])
        eventually(lambda: new.outputs.of("position_report", date="06-20", account="a") and new.outputs.rejects)
        assert new.outputs.fields("position_report", "long", date="06-20", account="a") == [(10,)]
        assert new.outputs.rejects == ["not_listed"]


def test_an_action_that_0_5_0_took_gets_its_notice_and_an_export_across_the_upgrade_is_restored(deployment, tmp_path):
    release = Release(tmp_path / "release", LAST_0_5_0)
    feed.cierre("topics", "create", "--partitions", 2, *deployment.flags, env=release.environment)
    deployment.partitions = 2
    old = deployment.worker(release=release).ready()
    deployment.publish(test_coming.MORNING + test_coming.AFTERNOON, "--no-end-day", "--wait")
    assert b"AX 1700F" in feed.cierre("exercises", *deployment.flags).stdout
    old.stop()
    deployment.worker().ready()
    deployment.publish([feed.clock("06-24 08:00")], "--no-end-day", "--wait")
    eventually(
        lambda: deployment.outputs.of("adjustment") and deployment.outputs.of("adjustment_notice", status="final")
    )
    (export := tmp_path / "export").write_bytes(feed.cierre("record", *deployment.flags).stdout)
    assert read_contents([str(export)], None).is_checked
    known = "\n".join(value.decode() for topic, value in deployment.received if topic != "announcements")
    script = "from cierre_schemas import *; print(len([decode_output(line) for line in open(0)]))"
    assert int(release.python(script, known)) == len(known.splitlines())
