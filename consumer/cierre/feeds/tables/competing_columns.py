"""Refuses an unread column that is named like a figure that is read, and holds other numbers."""

import re

from cierre.errors import CierreError
from cierre.feeds.tables import columns, spelling
from cierre.feeds.tables.headers import key, rank
from cierre.feeds.tables.table import Table

_PRICE = "price|precio|px"
_EXECUTED = re.compile("fill|exec|ejecu|hecho|pactad|^tprice$")
_CLOSE = re.compile("clos(e|ing)|cierre")
_SETTLEMENT = re.compile("settle|liquidaci")
_AVERAGE = re.compile("^ppp|vwap|ponderad|weighted")
_RAW = re.compile("unadj|notadj|nonadj|sinajust|noajust")
#: These make a header the name of some other figure. They are looked for in its key, which has no spaces.
_OTHER = (
    "bid|ask|offer|compra|venta|postura|open|apertura|high|low|max|min|prev|prior|anterior|yesterday|change|chg|cambio"
    "|^var|variaci|pct|return|rendimiento|strike|ejercicio|exercise|underlying|subyacente|spot|teoric|theo|tick|puja"
    "|date|fecha|time|hora|type|tipo|multipl|scale|factor|usd|dolar|52"
)
_ORDER = "order|orden|^ord|limit|stop"
_HARMLESS = {
    "price": re.compile(f"{_OTHER}|{_ORDER}|settle|liquidaci|clos|cierre|mark|ref|total"),
    "quantity": re.compile(
        f"{_OTHER}|{_ORDER}|cum|total|daily|day|dia|display|abiertos|implied|implicit"
        "|contractsize|lotsize|tamanodel?contrato|porcontrato|notional|nocional|pesos|importe|monto"
    ),
    "close": re.compile(f"{_OTHER}|adj|ajust|vol|earning|book|libros|utilidad|target|objetivo"),
    "settlement": re.compile(f"{_OTHER}|vol|last|ultimo"),
}


def _words(field: str, chosen: str) -> str:
    """The pattern of headers that compete with the `chosen` one. A bare `Price` has more than `Fill Price`."""
    if field == "price":
        return "fill(ed)?(price|px)|lastpx" if _EXECUTED.search(chosen) else f"{_PRICE}|fill(ed)?at"
    if field == "quantity":
        return "qty|quantity|cantidad|volum|size|contratos|contracts|^(filled|executed|ejecutad[ao]s?|lastshares)$"
    if field == "settlement":
        return _SETTLEMENT.pattern if _SETTLEMENT.search(chosen) else f"{_SETTLEMENT.pattern}|{_PRICE}"
    if _CLOSE.search(chosen):
        return f"{_CLOSE.pattern}|{_RAW.pattern}|oficial|official"
    return f"{_CLOSE.pattern}|{_RAW.pattern}|{_PRICE}|{_AVERAGE.pattern}"


def _is_harmless(field: str, chosen: str, heading: str) -> bool:
    name = key(heading)
    if rank(field, heading) is not None:  # It was outranked, which settles it but for these.
        if field in ("price", "quantity"):
            return bool(_EXECUTED.search(chosen)) or not re.search("last|fill|exec|trade(q|size)|operada", name)
        return not (_AVERAGE.search(chosen) and name in ("price", "precio"))
    if field in ("price", "quantity") and re.search("fill(ed)?(price|px|q)|ejecutad", name):
        return bool(_EXECUTED.search(chosen) and re.search("avg|average|promedio|cum|total", name))
    if re.search("leaves|remain|pendiente|restante", name):  # Beside these, a bare quantity is the order's.
        return bool(_EXECUTED.search(chosen))
    if field == "close" and _RAW.search(name):
        return bool(re.search(f"{_OTHER}|vol", name))
    return bool(_HARMLESS[field].search(name))


def prefer_fix_fill(table: Table) -> None:
    """In FIX, LastPx and LastQty are the fill's, and Price and Quantity are the order's."""
    pair = {
        field: [column for column in range(table.width) if key(table.heading(column)) in names]
        for field, names in (("price", ("lastpx",)), ("quantity", ("lastqty", "lastshares")))
    }
    if all(len(found) == 1 and found[0] not in table.waived for found in pair.values()):
        for field, (column,) in pair.items():
            if field not in table.asked and table.columns.get(field) != column:
                table.adopt(field, column, "the fill's, in FIX")


def refuse_order_price(table: Table) -> None:
    """Where an order's quantity stands beside the part that was filled, a bare price may be its limit."""
    price, quantity = (key(table.heading(table.columns[field])) for field in ("price", "quantity"))
    ordered = table.unread_headed("qty quantity cantidad orderqty orderquantity cantidadordenada cantidaddelaorden")
    is_bare = price in ("price", "precio", "px") and not table.asked.keys() & {"price", "quantity"}
    has_limit = any(
        re.search(f"({_ORDER}).*({_PRICE})|precio.*({_ORDER})", key(table.heading(each))) for each in table.unread()
    )
    if is_bare and _EXECUTED.search(quantity) and ordered and not has_limit:
        column = table.columns["price"]
        raise CierreError(
            f"{table.name}: {table.label(column)} may be the order's price, as {table.label(ordered[0])} is its "
            f"quantity. If it is the fill's, pass --column price={table.flag_name(column)}."
        )


def refuse_rivals(table: Table) -> None:
    for field in _HARMLESS:
        if field not in table.columns or field in table.asked or "ex_date" in table.columns:
            continue
        ours = table.columns[field]
        chosen = key(table.heading(ours))
        if chosen in ("lastpx", "lastqty", "lastshares"):
            chosen = "fill"
        named = re.compile(_words(field, chosen))
        for column in table.unread():
            heading = table.heading(column)
            if (
                named.search(key(heading))
                and "%" not in heading
                and not _is_harmless(field, chosen, heading)
                and any(spelling.is_number(cell) for _, cell in table.distinct(column))
                and not columns.agree(table, field, ours, column)
            ):
                raise table.ambiguity(field, sorted((ours, column)))
