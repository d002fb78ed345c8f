"""`cierre feed fix`: logs that are still being written, as parcels with checkpoints."""

import asyncio
import time
from collections.abc import AsyncGenerator, Sequence
from decimal import Decimal

import msgspec
from msgspec import Struct

from cierre.errors import CierreError
from cierre.feeds.fix import tags, values
from cierre.feeds.fix.decoder import Decoder, DecoderState
from cierre.feeds.fix.dialect import Dialect
from cierre.feeds.fix.messages import Message, check_encoding, is_wide, read_messages, whole_length
from cierre.feeds.fix.remarks import Remark, Unreadable
from cierre.feeds.source import Checkpoint, Parcel, SourceStatus, gap, unfit
from cierre.feeds.tailing import Chunk, Log, Place, tail
from cierre.intake.faults import FeedFault
from cierre.text import marked_encoding
from cierre_schemas import Input

#: Version 2 adds whether a fill closes contracts, and version 3 sub-ids, verdicts and what does not count.
CHECKPOINT_VERSION = 3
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


def _sending_time(message: Message) -> float:
    """0 if it has none that can be believed."""
    try:
        at = values.timestamp(message.header.get(tags.SENT, ""), tags.SENT).timestamp()
    except Unreadable:
        return 0.0
    return at if at <= time.time() else 0.0


def _restore(checkpoint: Checkpoint | None) -> tuple[Position, DecoderState]:
    if checkpoint is None:
        return Position(CHECKPOINT_VERSION, [], []), DecoderState()
    try:
        if (version := msgspec.msgpack.decode(checkpoint.position, type=_Version).version) > CHECKPOINT_VERSION:
            raise CierreError(f"This feed's checkpoint is of version {version}, from a later release. Upgrade Cierre.")
        state = msgspec.msgpack.decode(checkpoint.state, type=DecoderState) if checkpoint.state else DecoderState()
        position = msgspec.msgpack.decode(checkpoint.position, type=Position)
        return Position(CHECKPOINT_VERSION, position.places, position.journal), state
    except msgspec.DecodeError:
        raise CierreError("This feed's checkpoint is damaged. Give the feed a new --name.") from None


def _catch_up(decoder: Decoder, journal: list[Message | None]) -> None:
    """Brings a restored decoder up to the checkpoint. What it gives and says on the way was published before."""
    for message in journal:
        if message is None:
            decoder.release()
        else:
            decoder.take(message)
    decoder.remarks.take()
    decoder.remarks.passed.clear()


class _Packer:
    """Packs checkpoints. The decoder's state is saved once the journal has cost as much to write as it would."""

    def __init__(self, position: Position, state: DecoderState, last: Checkpoint | None) -> None:
        #: The position as it was last packed.
        self.packed = b""
        self._position = position
        self._state = state
        self._state_bytes = len(last.state or b"") if last else 0
        self._spent_bytes = 0

    def pack(self, places: list[Place]) -> bytes | None:
        """Renews `packed`, and returns the state if it is due to be saved."""
        position = self._position
        position.places = places
        self.packed = msgspec.msgpack.encode(position)
        self._spent_bytes += len(self.packed)
        if not position.journal or self._spent_bytes <= self._state_bytes:
            return None
        position.journal.clear()
        self.packed = msgspec.msgpack.encode(position)
        saved = msgspec.msgpack.encode(self._state)
        self._state_bytes = len(saved)
        self._spent_bytes = 0
        return saved


