"""The records that take the engine from a match's published trades to those that it should have.

A message that tells more of a trade, such as its other side, is taken to have been true all along. One that *amends*
it holds from when it was sent, so a position that was stated before then changes too, and the deadline applies.
"""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

from msgspec.structs import replace

from cierre.feeds.fix import values
from cierre.feeds.fix.matches import Match, Piece
from cierre_schemas import Trade, TradeCancel

#: Makes a trade of a piece, with an id that is like the name, and with the time at which it is booked.
Maker = Callable[[str, Piece, dt.datetime | None], Trade]


class _Side(NamedTuple):
    account: str
    buys: bool
    price: Decimal


def _sides(pieces: Iterable[Piece]) -> Counter[_Side]:
    contracts = Counter[_Side]()
    for each in pieces:
        for account, buys in ((each.buyer, True), (each.seller, False)):
            if account:
                contracts[_Side(account, buys, each.price)] += each.quantity
    return contracts


def _cancellation(trade: Trade, ts: dt.datetime) -> TradeCancel:
    date = values.business_date(trade.ts)
    return TradeCancel(ts, trade.trade_id, trade.symbol, None if values.business_date(ts) == date else date)


def _stand_ins(old: list[Piece], new: list[Piece]) -> Iterator[Piece]:
    """What each account gains or loses by the change, as trades that set no price. A loss is the opposite trade."""
    like = [*new, *old][0]
    kind = "block" if like.kind == "regular" else like.kind
    for more, fewer, is_gain in ((new, old, True), (old, new, False)):
        for (account, buys, price), quantity in (_sides(more) - _sides(fewer)).items():
            own = [each for each in more if account == (each.buyer if buys else each.seller)]
            closes = bool(own[0].buyer_closes if buys else own[0].seller_closes) == is_gain or None
            if buys == is_gain:
                yield Piece(like.ts, price, quantity, kind, account, None, buyer_closes=closes)
            else:
                yield Piece(like.ts, price, quantity, kind, None, account, seller_closes=closes)


def restate(
    match: Match, wanted: list[tuple[str, Piece]], sent: dt.datetime, amends: bool, make: Maker
) -> list[Trade | TradeCancel]:
    """`wanted` has each piece with its name. Whatever takes contracts from an account amends the trade too."""
    standing: dict[Piece, list[Trade]] = {}
    for trade in match.published:
        standing.setdefault(Piece.of(trade), []).append(trade)
    # A corrected print is stated afresh even if it is unchanged, as its old id may be given to another.
    afresh = amends and all(leg.role == "print" for leg in match.legs)
    kept = []
    new = []
    for name, piece in wanted:
        if not afresh and standing.get(piece):
            kept.append(standing[piece].pop(0))
        else:
            new.append((name, piece))
    old = [*chain.from_iterable(standing.values())]
    records: list[Trade | TradeCancel] = []
    if old or (new and (amends or match.amended_at)):
        was, now = [*map(Piece.of, old)], [piece for _, piece in new]
        since = sent if amends or not new or _sides(was) - _sides(now) else None
        if (last := match.amended_at) and (since is None or since < last):
            # The logs are out of order. The new trades can only follow the last amendment, so these hold until then.
            for piece in _stand_ins(was, now):
                records += (trade := make(match.legs[0].name, piece, since)), _cancellation(trade, last)
        elif since:
            match.amended_at = since
        records += (_cancellation(trade, match.amended_at or trade.ts) for trade in old)
    made = [make(name, piece, match.amended_at) for name, piece in new]
    match.published = (*kept, *made)
    records += made
    if old or match.amended_at:
        records[:-1] = (replace(each, not_last=True) for each in records[:-1])
    return records
