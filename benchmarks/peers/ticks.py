"""What the peers written in Python share: the quickest decoder there is, and a stopwatch."""

import datetime as dt
import sys
import time

import msgspec

KAFKA, INPUT, OUTPUT = sys.argv[1:4]
WARM_UP, LAST = map(int, sys.argv[4:6])


class Trade(msgspec.Struct, gc=False):
    ts: dt.datetime
    symbol: str
    price: float
    quantity: int


decode = msgspec.json.Decoder(Trade, strict=False).decode


class Stopwatch:
    seen = 0
    seen_at_start = 0
    started = 0.0
    done = False

    def count(self, records: int) -> None:
        self.seen += records
        if self.seen >= WARM_UP and not self.started:
            self.seen_at_start = self.seen
            self.started = time.perf_counter()
        if self.seen >= LAST and not self.done:
            self.done = True
            print((self.seen - self.seen_at_start) / (time.perf_counter() - self.started), flush=True)


def add(sums: tuple[float, int], trade: Trade) -> tuple[float, int]:
    return sums[0] + trade.price * trade.quantity, sums[1] + trade.quantity
