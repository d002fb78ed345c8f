"""Backups and restores, from one simulated cluster to another. `test_recovery.py` has the same on real ones."""

import asyncio
import datetime as dt
import json
import random
import re
from collections import Counter

import pytest

from cierre import CierreError, replay
from cierre.desk import backing_up, restoring
from cierre.desk.deployment import Deployment
from cierre.engine.clearing import cash_flows
from cierre.gateways import checkpoints
from cierre.recordings import backup_format
from cierre.streaming.log import JOURNAL, SHARD_INPUTS, SNAPSHOTS, LogError, OutgoingRecord, Partition
from cierre_schemas import encode
from tests.rigs import feed, histories
from tests.rigs.deployment import by_stream, replayed
from tests.rigs.simulated.scene import play
from tests.rigs.simulated.simulator import PREFIX
from tests.rigs.sizes import size
from tests.streaming.shard.test_defects import DAY, HOME, SP, plant
from tests.streaming.shard.test_fast_clocks import AHEAD, MORNING

LATER = {"start": "07-05 10:00", "wall_clock": False}


async def back_up(scene, path):
    taken = await backing_up.back_up(scene.log(), scene.config, checkpoints.read_all)
    backup_format.write(taken.backup, path)
    return backup_format.read(str(path))


async def restore(scene, *paths):
    return await restoring.restore(scene.log(), restoring.read_contents([*map(str, paths)], None))


def delete(scene, *topics):
    """As retention does."""
    for partition in [*scene.store.logs]:
        if partition[0].removeprefix(f"{PREFIX}.") in topics:
            scene.store.starts[partition] = scene.store.end(partition)


def standing(earlier, latest):
    """What the manual has a subscriber keep, of the outputs of earlier deployments and the latest."""

    def place(name):
        kind, share, date, serial, era = re.fullmatch(r"(\w+)/(.*)/(.*)/(\d+)(@\w+|)", name).groups()
        return (kind, share, era), (date, int(serial))

    named = [name for alert in latest.of("alert", code="restored") for name in alert.get("stands_up_to", ())]
    assert {name for name in named if not name.endswith("/0")} <= {each["id"] for each in earlier}
    last = dict(map(place, named))
    counted = [each for each in earlier if each.get("underlying") and each["type"] != "reject"]
    kept = [each for each in counted if place(each["id"])[1] <= last.get(place(each["id"])[0], ("", 0))]
    for alert in filter(lambda each: each["underlying"], latest.of("alert", code="restored")):
        assert alert["standing_counts"] == Counter(
            each["type"] for each in kept if each["underlying"] == alert["underlying"]
        )
    return kept + latest


def without_ids(outputs):
    """Each underlying's outputs of each type, in order, but for rejects and the notices of a restore."""
    streams = {}
    for each in outputs:
        if each["type"] != "reject" and each.get("code") not in ("restored", "judged_afresh"):
            fields = each | {"id": None, "reverses": each.get("reverses", "").partition("@")[0]}
            streams.setdefault((each["type"], each["underlying"]), []).append(fields)
    return streams


async def send_as_advised(scene, records):
    """A record that is meant to count, although its twin was rejected before the restore, is sent once more."""

    def refusals():
        rejects = (scene.store.committed((f"{PREFIX}.rejects", each)) for each in range(scene.counts["rejects"]))
        return sum(b"send it once more" in value for values in rejects for value in values)

    for record in records:
        before = None
        while before != refusals():
            before = refusals()
            await scene.deliver(record)


