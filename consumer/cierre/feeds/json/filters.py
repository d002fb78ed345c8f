"""Which records a rule is for."""

from collections.abc import Sequence

from cierre.feeds.json.layout import ConditionEntry
from cierre.feeds.json.paths import ABSENT, Path
from cierre.feeds.json.values import Misfit, as_key


class Condition:
    def __init__(self, entry: ConditionEntry) -> None:
        if sum(test is not None for test in (entry.is_, entry.is_not, entry.present)) != 1:
            raise ValueError("a condition takes one of `is`, `is_not` and `present`")
        self.path = Path(entry.path)
        self._present = entry.present
        self._wanted = entry.is_not is None
        listed = entry.is_ if self._wanted else entry.is_not
        if listed == []:
            raise ValueError("a condition needs at least one value")
        try:
            self._default = None if entry.default is None else as_key(entry.default)
            values = [] if listed is None else listed if isinstance(listed, list) else [listed]
            self._keys = frozenset(map(as_key, values))
        except Misfit:
            raise ValueError("a condition's values are text, numbers, true or false") from None

    def holds(self, record: object) -> bool:
        value = self.path.find(record)
        missing = value is ABSENT or value is None
        if self._present is not None:
            return missing != self._present
        if missing and self._default is None:
            raise Misfit("is absent or null. If it may be, give the condition a `default`")
        return ((self._default if missing else as_key(value)) in self._keys) == self._wanted


def passes(conditions: Sequence[Condition], record: object) -> bool:
    """Whether a record meets every condition. Raises Misfit if one cannot be told and no other rules it out."""
    doubt = None
    for condition in conditions:
        try:
            if not condition.holds(record):
                return False
        except Misfit as misfit:
            doubt = doubt or f"the filter's field {condition.path.text} {misfit}"
    if doubt:
        raise Misfit(doubt)
    return True
