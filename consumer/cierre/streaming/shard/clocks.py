"""Checks the wall clock, which passes deadlines, against the monotonic clock and against the brokers' time.

Each clock is kept as its offset from the monotonic one, which never jumps.
"""

import math
from collections.abc import Callable

from cierre.streaming.log import JOURNAL, MARKER_SECONDS, Log, LogError, Partition

TOLERANCE_SECONDS = 5.0
#: A wall clock that has jumped is believed again once it has run steadily for this long, if the brokers agree.
SETTLE_SECONDS = 120
#: How often the brokers' time is read: as a rule, and while there is doubt.
READ_SECONDS = 600
REREAD_SECONDS = 5
#: A reading that took longer than this is used, and soon made again.
PRECISE_SECONDS = 2


class Steadiness:
    """Notices jumps. A worker's shards share one, so that a shard that starts during a jump knows of it."""

    def __init__(self) -> None:
        self._believed: float | None = None
        #: The offset that the wall has jumped to, and when.
        self._jump: tuple[float, float] | None = None

    def jump(self, offset: float, monotonic: float, tolerance: float) -> float:
        """How far the wall is ahead of where it is believed to be, or 0."""
        if self._believed is not None and abs(offset - self._believed) > tolerance:
            if self._jump is None or abs(offset - self._jump[0]) > tolerance:
                self._jump = offset, monotonic
            if monotonic - self._jump[1] < SETTLE_SECONDS:
                return offset - self._believed
        self._believed = offset
        self._jump = None
        return 0.0


class CheckedClock:
    """One shard's view of the time."""

    def __init__(
        self, wall: Callable[[], float], monotonic: Callable[[], float], tolerance: float, steadiness: Steadiness
    ) -> None:
        self._wall = wall
        self._monotonic = monotonic
        self._tolerance = tolerance
        self._steadiness = steadiness
        #: The least and the most that the brokers' offset can be, and when it was read.
        self._brokers = -math.inf, math.inf
        self._read_at = -math.inf
        self._trusted: float | None = None
        #: Why deadlines are held, as of the last call of `now`.
        self.problem: str | None = None

    def now(self) -> float:
        """The time up to which deadlines may pass. It stands still while the clocks disagree."""
        wall = self._wall()
        monotonic = self._monotonic()
        offset = wall - monotonic
        least, most = self._brokers
        ahead = offset - min(max(offset, least), most)
        jump = self._steadiness.jump(offset, monotonic, self._tolerance)
        if abs(ahead) > self._tolerance:
            self.problem = f"this machine's clock is {abs(ahead):.0f} s {'ahead of' if ahead > 0 else 'behind'} Kafka's"
        elif jump:
            self.problem = f"this machine's clock has jumped {abs(jump):.0f} s {'ahead' if jump > 0 else 'back'}"
        else:
            self.problem = None
        if not self.problem:  # A clock that is only a little fast still waits for Kafka's.
            self._trusted = wall - min(max(0.0, ahead), TOLERANCE_SECONDS)
        elif self._trusted is None:
            self._trusted = wall - max(0.0, ahead, jump)
        return self._trusted

    def latest(self) -> float:
        """The latest that it may be. A slow clock must not make punctual records look dated in the future."""
        return max(self._wall(), self._monotonic() + self._brokers[0] - self._tolerance)

    def is_due(self) -> bool:
        """Whether the brokers' time should be read."""
        least, most = self._brokers
        is_in_doubt = self.problem or PRECISE_SECONDS < most - least < math.inf
        return self._monotonic() - self._read_at > (REREAD_SECONDS if is_in_doubt else READ_SECONDS)

    async def read_brokers(self, log: Log, shard: int, began: float) -> None:
        """Reads the time on the marker of the shard's last commit, which `began` then on the monotonic clock."""
        partition = Partition(JOURNAL, shard)
        position = (await log.ends([partition]))[partition] - 1
        found = (await log.fetch({partition: position}, MARKER_SECONDS))[partition]
        if found.next - 1 in found.offsets:  # The entry has come without its marker.
            position = found.next
            found = (await log.fetch({partition: position}, MARKER_SECONDS))[partition]
        if found.next == position:
            raise LogError(f"The last commit of shard {shard} has not ended")
        self._read_at = self._monotonic()
        if found.marked_at:
            self._brokers = found.marked_at - self._read_at, found.marked_at - began
