"""What the readers of all kinds of table do with their rows."""

import datetime as dt
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TypeVar

from cierre.errors import CierreError
from cierre.feeds.recording import Recording
from cierre.feeds.tables.blocks import Block, Row
from cierre.feeds.tables.columns import is_symbol
from cierre.feeds.tables.formats.cells import NUMBER, too_many, unmarked
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.screening import refuse_unread
from cierre.feeds.tables.spelling import folded
from cierre.feeds.tables.table import Table
from cierre.rules.symbols import name_key, tidy
from cierre.rules.terms import Rules
from cierre.text import shown
from cierre_schemas import Input
from cierre_schemas.fields import NAME_CHARACTERS_MAX

Value = TypeVar("Value")
#: Curves, positions and notices that carry only a date are stamped before the open.
MORNING = dt.time(7)
#: After the final run, and before the next day's first record.
EVENING = dt.time(18)
NAMES_MAX = 1_000_000
_EXPONENT = re.compile(r"(\d)[.,]?(\d*)[eE]\+(\d\d)")
#: pandas writes a column of whole numbers so once one of them is missing.
_POINT_ZERO = re.compile(r"[0-9]+\.0")
_HOLDERS = ("account", "subaccount", "member", "client", "buyer", "seller")
_SERIES_PARTS = (
    "expiry expiration maturity vencimiento fechadevencimiento strike strikeprice preciodeejercicio putcall callput "
    "right contractmonth"
)


def one_of(table: Table, row: Row, field: str, choices: Mapping[str, Value]) -> Value:
    if key(text := table.text(row, field)) not in choices:
        known = ", ".join(sorted({str(choice).lower() for choice in choices.values()}))
        name = table.flag_name(table.columns[field])
        raise table.error(
            row,
            f"the {field} {shown(text)} is none of {known}. Correct it, or pass --column {field}=HEADER, "
            f"--where {name}=VALUE or --ignore {name}",
        )
    return choices[key(text)]


def yes_or_no(table: Table, row: Row, field: str, choices: Mapping[str, bool], advice: str) -> bool:
    """Stricter than `one_of`, to which a question mark or a tick is an empty cell."""
    text = table.text(row, field)
    if (answer := choices.get(folded(text[:200]).removesuffix(".0"))) is None:
        raise table.error(row, f"{shown(text)} in {table.label(table.columns[field])} is not clear. Write {advice}")
    return answer


def needed(table: Table, row: Row, field: str, value: Value | None) -> Value:
    if value is None or value == "":
        raise table.error(row, f"there is no {field}. Fill it in, or delete the row")
    return value


def name_in(table: Table, row: Row, field: str) -> str:
    """The id, account or symbol in a row's field."""
    if len(text := table.text(row, field)) > NAME_CHARACTERS_MAX:
        raise table.error(
            row, f"the {field} is over {NAME_CHARACTERS_MAX} characters long. Pass --column {field}=HEADER"
        )
    if match := _EXPONENT.fullmatch(text):
        if len(match[2]) == int(match[3]) < 15:
            table.changed(row, field, match[1] + match[2], "the digits that it stands for")
            return match[1] + match[2]
        raise table.error(
            row,
            f"the {field} {shown(text)} has lost its last digits in a spreadsheet. Export it as text, "
            f"or pass --ignore {table.flag_name(table.columns[field])}",
        )
    if field in _HOLDERS and _POINT_ZERO.fullmatch(text):
        if field not in table.asked:
            raise table.error(
                row,
                f"the {field} {shown(text)} has been made a number, and may have lost leading zeros. Export it as text "
                f"or, if that is its name, pass --column {field}={table.flag_name(table.columns[field])}",
            )
        table.changed(row, field, shown(text), "though it may be a name that was made a number")
    return text


def names_in(table: Table, block: Block, field: str) -> list[str]:
    """`name_in` of each row."""
    text = block.text(table.columns.get(field))
    cells = text.replace(NUMBER, "").split("\0")
    if "+" in text or ".0" in text or max(map(len, cells)) > NAME_CHARACTERS_MAX:
        return [name_in(table, row, field) for row in block.rows([table.columns[field]])]
    return cells


def _all(table: Table, fields: list[str], read: Callable[[Row], str]) -> set[str]:
    found: set[str] = set()
    for block in table.blocks():
        found.update(table.each(block, fields, read))
        if len(found) > NAMES_MAX:
            raise too_many(table.name, NAMES_MAX, "instruments")
    return found


def _refuse_blank(table: Table, field: str) -> None:
    """Where other rows have a name in this column, no flag can give one to a row that lacks it."""
    column = table.columns.get(field)
    if any(cell for _, cell in table.distinct(column)):
        for row, cell in table.distinct(column):
            needed(table, row, field, cell)


def _share(rules: Rules, name: str) -> str | None:
    """The share that a vendor's name such as `AMXB.MX` or `WALMEX* MF Equity` stands for, if it has a class."""
    return rules.aliases.get(name_key(re.sub(r"(?i)\.mx$|\s+m[mf](\s+equity)?$", "", name[:200])))


def _check_titles(table: Table, rules: Rules, asked: str) -> None:
    above = [cell for cells in table.titles for cell in cells[:20]] + [table.heading(table.columns.get("close"))]
    if (named := {share for cell in above if (share := _share(rules, cell))}) and asked not in named:
        table.warn(f"its headings name {min(named)}, and it is imported as {asked} because of --underlying")


def _check_unnamed_share(table: Table, rules: Rules, asked: str) -> None:
    """No column is read as the share, so nothing else in the file may contradict --underlying."""
    _check_titles(table, rules, asked)
    shares = [each for each in table.unread()[:200] if any(_share(rules, cell) for cell in table.sampled(each))]
    refuse_unread(
        table,
        shares,
        lambda cell: _share(rules, cell) not in (None, asked),
        "names another share",
        "--column underlying={}",
    )


