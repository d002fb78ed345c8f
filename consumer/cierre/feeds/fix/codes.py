"""What each value means, of the fields that decide whether and how a trade or a quote counts.

The tables have every value of FIX 4.2 to FIX Latest. Any other is unreadable until --code gives its meaning.
"""

import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

from cierre.errors import CierreError
from cierre.feeds.fix import tags
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.remarks import Unreadable
from cierre.text import shown

Meaning: TypeAlias = Literal[
    # Of a report. `held` and `released` tell of a trade that may be known. `pending` and `disputed` hold a trade back,
    # and `contested` is a dispute over an amendment.
    "trade", "correction", "cancel", "skip", "held", "released", "pending", "disputed", "contested", "terminated",
    "accepted",
    # Of an order in an execution report. In a trade capture report they are of the trade.
    "order_status", "order_cancelled", "order_replaced",
    # Of a trade. `block` is any that is kept out of the closing window.
    "regular", "block", "at_settlement", "cancel_last", "cancel_first", "package", "unknown",
    # Of a bid or an offer.
    "firm",
]  # fmt: skip

_VALUES: dict[str, list[tuple[Meaning, str]]] = {
    tags.TRANSACTION_TYPE: [("trade", "0"), ("cancel", "1"), ("correction", "2"), ("skip", "3")],
    tags.EXECUTION_TYPE: [
        ("trade", "F 1 2"),
        ("correction", "G"),
        ("cancel", "H"),
        ("held", "J"),
        ("released", "K"),
        ("order_cancelled", "4"),
        ("order_replaced", "5"),
        ("order_status", "0 3 7 B D I L M N"),
        ("skip", "6 8 9 A C E"),  # Pending, rejected, suspended or expired.
    ],
    tags.REPORT_TRANSACTION: [("trade", "0 3 N"), ("correction", "2 R"), ("cancel", "1 4 5 C")],
    tags.REPORT_TYPE: [
        ("trade", "0"),
        ("accepted", "2"),
        ("correction", "4 5 18"),
        ("cancel", "6 7"),
        ("disputed", "3 8 9 17"),  # Declined, defaulted, an invalid give-up, disputed.
        ("pending", "1 10 11"),  # Alleged or pended.
        ("skip", "12 13 14 15 16"),  # An alleged amendment, or only a verification.
    ],
    tags.REPORT_STATUS: [
        ("accepted", "0 3 9 10"),
        ("cancel", "2"),
        ("terminated", "7"),
        ("disputed", "8 11"),  # Not yet verified, or disputed.
        ("pending", "1 4"),  # Rejected, or not yet accepted.
        ("skip", "5 6"),  # A pending amendment.
    ],
    tags.REVERSAL: [("trade", "N"), ("cancel", "Y")],
    tags.TRADE_TYPE: [
        ("regular", "0 4 7 8 16 20 56 66"),  # Also late, bunched, all or none, cabinet, opening and roll trades.
        ("at_settlement", "15"),
        ("block", "1 17 22 38 39 40 50 52 54 58 62"),  # Blocks, and trades agreed off the book or in the dark.
        ("block", "2 11 12 13 14 18 23 46 49 55"),  # Exchanges for a related position.
        ("block", "3 19 24 41 42 47 53 57 59 60 61 63"),  # Transfers, give-ups, financing and other bookkeeping.
        ("block", "5 6 9 10 30 51 64"),  # Out of hours, or at an average or a reference price.
        ("block", "25 26 27 28 29 31 32 33 34 35 36 37 48"),  # On special terms of delivery or of rights.
        ("skip", "43 44 45"),  # Deferrals at no price, and exercises.
        ("package", "65"),
    ],
    tags.MATCH_TYPE: [
        ("regular", "4 5 6 7 10 11 62 63 64 65"),  # Matched on the book or in an auction.
        ("regular", "A1 A2 A3 A4 A5 AQ M1 M2 M3 M4 M5 M6 MT S1 S2 S3 S4 S5"),  # How the two reports were compared.
        ("block", "1 2 3 8 9 60 61"),  # Negotiated and reported, issued, or internalised.
    ],
    # Off the book, in the dark, or negotiated.
    tags.ORIGIN: [("regular", "0 2 3 5 8"), ("block", "1 4 6 7")],
    tags.VENUE_TYPE: [("regular", "E P R B Q A H"), ("block", "X C O D N V")],
    tags.QUOTE_TYPE: [("firm", "1 4"), ("skip", "0 2 3")],  # Indicative, or not open to all.
    tags.TRADE_CONDITION: [
        ("regular", "A E F I R U X Y Z b d g o w AO AP AQ AU AW AX AY BE 1 5"),
        ("regular", "AA AC AH 3 4"),  # The legs of strategies.
        ("block", "B S T y AK BB 6"),  # At an average, adjusted or reference price.
        ("block", "C D J L BC"),  # On special terms of settlement.
        ("block", "G H W c e AE AL AS AT AV AZ BA 2"),  # Off the book, or at a guaranteed price.
        ("block", "K M f AM"),  # Reported out of sequence, so that its time is not the trade's.
        ("block", "k m r u v x z AB AD AF AG AI AR"),  # In extended hours.
        ("cancel", "0 h i j"),
        ("cancel_last", "l n s t"),
        ("cancel_first", "p q"),
        ("skip", "N P Q V a AJ AN BD 1000 1001 1002"),  # No execution: imbalances, closing prices, a volume alone.
    ],
    tags.QUOTE_CONDITION: [
        ("firm", "A C D E F G H J K L M N O P Q R S U V W X Y Z a d n p q r x 4 6 7"),
        ("skip", "I o 3 5 1000 1001 1002 1003"),  # Not firm, out of sequence, a statistic, or no data.
        ("skip", "B T b h j l m s t u v w y z 0 1 2"),  # Closed, halted, restricted, or not yet open.
        ("skip", "c e f g i k"),  # In extended hours.
    ],
}
_VALUES[tags.SECONDARY_TYPE] = _VALUES[tags.TRADE_TYPE]
TABLES: dict[str, dict[str, Meaning]] = {
    tag: {value: meaning for meaning, values in rows for value in values.split()} for tag, rows in _VALUES.items()
}
OF_A_QUOTE = (tags.QUOTE_CONDITION, tags.QUOTE_TYPE)
_OF_ITS_TYPE = (tags.TRADE_CONDITION, tags.TRADE_TYPE, tags.SECONDARY_TYPE)
#: These can show that a trade is a block, but not that it is none.
_OF_ITS_PLACE = (tags.MATCH_TYPE, tags.ORIGIN, tags.VENUE_TYPE)
_OF_A_TRADE = _OF_ITS_TYPE + _OF_ITS_PLACE
_OF_A_TRADE_REPORT = (tags.EXECUTION_TYPE, tags.REPORT_TRANSACTION, tags.REPORT_TYPE, tags.REPORT_STATUS, tags.REVERSAL)
#: Where a trade's fields differ, the first of these wins.
_TRADE_ORDER: tuple[Meaning, ...] = (
    *("cancel", "cancel_last", "cancel_first"),
    *("skip", "at_settlement", "block", "regular"),
)
CANCELS = _TRADE_ORDER[:3]
LEFT_OUT = ("skip", "unknown")


