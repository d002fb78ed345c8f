"""Bodies that are built once and then served, or answered with 304, until what they were built from changes."""

import gzip
from collections.abc import Hashable
from hashlib import blake2b
from typing import Generic, NamedTuple, TypeVar

import msgspec
from aiohttp import web

Value = TypeVar("Value")


class Answer(NamedTuple):
    #: A digest of the body, so that every worker gives one body the same tag.
    tag: str
    compressed: bytes
    content_type: str

    @classmethod
    def of(cls, body: bytes, content_type: str) -> "Answer":
        return cls(f'W/"{blake2b(body, digest_size=12).hexdigest()}"', gzip.compress(body, 3), content_type)

    @classmethod
    def json(cls, value: object) -> "Answer":
        return cls.of(msgspec.json.encode(value), "application/json")

    def response(self, request: web.Request) -> web.Response:
        headers = {"ETag": self.tag, "Vary": "Accept-Encoding"}
        if self.tag in request.headers.get("If-None-Match", ""):
            return web.Response(status=304, headers=headers)
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            body = self.compressed
            headers["Content-Encoding"] = "gzip"
        else:
            body = gzip.decompress(self.compressed)
        return web.Response(body=body, headers=headers, content_type=self.content_type, charset="utf-8")


class Recent(Generic[Value]):
    """The values last used, each with the version of what it was made from."""

    def __init__(self, count_max: int) -> None:
        self._count_max = count_max
        self._kept: dict[Hashable, tuple[object, Value]] = {}

    def get(self, key: Hashable, version: object) -> Value | None:
        if (kept := self._kept.get(key)) is None or kept[0] != version:
            return None
        return self.put(key, *kept)

    def put(self, key: Hashable, version: object, value: Value) -> Value:
        self._kept.pop(key, None)
        self._kept[key] = version, value
        if len(self._kept) > self._count_max:
            del self._kept[next(iter(self._kept))]
        return value
