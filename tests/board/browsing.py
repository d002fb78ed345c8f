"""What a reader does with a page."""

import csv
from pathlib import Path
from urllib.parse import urlencode


def link(url, **choices):
    return f"{url}/#{urlencode(choices, doseq=True)}"


def cells(rows):
    return rows.evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))")


def downloaded(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").click()
    return list(csv.DictReader(Path(download.value.path()).read_text("utf-8-sig").splitlines()))
