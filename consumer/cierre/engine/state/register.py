"""The register of accounts. Every shard has all of it, since it comes on the `market` topic."""

from bisect import bisect_right, insort
from operator import attrgetter

from cierre.engine.state.clearing import MEMBERSHIPS_MAX, Registered

_TIME = attrgetter("time")


class Register:
    def __init__(self, entries: dict[str, list[Registered]]) -> None:
        #: By account, oldest first.
        self.entries = entries
        self.ever_gross: set[str] = set()
        #: Each client's accounts as things now stand, in order.
        self._accounts_of: dict[str, list[str]] = {}
        for account in entries:
            self._index(account)

    def _index(self, account: str) -> None:
        if any(each.gross for each in self.entries[account]):
            self.ever_gross.add(account)
        if client := self.client_of(account):
            insort(self._accounts_of.setdefault(client, []), account)

    def add(self, account: str, entry: Registered) -> None:
        if client := self.client_of(account):
            self._accounts_of[client].remove(account)
        insort(own := self.entries.setdefault(account, []), entry, key=_TIME)
        del own[:-MEMBERSHIPS_MAX]
        self._index(account)

    def at(self, account: str, time: float) -> Registered | None:
        own = self.entries.get(account, ())
        return own[place - 1] if (place := bisect_right(own, time, key=_TIME)) else None

    def is_gross(self, account: str, time: float) -> bool:
        return account in self.ever_gross and (entry := self.at(account, time)) is not None and entry.gross

    def turns_after(self, account: str, time: float) -> bool:
        """Whether the account becomes gross after that time, or ceases to be."""
        was = self.is_gross(account, time)
        return any(each.time > time and each.gross != was for each in self.entries[account])

    def client_of(self, account: str) -> str | None:
        return own[-1].client if (own := self.entries.get(account)) else None

    def group_of(self, account: str) -> list[str]:
        """The accounts that share this one's position limit, in order."""
        return self._accounts_of[client] if (client := self.client_of(account)) else [account]

    def member(self, account: str, final_run: float, otherwise: str | None) -> str | None:
        """Whose the account is for a whole day. Before its first entry: `otherwise`'s, or else that entry's."""
        if not (own := self.entries.get(account)):
            return otherwise
        entry = self.at(account, final_run - 1e-6)
        return entry.member if entry else otherwise or own[0].member
