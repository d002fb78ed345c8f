"""What every check yields."""

from typing import NamedTuple


class Fault(NamedTuple):
    what: str
    share: str
    #: As the subscriber follows it. None if the fault is not of one series.
    series: object
    detail: object

    def __repr__(self):
        return f"{self.what}: {self.share} {self.series.listing['symbol'] if self.series else ''} {self.detail}"
