import pytest

from cierre import CierreError
from tests.feeds.fix.building import delete, entry, fix, increment, message, new, snapshot


def test_a_fix_log_of_snapshots_and_increments(imported):
    def book(offered):
        bids = entry("bid", "16.1", 5), entry("bid", "16", 7)
        last = entry("trade", "16.2", 1, MDEntryTime="19:00:00")
        return snapshot(*bids, entry("offer", "16.3", offered), last, Symbol="X")

    bodies = [
        book(offered=9),
        book(offered=8),
        increment(delete("bid", Symbol="X", MDEntryPositionNo=1), new("trade", "16.1", 5, MDEntryID="t7")),
        increment(new("offer", "16.3", 2, Symbol="X", MDEntryID="o1"), new("offer", "1", 1, Symbol="OTHER")),
        increment(delete(Symbol="X", MDEntryID="o1"), delete("trade", MDEntryID="t7")),
        message("heartbeat"),
    ]
    lines = (
        fix(serial, body, SenderCompID=None, SendingTime=f"20250603-20:00:0{serial}")
        for serial, body in enumerate(bodies)
    )
    log = ["in: " + line.rstrip().replace("|", "\x01") for line in lines]
    found = imported("fix", "\n".join(log + log[2:3]), symbols=["X=AXL SP25"])
    assert [tuple(value for name, value in each.items() if name not in ("ts", "symbol")) for each in found] == [
        ("trade", "0.4", "16.20", 1),
        ("quote", "16.10", 5, "16.30", 9),
        ("quote", "16.10", 5, "16.30", 8),
        ("trade", "t7", "16.10", 5),
        ("quote", "16.00", 7, "16.30", 8),
        ("quote", "16.00", 7, "16.30", 10),
        ("trade_cancel", "t7"),
        ("quote", "16.00", 7, "16.30", 8),
    ]
    with pytest.raises(CierreError, match=r"line 2.*cut short"):
        imported("fix", log[0] + "\n" + log[1][:-30])
