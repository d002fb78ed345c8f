"""Errors that reach a person."""

import datetime as dt


class CierreError(Exception):
    """Something the user can put right. Its text is one line with the cause and the remedy."""


class BrokenInvariant(Exception):
    """A defect in Cierre: its books do not add up. Nothing of the step that found it is published."""

    def __init__(self, underlying: str, symbol: str, date: dt.date, what: str) -> None:
        super().__init__(f"The books of {underlying} do not add up in {symbol} on {date}: {what}.")
