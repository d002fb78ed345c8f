"""Loads the compiled code that a worker reads records, applies them and prices options with."""

from cierre.engine import fast_path
from cierre.rules import model


def load_compiled_code() -> None:
    from cierre.streaming.kafka import values

    values.load()
    fast_path.load()
    # The tree too, or on a new machine the first close would wait for the compiler.
    option = model.Option(call=False, american=True, spot=16, strike=16, years=1, rate=0.08)
    model.implied_volatility(option, model.tree_value(option, 0.3))
    model.tree_values(option, [16], [0.3])
