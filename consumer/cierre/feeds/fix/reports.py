"""Sorts a drop copy's reports: what each does to its trade, and what is to be remembered of one that books none."""

import datetime as dt
from contextlib import suppress
from decimal import Decimal

from msgspec.structs import replace

from cierre.feeds.fix import tags, values
from cierre.feeds.fix.codes import CANCELS, Meaning
from cierre.feeds.fix.dialect import Dialect
from cierre.feeds.fix.drop_copies import DropCopies
from cierre.feeds.fix.instruments import Instruments, instrument_of
from cierre.feeds.fix.ledger import Cause, Ledger
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.remarks import Passed, Remarks, Unreadable
from cierre.feeds.fix.sides import BOTH, ids_of, references_of
from cierre.feeds.fix.verdicts import Verdict, Word
from cierre.text import shown

#: By what a report does, or how its trade counts: the word that is remembered if the report is not booked.
_WORDS: dict[Meaning | None, Word] = {
    "pending": "pending",
    "disputed": "disputed",
    "cancel": "busted",
    "skip": "skip",
    "block": "block",
    "at_settlement": "at_settlement",
}
_PASSED = {"pending": Passed.not_a_fill, "disputed": Passed.disputed, "contested": Passed.disputed}


def _ids(message: Message) -> tuple[str, ...]:
    sides = [message.body, *message.entries]
    ids = [each for side in sides for each in ids_of(side)]
    ids += [f"{tags.EXECUTION_ID}={side[tags.SIDE_EXECUTION_ID]}" for side in sides if tags.SIDE_EXECUTION_ID in side]
    return (*references_of(message.body), *ids)