def _chosen_share(table: Table, rules: Rules, names: set[str], asked: str) -> str:
    """Which of the file's `names` is to be imported as the share that --underlying has `asked` for."""
    if names == {""}:
        _check_unnamed_share(table, rules, asked)
        return ""
    if len(names) == 1:
        own = min(names)
        if asked not in (own, _share(rules, own)):
            table.warn(f"its rows name {shown(own)}, and are imported as {asked} because of --underlying")
        return own
    if asked in names:
        return asked
    vendors = [name for name in names if _share(rules, name) == asked]
    if len(vendors) != 1:
        raise CierreError(f"{table.name} holds {sorted(names)[:5]}, and not {asked}. Check --underlying.")
    return vendors[0]


def _usual_name(rules: Rules, name: str) -> str:
    return rules.aliases.get(name_key(name), tidy(name))


def _share_in(table: Table, rules: Rules, row: Row) -> str:
    """The share that a row names. The BMV names one by its issuer and its series, which may be in two columns."""
    issuer = name_in(table, row, "underlying")
    series = name_in(table, row, "share_series")
    is_whole = not issuer or " " in issuer or len(series) > 6
    is_known_alone = name_key(issuer) in rules.aliases and name_key(f"{issuer}{series}") not in rules.aliases
    repeats_series = is_known_alone and tidy(issuer).endswith(tidy(series))
    return _usual_name(rules, issuer if is_whole or repeats_series else f"{issuer} {series}")


def with_underlyings(table: Table, rules: Rules) -> Iterator[tuple[Row, str]]:
    """Each row to import, with its share. --underlying names a file's only share, and chooses among several."""
    if "underlying" not in table.columns:
        table.columns.pop("share_series", None)
    fields = ["underlying", "share_series"]
    share = partial(_share_in, table, rules)
    names = _all(table, fields, share)
    asked = _usual_name(rules, table.options.underlying or "")
    if not asked and "" in names:
        _refuse_blank(table, "underlying")
        raise CierreError(f"{table.name} does not name the share of every row. Pass --underlying.")
    chosen = _chosen_share(table, rules, names, asked) if asked else None
    if unknown := ({asked} if asked else names) - set(rules.aliases.values()):
        table.options.note(
            f"No class has the underlying {shown(min(unknown))}: a replay will need a --config that adds one."
        )
    used = [*table.columns.values()]
    for block in table.blocks(progress=True):
        for row, name in zip(block.rows(used), table.each(block, fields, share), strict=True):
            if chosen in (None, name):
                yield row, asked or name
            else:
                table.tally.count("by --underlying")


def _check_one_series_each(table: Table, fields: list[str], instrument: Callable[[Row], str]) -> None:
    """An expiry or a strike in a column of its own may tell apart what the symbol does not."""
    suspects = table.unread_headed(_SERIES_PARTS)
    if "symbol" not in table.columns:
        suspects += table.spare_columns(is_symbol)
    for column in suspects:
        seen: dict[str, str] = {}
        for block in table.blocks():
            for name, cell in {*zip(table.each(block, fields, instrument), block.cells(column), strict=True)}:
                if not is_symbol(name) and seen.setdefault(name, cell) != cell:
                    flag = table.flag_name(column)
                    raise CierreError(
                        f"{table.name}: {table.label(column)}, which is not read, has both {shown(unmarked(cell))} and "
                        f"{shown(unmarked(seen[name]))} for one series. Pass --where {flag}=VALUE, "
                        f"--column symbol={flag} or --ignore {flag}."
                    )


def symbols_of(table: Table) -> Callable[[Block], list[str]]:
    """Leaves only the instruments that were asked for, and gives the means to find each row's symbol."""

    def instrument(row: Row) -> str:
        name = name_in(table, row, "symbol")
        joined = f"{name_in(table, row, 'class')} {name}"
        return joined if "class" in table.columns and is_symbol(joined) else name

    if not any(instrument(row) != table.text(row, "symbol") for row in table.sample):
        table.columns.pop("class", None)
    fields = ["symbol", "class"]
    found = _all(table, fields, instrument)
    if "" in found and not table.options.symbols:
        _refuse_blank(table, "symbol")
    names = table.options.symbol_names(found, table.name)
    if len(names) < len(found):
        table.keep(
            lambda block: [name in names for name in table.each(block, fields, instrument)],
            "by --symbol",
            "check --symbol",
        )
    if not table.options.renames:
        for own in [name for name in names if is_symbol(name) and tidy(name) != names[name]][:1]:
            table.warn(f"its rows name {shown(own)}, and are imported as {names[own]} because of --symbol")
    _check_one_series_each(table, fields, instrument)
    return lambda block: [*map(names.__getitem__, table.each(block, fields, instrument))]


def in_order(messages: list[Input]) -> list[Input]:
    """A file that runs newest first is turned round, so that rows with one time keep their true order."""
    backwards = messages and messages[0].ts > messages[-1].ts
    return sorted(messages[::-1] if backwards else messages, key=lambda message: message.ts)


def recorded(table: Table, convert: Callable[[Block], list[Input]], numbered: bool = False) -> Recording:
    """A recording of the table, ordered as by `in_order`, for more messages than can be held as structs."""
    backwards = convert(next(table.blocks()))[0].ts > convert(next(table.blocks(backwards=True)))[-1].ts
    recording = Recording(numbered)
    for block in table.blocks(backwards, progress=True):
        recording.add(convert(block)[:: -1 if backwards else 1])
    return recording
