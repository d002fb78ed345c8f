"""Which underlying a record concerns, and which shard owns that underlying."""

from functools import lru_cache

from cierre.codes import RejectCode
from cierre.intake.records import Record, UnusableRecord, topic_of
from cierre.intake.rejections import Rejection
from cierre.rules import symbols
from cierre.rules.terms import Rules
from cierre.text import shown
from cierre_schemas.fields import NAME_CHARACTERS_MAX


@lru_cache(maxsize=4096)
def partition_of(underlying: str | None, partitions: int) -> int:
    """Where Kafka's Java client puts this key (murmur2). Records with no underlying go to partition 0."""
    if underlying is None:
        return 0
    key = underlying.encode()
    mask = 0xFFFFFFFF
    mix = 0x5BD1E995
    state = 0x9747B28C ^ len(key)
    whole = len(key) & ~3
    for start in range(0, whole, 4):
        word = int.from_bytes(key[start : start + 4], "little") * mix & mask
        state = (state * mix ^ (word ^ word >> 24) * mix) & mask
    if whole < len(key):
        state = (state ^ int.from_bytes(key[whole:], "little")) * mix & mask
    state = (state ^ state >> 13) * mix & mask
    return ((state ^ state >> 15) & 0x7FFFFFFF) % partitions


class Router:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self.by_symbol = lru_cache(maxsize=16_384)(self._by_symbol)

    def by_name(self, name: str) -> str:
        if underlying := self._rules.aliases.get(symbols.name_key(name)):
            return underlying
        raise Rejection(
            RejectCode.UNKNOWN_UNDERLYING, f"no class has the underlying {shown(name)}; --config adds classes"
        )

    def by_class(self, code: str) -> str:
        if contract := self._rules.classes.get(symbols.tidy(code)):
            return contract.underlying
        raise Rejection(RejectCode.UNKNOWN_CLASS, f"{shown(code)} is not a class; --config adds classes")

    def _by_symbol(self, symbol: str) -> str:
        code = symbols.class_of(symbols.tidy(symbol))
        if code is None:
            raise Rejection(RejectCode.UNKNOWN_SYMBOL, f"{shown(symbol)} is not a symbol such as AXL JN26 or AX 2400C")
        if code not in self._rules.classes:
            raise Rejection(RejectCode.UNKNOWN_SYMBOL, f"{shown(symbol)} is of no known class; --config adds classes")
        return self._rules.classes[code].underlying

    def underlying(self, record: Record) -> str | None:
        """The record's underlying, or None for a market record. Raises Rejection if it names nothing known."""
        if topic_of(record) == "market":
            return None
        if isinstance(record, UnusableRecord):
            name, symbol, code = map(record.concerns.get, ("underlying", "symbol", "class"))
        else:
            name = getattr(record, "underlying", None)
            symbol = getattr(record, "symbol", None)
            code = getattr(record, "class_code", None)
        if name is not None:
            return self.by_name(name)
        if symbol is not None:
            return self.by_symbol(symbol[: NAME_CHARACTERS_MAX + 1])
        return None if code is None else self.by_class(code)

    def key(self, record: Record) -> str | None:
        """The record's Kafka key: its underlying, where one is known."""
        try:
            return self.underlying(record)
        except Rejection:
            return None
