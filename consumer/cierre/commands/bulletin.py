"""`cierre bulletin`."""

from typing import TYPE_CHECKING

from cierre.commands.support.flags import (
    ConfigFile,
    Form,
    Format,
    InLanguage,
    Language,
    LatestDate,
    OutputFile,
    Sources,
    parse_date,
    uses_kafka,
)
from cierre.commands.support.terminal import say, write_lines

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings


@uses_kafka
def bulletin(
    kafka: "KafkaSettings",
    files: Sources = None,
    date: LatestDate = None,
    output: OutputFile = None,
    form: Form = Format.table,
    config: ConfigFile = None,
    language: InLanguage = Language.en,
) -> None:
    """Write one day's prices, in the order of MexDer's bulletin."""
    from cierre.commands.support.asking import ask, check_priced
    from cierre.desk.questions import Question
    from cierre.reports import documents
    from cierre.reports.bulletin import bulletin_lines, write_bulletin
    from cierre.reports.notice import mentions

    if output:
        documents.check_suffix(output)
    answer = ask(kafka, files, config, Question(("settlement-prices",), parse_date(date) if date else None))
    closes = answer.closes(day := check_priced(answer))
    notes = [*answer.trial_caveats(), *mentions(answer.standings, day)]
    if output:
        say(f"Wrote {write_bulletin(answer.outputs, day, output, closes, language, notes)} series to {output}.")
    else:
        write_lines(bulletin_lines(answer.outputs, day, form, closes, language, notes))
    has_only_rows = output.suffix.lower() == ".csv" if output else form != Format.table
    for note in notes if has_only_rows else ():
        say(note)
