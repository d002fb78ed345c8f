"""What cells say, in English and Spanish, by their keys."""

import re
from typing import get_args

from cierre.feeds.tables.headers import key
from cierre_schemas.fields import TradeKind


def _all(text: str) -> frozenset[str]:
    return frozenset(text.split())


YES_OR_NO = {
    **dict.fromkeys(("true", "yes", "y", "si", "s", "verdadero", "1", "x"), True),
    **dict.fromkeys(("", "false", "no", "n", "falso", "0"), False),
}
GROSS_OR_NET = {
    **dict.fromkeys(("gross", "bruta", "bruto"), True),
    **dict.fromkeys(("net", "neta", "neto"), False),
}
CLOSE_OR_OPEN = {
    **dict.fromkeys(("close", "closing", "c", "cierre", "cierra"), True),
    **dict.fromkeys(("", "open", "opening", "o", "a", "apertura", "abre"), False),
}
LONG = _all("long largo larga largos largas l buy b bought compra c comprador compradora comprado comprada")
SHORT = _all("short corto corta cortos cortas s sell sold venta v vendedor vendedora vendido vendida")
STANDING = _all(
    "vigente activa activo active live valid valida valido ok normal new nueva nuevo alta open abierta abierto "
    "confirmed confirmada confirmado executed ejecutada ejecutado filled done matched concertada concertado "
    "accepted aceptada aceptado settled liquidada liquidado cleared registered registrada registrado asignada asignado "
    "completed complete final definitivo definitiva listed listada trading announced anunciado decretado paid pagado"
)
CANCELLED = _all(
    "cancelled canceled cancelada cancelado anulada anulado annulled busted void voided deleted eliminada eliminado "
    "rejected rechazada rechazado"
)
TRADE_KINDS: dict[str, TradeKind] = {
    **{key(kind): kind for kind in get_args(TradeKind)},
    **dict.fromkeys(("", "normal", "ordinaria", "trade", "hecho", "operacion", "cruce", "cross"), "regular"),
    # An exchange for a related position is agreed off the book, as a block is.
    **dict.fromkeys(("blk", "efp", "efr", "efs", "efrp"), "block"),
    **dict.fromkeys(("bloque", "enbloque", "blocktrade", "operaciondebloque", "operacionenbloque"), "block"),
    **dict.fromkeys(("apreciodeliquidacion", "liquidacion"), "at_settlement"),
}
#: What a column headed `Type` may hold that says nothing of how a trade was made.
NOT_TRADE_KINDS = LONG | SHORT | _all("future futures futuro fut option opcion opt call put")
HOME_EXCHANGES = _all("bmv xmex mex mx mm mexico bolsamexicanadevalores mexicanstockexchange mexder xemd sic")
OTHER_EXCHANGES = _all(
    "nyse xnys nyq nasdaq xnas nms nasdaqgs amex arca nysearca bats otc us usa biva bivamx lse xlon bme xmad latibex "
    "xetra tsx b3 meff eurex cboe nuevayork newyork"
)
NOT_FINAL = re.compile(r"\b(prelim(inar|inares|inary)?|provisional|indicativ[aeo]|estimad[ao]|estimated|unofficial)\b")
PESOS = _all("mxn mxp mn mx peso pesos pesomexicano pesosmexicanos mexicanpeso monedanacional nacional")