class Reports:
    def __init__(
        self, ledger: Ledger, remarks: Remarks, instruments: Instruments, scale: Decimal, dialect: Dialect
    ) -> None:
        self._ledger = ledger
        self._remarks = remarks
        self._instruments = instruments
        self._scale = scale
        self._dialect = dialect
        self._codes = dialect.codes
        self._drop_copies = DropCopies(ledger, remarks, scale, dialect)

    def is_about_a_trade(self, message: Message) -> bool:
        """False for an acknowledgement or a status, which is counted and of which nothing else is read."""
        with suppress(Unreadable):
            if self._codes.of_report(message) == "skip":
                self._remarks.passed[Passed.not_a_fill] += 1
                return False
        return True

    def read_answer(self, message: Message) -> None:
        """An answer to a report amends nothing, since it may refuse only a repeat. But a refusal is warned of."""
        body = message.body
        is_accepted = body.get(tags.REPORT_STATUS, "0") == "0" and body.get(tags.EXECUTION_TYPE) != "8"
        if message.type == tags.DONT_KNOW or not is_accepted:
            name = next(iter(ids_of(body)), "").partition("=")[2]
            text = f"an answer (35={message.type}) does not accept trade {shown(name)}"
            self._remarks.doubt(message, text, "If it was booked, it stands. If it should not, cancel it.")

    def read(self, message: Message, cause: Cause) -> None:
        is_package = self._codes.is_package(message.body)
        try:
            meaning, how = self._meanings(message, is_package)
        except Unreadable:
            symbol = "" if is_package else self._instruments.series(instrument_of(message.body))
            if symbol is not None:
                self._remember("unknown", symbol, cause, is_package)
            if self._series(message.body) is not None:
                raise
            return
        if (symbol := "" if is_package else self._series(message.body)) is None:
            return
        is_report = message.type == tags.TRADE_REPORT and meaning in ("trade", "correction")
        ends_wait = is_report and self._confirm(meaning, symbol, cause)
        if is_package or meaning in _PASSED or how == "skip":
            self._pass_over(meaning, how, symbol, cause, is_package)
        else:
            self._drop_copies.read(message, meaning, symbol, cause, ends_wait)

    def _meanings(self, message: Message, is_package: bool) -> tuple[Meaning, Meaning | None]:
        """What the report does, and how its trade counts."""
        meaning = self._codes.of_report(message)
        if meaning in ("cancel", "contested"):
            return meaning, None
        how = self._codes.of_trade(message.body, is_package)
        return ("cancel", None) if how in CANCELS and meaning not in _PASSED else (meaning, how)

    def _series(self, body: Fields) -> str | None:
        if (symbol := self._instruments.series(instrument_of(body))) is None:
            self._remarks.passed[Passed.other_instrument] += 1
        return symbol

    def _pass_over(self, meaning: Meaning, how: Meaning | None, symbol: str, cause: Cause, is_package: bool) -> None:
        """Books nothing, and remembers what the report says against its trade."""
        if is_package:
            self._remarks.passed[Passed.multileg] += 1
            if meaning == "correction":
                remedy = "Its legs stand as they are. Unless they are corrected too, do that yourself."
                self._remarks.doubt(cause.message, "the summary of a multileg trade is corrected", remedy)
        elif meaning == "correction":  # Into what is no trade.
            self._drop_copies.read(cause.message, "cancel", symbol, cause)
        else:
            self._remarks.passed[_PASSED.get(meaning, Passed.not_a_trade)] += 1
        if meaning == "contested":
            self._doubt_booked(symbol, cause, "has an amendment that is disputed, declined or unverified")
        for word in filter(None, (_WORDS.get(meaning), _WORDS.get(how))):
            self._remember(word, symbol, cause, is_package)

    def _confirm(self, meaning: Meaning, symbol: str, cause: Cause) -> bool:
        """A new trade report ends its trade's wait. One that says it is accepted ends a dispute too."""
        if self._codes.accepts(cause.message.body):
            return self._ledger.lift(["pending", "disputed"], symbol, _ids(cause.message), cause)
        return meaning == "trade" and self._ledger.lift(["pending"], symbol, _ids(cause.message), cause)

    def _verdict(self, word: Word, symbol: str, cause: Cause, is_package: bool) -> Verdict:
        """A report that books nothing may lack its terms, or have them wrong. Its ids are then enough."""
        message = cause.message
        body = message.body
        verdict = Verdict(word, "package" if is_package else "report", symbol, _ids(message), cause.sent)
        with suppress(Unreadable):
            verdict.ts = self._dialect.transacted(body) or cause.sent
            if is_package:
                return replace(verdict, order=(body | next(iter(message.entries), {})).get(tags.ORDER_ID))
            verdict.price = values.price(values.required(body, tags.LAST_PRICE), tags.LAST_PRICE, self._scale)
            verdict.quantity = values.whole(values.required(body, tags.LAST_QUANTITY), tags.LAST_QUANTITY)
        return verdict

    def _remember(self, word: Word, symbol: str, cause: Cause, is_package: bool) -> None:
        verdict = self._verdict(word, symbol, cause, is_package)
        date = self._date(cause.message.body, verdict.ts)
        if word == "pending" and self._ledger.is_confirmed(verdict, date):
            text = "a trade that a report has booked is alleged, pending or rejected in another"
            self._remarks.doubt_once(cause.message, text, "Such trades stand. Cancel any that should not.")
        elif not self._ledger.judge(verdict, date, cause) and word == "disputed":
            self._doubt_booked(symbol, cause, "of an earlier day may be the one that this report disputes")

    @staticmethod
    def _date(body: Fields, ts: dt.datetime) -> dt.date:
        """The day of the trade. A night session's trade date (75) is the next day, and the ledger's is not."""
        date = values.business_date(ts)
        with suppress(Unreadable):
            return min(date, values.date(values.required(body, tags.TRADE_DATE), tags.TRADE_DATE))
        return date

    def _doubt_booked(self, symbol: str, cause: Cause, what: str) -> None:
        found = self._ledger.find(symbol, _ids(cause.message), (*BOTH, "print"), values.business_date(cause.sent))
        if live := [leg for _, leg in (found[1] if found else ()) if leg.state == "live"]:
            remedy = "It stands as it is. If it should not, cancel or correct it."
            self._remarks.doubt(cause.message, f"trade {shown(live[0].name)} {what}", remedy)
