"""Whether a new leg is another view of a trade that is known."""

from collections import Counter
from collections.abc import Iterable

from cierre.feeds.fix import tags
from cierre.feeds.fix.matches import JOIN_SECONDS, Leg, Match, Role, share_a_value

#: Bounds the work for each trade, when very many share a match.
LEGS_MAX = 200


def _live(match: Match) -> list[Leg]:
    return [leg for leg in match.legs if leg.state == "live" and not leg.left_out]


def _totals(legs: Iterable[Leg]) -> Counter[Role]:
    totals = Counter[Role]()
    for leg in legs:
        totals[leg.role] += leg.quantity
    return totals


def has_room(match: Match, leg: Leg) -> bool:
    if leg.role == "print":
        return not any(other.role == "print" for other in match.legs)
    return len(match.legs) < LEGS_MAX


def shares(leg: Leg, tag: str, value: str, other: Leg) -> bool:
    if other.price != leg.price:  # One id may cover an order's sweep through several prices.
        return False
    if "print" in (leg.role, other.role):  # Market data may give the drop copy's id in a tag of its own.
        return any(each.partition("=")[2] == value for each in other.ids) and leg.quantity > 0
    return f"{tag}={value}" in other.ids and (tag in (tags.TRADE_ID, tags.MATCH_ID) or leg.ts == other.ts)


def looks_like(match: Match, leg: Leg) -> bool:
    """Whether a leg fits a match by size and time. A wrong join changes only the volume, and no account's money."""
    live = _live(match)
    if any(map(leg.is_of_another_trade, live)):
        return False
    totals = _totals(live)
    if leg.role == "print":
        return leg.quantity == max(totals["buy"], totals["sell"])
    opposite: Role = "sell" if leg.role == "buy" else "buy"
    if totals[opposite] > totals[leg.role] and any(other.role == opposite and other.ts == leg.ts for other in live):
        return True
    return leg.quantity == totals["print"] and not totals[leg.role]


def _may_sum(live: list[Leg], leg: Leg) -> bool:
    """Whether prints and fills may add up to each other. The parts on one side may each have an id of their own."""
    across = [other for other in live if (other.role == "print") != (leg.role == "print")]
    alike = all(other.price == leg.price for other in live)
    return bool(across) and alike and not any(map(leg.is_of_another_trade, across))


def is_part_of(match: Match, leg: Leg) -> bool:
    """Whether a leg is one of the fills that a print sums, or one of the prints that a fill sums.

    A leg that came before its own counterpart was taken for a part of a larger one. So while prints and fills disagree,
    a counterpart of any leg joins though there is no room for it, and the totals come right.
    """
    if len(match.legs) >= LEGS_MAX or not _may_sum(live := _live(match), leg):
        return False
    totals = _totals(live)
    is_print = leg.role == "print"
    own = totals[leg.role]
    other = max(totals["buy"], totals["sell"]) if is_print else totals["print"]
    has_counterpart = any((each.role == "print") != is_print and each.quantity == leg.quantity for each in live)
    return own + leg.quantity <= other or (has_counterpart and own != other)


def summed_by(leg: Leg, near: Iterable[Match]) -> list[Match]:
    """The trades that a print sums, or the prints that a fill sums."""
    parts = []
    totals = Counter[Role]()
    legs = 0
    for match in near:
        live = _live(match)
        if _may_sum(live, leg) and not any((each.role == "print") == (leg.role == "print") for each in live):
            more = totals + _totals(live)
            if max(more.values()) <= leg.quantity and legs + len(match.legs) < LEGS_MAX:
                parts.append(match)
                totals = more
                legs += len(match.legs)
    # A print holds strangers' trades too, so its fills may fall short. Prints that fall short may be strangers'.
    return parts if leg.role == "print" or totals["print"] == leg.quantity else []


def is_guessed(leg: Leg, other: Leg) -> bool:
    """Whether two legs of a match share neither an id nor their size, so that only a sum joins them."""
    return leg.quantity != other.quantity and not share_a_value(leg.ids, other.ids)


def lone_opposite(leg: Leg, near: Iterable[Match]) -> Leg | None:
    """A fill that would be the leg's other side, if their times were the same."""
    for match in near:
        if len(live := _live(match)) == 1 and (other := live[0]).role not in (leg.role, "print"):
            close = abs((leg.ts - other.ts).total_seconds()) < JOIN_SECONDS
            if close and other.quantity == leg.quantity and not leg.is_of_another_trade(other):
                return other
    return None
