import pytest

from cierre import CierreError


def test_a_fix_log_of_snapshots_and_increments(imported):
    bodies = [
        "W|55=X|268=4|269=0|270=16.1|271=5|269=0|270=16|271=7|269=1|270=16.3|271=9|269=2|270=16.2|271=1|273=19:00:00",
        "W|55=X|268=4|269=0|270=16.1|271=5|269=0|270=16|271=7|269=1|270=16.3|271=8|269=2|270=16.2|271=1|273=19:00:00",
        "X|268=2|279=2|269=0|55=X|290=1|279=0|269=2|278=t7|270=16.1|271=5",
        "X|268=2|279=0|269=1|55=X|278=o1|270=16.3|271=2|279=0|269=1|55=OTHER|270=1|271=1",
        "X|268=2|279=2|55=X|278=o1|279=2|269=2|278=t7",
        "0",
    ]
    log = [
        f"in: 8=FIX.4.4|9=1|34={serial}|52=20250603-20:00:0{serial}|35={body}|10=000|".replace("|", "\x01")
        for serial, body in enumerate(bodies)
    ]
    found = imported("fix", "\n".join(log + log[2:3]), symbols=["X=AXL SP25"])
    assert [tuple(value for name, value in message.items() if name not in ("ts", "symbol")) for message in found] == [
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
