"""The headers by which a field's column is known, best first."""

import re

from cierre.feeds.tables.spelling import folded

_CLOSE = (
    "close cierre preciodecierre preciocierre closeprice closingprice pxlast closelast ultimo ultimoprecio last "
    "lastprice"
)
_SYMBOL = "symbol simbolo clave clavedepizarra pizarra serie series contrato contract instrumento instrument ticker"
_NAMES = {
    "date": (
        "date fecha dates tradedate fechadeoperacion fechaoperacion asof asofdate curvedate fechadecurva "
        "fechavalor dia day"
    ),
    "time": "ts timestamp datetime fechahora fechayhora time hora horadeoperacion tradetime",
    "close": f"{_CLOSE} price precio valor value",
    "underlying": "underlying subyacente activosubyacente emisora accion share stock ticker symbol simbolo",
    "days": "days dias plazo plazodias plazoendias tenor tenordays term nodo daystomaturity diasporvencer",
    "rate": "rate tasa zerorate tasacero tasadeinteres interestrate tiie tiie28 yield rendimiento valor value",
    "symbol": _SYMBOL,
    "trade_id": "tradeid folio id idoperacion iddeoperacion numerodeoperacion operacion hecho trade",
    "price": "price precio tradeprice px prima premium preciodesuscripcion subscriptionprice",
    "quantity": "quantity cantidad qty contratos contracts volumen volume size lots",
    "kind": "kind tipo type tipodeoperacion tradetype tipodeevento tipodederecho evento event derecho action",
    "buyer": "buyer comprador cuentacompradora buyeraccount",
    "seller": "seller vendedor cuentavendedora selleraccount",
    "bid": "bid compra bidprice preciocompra preciodecompra posturacompra posturadecompra",
    "bid_quantity": (
        "bidquantity bidsize bidqty bidvolume volumencompra volumendecompra volcompra cantidadcompra cantidaddecompra"
    ),
    "ask": "ask venta offer askprice offerprice precioventa preciodeventa posturaventa posturadeventa",
    "ask_quantity": (
        "askquantity asksize askqty askvolume offersize volumenventa volumendeventa volventa cantidadventa "
        "cantidaddeventa"
    ),
    "account": "account cuenta accountid accountnumber numerodecuenta nodecuenta cliente client",
    "member": "member socio socioliquidador clearingmember miembro",
    "long": "long largo larga largos largas posicionlarga longposition",
    "short": "short corto corta cortos cortas posicioncorta shortposition",
    "net": "net neto neta posicionneta netposition position posicion",
    "action_id": "actionid id folio idevento",
    "announced": "announced announcementdate fechadeanuncio fechaanuncio anuncio fechadeaviso ts",
    "ex_date": "exdate fechaex fechaexderecho fechadeexderecho exderecho fechaexcupon excupon exdividenddate",
    "pay_date": "paydate paymentdate fechadepago fechapago pago",
    "amount": "amount monto importe dividend dividendo montoporaccion importeporaccion",
    "new": "new nuevas nuevos accionesnuevas newshares",
    "old": "old anteriores antiguas viejas actuales accionesanteriores oldshares held",
    "factor": "factor factordeajuste ratio",
    "security": "security escindida emisoraescindida",
    "expiry": "expiry expiration expirydate expirationdate maturity vencimiento fechadevencimiento fechavencimiento",
    "right": "right putcall callput cp optiontype tipodeopcion tipoopcion derecho kind tipo type",
    "strike": "strike strikeprice preciodeejercicio precioejercicio ejercicio exerciseprice",
    "settlement": (
        "settlement settlementprice settle preciodeliquidacion precioliquidacion preciodeliquidaciondiaria "
        "liquidacion price precio premium prima"
    ),
    "size": "size contractsize tamano tamanodelcontrato tamanodecontrato multiplier multiplicador",
    "volatility": "volatility impliedvolatility volatilidad volatilidadimplicita iv",
    "style": "style estilo exercisestyle",
    "withdrawn": "withdrawn retirada retirado",
    "cancelled": "cancelled canceled cancelado cancelada",
}
HEADERS = {field: names.split() for field, names in _NAMES.items()}


def key(header: object) -> str:
    """`Precio de Cierre (MXN)` and `precio_de_cierre` give one key."""
    return re.sub(r"\(.*?\)|\[.*?\]|\bmxn\b|[\W_]", "", folded(str(header)[:200]))
