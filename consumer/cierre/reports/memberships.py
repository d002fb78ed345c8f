"""Whose an account is, for a record that names no member.

Outside the register the engine knows members share by share, so an account that was stated in one share has none in
the others.
"""

from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable

from cierre.engine.state.snapshot import EngineState, UnderlyingState


class Memberships:
    def __init__(self, states: Iterable[UnderlyingState] = ()) -> None:
        #: By account: each time that any share was told of another member, oldest first.
        self._changes: dict[str, list[tuple[float, str]]] = defaultdict(list)
        #: The same, from the register.
        self._entries: dict[str, list[tuple[float, str]]] = {}
        for state in states:
            self.learn(state)

    def learn(self, state: UnderlyingState) -> None:
        for account, latest in state.clearing.members.items():
            for member in state.clearing.memberships.get(account) or filter(None, [latest]):
                insort(self._changes[account], (member.time, member.name))

    def learn_register(self, state: EngineState) -> None:
        """Every shard has the register, but one may be behind another."""
        for account, entries in state.market.accounts.items():
            known = {*self._entries.get(account, ()), *((entry.time, entry.member) for entry in entries)}
            self._entries[account] = sorted(known)

    def is_registered(self, account: str) -> bool:
        return account in self._entries

    def is_only_stated(self, account: str) -> bool:
        """Whether `position` messages have named the account's member, and the register has not."""
        return account in self._changes and account not in self._entries

    def member_at(self, account: str, time: float) -> str | None:
        """The account's member at that time, by the register first. Before any was named, it is the first that was."""
        entries = self._entries.get(account, [])
        changes = self._changes.get(account, [])
        for named in (entries, changes):
            if count := bisect_right(named, time, key=lambda change: change[0]):
                return named[count - 1][1]
        return next((named[0][1] for named in (entries, changes) if named), None)
