"""JSON behind a schema registry's header."""

import zlib

import pytest

from cierre.feeds.json.samples import read_samples
from tests.feeds.json.conftest import record, rule

UUID = bytes(range(16))
CONFLUENT = b"\0\0\0\0\n"
HEADERS = [CONFLUENT, b"\0\0\0\0{", b"\0" + (10).to_bytes(8), b"\1" + UUID, b"\3\0" + UUID]


@pytest.mark.parametrize("raw", [*(each + record() for each in HEADERS), b"\3\5" + UUID + zlib.compress(record())])
def test_a_header_is_passed_over(becomes, raw):
    assert [each["price"] for each in becomes(rule(), raw)] == ["16.3"]


@pytest.mark.parametrize("header", HEADERS)
def test_a_file_of_framed_records_can_be_checked(tmp_path, header):
    (path := tmp_path / "records").write_bytes((header + record() + b"\n") * 2)
    assert [raw for _, raw in read_samples(str(path))] == [header + record()] * 2


@pytest.mark.parametrize(
    ("raw", "error"),
    [
        (CONFLUENT + b"\x10AXL SP25\xbc\x19", "does not read Avro or Protobuf"),
        (CONFLUENT + b"\0\n\x08AXL SP25", "does not read Avro or Protobuf"),
        (CONFLUENT + record()[:-9], "truncated"),
        (b"\n\x08AXL SP25\x10\x05", "does not read Avro or Protobuf"),
        (b"\3\5" + UUID + zlib.compress(record())[:-9], "is damaged"),
        (b"\3\5" + UUID + zlib.compress(b" " * (17 << 20)), "unpacks to over 16 MB"),
    ],
    ids=["Avro", "Protobuf", "truncated JSON", "bare Protobuf", "cut short", "too large"],
)
def test_what_is_not_json_is_named(becomes, raw, error):
    assert error in becomes(rule(), raw)[0]["message"]
