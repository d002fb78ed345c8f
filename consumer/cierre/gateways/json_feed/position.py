"""The feed's place in their topics, as its checkpoint holds it."""

import msgspec
from msgspec import Struct

from cierre.errors import CierreError

POSITION_VERSION = 1


class TopicPosition(Struct):
    id: str | None
    #: By partition: the first offset that has not been published.
    offsets: dict[int, int]


class _Version(Struct):
    version: int


class _Position(_Version):
    topics: dict[str, TopicPosition]


def write_position(topics: dict[str, TopicPosition]) -> bytes:
    return msgspec.json.encode(_Position(POSITION_VERSION, dict(sorted(topics.items()))))


def read_position(stored: bytes) -> dict[str, TopicPosition]:
    try:
        if (version := msgspec.json.decode(stored, type=_Version).version) != POSITION_VERSION:
            raise CierreError(
                f"The feed's position is of version {version}, and this release reads {POSITION_VERSION}. "
                "Upgrade Cierre."
            )
        return msgspec.json.decode(stored, type=_Position).topics
    except msgspec.DecodeError as error:
        raise CierreError(f"The feed's position cannot be read: {error}. Give the feed a new --name.") from None
