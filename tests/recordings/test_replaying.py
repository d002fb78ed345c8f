import datetime as dt
from pathlib import Path

import pytest

from cierre import CierreError, replay
from tests.desk.test_questions import quiet_days
from tests.rigs import feed


def test_replay_takes_dates_text_and_lists_of_paths(tmp_path):
    paths = [feed.write(tmp_path / f"{n}.jsonl", quiet_days(3)[n::2]) for n in range(2)]
    expected = replay(*paths, until=feed.at("07-08 23:59:59.999999"))
    assert {output.date.day for output in expected if hasattr(output, "price")} == {7, 8}
    for until in (dt.date(2025, 7, 8), "2025-07-08", "2025-07-08T17:00", "2025-07-08T23:00Z"):
        assert replay(paths, until=until) == expected
    assert replay(Path(tmp_path).glob("*.jsonl"), until="2025-07-08") == expected and replay([]) == []
    assert len(replay(tuple(map(str, paths)), until="2025-07-08T16:59")) == len(expected) - 4
    with pytest.raises(CierreError, match="takes a date"):
        replay(paths, until="yesterday")
