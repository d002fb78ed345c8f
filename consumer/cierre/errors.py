"""Errors that reach a person."""


class CierreError(Exception):
    """Something the user can put right. Its text is one line with the cause and the remedy."""
