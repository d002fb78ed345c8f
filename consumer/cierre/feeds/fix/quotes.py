"""Applies market data's bids and offers to the books, and quotes each book's top."""

import datetime as dt
from decimal import Decimal
from typing import NamedTuple

from msgspec import Struct

from cierre.feeds.fix import tags, values
from cierre.feeds.fix.books import Book, Order, Side
from cierre.feeds.fix.codes import OF_A_QUOTE, Codes
from cierre.feeds.fix.messages import Fields
from cierre.feeds.fix.remarks import Passed, Remarks, Unreadable
from cierre.text import shown
from cierre_schemas import Quote

BID = "0"
OFFER = "1"
NEW, CHANGE, DELETE, DELETE_THRU, DELETE_FROM, OVERLAY = "012345"
DELETED_UNSEEN_MAX = 1000
IDLE_SECONDS_MAX = 10 * 86_400


class QuotesState(Struct):
    books: dict[str, Book] = {}
    #: The series of each entry that has an id: a change or a deletion need not name it.
    owners: dict[str, str] = {}
    #: The last few ids that were deleted before they were shown, as `series id`. A late resend may yet add one.
    deleted_unseen: list[str] = []


class _Row(NamedTuple):
    """The place, among a side's rows, that an entry with no id is about."""

    at: int
    #: False if a new row goes in there.
    exists: bool


