"""Execution reports (35=8) and trade capture reports (35=AE), which are what names accounts."""

from decimal import Decimal
from typing import Literal, TypeAlias

from msgspec.structs import replace

from cierre.feeds.fix import tags, values
from cierre.feeds.fix.amendments import Amendments
from cierre.feeds.fix.instruments import unnamed
from cierre.feeds.fix.ledger import Cause, Ledger
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.remarks import Passed, Remarks, Unreadable
from cierre.feeds.fix.repeats import Repeats
from cierre.feeds.fix.sides import LegReader, sides_of
from cierre.text import shown

Meaning: TypeAlias = Literal["fill", "correction", "bust"]

#: TradeReportTransType. FIX 4.3 has letters.
_TRANSACTIONS: dict[str, Meaning] = {"0": "fill", "N": "fill", "3": "fill", "2": "correction", "R": "correction"}
_TRANSACTIONS.update((code, "bust") for code in "1C45")
#: TradeReportType. The rest are alleged, declined, pended or disputed.
_REPORTS: dict[str, Meaning] = {"0": "fill", "2": "fill", "4": "correction", "5": "correction", "18": "correction"}
_REPORTS.update((code, "bust") for code in "67")


def meaning_of(message: Message) -> Meaning | None:
    """None for a report that changes no trade."""
    body = message.body
    execution = body.get(tags.EXECUTION_TYPE)
    if message.type == tags.EXECUTION_REPORT:
        transaction = body.get(tags.TRANSACTION_TYPE)
        if transaction == "3" or execution == "I":
            return None
        if transaction == "1" or execution == "H":
            return "bust"
        if transaction == "2" or execution == "G":
            return "correction"
        return "fill" if (execution or body.get(tags.ORDER_STATUS)) in ("F", "1", "2") else None
    transaction, report = body.get(tags.REPORT_TRANSACTION, "0"), body.get(tags.REPORT_TYPE, "0")
    if transaction not in _TRANSACTIONS:
        raise Unreadable(f"tag 487 is {shown(transaction)}, which FIX does not define")
    if report not in _REPORTS and not (report.isdecimal() and len(report) < 3):
        raise Unreadable(f"tag 856 is {shown(report)}, which FIX does not define")
    status = body.get(tags.REPORT_STATUS)
    # TrdRptStatus: rejected, or pending as new, as a cancellation or as a replacement.
    if report not in _REPORTS or status in ("1", "4", "5", "6") or execution == "8":
        return None
    said = _TRANSACTIONS[transaction], _REPORTS[report]
    if "bust" in said or execution in ("H", "4") or status == "2":
        return "bust"
    return "correction" if "correction" in said or execution in ("G", "5") else "fill"


class DropCopies:
    def __init__(self, ledger: Ledger, remarks: Remarks, scale: Decimal) -> None:
        self._ledger, self._remarks, self._legs = ledger, remarks, LegReader(remarks, scale)
        self._amendments, self._repeats = Amendments(ledger, remarks, self._legs), Repeats(remarks)

    def read(self, message: Message, meaning: Meaning, symbol: str, cause: Cause) -> None:
        sides = sides_of(message)
        if meaning == "fill":
            self._fill(message, sides, symbol, cause)
        else:
            self._amendments.apply(message, sides, symbol, cause, meaning == "bust")

    def _fill(self, message: Message, sides: list[Fields], symbol: str, cause: Cause) -> None:
        legs = [leg for side in sides if (leg := self._legs.read(message, side, cause)).quantity]
        if not legs:
            self._remarks.passed[Passed.not_a_fill] += 1
            return
        if not symbol:
            raise unnamed()
        body, series = message.body, self._ledger.series(symbol, values.business_date(legs[0].ts))
        if tags.TRADE_DATE in body and values.date(body[tags.TRADE_DATE], tags.TRADE_DATE) < series.date:
            # Sent again on a later day, or entered late. Either way it is not a trade of today's.
            date = values.date(body[tags.TRADE_DATE], tags.TRADE_DATE)
            if not self._ledger.find(symbol, legs[0].ids, [legs[0].role], series.date, date):
                raise Unreadable(f"the trade is of {date} (tag 75), and tag 60 does not give its time on that day")
            self._remarks.passed[Passed.repeat] += 1
            return
        if message.type == tags.TRADE_REPORT and tags.REPORT_REFERENCE in body:  # It accepts an earlier report.
            legs = [replace(leg, ids=(*leg.ids, f"{tags.REPORT_ID}={body[tags.REPORT_REFERENCE]}")) for leg in legs]
        homes = [self._repeats.match_of(message, series, leg, cause) for leg in legs]
        new, known = [leg for leg, home in zip(legs, homes, strict=True) if home is None], list(filter(None, homes))
        for other in known[1:]:  # Sides that came apart, and that this report shows to be one trade.
            if other is not known[0] and other.legs:
                series.merge(known[0], other)
                series.publish(known[0], cause)
        if not new:
            self._remarks.passed[Passed.repeat] += 1
            return
        if not any(leg.account for leg in legs):
            text = "fills name no account, in tag 1 or as a party of role 24 or 38"
            self._remarks.doubt_once(message, text, "They count for the price, and move no position.")
        match = known[0] if known else next(filter(None, map(series.match_for, new)), None)
        series.publish(series.add(new, match), cause)
