"""Shares' closes and series' official prices: an `M` is one of those only once its group has said that it is final."""

from decimal import Decimal

import cierre_schemas as schemas
from cierre.feeds.intra import wire
from cierre.feeds.intra.catalogue import official_price
from cierre.feeds.intra.instruments import Instruments
from cierre.feeds.intra.sequencing import Sequenced
from cierre.feeds.intra.settings import Settings
from cierre.feeds.intra.state import Figure, Instrument
from cierre.feeds.intra.times import date_of, moment
from cierre.rules.calendar import Calendar
from cierre.rules.money import plain
from cierre_schemas import Input

_VOLATILITY_DECIMALS = {"fraction": 8, "percent": 10}


class Closing:
    def __init__(self, calendar: Calendar, settings: Settings, instruments: Instruments) -> None:
        self._calendar = calendar
        self._settings = settings
        self._instruments = instruments

    def average(self, instrument: Instrument, average: wire.Average, item: Sequenced) -> list[Input]:
        known = instrument.figures.get(item.group)
        if item.late and known and item.sent_ms <= known.time_ms:
            return []
        volatility = 0 if self._settings.volatility == "skip" else average.volatility
        instrument.figures[item.group] = Figure(average.price, volatility, item.sent_ms)
        return self.publish(instrument)

    def event(self, code: str, item: Sequenced) -> list[Input]:
        settings = self._settings
        day = self._instruments.day(date_of(item.sent_ms))
        if item.group in settings.share_groups:
            ends = code in settings.close_events
        else:
            # The group's other markets may settle before this one closes. Then the system's end is the last word.
            timetable = self._calendar.timetable(day.date)
            closed = bool(timetable and item.sent_ms / 1000 >= timetable.close)
            if code in settings.settlement_events and not closed:
                day.settled_early = sorted({*day.settled_early, item.group})
            ends = closed and (code in settings.settlement_events or (code == "K" and item.group in day.settled_early))
        if not ends or item.group in day.final_ms:
            return []
        day.final_ms[item.group] = item.sent_ms
        keys = [key for key, each in self._instruments.by_key.items() if key[0] == day.date and each.figures]
        return [message for key in keys for message in self.publish(self._instruments.to_change(key))]

    def publish(self, instrument: Instrument) -> list[Input]:
        """The message for the instrument's newest final figure, unless that has been published."""
        day = self._instruments.day(instrument.key[0])
        last = instrument.published
        final = [(figure, day.final_ms[group]) for group, figure in instrument.figures.items() if group in day.final_ms]
        if not final:
            return []
        figure, final_ms = max(final, key=lambda each: each[0].time_ms)
        series = instrument.series
        is_option = bool(series and series.kind != "future")
        if figure.price < (0 if is_option else 1) or not (series or instrument.share):
            return []
        if last and (last.price, last.volatility) == (figure.price, figure.volatility):
            return []
        # A correction must be later than what it corrects.
        time_ms = max(figure.time_ms, final_ms, last.time_ms + 1 if last else 0)
        instrument.published = Figure(figure.price, figure.volatility, time_ms)
        if series is None:
            return [schemas.ClosePrice(moment(time_ms), instrument.share or "", day.date, wire.pesos(figure.price))]
        volatility = None
        if is_option and figure.volatility > 0 and (decimals := _VOLATILITY_DECIMALS.get(self._settings.volatility)):
            volatility = plain(Decimal(figure.volatility).scaleb(-decimals))
        return [official_price(series, moment(time_ms), day.date, figure.price, volatility)]
