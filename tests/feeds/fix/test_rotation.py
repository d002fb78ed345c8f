import gzip
import os
import shutil

import pytest

from cierre.feeds.fix.messages import whole_length
from cierre.feeds.tailing import tail


def drained(log):
    chunks = list(iter(log.read, None))
    assert not any(chunk.lost for chunk in chunks)
    return b"".join(chunk.data for chunk in chunks)


def compress(path, to):
    to.with_name(to.name + ".gz").write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("rotate", [shutil.move, shutil.copy, compress])
def test_two_rotations_between_reads_lose_no_line(tmp_path, rotate, restarts):
    (tmp_path / "fix.log.3").write_bytes(b"before the first start\n")
    (path := tmp_path / "fix.log").write_bytes(b"one\ntw")
    log = tail(str(path), whole_length, None)
    assert drained(log) == b"one\n"
    with path.open("ab") as file:
        file.write(b"o\n")
    for number, text in ((2, b"three, longer than the last\n"), (1, b"four\n")):
        rotate(path, tmp_path / f"fix.log.{number}")
        path.write_bytes(text)
    log = tail(str(path), whole_length, log.place) if restarts else log
    assert drained(log) == b"two\nthree, longer than the last\nfour\n"


def test_a_pipe_is_read_to_its_end(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    log = tail(str(path), whole_length, None)
    assert log.read() is None
    path.write_bytes(b"one\ntwo")
    assert (drained(log), log.ended) == (b"one\ntwo", True)
