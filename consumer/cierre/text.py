"""Users' text: how a file's bytes become it, and how it is shown safely."""

import codecs
import unicodedata
from collections.abc import Sequence

from cierre.errors import CierreError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes declare, by a byte-order mark or by UTF-16's zeros."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even = head[0:8:2]
    odd = head[1:8:2]
    if len(head) >= 8 and all(even) and not any(odd):
        return "utf-16-le"
    if len(head) >= 8 and all(odd) and not any(even):
        return "utf-16-be"
    return None


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """Unmarked text is UTF-8 if it can be, and otherwise Windows-1252."""
    declared = encoding or marked_encoding(data)
    for candidate in [declared] if declared else ["utf-8", "cp1252"]:
        try:
            return unicodedata.normalize("NFC", data.decode(candidate).lstrip("\ufeff"))
        except UnicodeDecodeError:
            if not data.decode(errors="ignore").isascii():  # Damaged UTF-8, or some other code page.
                break
        except LookupError:
            raise CierreError(f"{encoding!r} is not an encoding. Try utf-8, cp1252 or cp950.") from None
    raise CierreError(
        f"{name} is not {declared or 'UTF-8 or Windows-1252'} text. Save it as UTF-8, or import it with --encoding."
    )


def shown(value: object) -> str:
    """A user's value inside a message: quoted, escaped and short."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def printable(text: str) -> str:
    """Users' text must not drive the terminal."""
    return (
        text
        if text.isprintable()
        else "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
    )


def named(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")
