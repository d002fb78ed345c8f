"""What can be said of an assignment before it is drawn, with no secret."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal


def shares_of(security: str) -> str:
    return f"{security} shares"


@dataclass
class Draw:
    """So many contracts of one series are to be assigned, among the short ones that have not been."""

    contracts: int = 0
    #: These two are by account.
    shorts: Counter[str] = field(default_factory=Counter)
    members: dict[str, str | None] = field(default_factory=dict)
    #: By account, due date and what is due: what the stand-in secret gave it to deliver. It is never shown.
    fell: dict[tuple[str, dt.date, str], Decimal] = field(default_factory=dict)

    @property
    def is_foregone(self) -> bool:
        return len(self.shorts) < 2 or self.contracts in (0, self.shorts.total())

    def share_of(self, accounts: list[str]) -> str:
        """The least and the most that these accounts can be assigned between them."""
        own = sum(self.shorts[name] for name in accounts)
        least = max(0, self.contracts - (self.shorts.total() - own))
        most = min(own, self.contracts)
        return str(most) if least == most else f"{least} to {most}"
