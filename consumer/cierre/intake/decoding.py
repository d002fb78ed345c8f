"""Turns bytes into records, or into the reason why they are not one."""

import codecs
import datetime as dt
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any, cast

import msgspec

from cierre.codes import RejectCode
from cierre.intake.faults import FAULT_TYPE, FeedFault
from cierre.intake.numbers import number
from cierre.intake.records import RECORD_TOPICS, FeedQuote, FeedTrade, Record, UnusableRecord, in_the_future, taken_at
from cierre.intake.rejections import Rejection
from cierre.text import shown
from cierre_schemas import INPUT_TOPICS, Quote, Trade

RECORD_BYTES_MAX = 512 * 1024
DEPTH_MAX = 100
#: No valid record this short can nest deeper than DEPTH_MAX, so only longer ones are measured.
_PLAIN_BYTES_MAX = 2 * DEPTH_MAX + 56
YEARS = range(1990, 2100)
EARLIEST, LATEST = (dt.datetime(year, 1, 1, tzinfo=dt.UTC).timestamp() for year in (YEARS.start, YEARS.stop))
#: A feed's clock may run this far ahead of ours before its records count as dated in the future.
SKEW_SECONDS_MAX = 10
_SPAN_SECONDS = 2**15
_SHAPES: dict[object, Any] = {
    shape.__struct_config__.tag: {Trade: FeedTrade, Quote: FeedQuote}.get(shape, shape)
    for shapes in INPUT_TOPICS.values()
    for shape in shapes
}
_NUMBER_FIELDS = (
    "price",
    "amount",
    "new",
    "old",
    "factor",
    "volatility",
    "strike",
    "strikes",
    "size",
    "points",
    "cash",
)
_DATE_FIELDS = ("date", "until", "ex_date", "pay_date", "expiry", "delivery_date")
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_decode_names = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
decode_trade_or_quote: Callable[[bytes], Record] = msgspec.json.Decoder(FeedTrade | FeedQuote).decode


def decode(raw: bytes) -> Record:
    """Decodes any bytes, step by step, so as to name what is wrong with them."""
    try:
        fields = _object(raw)
    except Rejection as rejection:
        return UnusableRecord(rejection.code, rejection.message)
    kind = fields.get("type")
    shape = _SHAPES.get(kind) if isinstance(kind, str) else None
    ts = None
    try:
        if kind == FAULT_TYPE:
            return _fault(fields)
        ts = _timestamp(fields.get("ts"))
        if shape is None:
            raise Rejection(RejectCode.UNKNOWN_TYPE, f"`type` {shown(kind)} is not a message that Cierre reads")
        return _build(fields, shape)
    except Rejection as rejection:
        concerns = {key: fields[key] for key in ("underlying", "symbol", "class") if type(fields.get(key)) is str}
        return UnusableRecord(rejection.code, rejection.message, ts, RECORD_TOPICS.get(shape, "operations"), concerns)


def _fault(fields: dict[str, Any]) -> UnusableRecord:
    try:
        fault = msgspec.convert(fields, FeedFault)
    except msgspec.ValidationError as error:
        raise Rejection(RejectCode.INVALID_FIELD, str(error).replace("$.", "")[:200]) from None
    ts = fault.ts if fault.ts and EARLIEST <= fault.ts.timestamp() < LATEST else None
    return UnusableRecord(fault.reject_code, fault.message, ts)


def unknown_fields(record: Record, raw: bytes) -> list[str]:
    """The names in a usable record's bytes that its type does not have."""
    known = {"type", "operator", *record.__struct_encode_fields__}
    # Nothing has read an ignored field of a quote yet, so its name may not be UTF-8.
    return [name for name in _decode_names(raw.decode("utf-8-sig", errors="replace")) if name not in known]


def _object(raw: bytes) -> dict[str, Any]:
    if len(raw) > RECORD_BYTES_MAX:
        raise Rejection(RejectCode.TOO_LARGE, f"a record holds {RECORD_BYTES_MAX} bytes at most")
    if raw.count(b"[") + raw.count(b"{") > DEPTH_MAX:
        brackets = _STRING.sub(b"", raw).translate(None, _NOT_BRACKETS)
        if max(accumulate(1 if bracket in b"[{" else -1 for bracket in brackets), default=0) > DEPTH_MAX:
            raise Rejection(RejectCode.TOO_DEEP, f"a record nests {DEPTH_MAX} levels deep at most")
    try:
        fields = msgspec.json.decode(raw.removeprefix(codecs.BOM_UTF8))
    except UnicodeDecodeError:
        raise Rejection(RejectCode.INVALID_JSON, "the record is not UTF-8 text") from None
    except msgspec.DecodeError as error:
        raise Rejection(RejectCode.INVALID_JSON, str(error)[:200]) from None
    if not isinstance(fields, dict):
        raise Rejection(RejectCode.INVALID_JSON, "a record must be one JSON object")
    return fields


