"""What a reader does with a page."""

import csv
from pathlib import Path
from urllib.parse import urlencode

#: Each number on the page that is broken over lines, runs out of its cell, or lies partly outside what can be seen.
CUT_NUMBERS = r"""() => {
  const cut = [], texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), range = new Range();
  let seen = 0;
  for (let text; (text = texts.nextNode()); ) {
    if (!text.parentElement.checkVisibility()) continue;
    for (const number of text.data.matchAll(/\d+([.,]\d+)*/g)) {
      range.setStart(text, number.index);
      range.setEnd(text, number.index + number[0].length);
      const box = range.getBoundingClientRect();
      let whole = range.getClientRects().length === 1 && box.left >= 0 && box.right <= innerWidth;
      for (let frame = text.parentElement; whole && frame; frame = frame.parentElement) {
        if (!frame.matches("td, th") && getComputedStyle(frame).overflowX === "visible") continue;
        const edges = frame.getBoundingClientRect();
        whole = box.left >= edges.left - 0.5 && box.right <= edges.right + 0.5;
      }
      seen += 1;
      if (!whole) cut.push(`${number[0]} in ${text.data}`);
    }
  }
  return { cut, seen, sideways: document.documentElement.scrollWidth > innerWidth };
}"""


def link(url, **choices):
    return f"{url}/#{urlencode(choices, doseq=True)}"


def cells(rows):
    return rows.evaluate_all("rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))")


def downloaded(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").click()
    return list(csv.DictReader(Path(download.value.path()).read_text("utf-8-sig").splitlines()))
