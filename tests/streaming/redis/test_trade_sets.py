"""The sorted sets and the channel of changes, on real Redis, against the records that were sent."""

import datetime as dt
import json
import math
import random
import re
import secrets
from types import SimpleNamespace

import pytest
import redis
from structlog.testing import capture_logs

from cierre import load_config
from cierre.board.windows import read_windows
from cierre.engine.engine import Engine
from cierre.intake.batch import Batch
from cierre.streaming.redis import trade_sets
from cierre.streaming.redis.windows import RedisHealth, RedisWindows, connect
from cierre.streaming.shard.journal import JournalEntry
from tests.rigs import feed
from tests.rigs.sizes import size

pytestmark = pytest.mark.servers
SP, DC = "AXL SP25", "AXL DC25"
OLD_ACCESS = "+ping +select +hget +hgetall +hset +hlen +del +unlink +rename +expire +evalsha +script|load"


class Owner:
    """A shard's engine and windows. It writes only when it is shown records."""

    def __init__(self, url, prefix, sequence=0, **options):
        self.client, self.health, self.sequence = connect(url), RedisHealth(), sequence
        self.engine = Engine.new(load_config().rules, b"")
        self.windows = RedisWindows(self.client, prefix, self.health, **options)
        self.windows.close()

    async def show(self, *records):
        self.engine.apply(Batch.decode([*map(feed.line, records)], "", [0] * len(records), math.inf))
        self.sequence += 1
        self.windows._built_at = -math.inf
        await self.windows.offer(self.engine, JournalEntry(1, "a", self.sequence, 1, 0.0, "", [0] * 8))
        await self.windows.write()


@pytest.fixture
async def rig(redis_server):
    direct, prefix, owners = redis.Redis.from_url(redis_server.url), f"s{secrets.token_hex(4)}", []

    def owner(rules=None, **options):
        url = redis_server.url
        if rules:
            direct.execute_command("ACL", "SETUSER", prefix, "on", ">word", *rules.replace("mexder", prefix).split())
            url = url.replace("//", f"//{prefix}:word@")
        owners.append(Owner(url, prefix, **options))
        return owners[-1]

    def key(symbol):
        return f"{prefix}:v1:trades:{{AMX B}}:{symbol}"

    def listed(symbol=SP):
        scored = direct.zrange(key(symbol), 0, -1, withscores=True)
        assert all(json.loads(member)[0] == score for member, score in scored)
        return sorted(json.loads(member) for member, _ in scored)

    def ids(symbol=SP):
        return [each[3] for each in listed(symbol)]

    yield SimpleNamespace(direct=direct, prefix=prefix, owner=owner, key=key, listed=listed, ids=ids)
    for each in owners:
        await each.client.aclose()


def trade(time, name, symbol=SP, **more):
    return feed.trade(f"06-03 {time}", symbol, "16.10", 2, name, **more)


@pytest.mark.parametrize("seed", range(size(3, 100)))
async def test_a_set_holds_the_window_whatever_redis_loses(rig, seed, monkeypatch):
    monkeypatch.setattr(trade_sets, "PIECE_TRADES", 25)
    draw, owner, now = random.Random(seed), rig.owner(), feed.at("06-03 14:40")
    sent, cancelled, saved = {}, set(), {}
    for _ in range(60):
        records = []
        for _ in range(draw.choice([1, 3, 40])):
            now += dt.timedelta(milliseconds=draw.choice([0, 1, 125, 1500]))
            ts = now - dt.timedelta(seconds=draw.choice([0] * 9 + [0.1, 20, 299.9, 400]))
            name = f'{len(sent)} "a,b]\n[é'
            sent[name] = trade("10:00", name, kind=draw.choice([None] * 9 + ["block"])) | {"ts": ts.isoformat()}
            records.append(sent[name])
            if draw.random() < 0.1:
                cancelled.add(name := draw.choice([*sent][-50:]))
                records.append(feed.cancel("06-03 10:00", SP, name) | {"ts": now.isoformat()})
        keys = rig.direct.keys(f"{rig.prefix}:*")
        match draw.randrange(12):
            case 0 if keys:  # A flush.
                rig.direct.delete(*keys)
            case 1:  # An eviction.
                rig.direct.delete(rig.key(SP))
            case 2:
                saved = {each: rig.direct.dump(each) for each in keys}
            case 3:  # A failover to a replica that is behind.
                for each, dump in saved.items():
                    rig.direct.restore(each, 0, dump, replace=True)
        await owner.show(*records, {"type": "clock", "ts": now.isoformat()})
        assert rig.listed() == sorted(
            [time, "16.10", 2, name]
            for name, each in sent.items()
            if now.timestamp() - 300 <= (time := dt.datetime.fromisoformat(each["ts"]).timestamp())
            and name not in cancelled
            and not each["kind"]
        )
        stamps = {rig.direct.hget(f"{rig.prefix}:v1:{kind}:{{AMX B}}", "stamp") for kind in ("trades", "totals")}
        assert len(stamps) == 1 and owner.health.up


