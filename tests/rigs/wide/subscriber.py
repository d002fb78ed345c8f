"""Keeps the books of a subscriber, who sees nothing but the outputs."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass, field


@dataclass(eq=False)
class Followed:
    """One series, through every change of its symbol and expiry."""

    listing: dict
    expiry: str
    #: Each symbol, and the date from which it had it.
    symbols: list
    #: The outputs that name it, by type.
    outputs: dict = field(default_factory=lambda: defaultdict(list))

    def symbol_on(self, date):
        return next(symbol for since, symbol in reversed(self.symbols) if since <= date)


class Subscriber:
    def __init__(self):
        self.outputs = defaultdict(list)
        self.in_order = []
        self.series = []
        #: Outputs that name a series that was never listed.
        self.strays = []
        self._first = {}
        self._named = defaultdict(list)

    def of(self, contract):
        """If it was never listed, a series that has no outputs."""
        known = self._first.get((contract.symbol, contract.nominal.year))
        return known or Followed({"symbol": contract.symbol}, "", [("", contract.symbol)])

    def alerts(self, *codes):
        return [each for each in self.outputs["alert"] if each["code"] in codes]

    def read(self, output):
        self.outputs[output["type"]].append(output)
        self.in_order.append(output)
        if output["type"] == "listing":
            self._list(output)
        elif output["type"] == "adjustment":
            self._adjust(output)
        elif output.get("symbol") and output.get("expiry"):
            series = self._find(output["symbol"], output["expiry"], output.get("date"))
            (series.outputs[output["type"]] if series else self.strays).append(output)

    def _find(self, symbol, expiry, date=None):
        """The last to have been given that symbol, of those that had it on that date, or have it now."""
        for series in reversed(self._named[symbol, expiry]):
            since = series.listing["first_day"]
            if (series.symbol_on(date) if date else series.symbols[-1][1]) == symbol and since <= (date or since):
                return series
        return None

    def _list(self, listing):
        symbol = listing["symbol"]
        series = self._find(symbol, listing["expiry"])
        if listing["reason"] == "expiry_moved":
            alike = (each for each in self.series if each.symbols[-1][1] == symbol)
            series = next(each for each in alike if each.expiry[:7] == listing["expiry"][:7])
        elif series is None or any(each["status"] == "expired" for each in series.outputs["series_status"]):
            series = Followed(listing, listing["expiry"], [("", symbol)])
            self.series.append(series)
            self._first.setdefault((symbol, dt.date.fromisoformat(series.expiry).year), series)
        series.expiry = listing["expiry"]
        self._named[symbol, series.expiry].append(series)

    def _adjust(self, adjustment):
        series = self._find(adjustment["old_symbol"], adjustment.get("old_expiry") or adjustment["expiry"])
        if series is None:
            self.strays.append(adjustment)
            return
        series.symbols.append((adjustment["date"], adjustment["symbol"]))
        series.expiry = adjustment["expiry"]
        self._named[adjustment["symbol"], series.expiry].append(series)