def _choices(tag: str) -> tuple[Meaning, ...]:
    """The meanings that --code can give."""
    if tag in OF_A_QUOTE:
        return "firm", "skip"
    if tag in _OF_A_TRADE:
        return "regular", "block", "at_settlement", "cancel", "skip"
    return "trade", "correction", "cancel", "skip"


class Codes:
    def __init__(self, given: Sequence[str] = ()) -> None:
        """`given` are the values of --code, which outrank the tables."""
        self._tables = {tag: dict(table) for tag, table in TABLES.items()}
        for text in given:
            if not (found := re.fullmatch(r"(\d+):(\S+)=(\w+)", text)) or found[1] not in TABLES:
                known = ", ".join(sorted(TABLES, key=int))
                raise CierreError(f"--code takes TAG:VALUE=MEANING, such as 856:101=trade. The tags are {known}.")
            tag, value, word = found.groups()
            if (meaning := next((each for each in _choices(tag) if each == word), None)) is None:
                raise CierreError(f"For tag {tag}, --code takes one of {', '.join(_choices(tag))}, not {shown(word)}.")
            self._tables[tag][value] = meaning

    def meanings(self, fields: Fields, *among: str) -> set[Meaning]:
        """What these tags say. A condition may have several values, with spaces between."""
        found = set[Meaning]()
        for tag in among:
            for value in fields.get(tag, "").split():
                # Tags that are numbers may have leading zeros.
                meaning = self._tables[tag].get(value) or self._tables[tag].get(value.lstrip("0") or "0")
                if meaning is None:
                    raise Unreadable(
                        f"tag {tag} is {shown(value)}, which FIX does not define",
                        f"Say what the venue means by it, with --code {tag}:{value[:20]}=MEANING: one of "
                        f"{', '.join(_choices(tag))}.",
                    )
                found.add(meaning)
        return found

    def of_trade(self, fields: Fields, is_package: bool = False) -> Meaning | None:
        """How a trade counts, or the legs of a package. None if no field says."""
        said = self.meanings(fields, *_OF_ITS_TYPE) | (self.meanings(fields, *_OF_ITS_PLACE) - {"regular"})
        if "package" in said:
            said.remove("package")
            said.add("regular" if is_package else "skip")
        return min(said, key=_TRADE_ORDER.index) if said else None

    def is_package(self, body: Fields) -> bool:
        """Whether a report is the summary of a multileg trade."""
        types = (self._tables[tag].get(body.get(tag, "")) for tag in (tags.TRADE_TYPE, tags.SECONDARY_TYPE))
        usual = "3" if body.get(tags.SECURITY_TYPE) == "MLEG" else "1"
        return body.get(tags.MULTILEG, usual) == "3" or "package" in types

    def accepts(self, body: Fields) -> bool:
        return "accepted" in self.meanings(body, tags.REPORT_TYPE, tags.REPORT_STATUS)

    def is_firm(self, entry: Fields) -> bool:
        """Futures terms IV.4.b: only firm quotes count. A condition that is not known may not be firm."""
        try:
            return entry.keys().isdisjoint(OF_A_QUOTE) or "skip" not in self.meanings(entry, *OF_A_QUOTE)
        except Unreadable:
            return False

    def of_report(self, message: Message) -> Meaning:
        """What a report does to a trade."""
        read = self._of_trade_report if message.type == tags.TRADE_REPORT else self._of_execution
        return read(message.body)

    def _of_execution(self, body: Fields) -> Meaning:
        said = self.meanings(body, tags.TRANSACTION_TYPE, tags.REVERSAL)
        execution = self.meanings(body, tags.EXECUTION_TYPE)
        if "skip" in said or body.get(tags.EXECUTION_TYPE) == "I":  # The answer to a request for an order's status.
            return "skip"
        if not execution and body.get(tags.ORDER_STATUS) in ("F", "1", "2"):
            execution = {"trade"}
        said = (said - {"trade"}) | execution
        order: tuple[Meaning, ...] = ("cancel", "correction", "held", "released", "trade")
        return next((each for each in order if each in said), "skip")

    def _of_trade_report(self, body: Fields) -> Meaning:
        said = self.meanings(body, *_OF_A_TRADE_REPORT)
        cancels = bool(said & {"cancel", "order_cancelled"})
        corrects = bool(said & {"correction", "order_replaced"})
        if "skip" in said:
            return "skip"
        if "pending" in said:  # An amendment that waits, or is rejected, says nothing against its trade.
            return "skip" if cancels or corrects else "pending"
        if "disputed" in said:
            return "contested" if cancels or corrects else "disputed"
        if cancels:
            return "cancel"
        if "terminated" in said:  # With no cancellation, it may only have run its course.
            return "disputed"
        return "correction" if corrects else "trade"
