"""A market of 30 shares at 16:00 on its third day, with one close withheld and something of every kind to show."""

import datetime as dt
import json

from benchmarks import market
from cierre_schemas import encode
from tests.rigs import feed

YESTERDAY, TODAY, SEPTEMBER = "2025-07-08", "2025-07-09", "2025-09-19"
WITHHELD = "WALMEX *"
HOSTILE = "<img src=x onerror=document.title='run'>"
ACCOUNT, REJECTED_ACCOUNT = "account-1001", "secret-77"
#: What the generator lists, and the four that are stated below.
SERIES = 5896 + 4


def records():
    added = [
        feed.series("07-08 08:00", "call", SEPTEMBER, "16.50", style="european"),
        feed.series("07-08 08:00", "put", SEPTEMBER, "16.50", style="european"),
        feed.series("07-08 08:00", "call", SEPTEMBER, "16.50", size="104", symbol="AX 1650I-1"),
        feed.series("07-08 08:00", "put", SEPTEMBER, "1240.00", "PE&OLES *", size="102.5862", symbol="PE 12400U-1"),
        feed.position("07-08 07:15", ACCOUNT, "AX 1400I", 30),
        feed.position("07-08 07:15", "account-2001", "AX 1400I", -30),
        feed.instruct("07-08 12:00", ACCOUNT, "AX 1400I", quantity=30),
        feed.trade("07-09 14:58", "PENO MR26", "1234.56", 12_345),
        feed.trade("07-09 14:58", "AXL MR26", "17.40", 7),
        feed.quote("07-09 14:59", "AXL JN26", "17.41", 30, "17.49", 10),
        feed.official("07-09", "AXL MR26", "17.45", when="07-09 15:30"),
        feed.official("07-09", "AXL JN26", "17.47", when="07-09 15:30"),
        feed.official("07-09", "AX 1650I", "0.50", when="07-09 15:30"),
        feed.official("07-09", "AX 9900I", "0.01", when="07-09 15:30"),
        feed.official("07-09", "PE 12400I", "1234.56", when="07-09 15:30"),
        feed.official("07-09", "PE 12400U", "1234.56", when="07-09 15:30"),
        feed.position("07-09 15:35", REJECTED_ACCOUNT, HOSTILE, 1),
        *(feed.trade("07-09 13:00", f"{code} SP25", "16.605") for code in ("AXL", "AXL", "BIM")),
        feed.message("price_challenge", "07-09 15:40", symbol="CXC SP25", date=TODAY, reason="Too high"),
        feed.message("price_challenge", "07-09 15:41", symbol="CXC DC25", date=TODAY, reason="Too low"),
        feed.clock("07-09 16:00"),
    ]
    generated = [json.loads(encode(record)) for record in market.records(3, WITHHELD)]
    return feed.in_time_order(generated + added)


def closes(date):
    """As generated, the withheld one included."""
    day = dt.date.fromisoformat(date)
    sent = (record for record in market.records(3) if record.__struct_config__.tag == "close_price")
    return {record.underlying: record.price for record in sent if record.date == day}
