"""Finds the messages in a log's lines, and splits them into tags."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from typing import TypeAlias

from msgspec import Struct

from cierre.errors import CierreError
from cierre.feeds.fix import tags
from cierre.text import shown

Fields: TypeAlias = dict[str, str]

_DELIMITER = r"(\x01|\^A|<SOH>|\\x01|\\u0001|\\001|[|;,\t\u2401])"
_START = re.compile(r"8=FIXT?\.(?:[0-9]\.[0-9](?:SP[0-9])?|Latest)" + _DELIMITER)
#: Archives such as CME's leave tag 8 out.
_BARE_TYPE = re.compile(r"(?<![0-9])35=\w{1,2}" + _DELIMITER + r"(?=[0-9]+=)")
_TAG = re.compile(r"(?<![0-9])[0-9]+=")
_FRAGMENT = re.compile(r"8=FIX|[\x01|](?:270|31)=.*[\x01|]10=[0-9]{3}")
_END = re.compile(rb"(\x01|\^A|<SOH>|\|)10=[0-9]{3}\1")
_SECRET = re.compile(r"(?:(?<![0-9])|(?<=\\x01)|(?<=\\001)|(?<=\\u0001))(?:554|925|96|91|1402|1404)=")
_DIRECTION = re.compile(
    r"(?<![a-z])(?:(out|outgoing|outbound|sent|send|sending|toapp|toadmin)"
    r"|in|incoming|inbound|received?|receiving|recv|fromapp|fromadmin)(?![a-z])",
    re.IGNORECASE,
)
#: As QuickFIX writes it: FIX.4.4:SENDER/SUB->TARGET/SUB.
_SESSION_ID = re.compile(r"FIXT?\.[\w.]+:[\w./-]+->[\w./-]+")
#: An engine's log of events quotes a damaged message, and then asks for it again.
_REFUSED = re.compile(
    r"invalid message|garbled|expected (?:checksum|bodylength)|checksum (?:mismatch|error)", re.IGNORECASE
)
_GROUP_STARTS = {tags.SNAPSHOT: tags.ENTRY_TYPE, tags.INCREMENT: tags.ACTION, tags.TRADE_REPORT: tags.SIDE, "y": "55"}
_ONCE_IN_AN_ENTRY = frozenset((tags.ENTRY_TYPE, tags.ACTION, tags.PRICE, tags.SIZE))
#: PartyRole: customer account, position account.
_ACCOUNT_ROLES = ("24", "38")
LINE_BYTES_MAX = 4 << 20


class Message(Struct, array_like=True):
    line: int
    #: As it may be quoted: up to its first password.
    text: str
    header: Fields
    body: Fields
    #: Its repeating group: market data entries, a trade report's sides, or a list's instruments.
    entries: list[Fields]
    #: The log says that the user's own engine sent it.
    outgoing: bool = False
    #: Why it cannot be trusted.
    flaw: str | None = None
    #: It may be no message at all, but a piece of one that an application chose to log.
    fragment: bool = False

    @property
    def type(self) -> str:
        return self.header.get(tags.TYPE, "")


def whole_length(data: bytes) -> int:
    """How much of a log that is still being written can be read: whole lines, and whole messages after them."""
    end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
    for found in _END.finditer(data, end):
        end = found.end()
    if not end and len(data) > LINE_BYTES_MAX:
        return start if (start := data.rfind(b"8=FIX")) > 0 else len(data)
    return end


def check_encoding(encoding: str | None) -> None:
    try:
        b"8".decode(encoding or "utf-8", "replace")
    except (LookupError, ValueError):
        raise CierreError(f"{encoding!r} is not an encoding. Try utf-8, cp1252 or cp950.") from None


def is_wide(encoding: str | None) -> bool:
    return encoding is not None and codecs.lookup(encoding).name.startswith(("utf-16", "utf-32"))


def _decoded(line: bytes, encoding: str | None) -> str:
    """One line as text, so that a binary field spoils no other line. `values.name` refuses a damaged name."""
    try:
        text = line.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = line.decode(encoding or "cp1252", "replace")
    return unicodedata.normalize("NFC", text)


def _quotable(text: str) -> str:
    """The text up to its first password. A password may hold any delimiter, so nothing after it is safe."""
    if ("554=" in text or "96=" in text or "925=" in text or "91=" in text or "140" in text) and (
        secret := _SECRET.search(text)
    ):
        return text[: secret.end()] + "..."
    return text


def _fields(text: str, delimiter: str) -> Iterator[tuple[str, str]]:
    pieces = iter(text.split(delimiter))
    for piece in pieces:
        tag, _, value = piece.strip().partition("=")
        if tag in tags.KEPT:
            if value or tag == tags.CHECKSUM:
                yield tag, value
        elif tag in tags.LENGTHS and value.isdecimal() and len(value) < 9:
            left = int(value) - len(next(pieces, "").partition("=")[2].encode())
            # A masked or re-encoded field is shorter than its length says, and must not swallow the next.
            while left > 0 and (more := next(pieces, None)) is not None:
                left -= len(more.encode()) + 1
                tag, _, value = more.partition("=")
                if tag == tags.CHECKSUM or (left < 0 and tag in tags.KEPT):
                    yield tag, value


def _sections(text: str, delimiter: str) -> tuple[Fields, Fields, list[Fields], str | None]:
    """A message's header, its body, the entries of its repeating group, and any flaw in their order."""
    header: Fields = {}
    body: Fields = {}
    entries: list[Fields] = []
    part = body
    start = ""
    previous = ""
    party = ""
    is_report = False
    flaw: str | None = None
    for tag, value in _fields(text, delimiter):
        if tag in tags.OF_A_SESSION:
            header.setdefault(tag, value)
            continue
        if tag in tags.HEADER:
            if header.setdefault(tag, value) != value:
                flaw = f"tag {tag} comes twice, as if two messages had run together"
            if tag == tags.TYPE:
                start = _GROUP_STARTS.get(value, "")
                is_report = value == tags.TRADE_REPORT
            continue
        if tag == tags.CHECKSUM:
            break
        if previous == tags.ENTRIES and start and tag in (tags.ENTRY_TYPE, tags.ACTION):
            start = tag
        previous = tag
        if tag == start:
            entries.append(part := {})
        if tag == tags.PARTY:
            party = value
        elif tag == tags.PARTY_ROLE:
            if value in _ACCOUNT_ROLES and party:
                part.setdefault(tags.PARTY, party)
        elif tag in tags.LISTED and tag in part:
            part[tag] += "\n" + value
        elif is_report and tag not in tags.OF_A_SIDE:
            body.setdefault(tag, value)
        elif tag in _ONCE_IN_AN_ENTRY and (tag in part or part is body):
            flaw = f"tag {tag} is out of place: each entry must start with tag {start}"
        else:
            part[tag] = value
    else:
        flaw = "the message is cut short, with no checksum"
    return header, body, entries, flaw


