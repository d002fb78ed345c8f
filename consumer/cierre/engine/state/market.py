"""What all underlyings share: the calendar, the rate curves and the register of accounts."""

import datetime as dt
from bisect import insort
from decimal import Decimal
from hashlib import blake2b
from operator import attrgetter

import msgspec

from cierre.codes import RejectCode
from cierre.engine.state.alerts_raised import Raised
from cierre.engine.state.register import Register
from cierre.engine.state.snapshot import Day, MarketState, TimedSession
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules.calendar import DAY, Calendar, local
from cierre.rules.terms import Rules, SessionChange
from cierre_schemas import RateCurve, Session

#: No series is listed further ahead than this, so curves are kept no further.
HORIZON_DAYS = 1830
RATE_MIN = -0.1
RATE_MAX = 2
CURVE_DAYS_AHEAD_MAX = 10
CURVE_DAYS_KEPT = 14
SESSIONS_MAX = 2000


def fingerprint(value: object) -> bytes:
    return blake2b(msgspec.json.encode(value), digest_size=12).digest()


def _check_points(curve: RateCurve) -> None:
    points = sorted(set(curve.points))
    if len({days for days, _ in points}) < len(points):
        raise Rejection(RejectCode.INVALID_CURVE, "the curve gives two rates for one number of days")
    if wild := [rate for _, rate in points if not RATE_MIN <= rate <= RATE_MAX]:
        message = f"rates are fractions from {RATE_MIN} to {RATE_MAX}, such as 0.0785: {wild[0]}"
        raise Rejection(RejectCode.INVALID_CURVE, message)


def _points_kept(curve: RateCurve) -> list[tuple[int, Decimal]]:
    """The curve's points in order, up to the first that is past the horizon."""
    points = sorted(set(curve.points))
    return points[: 1 + sum(days < HORIZON_DAYS for days, _ in points)]


def first_day_reached(calendar: Calendar, session: Session, time: float) -> dt.date:
    """A closure reaches no day that had opened when it was sent, and other changes none that had closed."""
    date = local(time).date()
    timetable = calendar.timetable(date)
    return date + DAY if timetable and time > (timetable.open if session.closed else timetable.close) else date


class Market:
    def __init__(self, state: MarketState, rules: Rules) -> None:
        self.state = state
        self.rules = rules
        self.calendar = self._calendar(state.sessions)
        self.register = Register(state.accounts)
        self.classes_on: dict[str, list[str]] = {}
        for code, contract in rules.classes.items():
            self.classes_on.setdefault(contract.underlying, []).append(code)

    def _calendar(self, sessions: list[TimedSession]) -> Calendar:
        return Calendar(self.rules.hours, self.rules.sessions, sessions)

    def new_day(self, underlying: str, earliest: dt.date) -> Day:
        date, timetable = self.calendar.on_or_after(earliest)
        return Day(date, timetable, {code: self.rules.classes[code].on(date) for code in self.classes_on[underlying]})

    def raised_at(self, time: float) -> Raised:
        """The count of alerts and rejects for the first day whose final run is still to come. It is made if need be."""
        date, timetable = self.calendar.on_or_after(local(time).date())
        date = date if time < timetable.final else self.calendar.after(date)
        raised = self.state.raised
        if date not in raised:
            self.state.raised = raised = {day: raised[day] for day in sorted(raised)[-2:]} | {date: Raised()}
        return raised[date]

    def curve(self, date: dt.date, use: str) -> RateCurve | None:
        """The newest curve dated `date` or earlier. On one date, a curve for `use` beats a general one."""
        usable = [curve for curve in self.state.curves if curve.date <= date and curve.applies_to in (None, use)]
        return max(usable, key=lambda curve: (curve.date, curve.applies_to is not None), default=None)

    def check_curve(self, curve: RateCurve, time: float) -> None:
        """A repeat is noted all the same: it is newer than any correction stamped before it."""
        _check_points(curve)
        if (curve.date - local(time).date()).days > CURVE_DAYS_AHEAD_MAX:
            raise Rejection(RejectCode.INVALID_CURVE, f"a curve is dated {CURVE_DAYS_AHEAD_MAX} days ahead at most")
        family = self._family(curve)
        if known := family.get(curve.date):
            if known.ts > curve.ts:
                raise Rejection(RejectCode.SUPERSEDED, f"a newer curve for {curve.date} has been applied")
            if known.points == _points_kept(curve):
                self.state.curves[self.state.curves.index(known)] = msgspec.structs.replace(known, ts=curve.ts)
                raise Repeat
        revisable_until = self.calendar.on_or_after(curve.date + DAY).timetable.close
        if time > revisable_until and any(curve.date <= date for date in family):
            message = f"the curve of {curve.date} could change until the next session closed"
            raise Rejection(RejectCode.TOO_LATE, message)

    def keep_curve(self, curve: RateCurve, time: float) -> None:
        """Stores a curve that has been checked, and drops those of its kind that no day can need any more."""
        today = local(time).date()
        family = self._family(curve)
        family[curve.date] = msgspec.structs.replace(curve, points=_points_kept(curve))
        oldest = max((date for date in family if (today - date).days > CURVE_DAYS_KEPT), default=dt.date.min)
        others = [known for known in self.state.curves if known.applies_to != curve.applies_to]
        self.state.curves = others + [family[date] for date in sorted(family) if date >= oldest]

    def _family(self, curve: RateCurve) -> dict[dt.date, RateCurve]:
        """The known curves that apply to the same contracts as this one, by date."""
        return {known.date: known for known in self.state.curves if known.applies_to == curve.applies_to}

    def planned(self, session: Session, time: float) -> list[TimedSession]:
        """The sessions as they would be with this one. Its own time decides, so that every shard has one calendar."""
        if fingerprint(session) in self.state.session_fingerprints:
            raise Repeat
        try:
            change = SessionChange(session.date, session.until, session.open, session.close, session.closed)
        except ValueError as error:
            raise Rejection(RejectCode.INVALID_SESSION, str(error)) from None
        first = first_day_reached(self.calendar, session, time)
        if change.last < first:
            raise Rejection(
                RejectCode.TOO_LATE,
                f"{change.last} has closed or begun; a session under way is ended by moving its `close`",
            )
        change = msgspec.structs.replace(change, date=max(change.date, first))
        sessions = [known for known in self.state.sessions if (first - known.change.last).days < 400]
        insort(sessions, TimedSession(time, change), key=attrgetter("time"))  # The newer wins, whichever came first.
        if len(sessions) > SESSIONS_MAX:
            raise Rejection(RejectCode.LIMIT_EXCEEDED, f"at most {SESSIONS_MAX} session changes are kept")
        try:
            self._calendar(sessions).check_hours(change)
        except ValueError as error:
            raise Rejection(RejectCode.INVALID_SESSION, str(error)) from None
        return sessions

    def adopt(self, session: Session, time: float) -> None:
        sessions = self.planned(session, time)
        self.state.sessions = sessions
        self.state.session_fingerprints = [*self.state.session_fingerprints, fingerprint(session)][-SESSIONS_MAX:]
        self.calendar = self._calendar(sessions)
