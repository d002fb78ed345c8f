"""How a trade counts, by the way in which it was agreed: every code of the BMV's catalogue of concertation types."""

from typing import Literal, TypeAlias

from cierre_schemas.fields import TradeKind

TradeUse: TypeAlias = TradeKind | Literal["skip"]

_CODES: list[tuple[TradeUse, str]] = [
    ("regular", "OCABi#+eh"),  # Matched and firm orders, crosses, self-entered trades, auctions and rounds.
    ("regular", "YZabGRSTUVJKLNQ"),  # The legs of rollovers, of chains of forwards and of currency strategies.
    ("at_settlement", "H"),
    ("block", "EXrstuFjk"),  # Blocks, and their legs.
    ("block", "xyz%I&"),  # Over the counter, by voice, in a basket or a public offering, or with no agreement.
    ("block", "MPvw"),  # At a middle or an average price.
    ("skip", "gnlmWcdfopq"),  # Whole strategies, whose legs count.
    ("skip", "D()"),  # After the close, or at a fund's net asset value.
]
TRADE_USES: dict[str, TradeUse] = {code: use for use, codes in _CODES for code in codes}
