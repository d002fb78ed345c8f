"""The `cierre` command."""

import sys
import traceback
from typing import Annotated

import typer

from cierre.commands import (
    actions,
    backup,
    bulletin,
    demo,
    dev,
    example_config,
    exercises,
    explain,
    feed,
    import_,
    log,
    positions,
    prices,
    publish,
    reconcile,
    record,
    replay,
    restore,
    run,
    sample,
    send,
    series,
    skip,
    statement,
    status,
    topics,
)
from cierre.commands.support import precompiled
from cierre.commands.support.terminal import say
from cierre.commands.support.versions import RELEASE, check_schemas_release, format_versions
from cierre.errors import CierreError, Defect

app = typer.Typer(
    help="The end-of-day engine for MexDer's single-stock futures and options.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
topics_app = typer.Typer(help="Kafka's topics.", no_args_is_help=True, rich_markup_mode=None)
topics_app.command()(topics.create)
topics_app.command()(topics.sort)
app.add_typer(topics_app, name="topics")
app.add_typer(feed.app, name="feed")
app.command("import")(import_.import_file)
for command in (
    *(demo.demo, sample.sample, example_config.example_config, replay.replay),
    *(dev.dev, run.run, publish.publish, record.record),
    *(backup.backup, restore.restore, skip.skip),
    *(status.status, prices.prices, series.series, positions.positions, exercises.exercises, actions.actions),
    *(statement.statement, bulletin.bulletin, explain.explain, reconcile.reconcile, log.log),
):
    app.command()(command)
app.command(**send.SETTINGS)(send.send)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cierre {RELEASE}")
        for name, version in format_versions().items():
            print(f"  {name} {version}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    pass


def main() -> None:
    precompiled.adopt()
    try:
        check_schemas_release()
        app(prog_name="cierre")
    except CierreError as error:
        say(f"cierre: {error}")
        sys.exit(2)
    except Defect as defect:
        traceback.print_exception(defect.__cause__ or defect)
        say(f"cierre: A defect: {defect}")
        sys.exit(1)
