"""TrdType (828) and MatchType (574), as the engine's kinds of trade."""

from cierre.feeds.fix import tags
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.remarks import Remarks
from cierre.text import shown
from cierre_schemas.fields import TradeKind

#: Regular, late, bunched, all or none, cabinet and opening trades.
_ON_THE_BOOK = (0, 4, 7, 8, 16, 20, 56)
#: Blocks, exchanges for related positions, transfers, give-ups, and trades at an average or agreed price.
_OFF_THE_BOOK = (1, 2, 3, 6, 9, 11, 12, 13, 14, 17, 18, 22, 23, 30, 38, 51, 54, 55, 58, 61)
#: MatchType: privately negotiated, and reported by one party or by both.
_NEGOTIATED = ("1", "2")
_KINDS: dict[str, TradeKind] = {"15": "at_settlement"}
_KINDS.update((str(code), "regular") for code in _ON_THE_BOOK)
_KINDS.update((str(code), "block") for code in _OFF_THE_BOOK)


def kind_of(fields: Fields, message: Message, remarks: Remarks, otherwise: TradeKind = "regular") -> TradeKind:
    code = fields.get(tags.TRADE_TYPE)
    if fields.get(tags.MATCH_TYPE) in _NEGOTIATED and code != "15":
        return "block"
    if code is None:
        return otherwise
    if code not in _KINDS:
        cause = f"trades of type {shown(code)} (tag 828) are taken as regular ones"
        remarks.doubt_once(message, cause, "Cancel any that must not count for the price.")
    return _KINDS.get(code, "regular")
