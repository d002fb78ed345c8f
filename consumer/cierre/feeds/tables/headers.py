"""The headers by which a field's column is known. Those before a `|` outrank those after; the rest are equals."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from cierre.feeds.tables.formats.cells import unmarked
from cierre.feeds.tables.spelling import folded

_NAMES = {
    "date": (
        "date fecha dates tradedate fechadeoperacion fechaoperacion asof asofdate curvedate fechadecurva "
        "| fechavalor | dia day"
    ),
    "time": (
        "ts timestamp datetime fechahora fechayhora time hora horadeoperacion tradetime "
        "| horaoperacion horadelhecho horahecho executiontime transacttime tsevent epoch unixtime "
        "| exectime filltime horadeejecucion"
    ),
    "close": (
        "cierreoficial preciodecierreoficial preciooficialdecierre officialclose officialcloseprice "
        "officialclosingprice unadjustedclose unadjclose closeunadj closeunadjusted rawclose closeraw "
        "cierresinajustar cierresinajuste cierrenoajustado preciodecierresinajustar "
        "| close cierre preciodecierre preciocierre closeprice closingprice | ppp preciopromedioponderado "
        "| pxlast closelast ultimo ultimoprecio last lastprice | price precio | valor value | preciolimpio preciosucio"
    ),
    "underlying": "underlying subyacente activosubyacente | emisora accion share stock ticker symbol simbolo | issuer",
    "share_series": "serie series shareseries",
    "days": (
        "days dias plazo plazodias plazoendias tenor tenordays term daystomaturity diasporvencer | nodo "
        "| plazoavencimiento plazoalvencimiento diasalvencimiento diasavencimiento meses months anos years"
    ),
    "rate": "rate tasa zerorate tasacero tasadeinteres interestrate tiie tiie28 yield rendimiento | valor value",
    "symbol": (
        "symbol simbolo clave clavedepizarra pizarra serie series contrato contract instrumento instrument ticker | ric"
    ),
    "class": "clase class emisora root",
    "trade_id": (
        "tradeid folio idoperacion iddeoperacion numerodeoperacion | id | operacion hecho trade "
        "| execid tradeno tradenumber nodeoperacion"
    ),
    "price": (
        "fillprice fillpx execprice execpx executionprice executedprice tprice precioejecutado preciodeejecucion "
        "preciodelhecho preciopactado "
        "| price precio tradeprice tradepx px prima premium preciodesuscripcion subscriptionprice | lastpx"
    ),
    "quantity": (
        "fillqty fillquantity fillsize execqty executionquantity cantidadejecutada volumenejecutado "
        "| quantity cantidad qty contratos contracts "
        "| volumen volume size lots lotes tamano tradesize lastsize lastqty tradevolume volumenoperado "
        "| tradeqty tradequantity cantidadoperada | filledqty filledquantity executedqty executedquantity"
    ),
    "kind": "kind tipo type tipodeoperacion tradetype tipodeevento tipodederecho evento event derecho action",
    "buyer": "buyer comprador cuentacompradora buyeraccount",
    "seller": "seller vendedor cuentavendedora selleraccount",
    "buyer_closes": (
        "buyercloses buyeropenclose buyerpositioneffect compradorcierra cierracomprador aperturacierrecomprador"
    ),
    "seller_closes": (
        "sellercloses selleropenclose sellerpositioneffect vendedorcierra cierravendedor aperturacierrevendedor"
    ),
    "bid": "bid compra bidpx bidprice preciocompra preciodecompra posturacompra posturadecompra",
    "bid_quantity": (
        "bidquantity bidsize bidqty bidvolume volumencompra volumendecompra volcompra cantidadcompra cantidaddecompra"
    ),
    "ask": "ask venta offer askpx offerpx askprice offerprice precioventa preciodeventa posturaventa posturadeventa",
    "ask_quantity": (
        "askquantity asksize askqty askvolume offersize volumenventa volumendeventa volventa cantidadventa "
        "cantidaddeventa offerqty offerquantity"
    ),
    "account": "account cuenta accountid accountnumber numerodecuenta nodecuenta | cliente client",
    "subaccount": "",  # Joined to the account only by --column, since that changes its name.
    "member": "member socio socioliquidador clearingmember miembro",
    "client": (
        "clientid clientcode clientnumber customerid idcliente iddecliente iddelcliente clavedecliente clavedelcliente "
        "numerodecliente nodecliente | client cliente customer titular | clientname customername nombredelcliente"
    ),
    "gross": (
        "gross isgross grossaccount grosspositions grossnet netgross bruta bruto brutas esbruta cuentabruta "
        "posicionbruta posicionesbrutas brutaneta netabruta brutoneto netobruto"
    ),
    "long": "long largo larga largos largas posicionlarga longposition | longqty longquantity contratoslargos",
    "short": "short corto corta cortos cortas posicioncorta shortposition | shortqty shortquantity contratoscortos",
    "net": "net neto neta posicionneta netposition | position posicion | netqty netquantity",
    "side": (
        "side lado sentido longshort ls largocorto largacorta buysell bs compraventa cv direction direccion postura "
        "signo sign tipodeposicion positiontype"
    ),
    "status": (
        "status estatus estado state situacion tradestatus estadodelaoperacion estatusdelaoperacion estatusoperacion"
    ),
    "instruction_id": "instructionid idinstruccion iddeinstruccion foliodeinstruccion | folio id | referencia",
    "action": "instruction instruccion tipodeinstruccion instructiontype | action accion",
    "action_id": "actionid idevento | id folio",
    "announced": (
        "announced announcementdate fechadeanuncio fechaanuncio anuncio fechadeaviso | ts | declarationdate "
        "declareddate fechadedecreto"
    ),
    "ex_date": (
        "exdate fechaex fechaexderecho fechadeexderecho exderecho fechaexcupon excupon exdividenddate | exeffdate"
    ),
    "pay_date": "paydate paymentdate fechadepago fechapago | pago",
    "amount": (
        "amount monto importe dividend dividendo montoporaccion importeporaccion | dividends dividendos | cashamount"
    ),
    "split": (
        "stocksplits stocksplit splits split splitratio desdoblamiento desdoblamientos divisiondeacciones | ratio "
        "proporcion"
    ),
    "new": "new nuevas nuevos accionesnuevas newshares",
    "old": "old anteriores antiguas viejas actuales accionesanteriores oldshares held",
    "factor": "factor factordeajuste",
    "security": "security escindida emisoraescindida",
    "expiry": "expiry expiration expirydate expirationdate maturity vencimiento fechadevencimiento fechavencimiento",
    "right": "right putcall callput cp optiontype tipodeopcion tipoopcion | derecho kind tipo type",
    "strike": "strike strikeprice preciodeejercicio precioejercicio ejercicio exerciseprice",
    "settlement": (
        "settlement settlementprice settle preciodeliquidacion precioliquidacion preciodeliquidaciondiaria "
        "liquidacion | price precio premium prima"
    ),
    "size": "size contractsize tamano tamanodelcontrato tamanodecontrato multiplier multiplicador",
    "volatility": "volatility impliedvolatility volatilidad volatilidadimplicita iv",
    "style": "style estilo exercisestyle",
    "withdrawn": "withdrawn retirada retirado",
    "cancelled": (
        "cancelled canceled cancelado cancelada | anulado anulada iscancelled iscanceled busted deleted void voided"
    ),
}
#: By field, each header's rank: 0 is the best.
HEADERS = {
    field: {name: rank for rank, equals in enumerate(names.split("|")) for name in equals.split()}
    for field, names in _NAMES.items()
}
#: A unit may also stand beside the name with no brackets, as in `time_utc` or `Plazo en meses`.
_BARE_UNIT = re.compile(
    r"(?<![a-z])(utc|gmt|cdmx|local|et|est|edt|ct|cst|cdt|ms|us|ns|bps?|pb|pct|meses|months|anos|years)(?![a-z])"
    r"(?:\s?[-+]\d\d?(?::?\d\d)?)?"
)
_BRACKETS = re.compile(r"\((.*?)\)|\[(.*?)\]")
_UNIT_ALONE = re.compile(rf"\(.+\)|\[.+\]|{_BARE_UNIT.pattern}|usd|eur|dolares|centavos|cents|miles|thousands")
_UNIT_LAST = 10


def key(header: str) -> str:
    """`Precio de Cierre (MXN)` and `precio_de_cierre` give one key."""
    return _key(header[:200])


@lru_cache(maxsize=65_536)
def _key(header: str) -> str:
    return re.sub(r"\(.*?\)|\[.*?\]|\bmxn\b|[\W_]", "", folded(header))


@lru_cache(maxsize=65_536)
def _key_without_unit(header: str) -> str:
    return _key(re.sub(r"(?<![a-z])(en|in)(?![a-z])", "", _BARE_UNIT.sub("", folded(header))))


def rank(field: str, header: str) -> int | None:
    """How well the header names the field, if it does."""
    if (exact := HEADERS[field].get(key(header))) is not None:
        return exact
    bare = HEADERS[field].get(_key_without_unit(header[:200]))
    return None if bare is None else _UNIT_LAST + bare


def unit(header: str) -> str:
    """What a header says besides its name, in lower case."""
    text = folded(header[:200])
    bracketed = ["".join(match) for match in _BRACKETS.findall(text)]
    return " ".join(bracketed + [match[0] for match in _BARE_UNIT.finditer(_BRACKETS.sub("", text))]).strip()


def with_units(header: list[str], below: list[str]) -> list[str]:
    """A row under the header may give its columns' units."""
    units = {
        column: cell.strip("()[]") for column, cell in enumerate(below) if _UNIT_ALONE.fullmatch(folded(cell[:200]))
    }
    return [f"{cell} ({units[column]})" if column in units else cell for column, cell in enumerate(header)]


def headed(header: Sequence[str], name: str) -> list[int]:
    """The columns with this header. `Time (UTC)` finds that very header if there is one, and otherwise any `Time`."""
    wanted = folded(name.strip())
    exact = [column for column, cell in enumerate(header) if folded(unmarked(cell[:200])) == wanted]
    return exact or [column for column, cell in enumerate(header) if key(name) and key(cell) == key(name)]


def candidates(header: Sequence[str], fields: Sequence[str], asked: Mapping[str, str]) -> dict[str, list[list[int]]]:
    """By field, the columns that have its header, in groups of equals and best first."""
    found: dict[str, list[list[int]]] = {}
    filled = [(column, cell) for column, cell in enumerate(header) if cell]
    for field in fields:
        ranks: dict[int, list[int]] = {}
        if field not in asked:
            for column, cell in filled:
                if (place := rank(field, cell)) is not None:
                    ranks.setdefault(place, []).append(column)
        elif not (asked[field].isdecimal() and asked[field].strip("0")) and (named := headed(header, asked[field])):
            ranks[0] = named
        if ranks:
            found[field] = [ranks[place] for place in sorted(ranks)]
    return found
