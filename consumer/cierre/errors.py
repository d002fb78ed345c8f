"""Errors that reach a person."""

import datetime as dt


class CierreError(Exception):
    """Something the user can put right. Its text is one line with the cause and the remedy."""


class Defect(Exception):
    """Cierre's own code has failed. Nothing of the step that it was taking is published, and its state is not kept.

    The text says where, and holds no account. The exception that it was raised from says the rest.
    """

    #: The deadline that was being passed, and the record that was being applied, in words.
    deadline: str | None = None
    record: str | None = None
    #: Where that record was read, if the defect can be laid to one.
    source: str | None = None

    @staticmethod
    def of(error: Exception) -> "Defect":
        if isinstance(error, Defect):
            return error
        defect = Defect(f"Cierre's code raised {type(error).__name__}.")
        defect.__cause__ = error
        return defect

    def __str__(self) -> str:
        if self.deadline:
            return f"{self.args[0]} That was in {self.deadline}" + (
                f", set off by {self.record}." if self.record else "."
            )
        return f"{self.args[0]} That was in {self.record}." if self.record else str(self.args[0])


class BrokenInvariant(Defect):
    """The books do not add up."""

    def __init__(self, underlying: str, symbol: str, date: dt.date, what: str) -> None:
        super().__init__(f"The books of {underlying} do not add up in {symbol} on {date}: {what}.")
