"""Whose an account is, for a record that names no member.

Outside the register the engine knows members share by share, so an account that was stated in one share has none in
the others.
"""

import math
from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable

from cierre.engine.state.snapshot import EngineState, UnderlyingState


class Memberships:
    def __init__(self, states: Iterable[UnderlyingState] = ()) -> None:
        #: By account: each time that any share was told of another member, the member, and when it was told.
        self._changes: dict[str, list[tuple[float, str, float]]] = defaultdict(list)
        self._registered: set[str] = set()
        for state in states:
            self.learn(state)

    def learn(self, state: UnderlyingState) -> None:
        for account, latest in state.clearing.members.items():
            for member in state.clearing.memberships.get(account) or filter(None, [latest]):
                insort(self._changes[account], (member.time, member.name, max(member.time, member.learnt_at)))

    def learn_register(self, state: EngineState) -> None:
        """The register's members are on the messages themselves, so only its accounts are noted."""
        self._registered.update(state.market.accounts)

    def is_registered(self, account: str) -> bool:
        return account in self._registered

    def is_only_stated(self, account: str) -> bool:
        """Whether `position` messages have named the account's member, and the register has not."""
        return account in self._changes and account not in self._registered

    def member_at(self, account: str, time: float, as_known_at: float = math.inf) -> str | None:
        """The account's member at that time. Before any was named, it is the first that was."""
        if not (changes := [each for each in self._changes.get(account, ()) if each[2] <= as_known_at]):
            return None
        return changes[max(0, bisect_right(changes, time, key=lambda change: change[0]) - 1)][1]