def _miscount(body: Fields, entries: list[Fields]) -> str | None:
    count = body.get(tags.ENTRIES)
    if count and count.lstrip("0") != str(len(entries)).lstrip("0"):
        return f"tag 268 promises {shown(count)} entries, and there are {len(entries)}"
    return None


def _is_outgoing(prefix: str, header: Fields) -> bool:
    """Whether the last word for a direction, in what a logger wrote before a message, is one for sending."""
    if not prefix:
        return False
    prefix = _SESSION_ID.sub(" ", prefix[-200:])
    for tag in (tags.SENDER, tags.TARGET, tags.SENDER_SUB, tags.TARGET_SUB):
        # A name such as MEXDER_OUT is no direction. One that is only `OUT` cannot be told from the logger's word.
        if _DIRECTION.search(name := header.get(tag, "")) and not name.isalpha():
            prefix = prefix.replace(name, " ")
    directions = _DIRECTION.findall(prefix)
    return bool(directions and directions[-1])


def _parse(line: int, text: str, delimiter: str, prefix: str) -> Message:
    header, body, entries, flaw = _sections(text, delimiter)
    refused = bool(prefix and _REFUSED.search(prefix[-200:]))
    flaw = "the FIX engine found this message invalid" if refused else flaw or _miscount(body, entries)
    return Message(line, _quotable(text), header, body, entries, _is_outgoing(prefix, header), flaw, fragment=refused)


def _without_tag_8(line: int, row: str) -> Iterator[Message]:
    at = 0
    while (found := _BARE_TYPE.search(row, at)) and (first := _TAG.search(row, at)):
        checksum = row.find(found[1] + "10=", found.start())
        end = len(row) if checksum < 0 else checksum + len(found[1]) + len("10=000")
        message = _parse(line, row[first.start() : end], found[1], row[: first.start()] if not at else "")
        message.fragment = checksum < 0 and tags.SENT not in message.header
        yield message
        at = end
    if not at and _FRAGMENT.search(row[:2000]):
        flaw = "this looks like FIX, but has no start, or a delimiter other than SOH, ^A, |, a comma or a semicolon"
        yield Message(line, "", {}, {}, [], flaw=flaw, fragment=True)


def read_messages(data: bytes, first_line: int, encoding: str | None) -> Iterator[Message]:
    """The messages in these lines, of every type. Whatever a logger wrote around them is passed over."""
    for line, raw in enumerate(data.splitlines(), first_line):
        if b"=" not in raw:
            continue
        row = _decoded(raw, encoding)
        # Tag 58 may quote another message. A message that was cut short in mid-number is followed by a real one.
        starts = [
            start
            for start in _START.finditer(row)
            if not row.endswith((start[1] + "5", start[1] + "44"), 0, start.start())
        ]
        if not starts:
            yield from _without_tag_8(line, row)
        for index, start in enumerate(starts, 1):
            end = starts[index].start() if index < len(starts) else None
            yield _parse(line, row[start.start() : end], start[1], row[: starts[0].start()])
