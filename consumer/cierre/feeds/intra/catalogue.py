"""The catalogue's entries as Cierre's series and shares, with the prices of the day before."""

import datetime as dt
from collections import Counter
from decimal import Decimal

from msgspec.structs import replace

import cierre_schemas as schemas
from cierre.feeds.intra import wire
from cierre.feeds.intra.instruments import Instruments
from cierre.feeds.intra.settings import Settings
from cierre.feeds.intra.state import Instrument, Listed
from cierre.feeds.intra.times import date_of, moment, stated_date, whole_second
from cierre.rules import symbols
from cierre.rules.calendar import Calendar, time_zone
from cierre.rules.terms import Rules
from cierre.text import shown
from cierre_schemas import Input
from cierre_schemas.fields import SeriesKind

_RIGHTS: dict[str, SeriesKind] = {"C": "call", "P": "put"}
CLASSES_NAMED_MAX = 1000


class Catalogue:
    def __init__(
        self, rules: Rules, calendar: Calendar, settings: Settings, instruments: Instruments, events: Counter[str]
    ) -> None:
        self._rules = rules
        self._calendar = calendar
        self._settings = settings
        self._instruments = instruments
        self._events = events
        self._zone = time_zone(settings.date_zone) if settings.date_zone else None
        self._renamed = {symbols.tidy(theirs): symbols.tidy(ours) for theirs, ours in settings.classes.items()}
        self.other_classes: set[str] = set()

    def dates_served(self, sent_ms: int) -> list[dt.date]:
        """The business days that an entry is for. One sent after the final run, or on a closed day, serves the next."""
        timetable = self._calendar.timetable(date := date_of(sent_ms))
        if timetable and sent_ms / 1000 <= timetable.final:
            return [date]
        return [date] * bool(timetable) + [self._calendar.after(date)]

    def enter(self, instrument: Instrument, entry: wire.SeriesEntry | wire.ShareEntry, sent_ms: int) -> list[Input]:
        # It must be known before the first message that has waited for it.
        ts = moment(whole_second(min([sent_ms, *(_own_ms(each.body, each.sent_ms) for each in instrument.waiting)])))
        timetable = self._calendar.timetable(date := instrument.key[0])
        # After the close, "previous" could mean either day.
        with_previous = bool(
            self._settings.previous_prices
            and timetable
            and date_of(sent_ms) == date
            and sent_ms / 1000 < timetable.close
        )
        if isinstance(entry, wire.ShareEntry):
            return self._share(instrument, entry, ts, with_previous)
        return self._series(instrument, entry, ts, with_previous)

    def _date(self, time_ms: int) -> dt.date | None:
        return stated_date(time_ms, self._zone) if time_ms in wire.PLAUSIBLE_MS else None

    def _assign(self, instrument: Instrument, series: Listed | None, share: str | None, label: str = "") -> bool:
        """Records what an instrument's number stands for. False if the entry only repeats what is known."""
        if instrument.catalogued and (instrument.series, instrument.share) == (series, share):
            return False
        date = instrument.key[0]
        by_name = self._instruments.by_name
        if instrument.catalogued:  # The number now means something else, so its book and its trades are void.
            by_name.pop((date, instrument.series.symbol if instrument.series else instrument.share or ""), None)
            instrument = self._instruments.by_key[instrument.key] = Instrument(instrument.key)
        instrument.catalogued = True
        instrument.series = series
        instrument.share = share
        instrument.label = label
        if name := series.symbol if series else share:
            by_name[date, name] = instrument
        return True

    def _was_published(self, date: dt.date, name: str) -> bool:
        """Whether the feed gave that day's price. The catalogue's may have been adjusted, so it never replaces it."""
        known = self._instruments.by_name.get((date, name))
        return bool(known and known.published)

    def _share(self, instrument: Instrument, entry: wire.ShareEntry, ts: dt.datetime, previous: bool) -> list[Input]:
        name = self._rules.aliases.get(symbols.name_key(entry.issuer + entry.series))
        if not self._assign(instrument, None, name):
            return []
        if name is None:
            self._events["other_shares"] += 1
            return []
        before = self._calendar.before(instrument.key[0])
        is_last_close = entry.close > 0 and self._date(entry.close_date_ms) == before
        if previous and is_last_close and not self._was_published(before, name):
            return [schemas.ClosePrice(ts, name, before, wire.pesos(entry.close))]
        return []

    def _series(self, instrument: Instrument, entry: wire.SeriesEntry, ts: dt.datetime, previous: bool) -> list[Input]:
        date = instrument.key[0]
        label = f"{entry.security_type} {entry.maturity}"
        try:
            series = self._described(entry, date)
            twin = self._instruments.by_name.get((date, series.symbol)) if series else None
            if series and twin and twin is not instrument and (twin.series, twin.label) != (series, label):
                raise wire.Unreadable(
                    f"instrument {entry.instrument} ({shown(label)}) would be {series.symbol}, which is instrument "
                    f"{twin.key[2]} ({shown(twin.label)}). It is left out; `skip_security_types` in --map chooses"
                )
        except wire.Unreadable:
            self._assign(instrument, None, None)
            raise
        if not self._assign(instrument, series, None, label):
            return []
        if series is None:
            self._events["other_series"] += 1
            return []
        own_symbol = None if series.symbol == symbols.stem(series.symbol) else series.symbol
        stated: list[Input] = [
            schemas.Series(
                ts, series.underlying, series.kind, series.expiry, series.strike, size=series.size, symbol=own_symbol
            )
        ]
        before = self._calendar.before(date)
        if previous and entry.previous_price > 0 and not self._was_published(before, series.symbol):
            stated.append(official_price(series, ts, before, entry.previous_price))
        return stated

    def _described(self, entry: wire.SeriesEntry, date: dt.date) -> Listed | None:
        """The series that an entry describes. None if Cierre has no class for it, or it has expired."""
        code = symbols.tidy(entry.class_code)
        kind = _RIGHTS.get(entry.right, "future")
        if entry.security_type in self._settings.skip_security_types:
            return None
        if (ours := self._class_for(self._renamed.get(code, code), kind)) is None:
            if len(self.other_classes) < CLASSES_NAMED_MAX:
                self.other_classes.add(code)
            return None
        expiry = self._date(entry.expiry_ms)
        contract = self._rules.classes[ours]
        if expiry is None or (kind != "future" and entry.strike <= 0):
            lacking = "strike" if expiry else "expiry"
            raise wire.Unreadable(f"instrument {entry.instrument}, of class {ours}, has no usable {lacking}")
        if expiry < date:
            return None
        terms = contract.on(date)
        strike = None if kind == "future" else wire.pesos(entry.strike)
        size = Decimal(entry.size) if entry.size > 0 and entry.size != terms.size else None
        series = Listed(contract.underlying, ours, kind, expiry, strike, size)
        usual = symbols.symbol_of(ours, kind, strike, self._calendar.nominal(expiry), None, terms.strike_scale)
        return self._named(series, usual, date)

    def _class_for(self, code: str, kind: SeriesKind) -> str | None:
        contract = self._rules.classes.get(code)
        return code if contract and (contract.kind == "future") == (kind == "future") else None

    def _named(self, series: Listed, usual: str, date: dt.date) -> Listed:
        """The series with its symbol. Trades carry nothing else, so the feed chooses any suffix and states it."""
        numbered = self._instruments.market.numbered
        alike = [each for each in numbered if symbols.stem(each.symbol) == usual and each.expiry >= date]
        if known := next((each for each in alike if replace(each, symbol="") == series), None):
            return known
        if not self._needs_suffix(series, usual, date):
            return replace(series, symbol=usual)
        numbered.append(replace(series, symbol=symbols.numbered(usual, {each.symbol for each in alike})))
        return numbered[-1]

    def _needs_suffix(self, series: Listed, usual: str, date: dt.date) -> bool:
        is_option = series.kind != "future"
        if is_option and series.size is not None:  # It has been adjusted.
            return True
        holder = self._instruments.by_name.get((date, usual))
        if holder and holder.series and (holder.series.expiry, holder.series.strike) != (series.expiry, series.strike):
            return True
        calendar = self._calendar
        cycle = calendar.quarterly_fridays(date)
        return not symbols.has_plain_symbols(calendar, calendar.nominal(series.expiry), date, is_option, cycle)


def official_price(
    series: Listed, ts: dt.datetime, date: dt.date, price: int, volatility: Decimal | None = None
) -> schemas.OfficialPrice:
    return schemas.OfficialPrice(
        ts, series.symbol, date, wire.pesos(price), series.expiry, volatility, series.strike, series.size
    )


def _own_ms(body: bytes, sent_ms: int) -> int:
    message = wire.message(body)
    return min(message.time_ms, sent_ms) if isinstance(message, wire.Trade) else sent_ms
