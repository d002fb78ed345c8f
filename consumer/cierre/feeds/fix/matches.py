"""One trade, as up to three sources tell of it: the buyer's fills, the seller's fills, and market data's print."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct

from cierre.feeds.fix import tags
from cierre_schemas import Trade
from cierre_schemas.fields import TradeKind

Role: TypeAlias = Literal["buy", "sell", "print"]
#: How far apart a print and a fill may be stamped, and be one trade, if no id joins them.
JOIN_SECONDS = 1
#: From the least restrictive to the most.
KINDS: tuple[TradeKind, ...] = ("regular", "block", "at_settlement")


def strictest(kinds: Iterable[TradeKind]) -> TradeKind:
    return max(kinds, key=KINDS.index, default="regular")


def id_value(tagged: str) -> str:
    """`E1` of `17=E1`."""
    return tagged.partition("=")[2]


def share_a_value(ids: Iterable[str], others: Iterable[str]) -> bool:
    """Whether two messages have an id in common, under whatever tags."""
    return not {*map(id_value, ids)}.isdisjoint(map(id_value, others))


def _id_in(ids: Iterable[str], tag: str) -> str | None:
    return next((each for each in ids if each.startswith(tag + "=")), None)


def are_of_two_trades(ids: Iterable[str], others: Iterable[str]) -> bool:
    """Whether the venue's ids (1003, 880) show two messages to be of different trades."""
    return any(
        (own := _id_in(ids, tag)) and _id_in(others, tag) not in (None, own) for tag in (tags.TRADE_ID, tags.MATCH_ID)
    )


class Leg(Struct, array_like=True, gc=False):
    """What one message said of one side. A leg that is busted or corrected stays, so that its repeats are known."""

    role: Role
    #: The id that its trade should have.
    name: str
    ts: dt.datetime
    price: Decimal
    #: 0 for a leg that is known only from its bust or correction.
    quantity: int
    kind: TradeKind
    #: The ids by which later messages may refer to it, each after its tag: `17=E1`.
    ids: tuple[str, ...]
    #: The type of the message.
    source: str
    account: str | None = None
    state: Literal["live", "gone"] = "live"
    order: str | None = None
    #: Both an execution report and a trade capture report have told of it.
    paired: bool = False
    #: It is gone, and no correction took its place.
    busted: bool = False
    #: True if PositionEffect says that it closes contracts.
    closes: bool | None = None
    #: A print whose condition is not a trade's, or is not known. It is kept for the messages that refer to it.
    left_out: Literal["skip", "unknown"] | None = None
    #: When its bust was sent, if this release read it.
    busted_at: dt.datetime | None = None

    def id_in(self, tag: str) -> str | None:
        return _id_in(self.ids, tag)

    def is_among(self, legs: Iterable["Leg"]) -> bool:
        """By identity, since two legs may be alike in every field."""
        return any(self is each for each in legs)

    def is_of_another_trade(self, other: "Leg") -> bool:
        return are_of_two_trades(self.ids, other.ids)


class Match(Struct, array_like=True, gc=False):
    legs: tuple[Leg, ...] = ()
    #: The trades that stand for it in the engine.
    published: tuple[Trade, ...] = ()
    #: When the last message was sent that corrected it, or took any of it back.
    amended_at: dt.datetime | None = None


class Piece(NamedTuple):
    """A trade, but for its id."""

    ts: dt.datetime
    price: Decimal
    quantity: int
    kind: TradeKind | None
    buyer: str | None
    seller: str | None
    buyer_closes: bool | None = None
    seller_closes: bool | None = None

    @classmethod
    def of(cls, trade: Trade) -> "Piece":
        sides = trade.buyer, trade.seller, trade.buyer_closes, trade.seller_closes
        return cls(trade.ts, trade.price, trade.quantity, trade.kind, *sides)


def pieces(live: list[Leg], kind: TradeKind) -> list[tuple[str, Piece]]:
    """The trades, with their names, that give each account its contracts and count each contract once."""
    by_price: dict[Decimal, list[Leg]] = defaultdict(list)
    for leg in live:
        if leg.role != "print":
            by_price[leg.price].append(leg)
    filled = [each for price, fills in by_price.items() for each in _paired(fills, price, kind)]
    return filled + _unfilled_prints(live, sum(piece.quantity for _, piece in filled), kind)


def _paired(fills: list[Leg], price: Decimal, kind: TradeKind) -> list[tuple[str, Piece]]:
    """Sets purchases against sales in the order in which they came. What is left over has only one side."""
    buys, sells = ([leg for leg in reversed(fills) if leg.role == role] for role in ("buy", "sell"))
    found = []
    bought = sold = 0
    while buys or sells:
        pair = buys[-1:] + sells[-1:]
        quantity = min(leg.quantity - (bought if leg.role == "buy" else sold) for leg in pair)
        first = min(pair, key=lambda leg: leg.ts)
        buyer, seller = (side[-1].account if side else None for side in (buys, sells))
        closing = (side[-1].closes if side else None for side in (buys, sells))
        found.append((first.name, Piece(first.ts, price, quantity, kind, buyer, seller, *closing)))
        bought += quantity
        sold += quantity
        if buys and bought == buys[-1].quantity:
            bought = 0
            buys.pop()
        if sells and sold == sells[-1].quantity:
            sold = 0
            sells.pop()
    return found


def _unfilled_prints(live: list[Leg], filled: int, kind: TradeKind) -> list[tuple[str, Piece]]:
    """What the prints have beyond the `filled` contracts, as trades with no accounts."""
    sizes = {leg.quantity for leg in live if leg.role != "print"}
    found = []
    # Fills cover the prints of their own size first.
    for leg in sorted((leg for leg in live if leg.role == "print"), key=lambda leg: leg.quantity not in sizes):
        if leg.quantity > filled:
            found.append((leg.name, Piece(leg.ts, leg.price, leg.quantity - filled, kind, None, None)))
        filled = max(filled - leg.quantity, 0)
    return found
