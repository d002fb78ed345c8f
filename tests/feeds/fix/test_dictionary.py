"""The tables of codes, against QuickFIX/J's dictionaries of FIX 4.2 to FIX Latest."""

import shutil
import zipfile
from xml.etree import ElementTree

import pytest

from cierre.dev_servers.kafka_server import resolve_jars
from cierre.feeds.fix.codes import TABLES
from tests.rigs.sizes import unavailable

POM = b"""<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>cierre</groupId><artifactId>fix-dictionaries</artifactId><version>1</version>
  <dependencies><dependency>
    <groupId>org.quickfixj</groupId><artifactId>quickfixj-messages-all</artifactId><version>3.0.0</version>
    <exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion></exclusions>
  </dependency></dependencies>
</project>
"""
VERSIONS = ("42", "43", "44", "50", "50SP1", "50SP2", "Latest")


@pytest.fixture(scope="module")
def defined():
    """By tag, the name of each value."""
    if not shutil.which("mvn"):
        unavailable("QuickFIX/J's dictionaries are fetched with Maven, which is not installed.")
    names = {}
    with zipfile.ZipFile(next(resolve_jars(POM).glob("*.jar"))) as jar:
        for version in VERSIONS:
            for field in ElementTree.fromstring(jar.read(f"FIX{version}.xml")).iterfind("fields/field"):
                names.setdefault(field.get("number"), {}).update(
                    {each.get("enum"): each.get("description") for each in field}
                )
    return names


@pytest.mark.parametrize(
    "tag", ["20", "150", "276", "277", "487", "574", "828", "855", "856", "939", "1024", "1070", "1430"]
)
def test_a_table_has_every_defined_value_and_no_other(defined, tag):
    assert TABLES[tag].keys() == defined[tag].keys()


@pytest.mark.parametrize(
    ("tag", "words", "meanings"),
    [
        ("277", ["CANCEL"], {"cancel", "cancel_last", "cancel_first"}),
        (
            "277",
            ["_ETH", "SEQUENCE", "CLOSING", "IMBALANCE"],
            {"block", "skip", "cancel", "cancel_last", "cancel_first"},
        ),
        ("828", ["BLOCK", "EXCHANGE_", "TRANSFER", "AVERAGE", "SPECIAL"], {"block"}),
        ("276", ["HALT", "CLOSED", "NON_FIRM", "INACTIVE", "SUSPENDED"], {"skip"}),
        ("856", ["ALLEGED", "DISPUTE"], {"skip", "pending", "disputed"}),
        ("939", ["PENDING", "DISPUTED", "REJECTED"], {"skip", "pending", "disputed"}),
    ],
)
def test_a_value_means_what_its_name_says(defined, tag, words, meanings):
    named = [value for value, name in defined[tag].items() if any(word in name for word in words)]
    assert {TABLES[tag][value] for value in named} == meanings
