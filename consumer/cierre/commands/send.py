"""`cierre send`."""

import getpass
import os
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cierre.commands.support.flags import ConfigFile, Timeout, flag, parse_time, uses_kafka
from cierre.commands.support.terminal import write_lines
from cierre.errors import CierreError

if TYPE_CHECKING:
    from cierre.streaming.kafka.connection import KafkaSettings

#: Which flags there are, and so what --help says, depends on the type. So they reach the command as they were typed.
SETTINGS: dict[str, Any] = {"context_settings": {"ignore_unknown_options": True}, "add_help_option": False}


def _login_name() -> str:
    try:
        return os.fsencode(getpass.getuser()).decode(errors="replace")
    except (KeyError, OSError):  # A container's user may have no name.
        return f"uid {os.getuid()}"


@uses_kafka
def send(
    kafka: "KafkaSettings",
    context: typer.Context,
    arguments: Annotated[list[str] | None, typer.Argument(metavar="TYPE --FIELD VALUE...", show_default=False)] = None,
    at: Annotated[str, flag("--at", "The message's time. Mexico City's, with no offset.")] = "now",
    yes: Annotated[bool, flag("--yes", "Do not ask about an unusual price or time.")] = False,
    dry_run: Annotated[bool, flag("--dry-run", "Print the message as JSON, and send nothing.")] = False,
    what_if: Annotated[
        bool, flag("--what-if", "Print what it would change by the end of its day, and send nothing.")
    ] = False,
    timeout: Timeout = 20,
    config: ConfigFile = None,
) -> None:
    """Send one message, and say what became of it.

    Exits with 0 if it was applied or was a repeat, 1 if it was rejected, and 2 with no verdict.
    `cierre send TYPE --help` lists a message's fields. Its `operator` is your login name, unless you give --operator.
    """
    from cierre.commands.support import message_flags

    if not arguments or arguments[0] == "--help":
        write_lines([f"{context.get_help()}\n\n{message_flags.types_help()}".encode()])
        raise typer.Exit(0 if arguments else 2)
    name = message_flags.type_named(arguments[0])
    if "--help" in arguments:
        write_lines([message_flags.fields_help(name).encode()])
        return
    import msgspec

    from cierre.intake.decoding import decode
    from cierre.intake.numbers import number
    from cierre.intake.records import UnusableRecord
    from cierre.intake.rejections import Rejection
    from cierre.rules.calendar import MEXICO_CITY
    from cierre_schemas import decode_input, encode

    own_flags = [option for parameter in context.command.params for option in parameter.opts]
    fields = message_flags.fields_from(name, arguments[1:], own_flags)
    fields.setdefault("operator", _login_name())
    raw = msgspec.json.encode({"type": name.replace("-", "_"), "ts": parse_time(at, "--at", MEXICO_CITY), **fields})
    try:
        for field in fields.keys() & {"price", "bid", "ask"}:
            number(fields[field], field)
        if isinstance(record := decode(raw), UnusableRecord):
            raise Rejection(record.code, record.message)
        message = decode_input(raw)  # Of a trade or a quote, a worker checks only the fields that it uses.
    except (Rejection, msgspec.ValidationError) as fault:
        cause = str(fault).replace("$.", "")
        raise CierreError(f"Nothing was sent: {cause}. `cierre send {name} --help` describes the fields.") from None
    if dry_run:
        write_lines([encode(message)])
        return
    from cierre.commands.support.sending import send_message, try_message

    if what_if:
        try_message(kafka, config, message)
    else:
        send_message(kafka, config, message, not yes, timeout)
