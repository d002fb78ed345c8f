"""A snapshot's bytes: each series' packed trades, and then the rest of the state as JSON, in zstd.

Trades are most of a busy day's state, and to put them through base64 and zstd would cost more than to apply them. So
each series' lie in a frame that zstd skips, and the JSON holds that frame's number. An earlier release can still read
the version, and refuse it by name.
"""

import cramjam
import msgspec
from msgspec import Struct

from cierre.engine.migration import trades, unchecked, version_2
from cierre.engine.migration.upgrade import upgrade
from cierre.engine.state.snapshot import EngineState
from cierre.engine.state.trade_store import Packed
from cierre.errors import CierreError

#: Versions 1 and 2 hold positions and not the facts behind them. `engine.migration` opens them.
#: Version 4 adds the exchange's series and prices.
#: From version 5 a trade holds its own kind and accounts, and the trades lie beside the JSON.
#: Version 6 adds what the invariants read, and which series an adjustment reaches.
#: Version 7 adds what a restore needs: the era, the last ids and the counts of the outputs, and the last rejects.
#: Version 8 adds the register of accounts, allocations, transfers and cash corrections.
#: Version 9 adds the proposals and notices that stand, and two terms.
SNAPSHOT_VERSION = 9
#: Starts a frame that zstd skips. The frame's length comes next, in four bytes.
_SKIPPED_FRAME = b"\x50\x2a\x4d\x18"


class Damaged(Exception):
    """The bytes are not a snapshot."""


class _Versioned(Struct):
    version: int


class _Snapshot(Struct):
    version: int
    state: EngineState


class _EarlierSnapshot(Struct):
    state: version_2.EngineState


class _EarlierTrades(Struct):
    state: trades.EarlierTrades


def checked_version(text: bytes, known: int, what: str) -> int:
    if not 1 <= (version := msgspec.json.decode(text, type=_Versioned).version) <= known:
        raise CierreError(f"The {what} is of version {version}, and this release reads up to {known}. Upgrade Cierre.")
    return version


def encode(state: EngineState) -> bytes:
    return b"".join(parts(state))


def parts(state: EngineState) -> list[bytes | Packed]:
    """The bytes, in pieces. Some are the state's own, so copy them before it changes."""
    frames: list[bytes | Packed] = []

    def set_aside(packed: Packed) -> int:
        """Puts the trades in a frame, and returns its number: from 1, or 0 if there are none."""
        if packed:
            frames.extend((_SKIPPED_FRAME + len(packed).to_bytes(4, "little"), packed))
        return len(frames) // 2 if packed else 0

    # JSON and not MessagePack, which would drop the offsets of times that are published again.
    text = msgspec.json.encode(_Snapshot(SNAPSHOT_VERSION, state), enc_hook=set_aside)
    return [*frames, bytes(cramjam.zstd.compress(text, level=1))]


def split(snapshot: bytes) -> tuple[bytes, list[memoryview]]:
    """The JSON, and the frames by their numbers."""
    frames = [memoryview(b"")]
    rest = memoryview(snapshot)
    while rest[:4] == _SKIPPED_FRAME:
        end = 8 + int.from_bytes(rest[4:8], "little")
        frames.append(rest[8:end])
        rest = rest[end:]
    return bytes(cramjam.zstd.decompress(bytes(rest))), frames


def decode(snapshot: bytes) -> EngineState:
    try:
        text, frames = split(snapshot)
        return _decode(text, frames, checked_version(text, SNAPSHOT_VERSION, "snapshot"))
    except (cramjam.DecompressionError, msgspec.DecodeError) as error:
        raise Damaged(str(error)) from None


def _decode(text: bytes, frames: list[memoryview], version: int) -> EngineState:
    def take_back(_: type, number: int) -> Packed:
        if number not in range(len(frames)):
            raise ValueError("its trades are missing")
        return Packed(frames[number])

    if version <= 2:
        state = upgrade(msgspec.json.decode(text, type=_EarlierSnapshot).state)
    else:
        state = msgspec.json.decode(text, type=_Snapshot, dec_hook=take_back).state
    if version in (3, 4):
        state = trades.restore(state, msgspec.json.decode(text, type=_EarlierTrades).state)
    return state if version > 5 else unchecked.adopt(state)
