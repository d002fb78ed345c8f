import datetime as dt
from decimal import Decimal

import pytest

from cierre import CierreError, load_config

CONFIG = '# Peñoles\r\n[classes.peno]\r\nunderlying = "pe&oles *"\r\nkind = "future"\r\ntick = 0.05\r\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_configuration_reads_the_same_however_it_was_saved(encoding, tmp_path):
    (tmp_path / "c.toml").write_bytes(CONFIG.encode(encoding))
    contract = load_config(tmp_path / "c.toml").rules.classes["PENO"]
    assert (contract.underlying, contract.on(dt.date(2025, 1, 1)).tick) == ("PE&OLES *", Decimal("0.05"))


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("[classes", "line 1|end of document"),
        ("version = 2", "reads version 1"),
        ("[classes.AXL]\ntik = 1", "class AXL.*`tik`. Did you mean `tick`. `cierre example-config`"),
        ("zzz = 1", "keys there are aliases, assignment_secret, classes,"),
        ('[hours]\nCLOSE = "14:00"', "Did you mean `close`"),
        ("[[sessions]]\nzzz = 1", "keys there are close, closed, date, open, until\\."),
        ("[defaults]\nstrike_table = [{ zzz = 1 }]", "keys there are interval, up_to\\."),
        ("[[classes.AX.change]]\nsize = 10", "Did you mean `changes`"),
        ('[classes.AX]\nkind = "swap"', "one of 'future', 'option'"),
        ("[classes.AXL]\ntick = 0", "`tick` must be"),
        ("[classes.AXL]\ntick = nan", "`tick` must be"),
        ('[classes.NEW]\nkind = "future"', "class NEW.*`underlying`"),
        ('[classes.NEW]\nkind = "future"\nunderlying = "amx l"', "both futures on AMX B"),
        ("[[classes.AX.changes]]\nsize = 10", "`from`"),
        ('[hours]\nclose = "7pm"', "hours.close"),
        ('[[sessions]]\ndate = 2025-06-03\nclose = "07:00"', "before it opens"),
        ('[defaults]\nstrike_table = [{ up_to = "5", interval = "1" }]', "last band"),
    ],
)
def test_a_bad_configuration_names_its_fault(text, says, tmp_path):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(CierreError, match=says):
        load_config(tmp_path / "c.toml")
