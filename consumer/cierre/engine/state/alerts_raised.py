"""A count of one day's alerts and rejects, and of which of them have been put right. No output depends on it."""

import datetime as dt

from msgspec import Struct

from cierre.codes import RejectCode

#: Past this many rejects of one code, putting some right no longer clears the code.
SUBJECTS_MAX = 10_000
#: The subject of what cannot be put right.
LASTING = "*"


class Tally(Struct):
    count: int = 0
    #: The message of the latest.
    message: str = ""
    #: What those that still stand are about.
    subjects: set[str] = set()

    def add(self, message: str, subject: str | None) -> None:
        """With no `subject`, it needs nobody."""
        self.count += 1
        self.message = message
        if subject is not None:
            self.subjects.add(subject if len(self.subjects) < SUBJECTS_MAX else LASTING)


class Raised(Struct, omit_defaults=True):
    """One day's alerts and rejects, by code."""

    alerts: dict[str, Tally] = {}
    rejects: dict[str, Tally] = {}
    #: The days, already final, of which positions, notices or money were published.
    restated: set[dt.date] = set()
    #: The members whose they were.
    restated_for: set[str] = set()

    def alert(self, code: str, message: str, subject: str) -> None:
        self.alerts.setdefault(code, Tally()).add(message, subject)

    def reject(self, code: RejectCode, message: str, subject: str | None) -> None:
        self.rejects.setdefault(code.value, Tally()).add(message, subject)
