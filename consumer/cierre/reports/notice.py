"""The corporate actions to come, and the notice of them for members (options terms VII.2, futures VI.2)."""

import datetime as dt
from collections.abc import Iterator, Sequence

from msgspec.structs import asdict

from cierre.engine.state.coming import ComingAction
from cierre.engine.state.standing import Standing
from cierre.reports import formats
from cierre.reports.pages import Table, text_table
from cierre.reports.wording import Phrase, translated
from cierre.rules import adjustments
from cierre.rules.calendar import local

_ACTION_COLUMNS = (
    "underlying",
    "action_id",
    "kind",
    "ex_date",
    "takes_effect",
    "status",
    "factor",
    "series_adjusted",
    "terms",
)
_SERIES_COLUMNS = (
    *("underlying", "action_id", "status", "takes_effect", "old_symbol", "symbol", "old_expiry", "expiry"),
    *("old_strike", "strike", "old_size", "size", "old_price", "previous_price"),
    *("old_open_interest", "open_interest", "contracts_for_each", "basket"),
)
_DELIVERY_COLUMNS = (
    *("underlying", "action_id", "symbol", "due_date", "contracts", "security"),
    *("old_shares", "shares", "old_cash", "cash"),
)
#: Clause b: what happens to the share itself.
_TERMS = {
    "cash_dividend": "An ordinary dividend of {amount} a share. It adjusts nothing.",
    "special_dividend": "A special dividend of {amount} a share.",
    "capital_refund": "A refund of capital of {amount} a share.",
    "split": "The share splits {new} for {old}.",
    "stock_dividend": "New shares are given: {new} for every {old} held.",
    "rights_issue": "New shares are offered at {price}: {new} for every {old} held.",
    "factor": "The exchange has published a factor of {factor}.",
    "spin_off": "Shares of {security} are given: {new} for every {old} held.",
    "early_expiry": "Every series expires on that day.",
}
_PREFACE = (
    "The series are adjusted at the open of the day shown. An indicative notice is worked out from the latest prices "
    "and series, and will change with them. A final one changes only if a price or an action is corrected before that "
    "open. The clearing house gives the new margins."
)
_SERIES_KEY = (
    "Strikes and previous prices are multiplied by the factor, and sizes are divided by it, unless positions are "
    "multiplied in their place. Each open contract, long or short, becomes so many of the new series. "
    "Each account's adjusted position is reported at that open."
)
_DELIVERIES_KEY = (
    "What the receiver of one contract gets, in each delivery that is under way and falls due on or after the ex-date. "
    "It pays cash that is negative. A delivery that arises before the ex-date, and after this notice, "
    "is adjusted alike."
)


def mentions(standings: Sequence[Standing], date: dt.date) -> Iterator[str]:
    """For the bulletin of that day, a sentence on each adjustment that is to come or was made at its open."""
    for standing in standings:
        for each in standing.actions:
            is_known = each.announced_on <= date or date == standing.priced_date
            if date <= each.takes_effect and is_known:
                kind = Phrase(each.kind.replace("_", " "))
                sentence = "The series of {share} are subject to adjustment at the open of {date} ({kind}, {id})."
                yield Phrase(sentence, share=standing.underlying, date=each.takes_effect, kind=kind, id=each.action_id)


def _terms(coming: ComingAction, language: str) -> str:
    action = coming.action
    figures = {name: formats.text_of(value) for name, value in asdict(action).items()}
    sentences: list[str] = [Phrase(_TERMS[action.kind], **figures | {"security": adjustments.spun_off(action)})]
    if coming.notice and coming.notice.factor is None:
        sentences.append("As things stand, it cannot be worked out.")
    elif action.kind in adjustments.NEEDS_CLOSE:
        sentences.append(Phrase("The factor follows from the close of {date}.", date=coming.close_date))
    return " ".join(translated(each, language) for each in sentences)


def action_table(actions: Sequence[ComingAction], language: str) -> Table:
    rows = []
    for each in actions:
        notice = each.notice
        outcome = (notice.status, notice.factor, len(notice.series)) if notice else (None, None, 0)
        about = each.action.underlying, each.action.action_id, each.action.kind, each.action.ex_date, each.takes_effect
        rows.append((*about, *outcome, _terms(each, language)))
    return Table(translated("Corporate actions", language), _ACTION_COLUMNS, rows)


def action_lines(actions: Sequence[ComingAction], form: str, language: str) -> Iterator[bytes]:
    if form == "table":
        return map(str.encode, text_table(action_table(actions, language), language))
    return formats.lines(_ACTION_COLUMNS, action_table(actions, "en").rows, form)


def _series_rows(coming: ComingAction) -> Iterator[tuple[object, ...]]:
    if (notice := coming.notice) is None:
        return
    pairs = zip(notice.series, coming.open_interest, strict=True)
    for each, held in sorted(pairs, key=lambda pair: (bool(pair[0].strike), pair[0].expiry, pair[0].strike or 0)):
        multiple = each.position_multiple or 1
        basket = ", ".join(f"{shares:f} {security}" for security, shares in (each.basket or {}).items())
        yield (
            *(notice.underlying, notice.action_id, notice.status, notice.takes_effect, each.old_symbol, each.symbol),
            *(each.old_expiry or each.expiry, each.expiry, each.old_strike, each.strike, each.old_size, each.size),
            *(each.old_price, each.price, held, held * multiple, multiple, basket or None),
        )


class Notice:
    """A `Document`. It names no account, so one copy serves every member."""

    def __init__(self, actions: Sequence[ComingAction], now: float, language: str, caveats: Sequence[str]) -> None:
        self.language = language
        self.title = translated(Phrase("Notice of adjustments, {time}", time=f"{local(now):%Y-%m-%d %H:%M}"), language)
        self.preface = " ".join(translated(each, language) for each in (*caveats, _PREFACE))
        self._actions = actions

    def flat(self) -> Table:
        rows = [row for each in self._actions for row in _series_rows(each)]
        title, key = (translated(text, self.language) for text in ("Adjustments", _SERIES_KEY))
        return Table(title, _SERIES_COLUMNS, rows, key=key, grouped_by=4)

    def sections(self) -> list[Table]:
        rows = [
            (each.action.underlying, each.action.action_id, *change)
            for each in self._actions
            for change in each.deliveries
        ]
        title, key = (translated(text, self.language) for text in ("Deliveries under way", _DELIVERIES_KEY))
        deliveries = Table(title, _DELIVERY_COLUMNS, rows, key=key, grouped_by=2)
        return [action_table(self._actions, self.language), self.flat(), deliveries]

    def sheets(self) -> list[Table]:
        return [table._replace(caption=table.key or f"{self.title}. {self.preface}") for table in self.sections()]
