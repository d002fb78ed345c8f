"""The two ways in which a record is not applied."""

from cierre.codes import RejectCode


class Rejection(Exception):
    """The record becomes a `reject`. The message never holds an account number."""

    def __init__(self, code: RejectCode, message: str) -> None:
        super().__init__(message)
        self.code = code
        self.message = message


class Repeat(Exception):
    """The record was applied before."""
