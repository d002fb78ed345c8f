"""What a fill, a correction or a bust says of each side of its trade."""

from collections.abc import Sequence
from decimal import Decimal

from msgspec.structs import replace

from cierre.feeds.fix import tags, values
from cierre.feeds.fix.dialect import Dialect, check_time
from cierre.feeds.fix.ledger import Cause
from cierre.feeds.fix.matches import Leg, Role
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.remarks import Remarks, Unreadable
from cierre.text import shown

_ROLES: dict[str, Role] = {"1": "buy", "3": "buy", "2": "sell", "4": "sell", "5": "sell", "6": "sell"}
#: Cross, cross short, and cross short exempt: they do not say whether the account bought or sold.
_CROSSES = ("8", "9", "A")
#: PositionEffect: close, first in first out, and close but notify on open.
_CLOSING = ("C", "F", "N")
BOTH: tuple[Role, ...] = ("buy", "sell")
#: In the order in which they name a trade.
_IDS = (tags.TRADE_ID, tags.MATCH_ID, tags.EXECUTION_ID, tags.REPORT_ID)
_REFERENCES = {
    tags.EXECUTION_REFERENCE: tags.EXECUTION_ID,
    tags.REPORT_REFERENCE: tags.REPORT_ID,
    tags.ORIGINAL_TRADE_ID: tags.TRADE_ID,
}


def sides_of(message: Message) -> list[Fields]:
    """Each side's fields, over those of the whole report."""
    sides = []
    for entry in message.entries or [{}]:
        side = message.body | entry
        if len(message.entries) > 1:
            side = {tag: side[tag] for tag in side if tag in entry or tag not in (tags.ACCOUNT, tags.PARTY)}
        if tags.SIDE_EXECUTION_ID in side:
            side[tags.EXECUTION_ID] = side[tags.SIDE_EXECUTION_ID]
        if tags.SIDE_QUANTITY in side:
            side[tags.LAST_QUANTITY] = side[tags.SIDE_QUANTITY]
        sides.append(side)
    roles = [_ROLES.get(side.get(tags.SIDE, "")) for side in sides]
    if any(role and roles.count(role) > 1 and tags.SIDE_QUANTITY not in sides[at] for at, role in enumerate(roles)):
        raise Unreadable("several accounts share a side, and tag 1009 does not give each one's quantity")
    if message.type == tags.TRADE_REPORT:
        return [share for side in sides for share in _allocated(side) or [side]]
    return sides


def _allocated(side: Fields) -> list[Fields]:
    """A side that names no account, as one side for each allocation. Empty unless they add up to it."""
    if account_of(side) or tags.ALLOCATED_ACCOUNT not in side or tags.LAST_QUANTITY not in side:
        return []
    accounts = side[tags.ALLOCATED_ACCOUNT].split("\n")
    shares = side.get(tags.ALLOCATED_QUANTITY, side[tags.LAST_QUANTITY]).split("\n")
    total = sum(values.whole(share, tags.ALLOCATED_QUANTITY) for share in shares)
    if len(shares) != len(accounts) or total != values.whole(side[tags.LAST_QUANTITY], tags.LAST_QUANTITY):
        return []
    pairs = zip(accounts, shares, strict=True)
    return [side | {tags.ACCOUNT: account, tags.LAST_QUANTITY: share} for account, share in pairs]


def is_cross(side: Fields) -> bool:
    return side.get(tags.SIDE) in _CROSSES


def has_role(side: Fields) -> bool:
    return tags.SIDE in side and not is_cross(side)


def role_of(side: Fields) -> Role:
    if is_cross(side):  # It is given no account, so either role counts its volume and nothing else.
        return "buy"
    if (code := values.required(side, tags.SIDE)) not in _ROLES:
        raise Unreadable(f"tag 54 is {shown(code)}, which is neither a purchase nor a sale")
    return _ROLES[code]


def account_of(side: Fields) -> str | None:
    return None if is_cross(side) else values.name(side, tags.ACCOUNT) or values.name(side, tags.PARTY)


def ids_of(side: Fields, among: Sequence[str] = _IDS) -> tuple[str, ...]:
    return tuple(f"{tag}={values.name(side, tag)}" for tag in among if tag in side)


def references_of(side: Fields) -> tuple[str, ...]:
    return tuple(f"{named}={values.name(side, tag)}" for tag, named in _REFERENCES.items() if tag in side)


class LegReader:
    def __init__(self, remarks: Remarks, scale: Decimal, dialect: Dialect) -> None:
        self._remarks = remarks
        self._scale = scale
        self.dialect = dialect

    def read(self, message: Message, side: Fields, cause: Cause, was: Leg | None = None) -> Leg:
        """The leg that a side gives, or that it makes of `was` if it is a correction. A correction keeps the time."""
        price, quantity = (was.price, was.quantity) if was else (Decimal(0), 0)
        if tags.LAST_QUANTITY in side or not was:
            quantity = values.whole(values.required(side, tags.LAST_QUANTITY), tags.LAST_QUANTITY)
        if quantity and (tags.LAST_PRICE in side or not was):
            price = values.price(values.required(side, tags.LAST_PRICE), tags.LAST_PRICE, self._scale)
        kind = self.dialect.kind(side, self._remarks, message, was)
        ids = ids_of(side)
        closes = True if side.get(tags.POSITION_EFFECT) in _CLOSING else None
        if was:
            role = role_of(side) if has_role(side) else was.role
            ids = tuple(dict.fromkeys(was.ids + ids))
            account = account_of(side) or was.account
            leg = Leg(role, was.name, was.ts, price, quantity, kind, ids, message.type, account, order=was.order)
            closes = closes if tags.POSITION_EFFECT in side else was.closes
            return replace(leg, paired=was.paired or was.source != message.type, closes=closes)
        ts = self.dialect.transacted(side) or cause.sent
        check_time(self._remarks, message, tags.TRANSACTED, ts, cause.sent)
        if self.dialect.leaves_tag_60_open:
            remedy = "If it is local time, add --local-tag 60. If only tag 273 is, add --local-tag 273."
            self._remarks.doubt_once(message, "--time-zone does not apply to tag 60, which is read as UTC", remedy)
        name = ids[0].partition("=")[2] if ids else cause.serial
        order = values.name(side, tags.ORDER_ID)
        leg = Leg(role_of(side), name, ts, price, quantity, kind, ids, message.type, account_of(side), order=order)
        leg.closes = closes
        return leg
