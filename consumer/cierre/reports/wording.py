"""The words and numbers of a document, in English or Spanish. CSV and JSON use none of this."""

import datetime as dt
from decimal import Decimal

from cierre.reports.spanish import SPANISH
from cierre.text import printable

#: The columns whose heading is not simply their name with a capital.
_HEADINGS = {
    "cost": "Net cost",
    "date": "Business day",
    "effect": "Position",
    "action_id": "Action",
    "basket": "Other shares a contract",
    "ex_date": "Ex-date",
    "kind": "Type",
    "note": "Reason",
    "old_size": "Old contract size",
    "old_symbol": "Old series",
    "old_price": "Old previous price",
    "reason": "Item",
    "right": "Type",
    "size": "Contract size",
    "symbol": "Series",
    "trade_id": "Trade",
}
#: The values whose words are not simply their own, with spaces for underscores.
_WORDS = {
    "opening": "opening position",
    "closing": "closing position",
    "stated": "stated position",
    "net_trades": "trades, net",
    "block": "block trade",
    "at_settlement": "trade at settlement",
    "unmarked": "earlier trades with no price yet",
    "unmarked_opening": "less those, in the opening position",
    "difference": "other change of position",
    "elsewhere": "on other statements",
    "unexplained": "not explained by these figures",
    "no_workings": "published without workings",
    "restated": "as corrected or adjusted since",
    "payment": "payment for the shares",
    "in_cash": "shares paid in cash",
    "adjusted_shares": "shares, as adjusted since",
}
#: The columns that hold Cierre's own values. All other text is a user's, and is never translated.
CODED = frozenset(("reason", "effect", "right", "method", "status", "kind"))


def translated(text: str, language: str) -> str:
    if isinstance(text, Phrase):
        return translated(text.template, language).format_map(
            {
                name: translated(each, language) if isinstance(each, Phrase) else each
                for name, each in text.values.items()
            }
        )
    return SPANISH.get(text, text) if language == "es" else text


class Phrase(str):
    """An English sentence that keeps its template, so that a document can have it in another language."""

    template: str
    values: dict[str, object]

    def __new__(cls, template: str, **values: object) -> "Phrase":
        phrase = super().__new__(cls, template.format_map(values))
        phrase.template = template
        phrase.values = values
        return phrase


def heading(column: str, language: str) -> str:
    return translated(_HEADINGS.get(column) or column.replace("_", " ").capitalize(), language)


def word(code: str, language: str) -> str:
    return translated(_WORDS.get(code) or code.replace("_", " "), language)


def pesos(cash: Decimal) -> str:
    """With centavos, and any further decimals that it has."""
    text = f"{cash:,f}"
    return text if "." in text[:-2] else f"{cash:,.2f}"


def cell_text(cell: object, column: str, language: str) -> str:
    """Mexico writes numbers as English does: 1,234.50."""
    if cell is None:
        return ""
    if isinstance(cell, str):
        return printable(word(cell, language) if column in CODED else cell)
    if isinstance(cell, dt.date):
        return cell.isoformat()
    if not isinstance(cell, Decimal):
        return f"{cell:,}"
    if column == "volatility":
        return f"{cell:,.2%}"
    return pesos(cell) if column in ("cash", "old_cash", "cost") else f"{cell:,f}"
