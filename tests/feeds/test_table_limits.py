"""Large and hostile tables, under a cap of 2 GB."""

import datetime as dt
import random
import resource
import subprocess

import pyarrow
import pytest

from tests.feeds.workbooks import parquet, with_rows, workbook, zipped
from tests.rigs.feed import CIERRE
from tests.rigs.sizes import size

CAP_BYTES = 2_000_000 * 1024
CLOSES = "date,close\n2025-06-18,16.42\n"
MEGABYTES = size(9, 250)


def book(**cells):
    return workbook(["Fecha", "Cierre"], ["2025-06-18", 16.42], **cells)


def repeated_note():
    row = '<row><c><v>45826</v></c><c><v>16.42</v></c><c t="s"><v>0</v></c></row>'
    return with_rows(book(C1="Nota"), row * size(70_000, 1_000_000), f"<si><t>{'x' * 32_000}</t></si>")


def repeated_value():
    notes = pyarrow.DictionaryArray.from_arrays([0] * 3000, ["x" * 1_000_000])
    return parquet(date=[dt.date(2025, 6, 18)] * 3000, close=[16.42] * 3000, note=notes)


FILES = {
    "a stray cell": (lambda: book(CQ1048576=" "), "Imported 1"),
    "a note in the far corner": (lambda: book(XFD1048576="x"), "Imported 1"),
    "a repeated note": (repeated_note, "Imported 1"),
    "a repeated value in Parquet": (repeated_value, "Imported 1"),
    "one huge line": (lambda: CLOSES.encode() + b"x" * (MEGABYTES << 20), "line 3: it is over"),
    "a very wide row": (lambda: CLOSES.encode() + b"a," * 1_000_000, "columns"),
    "too many lines": (lambda: CLOSES.encode() + b"1\n" * 3_000_000, "more than 3,000,000 lines"),
    "a zip bomb": (lambda: zipped({"a.csv": bytes(257 << 20)}), "more than 256 MB"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_imports_or_is_refused_in_one_line(name):
    build, says = FILES[name]
    done = subprocess.run(
        [*CIERRE, "import", "closes", "-", "--underlying", "AMX B"],
        input=build(),
        capture_output=True,
        timeout=300,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
    )
    assert says in done.stderr.decode().splitlines()[-1]
    assert done.returncode == (0 if "Imported" in says else 2)


@pytest.mark.parametrize("newest_first", [False, True])
def test_many_trades_in_no_order_are_sorted_and_numbered(imported, newest_first):
    chance = random.Random(1)
    seconds = [0, *(chance.randrange(50) for _ in range(size(40_000, 1_000_000))), 50]
    rows = list(enumerate(seconds, 1))
    text = "".join(f"14:00:{second:02},1,{quantity}\n" for quantity, second in rows[:: -1 if newest_first else 1])
    found = imported("trades", f"time,price,quantity\n{text}", date=dt.date(2025, 6, 18), symbols=["100%"])
    expected = [quantity for quantity, _ in sorted(rows, key=lambda row: row[1])]
    assert [(int(trade["trade_id"]), trade["quantity"]) for trade in found] == list(enumerate(expected, 1))
