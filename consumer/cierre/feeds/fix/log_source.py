"""`cierre feed fix`: logs that are still being written, as parcels with checkpoints."""

import asyncio
import time
from collections.abc import AsyncGenerator, Sequence
from decimal import Decimal

import msgspec
from msgspec import Struct

from cierre.errors import CierreError
from cierre.feeds.fix.decoder import Decoder, DecoderState
from cierre.feeds.fix.messages import Message, check_encoding, is_wide, read_messages, whole_length
from cierre.feeds.fix.remarks import Remark
from cierre.feeds.source import Checkpoint, Parcel, SourceStatus, gap, unfit
from cierre.feeds.tailing import Chunk, GrowingFile, Pipe, Place, follow
from cierre.intake.faults import FeedFault
from cierre.text import marked_encoding
from cierre_schemas import Input

CHECKPOINT_VERSION = 1
POLL_SECONDS = 0.1
#: In a silent log, messages behind a gap wait this long for a resend.
SILENCE_SECONDS = 3
_WIDE = "`cierre feed fix` cannot follow UTF-16 or UTF-32. Have the log written as UTF-8, or use `cierre import fix`."


class _Version(Struct):
    version: int


class Position(_Version):
    #: One for each log, in the order given.
    places: list[Place]
    #: What the decoder has taken since its state was saved, which a pipe could not give again. None is a release.
    journal: list[Message | None]


def _fault(remark: Remark, name: str) -> FeedFault:
    kind, message, cause, remedy = remark
    text = f"{cause}. {remedy or 'Send what it meant with `cierre send`.'}"
    where = f"{name}:{message.line}"
    return gap(text, where) if kind == "gap" else unfit(text, where, message.text.encode(errors="replace"))


def _restore(checkpoint: Checkpoint | None) -> tuple[Position, DecoderState]:
    if checkpoint is None:
        return Position(CHECKPOINT_VERSION, [], []), DecoderState()
    try:
        if (version := msgspec.msgpack.decode(checkpoint.position, type=_Version).version) != CHECKPOINT_VERSION:
            raise CierreError(f"This feed's checkpoint is of version {version}, from a later release. Upgrade Cierre.")
        state = msgspec.msgpack.decode(checkpoint.state, type=DecoderState) if checkpoint.state else DecoderState()
        return msgspec.msgpack.decode(checkpoint.position, type=Position), state
    except msgspec.DecodeError:
        raise CierreError("This feed's checkpoint is damaged. Give the feed a new --name.") from None


class LogSource:
    kind = "fix"

    def __init__(self, paths: Sequence[str], symbols: Sequence[str], scale: Decimal, encoding: str | None) -> None:
        check_encoding(encoding)
        if is_wide(encoding):
            raise CierreError(_WIDE)
        self.status = SourceStatus()
        self._paths = paths
        self._symbols = symbols
        self._scale = scale
        self._encoding = encoding

    def _read(self, log: Pipe | GrowingFile) -> Chunk | None:
        try:
            chunk = log.read()
        except OSError as error:
            self.status.problems[log.name] = f"Cannot read {log.name}: {error.strerror}."
            return None
        self.status.problems.pop(log.name, None)
        if chunk and chunk.line == 1 and is_wide(marked_encoding(chunk.data)):
            raise CierreError(_WIDE)
        return chunk

    def _decode(self, chunk: Chunk, decoder: Decoder, journal: list[Message | None]) -> list[Input | FeedFault]:
        out: list[Input | FeedFault] = [gap(chunk.lost, chunk.name)] if chunk.lost else []
        for message in read_messages(chunk.data, chunk.line, self._encoding):
            journal.append(message)
            out += decoder.take(message)
            self.status.events["messages"] += 1
        # A gap is given up while any of the logs is being read.
        names = {"gap": " or ".join(self._paths)} if len(self._paths) > 1 else {}
        return out + [_fault(remark, names.get(remark.kind, chunk.name)) for remark in decoder.remarks.take()]

    async def parcels(self, checkpoint: Checkpoint | None) -> AsyncGenerator[Parcel]:
        position, state = _restore(checkpoint)
        decoder = Decoder(state, self._symbols, self._scale, forgets=True)
        journal = position.journal
        for message in journal:
            decoder.release() if message is None else decoder.take(message)
        decoder.remarks.take()
        decoder.remarks.passed.clear()
        places = dict(enumerate(position.places))
        logs = [follow(path, whole_length, places.get(index)) for index, path in enumerate(self._paths)]
        state_bytes = len(checkpoint.state or b"") if checkpoint else 0
        spent = 0
        heard = time.monotonic()
        packed = b""
        ended = False
        while not ended:
            out = list[Input | FeedFault]()
            length = len(journal)
            busy = False
            for log in logs:
                if chunk := self._read(log):
                    out += await asyncio.to_thread(self._decode, chunk, decoder, journal)
                    busy = True
            ended = all(log.ended for log in logs)
            if len(journal) > length:
                heard = time.monotonic()
            if decoder.sessions.waiting and (ended or time.monotonic() - heard > SILENCE_SECONDS):
                journal.append(None)
                out += decoder.release()
                out += [_fault(remark, " or ".join(log.name for log in logs)) for remark in decoder.remarks.take()]
            self.status.lag = sum(log.lag() for log in logs)
            self.status.events.update({reason.name: count for reason, count in decoder.remarks.passed.items()})
            decoder.remarks.passed.clear()
            saved = None
            if busy or len(journal) > length or not packed:
                position.places = [log.place for log in logs]
                spent += len(packed := msgspec.msgpack.encode(position))
                # Saved once the journal has cost as much to write as the state would.
                if journal and spent > state_bytes:
                    journal.clear()
                    saved = msgspec.msgpack.encode(state)
                    packed = msgspec.msgpack.encode(position)
                    state_bytes = len(saved)
                    spent = 0
            yield Parcel(out, packed, saved)
            if not busy:
                await asyncio.sleep(POLL_SECONDS)
