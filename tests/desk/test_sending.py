"""Doubts and verdicts, through `cierre send` and `cierre publish --wait` on a running deployment."""

import json
import os
import pty
import subprocess

from tests.commands.test_send import CLOSE, SP
from tests.rigs import feed
from tests.rigs.feed import CIERRE, cierre


def on_a_terminal(arguments, answer):
    ours, theirs = pty.openpty()
    os.write(ours, answer)
    try:
        return subprocess.run([*CIERRE, *arguments], stdin=theirs, capture_output=True, text=True, timeout=120)
    finally:
        os.close(ours)
        os.close(theirs)


def test_each_message_gets_its_verdict(deployment, tmp_path):
    def send(*arguments, at, code=0):
        done = cierre("send", *arguments, "--at", f"2025-06-04T{at}", *deployment.flags, code=code)
        return (done.stdout + done.stderr).decode()

    (config := tmp_path / "c.toml").write_text('classes.CXC = { underlying = "CEMEX CPO", kind = "future" }')
    deployment.create(3)
    deployment.publish([feed.close("06-03", "16.00"), feed.curve("06-04", [1, "0"])], "--no-end-day")
    # With no worker, no rules are known either, so this goes to the wrong partition. It is applied all the same.
    cemex = ["close-price", "--underlying", "CEMEX CPO", "--date", "2025-06-04", "--price", "13"]
    assert "No verdict in 1 s" in send(*cemex, "--timeout", "1", at="15:02", code=2)
    deployment.worker("--config", config).ready()
    assert "Applied" in send("clock", at="15:03")
    repeated = send(*cemex, at="15:02")
    assert "A repeat" in repeated
    printed = json.loads(repeated.partition("Sending ")[2])
    assert (printed["ts"], printed["underlying"], printed["price"]) == ("2025-06-04T15:02:00-06:00", "CEMEX CPO", "13")

    typo = ["send", *CLOSE, "--price", "161", "--at", "2025-06-04T15:20", *deployment.flags]
    declined = on_a_terminal(typo, b"n\n")
    assert (
        declined.returncode == 2
        and "161 is more than 20% from the close of AMX B before 2025-06-04, 16.00" in declined.stderr
    )
    assert not deployment.outputs.of("settlement_price", symbol=SP, date="06-04")
    confirmed = on_a_terminal(typo, b"y\n")
    assert confirmed.returncode == 0 and "unusual_move" in confirmed.stdout and "161.00" in confirmed.stdout
    today = on_a_terminal(["send", "clock", *deployment.flags], b"\n")
    assert today.returncode == 2 and "settles every day between" in today.stderr

    (closes := tmp_path / "closes.csv").write_text("date,underlying,close\n2025-06-04,AMX B,16.10\n")
    publish = ["publish", "-", "--no-end-day", "--wait", *deployment.flags]
    lost = cierre(*publish, input=cierre("import", "closes", closes).stdout, code=1).stdout.decode()
    assert "Rejected (superseded)" in lost and "--at now" in lost
    cierre(*publish, input=cierre("import", "closes", closes, "--at", "2025-06-04T15:21").stdout)

    override = ["price-override", "--symbol", SP, "--date", "2025-06-04", "--reason", "--at once", "--price"]
    assert send(*override, "16.205", at="15:30", code=1).startswith("Rejected (off_tick)")
    assert "16.20  override     preliminary, revision 2" in send(*override, "16.20", at="15:31")
    assert "no such trade" in send("trade-cancel", "--symbol", SP, "--trade-id", "9", at="15:32", code=2)
    assert "invalid_curve" in send("rate-curve", "--date", "2025-06-04", "--points", "28=7.5", at="15:33", code=1)
    assert [price for price, *_ in deployment.outputs.history(SP, "06-04")] == ["161.00", "16.10", "16.20"]
