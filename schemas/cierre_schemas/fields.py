"""Field types that several messages share. Their limits are checked when a message is decoded."""

from datetime import datetime
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

CONTRACTS_MAX = 1_000_000_000
#: The length of an id, an account, a symbol or any other name.
NAME_CHARACTERS_MAX = 128

Timestamp: TypeAlias = Annotated[datetime, Meta(tz=True)]
Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=NAME_CHARACTERS_MAX)]
Reason: TypeAlias = Annotated[str, Meta(max_length=2000)]
Quantity: TypeAlias = Annotated[int, Meta(gt=0, le=CONTRACTS_MAX)]
Contracts: TypeAlias = Annotated[int, Meta(ge=0, le=CONTRACTS_MAX)]
HourMinute: TypeAlias = Annotated[str, Meta(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$", max_length=5)]

Style: TypeAlias = Literal["american", "european"]
SeriesKind: TypeAlias = Literal["future", "call", "put"]
TradeKind: TypeAlias = Literal["regular", "block", "at_settlement"]
ShareStatus: TypeAlias = Literal["suspended", "price_halt", "open"]
DividendModel: TypeAlias = Literal["escrowed", "spot"]
Rounding: TypeAlias = Literal["half_up", "half_even", "down"]
Method: TypeAlias = Literal["trades", "quotes", "theoretical", "model", "expiry", "override", "none"]
PriceStatus: TypeAlias = Literal["preliminary", "final"]
ActionKind: TypeAlias = Literal[
    "cash_dividend",
    "special_dividend",
    "capital_refund",
    "split",
    "stock_dividend",
    "rights_issue",
    "factor",
    "spin_off",
    "early_expiry",
]
