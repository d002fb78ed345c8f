"""`cierre sample`."""

from cierre.commands.support.flags import ConfigFile
from cierre.commands.support.terminal import write_lines


def sample(config: ConfigFile = None) -> None:
    """Print the sample: a generated recording of four days around an expiry."""
    from cierre.recordings.sample import sample as messages
    from cierre_schemas import encode

    write_lines(map(encode, messages()))
