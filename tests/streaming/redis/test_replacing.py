"""A hash too large for one script, on real Redis."""

import json
import secrets

import pytest
import redis
from msgspec import Struct
from structlog.testing import capture_logs

from cierre.streaming.redis.replacing import DRAFT_LIFE_SECONDS, PIECE_BYTES, Hash, Replacer
from cierre.streaming.redis.windows import connect


class Entry(Struct):
    symbol: str
    text: str


def large(sequence, symbols="abcde"):
    stamp = json.dumps({"lineage": "x", "sequence": sequence}).encode()
    return Hash(stamp, [Entry(symbol, str(sequence) * (PIECE_BYTES // 2)) for symbol in symbols])


class Rig:
    """`between` runs after each of the writer's commands."""

    def __init__(self, url):
        self.prefix, self.client, self.direct = secrets.token_hex(4), connect(url), redis.Redis.from_url(url)
        self.key, self.replacer = f"{self.prefix}:v1:windows:{{AMX B}}", Replacer(self.client)
        self.between, execute = lambda *_: None, self.client.execute_command

        async def watched(*arguments, **options):
            reply = await execute(*arguments, **options)
            return await execute(*arguments, **options) if self.between(*arguments) else reply

        self.client.execute_command = watched

    async def write(self, whole):
        await self.replacer.replace(self.key, whole)

    def shown(self):
        """The sequence, and each symbol with the one that wrote it."""
        fields = {name.decode(): json.loads(value) for name, value in self.direct.hgetall(self.key).items()}
        return fields.pop("stamp")["sequence"], "".join(sorted(name + each["text"][0] for name, each in fields.items()))

    def drafts(self):
        return [key for key in self.direct.keys(f"{self.prefix}:*") if key != self.key.encode()]


@pytest.fixture
async def rig(redis_server):
    yield (made := Rig(redis_server.url))
    made.direct.delete(made.key)
    await made.client.aclose()


async def test_a_reader_sees_the_old_hash_until_it_sees_all_of_the_new(rig):
    await rig.write(large(1))
    seen, sizes = set(), []

    def look(*arguments):
        seen.add(rig.shown())
        sizes.append(sum(len(each) for each in arguments if isinstance(each, bytes)))
        assert len(rig.direct.keys(f"{rig.prefix}:v1:*")) == 1

    rig.between = look
    await rig.write(large(2, "bcdef"))
    assert seen == {(1, "a1b1c1d1e1"), (2, "b2c2d2e2f2")} and max(sizes) < 1.1 * PIECE_BYTES
    assert rig.direct.ttl(rig.key) > 6 * 86_400 and not rig.drafts()


async def test_an_owner_that_was_replaced_changes_nothing_and_leaves_nothing(rig):
    await rig.write(large(5))
    await rig.write(large(4))
    assert rig.shown() == (5, "a5b5c5d5e5") and not rig.drafts()


async def test_every_command_and_any_symbol_may_come_twice(rig):
    rig.between = lambda *_: True
    await rig.write(large(1, "abcdea"))
    assert rig.shown() == (1, "a1b1c1d1e1") and not rig.drafts()


async def test_a_draft_that_redis_lost_half_way_is_never_shown(rig):
    await rig.write(large(1))
    rig.between = lambda *arguments: b"a" in arguments and rig.direct.delete(*rig.drafts()) and None
    with pytest.raises(redis.RedisError, match="lost a part"):
        await rig.write(large(2))
    assert rig.shown() == (1, "a1b1c1d1e1") and not rig.drafts()


async def test_a_failed_write_leaves_a_draft_that_expires_or_that_the_next_one_removes(rig):
    def fail(*arguments):
        if b"c" in arguments:
            raise redis.ConnectionError

    rig.between = fail
    with pytest.raises(redis.ConnectionError):
        await rig.write(large(1))
    assert [0 < rig.direct.ttl(draft) <= DRAFT_LIFE_SECONDS for draft in rig.drafts()] == [True]
    await rig.write(large(2, "a"))
    assert rig.shown() == (2, "a2") and not rig.drafts()


@pytest.mark.parametrize(
    ("keys", "more", "warns"),
    [
        ("*", "+hlen +unlink +rename", False),
        ("v1:*", "+hlen +unlink +rename", True),
        ("*", "", True),
        ("*", "+hlen +unlink", True),
    ],
)
async def test_a_user_who_may_not_build_drafts_still_writes(rig, redis_server, keys, more, warns):
    rules = f"on >word ~{rig.prefix}:{keys} +ping +hget +hset +del +expire +evalsha +script|load {more}"
    rig.direct.execute_command("ACL", "SETUSER", rig.prefix, *rules.split())
    replacer = Replacer(client := connect(redis_server.url.replace("//", f"//{rig.prefix}:word@")))
    with capture_logs() as events:
        for sequence in (1, 2):
            await replacer.replace(rig.key, large(sequence, "abc"))
            assert rig.shown() == (sequence, f"a{sequence}b{sequence}c{sequence}")
    await client.aclose()
    assert [event["event"] for event in events] == ["redis_drafts_forbidden"] * warns