def _timestamp(written: object) -> dt.datetime:
    try:
        ts = msgspec.convert(written, dt.datetime)
    except msgspec.ValidationError:
        raise Rejection(RejectCode.INVALID_TIME, f"`ts` must be an RFC 3339 time, not {shown(written)}") from None
    if ts.tzinfo is None:
        raise Rejection(RejectCode.INVALID_TIME, f"`ts` needs an offset, such as -06:00 or Z: {shown(written)}")
    if not EARLIEST <= ts.timestamp() < LATEST:
        code = RejectCode.FUTURE_TIME if ts.timestamp() >= LATEST else RejectCode.INVALID_TIME
        raise Rejection(code, f"`ts` must be from {YEARS[0]} to {YEARS[-1]}: {shown(written)}")
    return ts


def _build(fields: dict[str, Any], shape: Any) -> Record:
    known = shape.__struct_fields__
    try:
        record = msgspec.convert(fields, shape)
    except msgspec.ValidationError as error:
        raise Rejection(RejectCode.INVALID_FIELD, str(error).replace("$.", "")[:200]) from None
    if shape is not FeedTrade:
        for name in _NUMBER_FIELDS:
            for written in _leaves(fields.get(name) if name in known else None):
                number(written, name)
        for name in _DATE_FIELDS:
            if (date := getattr(record, name, None)) and date.year not in YEARS:
                raise Rejection(RejectCode.INVALID_FIELD, f"`{name}` must be from {YEARS[0]} to {YEARS[-1]}: {date}")
    elif record.booked_at and not record.ts.timestamp() <= record.booked_at.timestamp() < LATEST:
        raise Rejection(RejectCode.INVALID_FIELD, f"`booked_at` must be from `ts` to {YEARS[-1]}")
    return cast(Record, record)


def _leaves(value: object) -> Iterator[object]:
    if isinstance(value, list):
        for item in value:
            yield from _leaves(item)
    elif value is not None:
        yield value


def quick_times(records: list[Any], latest: float) -> list[float] | None:
    """The records' times, if all have one, from 1990 to `latest`, and they lie within a few hours.

    datetime.timestamp costs more than decoding the record. A difference from a whole second nearby, in the same
    zone, costs a fifth of that; and within _SPAN_SECONDS it is exact enough to round to the very same float.
    """
    try:
        origin = records[0].ts.replace(microsecond=0)
        base = origin.timestamp()
        times: list[float] = [base + (record.ts - origin).total_seconds() for record in records]
    except (AttributeError, IndexError, TypeError):
        return None
    ordered = sorted(times)  # One pass when they are in order, and quicker than min and max.
    low = max(EARLIEST, base - _SPAN_SECONDS)
    high = min(latest, LATEST - 1, base + _SPAN_SECONDS)
    return times if low <= ordered[0] and ordered[-1] <= high else None


def decode_all(raws: Sequence[bytes], now: float) -> tuple[list[Record], list[float]]:
    """Records and their times. A record with no usable time gets 0.

    Every pass over the batch is a quick one, and only the records that fail one are decoded with care.
    """
    quick = raws
    if max(map(len, raws), default=0) > _PLAIN_BYTES_MAX:
        quick = [raw if len(raw) <= _PLAIN_BYTES_MAX else b"" for raw in raws]
    records: list[Record] = []
    rest = iter(quick)
    while len(records) < len(raws):
        try:
            records.extend(map(decode_trade_or_quote, rest))
        except (msgspec.DecodeError, UnicodeDecodeError):
            records.append(decode(raws[len(records)]))
    limit = now + SKEW_SECONDS_MAX
    booked = [index for index, record in enumerate(records) if type(record) is FeedTrade and record.booked_at]
    if not booked and (times := quick_times(records, limit)):
        return records, times
    for index in booked:
        records[index] = decode(raws[index])
    times = [ts.timestamp() if ts else 0.0 for ts in map(taken_at, records)]
    for index in [index for index, time in enumerate(times) if not EARLIEST <= time <= min(limit, LATEST - 1)]:
        # Decoded again with care, a time outside the years that are read gets its reason.
        record = records[index] if isinstance(records[index], UnusableRecord) else decode(raws[index])
        if record.ts is None or times[index] > limit:
            records[index] = in_the_future(record) if record.ts else record
            times[index] = 0.0
    return records, times


def decode_each(raws: Sequence[bytes], now: float) -> tuple[list[Record], list[float]]:
    """As `decode_all`, once that has met a defect: only the record that meets it again is marked with it."""
    records: list[Record] = []
    times: list[float] = []
    for raw in raws:
        try:
            (record,), (time,) = decode_all([raw], now)
        except Exception as error:
            record = UnusableRecord(RejectCode.SKIPPED, "", defect=error)
            time = 0.0
        records.append(record)
        times.append(time)
    return records, times