@pytest.mark.parametrize("seed", range(size(8, 300, quick=3)))
def test_two_disasters_leave_the_books_of_a_run_with_none(seed, tmp_path):
    """Each cluster goes on past its backup and its export, and the next has another number of partitions.

    What is sent again starts some records early.
    """
    draw, history = random.Random(seed), histories.history(seed)
    (config := tmp_path / "config.toml").write_text(history.config)
    others = [feed.close("06-16", "20.00", name) for name in ("BIMBO A", "WALMEX *", "CEMEX CPO")]
    records = [*others, *history.records, feed.clock("06-30 23:59:59.999999")]
    files, sent, earlier = [], 0, feed.Outputs()

    async def story(scene):
        nonlocal files, sent
        if files:
            assert await restore(scene, *files)
        scene.start_all()
        await scene.deliver(*records[max(0, sent - draw.choice([0, 5, 20])) : sent])
        if is_last:
            await send_as_advised(scene, records[sent:])
            return scene.outputs
        backed_up, exported, lost = sorted(draw.sample(range(sent + 1, (sent + len(records)) // 2 + 9), 3))
        await send_as_advised(scene, records[sent:backed_up])
        backup = await back_up(scene, path := tmp_path / f"{sent}.backup")
        delete(scene, *SHARD_INPUTS)
        before = scene.received
        await send_as_advised(scene, records[backed_up:exported])
        export = await scene.record(path.with_suffix(".jsonl"), backup)
        assert by_stream(replayed(path, export)) == by_stream(each for each in scene.received if each not in before)
        await send_as_advised(scene, records[exported:lost])
        files, sent = draw.choice([([path], backed_up), ([path, export], exported)])
        return scene.outputs

    for is_last in (False, False, True):
        latest = play(story, **LATER, shards=draw.randint(1, 3), config=config)
        earlier += [] if is_last else latest
    everything = [*earlier, *latest]
    assert len({each["id"] for each in everything}) == len(everything)
    expected = [json.loads(encode(each)) for each in replay(feed.write(tmp_path / "all", records), config=config)]
    in_order = sorted(standing(earlier, latest), key=lambda each: each in latest)
    assert without_ids(in_order) == without_ids(expected)


def books(tmp_path, shards=2, after=()):
    """Runs DAY up to its close, and leaves a backup, an export from it and an export from the first day."""

    async def story(scene):
        scene.start_all()
        await scene.deliver(*DAY[:-1], feed.clock("06-03 15:05"))
        backup = await back_up(scene, tmp_path / "backup")
        await scene.deliver(*after)
        await scene.record(tmp_path / "since", backup)
        await scene.record(tmp_path / "whole")
        return scene.outputs

    return play(story, **LATER, shards=shards)


@pytest.mark.parametrize("files", [["backup"], ["whole"], ["since", "backup"]])
def test_reports_on_the_day_of_a_restore_are_whole_and_those_on_older_days_are_refused(files, tmp_path):
    old = books(tmp_path)

    async def story(scene):
        await restore(scene, *(tmp_path / name for name in files))
        with pytest.raises(CierreError, match="No worker has run since the restore"):
            await back_up(scene, tmp_path / "again")
        scene.start_all()
        await asyncio.sleep(2)
        again = await back_up(scene, tmp_path / "again")
        assert sum(map(len, again.history.outputs.values())) > len(old.of("settlement_price"))
        await scene.deliver(DAY[-1], pause=5)
        await (deployment := Deployment(scene.log())).refresh()
        read = deployment.outputs(dt.date(2025, 6, 3), ["settlement-prices"], "AMX B")
        assert [each.status async for some in read for each in some if each.symbol == SP] == ["preliminary", "final"]
        assert scene.outputs.fields("settlement_price", "status", symbol=SP) == [("final",)]
        with pytest.raises(CierreError, match="2025-05-27 is before 2025-06-02"):
            await anext(deployment.outputs(dt.date(2025, 5, 27), ["obligations"]))
        with pytest.raises(CierreError, match="was restored, so it has no first day"):
            await scene.record(tmp_path / "export")
        if files == ["backup"]:
            export = await scene.record(tmp_path / "export", backup_format.read(str(tmp_path / "backup")))
            assert by_stream(replayed(tmp_path / "backup", export)) == by_stream(scene.received)
        else:
            with pytest.raises(CierreError, match="not taken from this deployment"):
                await scene.record(tmp_path / "export", backup_format.read(str(tmp_path / "backup")))

    play(story, **LATER, shards=3)


def test_a_halted_shards_backlog_is_in_the_backup(monkeypatch, tmp_path):
    plant(monkeypatch)
    later_curve = feed.curve("06-03", [28, "0.05"], when="06-03 15:30")

    async def old(scene):
        await scene.deliver(*feed.in_time_order([*DAY, later_curve]), pause=0)
        scene.start_all()
        await asyncio.sleep(20)
        taken = await backing_up.back_up(scene.log(), scene.config, checkpoints.read_all)
        assert taken.warnings[0] == f"Shard {HOME} has halted." and "only into topics with 2" in taken.warnings[1]
        backup_format.write(taken.backup, tmp_path / "backup")
        return scene.outputs

    async def new(scene):
        await restore(scene, tmp_path / "backup")
        scene.start_all()
        await asyncio.sleep(20)
        return scene.outputs

    earlier = play(old, **LATER, shards=2)
    monkeypatch.undo()
    with pytest.raises(CierreError, match="Restore into topics with 2 partitions"):
        play(new, **LATER, shards=3)
    expected = feed.run(*feed.in_time_order([*DAY, later_curve]))
    assert without_ids(standing(earlier, play(new, **LATER, shards=2))) == without_ids(expected)


def test_a_record_that_waits_for_its_time_is_in_the_backup_and_in_the_export(tmp_path):
    async def story(scene):
        await scene.send(*MORNING)
        scene.start()
        await scene.until("06-03 15:14:53")
        await scene.send(early := AHEAD["on the same topic"] | {"long": 5})
        await scene.until("06-03 15:14:55")
        backup = await back_up(scene, tmp_path / "backup")
        assert backup.pending == [feed.line(early)]
        await scene.until("06-03 15:16")
        assert feed.line(early) in (await scene.record(tmp_path / "since", backup)).read_bytes()

    play(story, "06-03 15:14:40")


@pytest.mark.parametrize("commits", [0, 1, 2])
def test_a_restore_that_is_interrupted_is_run_again_and_no_worker_starts_afresh_meanwhile(commits, tmp_path):
    books(tmp_path)

    async def story(scene):
        log, made = scene.log(), []

        async def commit(records, offsets, original=log.commit):
            if len(made) == commits:
                await log._writer._write(records)
                raise LogError("killed")
            made.append(await original(records, offsets))

        log.commit = commit
        contents = restoring.read_contents([str(tmp_path / "backup")], None)
        await asyncio.gather(restoring.restore(log, contents), return_exceptions=True)
        if commits == 1:
            with pytest.raises(LogError, match="open transaction"):
                await scene._own(0)
            await asyncio.sleep(70)
            with pytest.raises(LogError, match="Run `cierre restore` again"):
                await scene._own(0)
        assert await restore(scene, tmp_path / "backup") == (commits < 2)
        scene.start_all()
        await scene.deliver(DAY[-1], pause=5)
        assert len(scene.outputs.of("alert", code="restored", underlying="AMX B")) == 1
        assert scene.outputs.history(SP, "06-03")[0][::2] == ("16.32", "final")
        with pytest.raises(CierreError, match=r"simulated.journal\[0\] is in use"):
            await restore(scene, tmp_path / "backup")

    play(story, **LATER, shards=2)


def test_a_restore_refuses_topics_that_a_producer_has_written_to(tmp_path):
    books(tmp_path)

    async def story(scene):
        await scene.send(DAY[2])
        with pytest.raises(CierreError, match=r"simulated.trades\[0\] is in use"):
            await restore(scene, tmp_path / "backup")
        assert not scene.store.end((f"{PREFIX}.{SNAPSHOTS}", 0))

    play(story, **LATER)


def test_every_damaged_file_is_refused(tmp_path):
    books(tmp_path, after=DAY[-1:])
    draw = random.Random(1)
    for name, beside in (("backup", []), ("whole", []), ("since", [tmp_path / "backup"])):
        whole = (tmp_path / name).read_bytes()
        places = [
            *range(0, 130, 3),
            *draw.sample(range(len(whole) - 1), 30),
            *range(len(whole) - 150, len(whole) - 1, 3),
        ]
        spoilt = [whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in places]
        spoilt += [b"", whole[:-20], whole[: whole.rindex(b"\n", 0, -1) + 1], whole + feed.line(DAY[2])]
        for data in spoilt:
            (tmp_path / "spoilt").write_bytes(data)
            with pytest.raises(CierreError):
                restoring.read_contents([*map(str, [*beside, tmp_path / "spoilt"])], None)


@pytest.mark.parametrize(
    ("files", "error"),
    [
        (["since"], "starts at a backup. Give that too"),
        (["backup", "whole"], "does not follow this backup. It starts at the first day"),
        (["backup", "backup"], "Give a backup alone, or with the one export"),
        (["plain"], "neither a backup nor an export"),
        (["missing"], "Cannot read"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(files, error, tmp_path):
    books(tmp_path)
    feed.write(tmp_path / "plain", DAY)
    with pytest.raises(CierreError, match=error):
        restoring.read_contents([str(tmp_path / name) for name in files], None)


@pytest.mark.usefixtures("without_invariants")
def test_a_release_that_works_out_other_amounts_restores_no_export_and_backs_up_no_tail(monkeypatch, tmp_path):
    books(tmp_path, after=DAY[-1:])

    async def story(scene):
        scene.start()
        await scene.deliver(*DAY, feed.trade("06-03 10:00", SP, "16.00", 1, buyer="a", seller="b"))
        original = cash_flows.CashFlow
        monkeypatch.setattr(cash_flows, "CashFlow", lambda *fields: original(*fields[:8], 1, *fields[9:]))
        with pytest.raises(CierreError, match="stop them with SIGTERM"):
            await back_up(scene, tmp_path / "refused")
        await scene.stop()
        await back_up(scene, tmp_path / "taken")

    play(story, **LATER)
    with pytest.raises(CierreError, match="differs from what was published"):
        restoring.read_contents([str(tmp_path / "backup"), str(tmp_path / "since")], None)


def test_an_earlier_releases_export_is_restored_with_an_alert():
    async def story(scene):
        await restore(scene, export := feed.ROOT / "tests/project/version_3/recording.jsonl")
        scene.start_all()
        await asyncio.sleep(5)
        await (deployment := Deployment(scene.log())).refresh()
        assert "anew from `cierre replay`" in scene.outputs.of("alert", code="restore_unchecked")[0]["message"]
        rebuilt = [json.loads(value) for _, value in replayed(export)]
        assert without_ids(standing(rebuilt, scene.outputs)) == without_ids(rebuilt + scene.outputs)
        assert "restore_unchecked" in [each.code for each in deployment.strays]

    play(story, **LATER, shards=2)


@pytest.mark.parametrize("lost", [[JOURNAL], [JOURNAL, SNAPSHOTS]])
def test_no_shard_starts_afresh_while_its_topics_show_that_it_has_run(lost):
    async def story(scene):
        scene.start()
        await scene.deliver(*DAY)
        await scene.stop()
        published = scene.received
        for topic in lost:
            scene.store.cut((f"{PREFIX}.{topic}", 0), 0)
        scene.start()
        await asyncio.sleep(10)
        assert "shows that the shard has run before. Restore a backup" in scene.halts[0]
        assert scene.received == published
        (problem,) = await scene.problems()
        assert problem.startswith(
            "No worker of this release" if SNAPSHOTS in lost else "The journal of shard 0 is lost"
        )

    play(story, **LATER)


def test_an_idle_shard_needs_no_journal_entry_older_than_six_hours(tmp_path):
    async def story(scene):
        scene.start()
        await scene.deliver(*DAY[:-1])
        backup = await back_up(scene, tmp_path / "backup")
        for _ in range(2):
            await scene.deliver(feed.clock("06-03 15:10"))
            scene._shift += 3601
            await asyncio.sleep(5)
        delete(scene, JOURNAL, *SHARD_INPUTS)
        scene._shift += 6 * 3600
        await asyncio.sleep(5)
        await scene.stop(cleanly=False)
        scene.start()
        await scene.deliver(DAY[-1], pause=5)
        assert (scene.halts, scene.outputs.price(SP, "06-03")["status"]) == ({}, "final")
        for start in (None, backup):
            with pytest.raises(CierreError, match=r"has lost .*entries.* take a backup, and export with --from"):
                await scene.record(tmp_path / "export", start)
        await scene.record(tmp_path / "export", await back_up(scene, tmp_path / "backup"))

    play(story, **LATER)


@pytest.mark.parametrize(
    ("files", "position"), [(["backup"], b"third"), (["backup", "since"], b"fourth"), (["whole"], b"fourth")]
)
def test_a_feed_goes_on_from_where_it_was_when_the_last_file_was_made(files, position, monkeypatch, tmp_path):
    monkeypatch.setattr(checkpoints, "CHUNK_BYTES", 20)
    long = random.Random(0).randbytes(200)

    async def old(scene):
        scene.start()
        await (log := scene.log()).take_over("feed")
        for number, (position, state) in enumerate([(long, long), (b"second", long[:50]), (b"third", None)]):
            mark = checkpoints.Mark("run", number)
            await log.commit(checkpoints.checkpoint_records("bmv", "fix", mark, position, state, True), {})
        await asyncio.sleep(1)
        backup = await back_up(scene, tmp_path / "backup")
        await log.commit(checkpoints.checkpoint_records("bmv", "fix", mark, b"fourth", None, True), {})
        await asyncio.sleep(1)
        await scene.record(tmp_path / "since", backup)
        await scene.record(tmp_path / "whole")

    async def new(scene):
        await restore(scene, *(tmp_path / name for name in files))
        return await checkpoints.read_checkpoint(scene.log(), "bmv")

    play(old, **LATER)
    assert tuple(play(new, **LATER, shards=2).checkpoint) == (position, long[:50])


def test_topics_that_were_given_more_partitions_are_backed_up_whole_as_the_error_advises(tmp_path):
    async def old(scene):
        scene.start()
        await scene.deliver(*DAY[:3])
        await scene.stop()
        for topic, count in scene.counts.items():
            if topic not in ("market", "feeds"):
                scene.counts[topic] = scene.brokers.topics[f"{PREFIX}.{topic}"] = count + 1
                scene.brokers.truth.leaders[f"{PREFIX}.{topic}", count] = 1, 0
        await scene.send(DAY[3], partition=1)
        with pytest.raises(CierreError, match="Run `cierre backup`, and `cierre restore`"):
            await scene._own(0)
        await back_up(scene, tmp_path / "backup")

    async def new(scene):
        await restore(scene, tmp_path / "backup")
        scene.start_all()
        await scene.deliver(*DAY[4:], pause=2)
        return scene.outputs

    play(old, **LATER)
    assert play(new, **LATER, shards=2).price(SP, "06-03")["inputs"]["volume"] == 180


@pytest.mark.parametrize("files", [["backup", "since"], ["whole"]])
def test_an_export_holds_what_a_halted_shard_had_not_applied_even_if_it_was_forwarded(files, monkeypatch, tmp_path):
    async def old(scene):
        scene.start_all()
        await asyncio.sleep(1)
        backup = await back_up(scene, tmp_path / "backup")
        plant(monkeypatch)
        await scene.deliver(*DAY[:4], pause=3)
        await scene.send(DAY[4], partition=1 - HOME)
        await asyncio.sleep(3)
        await scene.record(tmp_path / "since", backup)
        assert (await scene.record(tmp_path / "whole")).read_bytes().count(b'"type":"pending"') == 2

    async def new(scene):
        await restore(scene, *(tmp_path / name for name in files))
        scene.start_all()
        await scene.deliver(*DAY[5:], pause=3)
        return scene.outputs

    play(old, **LATER, shards=2)
    monkeypatch.undo()
    assert play(new, **LATER, shards=3).price(SP, "06-03")["inputs"]["volume"] == 180


def test_no_file_for_a_restore_is_made_while_a_transaction_hides_inputs(tmp_path):
    async def story(scene):
        scene.start()
        await asyncio.sleep(1)
        backup = await back_up(scene, tmp_path / "backup")
        await (log := scene.log()).take_over("producer")
        await log._writer._write([OutgoingRecord(Partition("trades", 0), None, feed.line(DAY[2]))])
        await scene.send(DAY[4])
        for making in (scene.record(tmp_path / "since", backup), back_up(scene, tmp_path / "later")):
            with pytest.raises(CierreError, match=r"simulated.trades\[0\] has a transaction that is still open"):
                await making
        await asyncio.sleep(60)  # As the error advises.
        assert feed.line(DAY[4]) in (await scene.record(tmp_path / "since", backup)).read_bytes()

    play(story, **LATER)
