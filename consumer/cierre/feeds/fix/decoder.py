"""From a log's messages, one at a time, to Cierre's. All that it remembers is in one struct, which can be saved."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

from msgspec import Struct, field

from cierre.feeds.fix import tags, values
from cierre.feeds.fix.codes import OF_A_QUOTE, TABLES
from cierre.feeds.fix.dialect import Dialect, doubt_unread
from cierre.feeds.fix.instruments import Instruments, InstrumentsState, instrument_of, unnamed
from cierre.feeds.fix.ledger import Cause, Ledger, LedgerState
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.prints import Prints
from cierre.feeds.fix.quotes import BID, DELETE, NEW, OFFER, Quotes, QuotesState
from cierre.feeds.fix.remarks import Passed, Remark, Remarks, Unreadable
from cierre.feeds.fix.reports import Reports
from cierre.feeds.fix.sessions import Sessions, SessionsState
from cierre.feeds.fix.snapshots import Snapshots, SnapshotsState
from cierre_schemas import Input

_TRADE = "2"
_OF_ALL_ENTRIES = {*TABLES, tags.PRICE_TYPE, tags.TRADING_STATUS}
_EMPTY_BOOK = "J"
READ_TYPES = tags.MARKET_DATA + tags.DROP_COPIES


class DecoderState(Struct):
    sessions: SessionsState = field(default_factory=SessionsState)
    instruments: InstrumentsState = field(default_factory=InstrumentsState)
    quotes: QuotesState = field(default_factory=QuotesState)
    prints: SnapshotsState = field(default_factory=SnapshotsState)
    ledger: LedgerState = field(default_factory=LedgerState)
    date: dt.date | None = None
    receives_market_data: bool = False


def instruments_in(message: Message) -> Iterator[Fields]:
    """The instrument of each entry of an increment, or the one instrument of any other message."""
    whole = instrument = instrument_of(message.body)
    if message.type == tags.INCREMENT:
        for entry in message.entries:
            instrument = instrument_of(entry, instrument)
            if tags.SYMBOL in whole and tags.SYMBOL not in instrument and tags.SECURITY_ID not in whole:
                instrument = whole | instrument
            yield instrument
    else:  # Some engines write a snapshot's instrument after its entries.
        yield whole or next(filter(None, map(instrument_of, message.entries)), {})


class Decoder:
    def __init__(
        self,
        state: DecoderState,
        symbols: Sequence[str],
        scale: Decimal,
        forgets: bool,
        only: str | None = None,
        dialect: Dialect | None = None,
    ) -> None:
        """A decoder that `forgets` keeps only the last few days."""
        self.state = state
        self._dialect = dialect = dialect or Dialect()
        self.remarks = Remarks()
        self._out = list[Input]()
        self._forgets = forgets
        self.sessions = Sessions(state.sessions, self.remarks, forgets)
        self.instruments = Instruments(state.instruments, symbols, only)
        self.ledger = Ledger(state.ledger, self._out, self.remarks, forgets)
        self._quotes = Quotes(state.quotes, self.remarks, scale, dialect.codes)
        self._prints = Prints(self.ledger, self.remarks, scale, dialect)
        self._snapshots = Snapshots(state.prints, self._prints, self.ledger, self.remarks)
        self._reports = Reports(self.ledger, self.remarks, self.instruments, scale, dialect)

    def take(self, message: Message) -> list[Input]:
        """The inputs that a message gives. Any warning or error about it is left in `remarks`."""
        return self._read_all(self.sessions.take(message))

    def release(self) -> list[Input]:
        """Applies the messages that wait for earlier ones to be resent."""
        return self._read_all(self.sessions.release())

    def _read_all(self, messages: Iterable[Message]) -> list[Input]:
        for message in messages:
            try:
                self._read(message)
            except Unreadable as error:
                self.remarks.add(Remark("unreadable", message, error.cause, error.remedy))
        out = self._out.copy()
        self._out.clear()
        return out

    def _note_unread(self, message: Message) -> None:
        """A message of a type that gives no record."""
        kind = message.type
        unread = f"messages of type 35={kind} are not read"
        if kind in tags.DEFINITIONS and not message.flaw:
            for fields in message.entries or [message.body]:
                self.instruments.learn(instrument_of(fields))
        elif kind in (tags.REPORT_ACKNOWLEDGEMENT, tags.DONT_KNOW):
            self._reports.read_answer(message)
        elif kind in tags.OF_A_BOOK_UNREAD and not message.outgoing:
            remedy = "If one halts a series or changes its book before the close, send that quote yourself."
            self.remarks.doubt_once(message, unread, remedy)
        elif kind in tags.ALLOCATIONS:
            remedy = "The contracts stay with their fills' accounts. Send each `allocation` yourself."
            self.remarks.doubt_once(message, unread, remedy)

    def _read(self, message: Message) -> None:
        kind = message.type
        if kind and kind not in READ_TYPES:
            self._note_unread(message)
            return
        if message.fragment or not kind:
            self.remarks.doubt(message, message.flaw or "tag 35 is missing", "It is left out.")
            return
        if self._is_outgoing(message):
            self.remarks.passed[Passed.outgoing] += 1
            return
        if message.flaw:
            raise Unreadable(message.flaw)
        if kind in tags.DROP_COPIES:
            if self._reports.is_about_a_trade(message):
                self._reports.read(message, self._cause(message, self._sent(message), 0))
            return
        sent = self._sent(message)
        for tag in message.body.keys() & _OF_ALL_ENTRIES:  # A code before the entries is of them all.
            for entry in message.entries:
                entry.setdefault(tag, message.body[tag])
        if kind == tags.SNAPSHOT:
            self._snapshot(message, sent)
        else:
            self._increment(message, sent)

    def _is_outgoing(self, message: Message) -> bool:
        if message.type in tags.DROP_COPIES:
            return message.outgoing or (message.type == tags.TRADE_REPORT and self.sessions.is_from_customer(message))
        # A publisher's own log has nothing but outgoing market data. A relay's has it twice.
        self.state.receives_market_data |= not message.outgoing
        return message.outgoing and self.state.receives_market_data

    def _sent(self, message: Message) -> dt.datetime:
        header = message.header
        is_unstamped = tags.SENT not in header and tags.FIRST_SENT not in header
        sent = (self._dialect.transacted(message.body) if is_unstamped else None) or values.first_sent(header)
        if (date := values.business_date(sent)) != self.state.date:
            self.instruments.start_day()
            if self._forgets and self.state.date:  # By the earlier date, so that one wrong clock empties no book.
                self._quotes.forget_idle(dt.datetime.combine(min(date, self.state.date), dt.time(), dt.UTC).timestamp())
            self.state.date = date
        return sent

    @staticmethod
    def _cause(message: Message, sent: dt.datetime, index: int) -> Cause:
        return Cause(sent, f"{message.header.get(tags.SEQUENCE, str(message.line))[:20]}.{index + 1}", message)

    def _snapshot(self, message: Message, sent: dt.datetime) -> None:
        if (symbol := self.instruments.series(next(instruments_in(message)))) is None:
            self.remarks.passed[Passed.other_instrument] += 1
            return
        if not symbol:
            raise unnamed()
        trades = []
        orders = []
        of_book = not message.entries
        for index, entry in enumerate(message.entries):
            if (kind := entry.get(tags.ENTRY_TYPE)) == _TRADE:
                trades.append((entry, self._cause(message, sent, index)))
            elif kind in (BID, OFFER):
                orders.append(entry)
            elif kind == _EMPTY_BOOK:
                of_book = True
            else:
                self.remarks.passed[Passed.statistic] += 1
        if trades:
            self._snapshots.read(message, symbol, trades)
        # A snapshot that tells only of trades or statistics leaves the book as it was.
        if (orders or of_book) and not (_is_resent(message) and sent.timestamp() < self._quotes.book(symbol).changed):
            self._quotes.clear(symbol, sent.timestamp())
            if tags.DEPTH in message.body:
                self._quotes.book(symbol).depth = values.whole(message.body[tags.DEPTH], tags.DEPTH)
            for entry in orders:
                self._check_firm(message, entry)
                self._quotes.apply(symbol, entry, snapshot=True)
            self._out.append(self._quotes.quote(symbol, sent, snapshot=True, late=False))

    def _increment(self, message: Message, sent: dt.datetime) -> None:
        """An entry that cannot be read does not take the message's other trades with it."""
        touched: dict[str, None] = {}
        errors = []
        for index, (entry, instrument) in enumerate(zip(message.entries, instruments_in(message), strict=True)):
            try:
                for symbol in self._entry(message, entry, instrument, self._cause(message, sent, index)):
                    touched[symbol] = None
            except Unreadable as error:
                where = f"in entry {index + 1}, " if len(message.entries) > 1 else ""
                errors.append(Unreadable(where + error.cause, error.remedy))
        self._out += [self._quotes.quote(symbol, sent, False, _is_resent(message)) for symbol in touched]
        if errors:
            raise errors[0]

    def _entry(self, message: Message, entry: Fields, instrument: Fields, cause: Cause) -> list[str]:
        """Applies one entry of an increment, and returns the series whose books it changed."""
        kind = entry.get(tags.ENTRY_TYPE)
        symbol = self.instruments.series(instrument)
        if entry.get(tags.ACTION, NEW) != NEW and kind in (None, BID, OFFER, _TRADE):
            kind, symbol = self._what_is_amended(message, entry, symbol, cause.sent)
            if symbol is not None and _amends_unseen(entry, kind, symbol):
                self._pass_over_unseen(message, entry, symbol)
                return []
        if symbol is None:
            self.remarks.passed[Passed.other_instrument] += 1
        elif kind == _TRADE:
            self._prints.update(message, symbol, entry, cause)
        elif kind == _EMPTY_BOOK:
            return self._empty_books(message, entry, symbol, cause.sent)
        elif kind in (BID, OFFER):
            return self._bid_or_offer(message, entry, symbol, cause.sent)
        elif kind is None:
            raise Unreadable("tag 269 is missing")
        else:
            self.remarks.passed[Passed.statistic] += 1
        return []

    def _what_is_amended(
        self, message: Message, entry: Fields, symbol: str | None, sent: dt.datetime
    ) -> tuple[str | None, str | None]:
        """The type (269) and the series of what an entry changes or deletes. It may give neither, but only an id."""
        kind = entry.get(tags.ENTRY_TYPE)
        # Then `symbol` is only that of the entry before, and the id outranks it.
        by_id_alone = not instrument_of(entry) and not instrument_of(message.body)
        owner = self._quotes.owner(_entry_id(entry), symbol) if kind != _TRADE else None
        if owner and (owner == symbol or by_id_alone):
            return kind or BID, owner
        if kind not in (None, _TRADE) or symbol is None:
            return kind, symbol
        found = self._prints.find(symbol, entry, sent)
        if not found and by_id_alone:
            found = self._prints.find("", entry, sent)
        if found:
            return _TRADE, found[0].symbol
        return _TRADE if tags.TRADE_ID in entry else kind, symbol

    def _pass_over_unseen(self, message: Message, entry: Fields, symbol: str) -> None:
        if entry[tags.ACTION] == DELETE:
            self._quotes.note_deleted_unseen(symbol, _entry_id(entry))
        else:
            text = "an entry is changed that the log has not shown"
            self.remarks.doubt_once(message, text, "Such changes are left out. Start from a snapshot.")
            self.remarks.passed[Passed.unknown_entry] += 1

    def _empty_books(self, message: Message, entry: Fields, symbol: str, sent: dt.datetime) -> list[str]:
        """An entry that names no series empties every book."""
        symbols = [symbol] if symbol else list(self._quotes.books)
        symbols = [each for each in symbols if not self._is_overtaken(message, entry, each, sent)]
        for each in symbols:
            self._quotes.clear(each, sent.timestamp())
        return symbols

    def _bid_or_offer(self, message: Message, entry: Fields, symbol: str, sent: dt.datetime) -> list[str]:
        if not symbol:
            raise unnamed()
        if self._is_overtaken(message, entry, symbol, sent):
            return []
        self._change_book(message, symbol, entry, sent)
        return [symbol]

    def _check_firm(self, message: Message, entry: Fields) -> None:
        """An unknown condition does not stop its message, since the entry that it replaces must leave the book."""
        remedy = "If it says that a quote was not firm at the close, send that quote yourself."
        doubt_unread(entry, self.remarks, message, "quotes", remedy)
        try:
            if "skip" in self._dialect.codes.meanings(entry, *OF_A_QUOTE):
                self.remarks.passed[Passed.not_firm] += 1
        except Unreadable as error:
            self.remarks.add(Remark("unreadable", message, error.cause, error.remedy))

    def _is_overtaken(self, message: Message, entry: Fields, symbol: str, sent: dt.datetime) -> bool:
        """Whether a resent entry comes after its book was replaced, or after its own deletion."""
        if not _is_resent(message):
            return False
        is_replaced = sent.timestamp() < self._quotes.book(symbol).replaced
        return is_replaced or self._quotes.was_deleted_unseen(symbol, _entry_id(entry))

    def _change_book(self, message: Message, symbol: str, entry: Fields, sent: dt.datetime) -> None:
        book = self._quotes.book(symbol)
        last = dt.datetime.fromtimestamp(max(book.changed, book.replaced), dt.UTC)
        has_entries = book.changed and (book.bids.prices or book.offers.prices)
        if has_entries and values.business_date(last) < values.business_date(sent):
            text = "a book goes on from an earlier day, with no snapshot"
            self.remarks.doubt_once(message, text, "Its old entries are kept. Have each day start from a snapshot.")
        if entry.get(tags.ACTION) != DELETE:
            self._check_firm(message, entry)
        self._quotes.doubts.clear()
        self._quotes.apply(symbol, entry, snapshot=False)
        for text, remedy in self._quotes.doubts:
            self.remarks.doubt_once(message, text, remedy)


def _entry_id(entry: Fields) -> str:
    """The id of the entry that this one adds, changes or deletes. Empty if it gives none."""
    return entry.get(tags.ENTRY_REFERENCE) or entry.get(tags.ENTRY_ID) or ""


def _amends_unseen(entry: Fields, kind: str | None, symbol: str) -> bool:
    """Whether an entry's id has led to nothing, so that its type or its book is still not known."""
    return bool(_entry_id(entry)) and (kind is None or (not symbol and kind != _TRADE))


def _is_resent(message: Message) -> bool:
    return tags.FIRST_SENT in message.header
