"""`cierre example-config`."""

from cierre.commands.support.flags import ConfigFile
from cierre.commands.support.terminal import write_lines


def example_config(config: ConfigFile = None) -> None:
    """Print an example for --config, with MexDer's other physically delivered classes."""
    from importlib.resources import files

    write_lines(files("cierre.config").joinpath("example.toml").read_bytes().splitlines())
