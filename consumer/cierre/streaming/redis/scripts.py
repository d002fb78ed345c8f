"""What the scripts that write to Redis share."""

import re

import structlog
from redis import exceptions

KEY_LIFE_SECONDS = 7 * 86_400
#: Ends a script that has set `channel` and `name`. A user who may not publish still writes the keys.
TELL = """
if channel ~= '' and type(redis.pcall('PUBLISH', channel, name)) == 'table' then return 2 end
return 1
"""

logger = structlog.get_logger()


def is_forbidden(error: exceptions.ResponseError) -> bool:
    """Whether Redis denied a command. Within a script, that has no code, and its words differ between versions."""
    return isinstance(error, exceptions.NoPermissionError) or bool(
        re.search("ACL failure|executing the script", str(error))
    )


class Teller:
    """The channel on which scripts tell of changes. It is empty once Redis has refused that."""

    def __init__(self, channel: str = "") -> None:
        self.channel = channel

    def heard(self, answer: int) -> bool:
        """Takes a script's answer, and returns whether it wrote all that it should."""
        if answer == 2 and self.channel:
            logger.warning("redis_changes_forbidden", channel=self.channel, effect="no change is announced")
            self.channel = ""
        return bool(answer)