class LogSource:
    kind = "fix"

    def __init__(
        self,
        paths: Sequence[str],
        symbols: Sequence[str],
        scale: Decimal,
        encoding: str | None,
        again: bool = False,
        dialect: Dialect | None = None,
    ) -> None:
        """If the logs are being read `again`, a silence in them ends the wait for a resend, as it did at first."""
        self._again = again
        check_encoding(encoding)
        if is_wide(encoding):
            raise CierreError(_WIDE)
        self.status = SourceStatus()
        self._paths = paths
        self._symbols = symbols
        self._scale = scale
        self._dialect = dialect
        self._encoding = encoding
        #: The latest SendingTime in each log: a message came no earlier than those above it.
        self._sent_at: dict[str, float] = {}

    def _read(self, log: Log) -> Chunk | None:
        try:
            chunk = log.read()
        except OSError as error:
            self.status.problems[log.name] = f"Cannot read {log.name}: {error.strerror}."
            return None
        self.status.problems.pop(log.name, None)
        if chunk and chunk.line == 1 and is_wide(marked_encoding(chunk.data)):
            raise CierreError(_WIDE)
        return chunk

    def _decode(
        self, chunk: Chunk, decoder: Decoder, journal: list[Message | None], sent_at: list[float]
    ) -> list[Input | FeedFault]:
        """Adds to `sent_at` a time for each message that it returns."""
        out: list[Input | FeedFault] = [gap(chunk.lost, chunk.name)] if chunk.lost else []
        sent_at += [0.0] * len(out)
        for message in read_messages(chunk.data, chunk.line, self._encoding):
            at = _sending_time(message) if self._again else 0.0
            heard = self._sent_at.get(chunk.name, at)
            if decoder.sessions.waiting and at > heard + SILENCE_SECONDS:
                journal.append(None)
                out += (released := decoder.release())
                sent_at += [heard + SILENCE_SECONDS] * len(released)
            if at:
                at = self._sent_at[chunk.name] = max(heard, at)
            journal.append(message)
            out += (inputs := decoder.take(message))
            sent_at += [at] * len(inputs)
            self.status.events["messages"] += 1
        # A gap is given up while any of the logs is being read.
        names = {"gap": " or ".join(self._paths)} if len(self._paths) > 1 else {}
        faults = [_fault(remark, names.get(remark.kind, chunk.name)) for remark in decoder.remarks.take()]
        sent_at += [0.0] * len(faults)
        return out + faults

    @staticmethod
    def _stop_waiting(decoder: Decoder, journal: list[Message | None], logs: list[Log]) -> list[Input | FeedFault]:
        """Gives up the gaps for which messages are held."""
        journal.append(None)
        released = decoder.release()
        name = " or ".join(log.name for log in logs)
        return [*released, *(_fault(remark, name) for remark in decoder.remarks.take())]

    def _update_status(self, decoder: Decoder, logs: list[Log]) -> None:
        self.status.lag = sum(log.lag() for log in logs)
        self.status.events.update({reason.name: count for reason, count in decoder.remarks.passed.items()})
        decoder.remarks.passed.clear()

    async def parcels(self, checkpoint: Checkpoint | None) -> AsyncGenerator[Parcel]:
        position, state = _restore(checkpoint)
        decoder = Decoder(state, self._symbols, self._scale, forgets=True, dialect=self._dialect)
        journal = position.journal
        _catch_up(decoder, journal)
        places = dict(enumerate(position.places))
        logs = [tail(path, whole_length, places.get(index)) for index, path in enumerate(self._paths)]
        packer = _Packer(position, state, checkpoint)
        heard = time.monotonic()
        ended = False
        while not ended:
            out = list[Input | FeedFault]()
            sent_at: list[float] = []
            length = len(journal)
            busy = False
            for log in logs:
                if chunk := self._read(log):
                    out += await asyncio.to_thread(self._decode, chunk, decoder, journal, sent_at)
                    busy = True
            ended = all(log.ended for log in logs)
            if len(journal) > length:
                heard = time.monotonic()
            if decoder.sessions.waiting and (ended or time.monotonic() - heard > SILENCE_SECONDS):
                out += self._stop_waiting(decoder, journal, logs)
                given_up_at = max((at + SILENCE_SECONDS for at in self._sent_at.values()), default=0.0)
                sent_at += [given_up_at] * (len(out) - len(sent_at))
            self._update_status(decoder, logs)
            has_moved = busy or len(journal) > length or not packer.packed
            saved = packer.pack([log.place for log in logs]) if has_moved else None
            yield Parcel(out, packer.packed, saved, sent_at)
            if not busy:
                await asyncio.sleep(POLL_SECONDS)
