"""Kafka's error codes, sorted into those that will pass and those that will not."""

from aiokafka import errors

from cierre.streaming.log import LogError

UNKNOWN_SERVER_ERROR = -1
OFFSET_OUT_OF_RANGE = 1
UNKNOWN_TOPIC = 3
NOT_LEADER = 6
FENCED_LEADER_EPOCH = 74
UNKNOWN_LEADER_EPOCH = 75
_NAMES = {code: str(error.__name__) for code, error in errors.kafka_errors.items()} | {
    UNKNOWN_SERVER_ERROR: "UnknownServerError",
    FENCED_LEADER_EPOCH: "FencedLeaderEpoch",
    UNKNOWN_LEADER_EPOCH: "UnknownLeaderEpoch",
    78: "OffsetNotAvailable",
    87: "InvalidRecord",
    89: "ThrottlingQuotaExceeded",
    90: "ProducerFenced",
}
#: The codes that will pass, beyond those that aiokafka calls retriable: a broker or replica not available, a network
#: fault, a transaction that is still being ended, and some of the above.
_PASSING = {8, 9, 13, 51, FENCED_LEADER_EPOCH, UNKNOWN_LEADER_EPOCH, 78, 89}
#: What to do about some refusals.
_ADVICE = {
    29: ". Give this user Read and Write on the topic",
    30: ". Give this user Read on the group",
    32: ". This machine's clock is too far from the broker's: set the wrong one right",
    53: ". Give this user Write on the transactional ids that start with the group's name",
}


def error_name(code: int) -> str:
    return _NAMES.get(code, f"error {code}")


def will_pass(code: int) -> bool:
    return code in _PASSING or bool(errors.for_code(code).retriable)


class Retry(Exception):
    """This attempt failed, and the next may not."""


class Refused(LogError):
    """Kafka said no, and would say it again."""

    def __init__(self, code: int, subject: str) -> None:
        super().__init__(f"Kafka refused {subject}: {error_name(code)}{_ADVICE.get(code, '')}")
        self.code = code


class TooOld(LogError):
    """The broker does not know the request."""


def check(code: int, subject: str) -> None:
    if code:
        raise Retry(f"{subject}: {error_name(code)}") if will_pass(code) else Refused(code, subject)


def check_read(code: int, subject: str) -> None:
    """A read can always be repeated. A broker that has no name for a failure, as of remote storage, may recover."""
    if code == UNKNOWN_SERVER_ERROR:
        raise Retry(f"{subject}: {error_name(code)}")
    check(code, subject)
