"""Counts each reject under its day, and clears it when a like record is applied. `views` reads the counts."""

from cierre.codes import Urgency
from cierre.engine.state.alerts_raised import LASTING, Raised
from cierre.engine.state.market import fingerprint
from cierre.engine.underlyings import Underlyings
from cierre.intake.records import FeedQuote, FeedTrade, Record, UnusableRecord
from cierre.intake.rejections import Rejection
from cierre.rules.symbols import tidy
from cierre_schemas import PriceChallenge, PriceOverride

#: The fields that tell which thing a record is about, apart from its type and its underlying.
_IDENTIFYING = ("symbol", "account", "trade_id", "action_id", "class_code", "security", "kind", "strike", "expiry")
#: A reject with a wrong year is counted under a day soon to come, and so does not stay on show for ever.
AHEAD_SECONDS_MAX = 4 * 86_400


def _subject(record: Record) -> str:
    about = (tidy(str(getattr(record, name, ""))) for name in _IDENTIFYING)
    parties = filter(None, (getattr(record, name, None) for name in ("from_account", "payer")))
    return fingerprint([record.__struct_config__.tag, *about, *parties]).hex()


def count_reject(underlyings: Underlyings, name: str | None, record: Record, time: float, why: Rejection) -> None:
    subject: str | None
    if why.code.level == Urgency.NOTE or isinstance(record, FeedQuote | PriceChallenge | PriceOverride):
        subject = None  # No fact is lost: a newer one stands, another quote follows, or the price is as it was.
    else:
        subject = LASTING if isinstance(record, FeedTrade | UnusableRecord) else _subject(record)
    if underlying := underlyings.get(name or ""):
        underlying.touch()
        raised = underlying.today.raised if time < underlying.today.timetable.final else underlying.state.raised_ahead
    else:
        now = underlyings.clock or time
        raised = underlyings.market.raised_at(min(max(time, now), now + AHEAD_SECONDS_MAX))
    raised.reject(why.code, why.message, subject)


def clear_rejects(underlyings: Underlyings, name: str | None, record: Record) -> None:
    days: list[Raised] = [*underlyings.market.state.raised.values()]
    if state := underlyings[name].state if name else None:
        days += [*(day.raised for day in state.days), state.raised_ahead]
    if standing := [tally for raised in days for tally in raised.rejects.values() if tally.subjects]:
        subject = _subject(record)
        for tally in standing:
            tally.subjects.discard(subject)
