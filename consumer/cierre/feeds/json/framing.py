"""The header that a schema registry's serializer puts before a record."""

import re
import zlib

from cierre.feeds.json.values import Misfit

UNPACKED_BYTES_MAX = 16 << 20
#: Confluent's and Apicurio's ids of 4 or 8 bytes, Confluent's GUID, and AWS Glue's compression and UUID.
HEADER = re.compile(rb"\x00.{4}(?=\s*[{\[])|\x00.{8}(?=\s*[{\[])|\x00.{4}|\x01.{16}|\x03[\x00\x05].{16}", re.DOTALL)
NOT_JSON = "Cierre does not read Avro or Protobuf: have the topic written as JSON"
_GLUE_ZLIB = b"\x03\x05"


def payload(raw: bytes) -> bytes:
    """The record without any header. Its schema is not needed, since JSON names its own fields."""
    if not (header := HEADER.match(raw)):
        return raw
    if not raw.startswith(_GLUE_ZLIB):
        return raw[header.end() :]
    stream = zlib.decompressobj()
    try:
        unpacked = stream.decompress(raw[header.end() :], UNPACKED_BYTES_MAX)
    except zlib.error:
        unpacked = b""
    if not stream.eof:
        raise Misfit(f"the record is compressed, and is damaged or unpacks to over {UNPACKED_BYTES_MAX >> 20} MB")
    return unpacked
