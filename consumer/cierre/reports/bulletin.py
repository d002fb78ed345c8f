"""A day's prices in the order of MexDer's bulletin."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import chain, groupby
from pathlib import Path

from cierre.errors import CierreError
from cierre.reports import documents, formats
from cierre.reports.documents import SheetLink
from cierre.reports.pages import Table, text_table
from cierre.reports.wording import Phrase, translated
from cierre.rules.money import EXACT
from cierre.text import printable
from cierre_schemas import Output, SettlementPrice

COLUMNS = (
    *("underlying", "symbol", "expiry", "right", "strike", "previous_price", "price", "open_interest"),
    *("method", "status", "revision", "volume", "change", "volatility", "size", "close"),
)
_HEADED = tuple("settlement_price" if column == "price" else column for column in COLUMNS)


def bulletin_order(price: SettlementPrice) -> tuple[object, ...]:
    """The key to sort prices by: share, futures before options; then expiry, right and strike."""
    return price.underlying, price.kind != "future", price.expiry, price.kind, price.strike or 0, price.symbol


def prices_of(outputs: Iterable[Output], date: dt.date) -> list[SettlementPrice]:
    """The latest revision of each of the day's prices."""
    latest = {}
    dates = set()
    for output in outputs:
        if isinstance(output, SettlementPrice):
            dates.add(output.date)
            if output.date == date:
                latest[output.symbol] = output
    if not latest:
        has = f"has them from {min(dates)} to {max(dates)}, on business days" if dates else "has none at all"
        raise CierreError(f"The recording has no prices for {date}: it {has}. Check --date.")
    return sorted(latest.values(), key=bulletin_order)


def _row(price: SettlementPrice, close: Decimal | None) -> tuple[object, ...]:
    now = price.price
    before = price.previous_price
    return (
        price.underlying,
        price.symbol,
        price.expiry,
        price.kind,
        price.strike,
        before,
        now,
        price.open_interest,
        price.method,
        price.status,
        price.revision,
        price.volume,
        None if now is None or before is None else EXACT.subtract(now, before),
        None if price.method == "override" else price.inputs.volatility,
        price.size,
        close,
    )


class _Bulletin:
    def __init__(
        self,
        outputs: Iterable[Output],
        date: dt.date,
        closes: Mapping[str, Decimal] | None,
        language: str,
        notes: Sequence[str],
    ) -> None:
        self.language = language
        self.title = translated(Phrase("Settlement prices, {date}", date=date), language)
        self.notes = [translated(note, language) for note in notes]
        units = translated("Prices are in pesos a share. Change is from the previous price.", language)
        self.preface = " ".join([units, *self.notes])
        self._date = date
        self._closes: dict[str, Decimal] = {}
        prices = prices_of(self._noting_closes(outputs), date)
        self._closes.update(closes or {})
        self._shares = {
            name: [_row(price, self._closes.get(name)) for price in own]
            for name, own in groupby(prices, key=lambda price: price.underlying)
        }

    def _noting_closes(self, outputs: Iterable[Output]) -> Iterator[Output]:
        for output in outputs:
            if isinstance(output, SettlementPrice) and output.date == self._date and output.inputs.close is not None:
                self._closes[output.underlying] = output.inputs.close
            yield output

    def flat(self) -> Table:
        return Table(str(self._date), COLUMNS, [row for rows in self._shares.values() for row in rows])

    def sections(self) -> list[Table]:
        tables = []
        for name, rows in self._shares.items():
            caption = Phrase("no close, {count} series", count=len(rows))
            if name in self._closes:
                caption = Phrase("close {close}, {count} series", close=f"{self._closes[name]:,f}", count=len(rows))
            table = Table(name, _HEADED[1:], [row[1:] for row in rows], translated(caption, self.language))
            tables.append(table.with_total("open_interest", "volume"))
        return tables

    def sheets(self) -> list[Table]:
        prices = self.flat()._replace(columns=_HEADED)
        index = []
        line = 2
        for name, rows in self._shares.items():
            index.append((SheetLink(name, prices.title, line), self._closes.get(name), len(rows)))
            line += len(rows)
        sheets = [prices, Table(translated("Index", self.language), ("underlying", "close", "series_listed"), index)]
        notes = Table(translated("Adjustments", self.language), ("notice",), [[note] for note in self.notes])
        return [*sheets, notes] if self.notes else sheets


def bulletin_lines(
    outputs: Iterable[Output],
    date: dt.date,
    form: str,
    closes: Mapping[str, Decimal] | None = None,
    language: str = "en",
    notes: Sequence[str] = (),
) -> Iterator[bytes]:
    """The bulletin as lines of a table, csv or json. The outputs have been read by the time this returns."""
    bulletin = _Bulletin(outputs, date, closes, language, notes)
    flat = bulletin.flat()
    if form != "table":
        return formats.lines(COLUMNS, flat.rows, form)
    table = text_table(flat._replace(columns=_HEADED).with_total("open_interest", "volume"), language)
    return map(str.encode, chain(table, map(printable, bulletin.notes)))


def write_bulletin(
    outputs: Iterable[Output],
    date: dt.date,
    path: Path,
    closes: Mapping[str, Decimal] | None = None,
    language: str = "en",
    notes: Sequence[str] = (),
) -> int:
    """Writes the bulletin, and returns its number of series. A share not in `closes` shows the close last used."""
    documents.check_suffix(path)
    bulletin = _Bulletin(outputs, date, closes, language, notes)
    documents.write(bulletin, path)
    return len(bulletin.flat().rows)
