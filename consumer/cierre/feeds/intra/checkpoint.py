"""The decoder's memory as a feed's checkpoint.

The state is every instrument. The position is each group's place, and the instruments that have changed since.
"""

from collections import Counter

import msgspec
from msgspec import Struct

from cierre.errors import CierreError
from cierre.feeds.intra.decoder import Decoder
from cierre.feeds.intra.sequencing import Place
from cierre.feeds.intra.settings import Settings
from cierre.feeds.intra.state import Instrument, Market
from cierre.feeds.source import Checkpoint
from cierre.rules.terms import Rules

VERSION = 1
#: Changes of more than this size go into a new state.
CHANGES_BYTES_MAX = 64 * 1024


class _Versioned(Struct):
    version: int


class _Position(_Versioned):
    places: list[Place]
    market: Market
    changed: list[Instrument]


def save(decoder: Decoder) -> Checkpoint:
    """The decoder's checkpoint, whose state is None while the last saved state still serves."""
    instruments = decoder.instruments
    state = None
    changed = [instruments.by_key[key] for key in sorted(instruments.changed)]
    if len(msgspec.json.encode(changed)) > CHANGES_BYTES_MAX:
        state = msgspec.json.encode(list(instruments.by_key.values()))
        changed = []
        instruments.changed.clear()
    position = _Position(VERSION, decoder.sequencer.places, instruments.market, changed)
    return Checkpoint(msgspec.json.encode(position), state)


def restore(checkpoint: Checkpoint | None, rules: Rules, settings: Settings, events: Counter[str]) -> Decoder:
    if checkpoint is None:
        return Decoder(rules, settings, events)
    try:
        if (version := msgspec.json.decode(checkpoint.position, type=_Versioned).version) != VERSION:
            raise CierreError(
                f"This feed's checkpoint is of version {version}, and this release reads version {VERSION}. "
                "Upgrade Cierre, or give the feed a new --name."
            )
        position = msgspec.json.decode(checkpoint.position, type=_Position)
        whole = msgspec.json.decode(checkpoint.state or b"[]", type=list[Instrument])
    except msgspec.DecodeError as error:
        raise CierreError(f"This feed's checkpoint cannot be read ({error}). Give the feed a new --name.") from None
    decoder = Decoder(rules, settings, events, position.places, position.market, whole + position.changed)
    decoder.instruments.changed = {each.key for each in position.changed} & decoder.instruments.by_key.keys()
    return decoder
