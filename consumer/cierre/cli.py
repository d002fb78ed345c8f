"""The `cierre` command."""

import sys

import typer

from cierre.commands import importing, offline, online, trying
from cierre.commands.terminal import say
from cierre.errors import CierreError

app = typer.Typer(
    help="The end-of-day engine for MexDer's single-stock futures and options.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
topics = typer.Typer(help="Kafka's topics.", no_args_is_help=True, rich_markup_mode=None)
topics.command()(online.create)
app.add_typer(topics, name="topics")
app.command("import")(importing.import_file)
for command in (
    *(trying.demo, offline.sample, offline.replay, offline.bulletin, offline.explain),
    *(trying.dev, online.run, online.publish, online.record),
):
    app.command()(command)


def main() -> None:
    try:
        app(prog_name="cierre")
    except CierreError as error:
        say(f"cierre: {error}")
        sys.exit(2)
