"""`cierre feed json --check`: messages go to standard output, as a recording, and all else to standard error."""

from collections import Counter
from contextlib import AbstractAsyncContextManager
from typing import TypeAlias

from cierre.commands.support.event_loop import run_async
from cierre.commands.support.terminal import say, write_lines
from cierre.errors import CierreError
from cierre.feeds.json.mapping import JsonMap
from cierre.feeds.json.samples import read_samples
from cierre.gateways.json_feed.sampling import latest_records
from cierre.intake.faults import FeedFault
from cierre.intake.rejections import Rejection
from cierre.intake.routing import Router
from cierre.rules.terms import Rules
from cierre.streaming.kafka.foreign import ForeignTopics
from cierre.text import printable
from cierre_schemas import encode

#: By topic: each record, after where it is.
Samples: TypeAlias = dict[str, list[tuple[str, bytes]]]
SHOWN_LETTERS_MAX = 400
_REASONS = {"filtered": "it passes no rule's filter", "skipped": "the map skips it", "tombstone": "it is a tombstone"}


def from_file(path: str, topics: list[str], mapping: JsonMap) -> Samples:
    if len(topics) > 1:
        raise CierreError(f"Say which topic the records are of: --topic takes one of {', '.join(topics)}.")
    return {topics[0]: read_samples(path, mapping.reads_arrays(topics[0]))}


def from_kafka(connection: AbstractAsyncContextManager[ForeignTopics], topics: list[str], count: int) -> Samples:
    async def read() -> Samples:
        async with connection as opened:
            return await latest_records(opened, topics, count)

    return run_async(read())


def show(mapping: JsonMap, rules: Rules, samples: Samples) -> bool:
    """Prints what each record becomes. True if some record became a message, and none a reject."""
    router = Router(rules)
    counts = Counter[str]()
    for topic, records in samples.items():
        if not records:
            say(f"There is no record of {topic} to try.")
        for source, raw in records:
            text = printable(" ".join(raw.decode(errors="replace").split()))
            say(f"{source} {text[:SHOWN_LETTERS_MAX]}{'...' if len(text) > SHOWN_LETTERS_MAX else ''}")
            messages, left_out = mapping.apply(topic, raw, source)
            if left_out:
                counts["left out"] += 1
                say(f"  left out: {_REASONS[left_out]}")
            for message in messages:
                try:
                    if isinstance(message, FeedFault):
                        raise Rejection(message.reject_code, message.message)
                    write_lines([encode(message)])
                    router.underlying(message)
                    counts["messages"] += 1
                except Rejection as rejection:
                    counts["rejects"] += 1
                    say(f"  reject {rejection.code}: {rejection.message}")
        for field in mapping.never_found(topic, [raw for _, raw in records if raw]):
            say(f"Warning: {field} is in none of these records. Check its spelling.")
    totals = ", ".join(f"{kind} {counts[kind]}" for kind in ("messages", "rejects", "left out"))
    say(f"Records {sum(map(len, samples.values()))}: {totals}. Nothing was sent.")
    return counts["messages"] > 0 and not counts["rejects"]
