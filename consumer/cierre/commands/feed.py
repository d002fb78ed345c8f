"""`cierre feed`: its three commands, each in a file of its own."""

import typer

from cierre.commands import feed_fix, feed_intra, feed_json

app = typer.Typer(
    help="Publish another feed's messages to the input topics, until stopped.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.command("json")(feed_json.feed_json)
app.command("fix")(feed_fix.feed_fix)
app.command("intra")(feed_intra.intra)
