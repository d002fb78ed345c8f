"""The file that `cierre backup` writes: one line with its version and checksum, and then MessagePack in zstd."""

import datetime as dt
import os
import re
import tempfile
from collections.abc import Iterable
from hashlib import sha256
from pathlib import Path

import cramjam
import msgspec
from msgspec import Struct

from cierre.engine.engine import Engine
from cierre.engine.state.snapshot import EngineState
from cierre.errors import CierreError
from cierre.recordings import snapshot_format
from cierre.recordings.lines import blocks, display_name
from cierre.rules.calendar import local

BACKUP_VERSION = 1
MAGIC = b"cierre backup "


class SavedShard(Struct):
    snapshot: bytes
    secret_fingerprint: str
    #: The journal entry that the state follows, and the early records that were waiting then, as in that entry.
    #: Only `cierre record --from` reads these.
    lineage: str
    sequence: int
    waiting: list[tuple[int, int, int]]


class History(Struct):
    """Whole days of outputs, in order: each from `since` on, and any earlier one that may owe something then."""

    since: dt.date
    outputs: dict[dt.date, list[bytes]]

    def has(self, date: dt.date) -> bool:
        return date >= self.since or date in self.outputs

    def check_has(self, date: dt.date, and_all_later: bool = False) -> None:
        if not self.has(date) or (and_all_later and date < self.since):
            raise CierreError(
                f"{date} is before {self.since}, the first day from which the backup or the restore kept all outputs. "
                "Give this command an earlier backup, or an export that covers that day."
            )


class Backup(Struct):
    #: All that had reached the input topics by this time is in the shards' states, or in `pending`.
    taken_at: dt.datetime
    shards: list[SavedShard]
    #: The inputs that had not been applied, in the order of their times.
    pending: list[bytes]
    history: History
    #: The keys and values of the topic `feeds`.
    feeds: list[tuple[bytes, bytes]]
    #: Of the file that it was read from. It names the backup in the export that follows it.
    checksum: str = ""

    def state(self, shard: int) -> EngineState:
        try:
            return snapshot_format.decode(self.shards[shard].snapshot)
        except snapshot_format.Damaged as error:
            raise CierreError(f"The backup's state of shard {shard} cannot be read ({error}).") from None


def first_day_kept(engines: Iterable[Engine]) -> dt.date:
    """The business day before the latest session. With no underlying there has been no day, so none is lost."""
    days = (
        each.calendar.before(each.latest_session.date) for engine in engines for each in engine.underlyings.values()
    )
    return max(days, default=dt.date.min)


def _pack(value: object) -> bytes:
    return bytes(cramjam.zstd.compress(msgspec.msgpack.encode(value), level=3))


def pack_history(history: History) -> bytes:
    """As a restore leaves it in Kafka."""
    return b"%d\n%s" % (BACKUP_VERSION, _pack(history))


def unpack_history(packed: bytes) -> History:
    version, _, body = packed.partition(b"\n")
    _check_version(int(version), "The restored backup")
    return msgspec.msgpack.decode(cramjam.zstd.decompress(body), type=History)


def _check_version(version: int, name: str) -> None:
    if not 1 <= version <= BACKUP_VERSION:
        raise CierreError(
            f"{name} is of version {version}, and this release reads up to {BACKUP_VERSION}. Upgrade Cierre."
        )


def write(backup: Backup, path: Path) -> None:
    """The file appears whole or not at all, and only its owner may read it: it holds every account's positions."""
    body = _pack(backup)
    try:
        if path.exists() and not path.is_file():
            raise CierreError(f"Cannot write {path}: it is not a plain file. Check --output.")
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".cierre-") as folder:
            with (draft := Path(folder, "backup")).open("wb") as file:
                draft.chmod(0o600)
                file.writelines([b"%s%d %s\n" % (MAGIC, BACKUP_VERSION, sha256(body).hexdigest().encode()), body])
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        raise CierreError(f"Cannot write {path}: {error.strerror}. Check --output.") from None


def starts_as_one(path: str) -> bool:
    if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
        raise CierreError(f"{display_name(path)} is not a plain file, which a backup or a restore needs.")
    return next(blocks(path), b"").startswith(MAGIC)


def read(path: str) -> Backup:
    name = display_name(path)
    if not starts_as_one(path):
        raise CierreError(f"{name} is not a backup, or its start is damaged.")
    data = b"".join(blocks(path))
    head = re.match(rb"%s(\d{1,9}) (\w*)\n" % MAGIC, data)
    _check_version(int(head[1]) if head else BACKUP_VERSION, name)
    if not head or sha256(body := memoryview(data)[head.end() :]).hexdigest().encode() != head[2]:
        raise CierreError(
            f"{name} is damaged or cut short: it fails its checksum. Copy it again, or use another backup."
        )
    try:
        backup = msgspec.msgpack.decode(cramjam.zstd.decompress(body), type=Backup)
    except (cramjam.DecompressionError, msgspec.DecodeError) as error:
        raise CierreError(f"`cierre backup` did not write {name} ({error}).") from None
    backup.taken_at = local(backup.taken_at.timestamp())
    backup.checksum = head[2].decode()
    return backup
