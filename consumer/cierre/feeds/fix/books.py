"""One side of an order book. Feeds name an entry by its id, by its position, or by its price."""

from bisect import bisect_left, bisect_right, insort
from decimal import Decimal

from msgspec import Struct

from cierre.feeds.book_sides import is_empty
from cierre.feeds.fix.remarks import Unreadable

#: A feed of limited depth need not delete what falls off its end.
ROWS_MAX = 100_000
#: How far below the known rows a position may lie, in a log that starts with no snapshot.
UNKNOWN_ROWS_MAX = 1000


class Order(Struct, frozen=True, array_like=True, gc=False):
    #: None for a market order, and for a row that the log has not shown.
    price: Decimal | None
    size: int
    #: If not, it keeps its place and is not in the quote.
    firm: bool = True


#: Holds a position. Its size tells it from a market order.
UNKNOWN = Order(None, -1)


class Side(Struct):
    #: 1 for offers and -1 for bids, so that the best price is the least.
    sign: int
    by_id: dict[str, Order] = {}
    #: The entries with no id, best first.
    rows: list[Order] = []
    #: The size at each price, and those prices in rising order.
    sizes: dict[Decimal, int] = {}
    prices: list[Decimal] = []

    def best(self) -> tuple[Decimal | None, int | None]:
        if not (self.rows and self.rows[0] == UNKNOWN):
            for price in self.prices if self.sign > 0 else reversed(self.prices):
                if not is_empty(price, self.sizes[price]):
                    return price, self.sizes[price]
        return None, None

    def _count(self, order: Order | None, sign: int) -> None:
        if order is None or order.price is None or not order.size or not order.firm:
            return
        if order.price not in self.sizes:
            insort(self.prices, order.price)
        self.sizes[order.price] = size = self.sizes.get(order.price, 0) + sign * order.size
        if not size:
            del self.sizes[order.price], self.prices[bisect_left(self.prices, order.price)]

    def rank(self, order: Order) -> Decimal:
        return Decimal("-Infinity") if order.price is None else self.sign * order.price

    def put(self, entry_id: str, order: Order | None) -> None:
        """Sets the entry with this id. An order of None deletes it."""
        self._count(self.by_id.pop(entry_id, None), -1)
        if order is not None:
            self.by_id[entry_id] = order
            self._count(order, 1)

    def splice(self, start: int, end: int, *orders: Order) -> None:
        for order in self.rows[start:end]:
            self._count(order, -1)
        self.rows[start:end] = orders
        for order in orders:
            self._count(order, 1)
        if len(self.rows) > ROWS_MAX:
            self._count(self.rows.pop(), -1)

    def change(self, index: int, order: Order) -> None:
        if index > len(self.rows) + UNKNOWN_ROWS_MAX:
            raise Unreadable(f"position {index + 1} is far below the end of the book")
        self.rows += [UNKNOWN] * (index - len(self.rows))
        self.splice(index, index + 1, order)

    def rows_at(self, price: Decimal) -> range:
        """The rows at a price. If there is none, the range is empty and starts where such a row would go."""
        rank = self.sign * price
        found = range(bisect_left(self.rows, rank, key=self.rank), bisect_right(self.rows, rank, key=self.rank))
        if (found and self.rows[found.start].price == price) or price not in self.sizes:
            return found
        index = next((index for index, row in enumerate(self.rows) if row.price == price), None)
        return range(found.start, found.start) if index is None else range(index, index + 1)

    def level(self, number: int) -> Decimal | None:
        """The price of a level, where level 1 is the best."""
        if not 0 < number <= len(self.prices):
            return None
        return self.prices[number - 1 if self.sign > 0 else -number]

    def forget_ids(self) -> list[str]:
        """Turns entries into rows and returns their ids, for a feed whose snapshots give ids and updates do not."""
        ids = list(self.by_id)
        self.rows = sorted([*self.rows, *self.by_id.values()], key=self.rank)
        self.by_id = {}
        return ids

    def drop_outranked(self, order: Order, is_level: bool) -> None:
        """A row that lies below a new one at a better price had fallen off the end of the feed's book."""
        start = next((index + 1 for index, row in enumerate(self.rows) if row is order), len(self.rows))
        end = start
        while end < len(self.rows) and self.outranks(self.rows[end], order, is_level):
            end += 1
        self.splice(start, end)

    def outranks(self, row: Order, order: Order, is_level: bool) -> bool:
        if row.price is None or order.price is None:
            return False
        return self.rank(row) < self.rank(order) or (is_level and row.price == order.price)

    def trim(self, depth: int) -> None:
        while len(self.prices) > depth and len(self.rows) > depth and not self.by_id:
            self.splice(len(self.rows) - 1, len(self.rows))


class Book(Struct):
    bids: Side
    offers: Side
    #: When it last changed, and when it was last given whole, in Unix seconds.
    changed: float = 0
    replaced: float = 0
    #: MarketDepth, if the feed gives one.
    depth: int = 0

    @classmethod
    def empty(cls) -> "Book":
        return cls(Side(-1), Side(1))

    def side_of(self, entry_id: str) -> Side | None:
        return self.bids if entry_id in self.bids.by_id else self.offers if entry_id in self.offers.by_id else None
