"""`cierre import fix`: a whole log's market data and drop copies."""

from collections import Counter
from collections.abc import Iterator

from cierre.errors import CierreError
from cierre.feeds.files import read_bytes
from cierre.feeds.fix.decoder import READ_TYPES, Decoder, DecoderState, instruments_in
from cierre.feeds.fix.dialect import Dialect
from cierre.feeds.fix.instruments import Instruments, InstrumentsState
from cierre.feeds.fix.messages import (
    Message,
    check_encoding,
    is_wide,
    read_messages,
    whole_length,
)
from cierre.feeds.fix.remarks import Passed, Unreadable
from cierre.feeds.options import ImportOptions, is_spread
from cierre.feeds.tailing import line_ends
from cierre.intake.records import taken_at
from cierre.recordings.lines import Progress, display_name
from cierre.rules.symbols import class_of
from cierre.rules.terms import Rules
from cierre.text import marked_encoding, printable, shown
from cierre_schemas import Input, Quote

#: These keep an import within 2 GB.
TRADES_MAX = 1_200_000
RECORDS_MAX = 3_000_000
NOTES_MAX = 1000
BLOCK_BYTES = 256 << 10


def _too_many(name: str) -> CierreError:
    return CierreError(
        f"{name} holds more than {TRADES_MAX:,} trades or {RECORDS_MAX:,} records. "
        "Choose instruments with --symbol, split it by day, or publish it with `cierre feed fix`."
    )


def _messages(data: bytes, encoding: str | None, progress: Progress | None = None) -> Iterator[Message]:
    rest = b""
    line = 1
    told = 0
    for start in range(0, len(data), BLOCK_BYTES):
        rest += data[start : start + BLOCK_BYTES]
        end = len(rest) if start + BLOCK_BYTES >= len(data) else whole_length(rest)
        yield from read_messages(rest[:end], line, encoding)
        line += line_ends(rest[:end])
        rest = rest[end:]
        if progress:
            progress((reached := 1000 * start // len(data)) - told)
            told = reached


def _holds_one_instrument(messages: Iterator[Message]) -> bool:
    instruments = Instruments(InstrumentsState(), ())
    names = set[str]()
    for message in messages:
        if message.type in READ_TYPES:
            try:
                names.update(filter(None, map(instruments.usual_name, instruments_in(message))))
            except Unreadable:
                continue
            if len(names) > 1:
                return False
    return True


def _content(path: str, name: str, encoding: str | None) -> tuple[bytes, str | None]:
    """The log and its encoding, recoded if need be so that its lines can be found without decoding it."""
    check_encoding(encoding)
    data = read_bytes(path)
    encoding = encoding or marked_encoding(data)
    if not is_wide(encoding):
        return data, encoding
    try:
        return data.decode(str(encoding)).encode(), "utf-8"
    except UnicodeError:
        raise CierreError(f"{name} is not {encoding} text. Save it as UTF-8, or import it with --encoding.") from None


def _nothing(name: str, types: Counter[str], decoder: Decoder) -> CierreError:
    if not types:
        return CierreError(f"{name} holds no FIX messages. Is it the right file?")
    if not any(kind in types for kind in READ_TYPES):
        held = printable(", ".join(f"35={kind[:4]}" for kind, _ in types.most_common(5)))
        return CierreError(
            f"{name} holds no FIX market data (35=W or 35=X) and no fills (35=8 or 35=AE), only {held}. "
            "Is it the right file?"
        )
    if left_out := decoder.instruments.left_out:
        return CierreError(f'{name} holds {sorted(left_out)[:5]}. Choose and rename with --symbol "FROM=TO".')
    passed = "; ".join(f"{reason} ({count:,})" for reason, count in decoder.remarks.passed.items())
    return CierreError(f"{name} holds no trade or quote, only {passed or 'empty messages'}. Is it the right file?")


def _decode(path: str, name: str, options: ImportOptions) -> list[Input]:
    data, encoding = _content(path, name, options.encoding)
    if not options.symbols and sum(map(data.count, (b"269=2", b"150=F", b"35=AE"))) > TRADES_MAX:
        raise _too_many(name)
    is_bare = len(options.symbols) == 1 and not options.renames
    only = options.symbols[0] if is_bare and _holds_one_instrument(_messages(data, encoding)) else None
    dialect = Dialect(options.codes, options.time_zone if options.time_zone_given else None, options.local_tags)
    decoder = Decoder(DecoderState(), options.symbols, options.price_scale, forgets=False, only=only, dialect=dialect)
    records = list[Input]()
    types = Counter[str]()
    notes = list[str]()
    trades = 0

    def keep(decoded: list[Input]) -> None:
        nonlocal trades
        records.extend(decoded)
        trades += sum(type(record) is not Quote for record in decoded)
        if trades > TRADES_MAX or len(records) > RECORDS_MAX:
            raise _too_many(name)
        for kind, message, cause, remedy in decoder.remarks.take():
            text = f"{name}, line {message.line}: {printable(cause)}. {remedy or 'Correct or delete the line.'}"
            if kind == "unreadable":
                raise CierreError(text)
            if kind == "gap":
                options.on_gap()
            if len(notes) < NOTES_MAX:
                notes.append(text)

    for message in _messages(data, encoding, options.progress):
        if message.type:
            types[message.type[:4]] += 1
        keep(decoder.take(message))
    keep(decoder.release())
    if not records:
        raise CierreError(notes[0]) if notes and not types else _nothing(name, types, decoder)
    if alone := decoder.ledger.fills_without_prints():
        options.note(f"{name}: {alone:,} trades of the drop copy match none in the market data. Both kinds count.")
    for reason, count in decoder.remarks.passed.items():
        tell = options.report if reason in (Passed.statistic, Passed.not_firm) else options.note
        tell(f"{name}: left out {reason}: {count:,}.")
    for note in notes:
        options.note(note)
    return records


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    name = display_name(path)
    try:
        records = _decode(path, name, options)
    except MemoryError:
        records = []  # The error is raised outside, once the decoder's memory has been let go.
    if not records:
        raise CierreError(f"There is not enough memory for {name}. Split it by day, or use `cierre feed fix`.")
    symbols = {getattr(record, "symbol", "") for record in records}
    unknown = sorted(symbol for symbol in symbols if class_of(symbol) not in rules.classes)
    if spreads := [symbol for symbol in unknown if is_spread(symbol)]:
        options.note(
            f"{name}: {len(spreads)} of its instruments are spreads, such as {shown(spreads[0])}, and will be "
            "rejected. Unless the log also reports their legs, send each leg as a trade of its own."
        )
    if others := [symbol for symbol in unknown if not is_spread(symbol)]:
        options.note(
            f"{name}: {len(others)} of its instruments are not series of a known class, and will be rejected. "
            f'Name each outright, as in --symbol "{printable(others[0][:60])}=AXL SP25", or add classes with --config. '
            "--symbol leaves out every instrument that it does not name."
        )
    # A correction stays behind the cancellation of what it replaces, as it would in a feed.
    records.sort(key=lambda record: taken_at(record) or record.ts)
    return records
