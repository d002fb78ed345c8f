"""What a feed sends in place of a record that it could not read, or did not get.

It is an input so that its reject comes out as any other does: once, counted by `cierre status`, and again on replay.
A restore is given one in place of an unread record that came before its time or on the wrong topic.
"""

import datetime as dt
from typing import Annotated, Literal

from msgspec import Meta, Struct

from cierre.codes import RejectCode

MESSAGE_LETTERS_MAX = 500
FAULT_TYPE = "feed_fault"
ARRIVAL_FAULTS: dict[RejectCode, Literal["future_time", "wrong_topic"]] = {
    RejectCode.FUTURE_TIME: "future_time",
    RejectCode.WRONG_TOPIC: "wrong_topic",
}


class FeedFault(Struct, tag_field="type", tag=FAULT_TYPE, frozen=True, omit_defaults=True):
    code: Literal["feed_record", "feed_gap", "future_time", "wrong_topic"]
    message: Annotated[str, Meta(max_length=MESSAGE_LETTERS_MAX)]
    #: Where the feed read it.
    source: str
    #: The source's own time, if it gave one. A fault moves no clock.
    ts: Annotated[dt.datetime, Meta(tz=True)] | None = None
    #: The start of the record; and the same in base64, if it was not UTF-8.
    record: str | None = None
    record_base64: str | None = None

    @property
    def reject_code(self) -> RejectCode:
        return RejectCode[self.code.upper()]
