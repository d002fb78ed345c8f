"""Loads the compiled code that a worker reads and applies records with."""

from cierre.engine import fast_path


def load_compiled_code() -> None:
    from cierre.streaming.kafka import values

    values.load()
    fast_path.load()
