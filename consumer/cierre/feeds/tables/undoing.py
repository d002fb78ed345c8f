"""Whether a cell says, in words or in a code, that a row cancels, reverses or corrects a trade."""

import re

from cierre.feeds.tables import words
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.spelling import folded

#: What makes a file safe. Choosing rows would not: the row that is undone is marked like any other.
REMEDY = (
    "Delete a cancelled row, and any that it reverses. For a correction or a copy, delete the old row and empty "
    "this cell"
)
_WORDS = re.compile(
    r"\b(cancel(l?ed|lations?|ad[ao]s?|acion(es)?|s)?|cxl|anula(d[ao]s?|cion(es)?)?|bust(ed|s)?|void(ed)?|deleted?"
    r"|eliminad[ao]s?|rejected|rechazad[ao]s?|revers(ed|als?|es|ad[ao]s?|[ao]s?|ion(es)?)|revertid[ao]s?|storno"
    r"|correct(ed|ions?)|corregid[ao]s?|correccion(es)?|amend(ed|ments?)?|replaced|disputed?|disputad[ao]s?"
    r"|en disputa|annull?(ed|ment)|nullified|broken|trade break|error trade|sin efecto"
    r"|cancela|anula|revierte|corrige|sustituye|corrects|amends|replaces)\b"
)
#: Every cell that has one of those words has one of these, which are quicker to search for.
STEMS = (
    *("cancel", "cxl", "anula", "bust", "void", "delet", "elimin", "rejec", "rechaz", "rever", "revier", "storno"),
    *("corre", "corrig", "sustituy", "amend", "replac", "disput"),
    *("annul", "nullif", "broken", "trade break", "error trade", "sin efecto"),
)
_NEGATED = re.compile(r"\b(sin(?! efecto)|no|not|without|net of|exclu\w+|excl|except\w*)\b")
#: Under a header that asks whether a row is undone, or by which, anything but a no says that it is.
_QUESTION = re.compile("cancel|anulad|bust|correcti|correccion|corregid|status|estatus")
_TICK_QUESTION = re.compile("revers|revert|disput|amend|replaces|replaced|storno|possdup|possresend|duplica")
#: Under FIX's headers for what a report does, only these codes and words are those of a new trade.
_NEW_TRADE = {
    "exectype": "f 1 2",
    "transtype": "0 n",
    "reporttype": "0 2 submit accept",
    "updateaction": "0 n",
}
_PLAIN = words.STANDING | {"", "trade", "fill", "partialfill", "partiallyfilled"}
_CODED = re.compile("code|codigo|flag|note|indicator|indicador|action|accion|type|tipo|movimiento|event|^mov$")
#: Short words that undo a row only as codes, under such a header. `Ca` and `Co` are Interactive Brokers'.
_CODES = re.compile(
    r"(^|[;,|]) ?(ca|co|can|canc|cnl|del|rev|reverse|corr?|correct|replace|broken?|break) ?($|[;,|])|^(baja\b|modif)"
)
#: Under these `Baja` is a fall in the price.
_DIRECTION = re.compile("tendencia|variacion|direccion|tick|cambio")


def says_so(text: str) -> bool:
    return bool(_WORDS.search(folded(text[:300])))


def is_denied(title: str) -> bool:
    """Whether a title speaks of rows that are not under it, as `Excludes cancelled trades` does."""
    return bool(_NEGATED.search(folded(title[:300])))


def is_word_or_code(cell: str) -> bool:
    """Whether a cell undoes a row, in a column that is known to say what each row is."""
    return says_so(cell) or bool(_CODES.search(folded(cell[:300])))


def is_question(heading: str) -> bool:
    return bool(_QUESTION.search(key(heading)))


def is_state(heading: str) -> bool:
    """Whether a column may say, in any words, what a row does or what became of it."""
    return is_question(heading) or bool(re.search("action|accion|estado|state|movimiento|event", key(heading)))


def answers_yes(cell: str) -> bool:
    return words.YES_OR_NO.get(key(cell), key(cell) not in words.STANDING | {"00"})


def may_hold_codes(heading: str) -> bool:
    return bool(_TICK_QUESTION.search(key(heading)) or _CODED.search(key(heading)))


def is_code(heading: str, cell: str) -> bool:
    """Whether a cell of a trade or a quote undoes a row by what it means under its header."""
    name = key(heading)
    if _TICK_QUESTION.search(name):
        return answers_yes(cell)
    for header, codes in _NEW_TRADE.items():
        if name.endswith(header):
            return key(cell.removesuffix(".0")) not in _PLAIN | {*codes.split()}
    if _DIRECTION.search(name):
        return False
    return key(cell) == "baja" or bool(_CODED.search(name) and _CODES.search(folded(cell[:300])))
