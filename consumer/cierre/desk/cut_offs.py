"""The calendar of a running deployment, and the cut-off that an instruction has to meet in it."""

from typing import NamedTuple

from cierre.desk.deployment import Deployment
from cierre.intake.routing import Router
from cierre.rules.calendar import Calendar, local
from cierre.rules.symbols import tidy
from cierre.rules.terms import Rules
from cierre_schemas import ExerciseInstruction


class CutOff(NamedTuple):
    at: float
    #: The final run at which the series expires, or None for the cut-off of an early exercise.
    expires_at: float | None


def calendar_of(deployment: Deployment, rules: Rules) -> Calendar:
    announced = max((index.sessions for index in deployment.indexes.values()), key=len, default=[])
    return Calendar(rules.hours, rules.sessions, announced)


def cut_off_of(instruction: ExerciseInstruction, deployment: Deployment, rules: Rules) -> CutOff:
    """Options terms VI.1 and VI.2. A cancellation is taken to be of an exercise, whose cut-off comes first."""
    calendar = calendar_of(deployment, rules)
    date, timetable = calendar.on_or_after(local(instruction.ts.timestamp()).date())
    listed = deployment.series(Router(rules).key(instruction) or "")
    series = next((each for each in listed if each.symbol == tidy(instruction.symbol)), None)
    # A series that was listed on that day, and is no longer, has expired on it.
    if series and series.first_day <= date < series.expiry:
        if instruction.action != "do_not_exercise" and series.style == "american":
            return CutOff(timetable.early_exercise, None)
        timetable = calendar.on_or_after(series.expiry).timetable
    return CutOff(timetable.expiry_instructions, timetable.final)
