"""What can be said of an assignment before it is drawn, with no secret."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Draw:
    """So many contracts of one series are to be assigned, among the short ones that have not been."""

    contracts: int = 0
    #: These two are by account.
    shorts: Counter[str] = field(default_factory=Counter)
    members: dict[str, str | None] = field(default_factory=dict)

    @property
    def is_foregone(self) -> bool:
        return len(self.shorts) < 2 or self.contracts in (0, self.shorts.total())

    def share_of(self, accounts: list[str]) -> str:
        """The least and the most that these accounts can be assigned between them."""
        own = sum(self.shorts[name] for name in accounts)
        least = max(0, self.contracts - (self.shorts.total() - own))
        most = min(own, self.contracts)
        return str(most) if least == most else f"{least} to {most}"