async def test_a_write_costs_what_has_changed(rig):
    owner = rig.owner(windows_hash=False)
    await owner.show(*(trade(f"10:0{at // 600}:{at // 10 % 60:02}.{at % 10}", str(at)) for at in range(3000)))
    with rig.direct.monitor() as monitor:
        await owner.show(trade("10:05:00.55", "new"))
        rig.direct.echo(rig.prefix)
        commands = [*iter(lambda: monitor.next_command()["command"], f"ECHO {rig.prefix}")]
    assert len(rig.ids()) == 2995 and rig.ids()[-1] == "new"
    assert 0 < sum(each.startswith(f"ZADD {rig.prefix}") for each in commands) <= 3


async def test_an_old_owner_changes_nothing_and_a_new_one_clears_what_it_left(rig):
    old, new = rig.owner(), rig.owner(sequence=10, windows_hash=False)
    await old.show(trade("10:00", "1"), trade("10:00", "2", DC))
    assert rig.direct.exists(f"{rig.prefix}:v1:windows:{{AMX B}}") and 0 < rig.direct.ttl(rig.key(DC)) <= 7 * 86_400
    await new.show(trade("10:06", "3"))
    assert not rig.direct.exists(f"{rig.prefix}:v1:windows:{{AMX B}}")
    await old.show(trade("10:01", "4"), trade("10:01", "5", DC))
    assert (rig.ids(), rig.ids(DC)) == (["3"], [])
    await new.show(feed.clock("06-03 10:12"))
    assert rig.direct.keys(rig.key("*")) == []


async def test_a_quiet_shard_puts_back_a_set_that_is_lost(rig):
    owner = rig.owner()
    await owner.show(trade("10:00", "1"))
    rig.direct.delete(rig.key(SP))
    await owner.windows.write()
    assert rig.ids() == ["1"]


async def test_the_channel_names_only_an_underlying_that_has_changed(rig):
    owner, channel = rig.owner(), rig.direct.pubsub(ignore_subscribe_messages=True)
    channel.subscribe(f"{rig.prefix}:v1:changes")
    channel.get_message(timeout=5)

    async def told(*records):
        await owner.show(*records)
        rig.direct.publish(f"{rig.prefix}:v1:changes", "end")
        return {*iter(lambda: channel.get_message(timeout=5)["data"].decode(), "end")}

    assert await told(trade("10:00", "1"), trade("10:00", "1", "WAL SP25")) == {"AMX B", "WALMEX *"}
    assert await told(trade("10:01", "2")) == {"AMX B"}
    assert await told(feed.clock("06-03 10:02")) == set()
    assert await told(feed.quote("06-03 10:03", "WAL SP25", "16.00", 1, "16.20", 1)) == {"WALMEX *"}
    assert await told(feed.clock("06-03 10:05:30")) == {"AMX B", "WALMEX *"}


@pytest.mark.parametrize("is_upgraded", [True, False])
async def test_the_manuals_access_is_enough_and_the_earlier_one_keeps_the_hashes(rig, is_upgraded):
    rules = re.search(r"ACL SETUSER \S+ on >\S+ (.*)", (feed.ROOT / "docs/redis.md").read_text())[1]
    owner = rig.owner(rules if is_upgraded else f"~mexder:* {OLD_ACCESS}")
    with capture_logs() as events:
        await owner.show(trade("10:00", "1"))
        await owner.show(trade("10:01", "2"))
    row, *_ = await read_windows(SimpleNamespace(redis=owner.client, kafka=rig), "AMX B")
    assert (row["volume"], row["trades"]) == (4, 2) and owner.health.up
    assert json.loads(rig.direct.hget(f"{rig.prefix}:v1:windows:{{AMX B}}", SP))["volume"] == 4
    if is_upgraded:
        assert events == [] and row["chart"] == [[feed.at(f"06-03 10:0{at}").timestamp(), "16.10"] for at in (0, 1)]
    else:
        assert sorted(each["event"] for each in events) == ["redis_changes_forbidden", "redis_trades_forbidden"]
