"""The lines of a file, whatever its compression, encoding or line ends, in bounded memory."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TypeAlias, cast

from cierre.errors import CierreError
from cierre.intake.page import Page
from cierre.text import marked_encoding

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

#: A block is large enough that the cost of each call to compiled code is spread over many records.
BLOCK_BYTES = 512 * 1024

#: A function that is told how many more bytes of a file on disk have been read.
Progress: TypeAlias = Callable[[int], None]


def display_name(path: str) -> str:
    return "stdin" if path == "-" else path.encode(errors="replace").decode()


def blocks(path: str, progress: Progress | None = None) -> Iterator[bytes]:
    """The file's contents, decompressed. `-` is standard input."""
    try:
        with ExitStack() as stack:
            if path == "-" and sys.stdin is not sys.__stdin__:
                file = cast(io.BufferedReader, sys.stdin.buffer)
            else:  # Not Python's own reader of standard input: it aborts on exit if a thread is waiting in that.
                file = stack.enter_context(open(0 if path == "-" else path, "rb", closefd=path != "-"))
            magic = file.peek(4)[:4]
            told = 0
            stream: io.BufferedIOBase = file
            if magic[:2] == b"\x1f\x8b":
                stream = stack.enter_context(gzip.GzipFile(fileobj=file))
            elif magic == b"\x28\xb5\x2f\xfd":
                stream = stack.enter_context(zstd.ZstdFile(file))
            while block := stream.read1(BLOCK_BYTES) if stream is file else stream.read(BLOCK_BYTES):
                yield block
                if progress and file.seekable():
                    progress(file.tell() - told)
                    told = file.tell()
    except (EOFError, zlib.error, zstd.ZstdError, gzip.BadGzipFile) as error:
        raise CierreError(f"{display_name(path)} is damaged or cut short ({error}). Copy it again.") from None
    except OSError as error:
        raise CierreError(f"Cannot read {display_name(path)}: {error.strerror}. Check the path.") from None


def _as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    head = next(chunks, b"")
    encoding = marked_encoding(head)
    if encoding in (None, "utf-8-sig"):
        yield head.removeprefix(codecs.BOM_UTF8)
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(str(encoding))("surrogatepass")
    yield decoder.decode(head).encode(errors="surrogatepass")
    for chunk in chunks:
        yield decoder.decode(chunk).encode(errors="surrogatepass")
    yield decoder.getstate()[0]


def pages(path: str, progress: Progress | None, line_bytes_max: int) -> Iterator[Page]:
    """The file, about a block at a time. A line past the limit is cut to a byte over it."""
    partial = b""
    number = 1
    after_return = False
    try:
        for block in _as_utf8(blocks(path, progress)):
            if after_return:  # A CRLF was split between two blocks.
                block = block.removeprefix(b"\n")
            after_return = block.endswith(b"\r")
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            first_end = block.find(b"\n")
            last_end = block.rfind(b"\n")
            partial = (partial + (block if first_end < 0 else block[:first_end]))[: line_bytes_max + 1]
            if first_end >= 0:
                yield (page := Page(partial + memoryview(block)[first_end:last_end], number))
                partial = block[last_end + 1 :]
                number += len(page)
    except UnicodeDecodeError as error:
        raise CierreError(f"{display_name(path)} is not valid {error.encoding}. Save it as UTF-8.") from None
    if partial:
        yield Page(partial, number)
