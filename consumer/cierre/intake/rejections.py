"""The two ways in which a record is not applied."""


class Rejection(Exception):
    """The record becomes a `reject`. The message never holds an account number."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code
        self.message = message


class Repeat(Exception):
    """The record was applied before."""