class Quotes:
    def __init__(self, state: QuotesState, remarks: Remarks, scale: Decimal, codes: Codes) -> None:
        self.books = state.books
        self._owners = state.owners
        self._remarks = remarks
        self._scale = scale
        self._codes = codes
        self._deleted_unseen = state.deleted_unseen
        #: What had to be guessed in applying an entry: each cause, with its remedy.
        self.doubts: list[tuple[str, str]] = []
        #: New rows that contradict the ones below them. The rest of the message may yet put that right.
        self._suspects: list[tuple[Side, Order, bool]] = []

    def book(self, symbol: str) -> Book:
        return self.books.get(symbol) or self.books.setdefault(symbol, Book.empty())

    def owner(self, entry_id: str, likely: str | None) -> str | None:
        if likely in self.books and self.books[likely].side_of(entry_id):
            return likely
        return self._owners.get(entry_id)

    def note_deleted_unseen(self, symbol: str, entry_id: str) -> None:
        self._remarks.passed[Passed.unknown_entry] += 1
        self._deleted_unseen.append(f"{symbol} {entry_id}")
        del self._deleted_unseen[:-DELETED_UNSEEN_MAX]

    def was_deleted_unseen(self, symbol: str, entry_id: str) -> bool:
        return any(f"{name} {entry_id}" in self._deleted_unseen for name in (symbol, ""))

    def clear(self, symbol: str, time: float) -> None:
        old = self.book(symbol)
        self._disown(symbol, [*old.bids.by_id, *old.offers.by_id])
        self.books[symbol] = Book(Side(-1), Side(1), old.changed, time, old.depth)

    def forget_idle(self, time: float) -> None:
        for symbol in [symbol for symbol, book in self.books.items() if book.changed < time - IDLE_SECONDS_MAX]:
            self.clear(symbol, time)
            del self.books[symbol]

    def _disown(self, symbol: str, ids: list[str]) -> None:
        for entry_id in ids:
            if self._owners.get(entry_id) == symbol:
                del self._owners[entry_id]

    def quote(self, symbol: str, ts: dt.datetime, snapshot: bool, late: bool) -> Quote:
        """Ends a message's changes to a book."""
        while self._suspects:
            side, order, is_level = self._suspects.pop()
            side.drop_outranked(order, is_level)
        book = self.books[symbol]
        time = ts.timestamp()
        for side in (book.bids, book.offers):
            if snapshot:
                side.rows.sort(key=side.rank)
            elif book.depth:
                side.trim(book.depth)
        if late and time < book.changed:  # The engine would drop a quote older than its last.
            ts = dt.datetime.fromtimestamp(book.changed, dt.UTC)
        else:
            book.changed = time
        return Quote(ts, symbol, *book.bids.best(), *book.offers.best())

    def _order(self, entry: Fields, was: Order | None = None) -> Order:
        if was and was.size < 0:
            was = None
        price = was.price if was else None
        if tags.PRICE in entry or not (was or tags.ORDER_TYPE in entry):
            try:
                price = values.price(values.required(entry, tags.PRICE), tags.PRICE, self._scale)
            except Unreadable:
                if entry.get(tags.SIZE) != "0":  # Beside no size, anything may stand for the price.
                    raise
        firm = self._codes.is_firm(entry)
        if was and not was.firm and entry.keys().isdisjoint(OF_A_QUOTE) and entry.get(tags.ACTION, NEW) != NEW:
            firm = False
            text = "a bid or an offer that is not firm is changed, with no condition (tag 276)"
            self.doubts.append((text, "It stays out of the quote until a message says that it is firm."))
        if tags.SIZE not in entry and (was or not firm):
            return Order(price, was.size if was else 0, firm)
        return Order(price, values.whole(values.required(entry, tags.SIZE), tags.SIZE), firm)

    def apply(self, symbol: str, entry: Fields, snapshot: bool) -> None:
        book = self.book(symbol)
        entry_id = entry.get(tags.ENTRY_ID)
        action = entry.get(tags.ACTION, NEW)
        side = book.offers if entry.get(tags.ENTRY_TYPE) == OFFER else book.bids
        if not entry_id and tags.LEVEL in entry and "K" in entry.get(tags.QUOTE_CONDITION, "").split():
            self._remarks.passed[Passed.implied] += 1  # Their levels are numbered apart from the book's.
        elif snapshot:
            if tags.PRICE not in entry:
                return
            if entry_id and entry_id not in side.by_id:
                side.put(entry_id, self._order(entry))
                self._owners[entry_id] = symbol
            else:
                side.splice(len(side.rows), len(side.rows), self._order(entry))
        elif action not in (NEW, CHANGE, DELETE, DELETE_THRU, DELETE_FROM, OVERLAY):
            raise Unreadable(f"tag 279 is {shown(action)}, which is no action that FIX defines")
        elif entry_id and action not in (DELETE_THRU, DELETE_FROM) and not self._is_row(book, side, entry, action):
            self._by_id(symbol, book, side, entry_id, entry, action)
        else:
            if side.by_id and (action != NEW or tags.POSITION in entry or tags.LEVEL in entry):
                self._disown(symbol, side.forget_ids())
            self._by_row(side, entry, action)

    @staticmethod
    def _is_row(book: Book, side: Side, entry: Fields, action: str) -> bool:
        """Whether an update with an id means a row that a snapshot gave with none."""
        if action == NEW or not side.rows or side.by_id or book.side_of(entry[tags.ENTRY_ID]):
            return False
        return tags.POSITION in entry or tags.LEVEL in entry

    def _by_id(self, symbol: str, book: Book, side: Side, entry_id: str, entry: Fields, action: str) -> None:
        old_id = entry.get(tags.ENTRY_REFERENCE, entry_id) if action != NEW else entry_id
        # Some feeds number their bids and their offers apart.
        if tags.ENTRY_TYPE not in entry:
            side = book.side_of(old_id) or side
        was = side.by_id.get(old_id)
        order = None if action == DELETE else self._order(entry, was)
        if was is None and order is None:
            self.note_deleted_unseen(symbol, old_id)
        side.put(old_id, None)
        if not book.side_of(old_id):
            self._disown(symbol, [old_id])
        if order is not None:
            side.put(entry_id, order)
            self._owners[entry_id] = symbol

    def _by_row(self, side: Side, entry: Fields, action: str) -> None:
        position, level = (
            max(1, values.whole(entry[tag], tag)) if tag in entry else 0 for tag in (tags.POSITION, tags.LEVEL)
        )
        if action == DELETE_THRU:
            side.splice(0, len(side.rows))
            return
        if action == DELETE_FROM:
            side.splice(0, position or level or values.whole(values.required(entry, tags.LEVEL), tags.LEVEL))
            return
        if position and level:
            row = self._row_within_level(side, entry, position, level)
        elif position or level:
            row = _Row((position or level) - 1, exists=action != NEW)
        else:
            row = self._row_by_price(side, entry)
        self._write_row(side, entry, row, is_level=bool(level and not position))

    def _row_within_level(self, side: Side, entry: Fields, position: int, level: int) -> _Row:
        exists = entry.get(tags.ACTION, NEW) != NEW
        price = side.level(level) if exists else self._order(entry).price
        rows = range(len(side.rows), len(side.rows)) if price is None else side.rows_at(price)
        return _Row(rows.start + max(0, min(position - 1, len(rows) - exists)), exists)

    def _row_by_price(self, side: Side, entry: Fields) -> _Row:
        rows = side.rows_at(values.price(values.required(entry, tags.PRICE), tags.PRICE, self._scale))
        if entry.get(tags.ACTION) in (CHANGE, OVERLAY) and not rows and side.rows and entry.get(tags.SIZE) != "0":
            text = "an entry with no id or position is changed to a price that the book does not have"
            self.doubts.append((text, "It replaces a side's only entry, and is added to a deeper side."))
            if len(side.rows) == 1:  # A feed of the top of the book moves its one row so.
                return _Row(0, exists=True)
        return _Row(rows.start, exists=bool(rows))

    def _write_row(self, side: Side, entry: Fields, row: _Row, is_level: bool) -> None:
        action = entry.get(tags.ACTION, NEW)
        at, exists = row
        was = side.rows[at] if exists and at < len(side.rows) else None
        if action == DELETE:
            if was is None:
                self._remarks.passed[Passed.unknown_entry] += 1
            side.splice(at, at + exists)
        elif action == OVERLAY and tags.PRICE not in entry and tags.SIZE not in entry:
            side.change(at, Order(None, 0))
        elif exists:
            side.change(at, self._order(entry, was))
        else:
            side.splice(at, at, order := self._order(entry))
            if at + 1 < len(side.rows) and side.outranks(side.rows[at + 1], order, is_level):
                self._suspects.append((side, order, is_level))
